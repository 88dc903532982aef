"""The sizes of a discretisation for a given accuracy: its radial domain, its cutoff, and its harmonics at each radius.

They are read from the `Estimate`. Since that may be wrong, each `Resolution.finer` enlarges every dimension, whatever
the estimate says. So the tuning numbers only set where refinement starts. They were chosen so that the first two
answers usually agree. Throughout, `start` is the occupation of a curve's thermal initial state, or None for a steady
state or a spectrum.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from qbench.aliases import Array
from qbench.errors import TooLargeError
from qbench.exact.control.estimate import Estimate
from qbench.exact.solvers.fock import FockSpace
from qbench.exact.solvers.space import Space

COARSEST_RTOL = 1e-4
"""The coarsest tolerance for which a first space is sized. Two coarser answers could agree by chance."""
MAX_GAIN = 10
"""The most by which one refinement is believed to shrink the change."""
REFINEMENT = 10**1.5
"""The factor in accuracy between one space and the next."""
MAX_CUTOFF = 2_000_000
_TAIL_SHARE = 0.05  # of rtol, that the first domain may cut off
_MAX_TAIL_EXCESS = 1e8  # one wild tail must not size the next space out of reach
_LEAST_GROWTH = 0.02  # of the radial domain, in one refinement
_SPARE_LEVELS = 3  # since the last two feel the cutoff
_SPARE_E_FOLDS = 2  # of a thermal start's tail
SLACK = 10  # where the few-level system's influence is below this times rtol, it is resolved no better


@dataclass(frozen=True)
class Resolution:
    """The accuracy that a space is sized for, with a link to the coarser resolution that it must exceed."""

    rtol: float
    """The tolerance for which the harmonics and the mesh are sized."""
    tail_rtol: float
    """The fraction of the mean that may be cut off."""
    everywhere: bool = False
    """Resolve the few-level system out to the boundary, and not only where the estimate says that it matters."""
    coarser: "Resolution | None" = None
    least_harmonics: int = 0
    """The number of harmonics that is kept at every radius, however small they are."""

    @classmethod
    def first(cls, rtol: float) -> "Resolution":
        return cls(rtol, _TAIL_SHARE * rtol)

    @property
    def level(self) -> int:
        """How often it has been refined."""
        return self.coarser.level + 1 if self.coarser else 0

    def finer(self, tail_excess: float = 1.0, everywhere: bool = False) -> "Resolution":
        """Return the next resolution. The tail shrinks further by `tail_excess`, by which it was found too large."""
        tail_rtol = self.tail_rtol / REFINEMENT / float(np.clip(tail_excess, 1, _MAX_TAIL_EXCESS))
        return Resolution(self.rtol / REFINEMENT, tail_rtol, self.everywhere or everywhere, self)


Sizer = Callable[[Resolution], Space]


@dataclass(frozen=True)
class Convergence:
    """How far the agreement of two spaces can be believed, for one solver on one problem."""

    is_erratic: bool = False
    """Whether one agreement may be luck, so that a third solve is needed."""
    further_solves: int = 0
    """How many more than two it tends to need."""
    chance_margin: float = 0.0
    """Two spaces can be equally wrong, by this many times what they were sized for."""

    @property
    def slowdown(self) -> float:
        """Each further solve takes about as long as those before it."""
        return 2.0**self.further_solves


def describe(solver: str, sizes: Mapping[str, float]) -> str:
    return f"{solver} ({', '.join(f'{name} {size:,}' for name, size in sizes.items())})"


def _outer_radius(estimate: Estimate, fraction: float, start: float | None) -> float:
    """Return the radius past which less than this fraction of the mean lies, at the end or on the way there."""
    radius = estimate.domain(fraction)[1]
    if start is None:
        return radius
    # The hottest part of the initial state cools last, so it is measured against the final occupation.
    e_folds = np.log(max(1, (start + 0.5) / (estimate.occupation + 0.5)) / fraction) + _SPARE_E_FOLDS
    return max(radius, np.sqrt((start + 0.5) * e_folds), estimate.spread(start, 2 * SLACK * fraction))


def domain(estimate: Estimate, resolution: Resolution, start: float | None) -> tuple[float, float]:
    """Return the inner and outer radius of the domain, which extends past that of the coarser resolution."""
    inner = estimate.domain(resolution.tail_rtol)[0] if start is None else 0.0
    outer = _outer_radius(estimate, resolution.tail_rtol, start)
    if resolution.coarser:
        low, high = domain(estimate, resolution.coarser, start)
        growth = _LEAST_GROWTH * (high - low)
        inner = max(min(inner, low - growth), 0)
        outer = max(outer, high + growth)
    return inner, outer


def needed_cutoff(estimate: Estimate, resolution: Resolution, start: float | None = None) -> int:
    """Return the number of Fock levels that leaves out at most `tail_rtol` of the mean, and exceeds the coarser one."""
    cutoff = int((domain(estimate, resolution, start)[1] + estimate.displacement) ** 2) + _SPARE_LEVELS
    return max(cutoff, needed_cutoff(estimate, resolution.coarser, start) + 1) if resolution.coarser else cutoff


def visited_radius(estimate: Estimate, rtol: float, start: float) -> float:
    """Return the radius out to which a thermal start must be resolved, on its way to the steady state."""
    return max(np.sqrt(-(start + 0.5) * np.log(rtol)), estimate.spread(start, SLACK * rtol))


def resolved_until(estimate: Estimate, resolution: Resolution) -> float:
    """Return the radius out to which the levels' response must be resolved."""
    return np.inf if resolution.everywhere else estimate.levels_matter_until(SLACK * resolution.rtol)


def kept_harmonics(estimate: Estimate, radii: Array, resolution: Resolution, start: float | None) -> Array:
    """Return the estimated harmonics at each radius, but at least one more than the coarser space has."""
    estimated = _estimated_harmonics(estimate, radii, resolution, start)
    if resolution.coarser is None:
        return np.maximum(estimated, resolution.least_harmonics)
    return np.maximum(estimated, kept_harmonics(estimate, radii, resolution.coarser, start) + 1)


def _estimated_harmonics(estimate: Estimate, radii: Array, resolution: Resolution, start: float | None) -> Array:
    """Return the harmonics that the estimate asks for. Their number stops growing where the levels cease to matter."""
    last = resolved_until(estimate, resolution)
    rtol = resolution.rtol
    margin = 1 + estimate.displacement  # the zero-point motion, and the static displacement
    if start is None or resolution.everywhere:
        return estimate.harmonics.needed(np.minimum(radii, last) + margin, rtol)
    radii = np.minimum(radii, max(last, visited_radius(estimate, rtol, start)))
    # The less weight a region has, both at the start and at the end, the less accuracy it needs.
    depth = radii**2 / (start + 0.5)
    initial = max(1, (start + 0.5) / (estimate.occupation + 0.5)) * (1 + depth) * np.exp(-depth)
    weight = np.clip(initial + estimate.influence(radii), SLACK * rtol, 1)
    return np.maximum.accumulate(estimate.harmonics.needed(radii + margin, rtol / weight))


def fock_space(
    estimate: Estimate, resolution: Resolution, cutoff: int, band: int | None = None, start: float | None = None
) -> FockSpace:
    """Build the Fock space with this cutoff, and with a uniform `band` or else the harmonics needed at r = √n."""
    if cutoff > MAX_CUTOFF:
        raise TooLargeError(f"fock would need {cutoff:.3g} levels, past its limit of {MAX_CUTOFF:,}.")
    if band is not None:
        return FockSpace(estimate.maps, np.full(cutoff, min(band, cutoff)))
    return FockSpace(estimate.maps, kept_harmonics(estimate, np.sqrt(np.arange(cutoff)), resolution, start))
