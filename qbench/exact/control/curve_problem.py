"""What both exact methods in time share: the question, the estimate that sizes it, and the answer's form."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qbench.aliases import Array, Progress, RadialFunction
from qbench.errors import NoSteadyStateError, NotUniqueError, UnconvergedError
from qbench.exact.control.estimate import Estimate
from qbench.exact.equations import Equations
from qbench.exact.solvers.circles import Circles
from qbench.exact.solvers.space import occupation
from qbench.model.few_level import Model
from qbench.model.limits import Limits
from qbench.model.uniqueness import require_unique_state

_START_E_FOLDS = 25  # of the thermal start, that the estimate covers
_FARTHEST_COVER = 100  # in ηr
_SLOWEST = 1e-7  # a relaxation that keeps the linear response regular


def _cools(model: Model) -> bool:
    """At small amplitudes."""
    return bool(Circles(Equations.of(model).relaxing_at(_SLOWEST), np.array([1e-6]), 2).cooling_rate()[0] > 0)


@dataclass(frozen=True, eq=False)
class Trajectory:
    solver: str
    moments: Array
    """The values of `Space.observables`, a column for each time."""
    few_level: Array
    """The reduced density matrix at each time."""
    error: Array
    wigner: tuple[RadialFunction, ...]
    passed: Array | None = None
    """The populations [level, time] on the way, from a solver that steps through it."""

    @property
    def n(self) -> Array:
        return occupation(self.moments)

    def with_error(self, more: Array | float) -> "Trajectory":
        return replace(self, error=self.error + more)


@dataclass(frozen=True, eq=False)
class CurveProblem:
    """A thermal start with occupation `start`, followed to sorted times. All is in units of ω_r."""

    model: Model
    times: Array
    start: float
    rtol: float
    limits: Limits
    progress: Progress
    own_frame: Model | None = None
    """The model as the user wrote it, if `model` is in another frame."""
    transient: bool = False
    """Size the run for its last time alone, though a steady state may exist."""

    @cached_property
    def _sized(self) -> tuple[Estimate, bool]:
        model, end = self.model, max(self.times[-1], 1.0)
        cover = min(np.sqrt(_START_E_FOLDS * (self.start + 0.5)), _FARTHEST_COVER / max(model.eta, 1e-12))
        if not self.transient and (model.damping * end > 1 or _cools(model)):
            try:
                require_unique_state(model)
                return Estimate(model, cover, self.progress), True
            except (NoSteadyStateError, NotUniqueError):
                pass
        # A damping of 1/t stops the state about where time t would, and so sizes a run that never settles.
        damping = max(model.damping, 0.5 / end)
        n_th = self.start + model.n_th * model.damping / damping
        return Estimate(model.replace(damping=damping, n_th=n_th), cover, self.progress).sizing(model), False

    @property
    def estimate(self) -> Estimate:
        return self._sized[0]

    @property
    def settles(self) -> bool:
        """Whether the estimate is that of the system's own steady state."""
        return self._sized[1]

    def allowed(self, n: Array) -> Array:
        return self.rtol * (n + 0.5)

    def met(self, path: Trajectory) -> bool:
        return bool(np.all(path.error <= self.allowed(path.n)))

    def steady_tail(self, boundaries: list[tuple[float, float, bool]], wigner: RadialFunction) -> float:
        """What the boundary takes from the steady state's mean.

        A space made for a hot start reaches where the steady state is only noise. The tail is then bounded from
        a radius further in.
        """
        ((radius, probability, _),) = boundaries
        at_boundary, nearer = (
            self.estimate.missing(radius, probability, True),
            self.estimate.domain(self.rtol / 1000)[1],
        )
        if nearer >= radius:
            return at_boundary
        return min(at_boundary, self.estimate.missing(nearer, np.pi * float(wigner(np.array(nearer))), True))

    def clipped_start(self, cutoff: int) -> float:
        """What a cutoff takes from the initial occupation. Refused if that alone breaks the tolerance."""
        ratio = self.start / (self.start + 1)
        lost = cutoff * ratio**cutoff / max(1 - ratio**cutoff, 1e-300)
        if lost > self.rtol * (self.start + 0.5):
            needed = (self.start + 1) * (4 - np.log(self.rtol))
            raise UnconvergedError(
                f"cutoff = {cutoff} cannot hold the initial state at n = {self.start:g}: it would need about "
                f"{needed:,.0f} levels. Raise the cutoff, or leave it to the method."
            )
        return lost
