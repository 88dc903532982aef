"""The innermost stretch by the direct solver, for a core that is too cold or too strongly coupled to be marched."""

from dataclasses import dataclass

import numpy as np

from qbench.aliases import Array, Progress
from qbench.exact.solvers.floquet import FloquetSolver
from qbench.exact.solvers.joint import Field
from qbench.exact.solvers.marching import Profile, Subdomain, rows_of, total_diffusion
from qbench.exact.solvers.space import truncation_drift
from qbench.exact.solvers.wigner import WignerSpace

_FAINTEST = 1e-250  # of W, beside its peak, from which a slope can still be read


@dataclass(frozen=True, eq=False)
class _OverDensity:
    field: Field

    @property
    def harmonics(self) -> int:
        return self.field.harmonics

    def __call__(self, radii: Array, count: int, components: slice) -> Array:
        values = self.field(radii, count, components)
        return values / values[0, :, :1].real


def solve_core(space: WignerSpace, progress: Progress, row_scale: float) -> Subdomain:
    """The elements in the space's wall are not to be used."""
    maps = space.maps
    (state, per_heating, *_) = space.stationary(progress, row_scale)
    harmonic_0 = space.harmonic(state, 0)
    change = space.harmonic(per_heating(), 0)
    last = space.harmonic(state, -1)
    trace = maps.components
    top = int(space.harmonics.max())

    def profiles(radii: Array) -> tuple[Profile, Profile]:
        values, changes = (one(radii)[:, trace:] for one in (harmonic_0, change))
        slopes, slope_changes = (one.derivative()(radii)[:, trace] for one in (harmonic_0, change))
        s = slopes / values[:, 0]
        mean = values / values[:, :1]
        growth = changes[:, 0] / values[:, 0]
        return (s, mean), (slope_changes / values[:, 0] - s * growth, changes / values[:, :1] - mean * growth[:, None])

    def rows(radii: Array) -> Array:
        return rows_of(maps, radii, FloquetSolver(maps, radii, top).diffusion(), *profiles(radii))

    def truncation_error(radii: Array) -> Array:
        density = harmonic_0(radii)[:, trace]
        drift = truncation_drift(maps.equation.eta, radii, density, last(radii)) / density
        return 4 * drift / total_diffusion(maps, FloquetSolver(maps, radii, top).diffusion())

    on_edges = harmonic_0(space.edges[:-1])[:, trace]
    is_lost = not np.all(on_edges > _FAINTEST * np.abs(on_edges).max())
    sizes: dict[str, float] = {"core elements": len(space.harmonics)}
    return Subdomain(
        rows, np.zeros_like, truncation_error, np.zeros_like, sizes, _OverDensity(space.field(state)), is_lost
    )
