"""The banded LU factorisation, against dense solves."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

from qbench.exact.linalg.banded_lu import SingularError, factorised, half_widths, reachable
from tests.test_qbench.exact.linalg.problems import random_array, real_and_complex


@real_and_complex
@pytest.mark.parametrize("rhs_dtype", [float, complex])
@pytest.mark.parametrize(("below", "above"), [(0, 0), (2, 5), (4, 1)])
def test_a_solve_meets_the_dense_one(dtype, rhs_dtype, below, above):
    matrix = np.triu(np.tril(random_array((20, 20), dtype, 1), above), -below)
    rhs = random_array(20, rhs_dtype)
    assert half_widths(sparse.csr_array(matrix)) == (below, above)
    assert factorised(sparse.csr_array(matrix))(rhs) == pytest.approx(np.linalg.solve(matrix, rhs), rel=1e-9)


def test_a_zero_diagonal_is_pivoted_away():
    assert factorised(sparse.csr_array([[0.0, 2], [4, 0]]))(np.ones(2)).tolist() == [0.25, 0.5]


@pytest.mark.parametrize("entry", [0.0, 1.0])
def test_a_singular_matrix_is_reported(entry):
    with pytest.raises(SingularError):
        factorised(sparse.csr_array(np.full((3, 3), entry)))


@pytest.mark.parametrize("sources", [[], [3], [0, 17]])
def test_the_reachable_unknowns_are_those_that_the_exponential_fills(sources):
    matrix = (random_array((30, 30)) > 1.7).astype(float)
    filled = np.flatnonzero(expm(matrix)[:, sources].sum(axis=1) > 1e-12)
    assert len(filled) < 30
    assert reachable(sparse.csr_array(matrix), np.array(sources, int)).tolist() == filled.tolist()
