"""Krylov steps, against the dense matrix exponential."""

import numpy as np
import pytest
from scipy import sparse

from qbench.errors import UnconvergedError
from qbench.exact.linalg.expmv import KrylovPropagator
from tests.test_qbench.exact.linalg.problems import (
    evolved,
    random_array,
    rate_matrix,
    real_and_complex,
    stable_generator,
    with_invariant_subspace,
)


def step_of(matrix, start, duration, tolerance=1e-9):
    return KrylovPropagator.of(sparse.csr_array(matrix), tolerance, "A test").step(start, duration)


@real_and_complex
@pytest.mark.parametrize("tolerance", [1e-4, 1e-10])
def test_a_step_ends_before_its_error_passes_the_tolerance(dtype, tolerance):
    entries = random_array((80, 80), dtype, 1)
    matrix = entries - entries.conj().T + 0.1 * stable_generator(80, dtype)
    start = 7 * random_array(80, dtype)
    step = step_of(matrix, start, 100, tolerance)
    times = step.length * np.array([0, 0.1, 0.2, 0.3, 0.77, 1])
    errors = np.linalg.norm(step.at(times) - evolved(matrix, start, times), axis=1) / np.linalg.norm(start)
    assert step.length < 100
    assert 1e-4 * tolerance < errors.max() < tolerance
    assert step.samples(4)[-1] == pytest.approx(step.at(times)[-1], abs=1e-10)


@real_and_complex
def test_an_invariant_subspace_needs_one_step(dtype):
    matrix, start = with_invariant_subspace(50, 6, dtype)
    step = step_of(matrix, start, 40)
    assert step.length == 40
    assert step.samples(1) == pytest.approx(evolved(matrix, start, [40]), abs=1e-12)


def test_a_singular_generator_keeps_its_steady_state():
    matrix, steady = rate_matrix(50)
    step = step_of(matrix, steady, 1e3)
    assert step.length == 1e3
    assert step.samples(1)[0] == pytest.approx(steady, rel=1e-9)


def test_a_zero_vector_stays_zero():
    step = step_of(stable_generator(50), np.zeros(50), 3)
    assert step.length == 3
    assert not step.at(np.array([1.0, 3.0])).any()


def test_a_tolerance_that_no_step_meets_is_refused():
    with pytest.raises(UnconvergedError, match="cannot be stepped"):
        step_of(stable_generator(50), random_array(50), 100, tolerance=0)
