"""One cluster of L's modes in a start, by Arnoldi's iteration on a space's resolvent. Only what is read is kept."""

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
_MORE_VECTORS = 3  # between two projections
_RELAXATION = 1.2  # each vector weighs less than the one before by more than this, so its solve may be as much rougher
_MOST_SLACK = 300
_TIMES_AT_ONCE = 5000


@dataclass(frozen=True, eq=False)
class Cluster:
    rates: Array
    shapes: Array
    """[mode, vector]."""
    outputs: Array
    """[vector, output]: the space's observables, then the components."""
    densities: list[RadialFunction]
    """W(r) of each vector, if the pole is real."""

    def at(self, times: Array) -> Array:
        """[output, time], complex."""
        amplitudes = (self.shapes @ self.outputs).T
        parts = np.split(times, range(_TIMES_AT_ONCE, len(times), _TIMES_AT_ONCE))
        return np.concatenate([amplitudes @ np.exp(np.outer(self.rates, part)) for part in parts], axis=1)

    def wigner(self, time: float, radius: Array) -> Array:
        weights = (np.exp(self.rates * time) @ self.shapes).real
        weights /= weights @ self.outputs[:, 0]
        return np.sum([weight * density(radius) for weight, density in zip(weights, self.densities, strict=True)], 0)


def projections(
    space: Resolvents, solve: Solve, pole: complex, start: Array, weights: Array, strip: float, end: float
) -> Iterator[Cluster]:
    """Larger and larger ones. `weights` make the inner product, and `strip` and `end` are those of `ritz_modes`."""
    first = start * weights
    norm = float(np.linalg.norm(first))
    observables = sparse.csr_array(space.observables)
    outputs = []
    densities = []

    def image(vector: Array) -> Array:
        state = vector / weights
        outputs.append(np.r_[observables @ state, space.components(state)])
        if not pole.imag:
            densities.append(space.wigner(state))
        return solve(space.mass(state), min(_RELAXATION ** (len(outputs) - 1), _MOST_SLACK)) * weights

    steps = arnoldi_steps(image, first / norm * (1 + 0j if pole.imag else 1), MOST_VECTORS)
    while more := list(islice(steps, _MORE_VECTORS)):
        rates, shapes = ritz_modes(more[-1].hessenberg, pole, strip, end)
        yield Cluster(rates, norm * shapes, np.array(outputs), densities[:])
