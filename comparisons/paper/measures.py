"""The computations behind the claims. Each claim's statement says what its function measures."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import eval_genlaguerre, jv

import qbench
import semiclassical
from comparisons.paper.common import (
    FIGURE_4,
    FIGURE_5,
    maximise,
    with_best_detuning,
    with_best_drive,
    with_excess_dephasing,
)
from comparisons.paper.figure3 import WEAK
from qbench import System
from semiclassical import Crossover, cooling_rate, crossover_constants, lamb_dicke_rate, minimal_occupation
from semiclassical.floquet import Harmonics

_PURE_DECAY = System(detuning=-math.sqrt(1.25), rabi=0.5, coupling=0.001, tls_decay=1)


def best(decay: float) -> System:
    return with_best_drive(_PURE_DECAY.replace(tls_decay=decay))


def scaled_rate(system: System) -> float:
    return lamb_dicke_rate(system) * system.tls_decay / system.coupling**2


def bath_occupation(frequency: str, temperature: str) -> float:
    return qbench.system_from(
        omega_r=frequency, temperature=temperature, detuning=0, rabi=0, coupling=0, tls_decay=0
    ).n_th


def undriven_polarisation() -> float:
    return qbench.steady_state(FIGURE_4.replace(rabi=0, n_tls=0.5, damping=0.01)).sigma_z


def uncoupled_occupation() -> float:
    return qbench.steady_state(FIGURE_4.replace(coupling=0, n_th=3)).n_f / 3


def ideal_occupation_ratio() -> float:
    return qbench.steady_state(_PURE_DECAY).n_f / semiclassical.ideal_occupation(_PURE_DECAY)


def occupation_drive_ratio() -> float:
    return minimal_occupation(_PURE_DECAY.replace(rabi=2)) / minimal_occupation(_PURE_DECAY.replace(rabi=0.1))


def coldest_detuning() -> float:
    return maximise(lambda value: -minimal_occupation(_PURE_DECAY.replace(detuning=value)), np.linspace(-3, -0.3, 10))


def widest_ground_state_line() -> float:
    return brentq(lambda decay: semiclassical.ideal_occupation(_PURE_DECAY.replace(tls_decay=decay)) - 1, 0.1, 100)


def least_occupation_over_tls() -> float:
    system = _PURE_DECAY.replace(tls_decay=0.1, n_tls=0.1)
    grid = np.linspace(0.05, 2, 40)
    return (
        min(minimal_occupation(system.replace(detuning=-detuning, rabi=rabi)) for detuning in grid for rabi in grid)
        / 0.1
    )


def weak_drive_occupation() -> float:
    return minimal_occupation(_PURE_DECAY.replace(detuning=-1, rabi=0.01, tls_decay=0.01, n_tls=0.001))


def sideband_ratio() -> float:
    ratios = []
    for theta in np.linspace(0.2, 1.4, 7):
        system = _PURE_DECAY.replace(detuning=-math.cos(theta), rabi=math.sin(theta), tls_decay=1e-4)
        ratios += [
            scaled_rate(with_excess_dephasing(system, epsilon)) / float(semiclassical.sideband_rate(theta, epsilon))
            for epsilon in (1, 2, 5)
        ]
    return max(ratios, key=lambda ratio: abs(ratio - 1))


def weak_doppler_detuning() -> float:
    return with_best_detuning(_PURE_DECAY.replace(tls_decay=200, rabi=1)).detuning / 100


def rate_over_printed_definition() -> float:
    system, alpha = FIGURE_4.replace(coupling=0.01), 100.0
    first = Harmonics(system, np.array([alpha]), 20).driven[1, 2, 0]
    printed = 1j * system.coupling * (first - first.conjugate()) / alpha
    return qbench.cooling_rate(system, alpha).cooling_rate / float(printed.real)


def small_amplitude_ratio() -> float:
    return float(cooling_rate(FIGURE_4, 1e-4)) / lamb_dicke_rate(FIGURE_4)


def laguerre_over_bessel() -> float:
    n, eta = 400, 0.05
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


def ground_state_ratio_at_high_q() -> float:
    system = _at_linear_occupation(FIGURE_4.replace(coupling=0.15, damping=1e-10), 0.9)
    return float(f"{semiclassical.steady_state(system, rtol=1e-2).n_f / 0.9:.2g}")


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
