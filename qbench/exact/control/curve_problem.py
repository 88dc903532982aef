"""The problem of a curve in time, the estimate that sizes it, and the form of its answer.

`propagation`, `shift_invert_curve` and `band.time_evolution` each take a `CurveProblem` and return a `Trajectory`.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qbench.aliases import Array, RadialFunction
from qbench.errors import NoSteadyStateError, NotUniqueError, UnconvergedError
from qbench.exact.control.estimate import Estimate
from qbench.exact.control.problem import Problem
from qbench.exact.control.request import Readings, Request
from qbench.exact.solvers.floquet import FloquetSolver
from qbench.exact.solvers.space import occupation
from qbench.exact.superoperators import Superoperators
from qbench.model.equation import Equation
from qbench.model.uniqueness import require_unique_state

_START_E_FOLDS = 25  # of the thermal start, that the estimate covers
_FARTHEST_COVER = 100  # in ηr
_SLOWEST = 1e-7  # a relaxation that keeps the linear response regular


def _cools(equation: Equation) -> bool:
    """Whether the levels cool the resonator at small amplitudes."""
    return bool(
        FloquetSolver(Superoperators.of(equation).relaxing_at(_SLOWEST), np.array([1e-6]), 2).cooling_rate()[0] > 0
    )


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A curve at the problem's times. `error` is that of the occupation n, and `wigner` holds W(r) at each time."""

    solver: str
    moments: Array
    """The values of `Space.observables`, a column for each time."""
    few_level: Array
    """The reduced density matrix at each time."""
    error: Array
    wigner: tuple[RadialFunction, ...]
    passed: Array | None = None
    """The populations [level, time] on the way, from a solver that takes steps in time."""
    readings: Readings | None = None
    """The answer to a `Request`."""
    note: str = ""
    levels: Array | None = None
    """The populations [level, time], if they are not just the diagonal of `few_level`."""
    warnings: tuple[str, ...] = ()

    @property
    def n(self) -> Array:
        return occupation(self.moments)

    def with_error(self, more: Array | float) -> "Trajectory":
        return replace(self, error=self.error + more)


@dataclass(frozen=True, kw_only=True, eq=False)
class CurveProblem(Problem):
    """The evolution of a thermal state of occupation `start`, or of another initial state, to the sorted `times`."""

    times: Array
    start: float
    other_starts: tuple[float, ...] = ()
    """The occupations of any other modes."""
    initial_state: Array | None = None
    """A density matrix in the order [levels, cutoff], in place of the thermal start."""
    request: Request = field(default_factory=Request)
    transient: bool = False
    """Size the run for its last time alone, though a steady state may exist."""

    @cached_property
    def _sized(self) -> tuple[Estimate, bool]:
        """The estimate that sizes the spaces, and whether it is that of the system's own steady state.

        If there is no such state, or the curve is not to be sized for it, the estimate is made with a fictitious bath.
        That has the start's occupation, and a damping of about 1/t.
        """
        equation = self.equation
        end = max(self.times[-1], 1.0)
        cover = min(np.sqrt(_START_E_FOLDS * (self.start + 0.5)), _FARTHEST_COVER / max(equation.eta, 1e-12))
        if not self.transient and (equation.damping * end > 1 or _cools(equation)):
            try:
                require_unique_state(equation)
                return Estimate(equation, cover, self.progress), True
            except (NoSteadyStateError, NotUniqueError):
                pass
        # A damping of 1/t stops the state about where time t would, and so sizes a run with no steady state.
        damping = max(equation.damping, 0.5 / end)
        n_th = self.start + equation.n_th * equation.damping / damping
        return Estimate(equation.with_bath(damping, n_th), cover, self.progress).sizing(equation), False

    @property
    def estimate(self) -> Estimate:
        return self._sized[0]

    @property
    def settles(self) -> bool:
        """Whether the estimate is that of the system's own steady state."""
        return self._sized[1]

    @property
    def ends_early(self) -> bool:
        """Whether the curve ends long before a hot tail could form, and is free to be sized for that."""
        return self.settles and self.equation.damping * self.times[-1] < 0.5 and not self.cutoff

    def allowed(self, n: Array) -> Array:
        return self.rtol * (n + 0.5)

    def met(self, path: Trajectory) -> bool:
        """Whether the curve meets the tolerance: rtol × (n + ½) at every time, or its own test if it has `readings`."""
        if path.readings:
            return path.readings.are_converged
        return bool(np.all(path.error <= self.allowed(path.n)))

    def steady_tail(self, boundaries: list[tuple[float, float, bool]], wigner: RadialFunction) -> float:
        """Bound what the outer boundary takes from the steady state's mean.

        A space made for a hot start reaches where the steady state is only noise. The tail is then bounded from a
        radius further in.
        """
        ((radius, probability, _),) = boundaries
        at_boundary = self.estimate.missing(radius, probability, True)
        nearer = self.estimate.domain(self.rtol / 1000)[1]
        if nearer >= radius:
            return at_boundary
        return min(at_boundary, self.estimate.missing(nearer, np.pi * float(wigner(np.array(nearer))), True))

    def clipped_start(self, cutoff: int) -> float:
        """Return what a cutoff N takes from the initial occupation n₀, or refuse if that alone breaks the tolerance.

        For a thermal state it is N qᴺ/(1 − qᴺ), with q = n₀/(n₀ + 1).
        """
        ratio = self.start / (self.start + 1)
        lost = cutoff * ratio**cutoff / max(1 - ratio**cutoff, 1e-300)
        if lost > self.rtol * (self.start + 0.5):
            needed = (self.start + 1) * (4 - np.log(self.rtol))
            raise UnconvergedError(
                f"cutoff = {cutoff} cannot hold the initial state at n = {self.start:g}: it would need about "
                f"{needed:,.0f} levels. Raise the cutoff, or leave it to the method."
            )
        return lost
