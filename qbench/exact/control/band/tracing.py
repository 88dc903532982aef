"""A curve under any terms and from any start: runs at finer and finer tolerances, until two agree."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from qbench.aliases import Array
from qbench.errors import InvalidInputError, UnconvergedError
from qbench.exact.control.band import landscape, pulses
from qbench.exact.control.band.following import FAINT, STEP_SHARE, Course, Run
from qbench.exact.control.band.gauge import MOMENTS
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.request import Readings
from qbench.exact.solvers.band import Size
from qbench.exact.solvers.fock import FockWigner
from qbench.exact.solvers.space import occupation
from qbench.exact.solvers.stepping import Panel
from qbench.exact.solvers.truncated import on_the_mode
from qbench.model.equation import Equation
from qbench.model.flat import flat_equation
from qbench.model.limits import Cost, foresee
from qbench.model.start import Start
from qbench.model.terms import IDENTITY, LOWERING, NUMBER

Follow = Callable[[Course, Size, float], Run]
"""From the least size and the tolerance."""

_FIRST_TOLERANCE = 0.5  # of rtol
_COARSEST = 3e-4  # two coarser runs could agree by chance
_GAIN = 20  # from one run's tolerance to the next
_MOST_RUNS = 5
_FINEST = 1e-13
_PROBES = np.array([0.97, 0.93, 0.88, 0.81])
"""Runs are also compared at these fractions of a time: at any one time they can cross by chance."""
_PROBED_TIMES = 24
_NEIGHBOURS = 2 * len(_PROBES) + 1
_ROUNDING = 1e-13
_ON_A_FIXED_CUTOFF = 30  # the share of a value that is in doubt, over the share of the state on the cutoff
_HERMITIAN_WITHIN = 1e-10
_DROPPED_MARGIN = 2  # a few samples may miss the crest of what rings


def _watched_times(start: float, asked: Array) -> Array:
    probed = asked[:: max(len(asked) // _PROBED_TIMES, 1)] if len(asked) <= 4 * _PROBED_TIMES else asked[:0]
    on_the_way = np.linspace(start, asked[-1], _PROBED_TIMES, endpoint=False) if len(probed) else probed
    return np.unique(np.r_[start, asked, on_the_way, start + np.outer(probed - start, _PROBES).ravel()])


def _require_hermitian(equation: Equation, values: Array, times: Array) -> None:
    """A time-dependent term need not be Hermitian by itself, so H is checked where it was sampled."""
    cutoffs = (8,) if len(equation.modes) == 1 else (5,) * len(equation.modes)
    cutoff = math.prod(cutoffs)
    equation = flat_equation(equation, cutoffs)
    matrices = dict.fromkeys([None, *equation.coefficients], np.zeros(1))
    for term in equation.hamiltonian:
        matrix = np.kron(term.matrix, on_the_mode(term.factors[0], cutoff).toarray())
        matrices[term.coefficient] = matrices[term.coefficient] + matrix.ravel()
    size = equation.level_count * cutoff
    parts = np.array([np.broadcast_to(matrix, size**2) for matrix in matrices.values()])
    adjoints = parts.reshape(-1, size, size).conj().transpose(0, 2, 1).reshape(len(parts), -1)
    weights = np.vstack([np.ones(len(times)), values])
    # The triangular factor has the same norms as the matrices, and only as many rows as there are of them.
    misfit = np.linalg.norm(np.linalg.qr(np.r_[parts, -adjoints].T, "r") @ np.r_[weights, weights.conj()], axis=0)
    scale = np.linalg.norm(parts, axis=1) * np.abs(weights).max(axis=1)
    if misfit.max() > _HERMITIAN_WITHIN * scale.max():
        raise InvalidInputError(
            f"H is not Hermitian at t = {times[np.argmax(misfit)] / equation.unit:g}. Add the conjugate term, with the "
            "conjugate coefficient; losses go in c_ops."
        )


def _panels(problem: CurveProblem, times: Array) -> tuple[list[Panel], str]:
    equation = problem.solved
    if not equation.coefficients or len(times) < 2:
        return [Panel(float(times[-1]), True)], ""
    request = problem.request
    grid = pulses.sampling_times(times, equation.landmarks, request.max_step, request.samples)
    sample = partial(pulses.sampled, equation.coefficients, unit=equation.unit)
    values = sample(grid)
    _require_hermitian(equation, values, grid)
    gap = np.diff(grid).max() / equation.unit
    note = f"The coefficients were sampled every {gap:.2g}: for a shorter pulse, give max_step or a time within it."
    return pulses.panels(grid, values, sample), note


def _course(problem: CurveProblem, kind: type[Course]) -> tuple[Course, str]:
    equation = problem.solved
    request = problem.request
    times = _watched_times(request.start_time, problem.times)
    is_stored = np.isin(times, problem.times) & request.stores_states
    is_stored[-1] |= request.stores_final_state
    start = request.start or Start.thermal(equation, problem.start, *problem.other_starts)
    entries = (equation.level_count * math.prod(request.users_cutoffs)) ** 2
    stored = Cost(2e-8, 7e-8).times(entries * is_stored.sum(), entries * is_stored.sum())
    a_time = Cost(2e-5, 2e-7 + 5e-8 * (equation.level_count**2 + len(request.observables)))
    foresee(stored + a_time.times(len(times), len(times)), f"A curve of {len(problem.times):,} times")
    panels, note = _panels(problem, times)
    moments = [(equation.on_the_resonator(factor),) for factor in (IDENTITY, NUMBER, LOWERING)]
    course = kind(
        equation=equation,
        start=start,
        times=times,
        observables=[*moments, *request.observables],
        panels=panels,
        rtol=problem.rtol,
        progress=problem.progress,
        state_times=is_stored,
        users_cutoffs=request.users_cutoffs,
        keeps_populations=request.needs_occupation,
        watches_levels=bool(problem.given._tops),
        max_step=request.max_step,
        cutoff=problem.cutoff,
    )
    trapped = landscape.trapped_note(equation.alone(0), start.of_mode(0).populations) if start.is_hermitian else ""
    return course, f"{note} {trapped}".strip()


def _moments(values: Array) -> Array:
    return np.array([values[0].real, values[1].real, values[2].real, values[2].imag])


@dataclass(frozen=True, eq=False)
class _Comparison:
    """Of two runs, at the times that were asked for."""

    problem: CurveProblem
    course: Course
    coarse: Run
    fine: Run

    @cached_property
    def asked(self) -> Array:
        return np.searchsorted(self.course.times, self.problem.times)

    @cached_property
    def _watched(self) -> tuple[Array, Array]:
        """n, then every observable, by both runs."""
        both = (np.concatenate(run.values, axis=1) for run in (self.coarse, self.fine))
        coarse, fine = (np.vstack([occupation(_moments(values)), values]) for values in both)
        return coarse, fine

    @property
    def values(self) -> Array:
        return self._watched[1][:, self.asked]

    @cached_property
    def _own_sizes(self) -> Array:
        quanta = np.abs(self.values[2]).max() / max(np.abs(self.values[1]).max(), 1e-300)
        sizes = self.course.own_sizes(min(quanta, self.fine.size.cutoff))
        return np.r_[sizes[1], sizes]

    @property
    def _dropped(self) -> Array:
        """By the leaps, which both runs may have left out alike."""
        fine = self._watched[1]
        dropped = np.zeros(fine.shape)
        for first, errors in self.fine.dropped:
            dropped[1:, first:] += errors[:, None]
            on_occupation = errors[1] + errors[2] * (2 * np.abs(fine[3, first:]) + errors[2])
            amplitude = np.sqrt(np.abs(fine[0]) + 0.5)
            fading = np.minimum(amplitude[first:] / amplitude[first - 1 : first + 1].min(), 1)
            dropped[0, first:] += on_occupation * fading
        return _DROPPED_MARGIN * dropped

    @property
    def _tolerance(self) -> float:
        return self.fine.tolerance + _DROPPED_MARGIN * self.fine.dropped_of_states

    @cached_property
    def errors(self) -> Array:
        coarse, fine = self._watched
        # Each time takes the largest change at itself and at those just before it.
        change = maximum_filter1d(np.abs(fine - coarse), _NEIGHBOURS, axis=1, origin=_NEIGHBOURS // 2, mode="nearest")
        sizes = maximum_filter1d(np.abs(fine), _NEIGHBOURS, axis=1, origin=_NEIGHBOURS // 2, mode="nearest")
        # No run is credited with more accuracy than it was made for.
        unseen = self._tolerance * (sizes + FAINT * self._own_sizes[:, None]) + self._dropped
        # A step is held to a share of the whole state, which a faint observable may feel alike in both runs.
        unseen += STEP_SHARE * self.fine.tolerance * self._own_sizes[:, None]
        clipped = _ON_A_FIXED_CUTOFF * self.fine.on_the_cutoff * np.maximum(sizes, self._own_sizes[:, None])
        return (change + unseen + clipped + _ROUNDING * self._own_sizes[:, None])[:, self.asked]

    @cached_property
    def excess(self) -> float:
        """The worst error, over what is allowed."""
        rtol = self.problem.rtol
        peaks = np.maximum(np.abs(self.values).max(axis=1), FAINT * self._own_sizes)
        ratios = list((self.errors.max(axis=1) / (rtol * peaks + 1e-300))[1 + MOMENTS :])
        if self.problem.request.needs_occupation:
            ratios.append(np.max(self.errors[0] / self.problem.allowed(np.abs(self.values[0]))))
            levels = [np.concatenate(run.few_level) for run in (self.coarse, self.fine)]
            ratios.append(np.abs(levels[0] - levels[1]).max() / rtol / _GAIN)
        for coarse, fine in zip(self.coarse.states, self.fine.states, strict=True):
            ratios.append(np.linalg.norm(fine - coarse) / (rtol * np.linalg.norm(self.fine.states[0]) + 1e-300))
        return float(max(ratios, default=0.0))

    def trajectory(self, name: str, note: str) -> Trajectory:
        fine = self.fine
        size = self.course.describe(fine.size)
        few_level = np.concatenate(fine.few_level)
        readings = Readings(
            values=self.values[1 + MOMENTS :],
            errors=self.errors[1 + MOMENTS :],
            beyond=np.concatenate(fine.beyond, axis=1)[:, self.asked],
            states=fine.states,
            coarser_states=self.coarse.states,
            tolerance=self._tolerance,
            are_converged=self.excess <= 1,
            note=note,
        )
        return Trajectory(
            solver=f"{name} ({size})",
            moments=_moments(self.values[1:]),
            few_level=few_level[self.asked],
            error=self.errors[0],
            wigner=tuple(FockWigner(fine.populations[index]) for index in self.asked) if fine.populations else (),
            passed=np.concatenate([np.einsum("tii->ti", few_level).real, *fine.passed]).T,
            readings=readings,
        )


def traced(problem: CurveProblem, name: str, follow: Follow, kind: type[Course] = Course) -> Trajectory:
    course, note = _course(problem, kind)
    tolerance = min(_FIRST_TOLERANCE * problem.rtol, _COARSEST)
    coarse = follow(course, course.first_size(tolerance), tolerance)
    for _ in range(_MOST_RUNS):
        tolerance /= _GAIN
        fine = follow(course, course.finer_size(coarse.size, tolerance), tolerance)
        comparison = _Comparison(problem, course, coarse, fine)
        if not math.isfinite(comparison.excess):
            break
        if comparison.excess <= 1 or fine.on_the_cutoff > tolerance:
            return comparison.trajectory(name, note)
        if tolerance < _FINEST:
            break
        coarse = fine
    raise UnconvergedError(
        f"{name} ({fine.size}) reached a relative error near {comparison.excess * problem.rtol:.1e}, not rtol = "
        f"{problem.rtol:g}. Raise rtol."
    )
