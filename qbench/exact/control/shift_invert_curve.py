"""A cooling curve on a large space, by shift-and-invert Arnoldi on a series of time intervals.

After the transient only slow modes of L are left, in clusters beside the multiples of iω_r. The cluster beside 0
carries the cooling, and the others add a small oscillation, the ringing. Arnoldi's iteration on one resolvent (s − L)⁻¹
gives a cluster's Ritz values λⱼ and its part of the state (van den Eshof and Hochbruck, 2006):

    ρ(t) ≈ Σⱼ ρⱼ exp(λⱼ t).

One real shift serves an interval whose last time is up to 250 times its first. Unlike `propagation`, this never applies
L itself, so a resolvent may be iterative, and it holds few vectors at a time. `marching` and `wigner` call `converged`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from qbench.aliases import Array, RadialFunction
from qbench.errors import TooLargeError, UnconvergedError
from qbench.exact.control import sizing
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.sizing import Resolution
from qbench.exact.solvers.clusters import MOST_VECTORS, Cluster, projections
from qbench.exact.solvers.space import Resolvents, Solve, occupation
from qbench.model.limits import Cost

Sizer = Callable[[Resolution], Resolvents]
_COARSEST = 10**-3.5  # of the first space; two coarser curves could agree by chance
_MAX_REFINEMENTS = 2
_TRANSIENT_E_FOLDS = 10  # e-folds of the levels' slowest mode, after which the transient is over
_LEAST_TRANSIENT = 40  # radians, before which the clusters cannot be told apart
_REACH = 250  # of an interval: its last time over its first
_LEAST_REACH = 3
_POLE = 10  # over the geometric middle of an interval
_EARLY_POLE = 1.5  # near the frequencies of the transient
_PROBES = 32  # times in each interval, at which projections are compared
_REFINEMENT = 8  # in accuracy, from one space to the next
_PROJECTION = 0.2  # of the tolerance, for each cluster
_RINGING_REACH = 30  # cooling times
_MOST_HARMONICS = 4
_ROUGH_LEVELS = 2e-3  # to which the populations are resolved through the transient, if the vectors suffice
_USUAL_VECTORS = 28
_MOMENTS = 4


def _n(outputs: Array) -> Array:
    """Return the occupation. Dividing by the trace removes the projection's error in the zero eigenvalue."""
    with np.errstate(all="ignore"):
        return occupation(outputs[:_MOMENTS].real / outputs[0].real)


@dataclass(frozen=True, eq=False)
class _Interval:
    """The expansion in modes that serves one interval of time, with its errors at the probe times."""

    end: float
    passes: list[Cluster]
    """The last three projections."""
    probes: Array
    probe_errors: Array
    """The errors of n, relative to n + ½."""
    level_error: float

    def at(self, times: Array) -> Array:
        outputs = self.passes[-1].at(times).real
        return outputs / outputs[0]

    def error(self, times: Array) -> Array:
        """Return the relative error. Passes can cross by chance, so each time takes the worse adjacent probe."""
        after = np.searchsorted(self.probes, times).clip(1, len(self.probes) - 1)
        return np.maximum(self.probe_errors[after - 1], self.probe_errors[after])


class _Ringing(NamedTuple):
    """What one oscillating cluster adds to the outputs at each time."""

    outputs: Array
    error: Array
    """The error that it leaves in n."""


def _change(values: list[Array]) -> Array:
    """Estimate the error of the last of three successive projections, from its distance to the other two."""
    first, second, last = values
    return np.nan_to_num(np.maximum(2 * np.abs(last - second), np.abs(last - first) / 2), nan=np.inf)


@dataclass(frozen=True, eq=False)
class _Curve:
    """The projections of one thermal start on one space. `weights` define the inner product of Arnoldi's iteration."""

    problem: CurveProblem
    space: Resolvents
    start: Array
    weights: Array

    @classmethod
    def on(cls, problem: CurveProblem, space: Resolvents) -> "_Curve":
        start = space.thermal(problem.start)
        start /= space.observables[0] @ start
        return cls(problem, space, start, space.norm_weights(np.ones_like(start)))

    def _clusters(self, solve: Solve, pole: complex, strip: float, end: float) -> Iterator[list[Cluster]]:
        """Yield the last three projections each time that the Krylov space has grown."""
        passes: list[Cluster] = []
        for cluster in projections(self.space, solve, pole, self.start, self.weights, strip, end):
            self.problem.progress(f"{self.space.name} in time, to {end:.2g}", len(cluster.outputs) / MOST_VECTORS)
            passes = [*passes[-2:], cluster]
            if len(passes) == 3:
                yield passes

    def _interval(self, solve: Solve, pole: float, strip: float, probes: Array, for_levels: float) -> _Interval | None:
        """Grow the Krylov space until n has converged at all probes, and the levels' populations to `for_levels`.

        If the vectors run out first, return the longest initial part of the probes on which n converged, or None.
        """
        best = None
        for passes in self._clusters(solve, pole, strip, probes[-1]):
            outputs = [cluster.at(probes) for cluster in passes]
            n = list(map(_n, outputs))
            errors = _change(n) / (np.abs(n[-1]) + 0.5)
            good = int(np.argmin(np.r_[errors <= _PROJECTION * self.problem.rtol, False]))
            if good < 2 or (best and good < len(best.probes)):
                continue
            levels = [
                self.space.maps.basis.populations((one[_MOMENTS:, :good] / one[0, :good]).real.T) for one in outputs
            ]
            best = _Interval(probes[good - 1], passes, probes[:good], errors[:good], float(_change(levels).max()))
            if good == len(probes) and best.level_error <= for_levels:
                break
        return best

    def early(self, end: float, for_levels: float) -> _Interval:
        """Return the expansion from t = 0 to `end`, which keeps every mode and so holds the transient."""
        probes = np.r_[0, end * np.geomspace(1e-3, 1, _PROBES // 2)[:-1], np.linspace(0, end, 2 * _PROBES)]
        pole = max(_EARLY_POLE, _POLE / end)
        interval = self._interval(self.space.resolvent(pole), pole, math.inf, np.unique(probes), for_levels)
        if interval is None or interval.end < end:
            raise UnconvergedError(f"{self.space.name} cannot follow the transient to this tolerance.")
        return interval

    def late(self, times: Array, is_checked: bool = True) -> tuple[list[_Interval], float]:
        """Cover these times with intervals of the cluster beside 0, each with the shift `_POLE` / √(first × last).

        Also return the share of n + ½ that the dropped harmonics could change, if `is_checked`.
        """
        intervals = []
        truncation = 0.0
        while len(times):
            first = times[0]
            last = max(times[times <= _REACH * first][-1], 1.2 * first)
            pole = _POLE / math.sqrt(first * last)
            solve = self.space.resolvent(pole)
            interval = self._interval(solve, pole, 0.5, np.geomspace(first, last, _PROBES), 10 * self.problem.rtol)
            if interval is None or interval.end < min(last, _LEAST_REACH * first):
                raise UnconvergedError(f"{self.space.name} cannot follow the curve to this tolerance.")
            intervals.append(interval)
            truncation = max(truncation, self._truncation(solve, pole) if is_checked else 0)
            times = times[times > interval.end]
        return intervals, truncation

    def _truncation(self, solve: Solve, pole: float) -> float:
        """Estimate the share of n + ½ that the dropped harmonics could change, as `propagation` does."""
        space = self.space
        average = pole * solve(space.mass(self.start))
        change = solve(space.truncation_source(average))
        # An interval reaches many times 1/pole, in which the change can grow.
        return _POLE * abs(space.observables[1] @ change) / (space.observables[1] @ average + 0.5)

    def ringing(self, harmonic: int, times: Array, slow: Array) -> _Ringing:
        """Return what the clusters beside ±i × harmonic × ω_r add to the outputs `slow`.

        They are computed for `_RINGING_REACH` cooling times. After that they are left out, and a bound on their size
        counts as error.
        """
        problem = self.problem
        damping = problem.equation.damping
        rate = abs(problem.estimate.density.rows[0, 0, 0]) + damping
        scale = float(np.clip(1 / rate if rate else math.inf, times[0] / _POLE, times[-1] / _POLE))
        pole = complex(1 / scale, harmonic)
        near = times[times <= _RINGING_REACH * scale]
        before = slow[:, : len(near)]
        for passes in self._clusters(self.space.resolvent(pole), pole, 0.5, near[-1]):
            first, second, third = (cluster.at(near) for cluster in passes)
            error = np.maximum(2 * _on_n(third - second, before, third), _on_n(third - first, before, third) / 2)
            if np.all(error <= _PROJECTION * problem.allowed(_n(before))):
                break
        # Later it is left out. It fades as the bath damps it, and as the quanta that carry it are cooled away.
        last = passes[-1].at(_RINGING_REACH * scale * np.linspace(0.5, 1, _PROBES))
        size = _n(slow) + 0.5
        fading = np.minimum(np.exp(-damping * (times - near[-1]) / 2), size / size[len(near) - 1])[len(near) :]
        left = _on_n(last, before[:, -1:], last).max() * fading
        return _Ringing(np.pad(2 * third.real, [(0, 0), (0, len(left))]), np.r_[error, left])


def _on_n(change: Array, slow: Array, ringing: Array) -> Array:
    """Bound the effect on n, within one period, of a change in an oscillating cluster's outputs."""
    shift, own = (2 * np.linalg.norm(one[2:4], axis=0) for one in (change, ringing))
    return 2 * np.abs(change[1] - 2 * np.sum(slow[2:4] * change[2:4], axis=0)) + shift * np.maximum(shift, own)


def _read(intervals: list[_Interval], times: Array) -> tuple[Array, Array]:
    """Return the outputs and the relative error of n, each time from the interval that holds it."""
    ends = np.searchsorted(times, [interval.end for interval in intervals[:-1]], side="right")
    parts = list(zip(intervals, np.split(times, ends), strict=True))
    return np.hstack([interval.at(part) for interval, part in parts]), np.hstack(
        [one.error(part) for one, part in parts]
    )


class _Comparison:
    """A curve on a coarse space, with which the curves on finer spaces are compared.

    The transient and the ringing add little to n, so only the coarse space computes them, unless the curve ends within
    the transient.
    """

    def __init__(self, problem: CurveProblem, space: Resolvents) -> None:
        self._problem = problem
        times = problem.times
        transient = _transient(problem)
        self._early_times = times[times < transient]
        overlap = transient + np.linspace(0, 2 * np.pi, _PROBES // 2)
        is_short = times[-1] < transient
        self._late_times = times[:0] if is_short else np.union1d(overlap, times[times >= transient])
        self._overlap = overlap
        curve = _Curve.on(problem, space)
        self._early = curve.early(max(times[-1], 1e-3) if is_short else overlap[-1], _ROUGH_LEVELS)
        self._coarse = self._early.at(self._early_times)
        if not is_short:
            self._coarse = _read(curve.late(self._late_times, is_checked=False)[0], self._late_times)[0]
            self._add_ringing(curve)

    def _add_ringing(self, curve: _Curve) -> None:
        """Add oscillating clusters until their sum with the slow one reproduces the early expansion in the overlap."""
        self._ringing = np.zeros(self._coarse.shape)
        self._ringing_error = np.zeros(len(self._late_times))
        for harmonic in range(1, _MOST_HARMONICS + 1):
            added, error = curve.ringing(harmonic, self._late_times, self._coarse)
            self._ringing += added
            self._ringing_error += error
            if self._mismatch(self._coarse) <= 2 * _PROJECTION * self._problem.rtol:
                break

    def _mismatch(self, slow: Array) -> float:
        """Return the relative difference in n between the early expansion and the sum of clusters, where they overlap.

        The overlap is one period after the transient. A difference there shows a transient or an oscillation that one
        of the two lacks.
        """
        n = _n((slow + self._ringing)[:, np.searchsorted(self._late_times, self._overlap)])
        return float(np.abs(n - _n(self._early.at(self._overlap))).max() / (n[0] + 0.5))

    def with_finer(self, space: Resolvents, rtol: float) -> Trajectory:
        """Return the curve on a finer space that was sized for `rtol`. It then takes the place of the coarse one.

        The error adds the projection's error, the change between the spaces, `rtol`, the dropped harmonics, the
        mismatch in the overlap, and the ringing's error.
        """
        problem = self._problem
        curve = _Curve.on(problem, space)
        early = self._early_times
        if not len(self._late_times):
            self._early = curve.early(self._early.end, _ROUGH_LEVELS)
            outputs = self._early.at(early)
            error = (self._early.error(early) + rtol) * (_n(outputs) + 0.5) + np.abs(
                _n(outputs) - _n(self._coarse)
            ).max()
            self._coarse = outputs
            return self._trajectory(space, [], outputs, error)

        late = self._late_times
        intervals, truncation = curve.late(late)
        fine, relative = _read(intervals, late)
        size = _n(fine) + 0.5
        change = maximum_filter1d(np.abs(_n(fine) - _n(self._coarse)) / size, 3)
        outputs = fine + self._ringing
        mismatch = self._mismatch(fine)
        relative = relative + change + rtol + truncation + mismatch * np.minimum(size[0] / size, 1)
        is_asked = np.isin(late, problem.times)
        first = self._early.at(early)
        first_error = (self._early.error(early) + mismatch + change[0] + rtol) * (_n(first) + 0.5)
        self._coarse = fine
        error = np.r_[first_error, (relative * size + self._ringing_error)[is_asked]]
        return self._trajectory(space, intervals, np.hstack([first, outputs[:, is_asked]]), error)

    def _trajectory(self, space: Resolvents, intervals: list[_Interval], outputs: Array, error: Array) -> Trajectory:
        problem = self._problem
        times = problem.times
        owners = np.searchsorted([interval.end for interval in intervals[:-1]], times[len(self._early_times) :])
        by_time = [self._early] * len(self._early_times) + [intervals[index] for index in owners]
        wigner: tuple[RadialFunction, ...] = tuple(
            partial(interval.passes[-1].wigner, time) for interval, time in zip(by_time, times.tolist(), strict=True)
        )
        few_level = space.maps.basis.density_matrix(outputs[_MOMENTS:].T)
        if frame := problem.equation.frame:
            few_level = frame.turned_back(few_level, times / frame.frequency)
        note = ""
        if self._early_times.any() and self._early.level_error > 10 * problem.rtol:
            until = self._early_times[-1] / problem.equation.unit
            note = f"Up to t = {until:.3g}, the levels are good only to about {self._early.level_error:.0e}."
        solver = sizing.describe(space.name, space.sizes)
        return Trajectory(solver, outputs[:_MOMENTS], few_level, error, wigner, note=note)


def _transient(problem: CurveProblem) -> float:
    """Return the time after which only the slow clusters are left."""
    gap = problem.estimate.maps.gap
    return max(_TRANSIENT_E_FOLDS / gap if gap else math.inf, _LEAST_TRANSIENT)


def _first(problem: CurveProblem) -> Resolution:
    return Resolution.first(min(problem.rtol, _COARSEST))


def _finer(resolution: Resolution, everywhere: bool) -> Resolution:
    return replace(resolution.finer(everywhere=everywhere), rtol=resolution.rtol / _REFINEMENT)


def _cost(problem: CurveProblem, space: Resolvents) -> Cost:
    """Estimate the cost of both spaces from the finer, and hold it to the limits.

    The transient and the ringing cost about as much as three more intervals.
    """
    late = problem.times[problem.times > _transient(problem)]
    count = 3 + (math.ceil(math.log(late[-1] / _transient(problem), _REACH)) if len(late) else 0)
    vectors = Cost(_USUAL_VECTORS * space.solve_seconds, 8e-9 * MOST_VECTORS * space.length)
    a_time = Cost(2e-5, 4e-7 + 6e-8 * space.maps.components)
    cost = (space.cost + vectors).times(1.3 * count, 1.5) + a_time.times(len(problem.times), len(problem.times))
    cost.require(problem.limits, f"The curve by {sizing.describe(space.name, space.sizes)}")
    return cost


def seconds(problem: CurveProblem, sizer: Sizer) -> float:
    """Estimate the time of a curve. Raise `TooLargeError` if it is past the limits."""
    return _cost(problem, sizer(_finer(_first(problem), everywhere=False))).seconds


def converged(problem: CurveProblem, sizer: Sizer) -> Trajectory:
    """Refine the space until two curves agree. The last is returned even if its error is too large."""
    resolution = _first(problem)
    comparison = _Comparison(problem, sizer(resolution))
    for attempt in range(_MAX_REFINEMENTS):
        resolution = _finer(resolution, everywhere=attempt > 0)
        space = sizer(resolution)
        try:
            _cost(problem, space)
        except TooLargeError as refusal:
            raise UnconvergedError(f"The curve needs a finer space. {refusal} Or raise rtol.") from None
        path = comparison.with_finer(space, resolution.rtol)
        if problem.met(path):
            break
    return path
