"""The steady state of one discretisation, before any judgement of its error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qbench.aliases import Array, Progress, RadialFunction
from qbench.distributions.phonons import Statistics
from qbench.errors import UnconvergedError
from qbench.exact.solvers.joint import JointState
from qbench.exact.solvers.space import Resolvents, few_level_state, occupation
from qbench.results import response_scale


@dataclass(frozen=True, eq=False)
class Solution:
    solver: str
    sizes: dict[str, float]
    moments: Array
    """The values of `Space.observables`."""
    moments_per_heating: Array
    """Their derivatives by h, for a state whose trace may change."""
    few_level: Array
    """The reduced density matrix."""
    boundaries: list[tuple[float, float, bool]]
    populations: Array | None
    wigner: RadialFunction
    joint: JointState
    truncation_error: float = 0.0
    """What the dropped harmonics could change in n_f, by the solution's own last ones, and what rounding left."""
    level_truncation_error: float = 0.0
    """The same for a level's population."""

    @property
    def n_f(self) -> float:
        return float(occupation(self.moments))

    def n_lab(self, origin: complex = 0) -> float:
        """⟨a†a⟩, if the solution is for a − origin."""
        return float(self.moments[1] + 2 * self.moments[2:] @ [origin.real, origin.imag] + abs(origin) ** 2)

    @cached_property
    def statistics(self) -> Statistics:
        return self.joint.statistics(complex(*self.moments[2:]), float(self.moments[1]))

    @property
    def levels(self) -> Array:
        return self.few_level.diagonal().real

    @property
    def response(self) -> float:
        """∂n_f/∂h."""
        change = self.moments_per_heating - self.moments * self.moments_per_heating[0]
        return float(change[1] - 2 * self.moments[2:4] @ change[2:4])

    def distance(self, other: "Solution") -> float:
        """How far apart two values of n_f may be. Two means can cross by chance; their responses to heating,
        which weigh the tail more, seldom do at the same place."""
        responses = abs(self.response - other.response) / max(abs(self.response), abs(other.response))
        return max(abs(self.n_f - other.n_f), responses * response_scale(self.n_f))


def solve_space(space: Resolvents, progress: Progress, row_scale: float) -> Solution:
    return solve_with_state(space, progress, row_scale)[0]


def solve_with_state(space: Resolvents, progress: Progress, row_scale: float) -> tuple[Solution, Array]:
    with np.errstate(all="ignore"):
        state, per_heating, by_truncation, rounding = space.stationary(progress, row_scale)
        trace = space.observables[0] @ state
        state = state / trace
        derivative = per_heating() / trace
        # The derivative holds a multiple of the state, which for a narrow ring would swamp the rest.
        derivative -= (space.observables[0] @ derivative) * state
        change = by_truncation() / trace
        change -= (space.observables[0] @ change) * state
    if not all(np.all(np.isfinite(vector)) for vector in (state, derivative, change)):
        raise UnconvergedError(f"{space.name} overflowed: the rates span too many decades.")
    solution = Solution(
        space.name,
        space.sizes,
        space.observables @ state,
        space.observables @ derivative,
        few_level_state(space, state),
        space.boundaries(state),
        space.populations(state),
        space.wigner(state),
        space.joint(state),
        abs(float(space.observables[1] @ change)) + rounding,
        space.level_truncation(state),
    )
    return solution, state
