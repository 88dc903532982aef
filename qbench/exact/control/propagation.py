"""A cooling curve on a direct solver's spaces, by rational Krylov projection (Güttel, 2013).

The decaying part of the state, ρ(t) − ρ(∞), is projected on the span of repeated resolvents (s − L)⁻¹ applied to its
initial value. The shifts s cover the decades of 1/t. The small projected equation is then solved for all times at once,
so the cost does not grow with ω_r t. The error of n(t) is

    change between passes + change between two spaces + dropped harmonics + tail + floor,

where a pass adds vectors at every shift, and the floor is what the space was sized for. The solvers in `choice.direct`
call `converged`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qbench.aliases import Array
from qbench.errors import TooLargeError, UnconvergedError
from qbench.exact.control import sizing
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.sizing import Resolution, Sizer
from qbench.exact.solvers.rational_krylov import MAX_VECTORS, Modes, ReducedModel
from qbench.exact.solvers.space import Space, occupation
from qbench.model.limits import Cost

_MAX_REFINEMENTS = 3
_COARSEST = 10**-3.5  # of the first space; two coarser curves could agree by chance
_PROJECTION = 0.7  # the share of the tolerance that the Krylov projection may take
_SAMPLE = 200  # times, once by rank and once by decade
_VECTORS_A_SHIFT = 6  # in each pass
_SHIFT_RATIO = 50  # between neighbouring real shifts
_TRUNCATION_GROWTH = _SHIFT_RATIO**0.5
_PROBES = np.array([1, 0.97, 0.93, 0.88])
"""Passes are compared at these fractions of each time: where n oscillates, they can cross at any one time by chance."""


def _first(problem: CurveProblem) -> Resolution:
    return Resolution.first(min(problem.rtol, _COARSEST))


def _affordable(problem: CurveProblem, space: Space) -> Space:
    _cost(space, problem).require(problem.limits, f"The curve by {sizing.describe(space.name, space.sizes)}")
    return space


def seconds(problem: CurveProblem, sizer: Sizer) -> float:
    """Estimate the time of a curve. Raise `TooLargeError` if it is past the limits."""
    return _cost(_affordable(problem, sizer(_first(problem).finer())), problem).seconds


def converged(problem: CurveProblem, sizer: Sizer) -> Trajectory:
    """Refine the space until two curves agree, or until the projection itself is what limits them.

    The curve is returned with its error even if that is too large, so the caller must check it.
    """
    clipped = problem.clipped_start(problem.cutoff) if problem.cutoff else 0.0
    resolution = _first(problem)
    coarse, *_ = _propagate(problem, _affordable(problem, sizer(resolution)), checked=False)
    is_misled = False
    for _ in range(_MAX_REFINEMENTS):
        resolution = resolution.finer(everywhere=is_misled)
        try:
            space = _affordable(problem, sizer(resolution))
        except TooLargeError as refusal:
            raise UnconvergedError(f"The curve needs a finer space. {refusal} Or raise rtol.") from None
        fine, tail, truncation = _propagate(problem, space)
        path = fine.with_error(np.abs(fine.n - coarse.n) + (resolution.rtol + truncation) * (fine.n + 0.5))
        if problem.met(path if problem.cutoff else path.with_error(tail)) or not problem.met(fine):
            break
        coarse = fine
        is_misled = truncation > problem.rtol / 2
    if frame := problem.equation.frame:
        path = replace(path, few_level=frame.turned_back(path.few_level, problem.times / frame.frequency))
    return path.with_error(tail + clipped)


@dataclass(frozen=True)
class _Shifts:
    """The shifts s at which the resolvents (s − L)⁻¹ are taken.

    Real ones capture the populations. Those beside multiples of iω_r capture the oscillation that the levels' first
    kick starts.
    """

    first: list[complex]
    later: list[complex]
    """Those added from the third pass on. Without new shifts, passes could agree because all lack the same mode."""


def _shifts(problem: CurveProblem) -> _Shifts:
    """Space the real shifts geometrically over the rates that the times can show, and add the complex ones."""
    damping = problem.equation.damping
    density = problem.estimate.density
    times = problem.times[problem.times > 0]
    early, late = (3 / times[0], 3 / times[-1]) if len(times) else (1.0, 1.0)
    rate = abs(density.rows[0, 0, 0]) + damping + 1e-14
    slowest = min(max(late, damping or rate / 1000), 1.0)
    fastest = float(np.clip(early, max(slowest, min(rate, 30 * slowest)), 1.0))
    count = int(np.ceil(np.log(fastest / slowest) / np.log(_SHIFT_RATIO) + 0.5))
    # One or two shifts serve best from the middle of their parts of the range; more reach its ends.
    real = np.geomspace(fastest, slowest, 2 * count + 1)[1::2] if count < 3 else np.geomspace(fastest, slowest, count)
    decay = float(np.clip(rate / 2, slowest, fastest))
    return _Shifts([*real.tolist(), decay + 1j], [decay + 2j, max(fastest / 3, 3 * decay) + 1j])


def _cost(space: Space, problem: CurveProblem) -> Cost:
    shifts = _shifts(problem)
    factors = space.cost.times(4 * (len(shifts.first) + 3), len(shifts.first) + 4)
    vectors = Cost(2e-5, 12e-9 * MAX_VECTORS).times(space.length, space.length)
    a_time = Cost(2e-5, 4e-7 + 6e-8 * space.maps.components)
    return factors + vectors + a_time.times(len(problem.times), len(problem.times))


def _propagate(problem: CurveProblem, space: Space, checked: bool = True) -> tuple[Trajectory, float, float]:
    """Return the curve on one space with the error of its Krylov projection, and two errors of the space itself.

    These are the error of the tail that is cut off, in quanta, and the fraction of n + ½ that the dropped harmonics
    could change. A curve that is only compared with a finer one need not be `checked`: its error shows in their
    difference.
    """
    observables = space.observables
    times = problem.times
    initial = space.thermal(problem.start)
    initial /= observables[0] @ initial
    final = np.zeros_like(initial)
    if problem.settles:
        final = space.stationary(problem.progress)[0]
        final /= observables[0] @ final
    reduced = ReducedModel(space, initial, final)
    modes, error = _project(problem, reduced, observables, final, checked)
    moments = modes.combined(observables @ reduced.basis.T, observables @ final).at(times)
    sample = _sample(times)

    components = modes.combined(
        np.reshape([space.components(vector) for vector in reduced.basis], (-1, space.maps.components)).T,
        space.components(final),
    )
    few_level = space.maps.basis.density_matrix(components.at(times).T)
    states = _States(space, final, reduced.basis, modes)
    if problem.settles:
        tail = problem.steady_tail(space.boundaries(final), space.wigner(final))
    elif problem.cutoff:
        # A boundary that moves shows in the difference between two spaces, but a fixed one must be monitored.
        tail = max(abs(p) * (1 + r**2) ** 2 for time in times[sample] for r, p, _ in space.boundaries(states.at(time)))
    else:
        tail = 0.0
    if len(sample) == len(times):
        wigner = tuple(space.wigner(states.at(time)) for time in times)
    else:
        wigner = tuple(partial(_States.wigner, states, time) for time in times.tolist())
    real_shifts = [shift.real for shift in _shifts(problem).first if not shift.imag] if checked else []
    truncation = max(
        (_truncation(space, reduced.resolvent(shift), shift, initial) for shift in real_shifts), default=0.0
    )
    return Trajectory(sizing.describe(space.name, space.sizes), moments, few_level, error, wigner), tail, truncation


def _project(
    problem: CurveProblem, reduced: ReducedModel, observables: Array, final: Array, checked: bool
) -> tuple[Modes, Array]:
    """Enlarge the Krylov space until its last passes agree or it is full. Return its modes, and the error of n(t).

    Of many times, only a sample is compared at first. Once that has converged all are checked, and some of those that
    fail join the sample.
    """
    times = problem.times
    shifts = _shifts(problem)
    sample = _sample(times)
    passes: list[Modes] = []
    while True:
        poles = shifts.first + (shifts.later if len(passes) >= (2 if checked else 3) else [])
        for index, shift in enumerate(poles):
            problem.progress(f"in time, pass {len(passes) + 1}", index / len(poles))
            # A complex solve adds two vectors.
            reduced.extend(shift, _VECTORS_A_SHIFT // 2 if shift.imag else _VECTORS_A_SHIFT)
        modes = reduced.modes()
        passes.append(modes.combined(observables @ reduced.basis.T, observables @ final))
        if len(passes) < 3:
            continue
        is_full = _VECTORS_A_SHIFT * len(poles) * (len(passes) + 1) > MAX_VECTORS
        n, error = _probed(passes, times[sample], checked)
        if not is_full and np.any(error > _PROJECTION * problem.allowed(n)):
            continue
        if len(sample) == len(times):
            return modes, error
        n, error = _between_samples(passes, times, sample, error / (n + 0.5), checked)
        missed = np.flatnonzero(error > _PROJECTION * problem.allowed(n))
        if is_full or not len(missed):
            return modes, error
        sample = np.union1d(sample, missed[_sample(times[missed])])


@dataclass(frozen=True, eq=False)
class _States:
    """The whole state at any time, reconstructed from the modes of the projected equation."""

    space: Space
    final: Array
    basis: Array
    modes: Modes

    def at(self, time: float) -> Array:
        return self.final + self.modes.at(np.array([time]))[:, 0] @ self.basis

    def wigner(self, time: float, radius: Array) -> Array:
        return self.space.wigner(self.at(time))(radius)


def _sample(times: Array) -> Array:
    """Return the indices of the times that steer the passes: all of a few, and else some by rank and some by decade."""
    if len(times) <= 2 * _SAMPLE:
        return np.arange(len(times))
    by_decade = np.searchsorted(times, np.geomspace(times[1], times[-1], _SAMPLE))
    return np.union1d(by_decade, np.linspace(0, len(times) - 1, _SAMPLE).astype(int)).clip(max=len(times) - 1)


def _change(passes: list[Modes], times: Array, checked: bool) -> tuple[Array, Array]:
    """Return n(t) from the last pass, and its error from the pass before it or, if `checked`, the two before it."""
    n = occupation(passes[-1].at(times))
    error = 2 * np.abs(n - occupation(passes[-2].at(times)))
    return n, np.maximum(error, 1.5 * np.abs(n - occupation(passes[-3].at(times)))) if checked else error


def _probed(passes: list[Modes], times: Array, checked: bool) -> tuple[Array, Array]:
    """Return n(t), and its largest error among each time and the probes just before it."""
    n, error = _change(passes, np.outer(_PROBES, times).ravel(), checked)
    return n[: len(times)], error.reshape(len(_PROBES), -1).max(axis=0)


def _between_samples(
    passes: list[Modes], times: Array, sample: Array, relative_error: Array, checked: bool
) -> tuple[Array, Array]:
    """Return n and its error at every time. In place of probes, each takes at least the next sampled time's error."""
    n, error = _change(passes, times, checked)
    return n, np.maximum(error, (n + 0.5) * relative_error[np.searchsorted(sample, np.arange(len(times)))])


def _truncation(space: Space, resolvent: Callable[[Array], Array], shift: float, initial: Array) -> float:
    """Estimate the fraction of n + ½ that the dropped harmonics could change within a time of about 1/shift.

    The state averaged over that time is s (s − L)⁻¹ ρ(0). The flux that its dropped harmonics could carry is a source,
    and one more resolvent gives its first-order effect on n.
    """
    average = shift * resolvent(space.mass(initial))
    change = resolvent(space.truncation_source(average))
    # A real shift serves times up to several 1/shift, in which the change can grow by as much.
    return _TRUNCATION_GROWTH * abs(space.observables[1] @ change) / (space.observables[1] @ average + 0.5)
