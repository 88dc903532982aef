"""Each kind of answer beside its reference, as columns of the calibration's table."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import brentq

import qbench
import semiclassical
from comparisons.report.tables import rounded, rounded_to
from comparisons.validation.calibration import draws, driven
from comparisons.validation.calibration.band import Band, Equation
from comparisons.validation.calibration.draws import Dice, Draw
from comparisons.workers import Row
from qbench import CoolingCurve, Limits, QbenchError, SteadyState, System
from qbench.exact.control import sizing
from qbench.exact.control.choice import DIRECT
from qbench.exact.control.estimate import Estimate
from qbench.exact.control.refinement import BOTH_SOLVES, Refinement
from qbench.exact.equations import centred
from qbench.exact.solvers.solution import solve_space
from qbench.exact.solvers.threads import one_thread
from qbench.model import AnySystem
from qbench.results import Array, silent
from semiclassical.floquet import rate_with_error

_GROWTH = 1.35  # of the reference's cutoff, from one try to the next
_MAX_TRIES, _FINER_TRIES = 12, 2
_SHARP = 0.1  # the share of an error bar to which its reference must have settled
_ROUNDING = 1e-11  # of the references, beside a value of order 1
_LONGEST_RUN = 50  # periods before a rate is read; more would take minutes
_LONGEST_SHORT, _SHORTEST_LONG = 60.0, 2e3  # between them, neither short nor long steps suit the reference
_AGREES = 0.5  # of an error bar
_CURVE_LIMITS, _MARCHING_LIMITS = Limits(max_seconds=30), Limits(max_seconds=3)


def _ratio(value: Array | float, reference: Array | float, error: Array | float) -> float | None:
    return rounded_to(float(np.max(np.abs(np.asarray(value) - reference) / error)), 0.01)


def _settled(solve: Callable[[int, int], Array], cutoff: int, errors: Array) -> Array | None:
    """A reference that a larger space no longer moves, beside these error bars."""
    before = solve(cutoff, 0)
    for attempt in range(1, _MAX_TRIES):
        after = solve(int(cutoff * _GROWTH**attempt), attempt)
        if np.all(np.abs(after - before) <= _SHARP * errors):
            return after
        before = after
    return None


def steady_against_band(system: AnySystem, answer: SteadyState) -> Row:
    equation = Equation.of(system)

    def solve(cutoff: int, attempt: int) -> Array:
        n_f, response, *levels = Band(equation, cutoff).steady()
        return np.array([n_f, 1 / response - system.damping, *(levels[::-1] if isinstance(system, System) else levels)])

    # The levels have no error bar of their own, and are held to the default rtol.
    errors = np.array([answer.n_f_error + _ROUNDING, answer.cooling_rate_error, *np.full(equation.levels, 1e-6)])
    reference = _settled(solve, draws.bare_cutoff(system), errors)
    if reference is None:
        return {}
    row = _steady_columns(answer, "independent", reference[0], reference[1], errors[0])
    row["levels_true_over_rtol"] = _ratio(answer.levels, reference[2:], errors[2:])
    return row if answer.solver == "marching" else row | _marching_by_name(system, reference, errors)


def _marching_by_name(system: AnySystem, reference: Array, errors: Array) -> Row:
    """Also on cold states, which `exact` would not give it. The reference has settled to a share of `errors`."""
    try:
        answer = qbench.steady_state(system, "marching", limits=_MARCHING_LIMITS)
    except QbenchError as refusal:
        return {"marching_status": str(refusal.status)}
    own = np.r_[np.array([answer.n_f_error, answer.cooling_rate_error]) + _SHARP * errors[:2], errors[2:]]
    ratio = _ratio(np.r_[answer.n_f, answer.cooling_rate, answer.levels], reference, own)
    return {"marching_status": str(answer.status), "marching_true_over_estimated": ratio}


def steady_against_finer(system: AnySystem, answer: SteadyState) -> Row:
    """Where the independent reference cannot follow: by another solver if one can run, and else by the same one."""
    finer = float(np.clip(answer.n_f_error / answer.n_f / 30, 1e-9, 1e-8))
    if answer.solver == "marching":
        if direct := _by_a_direct_solver(system, answer):
            return direct
        attempts = [("marching", 1e-8, 1000), ("marching", 1e-7, 1000)]
    else:
        other = "wigner" if answer.solver == "fock" else "fock"
        attempts = [(other, finer, 20), ("marching", finer, 20), (answer.solver, finer, 400)]
        attempts += [(other, 1e-8, 400), (answer.solver, 1e-8, 400)]
    for method, rtol, seconds in attempts:
        try:
            reference = qbench.steady_state(system, method, rtol, limits=Limits(max_seconds=seconds))
        except QbenchError:
            continue
        return _steady_columns(answer, reference.solver, reference.n_f, reference.cooling_rate, answer.n_f_error)
    return {}


def _by_a_direct_solver(system: AnySystem, answer: SteadyState) -> Row:
    """Wherever the default limits admit one. Two different solvers do not agree by chance, so its own check, which
    would triple the time, is run only if they differ."""
    search = Refinement(Estimate(centred(system)[0]), 1e-6, Limits(), silent)
    row: Row = {}
    solver, resolution = min(DIRECT, key=search.seconds), search.first
    with suppress(QbenchError), one_thread():
        for _ in range(_MAX_TRIES):
            resolution = resolution.finer()
            space = sizing.space(solver, search.estimate, resolution)
            space.cost.times(1 if row else BOTH_SOLVES).require(Limits(), solver)
            solution = solve_space(space, silent, 1.0)
            rate = system.omega_r / solution.response - system.damping
            before, row = row, _steady_columns(answer, solver, solution.n_f, rate, answer.n_f_error)
            ratios = [name for name in row if name.endswith("true_over_estimated")]
            if all(row[name] < _AGREES or abs(row[name] - before.get(name, np.inf)) < _SHARP for name in ratios):
                break
    return row


def _steady_columns(answer: SteadyState, solver: str, n_f: float, rate: float, n_f_error: float) -> Row:
    return {
        "reference_solver": solver,
        "reference_n_f": rounded(n_f, 9),
        "true_over_estimated": _ratio(answer.n_f, n_f, n_f_error),
        "rate_true_over_estimated": _ratio(answer.cooling_rate, rate, answer.cooling_rate_error),
    }


def _zero_of_the_rate(system: AnySystem) -> float:
    """The first amplitude at which Γ_c changes sign, or failing that, where it comes nearest."""
    amplitudes = np.linspace(0.1, 8, 400) / system.eta
    rates = semiclassical.cooling_rate(system, amplitudes)
    changes = np.flatnonzero(rates[1:] * rates[:-1] < 0)
    if not len(changes):
        return float(amplitudes[np.argmin(np.abs(rates * amplitudes**3))])
    return brentq(lambda alpha: semiclassical.cooling_rate(system, alpha), *amplitudes[changes[0] :][:2], xtol=1e-13)


def has_a_rate(system: AnySystem) -> bool:
    is_weak = not isinstance(system, System) or abs(system.coupling) < system.tls_decay
    return is_weak and driven.settling_periods(Equation.of(system)) <= _LONGEST_RUN


def amplitude_rates(drawn: Draw, dice: Dice) -> Row:
    system, equation = drawn.system, Equation.of(drawn.system)
    alpha = max(dice.between(0.2, 5) / max(system.eta, 1e-3), 2.0)
    if drawn.special.startswith(draws.ZERO_OF_THE_RATE):
        alpha = _zero_of_the_rate(system) + draws.BESIDE * drawn.special.endswith("beside")
    row: Row = {"alpha": alpha}
    theory, reference = (
        rate_with_error(system, alpha),
        driven.floquet_rate(equation, alpha, 2 * equation.harmonics(alpha)),
    )
    rounding = 1e-4 * _ROUNDING * system.eta / alpha + 1e-300
    row["floquet_true_over_estimated"] = _ratio(theory.cooling_rate, reference, theory.cooling_rate_error + rounding)
    try:
        answer = qbench.cooling_rate(system, alpha, limits=_CURVE_LIMITS)
    except QbenchError as refusal:
        return row | {"amplitude_status": str(refusal.status)}
    error = np.array([answer.cooling_rate_error])
    exact = _settled(lambda cutoff, _: np.array([driven.exact_rate(equation, alpha, cutoff)]), 10, error)
    row["amplitude_status"] = "ok"
    return row if exact is None else row | {"amplitude_true_over_estimated": _ratio(answer.cooling_rate, exact, error)}


def _curve_cutoff(system: AnySystem, start: float, end: float) -> int:
    """In this time the bath can bring only so much of its heat, and the TLS's kicks so much."""
    bath = system.n_th * -np.expm1(-system.damping * end)
    return draws.bare_cutoff(system.replace(n_th=bath, damping=max(system.damping, 1 / end)), start)


def curve(drawn: Draw, dice: Dice, long: bool) -> Row:
    """A short curve rings, and a long one cools or heats. Either starts at its own temperature."""
    system, equation = drawn.system, Equation.of(drawn.system)
    start = dice.between(0.05, 20 if long else 2) * dice.chance(0.8)
    end = dice.between(_SHORTEST_LONG, 1e5) if long else dice.between(1, _LONGEST_SHORT)
    cutoff = _curve_cutoff(system, start, end)
    while draws.reference_work(system, cutoff) > draws.MAX_WORK / (6 if drawn.family == "model" else 1) and end > 1:
        start, end = start / 2, end / 4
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
        half = int((8 if long else 4 + end * fastest / 3) * _GROWTH**attempt)
        return Band(equation, cutoff).curve(start, end / 2 / half, [half, 2 * half])

    # A curve takes 16 factorisations where a steady state takes one.
    is_quick = draws.reference_work(system, cutoff) <= draws.MAX_WORK / (6 if long else 2)
    finer = None if is_quick or drawn.family == "model" else _finer_curve(system, answer, start, cutoff)
    reference = _settled(solve, cutoff, answer.n_error) if finer is None else finer
    row |= {"curve_status": "ok", "curve_reference": "independent" if finer is None else "finer"}
    return (
        row if reference is None else row | {"curve_true_over_estimated": _ratio(answer.n, reference, answer.n_error)}
    )


def _finer_curve(system: AnySystem, answer: CoolingCurve, start: float, cutoff: int) -> Array | None:
    """Where the independent reference is too slow: the same method, at a tighter tolerance and a bare cutoff."""
    for attempt in range(_FINER_TRIES):
        try:
            finer = qbench.evolve(
                system, answer.times, rtol=1e-5, n_initial=start, cutoff=int(cutoff * _GROWTH**attempt)
            )
        except QbenchError:
            return None
        if finer.status == qbench.Status.OK:
            return finer.n
    return None
