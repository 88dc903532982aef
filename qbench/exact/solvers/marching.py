"""One stretch of radii by marching, boiled down to functions of r. Only those are kept, so memory stays bounded."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from qbench.aliases import Array
from qbench.distributions import number_basis
from qbench.exact.linalg.finite_differences import REACH
from qbench.exact.solvers.floquet import FloquetSolver, block_seconds
from qbench.exact.solvers.joint import Field
from qbench.exact.solvers.subdomain_iteration import SubdomainIteration
from qbench.exact.superoperators import Superoperators
from qbench.model.limits import Cost

RATE, DIFFUSION, RATE_PER_HEATING, COUPLING_PER_HEATING, COMPONENTS = 0, 1, 2, slice(3, 5), slice(5, None)
"""The rows of a stretch. Its exact s is written as −2r(γ + rate)/(D + diffusion), which keeps both smooth."""
Profile = tuple[Array, Array]
"""s, and u⁰ as [radius, component]."""
_DIVERGED = 1e-3  # a relative correction that the iteration never got below
_DEGREE = 11  # of the interpolation: one above the differences
_SPARE_POINTS = 4 * REACH  # at a window's edge, across which the missing derivatives are forgotten
_HEATING_RTOL = 300  # times the state's tolerance
_SLOW_CONVERGENCE = 10  # the error over the last correction, at the most
_PASS_SECONDS = 0.6e-6  # for each component of each block, over all passes
_WINDOW_SECONDS = 0.02  # whatever its size
WHOLE_STATE_UNTIL = number_basis.MAX_CUTOFF**0.5 + number_basis.MARGIN
_FAR_HARMONICS = 5  # enough for a polynomial of the fourth order
_ARRAYS = 30  # of the size of u, held at once


@dataclass(frozen=True)
class Mesh:
    """A stretch from `inner` to `outer`, and the window around it."""

    inner: float
    outer: float
    spacing: float
    margin: float
    """The length over which the equations remember a boundary."""
    harmonics: int

    @property
    def points(self) -> range:
        spare = _SPARE_POINTS + int(self.margin / self.spacing)
        return range(max(int(self.inner / self.spacing) - spare, 0), int(self.outer / self.spacing) + 1 + spare)

    def cost(self, maps: Superoperators) -> Cost:
        blocks = len(self.points) * (self.harmonics + 1.0)
        size = maps.components
        seconds = _WINDOW_SECONDS + blocks * (block_seconds(maps) + _PASS_SECONDS * size)
        return Cost(seconds, 16e-9 * blocks * size * (2 * size + _ARRAYS))


@dataclass(frozen=True, eq=False)
class Subdomain:
    rows: Callable[[Array], Array]
    residual_error: Callable[[Array], Array]
    """A bound on the error that the iteration leaves in s, from the residual of the full equations."""
    truncation_error: Callable[[Array], Array]
    """The same for the dropped harmonics."""
    level_error: Callable[[Array], Array]
    """What the iteration leaves in the levels' populations."""
    sizes: dict[str, float]
    shape: Field
    """u = W/w."""
    has_diverged: bool = False


@dataclass(frozen=True, eq=False)
class Sampled:
    radii: Array
    u: Array
    at_origin: bool

    @property
    def harmonics(self) -> int:
        return len(self.u) - 1

    def __call__(self, radii: Array, count: int, components: slice) -> Array:
        nodes = self.radii
        u = self.u[:count, :, components]
        if self.at_origin:
            parity = (-1) ** np.arange(len(u))[:, None, None]
            nodes = np.r_[-nodes[2 * _DEGREE :: -1], nodes]
            u = np.concatenate([parity * u[:, 2 * _DEGREE :: -1], u], 1)
        values = make_interp_spline(nodes, u, _DEGREE, axis=1, check_finite=False)(radii)
        return np.pad(values, [(0, count - len(u)), (0, 0), (0, 0)])


def total_diffusion(maps: Superoperators, diffusion: Array) -> Array:
    return maps.equation.damping * (maps.equation.n_th + 0.5) + diffusion


def slope_of(maps: Superoperators, radii: Array, rows: Array) -> Array:
    """s = w′/w."""
    return -2 * radii * (maps.equation.damping + rows[RATE]) / total_diffusion(maps, rows[DIFFUSION])


def rows_of(maps: Superoperators, radii: Array, diffusion: Array, state: Profile, per_heating: Profile) -> Array:
    (s, mean) = state
    (ds, d_mean) = per_heating
    total = total_diffusion(maps, diffusion)
    rate = -s * total / (2 * radii) - maps.equation.damping
    coupling = d_mean @ maps.raising.left[0]
    return np.vstack([rate, diffusion, -(ds * total + s) / (2 * radii), coupling.real, coupling.imag, mean[:, 1:].T])


def march(maps: Superoperators, mesh: Mesh, rtol_at: Callable[[Array], Array], with_heating: bool) -> Subdomain:
    """`rtol_at` gives the iteration's tolerance at each radius."""
    window = SubdomainIteration(maps, mesh.points, mesh.spacing, mesh.harmonics)
    radii = window.radii
    kept = slice(max(int(np.searchsorted(radii, mesh.inner)) - 1, 0), int(np.searchsorted(radii, mesh.outer)) + 1)
    # Near the origin, the window's own diffusion has a 1/r² in it, which could not be interpolated.
    diffusion = window.diffusion if mesh.inner else FloquetSolver(maps, radii, mesh.harmonics).diffusion()
    rtol = rtol_at(radii)
    state = window.solve(rtol, kept)
    total = total_diffusion(maps, diffusion)
    has_diverged = not state.relative_error < _DIVERGED
    error = state.s_error
    per_heating = (0 * state.s, 0 * state.u[:, 0].real)
    if with_heating and not has_diverged:
        change = window.per_heating(state, _HEATING_RTOL * rtol, kept)
        error = error + change.s_error * total / _HEATING_RTOL
        per_heating = (change.s, change.u[:, 0].real)
    nodes = radii
    rows = rows_of(maps, radii, diffusion, (state.s, state.u[:, 0].real), per_heating).T
    if not mesh.points.start:  # every row is even in r
        nodes = np.r_[-radii[2 * _DEGREE :: -1], radii]
        rows = np.r_[rows[2 * _DEGREE :: -1], rows]
    residual_error = _SLOW_CONVERGENCE * error
    level_error = _SLOW_CONVERGENCE * state.u_error
    # Further out than any density matrix reaches, only what an expectation value needs is kept.
    shape = state.u.swapaxes(0, 1)[: None if mesh.inner < WHOLE_STATE_UNTIL else _FAR_HARMONICS].copy()
    truncation_error = 4 * window.truncation_drift(state) / total
    return Subdomain(
        make_interp_spline(nodes, rows.T, _DEGREE, axis=1, check_finite=False),
        lambda at: np.interp(at, radii, residual_error),
        lambda at: np.interp(at, radii, truncation_error),
        lambda at: np.interp(at, radii, level_error),
        {"radii": len(radii), "harmonics": mesh.harmonics},
        Sampled(radii, shape, not mesh.points.start),
        has_diverged,
    )
