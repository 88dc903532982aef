"""The closed forms for the crossover at which cooling breaks down (eq:Bimodal to eq:Nc2)."""

import math
from dataclasses import dataclass

import numpy as np

from qbench.distributions import phonons
from qbench.distributions.radial import ThermalMixture, last_octave, panel_nodes, panel_weights, roughness
from qbench.errors import NotApplicableError, TooLargeError, UnconvergedError
from qbench.model.system import AnySystem, System, working
from qbench.model.uniqueness import require_unique_state
from qbench.results import SteadyState, response_scale
from qbench.values.matrices import eigenspaces
from semiclassical import averages
from semiclassical.few_level.driven import relative_cost
from semiclassical.floquet import cooling_rate, response_width
from semiclassical.lamb_dicke import lamb_dicke_rate
from semiclassical.validity import bimodal_conditions

_LEAST_REACH, _MAX_REACH = 64, 400


@dataclass(frozen=True)
class Crossover:
    """The constants of the crossover, which do not depend on N_th."""

    i1: float
    """𝓘₁ = 2 ∫ x Γ_c(x/η)/Γ_c(0) dx."""
    i1_error: float
    i2: float
    """𝓘₂ = 𝓘₁ Γ_c(0) Γ⊥/λ². NaN for a model."""
    zeta: float
    """ζ_LD = Γ_c(0)/γ."""
    n_critical: float
    """N_th^c of eq:Nc1, which eq:Nc2 rewrites."""


def _reach(system: AnySystem) -> float:
    """The ηα, in widths of the response, out to which 𝓘₁ is integrated."""
    resonance = (system.splitting + system.decoherence_rate) / system.omega_r / response_width(system)
    reach = float(np.clip(8 * resonance, _LEAST_REACH, _MAX_REACH))
    if isinstance(system, System):
        return reach
    if eigenspaces(system.coupling) is None:
        raise NotApplicableError(
            "𝓘₁ diverges: with a coupling that is not Hermitian, as Jaynes and Cummings's, Γ_c falls only as 1/α². "
            "Use fokker-planck."
        )
    affordable = _MAX_REACH / math.sqrt(max(relative_cost(system) / 1.5, 1))
    if affordable < _LEAST_REACH / 2:
        raise TooLargeError(f"𝓘₁ is out of reach for {len(system.levels)} levels. Use fokker-planck, or exact.")
    return min(reach, affordable)


def saturation_integral(system: AnySystem) -> tuple[float, float]:
    """𝓘₁ and its error. The integrand falls only as 1/x², so its tail is added in closed form."""
    reach = _reach(system)
    edges = response_width(system) * np.r_[0, 0.1, 0.3, 0.7, np.linspace(1.5, reach, int(reach / 1.5))]
    reach = float(edges[-1])
    left, right, linear_rate = edges[:-1], edges[1:], lamb_dicke_rate(system)
    parts = []
    for splits_left in range(12, -1, -1):
        x, weights = panel_nodes(left, right), panel_weights(left, right)
        integrand = 2 * x * cooling_rate(system, x / system.eta) / linear_rate
        errors = np.abs(integrand * weights).sum(axis=1) * roughness(integrand) ** 1.5
        rough = (errors > 1e-7 * response_width(system) ** 2) & (splits_left > 0) & (len(left) < 1000)
        parts.append(np.array([x, weights, integrand, errors[:, None] + 0 * x])[:, ~rough])
        if not rough.any():
            break
        middle = (left + right)[rough] / 2
        left, right = np.r_[left[rough], middle], np.r_[middle, right[rough]]
    x, weights, integrand, errors = np.concatenate(parts, axis=1)

    def with_tail(end: float) -> float:
        """Fade the computed integrand into A/x² over the last octave."""
        window = last_octave(x, weights, end)
        amplitude = np.sum(window * integrand * x**2)
        fade = np.sin(np.pi / 2 * np.clip(2 * x / end - 1, 0, 1)) ** 2
        return float(np.sum(weights * ((1 - fade) * integrand + fade * amplitude / x**2)) + amplitude / reach)

    value = with_tail(reach)
    return value, abs(value - with_tail(reach / 2)) + float(errors[:, 0].sum())


def crossover_constants(system: AnySystem) -> Crossover:
    system = working(system)
    rate = lamb_dicke_rate(system)
    if not rate > system.damping > 0:
        raise NotApplicableError(
            "The closed form needs a drive that out-cools a finite damping, Γ_c > γ > 0; here Γ_c = "
            f"{system.show(rate, digits=3)} and γ = {system.show(system.damping, digits=3)}. Use fokker-planck."
        )
    i1, error = saturation_integral(system)
    if i1 <= 0:
        raise NotApplicableError(f"The closed form needs 𝓘₁ > 0, and 𝓘₁ = {i1:.3g}. Use fokker-planck.")
    zeta = rate / system.damping
    i2 = i1 * rate * system.tls_decay / system.coupling**2 if isinstance(system, System) else math.nan
    return Crossover(i1, error, i2, zeta, i1 * zeta / (system.eta**2 * math.log(zeta)))


def steady_state(system: AnySystem) -> SteadyState:
    """eq:HighTnf: a cold thermal state at N_th/ζ_LD mixed with a hot one at N_th."""
    require_unique_state(system)
    constants = crossover_constants(system)
    zeta, n_th = constants.zeta, system.n_th
    barrier = min(constants.i1 * zeta / (n_th * system.eta**2), 700.0) if n_th else 700.0
    hot = 1 / (1 + math.exp(barrier) / zeta)
    ratio = 1 / zeta + (1 - 1 / zeta) * hot
    per_log_barrier = (1 - 1 / zeta) * hot * (1 - hot) * barrier
    error = n_th * (per_log_barrier * constants.i1_error / constants.i1 + 1e-13 * ratio)
    if error > 0.1 * ratio * n_th:
        raise UnconvergedError(
            f"𝓘₁ = {constants.i1:.3g} ± {constants.i1_error:.1g} is too uncertain here. Use fokker-planck."
        )
    mixed = (1 - hot) * averages.at_rest(system) + hot * averages.at_infinity(system)
    total_rate = system.damping / (ratio + per_log_barrier)
    shifted = hot + error / (n_th or 1) / (1 - 1 / zeta)
    mixture, rival = (ThermalMixture((n_th / zeta, n_th), (1 - weight, weight)) for weight in (hot, shifted))
    statistics = phonons.of_mixture(mixture)
    return SteadyState(
        method="bimodal",
        **averages.state_fields(
            system, ratio * n_th, error, mixed, (statistics, statistics.distance(phonons.of_mixture(rival)))
        ),
        cooling_rate=total_rate - system.damping,
        cooling_rate_error=total_rate * (error / response_scale(ratio * n_th) + 1e-13),
        message=bimodal_conditions(system, zeta),
        wigner=mixture,
    )
