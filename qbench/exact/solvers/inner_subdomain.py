"""The innermost radial subdomain of marching, solved directly by finite elements.

In a cold or strongly coupled peak at the origin, the iteration of `marching` can diverge.
`qbench.exact.control.subdomains` then solves that region in a `WignerSpace`, confined by an added inward drift. No flux
crosses any circle in the steady state, so this wall leaves the interior unchanged. The solution is converted to the
variables of marching: w = Tr W⁰, u = W/w and s = w′/w.
"""

from dataclasses import dataclass

import numpy as np

from qbench.aliases import Array, Progress
from qbench.exact.solvers.floquet import FloquetSolver
from qbench.exact.solvers.joint import Field
from qbench.exact.solvers.marching import Profile, Subdomain, rows_of, total_diffusion
from qbench.exact.solvers.space import truncation_drift
from qbench.exact.solvers.wigner import WignerSpace

_SMALLEST_DENSITY = 1e-250  # relative to the peak; below it, the slope s can no longer be computed


@dataclass(frozen=True, eq=False)
class _Shape:
    """The `Field` u = W/w of a Wigner function W."""

    field: Field

    @property
    def harmonics(self) -> int:
        return self.field.harmonics

    def __call__(self, radii: Array, count: int, components: slice) -> Array:
        values = self.field(radii, count, components)
        return values / values[0, :, :1].real


def solve_inner_subdomain(space: WignerSpace, progress: Progress, row_scale: float) -> Subdomain:
    """Solve for the steady state of the space, and return it as a `Subdomain`, which is valid only inside the wall.

    A direct solve has no error of iteration. The result counts as diverged if the density underflows or is negative at
    a vertex.
    """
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
        relative_change = changes[:, 0] / values[:, 0]
        return (s, mean), (
            slope_changes / values[:, 0] - s * relative_change,
            changes / values[:, :1] - mean * relative_change[:, None],
        )

    def rows(radii: Array) -> Array:
        return rows_of(maps, radii, FloquetSolver(maps, radii, top).diffusion(), *profiles(radii))

    def truncation_error(radii: Array) -> Array:
        density = harmonic_0(radii)[:, trace]
        drift = truncation_drift(maps.equation.eta, radii, density, last(radii)) / density
        return 4 * drift / total_diffusion(maps, FloquetSolver(maps, radii, top).diffusion())

    on_edges = harmonic_0(space.edges[:-1])[:, trace]
    has_underflowed = not np.all(on_edges > _SMALLEST_DENSITY * np.abs(on_edges).max())
    sizes: dict[str, float] = {"core elements": len(space.harmonics)}
    return Subdomain(
        rows, np.zeros_like, truncation_error, np.zeros_like, sizes, _Shape(space.field(state)), has_underflowed
    )
