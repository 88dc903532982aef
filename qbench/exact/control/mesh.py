"""The radial finite-element mesh of the `wigner` solver, sized from the estimate.

`elements_per_length` is a mesh density that resolves both W(r) and the levels' response. The elements' edges
equidistribute it: each element holds an equal part of its integral. Refinement raises the polynomial degree and, past
the highest degree, shrinks the elements. The numbers here only set where refinement starts.
"""

from dataclasses import replace

import numpy as np

from qbench.aliases import Array
from qbench.distributions.radial import ORDER
from qbench.errors import TooLargeError
from qbench.exact.control.estimate import Estimate
from qbench.exact.control.harmonics import bessel_bound
from qbench.exact.control.sizing import Convergence, Resolution, domain, kept_harmonics, resolved_until, visited_radius
from qbench.exact.solvers.wigner import WignerSpace
from qbench.model.equation import Equation

MAX_ELEMENTS = 20_000
_CORE_HARMONICS = 2  # to spare, since a core may set the weight of a far larger tail
_DEGREES_A_DECADE = 4 / 3  # two for each refinement
_MAX_DEGREE = 15
_SHRINK = 1.15  # of the elements, in place of each degree past the highest
_E_FOLDS_AN_ELEMENT = 3  # of W
_WIDTHS_AN_ELEMENT = 2  # of a peak of W
_RESPONSE_AN_ELEMENT = 2.2  # in ηr; the response oscillates with period π/2
_POLE_DISTANCE = 0.8  # in elements, of the poles that a panel's roughness reveals

_DEPTH = 25  # e-folds below the final peak, past which only the transient distribution matters
_START_E_FOLDS = 20  # e-folds of the thermal start that are meshed at its own width
_COLDEST_TRANSIENT = 3  # quanta
_NARROW_LINE = 0.2  # of ω_r
_CHANCE_MARGIN = 10  # meshes have been seen to miss the accuracy that they were sized for by 1.4 times
_STRONG_DRIVE = 3  # linewidths


def mixing_drive(equation: Equation) -> float:
    """Return 2‖[H_s, V]‖/η, the strength with which H_s mixes the eigenstates of V. For a TLS it is Ω."""
    mixing = equation.level_hamiltonian @ equation.coupling - equation.coupling @ equation.level_hamiltonian
    return float(2 * np.linalg.norm(mixing, 2) / (equation.eta or 1))


def convergence(estimate: Estimate) -> Convergence:
    """Predict how reliably meshes converge for this model.

    A strongly driven, narrow line has sharp resonances in r, on which a mesh converges erratically and needs further
    solves.
    """
    linewidth = _tuned_linewidth(estimate)
    is_sharp = bool(linewidth < min(_NARROW_LINE, mixing_drive(estimate.equation) / _STRONG_DRIVE))
    # At strong coupling the estimate also misplaces them.
    is_misplaced = linewidth < estimate.equation.eta**2 / _STRONG_DRIVE
    return Convergence(is_sharp, 2 if is_misplaced else int(is_sharp), _CHANCE_MARGIN)


def _tuned_linewidth(estimate: Estimate) -> float:
    """Return the width of the line that the amplitude tunes, or infinity if the state stays within ηr ≤ 1."""
    equation = estimate.equation
    if not equation.eta * estimate.domain(1e-8)[1] > 1:
        return np.inf
    return equation.scales.decoherence_rate if equation.level_count == 2 else estimate.maps.gap


def wigner_space(estimate: Estimate, resolution: Resolution, start: float | None) -> WignerSpace:
    edges, degree = _mesh(estimate, resolution, start, *domain(estimate, resolution, start))
    return WignerSpace(estimate.maps, edges, degree, kept_harmonics(estimate, edges[1:], resolution, start))


def core_space(estimate: Estimate, resolution: Resolution, outer: float, thickness: float) -> WignerSpace:
    """Build a space for the core of a marching solve: all within `outer`, and a soft wall of this thickness around it.

    The core is resolved however small W is there. The wall is an added inward drift. No flux crosses any circle in the
    steady state, so it changes nothing inside. A hard boundary where W is not yet small would cause spurious
    oscillations far inward.
    """
    resolution = replace(resolution, everywhere=True)
    end = outer + thickness
    inside, degree = _mesh(estimate, resolution, None, 0.0, outer)
    e_folds = -np.log(resolution.rtol)
    in_wall = outer + thickness * np.linspace(0, 1, int(e_folds / _E_FOLDS_AN_ELEMENT) + 2)[1:] ** (1 / 4)
    edges = np.unique(np.r_[inside, in_wall, _mesh(estimate, resolution, None, outer, end)[0][1:-1]])
    diffusion = np.interp(end, estimate.radii, estimate.density.diffusion.ravel())

    def wall(radii: Array) -> Array:
        return diffusion * e_folds / thickness * np.maximum((radii - outer) / thickness, 0) ** 3

    harmonics = kept_harmonics(estimate, np.minimum(edges[1:], outer + thickness / 2), resolution, None)
    return WignerSpace(estimate.maps, edges, degree, harmonics + _CORE_HARMONICS, wall)


def _mesh(
    estimate: Estimate, resolution: Resolution, start: float | None, inner: float, outer: float
) -> tuple[Array, int]:
    """Return the edges that equidistribute `elements_per_length` between two radii, and the elements' degree."""
    wanted = int(np.ceil(-_DEGREES_A_DECADE * np.log10(resolution.rtol) + 0.9))
    degree = min(wanted, _MAX_DEGREE)
    radii = np.unique(np.r_[inner, estimate.radii[(estimate.radii > inner) & (estimate.radii < outer)], outer])
    per_length = np.interp(radii, estimate.radii, elements_per_length(estimate, resolution, start, outer))
    per_length *= _SHRINK ** (wanted - degree)
    count = np.r_[0, np.cumsum(np.diff(radii) * (per_length[1:] + per_length[:-1]) / 2)]
    if count[-1] > MAX_ELEMENTS:
        raise TooLargeError(f"wigner would need {count[-1]:.3g} elements, past its limit of {MAX_ELEMENTS:,}.")
    return np.interp(np.linspace(0, count[-1], int(count[-1]) + 2 + wanted - degree), count, radii), degree


def elements_per_length(
    estimate: Estimate, resolution: Resolution, start: float | None, outer: float, coldest: float = _COLDEST_TRANSIENT
) -> Array:
    """Return the inverse length of the longest element that resolves W and the levels' response.

    It is given at the estimate's radii. For a curve, the transient distribution is taken to be no colder than the start
    or than `coldest`, whichever is less.
    """
    last = resolved_until(estimate, resolution)
    if start is not None:
        last = max(last, visited_radius(estimate, resolution.rtol, start))
    response = _for_the_response(estimate, min(last, outer), resolution.rtol)
    return np.maximum(_for_the_density(estimate, start, coldest), np.where(estimate.radii < last, response, 0))


def _for_the_density(estimate: Estimate, start: float | None, coldest: float) -> Array:
    """Return the elements per length that resolve W, from the slope and the curvature of ln W.

    W needs a small relative error even where it is tiny. The far region relaxes so slowly that an error in the cold
    peak's flank would feed a false hot tail.
    """
    radii = estimate.radii
    slope = np.abs(estimate.slope)
    curvature = np.abs(np.gradient(estimate.slope, radii))
    for_peaks = np.sqrt(curvature) / _WIDTHS_AN_ELEMENT
    needed = np.maximum(slope / _E_FOLDS_AN_ELEMENT, for_peaks)
    if start is None:
        return needed
    # Far below the final peak there is only the transient distribution, which is as wide as its radius.
    is_deep = estimate.log_density < estimate.log_density.max() - _DEPTH - 2 * np.log1p(start)
    for_transient = np.minimum(for_peaks, _E_FOLDS_AN_ELEMENT * curvature / (slope + 1e-300))
    needed = np.maximum(
        np.where(is_deep, for_transient, needed), _WIDTHS_AN_ELEMENT / (radii + np.sqrt(min(start, coldest) + 0.5))
    )
    return np.maximum(needed, np.where(radii**2 < _START_E_FOLDS * (start + 0.5), 1 / np.sqrt(start + 0.5), 0))


def _for_the_response(estimate: Estimate, last: float, rtol: float) -> Array:
    """Return the elements per length that resolve the levels' response, as a function of r.

    It oscillates as fast as its number of harmonics grows, unless a broad line smooths it. It also has sharp
    resonances, which are poles near the real axis. Their distance is inferred from the decay of the polynomial
    coefficients on each panel of the estimate.
    """
    equation = estimate.equation
    density = estimate.density
    far = np.array([last + 1])
    eta = equation.eta * float(estimate.harmonics.needed(far, rtol)[0] / bessel_bound(equation, far, rtol)[0])
    oscillation = eta / _RESPONSE_AN_ELEMENT / max(1, equation.scales.decoherence_rate / 2)
    decay = -np.log(np.clip(density.roughness, 1e-300, 0.1)) / (ORDER - 2)
    resonances = _POLE_DISTANCE / (np.diff(density.edges) * np.sinh(decay))
    return np.maximum(oscillation, np.repeat(resonances, density.radii.shape[1]))
