"""Floquet theory on two frequencies: the few-level system while two modes run round their circles.

Its state is a function of both phases. The rows that come of it are Γ_c of each mode, then each one's D + Re M, and
then the averages. The diffusion that ties the two amplitudes together vanishes with them, and is left out.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.fft import next_fast_len

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.model.limits import Cost, foresee, spend
from semiclassical.modes.members import Member

Shape = tuple[int, int]
"""How many harmonics of each mode are kept."""
LEAST_INDEX = 1e-4
"""Of modulation, 2ηα. It stands for any smaller one, since the rate divides by α."""
_LAST_HARMONIC = 3e-4  # beside the first. The error of the first is about its square
_GROWTH = 1.4
_MOST_GROWTHS = 6
_HARMONICS_AT_ONCE = 1e5


class Torus(ABC):
    """For one or two modes. With one, the second axis has a single point."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.members = members
        self.omega = np.array([*(member.omega for member in members), 1.0][:2])
        self.eta = np.array([*(member.eta for member in members), 0.0][:2])

    @abstractmethod
    def _solved(self, shape: Shape, radii: Array) -> tuple[Array, Array]:
        """The rows at the radii [point, mode], and for each mode the size of the last harmonic beside the first."""

    @abstractmethod
    def _a_point(self, shape: Shape) -> Cost: ...

    @abstractmethod
    def own_averages(self, averages: Array, index: int) -> Array:
        """In the form that this mode's `Response` has them."""

    def far_rows(self, first: Array, second: Array) -> Array | None:
        """A cheap stand-in for `rows`, which is good at large amplitudes, if there is one."""
        return None

    def floored(self, radii: Array, index: int) -> Array:
        return np.maximum(radii, LEAST_INDEX / 2 / (self.eta[index] or 1))

    def _counts(self, radii: Array, index: int) -> list[int]:
        """Harmonics die off past the index of modulation."""
        if not self.eta[index]:
            return [1] * len(radii)
        modulation = 2 * self.eta[index] * radii
        splitting = self.members[index].system.splitting / self.members[index].system.omega_r
        reaches = modulation + np.minimum(splitting, modulation) + 4 * np.cbrt(modulation) + 2.5
        return [next_fast_len(2 * int(reach) + 1) for reach in reaches.tolist()]

    def _shapes(self, first: Array, second: Array) -> Array:
        counts = np.meshgrid(self._counts(first, 0), self._counts(second, 1), indexing="ij")
        return np.stack(counts, axis=-1).reshape(-1, 2)

    def cost(self, first: Array, second: Array) -> Cost:
        shapes, counts = np.unique(self._shapes(first, second), axis=0, return_counts=True)
        costs = [self._a_point(tuple(shape)) for shape in shapes.tolist()]
        return Cost(float(counts @ [one.seconds for one in costs]), max(one.gigabytes for one in costs))

    def rows(self, first: Array, second: Array) -> Array:
        """[row, first radius, second radius]."""
        foresee(self.cost(first, second), "Floquet theory on two frequencies")
        radii = np.stack(np.meshgrid(self.floored(first, 0), self.floored(second, 1), indexing="ij"), -1).reshape(-1, 2)
        shapes, which = np.unique(self._shapes(first, second), axis=0, return_inverse=True)
        places = []
        parts = []
        for label, shape in enumerate(shapes.tolist()):
            points = np.flatnonzero(which.ravel() == label)
            for batch in np.array_split(
                points, min(math.ceil(len(points) * math.prod(shape) / _HARMONICS_AT_ONCE), len(points))
            ):
                places.append(batch)
                parts.append(self._converged(tuple(shape), radii[batch]))
        return np.hstack(parts)[:, np.argsort(np.concatenate(places))].reshape(-1, len(first), len(second))

    def _converged(self, shape: Shape, radii: Array) -> Array:
        for _ in range(_MOST_GROWTHS):
            spend(self._a_point(shape).times(len(radii)), "Floquet theory on two frequencies")
            rows, last = self._solved(shape, radii)
            if np.all(last <= _LAST_HARMONIC):
                return rows
            first, second = (
                next_fast_len(int(_GROWTH * count) + 1) if size > _LAST_HARMONIC else count
                for count, size in zip(shape, last, strict=True)
            )
            shape = first, second
        raise UnconvergedError(f"Floquet theory on two frequencies does not converge with {shape} harmonics.")


def last_harmonics(sizes: Array, numbers: Sequence[Array]) -> Array:
    """From `sizes` [point, first harmonic, second harmonic], and the number of each harmonic."""
    ratios = np.zeros(2)
    for axis, own in enumerate(map(np.abs, numbers)):
        if own.max():
            along = sizes.max(axis=2 - axis)
            first = along[:, own > 0].max(axis=1)
            ratios[axis] = np.max(along[:, own == own.max()].max(axis=1) / np.maximum(first, 1e-300))
    return ratios
