"""The closed forms for the crossover at which cooling breaks down (eq:Bimodal to eq:Nc2)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qbench.distributions import phonons
from qbench.distributions.radial import ThermalMixture, last_octave, panel_nodes, panel_weights, roughness
from qbench.errors import NotApplicableError, TooLargeError, UnconvergedError
from qbench.model.few_level import Model
from qbench.model.system import System
from qbench.results import SteadyState, response_scale
from semiclassical import averages
from semiclassical.entry_point import response_of
from semiclassical.floquet import complex_rate
from semiclassical.response import Response
from semiclassical.validity import bimodal_conditions

_LEAST_REACH = 64
_MAX_REACH = 400


@dataclass(frozen=True)
class Crossover:
    """The constants of the crossover at which cooling breaks down. They do not depend on N_th.

    Attributes
    ----------
    i1 : float
        𝓘₁ = 2 ∫ x Γ_c(x/η)/Γ_c(0) dx.
    i1_error : float
        Its estimated absolute error.
    i2 : float
        𝓘₂ = 𝓘₁ Γ_c(0) Γ⊥/λ². It is NaN for a model.
    zeta : float
        ζ_LD = Γ_c(0)/γ, the factor by which linear theory cools.
    n_critical : float
        The N_th at the crossover, 𝓘₁ ζ_LD/(η² ln ζ_LD) (eq:Nc1).

    Examples
    --------
    >>> system = qbench.System(detuning=-1, rabi=0.1, coupling=0.1, tls_decay=0.15, damping=1e-5)
    >>> round(semiclassical.crossover_constants(system).zeta)
    65
    """

    i1: float
    i1_error: float
    i2: float
    zeta: float
    n_critical: float


def _reach(response: Response) -> float:
    """The ηα, in widths of the response, out to which 𝓘₁ is integrated."""
    scales = response.scales
    if not response.is_hermitian:
        raise NotApplicableError(
            "𝓘₁ diverges: with a coupling that is not Hermitian, as Jaynes and Cummings's, Γ_c falls only as 1/α². "
            "Use fokker-planck."
        )
    affordable = _MAX_REACH / math.sqrt(max(response.cost / 1.5, 1))
    if affordable < _LEAST_REACH / 2:
        raise TooLargeError(f"𝓘₁ is out of reach for {scales.level_count} levels. Use fokker-planck, or exact.")
    resonance = (scales.splitting + scales.decoherence_rate) / response.width
    return min(max(8 * resonance, _LEAST_REACH), affordable)


def saturation_integral(response: Response) -> tuple[float, float]:
    """𝓘₁ and its error. The integrand falls only as 1/x², so its tail is added in closed form."""
    reach = _reach(response)
    edges = response.width * np.r_[0, 0.1, 0.3, 0.7, np.linspace(1.5, reach, int(reach / 1.5))]
    reach = float(edges[-1])
    left = edges[:-1]
    right = edges[1:]
    linear_rate = response.sidebands()[0]
    parts = []
    for splits_left in range(12, -1, -1):
        x = panel_nodes(left, right)
        weights = panel_weights(left, right)
        integrand = 2 * x * complex_rate(response, x / response.scales.eta).real / linear_rate
        errors = np.abs(integrand * weights).sum(axis=1) * roughness(integrand) ** 1.5
        rough = (errors > 1e-7 * response.width**2) & (splits_left > 0) & (len(left) < 1000)
        parts.append(np.array([x, weights, integrand, errors[:, None] + 0 * x])[:, ~rough])
        if not rough.any():
            break
        middle = (left + right)[rough] / 2
        left = np.r_[left[rough], middle]
        right = np.r_[middle, right[rough]]
    x, weights, integrand, errors = np.concatenate(parts, axis=1)

    def with_tail(end: float) -> float:
        """Fade the computed integrand into A/x² over the last octave."""
        window = last_octave(x, weights, end)
        amplitude = np.sum(window * integrand * x**2)
        fade = np.sin(np.pi / 2 * np.clip(2 * x / end - 1, 0, 1)) ** 2
        return float(np.sum(weights * ((1 - fade) * integrand + fade * amplitude / x**2)) + amplitude / reach)

    value = with_tail(reach)
    return value, abs(value - with_tail(reach / 2)) + float(errors[:, 0].sum())


def crossover_constants(system: System | Model) -> Crossover:
    """Where cooling breaks down, by the closed forms eq:Nc1 and eq:Nc2::

        N_th^c = 𝓘₁ ζ_LD/(η² ln ζ_LD),    ζ_LD = Γ_c(0)/γ,    𝓘₁ = 2 ∫ x Γ_c(x/η)/Γ_c(0) dx

    Parameters
    ----------
    system : System or Model
        Its N_th plays no part.

    Returns
    -------
    Crossover
        N_th^c, with the constants that it is made of.

    Raises
    ------
    NotApplicableError
        Unless Γ_c > γ > 0, V is Hermitian, and 𝓘₁ > 0.
    TooLargeError
        For a model of more than 8 levels.

    Examples
    --------
    >>> system = qbench.System(detuning=-1, rabi=0.1, coupling=0.1, tls_decay=0.15, damping=1e-5)
    >>> print(f"{semiclassical.crossover_constants(system).n_critical:.2g}")
    1.3e+03
    """
    return _constants(response_of(system))


def _constants(response: Response) -> Crossover:
    # This comes first, since it refuses what no theory takes.
    rate = response.sidebands()[0]
    if response.has_kicks:
        raise NotApplicableError("The closed form covers linear coupling, and not an atom's kicks. Use fokker-planck.")
    damping = response.scales.damping
    if not rate > damping > 0:
        shown = [response.given.show(response.unit * value, digits=3) for value in (rate, damping)]
        raise NotApplicableError(
            f"The closed form needs a drive that out-cools a finite damping, Γ_c > γ > 0; here Γ_c = {shown[0]} and "
            f"γ = {shown[1]}. Use fokker-planck."
        )
    i1, error = saturation_integral(response)
    if i1 <= 0:
        raise NotApplicableError(f"The closed form needs 𝓘₁ > 0, and 𝓘₁ = {i1:.3g}. Use fokker-planck.")
    zeta = rate / damping
    n_critical = i1 * zeta / (response.scales.eta**2 * math.log(zeta))
    return Crossover(i1, error, response.crossover_integral(i1, rate), zeta, n_critical)


def steady_state(response: Response) -> SteadyState:
    """eq:HighTnf: a cold thermal state at N_th/ζ_LD mixed with a hot one at N_th."""
    constants = _constants(response)
    damping = response.scales.damping * response.unit
    zeta = constants.zeta
    n_th = response.scales.n_th
    barrier = min(constants.i1 * zeta / (n_th * response.scales.eta**2), 700.0) if n_th else 700.0
    hot = 1 / (1 + math.exp(barrier) / zeta)
    ratio = 1 / zeta + (1 - 1 / zeta) * hot
    per_log_barrier = (1 - 1 / zeta) * hot * (1 - hot) * barrier
    error = n_th * (per_log_barrier * constants.i1_error / constants.i1 + 1e-13 * ratio)
    if error > 0.1 * ratio * n_th:
        raise UnconvergedError(
            f"𝓘₁ = {constants.i1:.3g} ± {constants.i1_error:.1g} is too uncertain here. Use fokker-planck."
        )
    mixed = (1 - hot) * response.at_rest() + hot * response.at_infinity()
    total_rate = damping / (ratio + per_log_barrier)
    shifted = hot + error / (n_th or 1) / (1 - 1 / zeta)
    mixture, rival = (ThermalMixture((n_th / zeta, n_th), (1 - weight, weight)) for weight in (hot, shifted))
    statistics = phonons.of_mixture(mixture)
    return SteadyState(
        method="bimodal",
        **averages.state_fields(
            response, ratio * n_th, error, mixed, (statistics, statistics.distance(phonons.of_mixture(rival)))
        ),
        cooling_rate=total_rate - damping,
        cooling_rate_error=total_rate * (error / response_scale(ratio * n_th) + 1e-13),
        message=bimodal_conditions(response, zeta),
        wigner=mixture,
    )
