"""The transfer function, against a dense solve at each frequency."""

import numpy as np
import pytest
from scipy import sparse

from qbench.errors import UnconvergedError
from qbench.exact.linalg.transfer_function import TransferFunction
from tests.test_qbench.exact.linalg.problems import (
    random_array,
    rate_matrix,
    real_and_complex,
    stable_generator,
    with_invariant_subspace,
)

OMEGA = np.linspace(-3, 3, 41)


def by_dense_solves(matrix, rhs, row, omega=OMEGA):
    return np.array([2 * (row @ np.linalg.solve(-1j * w * np.eye(len(rhs)) - matrix, rhs)).real for w in omega])


def transfer_function(matrix, rhs, row, deflated=lambda vector: vector, width=0.1):
    return TransferFunction(sparse.csr_array(matrix), rhs, row, deflated, width, "A test")


@real_and_complex
@pytest.mark.parametrize("rtol", [1e-3, 1e-9])
def test_the_error_bounds_hold_and_meet_the_tolerance(dtype, rtol):
    problem = stable_generator(90, dtype), *random_array((2, 90), dtype)
    transfer = transfer_function(*problem)
    for omega in (OMEGA, np.array([0.123, 9.0])):
        values, errors = transfer.at(omega, rtol, 0)
        assert np.all(np.abs(values - by_dense_solves(*problem, omega)) <= errors + 1e-12)
        assert np.all(errors <= rtol * np.abs(values))


def test_a_singular_generator_is_deflated():
    matrix, steady = rate_matrix(70)
    rhs, row = random_array((2, 70), complex)
    values, _ = transfer_function(matrix, rhs, row, lambda vector: vector - vector.sum() * steady).at(OMEGA, 1e-9, 0)
    regular = matrix - np.outer(steady, np.ones(70))
    assert values == pytest.approx(by_dense_solves(regular, rhs - rhs.sum() * steady, row), rel=1e-8)


@real_and_complex
def test_an_invariant_subspace_is_exact_at_any_tolerance(dtype):
    problem = *with_invariant_subspace(60, 3, dtype), random_array(60, dtype, 7)
    values, _ = transfer_function(*problem).at(OMEGA, 0.1, 0)
    assert values == pytest.approx(by_dense_solves(*problem), abs=1e-11)


def test_a_zero_right_hand_side_gives_zero():
    values, errors = transfer_function(stable_generator(9), np.zeros(9), np.ones(9)).at(OMEGA, 1e-6, 0)
    assert not values.any()
    assert not errors.any()


def test_a_line_with_no_width_is_refused():
    with pytest.raises(UnconvergedError, match="no width"):
        transfer_function(np.diag([-1j, -1]), np.ones(2), np.ones(2), width=0).at(np.ones(1), 1e-6, 0)
