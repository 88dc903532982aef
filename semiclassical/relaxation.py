"""eq:RadialFP in time.

Finite volumes with Scharfetter-Gummel fluxes, stepped by implicit Euler: the scheme conserves probability,
keeps W positive at any step, and its stationary state is exp(−R) at the cell centres.

A hot atom drifts far faster than it diffuses. Those fluxes then pass from first to second order as the cells shrink,
which defeats extrapolation. So central fluxes, which are of second order throughout, are tried first for an atom.

The fluxes are from Scharfetter and Gummel, "Large-signal analysis of a silicon Read diode oscillator".
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.linalg.lapack import dgtsv
from scipy.special import exprel

from qbench.aliases import Array, Progress, RadialFunction
from qbench.distributions.radial import Density
from qbench.distributions.walled import WalledTable
from qbench.errors import TooLargeError, UnconvergedError, check_lapack
from qbench.model.limits import Cost, spend
from qbench.results import CoolingCurve
from qbench.values.quantities import radii_of
from semiclassical import fokker_planck
from semiclassical.response import Response
from semiclassical.validity import caveats

_CELLS = 500
_STEP_SECONDS = 1e-5  # measured, for one step
_CELL_SECONDS = 2e-8  # and for each cell in it
_STEPS_PER_E_FOLD = 48
_MOST_STOPS = 1000  # further times are interpolated, since each would be a step of its own
_WALL = 0.03  # of rtol: the share of n that may gather near a wall
_NEAR_THE_WALL = 0.8  # of its radius
_REFINEMENTS = (1, 2, 4, 8, 16, 32)
Fluxes = Callable[[Density, Array, Array, Array], tuple[Array, Array]]
"""The rates from each cell to its outer and to its inner neighbour, from the cells' faces, centres and areas."""


@dataclass(frozen=True, eq=False)
class Profile:
    """W(r) from its values at the cell centres."""

    radii: Array
    values: Array

    def __call__(self, radius: Array) -> Array:
        return np.interp(radii_of(radius), self.radii, self.values, right=0.0)


def evolve(response: Response, times: Array, n_initial: float, rtol: float, progress: Progress) -> CoolingCurve:
    start_radius = _start_radius(n_initial)
    if response.may_escape:
        final = _inside_a_wall(response, n_initial, start_radius, times.max() * response.unit, rtol, progress)
        final_error = _WALL * rtol * final.mean_square
    else:
        response.given._require_unique_state()
        cover = start_radius if response.has_kicks else min(start_radius, 48 / max(response.scales.eta, 1e-12))
        final, final_error = fokker_planck.density(response, min(rtol, 1e-6), cover, progress)
    curve = partial(_curve, response, times, n_initial, rtol, progress, final, final_error)
    if response.has_kicks:
        with suppress(UnconvergedError), np.errstate(invalid="ignore"):
            return curve(_central_rates)
    return curve(_fitted_rates)


def _start_radius(n_initial: float) -> float:
    return np.sqrt(25 * (n_initial + 0.5))


def _curve(
    response: Response,
    times: Array,
    n_initial: float,
    rtol: float,
    progress: Progress,
    final: Density,
    final_error: float,
    fluxes: Fluxes,
) -> CoolingCurve:
    """Halve cells and steps together, and extrapolate n, until it settles to `rtol`."""
    stops, position = np.unique(times * response.unit, return_inverse=True)
    has_many = len(stops) > _MOST_STOPS
    first = _first_time(final, n_initial)
    if has_many:
        span = np.log1p(stops[-1] / first)
        stops = first * np.expm1(np.linspace(0, span, 2 * int(_STEPS_PER_E_FOLD * (span + 1) / 2) + 1))
    table: list[list[Array]] = []
    glow = None if response.scattering_rates is None else np.tensordot(response.scattering_rates, final.rows[4:], 1)
    glows: list[list[Array]] = []
    for refinement in _REFINEMENTS:
        progress("fokker-planck in time", refinement / _REFINEMENTS[-1])
        faces = _faces(final, final.known if response.may_escape else _start_radius(n_initial), _CELLS * refinement)
        n, profiles = _integrate(final, faces, n_initial, stops, refinement, fluxes)
        # The error of an exponential decay is linear in its logarithm.
        row = _extrapolated(table, np.log(n + 0.5))
        areas = np.pi * np.diff(faces**2)
        if glow is not None:
            by_cell = areas * final.interpolate(glow, profiles[0].radii)
            _extrapolated(glows, np.array([by_cell @ one.values for one in profiles]))
        if len(table) < 3:
            continue
        n = np.exp(row[-1]) - 0.5
        error = (_last_change(table) + final_error / final.mean_square + 1e-9) * (n + 0.5)
        n[stops == 0] = n_initial
        error[stops == 0] = 0
        reached = float(np.max(error / (n + 0.5)))
        if reached <= rtol:
            break
    message = caveats(response, float(n[stops > 0].min(initial=np.inf)), reached, rtol)
    # The levels follow the amplitude at once, and their mean force displaces the resonator.
    rows = np.array([final.interpolate(row, profiles[0].radii) for row in final.rows[2:]])
    light = (
        [response.unit * one for one in (glows[-1][-1], _last_change(glows) + rtol * glows[-1][-1])] if glows else []
    )
    squares = np.array([response.displacement(rows @ (areas * one.values)) ** 2 for one in profiles])
    if has_many:
        places = np.log1p(times * response.unit / first) / span * (len(stops) - 1)
        n, error = _interpolated(places, n, error)
        light = list(_interpolated(places, *light)) if light else []
        wigner: tuple[RadialFunction, ...] = tuple(partial(_blended, profiles, place) for place in places.tolist())
        n_lab = n + np.interp(places, np.arange(len(stops)), squares)
    else:
        n = n[position]
        error = error[position]
        light = [one[position] for one in light]
        wigner = tuple(profiles[index] for index in position)
        n_lab = n + squares[position]
    return CoolingCurve(
        method="fokker-planck",
        times=times,
        n=n,
        n_lab=n_lab,
        n_error=error,
        wigner=wigner,
        message=message,
        fluorescence=light[0] if light else None,
        fluorescence_error=light[1] if light else None,
    )


def _extrapolated(table: list[list[Array]], values: Array) -> list[Array]:
    """Add a row to Richardson's table, from values whose steps are half of the last row's."""
    row = [values]
    for order, coarser in enumerate(table[-1][:3] if table else [], start=1):
        row.append(row[-1] + (row[-1] - coarser) / (2**order - 1))
    table.append(row)
    return row


def _last_change(table: list[list[Array]]) -> Array:
    return np.maximum(np.abs(table[-1][-1] - table[-2][-1]), np.abs(table[-2][-1] - table[-3][-1]) / 8)


def _inside_a_wall(
    response: Response, n_initial: float, start_radius: float, end: float, rtol: float, progress: Progress
) -> Density:
    """The coefficients, out to a wall that the state does not reach by the time `end`."""
    coefficients = fokker_planck.coefficients(response)
    table = WalledTable(response.scales, coefficients)
    farthest = fokker_planck.affordable_reach(coefficients) * coefficients.width / max(response.scales.eta, 1e-6)
    times = end * np.r_[0, np.geomspace(1e-6, 1, 19)]
    while max(start_radius, table.known) <= farthest:
        progress("drift and diffusion", min(table.known / start_radius, 1))
        if table.known >= start_radius:
            density = table.resolved(min(rtol, 1e-6), cover=table.known)
            faces = _faces(density, table.known, _CELLS)
            n, profiles = _integrate(density, faces, n_initial, np.unique(times), 1, _fitted_rates)
            near_the_wall = np.pi * np.diff(faces**2) * faces[1:] ** 2 * (faces[1:] > _NEAR_THE_WALL * table.known)
            quanta = np.array([near_the_wall @ one.values for one in profiles])
            if np.all(quanta - quanta[0] <= _WALL * rtol * (n + 0.5)):
                return density
        table.extend()
    raise TooLargeError(
        f"The state reaches past n = {farthest**2:.2g}, which is as far as fokker-planck follows this model. Start "
        "colder, or stop sooner."
    )


def _first_time(final: Density, n_initial: float) -> float:
    """Before it, hardly anything has changed."""
    fastest = np.max(np.abs(final.rows[0]) + final.scales.damping + final.rows[1] / (n_initial + 0.5))
    heating = final.scales.damping * final.scales.n_th + final.scales.heating
    return float(0.2 / (fastest + heating / (n_initial + 0.5)))


def _interpolated(places: Array, values: Array, error: Array) -> tuple[Array, Array]:
    """Between the stops, which `places` counts. Leaving out every other one shows what a spline can get wrong."""
    counted = np.arange(len(values))
    fine, coarse = (CubicSpline(counted[::step], values[::step])(places) for step in (1, 2))
    return fine, np.interp(places, counted, error) + np.abs(fine - coarse)


def _blended(profiles: list[Profile], place: float, radius: Array) -> Array:
    before = min(int(place), len(profiles) - 2)
    share = place - before
    return (1 - share) * profiles[before](radius) + share * profiles[before + 1](radius)


def _faces(final: Density, start_radius: float, cells: int) -> Array:
    """Cell faces, spread evenly in ln r and denser across the peaks of the final state."""
    end = max(start_radius, final.edges[1:][final.depth < 25].max())
    radii = np.unique(np.r_[0, np.geomspace(0.01, end, 2000), final.radii[final.radii < end]])
    peaks = np.exp((final.log(radii) - final.log_density.max()) / 8)
    near_peaks = np.r_[0, np.cumsum(np.diff(radii) * (peaks[1:] + peaks[:-1]))]
    measure = np.arcsinh(radii) / np.arcsinh(end) + 0.5 * near_peaks / near_peaks[-1]
    return PchipInterpolator(measure, radii)(np.linspace(0, measure[-1], cells + 1))


def _across_the_faces(final: Density, faces: Array, centres: Array) -> tuple[Array, Array]:
    """The rise of R, and the conductance."""
    inner = faces[1:-1]
    rise = -np.diff(final.log(centres))
    return rise, np.pi * inner * final.interpolate(final.diffusion, inner) / (2 * np.diff(centres))


def _central_rates(final: Density, faces: Array, centres: Array, areas: Array) -> tuple[Array, Array]:
    rise, conductance = _across_the_faces(final, faces, centres)
    return np.r_[conductance * (1 - rise / 2) / areas[:-1], 0], np.r_[0, conductance * (1 + rise / 2) / areas[1:]]


def _fitted_rates(final: Density, faces: Array, centres: Array, areas: Array) -> tuple[Array, Array]:
    rise, conductance = _across_the_faces(final, faces, centres)
    out = conductance / exprel(rise) / areas[:-1]
    back = conductance / exprel(-rise) / areas[1:]
    # Where drift outruns diffusion these rates are only of first order. Scaling both rates across a face
    # leaves the steady state alone, and can give the upwind cell its true d⟨r²⟩/dt.
    steps = np.diff(centres**2)
    diffusion = final.interpolate(final.diffusion, centres)
    drift = -(final.scales.damping + final.interpolate(final.rows[0], centres)) * centres**2
    spreading = diffusion + centres * np.gradient(diffusion, centres) / 2
    upwind = np.tanh(rise / 2)
    for _ in range(2):
        missing = drift + spreading - np.r_[out * steps, 0] + np.r_[0, back * steps]
        change = missing * drift / (drift**2 + (10 * diffusion) ** 2)
        change[-1] = change[-2]  # the wall is no error
        factor = 1 + np.clip((1 - upwind) * change[:-1] + (1 + upwind) * change[1:], -0.5, 0.5) / 2
        out = out * factor
        back = back * factor
    return np.r_[out, 0], np.r_[0, back]


def _integrate(
    final: Density, faces: Array, n_initial: float, stops: Array, refinement: int, fluxes: Fluxes
) -> tuple[Array, list[Profile]]:
    centres = (faces[1:] + faces[:-1]) / 2
    areas = np.pi * np.diff(faces**2)
    outward, inward = fluxes(final, faces, centres, areas)
    mass = areas * np.exp(-(centres**2) / (n_initial + 0.5))
    mass /= mass.sum()

    first = _first_time(final, n_initial)
    count = int(_STEPS_PER_E_FOLD * np.log1p(stops[-1] / first))
    grid = np.union1d(first * np.expm1(np.arange(count + 1) / _STEPS_PER_E_FOLD), stops)
    cells = len(centres)
    steps = refinement * len(grid)
    spend(
        Cost(steps * (_STEP_SECONDS + _CELL_SECONDS * cells), 8e-9 * cells * (len(stops) + 30)), "fokker-planck in time"
    )
    n = []
    profiles = []
    for step, is_stop in zip(np.diff(grid, prepend=0) / refinement, np.isin(grid, stops), strict=True):
        # Past this length the unit diagonal would be lost to rounding.
        step = min(step, 1e13 / (np.abs(outward) + np.abs(inward)).max())
        bands = -step * outward[:-1], 1 + step * (outward + inward), -step * inward[1:]
        for _ in range(refinement):
            *_, mass, info = dgtsv(*bands, mass)
            check_lapack("dgtsv", info)
            mass /= mass.sum()
        if is_stop:
            n.append(mass @ centres**2 - 0.5)
            profiles.append(Profile(centres, np.maximum(mass, 0) / areas))
    return np.array(n), profiles
