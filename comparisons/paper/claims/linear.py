"""The model, and the Lamb-Dicke regime (Secs. II and III)."""

import math

import numpy as np
from scipy.optimize import brentq

import qbench
import semiclassical
from comparisons.paper.claims.claim import MISPRINT, Claim, near
from comparisons.paper.common import (
    FIGURE_4,
    maximise,
    with_best_detuning,
    with_best_drive,
    with_excess_dephasing,
)
from comparisons.paper.figure1 import CURVES
from qbench import System
from semiclassical import (
    lamb_dicke_rate,
    minimal_occupation,
)

_PURE_DECAY = System(detuning=-math.sqrt(1.25), rabi=0.5, coupling=0.001, tls_decay=1)


def undriven_polarisation() -> float:
    return qbench.steady_state(FIGURE_4.replace(rabi=0, n_tls=0.5, damping=0.01)).sigma_z


def uncoupled_occupation() -> float:
    return qbench.steady_state(FIGURE_4.replace(coupling=0, n_th=3)).n_f / 3


def bath_occupation(frequency: str, temperature: str) -> float:
    return qbench.system_from(
        omega_r=frequency, temperature=temperature, detuning=0, rabi=0, coupling=0, tls_decay=0
    ).n_th


def spectrum_peak() -> float:
    system, _ = CURVES["ideal"]
    return maximise(lambda omega: float(semiclassical.spectrum(system, omega)), np.linspace(-2, 2, 81))


def ideal_occupation_ratio() -> float:
    return qbench.steady_state(_PURE_DECAY).n_f / semiclassical.ideal_occupation(_PURE_DECAY)


def occupation_drive_ratio() -> float:
    return minimal_occupation(_PURE_DECAY.replace(rabi=2)) / minimal_occupation(_PURE_DECAY.replace(rabi=0.1))


def coldest_detuning() -> float:
    return maximise(lambda value: -minimal_occupation(_PURE_DECAY.replace(detuning=value)), np.linspace(-3, -0.3, 10))


def widest_ground_state_line() -> float:
    return brentq(lambda decay: semiclassical.ideal_occupation(_PURE_DECAY.replace(tls_decay=decay)) - 1, 0.1, 100)


def dephased_ground_state_limit() -> float:
    weak = _PURE_DECAY.replace(rabi=0.1, tls_decay=0.1)

    def least_occupation(dephasing: float) -> float:
        system = weak.replace(tls_dephasing=dephasing)
        occupations = (minimal_occupation(system.replace(detuning=-value)) for value in np.geomspace(0.5, 10, 200))
        return min(occupations)

    limit = brentq(lambda dephasing: least_occupation(dephasing) - 1, 0.01, 10)
    return 1 / weak.replace(tls_dephasing=limit).decoherence_rate


def least_occupation_over_tls() -> float:
    system = _PURE_DECAY.replace(tls_decay=0.1, n_tls=0.1)
    grid = np.linspace(0.05, 2, 40)
    return (
        min(minimal_occupation(system.replace(detuning=-detuning, rabi=rabi)) for detuning in grid for rabi in grid)
        / 0.1
    )


def weak_drive_occupation() -> float:
    return minimal_occupation(_PURE_DECAY.replace(detuning=-1, rabi=0.01, tls_decay=0.01, n_tls=0.001))


def weakest_ground_state_drive() -> float:
    system = _PURE_DECAY.replace(detuning=-1, tls_decay=0.01, n_tls=0.01)
    rabi = brentq(lambda rabi: minimal_occupation(system.replace(rabi=rabi)) - 1, 1e-5, 0.1)
    return rabi / (system.n_tls * system.tls_decay)


def scaled_rate(system: System) -> float:
    return lamb_dicke_rate(system) * system.tls_decay / system.coupling**2


def sideband_ratio() -> float:
    ratios = []
    for theta in np.linspace(0.2, 1.4, 7):
        system = _PURE_DECAY.replace(detuning=-math.cos(theta), rabi=math.sin(theta), tls_decay=1e-4)
        ratios += [
            scaled_rate(with_excess_dephasing(system, epsilon)) / float(semiclassical.sideband_rate(theta, epsilon))
            for epsilon in (1, 2, 5)
        ]
    return max(ratios, key=lambda ratio: abs(ratio - 1))


def best(decay: float) -> System:
    return with_best_drive(_PURE_DECAY.replace(tls_decay=decay))


def weak_doppler_detuning() -> float:
    return with_best_detuning(_PURE_DECAY.replace(tls_decay=200, rabi=1)).detuning / 100


CLAIMS = (
    Claim(
        "sec:Model",
        "⟨σz⟩ of the undriven TLS at N_TLS = 0.5, by the exact equation",
        "−1/(2 N_TLS + 1) = −0.5",
        undriven_polarisation,
        near(-0.5, 1e-6),
    ),
    Claim(
        "𝓛_γ",
        "n_f/N_th without coupling, if the two lines are added",
        "1, for a thermal bath",
        uncoupled_occupation,
        near(1, 1e-6),
        MISPRINT + "no sign stands between the lines. They must be added.",
    ),
    Claim(
        "Introduction",
        "N_th of a 1 MHz resonator at room temperature",
        "≈ 1e6",
        lambda: bath_occupation("1 MHz", "300 K"),
        (1e6, 1e7),
        "As an order of magnitude.",
    ),
    Claim("Fig. 1", "The ω at which S(ω) peaks, over ω_ge, for the ideal curve", "1", spectrum_peak, near(1, 0.01)),
    Claim(
        "eq:nideal",
        "Exact n_f over the closed form, at Γ⊥ = ω_r and η = 0.001",
        "1",
        ideal_occupation_ratio,
        near(1, 1e-3),
    ),
    Claim(
        "eq:nideal",
        "N_0 at Ω = 2 ω_r over N_0 at Ω = 0.1 ω_r, for pure decay",
        "1",
        occupation_drive_ratio,
        near(1, 1e-6),
    ),
    Claim(
        "eq:nideal",
        "The δ/ω_r that minimises N_0, at Γ⊥ = ω_r",
        "−√(1 + Γ⊥²/4ω_r²) = −1.118",
        coldest_detuning,
        near(-1.118, 1e-3),
    ),
    Claim(
        "after eq:nideal",
        "The Γ⊥/ω_r up to which N_0 < 1",
        "Γ⊥ < ω_r is required",
        widest_ground_state_line,
        (0.5, 2),
        "eq:nideal itself reaches 1 only at √32; Γ⊥ = ω_r gives N_0 = 0.06. It holds as a rule for N_0 ≪ 1.",
    ),
    Claim(
        "after eq:nideal",
        "The ω_r T2 down to which N_0 < 1 under excess dephasing, at Γ⊥ = Ω = 0.1 ω_r and the best δ",
        "ω_r T2 > 1 is required",
        dephased_ground_state_limit,
        (0.5, 2),
    ),
    Claim(
        "after eq:nideal",
        "The least N_0/N_TLS over δ and Ω, at N_TLS = 0.1 and Γ⊥ = 0.1 ω_r",
        "> 1",
        least_occupation_over_tls,
        (1, math.inf),
        "It is a bound at weak drive. A strong drive can go somewhat below it.",
    ),
    Claim(
        "N_0 at weak drive",
        "N_0 at δ = −ω_r, Γ⊥ = Ω = 0.01 ω_r and N_TLS = 0.001",
        "0.002006",
        weak_drive_occupation,
        near(0.002006, 0.02),
        "The term N_TLS Γ⊥²/Ω² lacks a factor 2.",
    ),
    Claim(
        "N_0 at weak drive",
        "The Ω/(N_TLS Γ⊥) down to which N_0 < 1, at δ = −ω_r, Γ⊥ = 0.01 ω_r and N_TLS = 0.01",
        "Ω > N_TLS Γ⊥ suffices",
        weakest_ground_state_drive,
        (0, 2),
        "The threshold is Ω ≈ √(2 N_TLS) Γ⊥. The root also follows from the printed N_0.",
    ),
    Claim(
        "sec:LambDicke",
        "Most proposed devices meet the conditions for ground-state cooling",
        "most",
        reason="It concerns other papers' parameters.",
    ),
    Claim(
        "sideband rate",
        "Full Γ_c over the closed form, at its worst for ε = 1, 2, 5 and Γ⊥ = 1e-4 ω_r",
        "1",
        sideband_ratio,
        near(1, 1e-3),
    ),
    Claim(
        "sideband rate",
        "The greatest Γ_c Γ⊥/λ²",
        "0.44",
        lambda: scaled_rate(best(0.001)),
        near(0.44, 0.012),
    ),
    Claim("sideband rate", "The best Ω/ω_r", "0.85", lambda: best(0.001).rabi, near(0.85, 0.006)),
    Claim(
        "sideband rate",
        "The best θ",
        "≈ π/3 = 1.047",
        lambda: math.asin(best(0.001).rabi),
        near(math.pi / 3, 0.05),
    ),
    Claim(
        "Doppler limit",
        "The best δ T2 at weak drive",
        "−0.25",
        weak_doppler_detuning,
        near(-0.25, 0.2),
        "The optimum is −1/√5.",
    ),
    Claim(
        "Doppler limit",
        "The best δ T2 at the best drive",
        "−0.25",
        lambda: best(200).detuning / 100,
        near(-0.25, 0.2),
        "Power broadening moves it further out.",
    ),
    Claim(
        "Doppler limit",
        "The best Ω T2",
        "≈ 1",
        lambda: best(200).rabi / 100,
        (0.5, 2),
        "As an order of magnitude.",
    ),
    Claim(
        "Doppler limit",
        "The greatest rate over that of the sideband limit, in units of ω_r T2",
        "≈ 1",
        lambda: 100 * scaled_rate(best(200)) / scaled_rate(best(0.001)),
        (0.3, 3),
    ),
    Claim(
        "Fig. 2c",
        "The greatest Γ_c Γ⊥/λ² at Γ⊥ = ω_r",
        "close to 0.44",
        lambda: scaled_rate(best(1)),
        near(0.44, 0.1),
    ),
)
