"""Which solver answers: the one that was named, or else the cheapest by its own estimate, and then the others."""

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
_CURVE_ATTEMPTS = 3  # by marching, in windows, and by projecting L
_TRANSIENT_HANDICAP = 3  # without the steady state to decay to, passes converge more slowly


def candidates(method: str, question: type, fixed: Mapping[str, object]) -> list[Any]:
    """The solvers that `method` stands for, of those that answer the question and take what the user has fixed."""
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
    """The methods to advise once these solvers have refused."""
    is_named = len(solvers) == 1
    has_a_theory = (not is_named or solvers[0].advises_a_theory) and _has_a_theory(problem)
    return [*([EXACT] if is_named else []), *([_THEORY] if has_a_theory else [])]


def _remedy(change: str, methods: list[str]) -> str:
    """A sentence that offers a change of the input and other methods, either of which may be empty."""
    text = ", or ".join(filter(None, [change, f"use {', or '.join(methods)}" if methods else ""]))
    return f"{text[0].upper()}{text[1:]}." if text else ""


def _willing(solvers: list[Any], problem: Problem) -> tuple[list[Any], list[QbenchError]]:
    """Those that take the equation, and the objections of the others."""
    equation = problem.equation
    reasons = {solver: solver.why_unsupported(equation) for solver in solvers}
    texts = [text for solver, text in reasons.items() if text and solver.has_modes == (len(equation.modes) > 1)]
    refusals: list[QbenchError] = [NotApplicableError(text) for text in texts or filter(None, reasons.values())]
    willing = [solver for solver, text in reasons.items() if not text]
    if not willing:
        raise NotApplicableError.after(refusals, _remedy("", _alternatives(problem, solvers)))
    return willing, refusals


def _affordable(plans: list[Plan[Result]], refusals: list[QbenchError]) -> list[tuple[float, Plan[Result]]]:
    """With their seconds, the cheapest first. The refusals of the others are added to the list."""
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


def _in_turn(
    problem: Asked,
    solvers: list[Any],
    among: Callable[[Asked, list[Any]], Result],
    plan: Callable[[Any, Asked], Plan[Result]],
) -> Result:
    """`among` answers by the solvers that compete. One that stands by comes before them, or after their refusal."""
    willing = _willing(solvers, problem)[0]
    reserve = next((solver for solver in willing if solver.is_fallback), None)
    others = [solver for solver in solvers if not solver.is_fallback]
    if reserve is None:
        return among(problem, others)
    if len(willing) == 1:
        return plan(reserve, problem).run()
    if reserve.is_plainly_cheapest(problem):
        with suppress(TooLargeError, UnconvergedError, NotUniqueError):
            return plan(reserve, problem).run()
        return among(problem, others)
    try:
        return among(problem, others)
    except (TooLargeError, UnconvergedError, NoSteadyStateError) as refusal:
        if reserve.may_answer_after(problem, refusal):
            with suppress(QbenchError):
                return plan(reserve, replace(problem, drifts_outward=isinstance(refusal, NoSteadyStateError))).run()
        raise


def steady_state(problem: Problem, solvers: list[Solver]) -> Answer:
    return _in_turn(problem, solvers, _steady_state, lambda solver, problem: solver.plan_steady_state(problem))


def curve(problem: CurveProblem, solvers: list[Any]) -> Trajectory:
    return _in_turn(problem, solvers, _curve, lambda solver, problem: solver.plan_curve(problem))


def spectrum(problem: SpectrumProblem, solvers: list[Any]) -> Lines:
    return _in_turn(problem, solvers, _spectrum, lambda solver, problem: solver.plan_spectrum(problem))


def _steady_state(problem: Problem, solvers: list[Solver]) -> Answer:
    willing, refusals = _willing(solvers, problem)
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

    at_once = [solver for solver in willing if len(willing) == 1 or solver.is_plainly_cheapest(problem)]
    for solver in at_once:
        if answer := attempt(solver, problem):
            return answer
    seconds = {solver: _seconds(solver, problem) for solver in willing if solver not in at_once}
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
    willing, refusals = _willing(solvers, problem)

    def plans(problem: CurveProblem) -> list[Plan[Trajectory]]:
        return [plan for solver in willing for plan in solver.plans_of_curves(problem)]

    def theory() -> list[str]:
        return [_THEORY] if _has_a_theory(problem) else []

    timed = _affordable(plans(problem), refusals)
    least = timed[0][0] if timed else math.inf
    if least > _QUICK_SECONDS and willing[0].competes and problem.ends_early:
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
    willing, refusals = _willing(solvers, problem)
    timed = _affordable([solver.plan_spectrum(problem) for solver in willing], refusals)
    if not timed:
        is_ruled_out = all(isinstance(refusal, NotApplicableError) for refusal in refusals)
        raise (NotApplicableError if is_ruled_out else TooLargeError).after(refusals)
    for _, plan in timed[:-1]:
        with suppress(UnconvergedError):
            return plan.run()
    return timed[-1][1].run()
