"""The error estimate of a curve, from two runs at different tolerances and sizes.

The values are the finer run's. The error of each is the difference between the runs, plus the errors that they may
share: the finer run's tolerance, the modes that shift-and-invert steps left out, any cutoff that cannot grow, and
rounding. `time_evolution` refines until `Comparison.excess` is at most 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from qbench.aliases import Array
from qbench.exact.control.band.error_norm import MOMENTS
from qbench.exact.control.band.time_integration import SMALL_VALUE_SHARE, STEP_SHARE, InitialValueProblem, Run
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.request import Readings
from qbench.exact.solvers.fock import FockWigner
from qbench.exact.solvers.space import occupation

GAIN = 20
"""The factor by which the tolerance shrinks from one run to the next."""
_NEIGHBOURS = 9  # times, over which a change is taken at its largest. They include those that probe before each time
_ROUNDING = 1e-13
_ON_A_FIXED_CUTOFF = 30  # the relative error of a value, over the share of the state on the cutoff
_DROPPED_MARGIN = 2  # a few samples may miss the crest of an oscillation


def _moments(values: Array) -> Array:
    return np.array([values[0].real, values[1].real, values[2].real, values[2].imag])


def _with_occupation(run: Run) -> Array:
    values = np.concatenate(run.values, axis=1)
    return np.vstack([occupation(_moments(values)), values])


def _recent_largest(values: Array) -> Array:
    """Return, for each time, the largest absolute value at that time and at those just before it."""
    return maximum_filter1d(np.abs(values), _NEIGHBOURS, axis=1, origin=_NEIGHBOURS // 2, mode="nearest")


@dataclass(frozen=True, eq=False)
class Comparison:
    """The comparison of two runs, at the times that the user asked for.

    Its arrays are [row, time]. The rows are the occupation n = ⟨a†a⟩ − |⟨a⟩|², then ⟨1⟩, ⟨a†a⟩ and ⟨a⟩, and then the
    user's observables.
    """

    problem: CurveProblem
    ivp: InitialValueProblem
    coarse: Run
    fine: Run
    cut_short: Run | None = None
    """A run with fewer levels, if an operator cannot be continued past its cutoff."""

    @cached_property
    def asked(self) -> Array:
        """The indices of the user's times among those of the runs."""
        return np.searchsorted(self.ivp.times, self.problem.times)

    @cached_property
    def _both_runs(self) -> tuple[Array, Array]:
        """Every row at all the times of the runs, from the coarse run and from the fine one."""
        return _with_occupation(self.coarse), _with_occupation(self.fine)

    @property
    def values(self) -> Array:
        return self._both_runs[1][:, self.asked]

    @cached_property
    def _own_sizes(self) -> Array:
        quanta = np.abs(self.values[2]).max() / max(np.abs(self.values[1]).max(), 1e-300)
        sizes = self.ivp.own_sizes(min(quanta, self.fine.size.cutoff))
        return np.r_[sizes[1], sizes]

    @property
    def _dropped(self) -> Array:
        """Bound the effect of the oscillating modes that shift-and-invert steps left out, perhaps in both runs alike.

        What a step leaves out counts for all later times. For the occupation it shrinks in proportion to the amplitude
        √(n + ½).
        """
        fine = self._both_runs[1]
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
    def _rounding_errors(self) -> Array:
        """The bound on rounding. Both runs may round alike, so their difference does not show it."""
        return np.array(self.fine.roundings)[self.asked] * self._scales

    @cached_property
    def _numerical_errors(self) -> Array:
        """The difference between the runs, plus the errors of tolerance and truncation that both may share.

        The difference is taken at its largest over the preceding times too, since two curves can cross by chance.
        """
        coarse, fine = self._both_runs
        change = _recent_largest(fine - coarse)
        sizes = _recent_largest(fine)
        # No run is credited with more accuracy than it was made for.
        shared = self._tolerance * (sizes + SMALL_VALUE_SHARE * self._own_sizes[:, None]) + self._dropped
        # A step is held to a share of the whole state, which may affect a small observable alike in both runs.
        shared += STEP_SHARE * self.fine.tolerance * self._own_sizes[:, None]
        on_the_cutoff = self.fine.on_the_cutoff if self.ivp.cutoff else 0.0
        clipped = _ON_A_FIXED_CUTOFF * on_the_cutoff * np.maximum(sizes, self._own_sizes[:, None])
        return (change + shared + clipped + _ROUNDING * self._own_sizes[:, None])[:, self.asked]

    def _change_to(self, other: Run) -> Array:
        return _recent_largest(_with_occupation(other) - self._both_runs[1])[:, self.asked]

    @cached_property
    def _scales(self) -> Array:
        """The largest size of each row, or its typical size if that is larger."""
        return np.maximum(np.abs(self.values).max(axis=1), self._own_sizes)[:, None]

    @cached_property
    def errors(self) -> Array:
        """The whole error of each value, with rounding and the effect of a cutoff at which an operator ends."""
        errors = self._numerical_errors + self._rounding_errors
        if self.cut_short is None:
            return errors
        return errors + self._change_to(self.cut_short) + self.fine.on_the_cutoff * self._scales

    @property
    def _rows(self) -> list[int]:
        """The indices of the rows that the user gets."""
        return [0] * self.problem.request.needs_occupation + list(range(1 + MOMENTS, len(self.values)))

    def _of_states(self, other: Run) -> float:
        """Return the largest change of a stored state, relative to the norm of the first stored state."""
        changes = [np.linalg.norm(fine - own) for own, fine in zip(other.states, self.fine.states, strict=True)]
        return float(max(changes) / (np.linalg.norm(self.fine.states[0]) + 1e-300)) if changes else 0.0

    def relative_change_to(self, other: Run) -> float:
        """Return the largest relative difference between the fine run and `other`, in anything that the user gets.

        The change of a state counts squared, since its coherences are amplitudes.
        """
        ratios = (self._change_to(other) / (self._scales + 1e-300))[self._rows]
        return max(float(ratios.max(initial=0)), self._of_states(other) ** 2)

    def differs_from(self, other: Run) -> bool:
        """Whether `other` differs from the fine run by more than the error, in anything that the user gets."""
        is_outside = (self._change_to(other) > self.errors)[self._rows]
        return bool(is_outside.any()) or self._of_states(other) > self.problem.rtol

    @cached_property
    def excess(self) -> float:
        """The largest ratio of an error to what rtol allows. The runs have converged if it is at most 1.

        An observable is held to rtol times its largest value, and the occupation to `problem.allowed`. The levels'
        state and the stored states are compared too.
        """
        rtol = self.problem.rtol
        peaks = np.maximum(np.abs(self.values).max(axis=1), SMALL_VALUE_SHARE * self._own_sizes)
        ratios = list((self._numerical_errors.max(axis=1) / (rtol * peaks + 1e-300))[1 + MOMENTS :])
        if self.problem.request.needs_occupation:
            ratios.append(np.max(self._numerical_errors[0] / self.problem.allowed(np.abs(self.values[0]))))
            for name in ("few_level", "levels"):
                coarse, fine = (np.concatenate(getattr(run, name)) for run in (self.coarse, self.fine))
                ratios.append(np.abs(coarse - fine).max() / rtol / GAIN)
        return float(np.max([*ratios, self._of_states(self.coarse) / rtol]))

    def trajectory(self, name: str, note: str) -> Trajectory:
        fine = self.fine
        size = self.ivp.describe(fine.size)
        few_level = np.concatenate(fine.few_level)
        readings = Readings(
            values=self.values[1 + MOMENTS :],
            errors=self.errors[1 + MOMENTS :],
            tails=dict(zip(self.ivp.tails, np.concatenate(fine.tails, axis=1)[:, self.asked], strict=True)),
            states=fine.states,
            coarser_states=self.coarse.states,
            tolerance=self._tolerance + fine.rounding + (self._of_states(self.cut_short) if self.cut_short else 0.0),
            are_converged=self.excess <= 1,
            note=note,
        )
        return Trajectory(
            solver=f"{name} ({size})",
            moments=_moments(self.values[1:]),
            few_level=few_level[self.asked],
            error=self.errors[0],
            wigner=tuple(FockWigner(fine.populations[index]) for index in self.asked) if fine.populations else (),
            passed=np.concatenate([*fine.levels, *fine.passed]).T,
            levels=np.concatenate(fine.levels)[self.asked].T,
            readings=readings,
        )
