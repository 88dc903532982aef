"""The steady state of the radial Fokker-Planck equation, eq:RadialFP."""

from typing import Any

import numpy as np

from qbench.aliases import Array, Progress, silent
from qbench.distributions import phonons
from qbench.distributions.radial import Density
from qbench.distributions.stationary import Coefficients, stationary_density
from qbench.distributions.walled import Basin, innermost_basin
from qbench.errors import NotApplicableError, Status
from qbench.results import SteadyState, response_scale
from qbench.values.quantities import TIME
from semiclassical import averages
from semiclassical.floquet import over_amplitudes
from semiclassical.response import Driven, Response
from semiclassical.validity import (
    caveats,
    fokker_planck_conditions,
    limit_cycle_warning,
    rival_ring_warning,
)

_FARTHEST = 400.0  # ηr, in widths of the response, past which the coefficients are only extrapolated
_ROUGH_RTOL = 1e-2
_ROUGH_FARTHEST = 50.0
_FARTHEST_BARRIER = 30.0  # likewise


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


def _basin(response: Response, rtol: float) -> Basin:
    return innermost_basin(response.scales, coefficients(response), rtol, _FARTHEST_BARRIER)


def _fate(response: Response, basin: Basin) -> tuple[dict[str, Any], str]:
    """The fields of a state that may not be the final one, and what to say of it."""
    quanta = f"n = {basin.end**2:.0f}"
    if not (basin.has_a_barrier or response.scales.heating):
        return {}, f"No second state was looked for past {quanta}."
    lifetime = basin.lifetime / response.unit
    return {"status": Status.METASTABLE, "lifetime": lifetime}, (
        f"This is the metastable state. Its lifetime is {'about' if basin.has_a_barrier else 'at least'} "
        f"{response.given.show(lifetime, TIME, 2)}, which is the time to reach {quanta}. The theory's own error enters "
        "its exponent."
    )


def rough_values(response: Response) -> tuple[float, float]:
    """n_f and the response rate with no check of their errors, which is enough to pick where a search starts."""

    if response.may_escape:
        wigner = _basin(response, _ROUGH_RTOL).density
    else:
        wigner = density(response, _ROUGH_RTOL, farthest=_ROUGH_FARTHEST)[0]
    return max(wigner.mean_square - 0.5, 0.0), response.unit * (1 / wigner.heating_response() - response.scales.damping)


def steady_state(response: Response, rtol: float, progress: Progress = silent) -> SteadyState:
    """n_f = ⟨r²⟩ − ½."""

    if response.may_escape:
        basin = _basin(response, rtol)
        wigner, error, *_ = basin
        fate, fate_note = _fate(response, basin)
    else:
        wigner, error = density(response, rtol, progress=progress)
        fate, fate_note = {}, ""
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
    rival = "" if response.may_escape else rival_ring_warning(wigner)
    warnings = fate_note, limit_cycle_warning(n_f, fields.get("g2", np.nan)), rival
    return SteadyState(
        method="fokker-planck",
        **fields,
        **fate,
        cooling_rate=total_rate - response.unit * response.scales.damping,
        cooling_rate_error=abs(total_rate) * error / response_scale(wigner.mean_square),
        message=" ".join(filter(None, (message, *warnings))),
        sizes={"radii": wigner.radii.size},
        wigner=wigner,
    )
