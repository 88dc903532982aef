"""exp(tL)x for a constant L, in strides whose length a residual bounds.

Each stride projects on a Krylov space of L. See Botchev, Grimm and Hochbruck, "Residual, restarting, and Richardson
iteration for the matrix exponential".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.exact.linalg.arnoldi import arnoldi
from qbench.exact.linalg.matrix import Matrix
from qbench.model.limits import Cost, spend

_VECTORS = 30
_SAMPLES_AN_OCTAVE = 8  # at which the residual is read
_SAME_PHASE = 1e-11  # radians at the fastest rate, by which a time may be moved


@dataclass(frozen=True, eq=False)
class KrylovStep:
    """The state for a while: exp(t × projected) @ start gives its coefficients in `basis`."""

    length: float
    basis: Array
    projected: Array
    path: Array
    """The coefficients at the start, at some times on the way, and at the end."""

    @cached_property
    def fastest_rate(self) -> float:
        return float(np.abs(self.projected).sum(axis=0).max()) + 1e-300

    def samples(self, count: int) -> Array:
        """Some states from the last octaves of the way, the last of them at its end."""
        return self.path[:: -(_SAMPLES_AN_OCTAVE // 2)][:count][::-1] @ self.basis

    def at(self, times: Array) -> Array:
        """At sorted times from its start."""
        coefficients = np.empty((len(times), len(self.basis)), self.path.dtype)
        current = self.path[0]
        reached = 0.0
        step = 0.0
        propagator = np.eye(len(current))
        for index, time in enumerate(times.tolist()):
            # Evenly spaced times, as nearly as rounding leaves them, share one exponential.
            if abs(time - reached - step) > min(1e-13 * time, _SAME_PHASE / self.fastest_rate):
                step = time - reached
                propagator = expm(step * self.projected)
            current = propagator @ current
            reached += step
            coefficients[index] = current
        return coefficients @ self.basis


def _farthest(projected: Array, residual: Array, longest: float, tolerance: float) -> tuple[float, Array]:
    """How long the integral of |residual @ coefficients|, which bounds the error, stays within the tolerance."""
    octaves = max(math.ceil(math.log2(longest * np.abs(projected).sum(axis=0).max() / _SAMPLES_AN_OCTAVE + 1e-300)), 0)
    step = longest / _SAMPLES_AN_OCTAVE / 2**octaves
    propagator = expm(step * projected)
    path = [np.eye(1, len(projected), dtype=projected.dtype)[0]]
    time = 0.0
    error = 0.0
    before = abs(residual[0])
    for octave in range(octaves + 1):
        if octave > 1:
            propagator = propagator @ propagator
            step *= 2
        for _ in range(_SAMPLES_AN_OCTAVE):
            following = propagator @ path[-1]
            after = abs(residual @ following)
            error += step * max(before, after)
            if not error <= tolerance:
                return time, np.array(path)
            path.append(following)
            time += step
            before = after
    return longest, np.array(path)


@dataclass(frozen=True)
class KrylovPropagator:
    """`cost` is that of one product with the generator."""

    apply: Callable[[Array], Array]
    cost: Cost
    tolerance: float
    work: str

    @classmethod
    def of(cls, generator: Matrix, tolerance: float, work: str) -> "KrylovPropagator":
        size = generator.shape[0]
        cost = Cost(1.5e-5 + 3e-10 * _VECTORS * size + 7e-10 * generator.nnz, 4e-8 * _VECTORS * size)
        return cls(generator.dot, cost, tolerance, work)

    @property
    def seconds(self) -> float:
        """Of one stride."""
        return _VECTORS * self.cost.seconds

    def step(self, state: Array, longest: float) -> KrylovStep:
        spend(self.cost.times(_VECTORS), self.work)
        norm = float(np.linalg.norm(state)) or 1.0
        basis, projected, rest, *_ = arnoldi(self.apply, state / norm, _VECTORS)
        with np.errstate(all="ignore"):
            length, path = _farthest(projected, np.linalg.norm(rest) * np.eye(len(basis))[-1], longest, self.tolerance)
        if not length:
            raise UnconvergedError("The curve cannot be stepped at this tolerance. Raise rtol.")
        return KrylovStep(length, basis, projected, norm * path)
