"""The spectrum of a correlation function, against a dense solve at each frequency."""

import numpy as np
import pytest

from qbench.errors import UnconvergedError
from qbench.exact.solvers.correlation import Correlation
from tests.test_qbench.exact.linalg.problems import DenseSpace, random_array

OMEGA = np.linspace(-1.5, 1.5, 31)


def correlation_of(space, start, row):
    def constant(value):
        return lambda omega: np.full(np.shape(omega), value)

    return Correlation(space, space.steady, space.mass(start), row.dot, constant(0.05), constant(1e-8), lambda: None)


def by_dense_solves(space, start, row, omega):
    regular = space.rates - np.outer(space.steady, np.ones(space.length))
    decaying = start - start.sum() * space.steady
    identity = np.eye(space.length)
    return np.array([2 * (row @ np.linalg.solve(-1j * w * identity - regular, decaying)).real for w in omega])


@pytest.mark.parametrize(("size", "iteration_rtol"), [(2, 0), (6, 0), (100, 0), (100, 1e-7)])
def test_the_error_bounds_hold_at_both_signs_of_the_frequency(size, iteration_rtol):
    space = DenseSpace(size, iteration_rtol)
    start, row = random_array((2, size), complex)
    correlation = correlation_of(space, start, row)
    for omega in (OMEGA, np.array([-0.77])):
        values, errors = correlation.at(omega, 1e-6, 0)
        assert np.all(np.abs(values - by_dense_solves(space, start, row, omega)) <= errors + 1e-12)
        assert errors.max() <= 1e-5 * np.abs(values).max()
    assert len(space.shifts) < 8


def test_an_eigenvector_gives_one_lorentzian():
    space = DenseSpace(30)
    rates, vectors = np.linalg.eig(space.rates)
    mode = np.argmax(rates.imag)
    row = vectors[:, mode].conj()
    values, _ = correlation_of(space, vectors[:, mode], row).at(OMEGA, 1e-6, 0)
    assert values == pytest.approx(2 * (1 / (-1j * OMEGA - rates[mode])).real, rel=1e-10)


def test_a_zero_right_hand_side_gives_zero():
    values, errors = correlation_of(DenseSpace(10), np.zeros(10, complex), np.ones(10)).at(OMEGA, 1e-6, 0)
    assert not values.any()
    assert not errors.any()


def test_a_tolerance_that_no_shift_meets_is_refused():
    correlation = correlation_of(DenseSpace(3), *random_array((2, 3), complex))
    with pytest.raises(UnconvergedError, match="more fine structure"):
        correlation.at(np.ones(1), 0, -1)
