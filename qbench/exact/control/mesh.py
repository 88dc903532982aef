"""The radial mesh of a phase-space solve, sized from the estimate. Its numbers only set where refinement starts."""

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

_FAINT = 25  # e-folds below the final peak, past which only the passing cloud matters
_CLOUD = 20  # e-folds of the thermal start that are meshed at its own width
_COLDEST_CLOUD = 3  # quanta
_NARROW_LINE = 0.2  # of ω_r
_CHANCE_MARGIN = 10  # meshes have been seen to miss the accuracy that they were sized for by 1.4 times
_STRONG_DRIVE = 3  # linewidths


def mixing_drive(equation: Equation) -> float:
    """The part of H_s that mixes V's eigenstates, which for a TLS is Ω."""
    mixing = equation.level_hamiltonian @ equation.coupling - equation.coupling @ equation.level_hamiltonian
    return float(2 * np.linalg.norm(mixing, 2) / (equation.eta or 1))


def convergence(estimate: Estimate) -> Convergence:
    """A strongly driven, narrow line has sharp resonances in r, on which a mesh converges erratically."""
    linewidth = _tuned_linewidth(estimate)
    is_sharp = bool(linewidth < min(_NARROW_LINE, mixing_drive(estimate.equation) / _STRONG_DRIVE))
    # At strong coupling the estimate also misplaces them.
    is_misplaced = linewidth < estimate.equation.eta**2 / _STRONG_DRIVE
    return Convergence(is_sharp, 2 if is_misplaced else int(is_sharp), _CHANCE_MARGIN)


def _tuned_linewidth(estimate: Estimate) -> float:
    """Infinite if the state stays at amplitudes that hardly tune the line."""
    equation = estimate.equation
    if not equation.eta * estimate.domain(1e-8)[1] > 1:
        return np.inf
    return equation.scales.decoherence_rate if equation.level_count == 2 else estimate.maps.gap


def wigner_space(estimate: Estimate, resolution: Resolution, start: float | None) -> WignerSpace:
    edges, degree = _mesh(estimate, resolution, start, *domain(estimate, resolution, start))
    return WignerSpace(estimate.maps, edges, degree, kept_harmonics(estimate, edges[1:], resolution, start))


def core_space(estimate: Estimate, resolution: Resolution, outer: float, thickness: float) -> WignerSpace:
    """All that lies within a radius, resolved however faint it is, and a soft wall around it.

    No flux crosses any circle, so the wall changes nothing inside. A hard boundary where W is not yet small would
    set the elements ringing far inward.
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
    """The elements' edges, and their degree."""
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
    estimate: Estimate, resolution: Resolution, start: float | None, outer: float, coldest: float = _COLDEST_CLOUD
) -> Array:
    """The inverse of the longest element that follows W and the few-level system's response.

    A cloud that passes on the way is taken to be no colder than the start, or than `coldest`.
    """
    last = resolved_until(estimate, resolution)
    if start is not None:
        last = max(last, visited_radius(estimate, resolution.rtol, start))
    response = _for_the_response(estimate, min(last, outer), resolution.rtol)
    return np.maximum(_for_the_density(estimate, start, coldest), np.where(estimate.radii < last, response, 0))


def _for_the_density(estimate: Estimate, start: float | None, coldest: float) -> Array:
    """W must be followed to a relative error even where it is faint: the far region relaxes so slowly that an error
    in the cold peak's flank would feed a false hot tail."""
    radii = estimate.radii
    slope = np.abs(estimate.slope)
    curvature = np.abs(np.gradient(estimate.slope, radii))
    for_peaks = np.sqrt(curvature) / _WIDTHS_AN_ELEMENT
    needed = np.maximum(slope / _E_FOLDS_AN_ELEMENT, for_peaks)
    if start is None:
        return needed
    # Far below the final peak there is only the passing cloud, which is as wide as its radius.
    faint = estimate.log_density < estimate.log_density.max() - _FAINT - 2 * np.log1p(start)
    cloud = np.minimum(for_peaks, _E_FOLDS_AN_ELEMENT * curvature / (slope + 1e-300))
    needed = np.maximum(
        np.where(faint, cloud, needed), _WIDTHS_AN_ELEMENT / (radii + np.sqrt(min(start, coldest) + 0.5))
    )
    return np.maximum(needed, np.where(radii**2 < _CLOUD * (start + 0.5), 1 / np.sqrt(start + 0.5), 0))


def _for_the_response(estimate: Estimate, last: float, rtol: float) -> Array:
    """It oscillates as fast as its harmonics grow, unless a broad line smooths it, and has sharp resonances."""
    equation = estimate.equation
    density = estimate.density
    far = np.array([last + 1])
    eta = equation.eta * float(estimate.harmonics.needed(far, rtol)[0] / bessel_bound(equation, far, rtol)[0])
    oscillation = eta / _RESPONSE_AN_ELEMENT / max(1, equation.scales.decoherence_rate / 2)
    decay = -np.log(np.clip(density.roughness, 1e-300, 0.1)) / (ORDER - 2)
    resonances = _POLE_DISTANCE / (np.diff(density.edges) * np.sinh(decay))
    return np.maximum(oscillation, np.repeat(resonances, density.radii.shape[1]))
