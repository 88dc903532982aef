"""The Fokker-Planck equation and its steady state (Sec. V)."""

import math

import numpy as np
from scipy.optimize import brentq

import qbench
import semiclassical
from comparisons.paper.claims.amplitude import halving_amplitude
from comparisons.paper.claims.claim import MISPRINT, Claim, near
from comparisons.paper.claims.linear import bath_occupation, best
from comparisons.paper.common import (
    FIGURE_4,
    FIGURE_5,
    with_best_detuning,
)
from qbench import System
from semiclassical import (
    Crossover,
    cooling_rate,
    crossover_constants,
    lamb_dicke_rate,
    minimal_occupation,
)


def _radial_diffusion(system: System, alpha: np.ndarray | float) -> np.ndarray:
    diffusion, squeezing = semiclassical.diffusion_terms(system, alpha)
    return diffusion + squeezing.real


def small_amplitude_diffusion() -> float:
    system = FIGURE_4.replace(n_th=100)
    printed = system.damping * 100.5 + lamb_dicke_rate(system) * (minimal_occupation(system) + 0.5)
    return float(_radial_diffusion(system, 1e-4)) / printed


def greatest_diffusion(system: System) -> float:
    values = _radial_diffusion(system.replace(damping=0), np.linspace(0, 10, 501) / system.eta)
    return float(values.max() / values[0])


def local_occupation_ratio() -> float:
    radius = math.sqrt(FIGURE_5.n_th)
    rate = cooling_rate(FIGURE_5, radius)
    return float(
        _radial_diffusion(FIGURE_5, radius) / (rate + FIGURE_5.damping) * rate / (FIGURE_5.damping * FIGURE_5.n_th)
    )


def _at_linear_occupation(system: System, occupation: float) -> System:
    """With the N_th at which Lamb-Dicke theory predicts this occupation."""
    excess = occupation - semiclassical.steady_state(system.replace(n_th=0), "lamb-dicke").n_f
    return system.replace(n_th=excess * (1 + lamb_dicke_rate(system) / system.damping))


def ground_state_ratio() -> float:
    return qbench.steady_state(_at_linear_occupation(FIGURE_4, 0.9)).n_f / 0.9


def narrow_line_ground_state_ratio() -> float:
    system = System(detuning=-math.sqrt(1 - 0.85**2), rabi=0.85, coupling=0.03, tls_decay=0.1, damping=1e-7)
    return qbench.steady_state(_at_linear_occupation(system, 0.9)).n_f / 0.9


def ground_state_ratio_at_high_q() -> float:
    system = _at_linear_occupation(FIGURE_4.replace(coupling=0.15, damping=1e-10), 0.9)
    return float(f"{qbench.steady_state(system, rtol=1e-3).n_f / 0.9:.2g}")


def exact_over_bimodal(system: System) -> float:
    return qbench.steady_state(system).n_f / semiclassical.steady_state(system, "bimodal").n_f


def exact_crossover_ratio(system: System) -> float:
    """One Newton step on the exact equation, from where the Fokker-Planck theory has n_f = N_th/2."""
    critical = crossover_constants(system).n_critical
    n_th = brentq(
        lambda n: semiclassical.steady_state(system.replace(n_th=n), rtol=1e-4).n_f / n - 0.5,
        critical / 2,
        2 * critical,
        rtol=1e-5,
    )
    exact = qbench.steady_state(system.replace(n_th=n_th), rtol=1e-4)
    slope = system.damping / (exact.cooling_rate + system.damping)
    return round((n_th - (exact.n_f - n_th / 2) / (slope - 0.5)) / critical, 3)


def weak_drive_constants() -> Crossover:
    return crossover_constants(System(detuning=-1, rabi=0.002, coupling=0.01, tls_decay=0.05, damping=1e-12))


def strong_drive_i2() -> float:
    return crossover_constants(best(1).replace(damping=1e-12)).i2


def i2_beside_unit_width() -> float:
    narrow, middle, wide = (
        crossover_constants(with_best_detuning(FIGURE_4.replace(rabi=0.85, tls_decay=decay, damping=1e-12))).i2
        for decay in (0.1, 1, 10)
    )
    return max(narrow, wide) / middle


def cryogenic_ratio() -> float:
    system = FIGURE_4.replace(damping=1e-5, n_th=500)
    return qbench.steady_state(system).n_f / semiclassical.steady_state(system, "lamb-dicke").n_f


CLAIMS = (
    Claim(
        "after eq:FPEquation",
        "(D + Re M)(α → 0) over γ(N_th + ½) + Γ_c (N_0 + ½)",
        "1",
        small_amplitude_diffusion,
        near(1, 1e-6),
    ),
    Claim(
        "before eq:Bimodal",
        "The greatest (D + Re M)/D(0) at γ = 0, with the drives of Figs. 4 and 5",
        "≤ 1",
        lambda: max(map(greatest_diffusion, (FIGURE_4, FIGURE_5))),
        (0, 1 + 1e-9),
        "With Fig. 5's drive it rises by 6% before it falls, which does not harm the argument.",
    ),
    Claim(
        "before eq:Bimodal",
        "The same at δ = −2 ω_r, with Fig. 5's drive otherwise",
        "≤ 1",
        lambda: greatest_diffusion(FIGURE_5.replace(detuning=-2)),
        (0, 1 + 1e-9),
        "Off the first sideband, a multi-phonon resonance raises the diffusion with amplitude.",
    ),
    Claim(
        "before eq:Bimodal",
        "N(r) + ½ over γN_th/Γ_c(r), at r² = N_th in Fig. 5",
        "≈ 1",
        local_occupation_ratio,
        near(1, 0.2),
        MISPRINT + "the denominator is Γ(r) = γ + Γ_c(r).",
    ),
    Claim(
        "before eq:Bimodal",
        "The r at which Γ_c(r) has halved in Fig. 5",
        "≈ η = 0.1",
        lambda: halving_amplitude(FIGURE_5) / 0.1,
        (0.03, 0.3),
        MISPRINT + "the scale is 1/η.",
    ),
    Claim("before eq:Bimodal", "𝓘₁ in Fig. 4", "of order 1", lambda: crossover_constants(FIGURE_4).i1, (0.3, 3)),
    Claim(
        "after eq:Bimodal",
        "Exact n_f over n_LD in Fig. 4, where n_LD = 0.9",
        "1: ground-state cooling is always correctly predicted",
        ground_state_ratio,
        near(1, 0.1),
    ),
    Claim(
        "after eq:Bimodal",
        "Exact n_f over n_LD = 0.9 on resonance, at Ω = 0.85 ω_r, Γ⊥ = 0.1 ω_r, η = 0.03 and Q = 1e7",
        "1: ground-state cooling is always correctly predicted",
        narrow_line_ground_state_ratio,
        near(1, 0.1),
        "A strongly driven, narrow line has 𝓘₁ ≪ 1, and saturates within the cold peak itself.",
    ),
    Claim(
        "after eq:Bimodal",
        "Exact n_f over n_LD = 0.9, with Fig. 4's drive at η = 0.15 and Q = 1e10",
        "1: ground-state cooling is always correctly predicted",
        ground_state_ratio_at_high_q,
        near(1, 0.1),
        "The mean needs n_LD < 𝓘₁/(2η² ln ζ_LD), not 𝓘₁/η². Here the resonator is almost always cold, "
        "but rare hot spells dominate n_f.",
    ),
    Claim(
        "eq:HighTnf",
        "Exact n_f over the closed form, in Fig. 5",
        "≈ 1",
        lambda: exact_over_bimodal(FIGURE_5),
        near(1, 0.2),
    ),
    Claim(
        "eq:HighTnf",
        "The same in Fig. 4, at N_th = 8000",
        "≈ 1",
        lambda: exact_over_bimodal(FIGURE_4.replace(n_th=8000)),
        near(1, 0.2),
        "At the foot of the crossover, n_f is exponentially sensitive to terms that the closed form drops.",
    ),
    Claim(
        "eq:Nc1",
        "The N_th at which the exact n_f = N_th/2, over N_th^c, in Fig. 4",
        "≈ 1",
        lambda: exact_crossover_ratio(FIGURE_4),
        near(1, 0.2),
    ),
    Claim(
        "eq:Nc1",
        "The same with Fig. 5's drive",
        "≈ 1",
        lambda: exact_crossover_ratio(FIGURE_5),
        near(1, 0.2),
    ),
    Claim(
        "eq:Nc2",
        "N_th^c at η = 0.1 over N_th^c at η = 0.03, with Fig. 4's drive and Q",
        "≈ 1: only logarithmic in λ",
        lambda: (
            crossover_constants(FIGURE_4).n_critical / crossover_constants(FIGURE_4.replace(coupling=0.03)).n_critical
        ),
        (0.5, 2),
    ),
    Claim(
        "Discussion",
        "𝓘₁ at weak drive (Ω = 0.002 ω_r, Γ⊥ = 0.05 ω_r)",
        "1",
        lambda: weak_drive_constants().i1,
        near(1, 0.01),
    ),
    Claim(
        "Discussion",
        "𝓘₂ over Ω²/ω_r² there",
        "≈ 1",
        lambda: weak_drive_constants().i2 / 0.002**2,
        near(1, 0.01),
    ),
    Claim(
        "Discussion",
        "𝓘₂ at Γ⊥ = ω_r and the drive that maximises Γ_c",
        "0.1 to 0.2",
        strong_drive_i2,
        (0.1, 0.2),
        "The optimal drive does better than the printed range.",
    ),
    Claim("Discussion", "𝓘₂ in Fig. 4", "0.1 to 0.2", lambda: crossover_constants(FIGURE_4).i2, (0.1, 0.2)),
    Claim(
        "Discussion",
        "The greater 𝓘₂ of Γ⊥ = 0.1 and 10 ω_r, over that of Γ⊥ = ω_r, at Ω = 0.85 ω_r and the best δ",
        "< 1",
        i2_beside_unit_width,
        (0, 1),
    ),
    Claim(
        "Discussion",
        "Q/N_th^c in Fig. 4",
        "10 to 100",
        lambda: 1 / (FIGURE_4.damping * crossover_constants(FIGURE_4).n_critical),
        (10, 100),
    ),
    Claim(
        "Discussion",
        "N_th at 100 mK and 10 MHz",
        "< 500",
        lambda: bath_occupation("10 MHz", "100 mK"),
        (0, 500),
    ),
    Claim(
        "Discussion",
        "Exact n_f over n_LD at N_th = 500 and Q = 1e5, with Fig. 4's drive",
        "≈ 1: non-linear effects play no role",
        cryogenic_ratio,
        near(1, 0.2),
    ),
    Claim(
        "Discussion",
        "N_th at 4 K and 10 MHz",
        "≈ 1e4",
        lambda: bath_occupation("10 MHz", "4 K"),
        near(1e4, 0.3),
    ),
)
