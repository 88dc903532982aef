"""Steady states beside their references, as columns of the calibration's table."""

from contextlib import suppress
from functools import partial

import numpy as np

import qbench
from comparisons.report.formats import rounded
from comparisons.rows import Row
from comparisons.validation.calibration import draws
from comparisons.validation.calibration.band import Band, Equation
from comparisons.validation.calibration.measure import ROUNDING, SHARP, ratio, settled
from qbench import Limits, QbenchError, SteadyState, TooLargeError
from qbench.aliases import Array, silent
from qbench.exact.choice.direct import Direct
from qbench.exact.choice.solvers import SOLVERS
from qbench.exact.control.estimate import Estimate
from qbench.exact.control.refinement import BOTH_SOLVES, Refinement
from qbench.exact.linalg.threads import one_thread
from qbench.exact.solvers.solution import solve_space
from qbench.exact.superoperators import centred
from qbench.model.limits import EstimatedLimits
from qbench.model.parameters import equation_of
from qbench.model.system import AnySystem

_AGREES = 0.5  # of an error bar
_MANY_HARMONICS = 350  # past which marching at 1e-8 takes many minutes, only to be refused
_DIRECT_TRIES = 4
_MARCHING_LIMITS = EstimatedLimits(max_seconds=3)
_LAST_RESORT = EstimatedLimits(max_seconds=1500)
_CLIPPED = 1e-6  # of n_f, lost at the boundary
_DIRECT = {solver.name: solver for solver in SOLVERS if isinstance(solver, Direct)}
_RATIOS = ("true_over_estimated", "rate_true_over_estimated")


def _statistics(state: SteadyState) -> Array:
    return np.array([[getattr(state, name + end) for name in ("g2", "p_ground", "g2_lab")] for end in ("", "_error")])


def statistics_ratio(answer: SteadyState, reference: Array, reference_error: Array) -> float:
    """For g2, p_ground and, if the reference has it, g2_lab. That was not refined for them, so its error is allowed."""
    values, errors = _statistics(answer)[:, : len(reference)]
    defined = np.isfinite(values + reference + reference_error)
    defined[1] = True  # only a g2 can be undefined
    return ratio(values[defined], reference[defined], (errors + reference_error)[defined])


def _statistics_columns(answer: SteadyState, reference: Array, reference_error: Array) -> Row:
    return {
        "reference_g2": rounded(reference[0], 10),
        "reference_p_ground": rounded(reference[1], 10),
        "statistics_true_over_estimated": statistics_ratio(answer, reference, reference_error),
    }


def _columns(answer: SteadyState, solver: str, n_f: float, rate: float, n_f_error: float) -> Row:
    return {
        "reference_solver": solver,
        "reference_n_f": rounded(n_f, 9),
        "true_over_estimated": ratio(answer.n_f, n_f, n_f_error),
        "rate_true_over_estimated": ratio(answer.cooling_rate, rate, answer.cooling_rate_error),
    }


def against_band(system: AnySystem, answer: SteadyState) -> Row:
    equation = Equation.of(system)
    statistics = []

    def solve(cutoff: int, attempt: int) -> Array:
        band = Band(equation, cutoff)
        n_f, response, *levels = band.steady()
        statistics.append(band.statistics())
        return np.array([n_f, 1 / response - system.damping, *equation.in_users_order(np.array(levels))])

    # The levels have no error bar of their own, and are held to the default rtol.
    errors = np.array([answer.n_f_error + ROUNDING, answer.cooling_rate_error, *np.full(equation.level_count, 1e-6)])
    reference = settled(solve, draws.bare_cutoff(system), errors)
    if reference is None:
        return {}
    unsettled = np.abs(statistics[-1] - statistics[-2]) + ROUNDING / np.maximum([answer.n_f, 1, answer.n_lab], 1e-50)
    row = _columns(answer, "independent", reference[0], reference[1], errors[0])
    row["levels_true_over_rtol"] = ratio(answer.levels, reference[2:], errors[2:])
    row |= _statistics_columns(answer, statistics[-1], unsettled)
    if answer.solver not in _DIRECT:
        return row
    # Marching is also tried on the cold states that `exact` would not give it.
    try:
        marched = qbench.steady_state(system, "marching", limits=_MARCHING_LIMITS)
    except QbenchError as refusal:
        return row | {"marching_status": str(refusal.status)}
    own = np.r_[np.array([marched.n_f_error, marched.cooling_rate_error]) + SHARP * errors[:2], errors[2:]]
    ratios = (
        ratio(np.r_[marched.n_f, marched.cooling_rate, marched.levels], reference, own),
        statistics_ratio(marched, statistics[-1], unsettled),
    )
    return row | {"marching_status": "ok", "marching_true_over_estimated": float(np.max(ratios))}


def against_finer(system: AnySystem, answer: SteadyState) -> Row:
    """Where the independent reference cannot follow: by another solver if one can run, and else by the same one."""
    finer = float(np.clip(answer.n_f_error / answer.n_f / 30, 1e-9, 1e-8))
    direct: Row = {}
    used = _DIRECT.get(answer.solver)
    if used is None:
        if "reference_solver" in (direct := _by_a_direct_solver(system, answer, 1e-6, EstimatedLimits())):
            return direct
        attempts = [(answer.solver, 1e-8, 150)] if answer.sizes["harmonics"] < _MANY_HARMONICS else []
        attempts.append((answer.solver, 2e-7, 400))
    else:
        other = next(name for name, solver in _DIRECT.items() if solver is not used)
        attempts = [(other, finer, 20), ("marching", finer, 20), (answer.solver, finer, 400)]
        attempts += [(other, 1e-8, 400), (answer.solver, 1e-8, 400)]
    for method, rtol, seconds in attempts:
        try:
            state = qbench.steady_state(system, method, rtol, limits=EstimatedLimits(max_seconds=seconds))
        except QbenchError:
            continue
        statistics = _statistics(state)
        row = _columns(answer, state.solver, state.n_f, state.cooling_rate, answer.n_f_error)
        return direct | row | _statistics_columns(answer, *statistics)
    return _by_a_direct_solver(system, answer, finer, _LAST_RESORT)


def _seconds(search: Refinement, solver: Direct) -> float:
    try:
        return search.seconds(partial(solver.space, search.estimate), solver.convergence(search.estimate))
    except TooLargeError:
        return np.inf


def _by_a_direct_solver(system: AnySystem, answer: SteadyState, rtol: float, limits: Limits) -> Row:
    """Wherever the limits admit one. Two different solves do not agree by chance, so it is refined only while they
    differ. It is no reference if it clips the state, or never settles, as rounding can cause in a narrow ring."""
    estimate = Estimate(centred(equation_of(system))[0])
    search = Refinement(estimate, rtol, limits, silent)
    solver = min(_DIRECT.values(), key=partial(_seconds, search))
    resolution = search.first
    before = dict.fromkeys(_RATIOS, np.inf)
    with suppress(QbenchError), one_thread():
        for _ in range(_DIRECT_TRIES):
            resolution = resolution.finer()
            space = solver.space(estimate, resolution)
            space.cost.times(BOTH_SOLVES).require(limits, solver.name)
            solution = solve_space(space, silent, 1.0)
            if search.tail_error(solution) > _CLIPPED * solution.n_f:
                return {}
            rate = system.omega_r / solution.response - system.damping
            row = _columns(answer, solver.name, solution.n_f, rate, answer.n_f_error)
            if all(row[name] < _AGREES or abs(row[name] - before[name]) < SHARP * row[name] for name in _RATIOS):
                scale = np.array([solution.n_f**2, 1])
                by_its_tail = search.answer(solution, 0).statistics_errors
                return row | _statistics_columns(answer, solution.statistics / scale, by_its_tail / scale)
            before = row
    return {"unsettled_direct_reference": max(before[name] for name in _RATIOS)} if "reference_solver" in before else {}
