"""The steady state of the radial Fokker-Planck equation, eq:RadialFP."""

import numpy as np

from qbench.aliases import Array, Progress, silent
from qbench.distributions import phonons
from qbench.distributions.radial import Density
from qbench.distributions.stationary import Coefficients, stationary_density
from qbench.errors import NotApplicableError, UnconvergedError
from qbench.results import SteadyState, response_scale
from semiclassical import averages
from semiclassical.floquet import over_amplitudes
from semiclassical.response import Driven, Response
from semiclassical.validity import (
    fokker_planck_conditions,
    fokker_planck_warning,
    limit_cycle_warning,
    rival_ring_warning,
)

_FARTHEST = 400.0  # ηr, in widths of the response, past which the coefficients are only extrapolated
_ROUGH_RTOL = 1e-2
_ROUGH_FARTHEST = 50.0
_ACCEPTABLE = 1e-3  # an error that is still small beside the theory's own


def coefficients(response: Response) -> Coefficients:
    """Γ_c(r), the few-level system's share of D + Re M, then its averages."""

    def rows(driven: Driven) -> Array:
        return np.vstack([driven.complex_rate().real, driven.radial_diffusion().real, driven.averages()])

    return Coefficients(
        evaluate=lambda radii: over_amplitudes(response, radii, rows),
        limits=(0.0, response.far_diffusion(), *response.at_infinity()),
        powers=(3, 1) if response.is_hermitian else (2, 2),
        cost=response.cost,
        width=response.width,
    )


def affordable_reach(rows: Coefficients) -> float:
    return float(_FARTHEST / np.sqrt(max(rows.cost / 1.5, 1)))


def density(
    response: Response, rtol: float, cover: float = 0.0, progress: Progress = silent, farthest: float = _FARTHEST
) -> tuple[Density, float]:
    """W(r) = 𝒩 exp(−R), with R' = 2r Γ(r)/(D + Re M), and the error of ⟨r²⟩. Rows are in units of ω_r."""
    rows = coefficients(response)
    return stationary_density(response.scales, rows, rtol, min(farthest, affordable_reach(rows)), cover, progress)


def caveats(response: Response, occupation: float, reached: float, rtol: float) -> str:
    """The message of an answer with this least n and relative error. A useless one is refused."""
    if not reached <= max(rtol, _ACCEPTABLE):
        raise UnconvergedError(
            f"The Fokker-Planck equation reached a relative error of {reached:.1e}, not rtol = {rtol:g}: it depends "
            "on amplitudes too large, or on features too sharp, to follow. Raise rtol."
        )
    shortfall = f"Converged to {reached:.0e} only." if reached > rtol else ""
    return " ".join(
        filter(None, (shortfall, fokker_planck_conditions(response), fokker_planck_warning(response, occupation)))
    )


def rough_values(response: Response) -> tuple[float, float]:
    """n_f and the response rate with no check of their errors, which is enough to pick where a search starts."""

    wigner, _ = density(response, _ROUGH_RTOL, farthest=_ROUGH_FARTHEST)
    return max(wigner.mean_square - 0.5, 0.0), response.unit * (1 / wigner.heating_response() - response.scales.damping)


def steady_state(response: Response, rtol: float, progress: Progress = silent) -> SteadyState:
    """n_f = ⟨r²⟩ − ½."""

    wigner, error = density(response, rtol, progress=progress)
    n_f = wigner.mean_square - 0.5
    if n_f < -error - 1e-12:
        raise NotApplicableError(
            f"The theory gives a negative occupation, {n_f:.2g}. {fokker_planck_conditions(response)} Use exact."
        )
    n_f = max(n_f, 0.0)
    message = caveats(response, n_f, error / max(n_f, 1e-6), rtol)
    mean_rows = np.array(list(map(wigner.average, wigner.rows[2:])))
    fields = averages.state_fields(response, n_f, error, mean_rows, phonons.of_density(wigner))
    total_rate = response.unit / wigner.heating_response()
    warnings = limit_cycle_warning(n_f, fields.get("g2", np.nan)), rival_ring_warning(wigner)
    return SteadyState(
        method="fokker-planck",
        **fields,
        cooling_rate=total_rate - response.unit * response.scales.damping,
        cooling_rate_error=abs(total_rate) * error / response_scale(wigner.mean_square),
        message=" ".join(filter(None, (message, *warnings))),
        sizes={"radii": wigner.radii.size},
        wigner=wigner,
    )
