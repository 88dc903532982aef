"""The paper's parameters, and what several of its parts need."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

import semiclassical
from comparisons.report.formats import rounded
from qbench import System
from qbench.aliases import Array

FIGURE_4 = System(detuning=-math.sqrt(0.75), rabi=0.5, coupling=0.1, tls_decay=0.5, damping=2.5e-6)
FIGURE_5 = System(detuning=-1, rabi=0.1, coupling=0.1, tls_decay=0.15, damping=1e-5, n_th=2000)


def short(values: Array) -> list[float]:
    """Grid values that a table can hold exactly."""
    return [rounded(round(value, 12), 4) or 0.0 for value in values.tolist()]


def maximise(function: Callable[[float], float], candidates: Array) -> float:
    """The argument of the maximum: the best candidate, refined between its neighbours."""
    candidates = np.unique(candidates)
    best = int(np.argmax([function(value) for value in candidates]))
    bounds = candidates[max(best - 1, 0)], candidates[min(best + 1, len(candidates) - 1)]
    return float(minimize_scalar(lambda x: -function(x), bounds=bounds, options={"xatol": 1e-9}).x)


def with_best_detuning(system: System) -> System:
    """At the δ that maximises the Lamb-Dicke rate."""
    resonance = math.sqrt(max(1 - system.rabi**2, 1e-4))
    widest = 3 * max(1, system.decoherence_rate, system.rabi)
    candidates = -np.r_[np.geomspace(0.005, widest, 30), resonance]
    rate = semiclassical.lamb_dicke_rate
    return system.replace(detuning=maximise(lambda value: rate(system.replace(detuning=value)), candidates))


def with_best_drive(system: System) -> System:
    """At the δ and Ω that maximise the Lamb-Dicke rate."""

    def at(rabi: float) -> System:
        return with_best_detuning(system.replace(rabi=rabi))

    candidates = np.linspace(0.3, 2, 9) * max(1, system.decoherence_rate)
    return at(maximise(lambda rabi: semiclassical.lamb_dicke_rate(at(rabi)), candidates))


def with_excess_dephasing(system: System, epsilon: float) -> System:
    """At ε = 2 T1/T2."""
    return system.replace(tls_dephasing=(epsilon - 1) * system.relaxation_rate / 2)
