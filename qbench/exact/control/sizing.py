"""Discretisations sized from the estimate. Each `Resolution.finer` enlarges every dimension, whatever that says."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qbench.exact.control.estimate import Estimate, harmonics_needed
from qbench.exact.solvers.fock import FockSpace
from qbench.exact.solvers.space import Space
from qbench.exact.solvers.wigner import WignerSpace
from qbench.results import Array, TooLargeError

STEP = 1.5
"""The digits between one refinement and the next."""
MAX_CUTOFF = 2_000_000
MAX_ELEMENTS = 20_000
_MAX_DEGREE = 15
_LEAST_GROWTH = 0.02  # of the radial domain, in one refinement


@dataclass(frozen=True)
class Resolution:
    digits: float
    """To how many the harmonics and the mesh are sized."""
    tail_share: float
    """The share of the mean that may be cut off."""
    everywhere: bool = False
    """Resolve the TLS out to the boundary, and not only where the estimate says that it matters."""
    coarser: "Resolution | None" = None

    def finer(self, tail_excess: float = 1.0, everywhere: bool = False) -> "Resolution":
        """The next step. The tail shrinks further by the factor by which it was found too large."""
        tail_share = self.tail_share / 10**STEP / float(np.clip(tail_excess, 1, 1e8))
        return Resolution(self.digits + STEP, tail_share, self.everywhere or everywhere, self)


def space(solver: str, estimate: Estimate, resolution: Resolution, start: float | None = None) -> Space:
    """The space for the steady state, or for the way there from a thermal state with occupation `start`."""
    if solver == "wigner":
        return _wigner_space(estimate, resolution, start)
    return fock_space(estimate, resolution, needed_cutoff(estimate, resolution, start), start=start)


def describe(solver: str, sizes: Mapping[str, float]) -> str:
    return f"{solver} ({', '.join(f'{name} {size:,}' for name, size in sizes.items())})"


def has_sharp_resonances(estimate: Estimate) -> bool:
    """Whether the state reaches amplitudes at which a strongly driven, narrow line is tuned through resonances."""
    system = estimate.system
    narrow = system.decoherence_rate < min(0.2, abs(system.rabi) / 3)
    return narrow and system.eta * estimate.domain(1e-8)[1] > 1


def _outer_radius(estimate: Estimate, share: float, start: float | None) -> float:
    radius = estimate.domain(share)[1]
    if start is None:
        return radius
    # The hottest part of the initial state cools last, so it is measured against the final occupation.
    e_folds = np.log(max(1, (start + 0.5) / (estimate.occupation + 0.5)) / share) + 2
    return max(radius, np.sqrt((start + 0.5) * e_folds), estimate.spread(start, 20 * share))


def _domain(estimate: Estimate, resolution: Resolution, start: float | None) -> tuple[float, float]:
    inner = estimate.domain(resolution.tail_share)[0] if start is None else 0.0
    outer = _outer_radius(estimate, resolution.tail_share, start)
    if resolution.coarser:
        low, high = _domain(estimate, resolution.coarser, start)
        growth = _LEAST_GROWTH * (high - low)
        inner, outer = max(min(inner, low - growth), 0), max(outer, high + growth)
    return inner, outer


def needed_cutoff(estimate: Estimate, resolution: Resolution, start: float | None = None) -> int:
    """The Fock levels that leave out no more than the tail's share of the mean, in the steady state or at the start."""
    cutoff = int((_domain(estimate, resolution, start)[1] + estimate.system.eta) ** 2) + 3
    return max(cutoff, needed_cutoff(estimate, resolution.coarser, start) + 1) if resolution.coarser else cutoff


def _visited(estimate: Estimate, digits: float, start: float) -> float:
    """The radius out to which a thermal start must be followed, on its way to the steady state."""
    return max(np.sqrt((start + 0.5) * 2.3 * digits), estimate.spread(start, 10 ** (1 - digits)))


def _resolved_until(estimate: Estimate, resolution: Resolution) -> float:
    return np.inf if resolution.everywhere else estimate.tls_matters_until(10 ** (1 - resolution.digits))


def _harmonics(estimate: Estimate, radii: Array, resolution: Resolution, start: float | None) -> Array:
    estimated = _estimated_harmonics(estimate, radii, resolution, start)
    if resolution.coarser is None:
        return estimated
    return np.maximum(estimated, _harmonics(estimate, radii, resolution.coarser, start) + 1)


def _estimated_harmonics(estimate: Estimate, radii: Array, resolution: Resolution, start: float | None) -> Array:
    # Where the TLS no longer matters, it need not be followed any better.
    last, digits = _resolved_until(estimate, resolution), resolution.digits
    margin = 1 + estimate.system.eta
    if start is None or resolution.everywhere:
        return harmonics_needed(estimate.system, np.minimum(radii, last) + margin, digits)
    radii = np.minimum(radii, max(last, _visited(estimate, digits, start)))
    # The fainter a region is, both at the start and at the end, the fewer digits it needs.
    depth = radii**2 / (start + 0.5)
    initial = max(1, (start + 0.5) / (estimate.occupation + 0.5)) * (1 + depth) * np.exp(-depth)
    share = np.clip(initial + estimate.tls_influence(radii), 10 ** (1 - digits), 1)
    return np.maximum.accumulate(harmonics_needed(estimate.system, radii + margin, digits + np.log10(share)))


def fock_space(
    estimate: Estimate, resolution: Resolution, cutoff: int, band: int | None = None, start: float | None = None
) -> FockSpace:
    if cutoff > MAX_CUTOFF:
        raise TooLargeError(f"fock would need {cutoff:.3g} levels, past its limit of {MAX_CUTOFF:,}.")
    if band is not None:
        return FockSpace(estimate.system, np.full(cutoff, min(band, cutoff)))
    return FockSpace(estimate.system, _harmonics(estimate, np.sqrt(np.arange(cutoff)), resolution, start))


def _wigner_space(estimate: Estimate, resolution: Resolution, start: float | None) -> WignerSpace:
    inner, outer = _domain(estimate, resolution, start)
    # Two degrees for each step of 1.5 digits. Past the highest degree, elements shrink instead.
    wanted = int(np.ceil(4 * resolution.digits / 3 + 0.9))
    degree = min(wanted, _MAX_DEGREE)
    shrink = 1.15 ** (wanted - degree)
    radii = np.unique(np.r_[inner, estimate.radii[(estimate.radii > inner) & (estimate.radii < outer)], outer])
    per_length = shrink * np.interp(radii, estimate.radii, _elements_per_length(estimate, resolution, start))
    count = np.r_[0, np.cumsum(np.diff(radii) * (per_length[1:] + per_length[:-1]) / 2)]
    if count[-1] > MAX_ELEMENTS:
        raise TooLargeError(f"wigner would need {count[-1]:.3g} elements, past its limit of {MAX_ELEMENTS:,}.")
    edges = np.interp(np.linspace(0, count[-1], int(count[-1]) + 2 + wanted - degree), count, radii)
    return WignerSpace(estimate.system, edges, degree, _harmonics(estimate, edges[1:], resolution, start))


def _elements_per_length(estimate: Estimate, resolution: Resolution, start: float | None) -> Array:
    """The inverse of the longest element that follows W and the TLS's response.

    W must be followed to a relative error even where it is faint: the far region relaxes so slowly that an
    error in the cold peak's flank would feed a false hot tail.
    """
    system, radii, density = estimate.system, estimate.radii, estimate.density
    steepness = np.abs(estimate.slope) / 3
    curvature = np.abs(np.gradient(estimate.slope, radii))
    needed = np.maximum(steepness, np.sqrt(curvature) / 2)
    last = _resolved_until(estimate, resolution)
    if start is not None:
        # Far below the final peak there is only the passing cloud, which is as wide as its radius.
        faint = estimate.log_density < estimate.log_density.max() - 25 - 2 * np.log1p(start)
        cloud = np.minimum(needed, np.minimum(np.sqrt(curvature) / 2, 3 * curvature / (3 * steepness + 1e-300)))
        needed = np.maximum(np.where(faint, cloud, needed), 2 / (radii + np.sqrt(min(start, 3) + 0.5)))
        needed = np.maximum(needed, 1 / np.sqrt(start + 0.5) * (radii**2 < 20 * (start + 0.5)))
        last = max(last, _visited(estimate, resolution.digits, start))
    # The response oscillates with period π/2η, unless a broad line smooths it, and has sharp resonances.
    smoothing = max(1, system.decoherence_rate / 2)
    decay = -np.log(np.clip(density.roughness, 1e-300, 0.1)) / 14
    resonances = np.repeat(0.8 / (np.diff(density.edges) * np.sinh(decay)), density.radii.shape[1])
    response = np.maximum(system.eta / (2.2 * smoothing), resonances)
    return np.maximum(needed, np.where(radii < last, response, 0))
