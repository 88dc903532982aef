"""The shift-and-invert expansion, against dense eigenvalues and the dense matrix exponential."""

import math

import numpy as np
import pytest
from scipy import sparse

from qbench.exact.linalg.shift_invert import ShiftInvertPropagator, ritz_modes
from tests.test_qbench.exact.linalg.problems import (
    error_norm,
    evolved,
    random_array,
    real_and_complex,
    stiff_generator,
    with_invariant_subspace,
)

KNOWN_TIMES = np.geomspace(40, 50, 12)
TOLERANCE = 1e-7


def expansion_of(matrix, start, frequencies=(1.0,), budget=math.inf):
    propagator = ShiftInvertPropagator(sparse.csr_array(matrix), frequencies, error_norm(TOLERANCE), "A test")
    return propagator.expansion(start, KNOWN_TIMES, evolved(matrix, start, KNOWN_TIMES), 5000, budget)


def test_ritz_modes_are_the_eigenpairs_that_lie_in_the_strip_and_do_not_grow():
    rates = np.array([-0.1 + 1j, -0.3 + 1.2j, -0.1 + 2j, 0.5 + 1j])
    vectors = random_array((4, 4), complex)
    pole = 0.2 + 1j
    found, shapes = ritz_modes(vectors @ np.diag(1 / (pole - rates)) @ np.linalg.inv(vectors), pole, 0.5, 100)
    order = np.argsort(found.imag)
    assert found[order] == pytest.approx(rates[:2], abs=1e-12)
    assert shapes[order] == pytest.approx((vectors * np.linalg.inv(vectors)[:, 0]).T[:2], abs=1e-12)


@real_and_complex
@pytest.mark.parametrize("frequencies", [(1.0,), (1.0, 2.6)])
def test_an_expansion_is_found_and_holds_for_hundreds_of_periods(dtype, frequencies):
    matrix = stiff_generator(dtype)
    start = random_array(80, dtype)
    expansion = expansion_of(matrix, start, frequencies)
    assert expansion is not None
    assert expansion.end == 5000
    assert len(expansion.clusters) == (2 if dtype is float else 3)
    times = np.array([55, 700, 5000])
    assert expansion.at(times) == pytest.approx(evolved(matrix, start, times), abs=TOLERANCE)


@real_and_complex
def test_an_invariant_subspace_needs_no_second_projection(dtype):
    matrix, start = with_invariant_subspace(30, 4, dtype)
    expansion = expansion_of(matrix, start, frequencies=())
    assert expansion is not None
    assert expansion.at(np.array([60.0])) == pytest.approx(evolved(matrix, start, [60]), abs=1e-12)


def test_a_zero_vector_stays_zero():
    expansion = expansion_of(stiff_generator(), np.zeros(80))
    assert expansion is not None
    assert not expansion.at(np.array([100.0])).any()


def test_there_is_none_past_the_budget():
    assert expansion_of(stiff_generator(), random_array(80), budget=0) is None


def test_there_is_none_if_it_does_not_repeat_the_known_states():
    matrix = stiff_generator()
    start = random_array(80)
    propagator = ShiftInvertPropagator(sparse.csr_array(matrix), [1.0], error_norm(TOLERANCE), "A test")
    assert propagator.expansion(start, KNOWN_TIMES, 1.001 * evolved(matrix, start, KNOWN_TIMES), 5000, math.inf) is None


def test_there_is_none_if_the_pole_is_an_eigenvalue():
    assert expansion_of(np.diag([1 / KNOWN_TIMES[0], -1]), np.ones(2)) is None
