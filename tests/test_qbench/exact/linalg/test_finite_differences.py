"""Radial finite differences, against derivatives in closed form."""

import math

import numpy as np
import pytest

from qbench.exact.linalg.finite_differences import REACH, Radii, weights
from tests.test_qbench.exact.linalg.problems import random_array


@pytest.fixture
def grid():
    return Radii(np.diff(4 * np.sinh(np.linspace(0, 1.6, 121))))


@pytest.mark.parametrize(("derivative", "is_staggered"), [(1, False), (2, False), (0, True), (1, True)])
def test_the_weights_solve_the_vandermonde_system(derivative, is_staggered):
    offsets = np.arange(-REACH, REACH + 1 - is_staggered) + is_staggered / 2
    moments = math.factorial(derivative) * np.eye(len(offsets))[derivative]
    expected = np.linalg.solve(np.vander(offsets, increasing=True).T, moments)
    assert weights(derivative, is_staggered) == pytest.approx(expected, abs=1e-11)


def test_the_derivatives_of_an_even_and_an_odd_function(grid):
    r = grid.radii
    gaussian = np.exp(-(r**2))
    assert grid.slope(1) @ gaussian == pytest.approx(-2 * r * gaussian, abs=1e-8)
    assert grid.curvature(1) @ gaussian == pytest.approx((4 * r**2 - 2) * gaussian, abs=1e-8)
    assert grid.laplacian @ gaussian == pytest.approx(4 * (r**2 - 1) * gaussian, abs=1e-7)
    assert grid.slope(-1) @ (r * gaussian) == pytest.approx((1 - 2 * r**2) * gaussian, abs=1e-8)
    assert grid.curvature(-1) @ (r * gaussian) == pytest.approx((4 * r**3 - 6 * r) * gaussian, abs=1e-8)
    assert grid.divergence @ (r * gaussian) == pytest.approx(2 * (1 - r**2) * gaussian, abs=1e-7)


def test_the_areas_integrate_and_no_flux_changes_the_integral(grid):
    assert grid.areas @ np.exp(-(grid.radii**2)) == pytest.approx(np.pi, rel=1e-9)
    rough = random_array(grid.count)
    assert abs(grid.areas @ grid.divergence @ rough) < 1e-10
    assert abs(grid.areas @ grid.laplacian @ rough) < 1e-9
