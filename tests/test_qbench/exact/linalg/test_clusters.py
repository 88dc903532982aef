"""One cluster of modes, against dense eigenvectors and the dense matrix exponential."""

import math

import numpy as np
import pytest

from qbench.exact.solvers.clusters import projections
from tests.test_qbench.exact.linalg.problems import DenseSpace, evolved

TIMES = np.array([1.0, 3.0, 10.0])


def clusters_of(space, pole, strip):
    """From the first unit vector."""
    weights = space.norm_weights(space.steady)
    return list(projections(space, space.resolvent(pole), pole, np.eye(space.length)[0], weights, strip, 10))


def output_rows(space):
    return np.r_[space.observables, np.eye(2, space.length)]


@pytest.mark.parametrize("size", [5, 70])
def test_a_real_pole_with_no_strip_converges_to_the_exponential(size):
    space = DenseSpace(size)
    states = evolved(space.rates, np.eye(size)[0], TIMES)
    first, *_, last = clusters_of(space, 2.0, math.inf)
    assert first.at(TIMES) != pytest.approx(output_rows(space) @ states.T, abs=1e-4)
    assert last.at(TIMES) == pytest.approx(output_rows(space) @ states.T, abs=1e-8)
    assert last.wigner(TIMES[1], np.arange(size)) == pytest.approx(states[1], abs=1e-8)


def test_a_complex_pole_gives_the_modes_in_its_strip():
    space = DenseSpace(12)
    rates, vectors = np.linalg.eig(space.rates)
    amplitudes = np.linalg.inv(vectors)[:, 0] * (np.abs(rates.imag - 0.9) < 0.3)
    assert 0 < np.count_nonzero(amplitudes) < 6
    expected = output_rows(space) @ (vectors * amplitudes) @ np.exp(np.outer(rates, TIMES))
    assert clusters_of(space, 0.2 + 0.9j, 0.3)[-1].at(TIMES) == pytest.approx(expected, abs=1e-10)
