"""The time evolution ρ(t) under any terms and from any initial state, with an error estimate.

`converged_curve` integrates the equation repeatedly. Each run has a tolerance `GAIN` times smaller than the one before,
a larger space, and the other set of samples of the coefficients. It stops when two successive runs agree to rtol.
`time_integration` makes one run, and `curve_error` compares two. The solvers in `qbench.exact.choice` call it, for one
mode or several.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from qbench.aliases import Array
from qbench.errors import NotApplicableError, TooLargeError, UnconvergedError
from qbench.exact.control.band import edges, mean_field_attractors, unbounded
from qbench.exact.control.band.curve_error import GAIN, Comparison
from qbench.exact.control.band.time_dependence import partitions
from qbench.exact.control.band.time_integration import InitialValueProblem, Run
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.solvers.band import Band, Size
from qbench.exact.solvers.kets import Kets
from qbench.model.coefficients import guarded
from qbench.model.equation import Equation
from qbench.model.limits import Cost, foresee, seconds_allowed, seconds_spent
from qbench.model.reading import ModeReading
from qbench.model.start import Start
from qbench.model.tails import Tail
from qbench.model.terms import IDENTITY, LOWERING, NUMBER

Integrate = Callable[[InitialValueProblem, Size, float], Run]
"""Makes one run, given the problem, the least size of its space, and the tolerance."""

_FIRST_TOLERANCE = 0.5  # of rtol
_COARSEST = 3e-4  # two coarser runs could agree by chance
_MOST_RUNS = 5
_FINEST = 1e-13
_PROBES = np.array([0.97, 0.93, 0.88, 0.81])
"""Runs are also compared at these fractions of a time: at any one time they can cross by chance."""
_PROBED_TIMES = 24
_RUNAWAY_SHARE = 1 / 40  # of max_seconds, for which a state that may be running away is integrated
_PLAINLY_ADDED = 1e-3  # a probability on the added levels that needs no run without them
_PLAINLY_EMPTY = 1e-16


def _comparison_times(start: float, asked: Array) -> Array:
    """Return the times at which runs are compared: the start, the user's times and, if those are few, some probes.

    The probes lie just before the user's times, and evenly over the whole interval.
    """
    probed = asked[:: max(len(asked) // _PROBED_TIMES, 1)] if len(asked) <= 4 * _PROBED_TIMES else asked[:0]
    on_the_way = np.linspace(start, asked[-1], _PROBED_TIMES, endpoint=False) if len(probed) else probed
    return np.unique(np.r_[start, asked, on_the_way, start + np.outer(probed - start, _PROBES).ravel()])


def _ivp(problem: CurveProblem, kind: type[InitialValueProblem]) -> InitialValueProblem:
    """Build the initial-value problem, still without its panels, or refuse it if its output is too large.

    Its observables are 1, a†a and a, followed by the user's.
    """
    request = problem.request
    times = _comparison_times(request.start_time, problem.times)
    equation = guarded(problem.solved, times[0], times[-1])
    is_stored = np.isin(times, problem.times) & request.stores_states
    is_stored[-1] |= request.stores_final_state
    start = request.start or Start.thermal(equation, problem.start, *problem.other_starts)
    entries = (equation.level_count * math.prod(request.users_cutoffs)) ** (
        1 if start.is_ket and not equation.all_jumps else 2
    )
    stored = Cost(2e-8, 7e-8).times(entries * is_stored.sum(), entries * is_stored.sum())
    a_time = Cost(2e-5, 2e-7 + 5e-8 * (equation.level_count**2 + len(request.observables)))
    foresee(stored + a_time.times(len(times), len(times)), f"A curve of {len(problem.times):,} times")
    moments = [(equation.on_the_resonator(factor),) for factor in (IDENTITY, NUMBER, LOWERING)]
    return kind(
        equation=equation,
        start=start,
        times=times,
        observables=[*moments, *request.observables],
        panels=(),
        rtol=problem.rtol,
        progress=problem.progress,
        state_times=is_stored,
        users_cutoffs=request.users_cutoffs,
        tails=list(dict.fromkeys([*request.tails, *_added_levels(equation)])),
        keeps_populations=request.needs_occupation,
        monitors_levels=bool(problem.given._tops),
        max_step=request.max_step,
        cutoff=problem.cutoff,
    )


def _added_levels(equation: Equation) -> dict[Tail, ModeReading]:
    """Return the levels past the script's cutoff, for each mode that may not have been meant as an oscillator."""
    return {Tail(index, mode.cutoff, mode.cutoff): mode for index, mode in equation.read_modes if mode.is_doubtful}


def _run_on(ivp: InitialValueProblem, equation: Equation, integrate: Integrate, like: Run) -> Run:
    """Integrate an equation with other cutoffs, at the tolerance of the run `like`."""
    other = replace(ivp, equation=equation)
    return integrate(other, other.finer_size(other.first_size(like.tolerance), like.tolerance), like.tolerance)


def _with_given_cutoffs(comparison: Comparison, integrate: Integrate) -> Comparison:
    """Add the error of a cutoff that cannot grow, because an operator is not known past it.

    A run with fewer levels shows how much the last ones matter. The problem is refused if that change, or the share of
    the state on those levels, exceeds rtol.
    """
    ivp = comparison.ivp
    equation = ivp.equation
    given = {index: mode for index, mode in equation.read_modes if mode.as_given}
    if not given or ivp.cutoff:
        return comparison
    thickness = edges.reach(equation.terms)
    fewer = [mode.cutoff and max(mode.cutoff - edges.depth(mode.cutoff, thickness), 2) for mode in equation.modes]
    cut_short = _run_on(ivp, equation.cut_at(fewer, is_finite=False), integrate, comparison.fine)
    on_the_edge = comparison.fine.on_the_cutoff
    change = comparison.relative_change_to(cut_short)
    if not max(on_the_edge, change) <= ivp.rtol:
        raise next(iter(given.values())).refusal(
            f"The state comes near that edge: up to {on_the_edge:.2g} of it lies on the last levels, and they change "
            f"the answer by {change:.2g}. Both must be below rtol = {ivp.rtol:g}."
        )
    return replace(comparison, cut_short=cut_short)


def _added_level_warnings(comparison: Comparison, integrate: Integrate) -> Iterator[str]:
    """Yield a warning for each mode that may not be an oscillator, if the answer depends on the levels added to it."""
    ivp = comparison.ivp
    added = dict(zip(ivp.tails, np.concatenate(comparison.fine.tails, axis=1).max(axis=1), strict=True))
    for tail, mode in _added_levels(ivp.equation).items():
        as_written = ivp.equation.cut_at([*[None] * tail.mode, mode.cutoff], is_finite=True)
        if added[tail] > _PLAINLY_ADDED or (
            added[tail] > _PLAINLY_EMPTY
            and not ivp.cutoff
            and comparison.differs_from(_run_on(ivp, as_written, integrate, comparison.fine))
        ):
            yield mode.doubt


@dataclass(frozen=True)
class _Runaway:
    """A check that stops a state which leaves the well of an H that is unbounded below, as no cutoff would hold it."""

    barriers: tuple[float, ...]
    """For each mode, the n past which the contours of its energy are open."""

    @property
    def refusal(self) -> NotApplicableError:
        return NotApplicableError(
            f"H is unbounded below: past n ≈ {min(self.barriers):.3g} its highest power outweighs the well, and the "
            "state leaks out, so the answer depends on the cutoff. Add the next term of the potential, or use its "
            "closed form, such as a cosine; or give resonator=() to keep the cutoff as it is."
        )

    def check(self, space: Band | Kets) -> None:
        """Refuse once a cutoff is past twice its barrier, and a share of the allowed time has been spent."""
        is_outside = np.any(np.greater(getattr(space, "cutoffs", (space.cutoff,)), np.multiply(2, self.barriers)))
        if is_outside and seconds_spent() > _RUNAWAY_SHARE * seconds_allowed():
            raise self.refusal


def _converged(
    problem: CurveProblem, name: str, integrate: Integrate, ivps: Iterator[InitialValueProblem]
) -> Comparison:
    """Repeat the run, with smaller tolerances and larger spaces, until two successive runs agree to rtol.

    `ivps` gives the problem for each run. The comparison is also returned, unconverged, if the state lies on a cutoff
    that the user has fixed, since no refinement can remove that error.
    """
    tolerance = min(_FIRST_TOLERANCE * problem.rtol, _COARSEST)
    ivp = next(ivps)
    coarse = integrate(ivp, ivp.first_size(tolerance), tolerance)
    if coarse.rounding > problem.rtol:
        raise UnconvergedError(
            f"The times span so many periods that rounding leaves a relative error near {coarse.rounding:.1e}, past "
            f"rtol = {problem.rtol:g}. Go to a rotating frame, shorten the times, or raise rtol."
        )
    for _ in range(_MOST_RUNS):
        tolerance /= GAIN
        ivp = next(ivps)
        fine = integrate(ivp, ivp.finer_size(coarse.size, tolerance), tolerance)
        comparison = Comparison(problem, ivp, coarse, fine)
        if not math.isfinite(comparison.excess):
            break
        if comparison.excess <= 1 or (ivp.cutoff and fine.on_the_cutoff > tolerance):
            return comparison
        if tolerance < _FINEST:
            break
        coarse = fine
    raise UnconvergedError(
        f"{name} ({fine.size}) reached a relative error near {comparison.excess * problem.rtol:.1e}, not rtol = "
        f"{problem.rtol:g}. Raise rtol."
    )


def converged_curve(
    problem: CurveProblem, name: str, integrate: Integrate, kind: type[InitialValueProblem] = InitialValueProblem
) -> Trajectory:
    """Return the curve of the first run that agrees with the one before it, with its errors, notes and warnings.

    Successive runs take their panels from different samples of the coefficients, so a pulse that one of them steps over
    shows as a difference. `kind` is the class of the initial-value problem, which differs for several modes.
    """
    ivp = _ivp(problem, kind)
    equation = ivp.equation
    timing = partitions(equation, np.union1d(ivp.times[0], problem.times), problem.request)
    is_lifted = [not (mode.cutoff or problem.cutoff) for mode in equation.modes]
    barriers = (unbounded.open_past(equation.alone(index)) if one else math.inf for index, one in enumerate(is_lifted))
    runaway = _Runaway(tuple(barriers))
    may_run_away = min(runaway.barriers) < math.inf
    checked_ivp = replace(ivp, before_a_step=runaway.check) if may_run_away else ivp
    try:
        comparison = _converged(
            problem, name, integrate, cycle(replace(checked_ivp, panels=one) for one in timing.panels)
        )
    except (TooLargeError, UnconvergedError) as refusal:
        raise refusal.advising(str(runaway.refusal)) if may_run_away else refusal from None
    comparison = _with_given_cutoffs(comparison, integrate)
    can_be_trapped = ivp.start.is_hermitian and not edges.extent(equation.terms)
    trapped = (
        mean_field_attractors.trapped_note(equation.alone(0), ivp.start.of_mode(0).populations)
        if can_be_trapped
        else ""
    )
    path = comparison.trajectory(name, f"{timing.note} {trapped}".strip())
    return replace(path, warnings=tuple(filter(None, [timing.warning, *_added_level_warnings(comparison, integrate)])))
