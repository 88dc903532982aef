"""The displacement spectrum by the two theories."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d

from qbench.aliases import Array, Progress
from qbench.distributions.frequency_grid import MAX_POINTS, resolving_grid
from qbench.distributions.radial import Density
from qbench.distributions.stationary import Coefficients, Table
from qbench.distributions.walled import WalledTable
from qbench.results import Spectrum
from semiclassical import floquet, fokker_planck, lamb_dicke
from semiclassical.first_harmonic import DEPTH, FirstHarmonic
from semiclassical.response import Driven, Response
from semiclassical.validity import caveats, limit_cycle_warning

_SPAN = 2.0  # of the default grid, in ω_r
_MAX_ROUNDS = 12
_MAX_HALVINGS = 60  # of a spline's intervals
_FINEST = 1e-13
_SPLINE_RTOL = 1 / 10  # of the spectrum's
_MAX_PANELS = 3000  # a few seconds for a default grid
_STATE_RTOL = 1e-2  # of the spectrum's, for the first panels
_SHIFT_RTOL = 1e-9  # of |Γ_c + iΔ|, from the last Floquet harmonic
_LAST_DIGIT = 2 * np.finfo(float).eps  # of ω/ω_r
_SCOPE = "The theory holds near ±ω_r only."


def _spectrum(
    response: Response, method: str, asked: Array | None, grid: Array, found: Array, n_f: float, message: str
) -> Spectrum:
    """`found` holds the values and their errors, in units of ω_r."""
    return Spectrum(
        method=method,
        omega=grid * response.unit if asked is None else asked,
        spectrum=found[0] / response.unit,
        spectrum_error=found[1] / response.unit,
        variance=2 * n_f + 1,
        n_f=n_f,
        message=f"{_SCOPE} {message.strip()}".strip(),
    )


def lorentzians(response: Response, omega: Array | None) -> Spectrum:
    """Lamb-Dicke theory: two lines at ±(ω_r + Δ/2) of full width Γ_c + γ, with the areas n_f + 1 and n_f."""
    state = lamb_dicke.steady_state(response)
    half_width = (state.cooling_rate / response.unit + response.scales.damping) / 2
    shift = float(floquet.complex_rate(response, 0.0).imag) / 2
    pole_error = state.cooling_rate_error / response.unit + _SHIFT_RTOL * np.hypot(half_width, shift) + _LAST_DIGIT
    areas = state.n_f + np.array([[1], [0]])

    def with_errors(grid: Array) -> Array:
        distances = np.hypot(np.array([grid, -grid]) - response.centre - shift, half_width)
        shapes = 2 * half_width / distances**2
        relative = _SHIFT_RTOL + state.cooling_rate_error / (response.unit * half_width) + 2 * pole_error / distances
        return np.array([areas * shapes, (areas * relative + state.n_f_error) * shapes]).sum(axis=1)

    if omega is None:
        grid = resolving_grid(lambda grid: with_errors(grid)[0], [abs(response.centre + shift)], half_width, _SPAN)
    else:
        grid = omega / response.unit
    return _spectrum(response, "lamb-dicke", omega, grid, with_errors(grid), state.n_f, state.message)


def _coefficients(response: Response) -> Coefficients:
    """The rows that `FirstHarmonic` reads."""
    radial = fokker_planck.coefficients(response)

    def of_driven(driven: Driven) -> Array:
        rate = driven.complex_rate()
        in_radius = driven.radial_diffusion()
        in_phase = driven.phase_diffusion()
        return np.array([rate.real, in_radius.real, rate.imag, in_phase.real, (in_radius - in_phase).imag / 2])

    def rows(radii: Array) -> Array:
        return floquet.over_amplitudes(response, radii, of_driven)

    limits = (*radial.limits[:2], 0.0, np.nan, np.nan)
    powers = radial.powers * 2
    return replace(radial, evaluate=rows, limits=limits, powers=powers, fades=True)


def first_harmonic(response: Response, omega: Array | None, rtol: float, progress: Progress) -> Spectrum:
    """Fokker-Planck theory. Every panel is halved, or the reach doubled, until neither changes the values."""
    state = fokker_planck.steady_state(response, rtol, progress)
    wigner = cast(Density, state.wigner)
    kind = WalledTable if response.may_escape else Table
    table = kind(response.scales, _coefficients(response), wigner.edges[wigner.edges <= wigner.known])
    density = table.resolved(_STATE_RTOL * rtol)
    by_the_wall = state.n_f_error / (state.n_f + 0.5) if response.may_escape else 0.0
    for done in range(_MAX_ROUNDS):
        progress("the line's shape", done / _MAX_ROUNDS)
        coarse = FirstHarmonic(density, response.centre)
        table.split(np.where(density.depth < DEPTH, 2, 1))
        density = table.density()
        fine = FirstHarmonic(density, response.centre)
        rival = FirstHarmonic(table.density(table.known / 2), response.centre)
        grid = _grid(fine) if omega is None else omega / response.unit
        if len(grid) > MAX_POINTS:
            grid = _knots(fine, grid.min(), grid.max(), rtol)
        parts = fine.sidebands(grid)
        values = parts.sum(axis=0)
        sizes = np.abs(parts).sum(axis=0)
        # A limit cycle's line may be far narrower than its shift, whose last digits then count.
        others = coarse.sidebands(grid), rival.sidebands(grid, _SHIFT_RTOL * fine.mean_shift)
        by_mesh, by_reach = np.abs(np.array(others) - parts).sum(axis=1)
        reached = float(np.max((by_mesh + by_reach) / sizes)) + _SHIFT_RTOL
        errors = by_mesh + by_reach + (_SHIFT_RTOL + by_the_wall) * sizes
        if reached <= rtol or np.sum(density.depth < DEPTH) > _MAX_PANELS:
            break
        if np.max(by_reach / sizes) > np.max(by_mesh / sizes) and not response.may_escape:
            if (
                2 * response.scales.eta * table.known
                > fokker_planck.affordable_reach(table.coefficients) * table.coefficients.width
            ):
                break
            table.extend()
            density = table.resolved(_STATE_RTOL * rtol)
    message = f"{caveats(response, state.n_f, reached, rtol)} {limit_cycle_warning(state.n_f, state.g2)}"
    found = np.array([values, errors])
    if omega is not None and len(omega) > MAX_POINTS:
        found = _interpolated(grid, values, errors, omega / response.unit)
    return replace(_spectrum(response, "fokker-planck", omega, grid, found, state.n_f, message), status=state.status)


def _knots(harmonic: FirstHarmonic, low: float, high: float, rtol: float) -> Array:
    """In place of very many frequencies: an odd number, of which every other one is enough for a spline."""
    knots = np.unique(np.r_[_grid(harmonic), np.linspace(low, high, 5)].clip(low - _SPAN, high + _SPAN))
    for _ in range(_MAX_HALVINGS):
        middles = (knots[1:] + knots[:-1]) / 2
        parts = harmonic.sidebands(middles)
        missed = CubicSpline(knots, harmonic.sidebands(knots).sum(axis=0))(middles) - parts.sum(axis=0)
        rough = (np.abs(missed) > _SPLINE_RTOL * rtol * np.abs(parts).sum(axis=0)) & (np.diff(knots) > _FINEST)
        if not rough.any() or len(knots) > MAX_POINTS:
            break
        knots = np.union1d(knots, middles[rough])
    return np.union1d(knots, (knots[1:] + knots[:-1]) / 2)


def _interpolated(knots: Array, values: Array, errors: Array, omega: Array) -> Array:
    fine, coarse = (CubicSpline(knots[::step], values[::step]) for step in (1, 2))
    # A spline may meet one middle by chance, but not its neighbours too.
    misses = maximum_filter1d(np.abs(coarse(knots[1::2]) - values[1::2]), 3)
    interval = np.searchsorted(knots[::2], omega).clip(1, len(misses)) - 1
    return np.array([fine(omega), np.interp(omega, knots, errors) + misses[interval]])


def _grid(harmonic: FirstHarmonic) -> Array:
    lines = [abs(harmonic.centre), abs(harmonic.centre + harmonic.mean_shift)]
    return resolving_grid(lambda grid: harmonic.sidebands(grid).sum(axis=0), lines, harmonic.narrowest, _SPAN)
