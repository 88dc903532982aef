"""The steady state on one radial subdomain by marching, reduced to a few functions of r.

Marching writes the Wigner function as W = w(r) u(r, φ), and solves for the shape u and the slope s = w′/w, one
subdomain at a time (see `subdomain_iteration`). The slope is stored as an effective damping rate and a diffusion:

    s = −2r (γ + rate)/(D + diffusion),        D = γ(N_th + ½).

Far from the origin only those functions and a few harmonics of u are kept, which limits the memory.
`qbench.exact.control.subdomains` chooses the meshes, and `qbench.exact.control.march` joins the results into one
distribution.
"""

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
"""The indices of `Subdomain.rows`: the rate, the diffusion, ∂rate/∂h, Re and Im of ∂⟨V⟩/∂h, and u⁰ less its trace."""
Profile = tuple[Array, Array]
"""The slope s, and u⁰ as [radius, component]."""
_DIVERGED = 1e-3  # the iteration has diverged if its relative correction stays above this
_DEGREE = 11  # of the interpolation: one above the differences
_SPARE_POINTS = 4 * REACH  # the points at each end over which the effect of the missing derivatives decays
_HEATING_RTOL = 300  # times the state's tolerance
_SLOW_CONVERGENCE = 10  # the safety factor from the last correction to the error
_PASS_SECONDS = 0.6e-6  # for each component of each block, over all passes
_OVERHEAD_SECONDS = 0.02  # for each subdomain, whatever its size
WHOLE_STATE_UNTIL = number_basis.MAX_CUTOFF**0.5 + number_basis.MARGIN
_FAR_HARMONICS = 5  # those kept far out, which suffice for a polynomial of the fourth order in a and a†
_ARRAYS = 30  # the number of arrays of the size of u that are held at once


@dataclass(frozen=True)
class Mesh:
    """Evenly spaced radii for the subdomain from `inner` to `outer`, with an overlap beyond each end."""

    inner: float
    outer: float
    spacing: float
    margin: float
    """The distance over which the influence of a boundary decays."""
    harmonics: int

    @property
    def points(self) -> range:
        spare = _SPARE_POINTS + int(self.margin / self.spacing)
        return range(max(int(self.inner / self.spacing) - spare, 0), int(self.outer / self.spacing) + 1 + spare)

    def cost(self, maps: Superoperators) -> Cost:
        blocks = len(self.points) * (self.harmonics + 1.0)
        size = maps.components
        seconds = _OVERHEAD_SECONDS + blocks * (block_seconds(maps) + _PASS_SECONDS * size)
        return Cost(seconds, 16e-9 * blocks * size * (2 * size + _ARRAYS))


@dataclass(frozen=True, eq=False)
class Subdomain:
    """The solution on one radial subdomain, and its errors, as functions of r."""

    rows: Callable[[Array], Array]
    residual_error: Callable[[Array], Array]
    """A bound on the error that the iteration leaves in s, from the residual of the full equations."""
    truncation_error: Callable[[Array], Array]
    """The error in s from the dropped harmonics."""
    level_error: Callable[[Array], Array]
    """The error that the iteration leaves in the levels' populations."""
    sizes: dict[str, float]
    shape: Field
    """u = W/w."""
    has_diverged: bool = False


@dataclass(frozen=True, eq=False)
class Sampled:
    """A `Field` that interpolates the harmonics u[k, radius, component] by splines.

    If `at_origin`, they are first continued to negative r, where harmonic k has the parity (−1)ᵏ.
    """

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
    """Return s = w′/w from the rows of a subdomain."""
    return -2 * radii * (maps.equation.damping + rows[RATE]) / total_diffusion(maps, rows[DIFFUSION])


def rows_of(maps: Superoperators, radii: Array, diffusion: Array, state: Profile, per_heating: Profile) -> Array:
    """Return the rows of a `Subdomain`, from s and u⁰ and from their derivatives by the heating rate h.

    The rate is defined so that the given diffusion reproduces s exactly. Both are then smooth in r.
    """
    (s, mean) = state
    (ds, d_mean) = per_heating
    total = total_diffusion(maps, diffusion)
    rate = -s * total / (2 * radii) - maps.equation.damping
    coupling = d_mean @ maps.raising.left[0]
    return np.vstack([rate, diffusion, -(ds * total + s) / (2 * radii), coupling.real, coupling.imag, mean[:, 1:].T])


def march(maps: Superoperators, mesh: Mesh, rtol_at: Callable[[Array], Array], with_heating: bool) -> Subdomain:
    """Solve one subdomain with `SubdomainIteration`, and interpolate its rows and errors as functions of r.

    `rtol_at` gives the iteration's tolerance at each radius. If `with_heating`, a second iteration finds the response
    to heating. The iteration's error is its last correction times a safety factor. A flux J from the dropped harmonics
    would change s by 4J/(D + diffusion).
    """
    iteration = SubdomainIteration(maps, mesh.points, mesh.spacing, mesh.harmonics)
    radii = iteration.radii
    kept = slice(max(int(np.searchsorted(radii, mesh.inner)) - 1, 0), int(np.searchsorted(radii, mesh.outer)) + 1)
    # Near the origin, the iteration's own diffusion has a term in 1/r², which could not be interpolated.
    diffusion = iteration.diffusion if mesh.inner else FloquetSolver(maps, radii, mesh.harmonics).diffusion()
    rtol = rtol_at(radii)
    state = iteration.solve(rtol, kept)
    total = total_diffusion(maps, diffusion)
    has_diverged = not state.relative_error < _DIVERGED
    error = state.s_error
    per_heating = (0 * state.s, 0 * state.u[:, 0].real)
    if with_heating and not has_diverged:
        change = iteration.per_heating(state, _HEATING_RTOL * rtol, kept)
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
    truncation_error = 4 * iteration.truncation_drift(state) / total
    return Subdomain(
        make_interp_spline(nodes, rows.T, _DEGREE, axis=1, check_finite=False),
        lambda at: np.interp(at, radii, residual_error),
        lambda at: np.interp(at, radii, truncation_error),
        lambda at: np.interp(at, radii, level_error),
        {"radii": len(radii), "harmonics": mesh.harmonics},
        Sampled(radii, shape, not mesh.points.start),
        has_diverged,
    )
