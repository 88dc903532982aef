"""Cooling rates at finite amplitude (Sec. IV)."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import eval_genlaguerre, jv

import qbench
import semiclassical
from comparisons.paper.claims.claim import MISPRINT, Claim, near
from comparisons.paper.claims.linear import best
from comparisons.paper.common import (
    FIGURE_4,
    maximise,
)
from comparisons.paper.figure3 import WEAK
from qbench import System
from semiclassical import (
    cooling_rate,
    lamb_dicke_rate,
)
from semiclassical.harmonics import Harmonics


def rate_over_printed_definition() -> float:
    system = FIGURE_4.replace(coupling=0.01)
    alpha = 100.0
    first = Harmonics(system, np.array([alpha]), 20).driven[1, 2, 0]
    printed = 1j * system.coupling * (first - first.conjugate()) / alpha
    return qbench.cooling_rate(system, alpha).cooling_rate / float(printed.real)


def small_amplitude_ratio() -> float:
    return float(cooling_rate(FIGURE_4, 1e-4)) / lamb_dicke_rate(FIGURE_4)


def multi_phonon_peak(phonons: int) -> float:
    def rate(detuning: float) -> float:
        return float(cooling_rate(WEAK.replace(detuning=detuning), 1.5 / WEAK.eta))

    return maximise(rate, np.linspace(-0.5, 0.5, 21) - phonons)


def laguerre_over_bessel() -> float:
    n = 400
    eta = 0.05
    element = math.exp(-(eta**2) / 2) * eta**2 / math.sqrt(n * (n - 1)) * eval_genlaguerre(n - 2, 2, eta**2)
    return float(element / jv(2, 2 * eta * math.sqrt(n)))


def rate_over_bessel() -> float:
    system = WEAK.replace(detuning=-2)
    return qbench.cooling_rate(system, 120).cooling_rate / float(semiclassical.bessel_rate(system, 120, 2))


def doppler_saturation() -> float:
    system = best(10)
    return float(cooling_rate(system, 10 / 3 / system.coupling)) / lamb_dicke_rate(system)


def negative_rate() -> float:
    return qbench.cooling_rate(FIGURE_4, 50).cooling_rate / lamb_dicke_rate(FIGURE_4)


def halving_amplitude(system: System = FIGURE_4) -> float:
    return brentq(lambda x: cooling_rate(system, x / system.eta) / lamb_dicke_rate(system) - 0.5, 0, 1.8)


CLAIMS = (
    Claim(
        "after eq:SlowCooling",
        "The exact Γ_c(α) over iλ(S¹/α − S⁻¹/α*), at η = 0.01 and ηα = 1",
        "1",
        rate_over_printed_definition,
        near(1, 0.05),
        MISPRINT + "the definition lacks the ½ of eq:SlowCooling and App. B.",
    ),
    Claim(
        "after eq:SlowCooling",
        "Γ_c(α → 0) over the Lamb-Dicke rate",
        "1",
        small_amplitude_ratio,
        near(1, 1e-6),
    ),
    Claim(
        "Fig. 3a", "The δ/ω_r of the two-phonon peak, at ηα = 1.5", "−2", lambda: multi_phonon_peak(2), near(-2, 0.01)
    ),
    Claim(
        "Fig. 3a", "The δ/ω_r of the three-phonon peak, at ηα = 1.5", "−3", lambda: multi_phonon_peak(3), near(-3, 0.01)
    ),
    Claim(
        "before eq:GammacAnalytic",
        "The two-phonon matrix element over J₂(2η√n), at n = 400 and η = 0.05",
        "≈ 1",
        laguerre_over_bessel,
        near(1, 0.02),
    ),
    Claim(
        "eq:GammacAnalytic",
        "The exact rate over the Bessel limit, at δ = −2 ω_r and ηα = 1.2",
        "≈ 1",
        rate_over_bessel,
        near(1, 0.1),
    ),
    Claim(
        "Fig. 3d",
        "Γ_c/Γ_c(0) at λα = Γ⊥/3, for Γ⊥ = 10 ω_r",
        "≈ 1 for λα ≲ Γ⊥",
        doppler_saturation,
        (0.5, 1),
        "The modulation sweeps ±2λα across a line of half-width Γ⊥/2, so the rate has halved by λα ≈ 0.3 Γ⊥.",
    ),
    Claim(
        "Fig. 3d",
        "The exact Γ_c/Γ_c(0) at ηα = 5, with Fig. 4's drive",
        "small and negative",
        negative_rate,
        (-0.01, 0),
    ),
    Claim(
        "sec:HighTCoolingRates",
        "The ηα at which the rate has halved, with Fig. 4's drive",
        "0.1 to 1",
        halving_amplitude,
        (0.1, 1),
    ),
)
