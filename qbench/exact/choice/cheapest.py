"""The choice of the solver that answers: the one that was named, or else the cheapest by its own estimate of its time.

`candidates` turns the user's `method` into a list of solvers. `steady_state`, `curve` and `spectrum` then try those
that support the equation, in the order of their estimated times. A fallback solver, which has no estimate, runs before
or after them. If all refuse, the error that is raised gives their reasons and a remedy.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from qbench.errors import (
    InvalidInputError,
    NoSteadyStateError,
    NotApplicableError,
    NotUniqueError,
    QbenchError,
    TooLargeError,
    UnconvergedError,
)
from qbench.exact.choice.solver import Plan, Result, Solver
from qbench.exact.choice.solvers import SOLVERS
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.problem import Problem
from qbench.exact.control.refinement import Answer
from qbench.exact.control.spectrum_problem import Lines, SpectrumProblem
from qbench.model.kicks import has_kicks
from qbench.theories import FOKKER_PLANCK, theories_for
from qbench.values.checks import one_of

Asked = TypeVar("Asked", bound=Problem)
EXACT = "exact"
_THEORY = f"{FOKKER_PLANCK} for the semiclassical answer"
_HOTTEST_FOR_QUTIP = 20  # quanta, which take the few hundred levels that it reaches
_QUICK_SECONDS = 2  # a curve that takes less is not worth sizing a second way
_CURVE_ATTEMPTS = 3  # by marching, by shift-and-invert, and by rational Krylov projection
_TRANSIENT_HANDICAP = 3  # without the steady state to decay to, passes converge more slowly


def candidates(method: str, question: type, fixed: Mapping[str, object]) -> list[Any]:
    """Return the solvers that `method` stands for, which answer the question and take what the user has fixed."""
    able = [solver for solver in SOLVERS if isinstance(solver, question)]
    members = {EXACT: [solver for solver in able if solver.competes]}
    for solver in able:
        members.setdefault(solver.name, []).append(solver)
    chosen = members[one_of("method", method, members)]
    for name, value in fixed.items():
        chosen = [solver for solver in chosen if name in solver.options]
        if not chosen:
            shown = f"{name} = {value}" if isinstance(value, int) else name
            other = next(solver.name for solver in able if name in solver.options)
            raise InvalidInputError(f"{shown} does not apply to {method}. Drop it, or use {other}.")
    return chosen


def _has_a_theory(problem: Problem) -> bool:
    """Whether Fokker-Planck theory takes the model, and answers this question about it."""
    equation = problem.equation
    if len(equation.modes) > 1 and isinstance(problem, CurveProblem | SpectrumProblem):
        return False
    if FOKKER_PLANCK not in theories_for(problem.given):
        return False
    if not isinstance(problem, CurveProblem):
        return True
    if problem.initial_state is not None or problem.request.start is not None:
        return False
    # Its curves need a steady state to size them, unless the atom may escape.
    if equation.damping or equation.resonator.heating or has_kicks(equation):
        return True
    with suppress(QbenchError):
        return not equation.beyond_linear() and problem.settles
    return False


def _alternatives(problem: Problem, solvers: list[Any]) -> list[str]:
    """Return the methods to advise once these solvers have refused."""
    is_named = len(solvers) == 1
    has_a_theory = (not is_named or solvers[0].advises_a_theory) and _has_a_theory(problem)
    return [*([EXACT] if is_named else []), *([_THEORY] if has_a_theory else [])]


def _remedy(change: str, methods: list[str]) -> str:
    """Return a sentence that offers a change of the input and other methods, either of which may be empty."""
    text = ", or ".join(filter(None, [change, f"use {', or '.join(methods)}" if methods else ""]))
    return f"{text[0].upper()}{text[1:]}." if text else ""


def _supporting(solvers: list[Any], problem: Problem) -> tuple[list[Any], list[QbenchError]]:
    """Return the solvers that support the equation, and the refusals of the others. Raise if none supports it."""
    equation = problem.equation
    reasons = {solver: solver.why_unsupported(equation) for solver in solvers}
    texts = [text for solver, text in reasons.items() if text and solver.has_modes == (len(equation.modes) > 1)]
    refusals: list[QbenchError] = [NotApplicableError(text) for text in texts or filter(None, reasons.values())]
    supporting = [solver for solver, text in reasons.items() if not text]
    if not supporting:
        raise NotApplicableError.after(refusals, _remedy("", _alternatives(problem, solvers)))
    return supporting, refusals


def _affordable(plans: list[Plan[Result]], refusals: list[QbenchError]) -> list[tuple[float, Plan[Result]]]:
    """Return the plans with their estimated times, the cheapest first. Append the others' refusals to `refusals`."""
    timed = []
    for plan in plans:
        try:
            timed.append((plan.seconds(), plan))
        except (TooLargeError, NotApplicableError) as refusal:
            refusals.append(refusal)
    return sorted(timed, key=lambda pair: pair[0])


def _seconds(solver: Solver, problem: Problem) -> float:
    with suppress(TooLargeError):
        return solver.plan_steady_state(problem).seconds()
    return math.inf


def _with_fallback(
    problem: Asked,
    solvers: list[Any],
    among: Callable[[Asked, list[Any]], Result],
    plan: Callable[[Any, Asked], Plan[Result]],
) -> Result:
    """Answer by `among`, which chooses among the ordinary solvers, or by the `plan` of a fallback solver.

    The fallback runs first if it alone supports the equation, or is plainly the cheapest. Otherwise it may run after
    the others have refused. If it then fails too, their refusal is raised.
    """
    supporting = _supporting(solvers, problem)[0]
    fallback = next((solver for solver in supporting if solver.is_fallback), None)
    others = [solver for solver in solvers if not solver.is_fallback]
    if fallback is None:
        return among(problem, others)
    if len(supporting) == 1:
        return plan(fallback, problem).run()
    if fallback.is_plainly_cheapest(problem):
        with suppress(TooLargeError, UnconvergedError, NotUniqueError):
            return plan(fallback, problem).run()
        return among(problem, others)
    try:
        return among(problem, others)
    except (TooLargeError, UnconvergedError, NoSteadyStateError) as refusal:
        if fallback.may_answer_after(problem, refusal):
            with suppress(QbenchError):
                return plan(fallback, replace(problem, drifts_outward=isinstance(refusal, NoSteadyStateError))).run()
        raise


def steady_state(problem: Problem, solvers: list[Solver]) -> Answer:
    return _with_fallback(problem, solvers, _steady_state, lambda solver, problem: solver.plan_steady_state(problem))


def curve(problem: CurveProblem, solvers: list[Any]) -> Trajectory:
    return _with_fallback(problem, solvers, _curve, lambda solver, problem: solver.plan_curve(problem))


def spectrum(problem: SpectrumProblem, solvers: list[Any]) -> Lines:
    return _with_fallback(problem, solvers, _spectrum, lambda solver, problem: solver.plan_spectrum(problem))


def _steady_state(problem: Problem, solvers: list[Solver]) -> Answer:
    """Try the solvers in the order of their estimated times, after any that is plainly the cheapest.

    The cheapest by estimate is stopped after its `patience` times the estimate of the next best.
    """
    supporting, refusals = _supporting(solvers, problem)
    # An iteration that stalls beside other solvers says nothing of what a larger direct solve could reach.
    is_conclusive = False

    def attempt(solver: Solver, problem: Problem) -> Answer | None:
        nonlocal is_conclusive
        try:
            return solver.plan_steady_state(problem).run()
        except TooLargeError as refusal:
            refusals.append(refusal)
        except UnconvergedError as refusal:
            refusals.append(refusal)
            is_conclusive = is_conclusive or solver.patience == math.inf or len(solvers) == 1
        return None

    at_once = [solver for solver in supporting if len(supporting) == 1 or solver.is_plainly_cheapest(problem)]
    for solver in at_once:
        if answer := attempt(solver, problem):
            return answer
    seconds = {solver: _seconds(solver, problem) for solver in supporting if solver not in at_once}
    for solver in sorted(seconds, key=seconds.__getitem__):
        next_best = min((time for other, time in seconds.items() if other is not solver), default=math.inf)
        limit = solver.patience * next_best if seconds[solver] < next_best else math.inf
        if answer := attempt(solver, problem.within_seconds(limit)):
            return answer

    methods = _alternatives(problem, solvers)
    if is_conclusive:
        raise UnconvergedError.after(refusals, _remedy("raise rtol", methods))
    if problem.equation.damping == 0:
        raise TooLargeError.after(
            refusals, f"With damping = 0 the state has a very long tail. {_remedy('set damping > 0', methods)}"
        )
    raise TooLargeError.after(refusals, _remedy("", methods) or "Lower n_th, or raise rtol.")


def _curve(problem: CurveProblem, solvers: list[Any]) -> Trajectory:
    """Try the cheapest few plans, until one gives a curve that meets the tolerance.

    A slow curve that ends long before the steady state is also planned for its last time alone. With a fixed cutoff or
    a given initial state, the first curve is returned whatever its error.
    """
    supporting, refusals = _supporting(solvers, problem)

    def plans(problem: CurveProblem) -> list[Plan[Trajectory]]:
        return [plan for solver in supporting for plan in solver.plans_of_curves(problem)]

    def theory() -> list[str]:
        return [_THEORY] if _has_a_theory(problem) else []

    timed = _affordable(plans(problem), refusals)
    least = timed[0][0] if timed else math.inf
    if least > _QUICK_SECONDS and supporting[0].competes and problem.ends_early:
        # The steady state may reach much further than the curve comes.
        refusals = []
        transient = replace(problem, transient=True)
        shorter = _affordable(plans(transient), refusals)
        timed += [(_TRANSIENT_HANDICAP * seconds, plan) for seconds, plan in shorter]
    if not timed:
        raise TooLargeError.after(refusals, _remedy("", theory()) or "Start colder, or raise rtol.")
    failures: list[QbenchError] = []
    for _, plan in sorted(timed, key=lambda pair: pair[0])[:_CURVE_ATTEMPTS]:
        try:
            path = plan.run()
        except (UnconvergedError, TooLargeError) as refusal:
            failures.append(refusal)
            continue
        if problem.met(path) or problem.cutoff or problem.initial_state is not None:
            return path
        reached = np.max(path.error / (path.n + 0.5))
        is_cold = max(problem.start, path.n.max()) <= _HOTTEST_FOR_QUTIP
        methods = [*(["qutip if the times are short"] if is_cold else []), *theory()]
        remedy = _remedy("raise rtol", methods if solvers[0].competes else [EXACT])
        failures.append(
            UnconvergedError(
                f"{path.solver} reached a relative error of {reached:.1e}, not rtol = {problem.rtol:g}. {remedy}"
            )
        )
    raise failures[-1]


def _spectrum(problem: SpectrumProblem, solvers: list[Any]) -> Lines:
    """Try the affordable plans from the cheapest on, and move to the next if one does not converge."""
    supporting, refusals = _supporting(solvers, problem)
    timed = _affordable([solver.plan_spectrum(problem) for solver in supporting], refusals)
    if not timed:
        is_ruled_out = all(isinstance(refusal, NotApplicableError) for refusal in refusals)
        raise (NotApplicableError if is_ruled_out else TooLargeError).after(refusals)
    for _, plan in timed[:-1]:
        with suppress(UnconvergedError):
            return plan.run()
    return timed[-1][1].run()
