"""The far tail of a marching solve: the power laws that continue its coefficients to infinity, and their error.

Past the last marched radius, the cooling rate oscillates about r⁻³ for a Hermitian V, and about r⁻² otherwise. Such
laws are fitted to each row of coefficients over the last octave. `March` calls `best_tail`, which estimates the
resulting error by a worst case, or by moving the fit inward.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qbench.aliases import Array
from qbench.distributions.radial import Density
from qbench.distributions.rings import has_several_peaks, rise_beyond
from qbench.distributions.stationary import Coefficients, Table
from qbench.exact.solvers.floquet import at_infinity
from qbench.exact.solvers.marching import COMPONENTS, DIFFUSION, RATE
from qbench.exact.superoperators import Superoperators

# For each row, the leading power of 1/r far out, and the next ones. The bath's own drift gives the rate a term in γ/r.
_HERMITIAN_LAWS = ((3, (4, 1)), (1, (2,)), (3, (4, 1)), (3, (1,)), (3, (1,)), (1, (2, 3)))
_OTHER_LAWS = ((2, (3, 4)), (2, (4,)))
_ENVELOPE = 2  # the far rows' oscillation, over the largest that was seen in the last octave
_MOVED_TO = (1 / 2, 1 / 2**0.5)  # of the reach; one alone could agree by chance
_MOVED_MARGIN = 2  # at η = 0.55, n_f has been seen to be off by 1.2 times what moving the fit changes
_NEGLIGIBLE = 1 / 2  # of what is allowed


@dataclass(frozen=True, eq=False)
class Tail:
    """A density with its fitted tail, and the errors that the tail may leave in ⟨n⟩ and in the levels' populations."""

    density: Density
    on_mean: float
    on_levels: float


def far_laws(maps: Superoperators, rows: Callable[[Array], Array]) -> Coefficients:
    """Return the coefficients `rows`, together with the limit and the powers of 1/r that each has far out."""
    far = at_infinity(maps)
    count = maps.components - 1
    limits = (0.0, far[0] if far else np.nan, 0.0, 0.0, 0.0, *(far[1][1:] if far else np.full(count, np.nan)))
    powers, corrections = zip(*(_HERMITIAN_LAWS if far else _OTHER_LAWS), strict=True)
    return Coefficients(rows, limits, powers, corrections=corrections, fades=True)


def mean_components(density: Density) -> Array:
    """Return the components of the levels' state, averaged over the density. The first is the trace."""
    return np.r_[1, list(map(density.average, density.rows[COMPONENTS]))]


def best_tail(maps: Superoperators, table: Table, density: Density, rtol: float) -> Tail:
    """Choose how to continue the tail, and return that density with its errors.

    The leading law is used if its worst case is harmless. Otherwise the law with its corrections is tried too, and the
    one with the smaller error is taken. If further rings may lie past the marched range, the errors are made large
    enough to force a longer march.
    """

    def excess(tail: Tail) -> float:
        return float(np.nan_to_num(max(tail.on_mean / abs(density.mean_square - 0.5), tail.on_levels), nan=np.inf))

    if has_several_peaks(density) and rise_beyond(table.density(fades=False)):
        return Tail(density, density.known**2, 1.0)
    worst = _at_its_worst(maps, table, density)
    return worst if excess(worst) < _NEGLIGIBLE * rtol else min(worst, _by_moving_it(maps, table), key=excess)


def _distance(maps: Superoperators, one: Density, other: Density) -> Array:
    """Return how far two densities differ in ⟨r²⟩, and at most in a level's population."""
    on_levels = maps.basis.populations(mean_components(other) - mean_components(one))
    return np.array([abs(other.mean_square - one.mean_square), np.abs(on_levels).max()])


def _at_its_worst(maps: Superoperators, table: Table, density: Density) -> Tail:
    """Bound the tail's error by supposing that the rate and the diffusion stay at the crest of their oscillation."""
    radii = density.radii
    beyond = density.radii > density.known
    last_octave = ~beyond & (radii > density.known / 2)
    worst = np.zeros(2)
    rivals = [table.density(fades=False)]
    for sign in (-1, 1):
        rows = density.rows.copy()
        for row, direction in ((RATE, sign), (DIFFUSION, 1)):
            law = (density.known / radii) ** table.coefficients.powers[row]
            rows[row, beyond] += direction * _ENVELOPE * np.abs(rows[row] / law)[last_octave].max() * law[beyond]
        rivals.append(replace(density, rows=rows))
        worst = np.maximum(worst, _distance(maps, density, rivals[-1]))
    # The fit also reaches back into the last quarter.
    worst += _distance(maps, density, rivals[0]) + np.array([0, density.average(beyond)])
    return Tail(replace(density, rivals=tuple(rivals)), *worst.tolist())


def _by_moving_it(maps: Superoperators, table: Table) -> Tail:
    """Estimate the tail's error by the change when the fit is moved inward.

    With damping, the fit includes the next powers of 1/r. The leading law alone would not do: its error stays level
    over several octaves, so moving it shows nothing.
    """
    corrected = maps.equation.damping > 0
    density, *moved = (table.density(share * table.known, corrected=corrected) for share in (1, *_MOVED_TO))
    errors = np.max([_distance(maps, density, other) for other in moved], axis=0)
    return Tail(replace(density, rivals=tuple(moved)), _MOVED_MARGIN * float(errors[0]), float(errors[1]))
