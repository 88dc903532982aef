"""Flexible GMRES, against dense solves."""

from itertools import cycle

import numpy as np
import pytest

from qbench.exact.linalg.gmres import StalledError, gmres
from tests.test_qbench.exact.linalg.problems import (
    random_array,
    rate_matrix,
    real_and_complex,
    stable_generator,
    with_invariant_subspace,
)


def relative_residual(matrix, solution, rhs):
    return np.linalg.norm(matrix @ solution - rhs) / np.linalg.norm(rhs)


@real_and_complex
def test_the_preconditioner_may_change_at_each_step(dtype):
    matrix = stable_generator(60, dtype)
    rhs = random_array(60, dtype)
    inverses = cycle(np.linalg.inv(matrix + 0.01 * random_array((60, 60), dtype, seed)) for seed in (5, 6, 7))
    solution, residual = gmres(matrix.dot, lambda vector: next(inverses) @ vector, rhs, 1e-10, 30)
    assert residual <= 1e-10
    assert residual == pytest.approx(relative_residual(matrix, solution, rhs), rel=0.01)
    assert solution == pytest.approx(np.linalg.solve(matrix, rhs), abs=1e-7)


@real_and_complex
def test_too_few_steps_give_the_least_residual_in_the_krylov_space(dtype):
    matrix = stable_generator(60, dtype)
    rhs = random_array(60, dtype)
    krylov = np.array([np.linalg.matrix_power(matrix, power) @ rhs for power in range(4)]).T
    best = krylov @ np.linalg.lstsq(matrix @ krylov, rhs, rcond=None)[0]
    solution, residual = gmres(matrix.dot, np.copy, rhs, 1e-10, 4)
    assert solution == pytest.approx(best, abs=1e-10)
    assert residual == pytest.approx(relative_residual(matrix, best, rhs), rel=1e-10)


@real_and_complex
def test_near_the_identity_the_last_residual_is_a_free_correction(dtype):
    matrix = np.eye(60) + 0.02 * stable_generator(60, dtype)
    rhs = random_array(60, dtype)
    solution, residual = gmres(matrix.dot, None, rhs, 1e-8, 30)
    assert relative_residual(matrix, solution, rhs) <= residual <= 1e-8


@real_and_complex
def test_an_invariant_subspace_is_solved_exactly(dtype):
    matrix, rhs = with_invariant_subspace(40, 4, dtype)
    solution, _ = gmres(matrix.dot, np.copy, rhs, 0, 10)
    assert solution == pytest.approx(np.linalg.solve(matrix, rhs), abs=1e-11)


def test_a_singular_system_with_no_solution_reports_its_residual():
    matrix, _ = rate_matrix(30)
    rhs = 1 + random_array(30)
    solution, residual = gmres(matrix.dot, np.copy, rhs, 1e-10, 10)
    assert residual > 0.1
    assert residual == pytest.approx(relative_residual(matrix, solution, rhs), rel=1e-6)


def test_a_zero_right_hand_side_gives_zero():
    solution, residual = gmres(stable_generator(5).dot, None, np.zeros(5), 1e-10, 5)
    assert not solution.any()
    assert residual == 0


def test_an_overflow_is_reported():
    with pytest.raises(StalledError, match="overflowed"):
        gmres(lambda vector: np.full(3, np.inf), None, np.ones(3), 1e-10, 3)
