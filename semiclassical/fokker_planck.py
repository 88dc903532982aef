"""The steady state of the radial Fokker-Planck equation, eq:RadialFP."""

from dataclasses import replace

import numpy as np

from qbench.aliases import Array, Progress, silent
from qbench.distributions import phonons
from qbench.distributions.radial import Density
from qbench.distributions.stationary import Coefficients, stationary_density
from qbench.errors import NotApplicableError, UnconvergedError
from qbench.model.few_level import Model
from qbench.model.system import AnySystem, System, working
from qbench.model.uniqueness import require_unique_state
from qbench.results import SteadyState, response_scale
from semiclassical import averages
from semiclassical.bloch import undriven_sigma_z
from semiclassical.diffusion import radial_diffusion
from semiclassical.few_level.driven import DrivenModel, relative_cost
from semiclassical.few_level.free import free_system
from semiclassical.floquet import Harmonics, over_amplitudes, response_width
from semiclassical.lamb_dicke import heating_rate
from semiclassical.validity import (
    fokker_planck_conditions,
    fokker_planck_warning,
    limit_cycle_warning,
    rival_ring_warning,
)

_FARTHEST = 400.0  # ηr, in widths of the response, past which the coefficients are only extrapolated
_ROUGH_RTOL, _ROUGH_FARTHEST = 1e-2, 50.0
_ACCEPTABLE = 1e-3  # an error that is still small beside the theory's own


def _tls_coefficients(system: System) -> Coefficients:
    undriven, flipping = undriven_sigma_z(system), heating_rate(system.replace(rabi=0))

    def rows(harmonics: Harmonics) -> Array:
        sigma_z = undriven + harmonics.driven[0, 2].real
        return np.array([harmonics.complex_rate().real, radial_diffusion(harmonics).real, sigma_z])

    return Coefficients(lambda radii: over_amplitudes(system, radii, rows), (0.0, flipping, undriven))


def _model_coefficients(model: Model) -> Coefficients:
    """A Hermitian V falls out of resonance at large amplitude. Any other saturates at a fixed power."""

    def rows(driven: DrivenModel) -> Array:
        return np.vstack([driven.complex_rate().real, driven.radial_diffusion().real, driven.averages()])

    far = free_system(model).at_infinity()
    flipping = max(float(far.noise(np.ones(()))), 0.0) if far else np.nan
    limits, powers = (0.0, flipping, *averages.at_infinity(model)), (3, 1) if far else (2, 2)
    return Coefficients(lambda radii: over_amplitudes(model, radii, rows), limits, powers, relative_cost(model))


def coefficients(scaled: AnySystem) -> Coefficients:
    rows = _tls_coefficients(scaled) if isinstance(scaled, System) else _model_coefficients(scaled)
    return replace(rows, width=response_width(scaled))


def affordable_reach(rows: Coefficients) -> float:
    return float(_FARTHEST / np.sqrt(max(rows.cost / 1.5, 1)))


def density(
    system: AnySystem, rtol: float, cover: float = 0.0, progress: Progress = silent, farthest: float = _FARTHEST
) -> tuple[Density, float]:
    """W(r) = 𝒩 exp(−R), with R' = 2r Γ(r)/(D + Re M), and the error of ⟨r²⟩. Rows are in units of ω_r."""
    scaled = system.scaled()
    rows = coefficients(scaled)
    return stationary_density(scaled, rows, rtol, min(farthest, affordable_reach(rows)), cover, progress)


def caveats(system: AnySystem, occupation: float, reached: float, rtol: float) -> str:
    """The message of an answer with this least n and relative error. A useless one is refused."""
    if not reached <= max(rtol, _ACCEPTABLE):
        raise UnconvergedError(
            f"The Fokker-Planck equation reached a relative error of {reached:.1e}, not rtol = {rtol:g}: it depends "
            "on amplitudes too large, or on features too sharp, to follow. Raise rtol."
        )
    shortfall = f"Converged to {reached:.0e} only." if reached > rtol else ""
    return " ".join(
        filter(None, (shortfall, fokker_planck_conditions(system), fokker_planck_warning(system, occupation)))
    )


def rough_values(system: AnySystem) -> tuple[float, float]:
    """n_f and the response rate with no check of their errors, which is enough to pick where a search starts."""
    system = working(system)
    require_unique_state(system)
    wigner, _ = density(system, _ROUGH_RTOL, farthest=_ROUGH_FARTHEST)
    return max(wigner.mean_square - 0.5, 0.0), system.omega_r / wigner.heating_response() - system.damping


def steady_state(system: AnySystem, rtol: float, progress: Progress = silent) -> SteadyState:
    """n_f = ⟨r²⟩ − ½."""
    require_unique_state(system)
    wigner, error = density(system, rtol, progress=progress)
    n_f = wigner.mean_square - 0.5
    if n_f < -error - 1e-12:
        raise NotApplicableError(
            f"The theory gives a negative occupation, {n_f:.2g}. {fokker_planck_conditions(system)} Use exact."
        )
    n_f = max(n_f, 0.0)
    message = caveats(system, n_f, error / max(n_f, 1e-6), rtol)
    mean_rows = np.array(list(map(wigner.average, wigner.rows[2:])))
    fields = averages.state_fields(system, n_f, error, mean_rows, phonons.of_density(wigner))
    total_rate = system.omega_r / wigner.heating_response()
    warnings = limit_cycle_warning(n_f, fields.get("g2", np.nan)), rival_ring_warning(wigner)
    return SteadyState(
        method="fokker-planck",
        **fields,
        cooling_rate=total_rate - system.damping,
        cooling_rate_error=abs(total_rate) * error / response_scale(wigner.mean_square),
        message=" ".join(filter(None, (message, *warnings))),
        sizes={"radii": wigner.radii.size},
        wigner=wigner,
    )
