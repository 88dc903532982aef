"""exp(tL) x over many periods at once, as an expansion in the slow modes of L.

Once the transient has died, only slow modes are left, in clusters beside the multiples of iω. Arnoldi's iteration on
(s − L)⁻¹, with the pole s beside one cluster, finds that cluster's part of x. So the work does not grow with ωt.
`propagator` decides when an expansion is worth trying, and supplies the known states that it must reproduce.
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
"""Maps states and their errors, both as [time, unknown], to each time's error as a share of what is allowed."""


@dataclass(frozen=True)
class _Settings:
    """The tuning numbers of an expansion. Its time scale is the time from its origin to the first known state."""

    # Safety factors.
    max_extrapolation: float = 150
    """An expansion is used up to this many time scales from its origin."""
    samples: int = 16
    """Two successive projections are compared at this many later times."""
    vectors_between_checks: int = 5
    max_growth: float = 3.0
    """A mode that grows by this many e-folds within the expansion is spurious."""
    # First guesses, which change the work but not the accuracy.
    max_dimension: int = 60
    usual_dimension: int = 30
    pole_reuse: float = 3
    """A factorisation serves again while the time scale is within this factor of its own."""
    resolved_phase: float = 4
    """Two clusters are told apart if their phases differ by this many radians in one time scale."""
    idle_clusters: int = 2
    """This many clusters in a row may fail to halve the misfit, since a symmetry can leave every other one empty."""
    # Machine timings.
    per_unknown: Cost = Cost(2e-8, 2e-6)  # noqa: RUF009
    """The cost of one Arnoldi step, apart from its solve."""


_SETTINGS = _Settings()


def ritz_modes(projection: Array, pole: complex, strip: float, end: float) -> tuple[Array, Array]:
    """Return the rates, and the shapes [mode, vector], of the modes of L that make up the first basis vector.

    `projection` is Arnoldi's H for (pole − L)⁻¹. Each of its eigenvalues θ gives a rate λ = pole − 1/θ, and the shapes
    are its eigenvectors, scaled so that they add up to e₁. A mode is kept only if its frequency lies within `strip` of
    the pole's, and if it does not grow much by the time `end`.
    """
    values, vectors = np.linalg.eig(projection)
    rates = pole - 1 / values.astype(complex)
    shapes = (vectors * np.linalg.solve(vectors, np.eye(len(values))[0])).T
    kept = (np.abs(rates.imag - pole.imag) < strip) & (rates.real * end < _SETTINGS.max_growth)
    return rates[kept], shapes[kept]


@dataclass(frozen=True, eq=False)
class Modes:
    """One cluster's part of the solution, Σ exp(rate × t) shape @ basis."""

    rates: Array
    shapes: Array
    """[mode, vector]."""
    basis: Array

    def at(self, times: Array) -> Array:
        weights = np.exp(np.outer(times, self.rates)) @ self.shapes
        return weights @ self.basis if np.iscomplexobj(self.basis) else weights.real @ self.basis


@dataclass(frozen=True, eq=False)
class ModeExpansion:
    """The solution as a sum of clusters, valid up to the time `end`. Times count from the expansion's origin."""

    clusters: list[Modes]
    is_real: bool
    end: float

    def at(self, times: Array) -> Array:
        slow, *oscillating = (cluster.at(times) for cluster in self.clusters)
        # In a real state, each oscillating cluster has a mirror image.
        return slow + sum(2 * part.real if self.is_real else part for part in oscillating)


def _clusters(frequencies: Array, resolution: float) -> Iterator[tuple[float, float]]:
    """Yield the frequency and the half width of each cluster, with the likeliest first.

    One oscillator gives all its harmonics. Several give their own frequencies, and the sums and differences of two.
    Clusters that are closer than `resolution` count as one.
    """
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
    """Makes expansions for one generator, and keeps its factorisations from one to the next.

    `frequencies` are those of the oscillators, which tell where the clusters lie. `work` names the task in a refusal.
    """

    def __init__(self, generator: Matrix, frequencies: Sequence[float], error_norm: ErrorNorm, work: str) -> None:
        self._generator = generator
        self._frequencies = np.abs(frequencies)
        self._error_norm = error_norm
        self._work = work
        self._factors: dict[float, tuple[complex, Solve]] = {}
        self._lu_cost = lu_cost(generator)
        self._step_cost = Cost(solve_seconds(generator), 0) + _SETTINGS.per_unknown.times(*[generator.shape[0]] * 2)
        self.seconds = self._lu_cost.seconds + _SETTINGS.usual_dimension * self._step_cost.seconds
        """The estimated time of an expansion that needs no oscillating cluster."""
        self.spent = 0.0

    @property
    def is_affordable(self) -> bool:
        return affordable(self._lu_cost)

    def _spend(self, cost: Cost) -> None:
        self.spent += cost.seconds
        spend(cost, self._work)

    def _factorised(self, frequency: float, scale: float, budget: float) -> tuple[complex, Solve] | None:
        """Return a pole near 1/scale + i × frequency and the solve with pole − L, unless that is singular or dear."""
        if (
            frequency in self._factors
            and 1 / _SETTINGS.pole_reuse < self._factors[frequency][0].real * scale < _SETTINGS.pole_reuse
        ):
            return self._factors[frequency]
        self._factors.pop(frequency, None)
        cost = lu_cost(self._generator, is_complex=bool(frequency))
        cost += self._lu_cost.times(0, 2 * len(self._factors))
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
        """Yield the cluster beside the pole, as found in larger and larger Krylov spaces."""
        norm = float(np.linalg.norm(state)) or 1.0
        steps = arnoldi_steps(solve, state / norm * (1 + 0j if pole.imag else 1), _SETTINGS.max_dimension)
        while batch := list(islice(steps, _SETTINGS.vectors_between_checks)):
            self._spend(self._step_cost.times(_SETTINGS.vectors_between_checks * (2 if pole.imag else 1)))
            basis, projection, *_ = batch[-1]
            rates, shapes = ritz_modes(projection, pole, strip, end)
            modes = Modes(rates, norm * shapes, basis)
            yield modes
        if len(basis) < _SETTINGS.max_dimension:  # the space is invariant, so it is its own check
            yield modes

    def _converged(self, known: ModeExpansion, projections: Iterator[Modes], times: Array) -> tuple[ModeExpansion, int]:
        """Add one cluster to `known`, and count the leading times at which two successive projections of it agree."""
        previous = None
        best = known, 0
        for modes in projections:
            expansion = ModeExpansion([*known.clusters, modes], known.is_real, known.end)
            states = expansion.at(times)
            if previous is not None:
                converged = int(np.argmin(np.r_[self._error_norm(states, states - previous) <= 1, False]))
                best = max((expansion, converged), best, key=lambda pair: pair[1])
            if best[1] == len(times):
                break
            previous = states
        return best

    def expansion(
        self, origin: Array, times: Array, states: Array, max_length: float, budget: float
    ) -> ModeExpansion | None:
        """Expand the solution that starts from `origin` as x(t) ≈ Σ exp(λₖt) xₖ.

        Each cluster of the λₖ comes from Arnoldi's iteration on (s − L)⁻¹, where 1/Re s is the first of the `times`
        (van den Eshof and Hochbruck, "Preconditioning Lanczos approximations to the matrix exponential", 2006).
        Clusters are added until their sum reproduces the `states` that are known at those times. The expansion ends at
        `max_length`, or earlier where a cluster has not converged. The result is None if the known states are not
        reproduced, or if a factorisation would pass the `budget`, which is in seconds.
        """
        scale = float(times[0])
        is_real = not np.iscomplexobj(origin)
        clusters = _clusters(self._frequencies, _SETTINGS.resolved_phase / scale)
        expansion = ModeExpansion([], is_real, min(max_length, _SETTINGS.max_extrapolation * scale))
        sampled = np.r_[times, np.geomspace(times[-1], expansion.end, _SETTINGS.samples + 1)[1:]]
        budget += self.spent
        misfits: list[float] = []
        for frequency, strip in clusters if is_real else _with_both_signs(clusters):
            factors = self._factorised(frequency, scale, budget - self.spent)
            if factors is None:
                return None
            with np.errstate(all="ignore"):
                expansion, converged = self._converged(
                    expansion, self._projections(*factors, origin, strip, expansion.end), sampled
                )
            if converged <= len(times):
                return None
            sampled = sampled[:converged]
            misfits.append(float(self._error_norm(states, expansion.at(times) - states).max()))
            if misfits[-1] <= 1:
                return ModeExpansion(
                    expansion.clusters,
                    is_real,
                    float(sampled[-1]) if converged < len(times) + _SETTINGS.samples else expansion.end,
                )
            idle = _SETTINGS.idle_clusters if is_real else 2 * _SETTINGS.idle_clusters
            if len(misfits) > idle and not misfits[-1] < misfits[-1 - idle] / 2:
                return None
        return None
