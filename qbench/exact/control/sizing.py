"""Discretisations sized from the estimate. Each `Resolution.finer` enlarges every dimension, whatever that says.

The tuning numbers only set where refinement starts. They were chosen so that the first two answers usually agree.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from qbench.aliases import Array
from qbench.errors import TooLargeError
from qbench.exact.control.estimate import Estimate
from qbench.exact.control.harmonics import bessel_bound
from qbench.exact.solvers.fock import FockSpace
from qbench.exact.solvers.space import Space
from qbench.exact.solvers.wigner import WignerSpace
from qbench.model.few_level import Model

REFINEMENT = 10**1.5
"""The factor in accuracy between one space and the next."""
MAX_CUTOFF = 2_000_000
MAX_ELEMENTS = 20_000
_MAX_TAIL_EXCESS = 1e8  # one wild tail must not size the next space out of reach
_LEAST_GROWTH = 0.02  # of the radial domain, in one refinement
_SPARE_LEVELS = 3
_CORE_HARMONICS = 2  # to spare, since a core may set the weight of a far larger tail
_SPARE_E_FOLDS = 2  # of a thermal start's tail
_SLACK = 10  # where the few-level system's influence is below this times rtol, it is followed no better

_DEGREES_A_DECADE = 4 / 3  # two for each refinement
_MAX_DEGREE = 15
_SHRINK = 1.15  # of the elements, in place of each degree past the highest
_E_FOLDS_AN_ELEMENT = 3  # of W
_WIDTHS_AN_ELEMENT = 2  # of a peak of W
_RESPONSE_AN_ELEMENT = 2.2  # in ηr; the response oscillates with period π/2
_POLE_DISTANCE = 0.8  # in elements, of the poles that a panel's roughness reveals
_ROUGHNESS_DEGREE = 14  # of the Legendre coefficient from which roughness is read
_FAINT = 25  # e-folds below the final peak, past which only the passing cloud matters
_CLOUD = 20  # e-folds of the thermal start that are meshed at its own width
_NARROW_LINE = 0.2  # of ω_r
_STRONG_DRIVE = 3  # linewidths


@dataclass(frozen=True)
class Resolution:
    rtol: float
    """For which the harmonics and the mesh are sized."""
    tail_rtol: float
    """The fraction of the mean that may be cut off."""
    everywhere: bool = False
    """Resolve the few-level system out to the boundary, and not only where the estimate says that it matters."""
    coarser: "Resolution | None" = None
    least_harmonics: int = 0
    """At every radius, however faint they are."""

    def finer(self, tail_excess: float = 1.0, everywhere: bool = False) -> "Resolution":
        """The next step. The tail shrinks further by the factor by which it was found too large."""
        tail_rtol = self.tail_rtol / REFINEMENT / float(np.clip(tail_excess, 1, _MAX_TAIL_EXCESS))
        return Resolution(self.rtol / REFINEMENT, tail_rtol, self.everywhere or everywhere, self)


def space(solver: str, estimate: Estimate, resolution: Resolution, start: float | None = None) -> Space:
    """The space for the steady state, or for the way there from a thermal state with occupation `start`."""
    if solver == "wigner":
        return _wigner_space(estimate, resolution, start)
    return fock_space(estimate, resolution, needed_cutoff(estimate, resolution, start), start=start)


def describe(solver: str, sizes: Mapping[str, float]) -> str:
    return f"{solver} ({', '.join(f'{name} {size:,}' for name, size in sizes.items())})"


def mixing_drive(model: Model) -> float:
    """The part of H_s that mixes V's eigenstates, which for a TLS is Ω."""
    mixing = model.hamiltonian @ model.coupling - model.coupling @ model.hamiltonian
    return float(2 * np.linalg.norm(mixing, 2) / (model.eta or 1))


def has_sharp_resonances(estimate: Estimate) -> bool:
    """Whether the state reaches amplitudes at which a strongly driven, narrow line is tuned through resonances."""
    model = estimate.model
    return bool(_tuned_linewidth(estimate) < min(_NARROW_LINE, mixing_drive(model) / _STRONG_DRIVE))


def further_meshes(estimate: Estimate) -> int:
    """How many more than two `wigner` tends to need. At strong coupling the estimate misplaces the resonances."""
    return (
        2 if _tuned_linewidth(estimate) < estimate.model.eta**2 / _STRONG_DRIVE else int(has_sharp_resonances(estimate))
    )


def _tuned_linewidth(estimate: Estimate) -> float:
    """Infinite if the state stays at amplitudes that hardly tune the line."""
    model = estimate.model
    if not model.eta * estimate.domain(1e-8)[1] > 1:
        return np.inf
    return model.decoherence_rate if len(model.levels) == 2 else estimate.equations.gap


def _outer_radius(estimate: Estimate, fraction: float, start: float | None) -> float:
    radius = estimate.domain(fraction)[1]
    if start is None:
        return radius
    # The hottest part of the initial state cools last, so it is measured against the final occupation.
    e_folds = np.log(max(1, (start + 0.5) / (estimate.occupation + 0.5)) / fraction) + _SPARE_E_FOLDS
    return max(radius, np.sqrt((start + 0.5) * e_folds), estimate.spread(start, 2 * _SLACK * fraction))


def _domain(estimate: Estimate, resolution: Resolution, start: float | None) -> tuple[float, float]:
    inner = estimate.domain(resolution.tail_rtol)[0] if start is None else 0.0
    outer = _outer_radius(estimate, resolution.tail_rtol, start)
    if resolution.coarser:
        low, high = _domain(estimate, resolution.coarser, start)
        growth = _LEAST_GROWTH * (high - low)
        inner, outer = max(min(inner, low - growth), 0), max(outer, high + growth)
    return inner, outer


def needed_cutoff(estimate: Estimate, resolution: Resolution, start: float | None = None) -> int:
    """The Fock levels that leave out no more than `tail_rtol` of the mean, in the steady state or at the start."""
    cutoff = int((_domain(estimate, resolution, start)[1] + estimate.displacement) ** 2) + _SPARE_LEVELS
    return max(cutoff, needed_cutoff(estimate, resolution.coarser, start) + 1) if resolution.coarser else cutoff


def _visited(estimate: Estimate, rtol: float, start: float) -> float:
    """The radius out to which a thermal start must be followed, on its way to the steady state."""
    return max(np.sqrt(-(start + 0.5) * np.log(rtol)), estimate.spread(start, _SLACK * rtol))


def _resolved_until(estimate: Estimate, resolution: Resolution) -> float:
    return np.inf if resolution.everywhere else estimate.levels_matter_until(_SLACK * resolution.rtol)


def _harmonics(estimate: Estimate, radii: Array, resolution: Resolution, start: float | None) -> Array:
    estimated = _estimated_harmonics(estimate, radii, resolution, start)
    if resolution.coarser is None:
        return np.maximum(estimated, resolution.least_harmonics)
    return np.maximum(estimated, _harmonics(estimate, radii, resolution.coarser, start) + 1)


def _estimated_harmonics(estimate: Estimate, radii: Array, resolution: Resolution, start: float | None) -> Array:
    last, rtol = _resolved_until(estimate, resolution), resolution.rtol
    margin = 1 + estimate.displacement  # the zero-point motion, and the static displacement
    if start is None or resolution.everywhere:
        return estimate.harmonics.needed(np.minimum(radii, last) + margin, rtol)
    radii = np.minimum(radii, max(last, _visited(estimate, rtol, start)))
    # The fainter a region is, both at the start and at the end, the less accuracy it needs.
    depth = radii**2 / (start + 0.5)
    initial = max(1, (start + 0.5) / (estimate.occupation + 0.5)) * (1 + depth) * np.exp(-depth)
    weight = np.clip(initial + estimate.influence(radii), _SLACK * rtol, 1)
    return np.maximum.accumulate(estimate.harmonics.needed(radii + margin, rtol / weight))


def fock_space(
    estimate: Estimate, resolution: Resolution, cutoff: int, band: int | None = None, start: float | None = None
) -> FockSpace:
    if cutoff > MAX_CUTOFF:
        raise TooLargeError(f"fock would need {cutoff:.3g} levels, past its limit of {MAX_CUTOFF:,}.")
    if band is not None:
        return FockSpace(estimate.equations, np.full(cutoff, min(band, cutoff)))
    return FockSpace(estimate.equations, _harmonics(estimate, np.sqrt(np.arange(cutoff)), resolution, start))


def _wigner_space(estimate: Estimate, resolution: Resolution, start: float | None) -> WignerSpace:
    edges, degree = _mesh(estimate, resolution, start, *_domain(estimate, resolution, start))
    return WignerSpace(estimate.equations, edges, degree, _harmonics(estimate, edges[1:], resolution, start))


def core_space(estimate: Estimate, resolution: Resolution, outer: float, thickness: float) -> WignerSpace:
    """All that lies within a radius, resolved however faint it is, and a soft wall around it.

    No flux crosses any circle, so the wall changes nothing inside. A hard boundary where W is not yet small would
    set the elements ringing far inward.
    """
    resolution, end = replace(resolution, everywhere=True), outer + thickness
    inside, degree = _mesh(estimate, resolution, None, 0.0, outer)
    e_folds = -np.log(resolution.rtol)
    in_wall = outer + thickness * np.linspace(0, 1, int(e_folds / _E_FOLDS_AN_ELEMENT) + 2)[1:] ** (1 / 4)
    edges = np.unique(np.r_[inside, in_wall, _mesh(estimate, resolution, None, outer, end)[0][1:-1]])
    diffusion = np.interp(end, estimate.radii, estimate.density.diffusion.ravel())

    def wall(radii: Array) -> Array:
        return diffusion * e_folds / thickness * np.maximum((radii - outer) / thickness, 0) ** 3

    harmonics = _harmonics(estimate, np.minimum(edges[1:], outer + thickness / 2), resolution, None)
    return WignerSpace(estimate.equations, edges, degree, harmonics + _CORE_HARMONICS, wall)


def _mesh(
    estimate: Estimate, resolution: Resolution, start: float | None, inner: float, outer: float
) -> tuple[Array, int]:
    """The elements' edges, and their degree."""
    wanted = int(np.ceil(-_DEGREES_A_DECADE * np.log10(resolution.rtol) + 0.9))
    degree = min(wanted, _MAX_DEGREE)
    radii = np.unique(np.r_[inner, estimate.radii[(estimate.radii > inner) & (estimate.radii < outer)], outer])
    per_length = np.interp(radii, estimate.radii, _elements_per_length(estimate, resolution, start, outer))
    per_length *= _SHRINK ** (wanted - degree)
    count = np.r_[0, np.cumsum(np.diff(radii) * (per_length[1:] + per_length[:-1]) / 2)]
    if count[-1] > MAX_ELEMENTS:
        raise TooLargeError(f"wigner would need {count[-1]:.3g} elements, past its limit of {MAX_ELEMENTS:,}.")
    return np.interp(np.linspace(0, count[-1], int(count[-1]) + 2 + wanted - degree), count, radii), degree


def _elements_per_length(estimate: Estimate, resolution: Resolution, start: float | None, outer: float) -> Array:
    """The inverse of the longest element that follows W and the few-level system's response."""
    last = _resolved_until(estimate, resolution)
    if start is not None:
        last = max(last, _visited(estimate, resolution.rtol, start))
    response = _for_the_response(estimate, min(last, outer), resolution.rtol)
    return np.maximum(_for_the_density(estimate, start), np.where(estimate.radii < last, response, 0))


def _for_the_density(estimate: Estimate, start: float | None) -> Array:
    """W must be followed to a relative error even where it is faint: the far region relaxes so slowly that an error
    in the cold peak's flank would feed a false hot tail."""
    radii, slope = estimate.radii, np.abs(estimate.slope)
    curvature = np.abs(np.gradient(estimate.slope, radii))
    for_peaks = np.sqrt(curvature) / _WIDTHS_AN_ELEMENT
    needed = np.maximum(slope / _E_FOLDS_AN_ELEMENT, for_peaks)
    if start is None:
        return needed
    # Far below the final peak there is only the passing cloud, which is as wide as its radius.
    faint = estimate.log_density < estimate.log_density.max() - _FAINT - 2 * np.log1p(start)
    cloud = np.minimum(for_peaks, _E_FOLDS_AN_ELEMENT * curvature / (slope + 1e-300))
    needed = np.maximum(np.where(faint, cloud, needed), _WIDTHS_AN_ELEMENT / (radii + np.sqrt(min(start, 3) + 0.5)))
    return np.maximum(needed, 1 / np.sqrt(start + 0.5) * (radii**2 < _CLOUD * (start + 0.5)))


def _for_the_response(estimate: Estimate, last: float, rtol: float) -> Array:
    """It oscillates as fast as its harmonics grow, unless a broad line smooths it, and has sharp resonances."""
    model, density, far = estimate.model, estimate.density, np.array([last + 1])
    eta = model.eta * float(estimate.harmonics.needed(far, rtol)[0] / bessel_bound(model, far, rtol)[0])
    oscillation = eta / _RESPONSE_AN_ELEMENT / max(1, model.decoherence_rate / 2)
    decay = -np.log(np.clip(density.roughness, 1e-300, 0.1)) / _ROUGHNESS_DEGREE
    resonances = _POLE_DISTANCE / (np.diff(density.edges) * np.sinh(decay))
    return np.maximum(oscillation, np.repeat(resonances, density.radii.shape[1]))
