"""The steady state of the radial Fokker-Planck equation, eq:RadialFP."""

import numpy as np

from qbench.model import System
from qbench.radial import Coefficients, Density, stationary_density
from qbench.results import Array, NotApplicableError, Progress, SteadyState, UnconvergedError, response_scale, silent
from qbench.uniqueness import require_unique_state
from semiclassical.bloch import undriven_sigma_z
from semiclassical.diffusion import radial_diffusion
from semiclassical.floquet import Harmonics, over_amplitudes
from semiclassical.lamb_dicke import heating_rate
from semiclassical.validity import fokker_planck_conditions, fokker_planck_warning

_FARTHEST = 400.0  # ηr past which the coefficients are only extrapolated
_ROUGH_RTOL, _ROUGH_FARTHEST = 1e-2, 50.0
_ACCEPTABLE = 1e-3  # an error that is still small beside the theory's own


def density(
    system: System, rtol: float, cover: float = 0.0, progress: Progress = silent, farthest: float = _FARTHEST
) -> tuple[Density, float]:
    """W(r) = 𝒩 exp(−R), with R' = 2r Γ(r)/(D + Re M), and the error of ⟨r²⟩. Rows are in units of ω_r."""
    system = system.scaled()
    undriven = undriven_sigma_z(system)
    flipping = heating_rate(system.replace(rabi=0))

    def rows(harmonics: Harmonics) -> Array:
        return np.array(
            [
                harmonics.complex_rate().real,
                radial_diffusion(harmonics).real,
                undriven + harmonics.driven[0, 2].real,
            ]
        )

    coefficients = Coefficients(lambda radii: over_amplitudes(system, radii, rows), (0.0, flipping, undriven))
    return stationary_density(system, coefficients, rtol, farthest, cover, progress)


def caveats(system: System, occupation: float, reached: float, rtol: float) -> str:
    """The message of an answer with this least n and relative error. A useless one is refused."""
    if not reached <= max(rtol, _ACCEPTABLE):
        raise UnconvergedError(
            f"The Fokker-Planck equation reached a relative error of {reached:.1e}, not rtol = {rtol:g}: it depends "
            f"on amplitudes past ηr = {_FARTHEST:g}, or on features too sharp to follow. Raise rtol."
        )
    shortfall = f"Converged to {reached:.0e} only." if reached > rtol else ""
    return " ".join(
        filter(None, (shortfall, fokker_planck_conditions(system), fokker_planck_warning(system, occupation)))
    )


def rough_values(system: System) -> tuple[float, float]:
    """n_f and the response rate with no check of their errors, which is enough to pick where a search starts."""
    require_unique_state(system)
    wigner, _ = density(system, _ROUGH_RTOL, farthest=_ROUGH_FARTHEST)
    return max(wigner.mean_square - 0.5, 0.0), system.omega_r / wigner.heating_response() - system.damping


def steady_state(system: System, rtol: float, progress: Progress = silent) -> SteadyState:
    """n_f = ⟨r²⟩ − ½."""
    require_unique_state(system)
    wigner, error = density(system, rtol, progress=progress)
    n_f, sigma_z = wigner.mean_square - 0.5, wigner.average(wigner.rows[2])
    if n_f < -error - 1e-12:
        raise NotApplicableError(
            f"The theory gives a negative occupation, {n_f:.2g}. {fokker_planck_conditions(system)} Use exact."
        )
    n_f = max(n_f, 0.0)
    message = caveats(system, n_f, error / max(n_f, 1e-6), rtol)
    total_rate = system.omega_r / wigner.heating_response()
    return SteadyState(
        method="fokker-planck",
        n_f=n_f,
        n_f_error=error,
        n_lab=n_f + (system.eta * sigma_z / 2) ** 2,
        sigma_z=sigma_z,
        cooling_rate=total_rate - system.damping,
        cooling_rate_error=abs(total_rate) * error / response_scale(wigner.mean_square),
        message=message,
        sizes={"radii": wigner.radii.size},
        wigner=wigner,
    )
