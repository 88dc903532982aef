"""What every exact question hands to a solver."""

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
    """By itself, it asks for the steady state. Everything is in units of ω_r."""

    equation: Equation
    rtol: float
    limits: Limits
    progress: Progress
    given: AnySystem
    """Only for the QuTiP reference, which writes the paper's equation by itself."""
    cutoff: int | None = None
    band: int | None = None
    drifts_outward: bool = False
    """Whether another solver has already found that there is no final state."""

    def __post_init__(self) -> None:
        self.equation.require_known_up_to(self.cutoff)

    @property
    def solved(self) -> Equation:
        """In the user's own frame, for the solvers that need no other."""
        return self.equation.in_users_frame or self.equation

    @cached_property
    def estimate(self) -> Estimate:
        return Estimate(self.equation, progress=self.progress)

    def within_seconds(self, seconds: float) -> Self:
        """With a lower limit, and the estimate that has already been made."""
        hurried = copy.copy(self)
        object.__setattr__(hurried, "limits", replace(self.limits, max_seconds=min(seconds, self.limits.max_seconds)))
        return hurried


def fixed_sizes(cutoff: Any, band: Any = None, least_cutoff: int = 2) -> dict[str, Any]:
    """Those that a user has given, checked."""
    given = {"cutoff": (cutoff, least_cutoff), "band": (band, 1)}
    return {name: at_least(name, value, least) for name, (value, least) in given.items() if value is not None}
