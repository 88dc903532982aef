"""Discretisations sized from the envelope. A larger `digits` refines every dimension at once."""

from collections.abc import Mapping

import numpy as np

from qbench.exact.envelope import Envelope, harmonics_needed
from qbench.exact.fock import FockSpace
from qbench.exact.space import Space
from qbench.exact.wigner import WignerSpace
from qbench.results import Array, TooLargeError

STEP = 1.5
"""The digits between one refinement and the next."""
MAX_CUTOFF = 2_000_000
MAX_ELEMENTS = 20_000
_MAX_DEGREE = 15


def space(solver: str, envelope: Envelope, digits: float, share: float, start: float | None = None) -> Space:
    """The space for the steady state, or for the way there from a thermal state with occupation `start`.

    It cuts off no more than `share` of the mean.
    """
    if solver == "wigner":
        return _wigner_space(envelope, digits, share, start)
    return fock_space(envelope, digits, needed_cutoff(envelope, share, start), start=start)


def describe(solver: str, sizes: Mapping[str, float]) -> str:
    return f"{solver} ({', '.join(f'{name} {size:,}' for name, size in sizes.items())})"


def has_sharp_resonances(envelope: Envelope) -> bool:
    """Whether the state reaches amplitudes at which a strongly driven, narrow line is tuned through resonances."""
    system = envelope.system
    narrow = system.decoherence_rate < min(0.2, abs(system.rabi) / 3)
    return narrow and system.eta * envelope.domain(1e-8)[1] > 1


def _outer_radius(envelope: Envelope, share: float, start: float | None) -> float:
    radius = envelope.domain(share)[1]
    if start is None:
        return radius
    # The hottest part of the initial state cools last, so it is measured against the final occupation.
    e_folds = np.log(max(1, (start + 0.5) / (envelope.occupation + 0.5)) / share) + 2
    return max(radius, np.sqrt((start + 0.5) * e_folds), envelope.spread(start, 20 * share))


def needed_cutoff(envelope: Envelope, share: float, start: float | None = None) -> int:
    """The Fock levels that leave out no more than this share of the mean, in the steady state or at the start."""
    radius = _outer_radius(envelope, share, start) + envelope.system.eta
    return int(radius**2) + 3


def _visited(envelope: Envelope, digits: float, start: float) -> float:
    """The radius out to which a thermal start must be followed, on its way to the steady state."""
    return max(np.sqrt((start + 0.5) * 2.3 * digits), envelope.spread(start, 10 ** (1 - digits)))


def _harmonics(envelope: Envelope, radii: Array, digits: float, start: float | None) -> Array:
    # Where the TLS no longer matters, it need not be followed any better.
    last = envelope.tls_matters_until(10 ** (1 - digits))
    margin = 1 + envelope.system.eta
    if start is None:
        return harmonics_needed(envelope.system, np.minimum(radii, last) + margin, digits)
    radii = np.minimum(radii, max(last, _visited(envelope, digits, start)))
    # The fainter a region is, both at the start and at the end, the fewer digits it needs.
    depth = radii**2 / (start + 0.5)
    initial = max(1, (start + 0.5) / (envelope.occupation + 0.5)) * (1 + depth) * np.exp(-depth)
    share = np.clip(initial + envelope.tls_influence(radii), 10 ** (1 - digits), 1)
    return np.maximum.accumulate(harmonics_needed(envelope.system, radii + margin, digits + np.log10(share)))


def fock_space(
    envelope: Envelope, digits: float, cutoff: int, band: int | None = None, start: float | None = None
) -> FockSpace:
    if cutoff > MAX_CUTOFF:
        raise TooLargeError(f"fock would need {cutoff:.3g} levels, past its limit of {MAX_CUTOFF:,}.")
    if band is not None:
        return FockSpace(envelope.system, np.full(cutoff, min(band, cutoff)))
    return FockSpace(envelope.system, _harmonics(envelope, np.sqrt(np.arange(cutoff)), digits, start))


def _wigner_space(envelope: Envelope, digits: float, share: float, start: float | None) -> WignerSpace:
    inner = envelope.domain(share)[0] if start is None else 0.0
    outer = _outer_radius(envelope, share, start)
    # Two degrees for each step of 1.5 digits. Past the highest degree, elements shrink instead.
    wanted = int(np.ceil(4 * digits / 3 + 0.9))
    degree = min(wanted, _MAX_DEGREE)
    shrink = 1.15 ** (wanted - degree)
    radii = np.unique(np.r_[inner, envelope.radii[(envelope.radii > inner) & (envelope.radii < outer)], outer])
    per_length = shrink * np.interp(radii, envelope.radii, _elements_per_length(envelope, digits, start))
    count = np.r_[0, np.cumsum(np.diff(radii) * (per_length[1:] + per_length[:-1]) / 2)]
    if count[-1] > MAX_ELEMENTS:
        raise TooLargeError(f"wigner would need {count[-1]:.3g} elements, past its limit of {MAX_ELEMENTS:,}.")
    edges = np.interp(np.linspace(0, count[-1], int(count[-1]) + 2), count, radii)
    return WignerSpace(envelope.system, edges, degree, _harmonics(envelope, edges[1:], digits, start))


def _elements_per_length(envelope: Envelope, digits: float, start: float | None) -> Array:
    """The inverse of the longest element that follows W and the TLS's response.

    W must be followed to a relative error even where it is faint: the far region relaxes so slowly that an
    error in the cold peak's flank would feed a false hot tail.
    """
    system, radii, density = envelope.system, envelope.radii, envelope.density
    steepness = np.abs(envelope.slope) / 3
    curvature = np.abs(np.gradient(envelope.slope, radii))
    needed = np.maximum(steepness, np.sqrt(curvature) / 2)
    last = envelope.tls_matters_until(10 ** (1 - digits))
    if start is not None:
        # Far below the final peak there is only the passing cloud, which is as wide as its radius.
        faint = envelope.log_density < envelope.log_density.max() - 25 - 2 * np.log1p(start)
        cloud = np.minimum(needed, np.minimum(np.sqrt(curvature) / 2, 3 * curvature / (3 * steepness + 1e-300)))
        needed = np.maximum(np.where(faint, cloud, needed), 2 / (radii + np.sqrt(min(start, 3) + 0.5)))
        needed = np.maximum(needed, 1 / np.sqrt(start + 0.5) * (radii**2 < 20 * (start + 0.5)))
        last = max(last, _visited(envelope, digits, start))
    # The response oscillates with period π/2η, unless a broad line smooths it, and has sharp resonances.
    smoothing = max(1, system.decoherence_rate / 2)
    decay = -np.log(np.clip(density.roughness, 1e-300, 0.1)) / 14
    resonances = np.repeat(0.8 / (np.diff(density.edges) * np.sinh(decay)), density.radii.shape[1])
    response = np.maximum(system.eta / (2.2 * smoothing), resonances)
    return np.maximum(needed, np.where(radii < last, response, 0))
