"""The rational Krylov model, against the dense matrix exponential."""

import numpy as np
import pytest

from qbench.exact.solvers.rational_krylov import Modes, ReducedModel
from tests.test_qbench.exact.linalg.problems import DenseSpace, evolved

TIMES = np.array([0, 0.3, 2, 10, 1e3])


def states_of(reduced, space):
    return reduced.modes().combined(reduced.basis.T, space.steady).at(TIMES).T


@pytest.mark.parametrize("size", [6, 70])
def test_more_shifts_converge_to_the_exponential(size):
    space = DenseSpace(size)
    start = np.eye(size)[0]
    expected = evolved(space.rates, start, TIMES)
    reduced = ReducedModel(space, start, space.steady)
    reduced.extend(1.0, 2)
    assert states_of(reduced, space) != pytest.approx(expected, abs=1e-4)
    reduced.extend(0.5 + 1j, 8)
    reduced.extend(1.0, 20)
    assert states_of(reduced, space) == pytest.approx(expected, abs=1e-8)
    assert len(reduced.basis) < size
    assert space.shifts == [1.0, 0.5 + 1j]


def test_a_start_in_the_steady_state_needs_no_basis():
    space = DenseSpace(6)
    reduced = ReducedModel(space, space.steady, space.steady)
    reduced.extend(1.0, 3)
    assert len(reduced.basis) == 0
    assert np.all(states_of(reduced, space) == space.steady)


def test_a_growing_mode_is_reflected_after_one_e_fold():
    values = Modes(np.array([1.0 + 0j]), np.ones((1, 1))).at(np.array([0.5, 1, 30]))
    assert values[0] == pytest.approx(np.exp([0.5, 1, -28]), rel=1e-13)
