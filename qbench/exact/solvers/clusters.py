"""One cluster of the modes of M dx/dt = L x in an initial state, by shift-and-invert Arnoldi on a space's resolvent.

A curve that is too large for `rational_krylov` is summed from such clusters, in `control.shift_invert_curve`. The
resolvent may be iterative. Of each basis vector, only the outputs are kept once the iteration has ended.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import sparse

from qbench.aliases import Array, RadialFunction
from qbench.exact.linalg.arnoldi import arnoldi_steps
from qbench.exact.linalg.shift_invert import ritz_modes
from qbench.exact.solvers.space import Resolvents, Solve

MOST_VECTORS = 57


@dataclass(frozen=True)
class _Settings:
    """The tuning numbers of a cluster."""

    # Safety factors.
    vectors_between_checks: int = 3
    relaxation: float = 1.2
    """Each vector weighs less than the one before by more than this factor, so its solve may be that much rougher."""
    max_slack: float = 300
    """No solve is more than this many times rougher than the first."""
    # A bound on memory.
    times_at_once: int = 5000


_SETTINGS = _Settings()


@dataclass(frozen=True, eq=False)
class Cluster:
    """A part of the solution, Σ exp(rate × t) shape, whose shapes are coefficients of the Krylov basis."""

    rates: Array
    shapes: Array
    """[mode, vector]."""
    outputs: Array
    """[vector, output]: the space's observables, then the components."""
    densities: list[RadialFunction]
    """W(r) of each vector, if the pole is real."""

    def at(self, times: Array) -> Array:
        """Return the complex outputs, as [output, time]."""
        amplitudes = (self.shapes @ self.outputs).T
        parts = np.split(times, range(_SETTINGS.times_at_once, len(times), _SETTINGS.times_at_once))
        return np.concatenate([amplitudes @ np.exp(np.outer(self.rates, part)) for part in parts], axis=1)

    def wigner(self, time: float, radius: Array) -> Array:
        """Return W(r) at this time, normalised to unit trace."""
        weights = (np.exp(self.rates * time) @ self.shapes).real
        weights /= weights @ self.outputs[:, 0]
        return np.sum([weight * density(radius) for weight, density in zip(weights, self.densities, strict=True)], 0)


def projections(
    space: Resolvents, solve: Solve, pole: complex, start: Array, weights: Array, strip: float, end: float
) -> Iterator[Cluster]:
    """Yield the cluster beside the pole, as found in larger and larger Krylov spaces of (pole M − L)⁻¹M.

    `solve` applies (pole M − L)⁻¹, and the norm of x is ‖weights × x‖. `strip` and `end` select modes as in
    `ritz_modes`. Later vectors weigh less in the result, so their solves may be rougher (Simoncini and Szyld, "Theory
    of inexact Krylov subspace methods and applications to scientific computing").
    """
    first = start * weights
    norm = float(np.linalg.norm(first))
    observables = sparse.csr_array(space.observables)
    outputs = []
    densities = []

    def apply(vector: Array) -> Array:
        state = vector / weights
        outputs.append(np.r_[observables @ state, space.components(state)])
        if not pole.imag:
            densities.append(space.wigner(state))
        slack = min(_SETTINGS.relaxation ** (len(outputs) - 1), _SETTINGS.max_slack)
        return solve(space.mass(state), slack) * weights

    steps = arnoldi_steps(apply, first / norm * (1 + 0j if pole.imag else 1), MOST_VECTORS)
    while batch := list(islice(steps, _SETTINGS.vectors_between_checks)):
        rates, shapes = ritz_modes(batch[-1].hessenberg, pole, strip, end)
        yield Cluster(rates, norm * shapes, np.array(outputs), densities[:])
