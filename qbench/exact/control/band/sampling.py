"""Samples of the time-dependent coefficients, in two sets: one for a run, and one for the run that checks it.

A function is a black box, so only its samples can show where its pulses are. Each set has its own jittered times, since
even samples of a periodic drive can look constant (aliasing). The sets are cross-validated: each must predict the
other's samples by cubic interpolation. If it does not, a pulse has passed between two of its own, and both are drawn
again more finely. The sets share only the marked times: those that the user has named, and those near which something
is known to happen. `time_dependence` turns each set into panels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from qbench.aliases import Array
from qbench.errors import NotApplicableError, random_function
from qbench.model.limits import Cost, affordable, spend

_SAMPLES = 48_017  # in both sets. It is prime, so that no round number of periods divides it
_JITTER = 0.1  # of the mean gap, to either side. No gap then exceeds 1/40,000 of the whole time
_A_SAMPLE = Cost(3e-6, 2e-7)
_NEAR_A_MARK = np.geomspace(1e-11, 1e-4, 15)  # of the whole time, on both sides
_FINER = 4  # from one drawing to the next
_MOST_DRAWINGS = 4
_NEGLIGIBLE = 1e-6  # of a function's largest value: a smaller misfit is no pulse
_OUTLIER_FACTOR = 30  # times the misfit that a set has among its own nearby samples
_NEARBY = 9  # samples
_REPEATED = 200  # samples that are taken twice, to tell a random function
_HALVINGS = 70  # of the interval around a peak, by which it has met the spacing of floats
_STILL_GROWING = 1.5  # over the last ten halvings, which |t|^(−1/16) exceeds
_MOST_PULSES_PROBED = 8
_MOST_REPEATS = 100_000


class Samples(NamedTuple):
    times: Array
    values: Array
    """[function, time]."""


def jittered_times(start: float, end: float, max_step: float, drawing: int = 0) -> Array:
    """Return evenly spaced times, each moved at random with a fixed seed. The two sets take them in turn.

    Each later `drawing` has `_FINER` times as many.
    """
    count = max(_SAMPLES, 2 * (end - start) / max_step) * _FINER**drawing
    spend(_A_SAMPLE.times(count, count), f"Sampling the coefficients {count:,.0f} times")
    count = int(count)
    places = np.arange(count) + 0.5 + np.random.default_rng(drawing).uniform(-_JITTER, _JITTER, count)
    return start + (end - start) * (places / count)


def marked_times(times: Array, marks: Sequence[float], knots: Sequence[float]) -> Array:
    """Return the user's times, the knots of tables, and times geometrically closer to each mark and to both ends."""
    start, end = times[0], times[-1]
    inside = np.unique([start, end, *(mark for mark in marks if start <= mark <= end)])
    near = np.add.outer(inside, (end - start) * np.r_[-_NEAR_A_MARK, 0, _NEAR_A_MARK]).ravel()
    marked = np.unique(np.r_[times, knots, near, (inside[1:] + inside[:-1]) / 2])
    return marked[(marked >= start) & (marked <= end)]


def _cubic(known: Samples, stencils: Array, times: Array) -> Array:
    """Interpolate at each time by Lagrange's cubic through the four samples that its row of `stencils` indexes."""
    nodes = known.times[stencils].T
    total = np.zeros((len(known.values), len(times)), complex)
    for own, node in enumerate(nodes):
        others = np.delete(nodes, own, axis=0)
        total += known.values[:, stencils[:, own]] * np.prod((times - others) / (node - others), axis=0)
    return total


def outliers(known: Samples, other: Samples) -> Array:
    """Return the times of the `other` samples that lie far off the cubic interpolant of the `known` ones.

    The scale for that is the known set's own leave-one-out error nearby: how far each of its samples lies from the
    cubic through its four neighbours.
    """
    count = len(known.times)
    inner = np.arange(2, count - 2)
    predicted = _cubic(known, inner[:, None] + np.array([-2, -1, 1, 2]), known.times[inner])
    misfit = np.pad(np.abs(predicted - known.values[:, inner]), [(0, 0), (2, 2)], "edge")
    roughness = maximum_filter1d(misfit, _NEARBY, axis=1)
    after = np.searchsorted(known.times, other.times).clip(2, count - 2)
    off = np.abs(_cubic(known, after[:, None] + np.arange(-2, 2), other.times) - other.values)
    largest = np.maximum(np.abs(known.values).max(axis=1), np.abs(other.values).max(axis=1))[:, None]
    return other.times[np.any(off > _NEGLIGIBLE * largest + _OUTLIER_FACTOR * roughness[:, after], axis=0)]


def _merged(*parts: Samples) -> Samples:
    times, first = np.unique(np.concatenate([part.times for part in parts]), return_index=True)
    return Samples(times, np.hstack([part.values for part in parts])[:, first])


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws the two sets of samples, and refuses a coefficient that is random or has a pole."""

    coefficients: Sequence[Callable[[float], complex]]
    times: Array
    """The user's times, sorted."""
    marks: Sequence[float]
    """Times at which something may happen, such as the numbers that a function was written with."""
    knots: Sequence[float]
    max_step: float
    unit: float
    """The equation's unit of frequency, for a refusal."""

    def values(self, times: Array) -> Array:
        """Evaluate every coefficient, as [function, time]."""
        return np.array([list(map(coefficient, times.tolist())) for coefficient in self.coefficients], complex)

    def _at(self, times: Array) -> Samples:
        return Samples(times, self.values(times))

    def two_sets(self) -> tuple[Samples, Samples, bool]:
        """Return the two sets, and whether each shows every pulse that the other does.

        They are drawn more finely until they agree, up to `_MOST_DRAWINGS` times and while that is affordable.
        """
        start, end = self.times[0], self.times[-1]
        marked = self._at(marked_times(self.times, self.marks, self.knots))
        for drawing in range(_MOST_DRAWINGS):
            times = np.unique(jittered_times(start, end, self.max_step, drawing))
            first, second = self._at(times[::2]), self._at(times[1::2])
            self._require_repeatable(first)
            if len(first.times) < _NEARBY:
                return _merged(first, marked), _merged(second, marked), True
            if not drawing:
                marked = _merged(marked, self._around_the_peaks(_merged(first, second, marked)))
                marked = _merged(marked, self._repeats(outliers(first, marked)))
            unexpected = np.r_[outliers(first, second), outliers(second, first)]
            agree = self._are_marked(unexpected, np.union1d(outliers(first, marked), outliers(second, marked)), times)
            count = _FINER * len(times) * len(self.coefficients)
            if agree or not affordable(_A_SAMPLE.times(count, count)):
                break
        return _merged(first, marked), _merged(second, marked), agree

    @staticmethod
    def _are_marked(unexpected: Array, known: Array, times: Array) -> bool:
        """Whether each of these times lies beside a pulse that the shared samples show to both sets."""
        gaps = np.searchsorted(times, known)
        return bool(np.isin(np.searchsorted(times, unexpected), np.r_[gaps - 1, gaps]).all())

    def _require_repeatable(self, samples: Samples) -> None:
        """Refuse a coefficient that gives another value when it is called again at the same time."""
        some = slice(None, None, max(len(samples.times) // _REPEATED, 1))
        values = samples.values[:, some]
        rounding = 1e-12 * np.abs(values).max(axis=1, keepdims=True)
        differs = np.any(np.abs(self.values(samples.times[some]) - values) > rounding, axis=0)
        if differs.any():
            raise random_function("A coefficient", samples.times[some][np.argmax(differs)] / self.unit)

    def _around_the_peaks(self, samples: Samples) -> Samples:
        """Search near each function's largest sample, which may be the foot of a narrow pulse or of a pole.

        The interval about the largest value is halved repeatedly. A peak that proves over twice as high as that sample
        becomes a mark, and the samples around these marks are returned.
        """
        peaks = []
        for coefficient, values in zip(self.coefficients, np.abs(samples.values), strict=True):
            best = int(np.argmax(values))
            low, high = samples.times[np.clip([best - 1, best + 1], 0, len(values) - 1)]
            peak, heights = samples.times[best], [values[best]]
            while len(heights) < _HALVINGS and high - low > 1e3 * np.spacing(max(abs(low), abs(high))):
                tried = np.r_[peak, np.linspace(low, high, 5)]
                sizes = np.abs(list(map(coefficient, tried.tolist())))
                peak = tried[np.argmax(sizes)]
                low, high = max(low, peak - (high - low) / 4), min(high, peak + (high - low) / 4)
                heights.append(sizes.max())
            self._require_bounded(coefficient, peak)
            peaks += [peak] if heights[-1] > 2 * heights[0] else []
        return self._at(marked_times(self.times[[0, -1]], peaks, ()))

    def _require_bounded(self, coefficient: Callable[[float], complex], peak: float) -> None:
        """Refuse a coefficient with a pole at `peak`.

        Near a pole, a function grows by a steady factor each time that the distance shrinks by 2¹⁰. A pulse levels off,
        or is abrupt.
        """
        start, end = self.times[0], self.times[-1]
        least = max(1e4 * np.spacing(abs(peak)), 1e-18 * (end - start))
        for side in (-1, 1):
            near = peak + side * least * 2.0 ** np.array([20, 10, 0])
            if start <= near[0] <= end:
                far, middle, close = np.abs(list(map(coefficient, near.tolist())))
                if close > _STILL_GROWING * middle > _STILL_GROWING**2 * far > 0 and close * far > middle**2 / 2:
                    shown = round(peak / (end - start), 9) * (end - start) / self.unit
                    raise NotApplicableError(
                        f"A coefficient diverges at t = {shown:g}, where no step in time is short enough. Keep the "
                        "times away from it, or cap the coefficient there."
                    )

    def _repeats(self, pulses: Array) -> Samples:
        """Sample the periodic repeats of the pulses that only the marked times have shown.

        Such a pulse may be one of a train, whose period is probably a mark too. The period is taken as the shortest
        mark that shifts the pulse to a similar value.
        """
        start, end = self.times[0], self.times[-1]
        periods = np.array([mark for mark in self.marks if (end - start) / _MOST_REPEATS < mark < end - start])
        found = [self.times[:1]]
        for pulse in pulses[:: len(pulses) // _MOST_PULSES_PROBED + 1] if len(periods) else ():
            shifted = np.where(pulse + periods <= end, pulse + periods, pulse - periods).clip(start, end)
            own, beside = self.values(np.array([pulse, pulse + (end - start) / _SAMPLES])).T[:, :, None]
            is_alike = np.abs(self.values(shifted) - own).max(axis=0) < np.abs(own - beside).max() / 2
            for period in np.sort(periods[is_alike])[:1]:
                found.append(pulse + period * np.arange(np.ceil((start - pulse) / period), (end - pulse) / period))
        return self._at(np.unique(np.concatenate(found).clip(start, end)))
