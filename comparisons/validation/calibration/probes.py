"""Rates and curves beside their references, as columns of the calibration's table."""

import numpy as np
from scipy.optimize import brentq

import qbench
import semiclassical
from comparisons.rows import Row
from comparisons.validation.calibration import draws, driven
from comparisons.validation.calibration.band import Band, Equation
from comparisons.validation.calibration.draws import Dice, Draw
from comparisons.validation.calibration.measure import GROWTH, ROUNDING, ratio, settled
from qbench import CoolingCurve, QbenchError
from qbench.aliases import Array
from qbench.model.limits import EstimatedLimits
from qbench.model.system import AnySystem
from semiclassical.floquet import rate_with_error

_FINER_TRIES = 2
_LONGEST_RUN = 50  # periods before a rate is read; more would take minutes
_LONGEST_SHORT = 60.0  # between them, neither short nor long steps suit the reference
_SHORTEST_LONG = 2e3
_CURVE_LIMITS = EstimatedLimits(max_seconds=30)


def _zero_of_the_rate(system: AnySystem) -> float:
    """The first amplitude at which Γ_c changes sign, or failing that, where it comes nearest."""
    amplitudes = np.linspace(0.1, 8, 400) / system.eta
    rates = semiclassical.cooling_rate(system, amplitudes)
    changes = np.flatnonzero(rates[1:] * rates[:-1] < 0)
    if not len(changes):
        return float(amplitudes[np.argmin(np.abs(rates * amplitudes**3))])
    return brentq(lambda alpha: semiclassical.cooling_rate(system, alpha), *amplitudes[changes[0] :][:2], xtol=1e-13)


def has_a_rate(system: AnySystem) -> bool:
    equation = Equation.of(system)
    return equation.is_weakly_coupled and driven.settling_periods(equation) <= _LONGEST_RUN


def amplitude_rates(drawn: Draw, dice: Dice) -> Row:
    system = drawn.system
    equation = Equation.of(drawn.system)
    alpha = max(dice.between(0.2, 5) / max(system.eta, 1e-3), 2.0)
    if drawn.special.startswith(draws.ZERO_OF_THE_RATE):
        alpha = _zero_of_the_rate(system) + draws.BESIDE * drawn.special.endswith("beside")
    row: Row = {"alpha": alpha}
    theory = rate_with_error(system, alpha)
    reference = driven.floquet_rate(equation, alpha, 2 * equation.harmonics(alpha))
    rounding = 1e-4 * ROUNDING * system.eta / alpha + 1e-300
    row["floquet_true_over_estimated"] = ratio(theory.cooling_rate, reference, theory.cooling_rate_error + rounding)
    try:
        answer = qbench.cooling_rate(system, alpha, limits=_CURVE_LIMITS)
    except QbenchError as refusal:
        return row | {"amplitude_status": str(refusal.status)}
    error = np.array([answer.cooling_rate_error])
    exact = settled(lambda cutoff, _: np.array([driven.exact_rate(equation, alpha, cutoff)]), 10, error)
    row["amplitude_status"] = "ok"
    return row if exact is None else row | {"amplitude_true_over_estimated": ratio(answer.cooling_rate, exact, error)}


def _curve_cutoff(system: AnySystem, start: float, end: float) -> int:
    """In this time the bath can bring only so much of its heat, and the TLS's kicks so much."""
    bath = system.n_th * -np.expm1(-system.damping * end)
    return draws.bare_cutoff(system.replace(n_th=bath, damping=max(system.damping, 1 / end)), start)


def curve(drawn: Draw, dice: Dice, long: bool) -> Row:
    """A short curve rings, and a long one cools or heats. Either starts at its own temperature."""
    system = drawn.system
    equation = Equation.of(drawn.system)
    start = dice.or_zero(dice.between(0.05, 20 if long else 2), 0.8)
    end = dice.between(_SHORTEST_LONG, 1e5) if long else dice.between(1, _LONGEST_SHORT)
    cutoff = _curve_cutoff(system, start, end)
    while draws.reference_work(system, cutoff) > draws.MAX_WORK / (6 if drawn.family == "model" else 1) and end > 1:
        start = start / 2
        end = end / 4
        cutoff = _curve_cutoff(system, start, end)
    if _LONGEST_SHORT < end < _SHORTEST_LONG:
        end = _LONGEST_SHORT
    long = end > _LONGEST_SHORT
    row: Row = {"n_initial": start, "last_time": end}
    try:
        answer = qbench.evolve(system, [end / 2, end], n_initial=start, limits=_CURVE_LIMITS)
    except QbenchError as refusal:
        return row | {"curve_status": str(refusal.status)}
    fastest = 1 + system.splitting

    def solve(cutoff: int, attempt: int) -> Array:
        half = int((8 if long else 4 + end * fastest / 3) * GROWTH**attempt)
        return Band(equation, cutoff).curve(start, end / 2 / half, [half, 2 * half])

    # A curve takes 16 factorisations where a steady state takes one.
    is_quick = draws.reference_work(system, cutoff) <= draws.MAX_WORK / (6 if long else 2)
    finer = None if is_quick or drawn.family == "model" else _finer_curve(system, answer, start, cutoff)
    reference = settled(solve, cutoff, answer.n_error) if finer is None else finer
    row |= {"curve_status": "ok", "curve_reference": "independent" if finer is None else "finer"}
    return row if reference is None else row | {"curve_true_over_estimated": ratio(answer.n, reference, answer.n_error)}


def _finer_curve(system: AnySystem, answer: CoolingCurve, start: float, cutoff: int) -> Array | None:
    """Where the independent reference is too slow: the same method, at a tighter tolerance and a bare cutoff."""
    for attempt in range(_FINER_TRIES):
        try:
            finer = qbench.evolve(
                system, answer.times, rtol=1e-5, n_initial=start, cutoff=int(cutoff * GROWTH**attempt)
            )
        except QbenchError:
            return None
        if finer.status == qbench.Status.OK:
            return finer.n
    return None
