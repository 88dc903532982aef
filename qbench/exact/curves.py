"""Exact cooling curves from the structured solvers, used as resolvents."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Array, Progress, silent
from qbench.errors import InvalidInputError, Status, TooLargeError, UnconvergedError
from qbench.exact.control import sizing
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.sizing import Resolution
from qbench.exact.equations import Equations, centred, origin_note
from qbench.exact.solvers.krylov import MAX_VECTORS, Modes, ReducedModel
from qbench.exact.solvers.space import Space, occupation
from qbench.exact.solvers.threads import one_thread
from qbench.model.limits import DEFAULT_LIMITS, Cost, Limits, within
from qbench.model.system import AnySystem, System, in_own_frame, working
from qbench.results import CoolingCurve
from qbench.values.checks import at_least, non_negative, one_of, tolerance

METHODS = ("exact", "qutip")
_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_MAX_REFINEMENTS = 3
_COARSEST = 10**-3.5  # of the first space; two coarser curves could agree by chance
_QUICK_SECONDS = 2
_PROJECTION = 0.7  # the share of the tolerance that the Krylov projection may take
_SAMPLE = 200  # times, once by rank and once by decade
_SHIFT_RATIO = 50
_TRUNCATION_GROWTH = _SHIFT_RATIO**0.5
_PROBES = np.array([1, 0.97, 0.93, 0.88])
"""Passes are compared at these fractions of each time: where n rings, they can cross at any one time by chance."""


def evolve(
    system: AnySystem,
    times: ArrayLike,
    method: str = "exact",
    rtol: float = 1e-4,
    *,
    n_initial: float | None = None,
    initial_state: Any = None,
    order: str | None = None,
    cutoff: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> CoolingCurve:
    """n(t) under the Lindblad equation, to an error of rtol × (n + ½), by `exact` or `qutip`.

    It starts with the resonator thermal at `n_initial`, by default N_th, and a TLS in its ground state or a model in
    its `initial_level`. `qutip` can start from any `initial_state` instead. Its `order` is `levels-first`, with the
    resonator last, or `script`, as it was in `from_qutip`. By default its dims decide, or a warning says how.
    """
    frequency = working(system).omega_r
    one_of("method", method, METHODS)
    asked = system.read_times(times)
    stops, position = np.unique(asked * frequency, return_inverse=True)
    start = system.n_th if n_initial is None else non_negative("n_initial", n_initial)
    cutoff = None if cutoff is None else at_least("cutoff", cutoff, 2)
    if initial_state is not None and (method != "qutip" or n_initial is not None or cutoff is not None):
        raise InvalidInputError("initial_state needs method='qutip', and takes the place of n_initial and cutoff.")
    if initial_state is None and order is not None:
        raise InvalidInputError(f"order = {order!r:.40} is that of initial_state, which is not given. Drop it.")
    matrix, doubt = None, ""
    if initial_state is not None:
        from qbench.exact.reference.given import initial_matrix

        matrix, doubt = initial_matrix(initial_state, system._subsystems, order)
    model, origin = centred(system) if initial_state is None else (working(system).as_model().scaled(), 0)
    with one_thread(), within(limits, progress) as progress:
        problem = CurveProblem(model, stops, start, tolerance("rtol", rtol), limits, progress, in_own_frame(system))
        if method == "qutip":
            from qbench.exact.reference import integration

            path = integration.integrate(problem, cutoff, matrix)
        else:
            path = _by_resolvents(problem, cutoff)
            if system._frame:
                path = replace(path, few_level=system._frame.turned_back(path.few_level, stops / frequency))
    converged = problem.met(path)
    if not converged and cutoff is None and initial_state is None:
        worst = np.max(path.error / (path.n + 0.5))
        raise UnconvergedError(
            f"{path.solver} reached a relative error of {worst:.1e}, not rtol = {rtol:g}. Raise rtol, or use "
            + ("qutip if the times are short, and else fokker-planck." if method == "exact" else "exact.")
        )
    few_level = path.few_level[position]
    levels = np.einsum("tii->it", few_level).real
    notes = [f"By {path.solver}.", "" if converged else "The cutoff clips the state: raise it.", origin_note(origin)]
    if system._tops:
        # A ladder's top may fill and empty again between two of the times.
        passed = Equations.of(model).free_populations(stops[-1]) if path.passed is None else path.passed
        notes.append(system.remark(np.c_[levels, passed]))
    notes.append(doubt)
    return CoolingCurve(
        method=method,
        times=asked,
        n=np.maximum(path.n, 0)[position],
        n_error=path.error[position],
        n_lab=(np.maximum(path.n, 0) + np.abs(origin + path.moments[2] + 1j * path.moments[3]) ** 2)[position],
        wigner=tuple(path.wigner[index] for index in position),
        bloch=np.einsum("sij,tji->st", _PAULI, few_level).real if isinstance(system, System) else None,
        levels=levels,
        status=Status.OK if converged else Status.UNCONVERGED,
        message=" ".join(filter(None, notes)),
    )


@dataclass(frozen=True, eq=False)
class _Plan:
    """One solver on one problem."""

    problem: CurveProblem
    solver: str
    cutoff: int | None

    @property
    def first(self) -> Resolution:
        rtol = min(self.problem.rtol, _COARSEST)
        return Resolution(rtol, rtol / 20)

    def space(self, resolution: Resolution) -> Space:
        """Raises `TooLargeError` if the curve on it is past the limits."""
        problem = self.problem
        if self.cutoff:
            space: Space = sizing.fock_space(problem.estimate, resolution, self.cutoff, start=problem.start)
        else:
            space = sizing.space(self.solver, problem.estimate, resolution, problem.start)
        _cost(space, problem).require(problem.limits, f"The curve by {sizing.describe(space.name, space.sizes)}")
        return space


def _cheapest_plan(problem: CurveProblem, cutoff: int | None) -> _Plan:
    seconds: dict[_Plan, float] = {}
    refusals: dict[str, str] = {}

    def consider(problem: CurveProblem, handicap: float) -> None:
        for solver in ("fock",) if cutoff else ("fock", "wigner"):
            plan = _Plan(problem, solver, cutoff)
            try:
                seconds[plan] = handicap * _cost(plan.space(plan.first.finer()), problem).seconds
            except TooLargeError as refusal:
                refusals[solver] = str(refusal)

    consider(problem, 1)
    cut_short = problem.settles and problem.model.damping * problem.times[-1] < 0.5
    if cut_short and not cutoff and min(seconds.values(), default=np.inf) > _QUICK_SECONDS:
        # The steady state may reach much further than the curve comes. Without it, passes converge more slowly.
        consider(replace(problem, transient=True), 3)
    if not seconds:
        raise TooLargeError(" ".join([*refusals.values(), "Use fokker-planck for the semiclassical answer."]))
    return min(seconds, key=seconds.__getitem__)


def _by_resolvents(problem: CurveProblem, cutoff: int | None) -> Trajectory:
    clipped = problem.clipped_start(cutoff) if cutoff else 0.0
    plan = _cheapest_plan(problem, cutoff)
    resolution, misled = plan.first, False
    coarse, *_ = _propagate(plan, plan.space(resolution), checked=False)
    for _ in range(_MAX_REFINEMENTS):
        resolution = resolution.finer(everywhere=misled)
        try:
            space = plan.space(resolution)
        except TooLargeError as refusal:
            raise UnconvergedError(f"The curve needs a finer space. {refusal} Or raise rtol.") from None
        fine, tail, truncation = _propagate(plan, space)
        path = fine.with_error(np.abs(fine.n - coarse.n) + (resolution.rtol + truncation) * (fine.n + 0.5))
        if problem.met(path if cutoff else path.with_error(tail)) or not problem.met(fine):
            break
        coarse, misled = fine, truncation > problem.rtol / 2
    return path.with_error(tail + clipped)


@dataclass(frozen=True)
class _Shifts:
    """Where the resolvents are taken: along the real axis for the populations, and beside i k ω_r for what
    the few-level system's first kick leaves oscillating."""

    first: list[complex]
    later: list[complex]
    """Added from the third pass. Without new shifts, passes can agree only because they all miss the same mode."""


def _shifts(problem: CurveProblem) -> _Shifts:
    damping, density = problem.model.damping, problem.estimate.density
    times = problem.times[problem.times > 0]
    early, late = (3 / times[0], 3 / times[-1]) if len(times) else (1.0, 1.0)
    rate = abs(density.rows[0, 0, 0]) + damping + 1e-14
    slowest = min(max(late, damping or rate / 1000), 1.0)
    fastest = float(np.clip(early, max(slowest, min(rate, 30 * slowest)), 1.0))
    count = int(np.ceil(np.log(fastest / slowest) / np.log(_SHIFT_RATIO) + 0.5))
    # One or two shifts serve best from the middle of their parts of the range; more reach its ends.
    real = np.geomspace(fastest, slowest, 2 * count + 1)[1::2] if count < 3 else np.geomspace(fastest, slowest, count)
    ringing = float(np.clip(rate / 2, slowest, fastest))
    return _Shifts([*real.tolist(), ringing + 1j], [ringing + 2j, max(fastest / 3, 3 * ringing) + 1j])


def _cost(space: Space, problem: CurveProblem) -> Cost:
    shifts = _shifts(problem)
    factors = space.cost.times(4 * (len(shifts.first) + 3), len(shifts.first) + 4)
    vectors = Cost(2e-5, 12e-9 * MAX_VECTORS).times(space.length, space.length)
    a_time = Cost(2e-5, 4e-7 + 6e-8 * space.equations.components)
    return factors + vectors + a_time.times(len(problem.times), len(problem.times))


def _propagate(plan: _Plan, space: Space, checked: bool = True) -> tuple[Trajectory, float, float]:
    """The curve on one space with the error of its Krylov projection, the error of its cut-off tail, and the
    fraction of n + ½ that its dropped harmonics could change.

    A curve that is only compared with a finer one need not be `checked`: its error shows in their difference.
    """
    problem, fixed = plan.problem, plan.cutoff is not None
    observables, times, shifts = space.observables, problem.times, _shifts(problem)
    initial = space.thermal(problem.start)
    initial /= observables[0] @ initial
    final = np.zeros_like(initial)
    if problem.settles:
        final = space.stationary(problem.progress)[0]
        final /= observables[0] @ final
    model = ReducedModel(space, initial, final)
    passes: list[Modes] = []
    sample = _sample(times)
    while True:
        poles = shifts.first + (shifts.later if len(passes) >= (2 if checked else 3) else [])
        for index, shift in enumerate(poles):
            problem.progress(f"{space.name} in time, pass {len(passes) + 1}", index / len(poles))
            model.extend(shift, 3 if shift.imag else 6)
        modes = model.modes()
        passes.append(modes.combined(observables @ model.basis.T, observables @ final))
        if len(passes) < 3:
            continue
        is_full = 6 * len(poles) * (len(passes) + 1) > MAX_VECTORS
        n, error = _probed(passes, times[sample], checked)
        if not is_full and np.any(error > _PROJECTION * problem.allowed(n)):
            continue
        if len(sample) == len(times):
            break
        n, error = _between_samples(passes, times, sample, error / (n + 0.5), checked)
        missed = np.flatnonzero(error > _PROJECTION * problem.allowed(n))
        if is_full or not len(missed):
            break
        sample = np.union1d(sample, missed[_sample(times[missed])])

    components = modes.combined(
        np.reshape([space.components(vector) for vector in model.basis], (-1, space.equations.components)).T,
        space.components(final),
    )
    few_level = space.equations.basis.density_matrix(components.at(times).T)
    states = _States(space, final, model.basis, modes)
    if problem.settles:
        tail = problem.steady_tail(space.boundaries(final), space.wigner(final))
    elif fixed:
        # A boundary that moves shows in the difference between two spaces, but a fixed one must be watched.
        tail = max(abs(p) * (1 + r**2) ** 2 for time in times[sample] for r, p, _ in space.boundaries(states.at(time)))
    else:
        tail = 0.0
    if len(sample) == len(times):
        wigner = tuple(space.wigner(states.at(time)) for time in times)
    else:
        wigner = tuple(partial(_States.wigner, states, time) for time in times.tolist())
    moments = passes[-1].at(times)
    real_shifts = [shift.real for shift in shifts.first if not shift.imag] if checked else []
    truncation = max((_truncation(space, model.resolvent(shift), shift, initial) for shift in real_shifts), default=0.0)
    return Trajectory(sizing.describe(space.name, space.sizes), moments, few_level, error, wigner), tail, truncation


@dataclass(frozen=True, eq=False)
class _States:
    """The state at any time."""

    space: Space
    final: Array
    basis: Array
    modes: Modes

    def at(self, time: float) -> Array:
        return self.final + self.modes.at(np.array([time]))[:, 0] @ self.basis

    def wigner(self, time: float, radius: Array) -> Array:
        return self.space.wigner(self.at(time))(radius)


def _sample(times: Array) -> Array:
    """The indices of the times that steer the passes: all of a few, and else some from every stretch and decade."""
    if len(times) <= 2 * _SAMPLE:
        return np.arange(len(times))
    by_decade = np.searchsorted(times, np.geomspace(times[1], times[-1], _SAMPLE))
    return np.union1d(by_decade, np.linspace(0, len(times) - 1, _SAMPLE).astype(int)).clip(max=len(times) - 1)


def _change(passes: list[Modes], times: Array, checked: bool) -> tuple[Array, Array]:
    """n by the last pass, and its error by the passes before."""
    n = occupation(passes[-1].at(times))
    error = 2 * np.abs(n - occupation(passes[-2].at(times)))
    return n, np.maximum(error, 1.5 * np.abs(n - occupation(passes[-3].at(times)))) if checked else error


def _probed(passes: list[Modes], times: Array, checked: bool) -> tuple[Array, Array]:
    n, error = _change(passes, np.outer(_PROBES, times).ravel(), checked)
    return n[: len(times)], error.reshape(len(_PROBES), -1).max(axis=0)


def _between_samples(
    passes: list[Modes], times: Array, sample: Array, relative_error: Array, checked: bool
) -> tuple[Array, Array]:
    """At every time. In place of its own probes, each takes the error of the next time that was sampled."""
    n, error = _change(passes, times, checked)
    return n, np.maximum(error, (n + 0.5) * relative_error[np.searchsorted(sample, np.arange(len(times)))])


def _truncation(space: Space, resolvent: Callable[[Array], Array], shift: float, initial: Array) -> float:
    """The fraction of n + ½ that the dropped harmonics could change within a time of about 1/shift."""
    average = shift * resolvent(space.mass(initial))
    change = resolvent(space.truncation_load(average))
    # A real shift serves times up to several 1/shift, in which the change can grow by as much.
    return _TRUNCATION_GROWTH * abs(space.observables[1] @ change) / (space.observables[1] @ average + 0.5)
