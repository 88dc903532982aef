"""The block-tridiagonal LU factorisation, against dense solves."""

import numpy as np
import pytest
from scipy import sparse

from qbench.errors import UnconvergedError
from qbench.exact.linalg.block_tridiagonal import BlockTridiagonalLU, scales
from tests.test_qbench.exact.linalg.problems import random_array, real_and_complex

SIZES = [2, 4, 3, 5]
EDGES = np.cumsum([0, *SIZES])
BLOCKS = np.repeat(np.arange(4), SIZES)


def matrix_and_factors(dtype, outer=np.array):
    matrix = random_array((14, 14), dtype, 1) * (np.abs(np.subtract.outer(BLOCKS, BLOCKS)) <= 1)

    def block(row, column):
        return matrix[row == BLOCKS][:, column == BLOCKS]

    rows = ((outer(block(n, n - 1)), block(n, n), outer(block(n, n + 1))) for n in reversed(range(4)))
    return matrix, BlockTridiagonalLU(rows)


@real_and_complex
@pytest.mark.parametrize("outer", [np.array, sparse.csr_array])
@pytest.mark.parametrize(("given", "shape"), [(4, 14), (2, (14, 3))])
def test_a_solve_meets_the_dense_one(dtype, outer, given, shape):
    matrix, factors = matrix_and_factors(dtype, outer)
    rhs = random_array(shape, dtype)
    rhs[EDGES[given] :] = 0
    found = factors.solve(np.split(rhs, EDGES[1:-1])[:given])
    assert np.concatenate(found) == pytest.approx(np.linalg.solve(matrix, rhs), abs=1e-11)


def test_each_block_may_have_its_own_unit():
    matrix, factors = matrix_and_factors(float)
    growth = np.array([1, 0.1, 30, 0.5])
    units = np.cumprod(growth)[BLOCKS]
    rhs = random_array(14)
    found = factors.solve(np.split(rhs / units, EDGES[1:-1]), growth)
    assert np.concatenate(found) * units == pytest.approx(np.linalg.solve(matrix, rhs), abs=1e-11)


def test_the_first_column_is_that_of_the_inverse():
    matrix, factors = matrix_and_factors(float)
    parts, growth = factors.first_column()
    units = np.cumprod(growth)
    assert np.concatenate(parts) * units[BLOCKS] == pytest.approx(np.linalg.inv(matrix)[:, 0], abs=1e-11)
    assert scales(growth) == pytest.approx(units / units.max(), rel=1e-13)


def test_a_singular_schur_complement_is_refused():
    one = np.ones((1, 1))
    with pytest.raises(UnconvergedError, match="getrf"):
        BlockTridiagonalLU([(one, one, None), (one, one, one)])
