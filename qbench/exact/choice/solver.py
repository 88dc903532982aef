"""What a solver must say of itself. As in lineax, it is an object, so that the choice among solvers names none."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar, runtime_checkable

from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.problem import Problem
from qbench.exact.control.refinement import Answer
from qbench.exact.control.spectrum_problem import Lines, SpectrumProblem
from qbench.model.equation import Equation

Result = TypeVar("Result")


@dataclass(frozen=True)
class Plan(Generic[Result]):
    """How one solver would answer one problem. Making it costs nothing."""

    seconds: Callable[[], float]
    """An estimate. It may raise `TooLargeError`."""
    run: Callable[[], Result]


class Solver(ABC):
    """Every solver finds steady states. It answers the other questions whose methods it has."""

    name: str
    options: tuple[str, ...] = ()
    """Those of `cutoff`, `band` and `initial_state` that it takes."""
    competes = True
    """Whether `exact` may pick it."""
    patience = math.inf
    """If it was picked as the cheapest, it gives up after this many times what the next would take."""
    alternative = "exact"
    """What to advise a user who named it, and was refused."""

    def objection(self, equation: Equation) -> str:
        """Why it cannot take this equation, or nothing if it can."""
        beyond = equation.beyond_linear()
        return f"{self.name} takes one mode with linear coupling, and not {beyond}." if beyond else ""

    def is_plainly_cheapest(self, problem: Problem) -> bool:
        """Whether it should run before any cost is estimated."""
        return False

    @abstractmethod
    def plan_steady_state(self, problem: Problem) -> Plan[Answer]: ...


@runtime_checkable
class GivesCurves(Protocol):
    def plan_curve(self, problem: CurveProblem) -> Plan[Trajectory]: ...


@runtime_checkable
class GivesSpectra(Protocol):
    def plan_spectrum(self, problem: SpectrumProblem) -> Plan[Lines]: ...
