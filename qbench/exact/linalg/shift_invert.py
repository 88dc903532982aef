"""exp(tL)x over many periods at once, after the transient has died.

What is left then are slow modes, in clusters beside the multiples of iω. Arnoldi's iteration on (s − L)⁻¹, with s
beside one cluster, finds that cluster's part of x. Clusters are added until their sum repeats a stretch that is known.
See van den Eshof and Hochbruck, "Preconditioning Lanczos approximations to the matrix exponential".
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.exact.linalg.arnoldi import arnoldi_steps
from qbench.exact.linalg.banded_lu import SingularError, Solve, factorised, lu_cost, solve_seconds
from qbench.exact.linalg.matrix import Matrix
from qbench.model.limits import Cost, affordable, spend

ErrorNorm = Callable[[Array, Array], Array]
"""From states and their errors, both as [time, unknown]: the error over what is allowed, at each time."""
_REACH = 150  # the longest leap, over the time since its origin
_SAMPLES = 16  # of a leap, at which two projections are compared
_MORE_VECTORS = 5  # between two projections
_MOST_VECTORS = 60
_USUAL_VECTORS = 30
_SAME_POLE = 3  # a factor in the time scale, within which factors serve again
_APART = 4  # radians of the mode in that time scale, from which on its clusters can be told apart
_GROWING = 3.0  # e-folds within a leap: such a mode is an artefact
_IDLE_CLUSTERS = 2  # that may fail to halve the misfit. A symmetry can leave every other one empty


def ritz_modes(projection: Array, pole: complex, strip: float, end: float) -> tuple[Array, Array]:
    """The rates, and the shapes [mode, vector] in the first vector, from Arnoldi's projection of (pole − L)⁻¹.

    Only those are kept whose frequency lies within `strip` of the pole's, and that do not grow by the time `end`.
    """
    values, vectors = np.linalg.eig(projection)
    rates = pole - 1 / values.astype(complex)
    shapes = (vectors * np.linalg.solve(vectors, np.eye(len(values))[0])).T
    kept = (np.abs(rates.imag - pole.imag) < strip) & (rates.real * end < _GROWING)
    return rates[kept], shapes[kept]


@dataclass(frozen=True, eq=False)
class Modes:
    rates: Array
    shapes: Array
    """[mode, vector]."""
    basis: Array

    def at(self, times: Array) -> Array:
        weights = np.exp(np.outer(times, self.rates)) @ self.shapes
        return weights @ self.basis if np.iscomplexobj(self.basis) else weights.real @ self.basis


@dataclass(frozen=True, eq=False)
class ModeExpansion:
    """Its times count from its origin."""

    clusters: list[Modes]
    is_real: bool
    end: float

    def at(self, times: Array) -> Array:
        slow, *ringing = (cluster.at(times) for cluster in self.clusters)
        # In a real state, each ringing cluster has a mirror image.
        return slow + sum(2 * part.real if self.is_real else part for part in ringing)


def _clusters(frequencies: Array, resolution: float) -> Iterator[tuple[float, float]]:
    """The centre of each, and its half width, with the likeliest first. Those closer than `resolution` are one."""
    if len(frequencies) == 1 and frequencies[0] > resolution:
        yield from ((harmonic * frequencies[0], frequencies[0] / 2) for harmonic in count())
        return
    signed = np.r_[frequencies, -frequencies]
    centres = [0.0]
    for candidate in (
        np.abs(np.r_[frequencies, np.add.outer(signed, frequencies).ravel()]) if len(frequencies) > 1 else ()
    ):
        if np.abs(candidate - np.array(centres)).min() > resolution:
            centres.append(float(candidate))
    for centre in centres:
        yield centre, min((abs(centre - other) / 2 for other in centres if other != centre), default=math.inf)


def _with_both_signs(clusters: Iterable[tuple[float, float]]) -> Iterator[tuple[float, float]]:
    for centre, strip in clusters:
        yield from [(centre, strip), (-centre, strip)] if centre else [(centre, strip)]


class ShiftInvertPropagator:
    """For one generator. `frequencies` are those of the modes."""

    def __init__(self, generator: Matrix, frequencies: Sequence[float], error_norm: ErrorNorm, work: str) -> None:
        self._generator = generator
        self._frequencies = np.abs(frequencies)
        self._error_norm = error_norm
        self._work = work
        self._factors: dict[float, tuple[complex, Solve]] = {}
        self._factorisation = lu_cost(generator)
        self._a_solve = Cost(solve_seconds(generator), 0) + Cost(2e-8, 2e-6).times(*[generator.shape[0]] * 2)
        self.seconds = self._factorisation.seconds + _USUAL_VECTORS * self._a_solve.seconds
        """Of a leap that needs no ringing cluster."""
        self.spent = 0.0

    @property
    def is_affordable(self) -> bool:
        return affordable(self._factorisation)

    def _spend(self, cost: Cost) -> None:
        self.spent += cost.seconds
        spend(cost, self._work)

    def _factorised(self, frequency: float, scale: float, budget: float) -> tuple[complex, Solve] | None:
        if frequency in self._factors and 1 / _SAME_POLE < self._factors[frequency][0].real * scale < _SAME_POLE:
            return self._factors[frequency]
        self._factors.pop(frequency, None)
        cost = lu_cost(self._generator, is_complex=bool(frequency))
        cost += self._factorisation.times(0, 2 * len(self._factors))
        if cost.seconds > budget or not affordable(cost):
            return None
        self._spend(cost)
        pole = 1 / scale + 1j * frequency if frequency else 1 / scale
        try:
            solve = factorised(sparse.csr_array(pole * sparse.eye_array(self._generator.shape[0]) - self._generator))
        except SingularError:
            return None
        self._factors[frequency] = pole, solve
        return pole, solve

    def _projections(self, pole: complex, solve: Solve, state: Array, strip: float, end: float) -> Iterator[Modes]:
        """Larger and larger ones, of the modes whose frequency lies within `strip` of the pole's."""
        norm = float(np.linalg.norm(state)) or 1.0
        steps = arnoldi_steps(solve, state / norm * (1 + 0j if pole.imag else 1), _MOST_VECTORS)
        while more := list(islice(steps, _MORE_VECTORS)):
            self._spend(self._a_solve.times(_MORE_VECTORS * (2 if pole.imag else 1)))
            basis, projection, *_ = more[-1]
            rates, shapes = ritz_modes(projection, pole, strip, end)
            modes = Modes(rates, norm * shapes, basis)
            yield modes
        if len(basis) < _MOST_VECTORS:  # the space is invariant, so it is its own check
            yield modes

    def _converged(self, known: ModeExpansion, projections: Iterator[Modes], times: Array) -> tuple[ModeExpansion, int]:
        """With one more cluster, and the number of the times up to which that has converged."""
        before = None
        best = known, 0
        for modes in projections:
            expansion = ModeExpansion([*known.clusters, modes], known.is_real, known.end)
            states = expansion.at(times)
            if before is not None:
                good = int(np.argmin(np.r_[self._error_norm(states, states - before) <= 1, False]))
                best = max((expansion, good), best, key=lambda pair: pair[1])
            if best[1] == len(times):
                break
            before = states
        return best

    def expansion(
        self, origin: Array, times: Array, states: Array, longest: float, budget: float
    ) -> ModeExpansion | None:
        """From a state, and the `states` that are known at some later `times`. It may spend `budget` seconds."""
        scale = float(times[0])
        is_real = not np.iscomplexobj(origin)
        clusters = _clusters(self._frequencies, _APART / scale)
        expansion = ModeExpansion([], is_real, min(longest, _REACH * scale))
        sampled = np.r_[times, np.geomspace(times[-1], expansion.end, _SAMPLES + 1)[1:]]
        budget += self.spent
        misfits: list[float] = []
        for frequency, strip in clusters if is_real else _with_both_signs(clusters):
            factors = self._factorised(frequency, scale, budget - self.spent)
            if factors is None:
                return None
            with np.errstate(all="ignore"):
                expansion, good = self._converged(
                    expansion, self._projections(*factors, origin, strip, expansion.end), sampled
                )
            if good <= len(times):
                return None
            sampled = sampled[:good]
            misfits.append(float(self._error_norm(states, expansion.at(times) - states).max()))
            if misfits[-1] <= 1:
                return ModeExpansion(
                    expansion.clusters, is_real, float(sampled[-1]) if good < len(times) + _SAMPLES else expansion.end
                )
            idle = _IDLE_CLUSTERS if is_real else 2 * _IDLE_CLUSTERS
            if len(misfits) > idle and not misfits[-1] < misfits[-1 - idle] / 2:
                return None
        return None
