"""The problem that every exact question hands to a solver: the equation, the tolerance, the limits and any fixed sizes.

`CurveProblem` and `SpectrumProblem` extend it, and `qbench.exact.choice` picks the solver that answers it.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from qbench.aliases import Progress
from qbench.exact.control.estimate import Estimate
from qbench.model.equation import Equation
from qbench.model.limits import Limits
from qbench.model.system import AnySystem
from qbench.values.checks import at_least


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """The problem of the steady state, and the base of the other problems. Everything is in units of ω_r."""

    equation: Equation
    rtol: float
    limits: Limits
    progress: Progress
    given: AnySystem
    """The system as the user gave it, for messages and for the QuTiP reference, which writes its own equation."""
    cutoff: int | None = None
    band: int | None = None
    drifts_outward: bool = False
    """Whether another solver has already found that there is no final state."""

    def __post_init__(self) -> None:
        self.equation.require_known_up_to(self.cutoff)

    @property
    def solved(self) -> Equation:
        """The equation in the user's own frame, for the solvers that need no other."""
        return self.equation.in_users_frame or self.equation

    @cached_property
    def estimate(self) -> Estimate:
        return Estimate(self.equation, progress=self.progress)

    def within_seconds(self, seconds: float) -> Self:
        """Return a copy with at most this time limit, which keeps any estimate that has already been made."""
        hurried = copy.copy(self)
        object.__setattr__(hurried, "limits", replace(self.limits, max_seconds=min(seconds, self.limits.max_seconds)))
        return hurried


def fixed_sizes(cutoff: Any, band: Any = None, least_cutoff: int = 2) -> dict[str, Any]:
    """Validate the sizes that the user has given, and return them by name."""
    given = {"cutoff": (cutoff, least_cutoff), "band": (band, 1)}
    return {name: at_least(name, value, least) for name, (value, least) in given.items() if value is not None}
