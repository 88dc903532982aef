"""The steady state of one discretisation, before its error is estimated.

`solve_space` normalises the null vector of a `Resolvents` space, and reads from it the moments, their response to
heating and the distributions. The other solvers fill in the same `Solution`. The refinement in `qbench.exact.control`
compares the solutions of successive discretisations by `Solution.distance`.
"""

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
    """What is read from one steady state, in a form that does not depend on the solver."""

    solver: str
    sizes: dict[str, float]
    moments: Array
    """The values of `Space.observables`."""
    moments_per_heating: Array
    """Their derivatives by the heating rate h. The derivative of the trace need not vanish."""
    few_level: Array
    """The reduced density matrix of the levels."""
    boundaries: list[tuple[float, float, bool]]
    populations: Array | None
    wigner: RadialFunction
    joint: JointState
    truncation_error: float = 0.0
    """The error of n_f from the dropped harmonics, as estimated from the last ones kept, plus that from rounding."""
    level_truncation_error: float = 0.0
    """The error of a level's population from the dropped harmonics."""

    @property
    def n_f(self) -> float:
        return float(occupation(self.moments))

    def n_lab(self, origin: complex = 0) -> float:
        """Return ⟨a†a⟩, given that the solution is that of a − origin."""
        return float(self.moments[1] + 2 * self.moments[2:] @ [origin.real, origin.imag] + abs(origin) ** 2)

    @cached_property
    def statistics(self) -> Statistics:
        return self.joint.statistics(complex(*self.moments[2:]), float(self.moments[1]))

    @property
    def levels(self) -> Array:
        return self.few_level.diagonal().real

    @property
    def response(self) -> float:
        """The derivative ∂n_f/∂h of the occupation by the heating rate, at a fixed trace."""
        change = self.moments_per_heating - self.moments * self.moments_per_heating[0]
        return float(change[1] - 2 * self.moments[2:4] @ change[2:4])

    def distance(self, other: "Solution") -> float:
        """Estimate the error of n_f from the difference between two solutions.

        Two values of n_f can agree by chance. Their responses to heating, which weigh the tail more, seldom do so at
        the same time. So the relative difference of the responses is scaled to an occupation, and the larger of the two
        differences is returned.
        """
        responses = abs(self.response - other.response) / max(abs(self.response), abs(other.response))
        return max(abs(self.n_f - other.n_f), responses * response_scale(self.n_f))


def solve_space(space: Resolvents, progress: Progress, row_scale: float) -> Solution:
    return solve_with_state(space, progress, row_scale)[0]


def solve_with_state(space: Resolvents, progress: Progress, row_scale: float) -> tuple[Solution, Array]:
    """Solve for the steady state of a space, and return its `Solution` together with the normalised vector x.

    A first-order change δx of the null vector becomes δx − (Tr δx) x, which keeps the trace at 1. This is done for the
    response to heating, and for the change that the dropped harmonics could cause.
    """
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
