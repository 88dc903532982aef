"""What an experimentalist reads off a spectrum: centres, widths, areas, and the area of a fitted Lorentzian."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq, least_squares
from scipy.signal import find_peaks

from qbench.aliases import Array
from qbench.results import Spectrum

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_LEAST_POINTS = 8
_PROMINENCE = 0.05  # in ln S, below which a bump is not listed as a peak
_RIVAL = 0.02  # of the tallest peak's height
_SIGNIFICANT = 10  # error bars by which a peak must stand out
_FAINTEST = 1e-30  # beside the top; a theory's far wing may dip below zero
_FIT_RTOL = 1e-7


class Reading(NamedTuple):
    centre: float
    width: float
    """The full width at half the height."""
    area: float
    """In dω/2π."""
    fitted_area: float


class Peak(NamedTuple):
    values: Reading
    coarse: Reading
    """From every other point, which shows what interpolation can get wrong."""
    by_the_spectrum: Reading
    """The errors that those of the spectrum's values leave."""

    @property
    def errors(self) -> Reading:
        return Reading(*(np.abs(np.subtract(self.coarse, self.values)) + self.by_the_spectrum).tolist())


def sidebands(spectrum: Spectrum) -> tuple[Peak | None, Peak | None]:
    """The tallest peak below and above ω = 0, each with the area of its whole side. Centres are |ω|."""
    lower, upper = (np.flatnonzero(sign * spectrum.omega > 0)[::sign] for sign in (-1, 1))
    peaks = _peak(spectrum, lower, -1, True), _peak(spectrum, upper, 1, True)
    # The grid skips ω = 0 and faint lines. The sum rule tells how much they hold.
    skipped = abs(spectrum.variance - sum(peak.values.area for peak in peaks if peak))

    def widened(peak: Peak | None) -> Peak | None:
        if peak is None:
            return None
        return peak._replace(by_the_spectrum=peak.by_the_spectrum._replace(area=peak.by_the_spectrum.area + skipped))

    return widened(peaks[0]), widened(peaks[1])


def other_tops(spectrum: Spectrum, sign: int) -> Array:
    """Where one side of ω = 0 has peaks that rival its tallest, as a normal-mode doublet has."""
    side = sign * spectrum.omega > 0
    values = spectrum.spectrum[side]
    tops = find_peaks(values, prominence=_RIVAL * values.max())[0]
    return spectrum.omega[side][tops[tops != np.argmax(values)]]


def all_peaks(spectrum: Spectrum) -> list[Peak]:
    """Each reaches to the valleys beside it, and is measured from the higher of them."""
    values = np.maximum(spectrum.spectrum, _SIGNIFICANT * spectrum.spectrum_error + 1e-300)
    tops = find_peaks(np.log(values), prominence=_PROMINENCE)[0]
    tops = tops[spectrum.spectrum[tops] >= values[tops]]
    valleys = [0, *(top + np.argmin(values[top:after]) for top, after in pairwise(tops)), len(values) - 1]
    found = (_peak(spectrum, np.arange(start, stop + 1), 1, False) for start, stop in pairwise(valleys))
    return [peak for peak in found if peak]


def _peak(spectrum: Spectrum, points: Array, sign: int, is_sideband: bool) -> Peak | None:
    omega = sign * spectrum.omega[points]
    values = spectrum.spectrum[points]
    errors = spectrum.spectrum_error[points]
    if len(points) < _LEAST_POINTS:
        return None
    top = int(np.argmax(values))
    ends = max(values[0], values[-1])
    if values[top] - (2 if is_sideband else 1) * ends <= _SIGNIFICANT * errors[top]:
        return None

    def read(heights: Array, kept: Array | slice = slice(None)) -> Reading:
        reading = _Line(omega[kept] - omega[top], heights[kept], is_sideband).read()
        return reading._replace(centre=reading.centre + omega[top])

    best = read(values)
    every_other = np.unique([0, *range(top % 2, len(values), 2), len(values) - 1])
    # The errors may raise the line, tilt it or sharpen it.
    patterns = 1, np.tanh((omega - best.centre) / best.width), 2 * values / values[top] - 1
    changes = np.abs([np.subtract(read(values + pattern * errors), best) for pattern in patterns]).sum(axis=0)
    return Peak(best, read(values, every_other), Reading(*(changes + _FIT_RTOL * np.r_[best.width, best[1:]]).tolist()))


class _Line:
    """A spline of ln S. Frequencies are measured from the highest point, so that a narrow line keeps its digits."""

    def __init__(self, offsets: Array, values: Array, is_sideband: bool) -> None:
        self._offsets = offsets
        self._is_sideband = is_sideband
        self._values = np.maximum(values, _FAINTEST * values.max())
        self._spline = CubicSpline(offsets, np.log(self._values))
        self._base = 0.0 if is_sideband else max(self._values[0], self._values[-1])
        steps = np.diff(offsets)[:, None]
        self._nodes = (offsets[:-1, None] + steps * (_NODES + 1) / 2).ravel()
        self._weights = (steps * _WEIGHTS / 2).ravel()
        self._heights = np.maximum(np.exp(self._spline(self._nodes)) - self._base, 0)

    def read(self) -> Reading:
        top = int(np.argmax(self._values))
        near = self._offsets[max(top - 1, 0)], self._offsets[min(top + 1, len(self._offsets) - 1)]
        turns = self._spline.derivative().roots(extrapolate=False)
        centre = float(max([self._offsets[top], *turns[(near[0] < turns) & (turns < near[1])]], key=self._spline))
        half = np.log((np.exp(self._spline(centre)) + self._base) / 2)
        width = self._crossing(half, top, 1) - self._crossing(half, top, -1)
        area = float(self._weights @ self._heights)
        if not self._is_sideband:
            return Reading(centre, width, area / (2 * np.pi), 0.0)
        wing = float(self._values[-1] * self._offsets[-1])  # past the grid it falls as a Lorentzian's
        return Reading(centre, width, (area + wing) / (2 * np.pi), self._fitted_area(centre, width))

    def _crossing(self, level: float, top: int, direction: int) -> float:
        offsets = self._offsets[top::direction]
        below = np.flatnonzero(self._spline(offsets) < level)
        if not below.size or not below[0]:
            return float(offsets[-1])
        ends = offsets[below[0] - 1], offsets[below[0]]
        return float(brentq(lambda offset: self._spline(offset) - level, *ends, xtol=1e-12 * abs(ends[1])))

    def _fitted_area(self, centre: float, width: float) -> float:
        """By least squares on evenly spaced frequencies. It starts from the line and from the pedestal in turn."""
        shares = np.cumsum(self._weights * self._heights)
        low, middle, high = np.interp([0.25, 0.5, 0.75], shares / shares[-1], self._nodes)
        data = np.sqrt(self._weights) * self._heights

        def fit(centre: float, width: float) -> tuple[float, float]:
            def shape(changes: Array) -> Array:
                half_width = width * np.exp(np.clip(changes[1], -40, 40)) / 2
                offsets = self._nodes - centre - width * changes[0]
                return np.sqrt(self._weights) * 2 * half_width / (offsets**2 + half_width**2)

            def area(shape: Array) -> float:
                return float(shape @ data / (shape @ shape))

            def residuals(changes: Array) -> Array:
                return (area(shape(changes)) * shape(changes) - data) / np.linalg.norm(data)

            found = least_squares(residuals, np.zeros(2), "3-point", ftol=None, gtol=1e-14, xtol=1e-10)
            return found.cost, area(shape(found.x))

        return min(fit(centre, width), fit(middle, high - low))[1]
