"""Small seeded problems, and their solutions by dense linear algebra."""

import numpy as np
import pytest
from scipy.linalg import expm

real_and_complex = pytest.mark.parametrize("dtype", [float, complex])


def random_array(shape, dtype=float, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *np.atleast_1d(shape)))
    return real + 1j * imaginary if dtype is complex else real


def stable_generator(size, dtype=float, seed=1):
    """A non-normal matrix whose slowest mode decays at the rate 0.1."""
    entries = random_array((size, size), dtype, seed) / np.sqrt(size)
    matrix = entries + np.triu(entries)
    return matrix - (np.linalg.eigvals(matrix).real.max() + 0.1) * np.eye(size)


def with_invariant_subspace(size, dimension, dtype=float):
    """A generator, and a vector that it keeps within the first `dimension` coordinates."""
    matrix = stable_generator(size, dtype)
    matrix[:dimension, :dimension] = stable_generator(dimension, dtype)
    matrix[dimension:, :dimension] = 0
    return matrix, random_array(size, dtype) * (np.arange(size) < dimension)


def rate_matrix(size, seed=2):
    """The singular generator of a Markov chain with a net circulation, and its steady state."""
    rates = np.random.default_rng(seed).random((size, size)) ** 4 / size + np.roll(np.eye(size), 1, axis=0)
    matrix = rates - np.diag(rates.sum(axis=0))
    return matrix, np.linalg.solve(matrix + 1, np.ones(size))


def stiff_generator(dtype=float, size=80):
    """A non-normal matrix with slow modes near the frequencies 0 and ±1. All others decay at a rate of 1 or more."""
    blocks = np.diag(-np.linspace(1, 20, size)).astype(dtype)
    blocks[:3, :3] = np.diag([0, -1e-4, -2e-3])
    blocks[3:5, 3:5] = [[-3e-4, 1.001], [-1.001, -3e-4]]
    if dtype is complex:
        blocks[5, 5] = -1e-3 - 0.998j
    vectors = np.eye(size) + 0.4 * random_array((size, size), dtype, 3) / np.sqrt(size)
    return vectors @ blocks @ np.linalg.inv(vectors)


def evolved(matrix, start, times):
    """exp(tL) x, as [time, unknown]."""
    return np.array([expm(time * matrix) @ start for time in times])


def error_norm(tolerance):
    return lambda states, errors: np.linalg.norm(errors, axis=1) / tolerance


class DenseSpace:
    """The part of `Space` that the Krylov methods use, for M dx/dt = L x where M⁻¹L is a rate matrix."""

    def __init__(self, size, iteration_rtol=0.0):
        self.length = size
        self.iteration_rtol = iteration_rtol
        self.is_iterative = iteration_rtol > 0
        self.rates, self.steady = rate_matrix(size)
        factor = np.eye(size) + 0.2 * random_array((size, size), seed=4) / np.sqrt(size)
        self.mass_matrix = factor @ factor.T
        self.matrix = self.mass_matrix @ self.rates
        self.observables = np.array([np.ones(size), np.arange(size) / size])
        self.shifts = []

    def resolvent(self, shift):
        """If the space is iterative, each solve is wrong by a hundredth of its tolerance."""
        self.shifts.append(shift)
        inverse = np.linalg.inv(shift * self.mass_matrix - self.matrix)
        noise = 0.01 * self.iteration_rtol * random_array(self.length, seed=5)
        return lambda rhs, slack=1.0: (inverse @ rhs) * (1 + slack * noise)

    def mass(self, state):
        return self.mass_matrix @ state

    def generator(self, state):
        return self.matrix @ state

    def components(self, state):
        return state[:2]

    def norm_weights(self, state):
        return 1 / np.sqrt(state)

    def weighted(self, state):
        return state * np.linspace(1, 1.5, self.length)

    def enforce_continuity(self, state):
        """No two entries stand for one unknown."""

    def wigner(self, state):
        return lambda radius: state[radius]
