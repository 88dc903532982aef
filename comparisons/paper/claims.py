"""The paper's quantitative statements, each with our value and a verdict that follows from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from comparisons.paper import measures as ours
from comparisons.paper.common import FIGURE_4, FIGURE_5
from comparisons.report.tables import rounded
from comparisons.workers import Job, Row
from semiclassical import crossover_constants, multimode_beta

NAME, TITLE = "claims", "Claims"
CAPTION = (
    "The paper's quantitative statements. Each value is computed in this run; a claim is confirmed if the value "
    "lies in the range that we accept for the printed one. Places are the labels of the paper's source."
)


@dataclass(frozen=True)
class Claim:
    place: str
    statement: str
    printed: str
    measure: Callable[[], float] | None = None
    accepted: tuple[float, float] = (0.0, 0.0)
    reason: str = ""


def _near(value: float, share: float) -> tuple[float, float]:
    low, high = sorted((value * (1 - share), value * (1 + share)))
    return low, high


_MISPRINT = "A misprint: "
CLAIMS = (
    Claim(
        "sec:Model",
        "⟨σz⟩ of the undriven TLS at N_TLS = 0.5, by the exact equation",
        "−1/(2 N_TLS + 1) = −0.5",
        ours.undriven_polarisation,
        _near(-0.5, 1e-6),
    ),
    Claim(
        "𝓛_γ",
        "n_f/N_th without coupling, if the two lines are added",
        "no sign between the lines",
        ours.uncoupled_occupation,
        (math.nan, math.nan),
        _MISPRINT + "they must be added, which gives the thermal state.",
    ),
    Claim(
        "Introduction",
        "N_th of a 1 MHz resonator at room temperature",
        "≈ 1e6",
        lambda: ours.bath_occupation("1 MHz", "300 K"),
        (1e5, 1e7),
        "As an order of magnitude.",
    ),
    Claim(
        "eq:nideal",
        "Exact n_f over the closed form, at Γ⊥ = ω_r and η = 0.001",
        "1",
        ours.ideal_occupation_ratio,
        _near(1, 1e-3),
    ),
    Claim(
        "eq:nideal",
        "N_0 at Ω = 2 ω_r over N_0 at Ω = 0.1 ω_r, for pure decay",
        "1",
        ours.occupation_drive_ratio,
        _near(1, 1e-6),
    ),
    Claim(
        "eq:nideal",
        "The δ/ω_r that minimises N_0, at Γ⊥ = ω_r",
        "−√(1 + Γ⊥²/4ω_r²) = −1.118",
        ours.coldest_detuning,
        _near(-1.118, 1e-3),
    ),
    Claim(
        "after eq:nideal",
        "The Γ⊥/ω_r up to which N_0 < 1",
        "Γ⊥ < ω_r is required",
        ours.widest_ground_state_line,
        (0.5, 2),
        "eq:nideal itself reaches 1 only at √32; Γ⊥ = ω_r gives N_0 = 0.06. It holds as a rule for N_0 ≪ 1.",
    ),
    Claim(
        "after eq:nideal",
        "The least N_0/N_TLS over δ and Ω, at N_TLS = 0.1 and Γ⊥ = 0.1 ω_r",
        "> 1",
        ours.least_occupation_over_tls,
        (1, math.inf),
        "It is a bound at weak drive. A strong drive can go somewhat below it.",
    ),
    Claim(
        "N_0 at weak drive",
        "N_0 at δ = −ω_r, Γ⊥ = Ω = 0.01 ω_r and N_TLS = 0.001",
        "0.002006",
        ours.weak_drive_occupation,
        _near(0.002006, 0.02),
        "The term N_TLS Γ⊥²/Ω² lacks a factor 2.",
    ),
    Claim(
        "sideband rate",
        "Full Γ_c over the closed form, at its worst for ε = 1, 2, 5 and Γ⊥ = 1e-4 ω_r",
        "1",
        ours.sideband_ratio,
        _near(1, 1e-3),
    ),
    Claim(
        "sideband rate",
        "The greatest Γ_c Γ⊥/λ²",
        "0.44",
        lambda: ours.scaled_rate(ours.best(0.001)),
        _near(0.44, 0.012),
    ),
    Claim("sideband rate", "The best Ω/ω_r", "0.85", lambda: ours.best(0.001).rabi, _near(0.85, 0.006)),
    Claim(
        "sideband rate",
        "The best θ",
        "≈ π/3 = 1.047",
        lambda: math.asin(ours.best(0.001).rabi),
        _near(math.pi / 3, 0.05),
    ),
    Claim(
        "Doppler limit",
        "The best δ T2 at weak drive",
        "−0.25",
        ours.weak_doppler_detuning,
        _near(-0.25, 0.2),
        "The optimum is −1/√5.",
    ),
    Claim(
        "Doppler limit",
        "The best δ T2 at the best drive",
        "−0.25",
        lambda: ours.best(200).detuning / 100,
        _near(-0.25, 0.2),
        "Power broadening moves it further out.",
    ),
    Claim(
        "Doppler limit",
        "The best Ω T2",
        "≈ 1",
        lambda: ours.best(200).rabi / 100,
        (0.5, 2),
        "As an order of magnitude.",
    ),
    Claim(
        "Doppler limit",
        "The greatest rate over that of the sideband limit, in units of ω_r T2",
        "≈ 1",
        lambda: 100 * ours.scaled_rate(ours.best(200)) / ours.scaled_rate(ours.best(0.001)),
        (0.3, 3),
    ),
    Claim(
        "Fig. 2c",
        "The greatest Γ_c Γ⊥/λ² at Γ⊥ = ω_r",
        "close to 0.44",
        lambda: ours.scaled_rate(ours.best(1)),
        (0.22, 0.44),
    ),
    Claim(
        "after eq:SlowCooling",
        "The exact Γ_c(α) over iλ(S¹/α − S⁻¹/α*), at η = 0.01 and ηα = 1",
        "1",
        ours.rate_over_printed_definition,
        _near(1, 0.05),
        _MISPRINT + "the definition lacks the ½ of eq:SlowCooling and App. B.",
    ),
    Claim(
        "after eq:SlowCooling",
        "Γ_c(α → 0) over the Lamb-Dicke rate",
        "1",
        ours.small_amplitude_ratio,
        _near(1, 1e-6),
    ),
    Claim(
        "before eq:GammacAnalytic",
        "The two-phonon matrix element over J₂(2η√n), at n = 400 and η = 0.05",
        "≈ 1",
        ours.laguerre_over_bessel,
        _near(1, 0.02),
    ),
    Claim(
        "eq:GammacAnalytic",
        "The exact rate over the Bessel limit, at δ = −2 ω_r and ηα = 1.2",
        "≈ 1",
        ours.rate_over_bessel,
        _near(1, 0.1),
    ),
    Claim(
        "Fig. 3d",
        "Γ_c/Γ_c(0) at λα = Γ⊥/3, for Γ⊥ = 10 ω_r",
        "≈ 1 for λα ≲ Γ⊥",
        ours.doppler_saturation,
        (0.5, 1),
        "The modulation sweeps ±2λα across a line of half-width Γ⊥/2, so the rate has halved by λα ≈ 0.3 Γ⊥.",
    ),
    Claim(
        "Fig. 3d",
        "The exact Γ_c/Γ_c(0) at ηα = 5, with Fig. 4's drive",
        "small and negative",
        ours.negative_rate,
        (-0.01, 0),
    ),
    Claim(
        "sec:HighTCoolingRates",
        "The ηα at which the rate has halved, with Fig. 4's drive",
        "0.1 to 1",
        ours.halving_amplitude,
        (0.1, 1),
    ),
    Claim(
        "after eq:FPEquation",
        "(D + Re M)(α → 0) over γ(N_th + ½) + Γ_c (N_0 + ½)",
        "1",
        ours.small_amplitude_diffusion,
        _near(1, 1e-6),
    ),
    Claim(
        "before eq:Bimodal",
        "The greatest (D + Re M)/D(0) at γ = 0, with the drives of Figs. 4 and 5",
        "≤ 1",
        lambda: max(map(ours.greatest_diffusion, (FIGURE_4, FIGURE_5))),
        (0, 1 + 1e-9),
        "With Fig. 5's drive it rises by 6% before it falls, which does not harm the argument.",
    ),
    Claim(
        "before eq:Bimodal",
        "The same at δ = −2 ω_r, with Fig. 5's drive otherwise",
        "≤ 1",
        lambda: ours.greatest_diffusion(FIGURE_5.replace(detuning=-2)),
        (0, 1 + 1e-9),
        "Off the first sideband, a multi-phonon resonance raises the diffusion with amplitude.",
    ),
    Claim(
        "before eq:Bimodal",
        "N(r) + ½ over γN_th/Γ_c(r), at r² = N_th in Fig. 5",
        "≈ 1",
        ours.local_occupation_ratio,
        _near(1, 0.2),
        _MISPRINT + "the denominator is Γ(r) = γ + Γ_c(r).",
    ),
    Claim(
        "before eq:Bimodal",
        "The r at which Γ_c(r) has halved in Fig. 5",
        "≈ η = 0.1",
        lambda: ours.halving_amplitude(FIGURE_5) / 0.1,
        (0.03, 0.3),
        _MISPRINT + "the scale is 1/η.",
    ),
    Claim(
        "after eq:Bimodal",
        "Exact n_f over n_LD in Fig. 4, where n_LD = 0.9",
        "1: ground-state cooling is always correctly predicted",
        ours.ground_state_ratio,
        _near(1, 0.1),
    ),
    Claim(
        "after eq:Bimodal",
        "Fokker-Planck n_f over n_LD = 0.9, with Fig. 4's drive at η = 0.15 and Q = 1e10",
        "1: ground-state cooling is always correctly predicted",
        ours.ground_state_ratio_at_high_q,
        _near(1, 0.1),
        "The mean needs n_LD < 𝓘₁/(2η² ln ζ_LD), not 𝓘₁/η². Here the resonator is almost always cold, "
        "but rare hot spells dominate n_f. Exact cannot reach this point.",
    ),
    Claim(
        "eq:HighTnf",
        "Exact n_f over the closed form, in Fig. 5",
        "≈ 1",
        lambda: ours.exact_over_bimodal(FIGURE_5),
        _near(1, 0.2),
    ),
    Claim(
        "eq:HighTnf",
        "The same in Fig. 4, at N_th = 8000",
        "≈ 1",
        lambda: ours.exact_over_bimodal(FIGURE_4.replace(n_th=8000)),
        _near(1, 0.2),
        "At the foot of the crossover, n_f is exponentially sensitive to terms that the closed form drops.",
    ),
    Claim(
        "eq:Nc1",
        "The N_th at which the exact n_f = N_th/2, over N_th^c, in Fig. 4",
        "≈ 1",
        lambda: ours.exact_crossover_ratio(FIGURE_4),
        _near(1, 0.2),
    ),
    Claim(
        "eq:Nc1",
        "The same with Fig. 5's drive",
        "≈ 1",
        lambda: ours.exact_crossover_ratio(FIGURE_5),
        _near(1, 0.2),
    ),
    Claim(
        "Discussion",
        "𝓘₁ at weak drive (Ω = 0.002 ω_r, Γ⊥ = 0.05 ω_r)",
        "1",
        lambda: ours.weak_drive_constants().i1,
        _near(1, 0.01),
    ),
    Claim(
        "Discussion",
        "𝓘₂ over Ω²/ω_r² there",
        "≈ 1",
        lambda: ours.weak_drive_constants().i2 / 0.002**2,
        _near(1, 0.01),
    ),
    Claim(
        "Discussion",
        "𝓘₂ at Γ⊥ = ω_r and the drive that maximises Γ_c",
        "0.1 to 0.2",
        ours.strong_drive_i2,
        (0.1, 0.2),
        "The optimal drive does better than the printed range.",
    ),
    Claim("Discussion", "𝓘₂ in Fig. 4", "0.1 to 0.2", lambda: crossover_constants(FIGURE_4).i2, (0.1, 0.2)),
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
        lambda: ours.bath_occupation("10 MHz", "100 mK"),
        (0, 500),
    ),
    Claim(
        "Discussion",
        "N_th at 4 K and 10 MHz",
        "≈ 1e4",
        lambda: ours.bath_occupation("10 MHz", "4 K"),
        _near(1e4, 0.3),
    ),
    Claim(
        "sec:MultiMode",
        "β of the cantilever, with λ_k following the mode shape alone",
        "0.0085",
        lambda: multimode_beta("cantilever"),
        _near(0.0085, 0.01),
    ),
    Claim(
        "sec:MultiMode",
        "The same, with the zero-point factor",
        "0.0085",
        lambda: multimode_beta("cantilever", "zero-point"),
        _near(0.0085, 0.01),
        "The printed value leaves out ω_k^(−1/2).",
    ),
    Claim(
        "sec:MultiMode",
        "β of the clamped beam, with λ_k following the mode shape alone",
        "0.011",
        lambda: multimode_beta("clamped"),
        _near(0.011, 0.046),
    ),
    Claim(
        "sec:MultiMode",
        "The same, with the zero-point factor",
        "0.011",
        lambda: multimode_beta("clamped", "zero-point"),
        _near(0.011, 0.046),
        "The printed value leaves out ω_k^(−1/2).",
    ),
    Claim(
        "sec:MultiMode",
        "β of the high-stress beam, with λ_k following the mode shape alone",
        "0.096",
        lambda: multimode_beta("high-stress"),
        _near(0.096, 0.01),
        "The printed value is the sum of the first three terms.",
    ),
    Claim(
        "sec:MultiMode",
        "The same, with the zero-point factor",
        "0.096",
        lambda: multimode_beta("high-stress", "zero-point"),
        _near(0.096, 0.01),
        "The printed value leaves out ω_k^(−1/2).",
    ),
    Claim(
        "sec:MultiMode",
        "A two-mode cooling scheme can remove the effect of higher modes",
        "can be sufficient",
        reason="No scheme is specified.",
    ),
    Claim(
        "sec:LambDicke",
        "Most proposed devices meet the conditions for ground-state cooling",
        "most",
        reason="It concerns other papers' parameters.",
    ),
)


def rows(index: int) -> list[Row]:
    claim = CLAIMS[index]
    value, (low, high) = claim.measure() if claim.measure else None, claim.accepted
    verdict = "not-testable" if value is None else "confirmed" if low <= value <= high else "differs"
    return [
        {
            "place": claim.place,
            "statement": claim.statement,
            "printed": claim.printed,
            "value": rounded(value, 4),
            "accepted": f"[{low:.4g}, {high:.4g}]" if low < high else "",
            "verdict": verdict,
            "reason": claim.reason,
        }
    ]


def jobs(full: bool) -> list[Job]:
    return [
        Job(rows, (index,), 6 if claim.place in ("eq:Nc1", "eq:HighTnf") else 0.5) for index, claim in enumerate(CLAIMS)
    ]
