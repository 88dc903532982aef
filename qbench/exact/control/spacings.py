"""The finite-difference grid and the harmonics of a `MarchingSpace`, on which marching gives curves and spectra.

The grid takes the mesh density of `mesh.elements_per_length`, with a number of points in place of each element. That
number grows as rtol^(−1/11), by the order of the error. `choice.marching` calls this module.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from qbench.aliases import Array
from qbench.errors import NotApplicableError, TooLargeError
from qbench.exact.control import mesh
from qbench.exact.control.estimate import Estimate
from qbench.exact.control.sizing import Resolution, domain, kept_harmonics
from qbench.exact.control.spectrum_problem import SpectrumProblem
from qbench.exact.solvers.marching_space import MarchingSpace

_POINTS_AN_ELEMENT = 8.0  # at the tolerance below
_AT_RTOL = 1e-4
_ORDER = 11  # with which the error falls
_SPECTRUM_ITERATION = 2e-2  # as `_ITERATION`, for a spectrum, whose wings are a small real part of the solution
_SMOOTH_WINGS = 50  # a hot spectrum needs this much less than the direct solvers' spaces are sized for
_GENTLER = 4  # than the direct solvers' is each refinement, since these errors fall evenly
_PEAK_WIDTHS = 2  # of the peak at the origin, that one element may span
_STEEPEST = 0.06  # change of the spacing from one point to the next
_SMOOTHING = 4  # points
_LEAST_POINTS = 40
_MOST_POINTS = 100_000
_LEAST_HARMONICS = 3
_ITERATION = 0.1  # of the tolerance that the space is sized for


def _spacings(radii: Array, longest: Array) -> Array:
    """Return smooth spacings from the origin to the last radius, each about as long as `longest` allows there.

    The limit is first graded, so that it changes by at most `_STEEPEST` per unit length. The points equidistribute its
    inverse, and a Gaussian filter then smooths their spacings.
    """
    longest = np.minimum(longest, radii[-1] / _LEAST_POINTS)
    rise = _STEEPEST * radii
    longest = np.minimum.accumulate(longest - rise) + rise
    longest = np.minimum.accumulate((longest + rise)[::-1])[::-1] - rise
    count = np.r_[0, np.cumsum(np.diff(radii) * 2 / (longest[1:] + longest[:-1]))]
    if count[-1] > _MOST_POINTS:
        raise TooLargeError(f"marching would need {count[-1]:.3g} radii, past its limit of {_MOST_POINTS:,}.")
    edges = np.interp(np.linspace(0, count[-1], int(count[-1]) + 2), count, radii)
    return gaussian_filter1d(np.diff(edges), _SMOOTHING, truncate=7)


def marching_space(
    estimate: Estimate, resolution: Resolution, start: float | None, iteration: float = 0.0
) -> MarchingSpace:
    """Build the space for a resolution. `iteration` is the tolerance of its solves, if not the usual share of rtol."""
    outer = domain(estimate, resolution, start)[1]
    radii = np.r_[0, estimate.radii[estimate.radii < outer], outer]
    # Needlessly close points would slow the iteration.
    coldest = _PEAK_WIDTHS**2 * 2 * estimate.radii[0] / (abs(estimate.slope[0]) + 1e-300)
    per_length = np.interp(radii, estimate.radii, mesh.elements_per_length(estimate, resolution, start, outer, coldest))
    points = _POINTS_AN_ELEMENT * (_AT_RTOL / resolution.rtol) ** (1 / _ORDER)
    spacings = _spacings(radii, 1 / (points * per_length + 1e-300))
    radii = np.cumsum(spacings)
    harmonics = np.maximum.accumulate(np.maximum(kept_harmonics(estimate, radii, resolution, start), _LEAST_HARMONICS))
    envelope = np.exp(np.interp(radii, estimate.radii, estimate.log_density))
    if start is not None:
        envelope += np.exp(-(radii**2) / (start + 0.5)) / np.pi / (start + 0.5)
    return MarchingSpace(estimate.maps, spacings, harmonics, envelope, iteration or _ITERATION * resolution.rtol)


def space_for_spectra(problem: SpectrumProblem, resolution: Resolution) -> MarchingSpace:
    """Build the space for a spectrum, which may be coarser than a direct solver's and is refined in smaller steps."""
    if problem.own_frame:
        raise NotApplicableError("marching gives spectra only in a frame where the resonator turns fast. Use exact.")
    slack = _GENTLER**resolution.level
    # The tail gets no more slack: what the boundary reflects shows in the wings.
    looser = replace(resolution, rtol=_SMOOTH_WINGS * slack * resolution.rtol, tail_rtol=slack * resolution.tail_rtol)
    return marching_space(
        problem.estimate, looser, None, _SPECTRUM_ITERATION * problem.first.rtol * 0.5**resolution.level
    )


def slowdown(estimate: Estimate, start: float = np.inf) -> float:
    """Estimate the factor by which a steep W slows the iteration: 1 + (η max|R′| / min(gap, 1))².

    A steep W needs close points. The levels' states on neighbouring circles are then coupled, which the preconditioner
    neglects.
    """
    inside = estimate.radii < estimate.domain(_AT_RTOL)[1]
    steepest = max(np.abs(estimate.slope[inside]).max(initial=0), 2 / np.sqrt(start + 0.5))
    return float(1 + (estimate.equation.eta * steepest / min(estimate.maps.gap, 1)) ** 2)
