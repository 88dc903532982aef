"""Whole solutions under a constant generator, against the dense matrix exponential."""

import numpy as np
import pytest
from scipy import sparse

from qbench.exact.linalg.propagator import Propagator, ShiftInvertOptions
from qbench.exact.linalg.shift_invert import ShiftInvertPropagator
from tests.test_qbench.exact.linalg.problems import error_norm, evolved, random_array, real_and_complex, stiff_generator


def propagated(matrix, start, end, options):
    """From t = 2: the middle and the end of each step, and the states there."""
    times = [2.0]
    states = [start]
    for step in Propagator(sparse.csr_array(matrix), 1e-11, 2.0, end, options).steps(start):
        half = (step.end - times[-1]) / 2
        states += [step.at(np.array([half]))[0], step.samples[-1]]
        times += [step.end - half, step.end]
    return np.array(times), np.array(states)


@real_and_complex
def test_krylov_steps_alone_reach_the_end(dtype):
    matrix = stiff_generator(dtype)
    start = random_array(80, dtype)
    times, states = propagated(matrix, start, 20.0, None)
    assert len(times) > 3
    assert times[-1] == 20
    assert states == pytest.approx(evolved(matrix, start, times - 2), abs=1e-9)


@real_and_complex
def test_expansions_take_over_once_the_transient_has_died(dtype, monkeypatch):
    attempts = []
    expansion = ShiftInvertPropagator.expansion

    def recorded(*arguments):
        attempts.append(expansion(*arguments))
        return attempts[-1]

    monkeypatch.setattr(ShiftInvertPropagator, "expansion", recorded)
    matrix = stiff_generator(dtype)
    start = random_array(80, dtype)
    reported = []
    options = ShiftInvertOptions(error_norm(1e-7), [1.0], 20.0, lambda states, errors: reported.append(errors))
    times, states = propagated(matrix, start, 1e6, options)
    assert len(reported) >= 2
    assert np.linalg.norm(reported, axis=2).max() <= 1e-7
    assert len(attempts) == len(reported), "A return to Krylov steps has hidden a failed expansion."
    assert times[-1] == 1e6
    assert states[-20:] == pytest.approx(evolved(matrix, start, times[-20:] - 2), abs=1e-6)


def test_a_zero_vector_takes_one_step():
    times, states = propagated(stiff_generator(), np.zeros(80), 1e6, None)
    assert len(times) == 3
    assert not states.any()
