"""The interface of an exact solver: what it supports, what it would cost, and how to run it.

As in lineax, a solver is an object, so that `cheapest` can choose among the solvers without naming any.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar, runtime_checkable

from qbench.errors import QbenchError
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.problem import Problem
from qbench.exact.control.refinement import Answer
from qbench.exact.control.spectrum_problem import Lines, SpectrumProblem
from qbench.model.equation import Equation
from qbench.values.matrices import DENSE_LEVELS

Result = TypeVar("Result")


@dataclass(frozen=True)
class Plan(Generic[Result]):
    """How one solver would answer one problem. Making it costs nothing."""

    seconds: Callable[[], float]
    """Estimates the time of `run`. It may raise `TooLargeError`."""
    run: Callable[[], Result]


def unestimated() -> float:
    """Return the time of a plan that never competes by its cost, and holds each of its steps to the limits instead."""
    return math.inf


class Solver(ABC):
    """The base of the exact solvers. Each finds steady states, and may also be `GivesCurves` or `GivesSpectra`."""

    name: str
    options: tuple[str, ...] = ()
    """Which it takes of `cutoff`, `band`, `initial_state`, `e_ops`, and an `operator` on the resonator."""
    competes = True
    """Whether `exact` may pick it."""
    is_fallback = False
    """Whether it cannot tell its cost, and so runs only if it is plainly the cheapest, or if the others cannot."""
    has_modes = False
    """Whether it is meant for several modes. Its refusal is not shown where that alone rules it out."""
    patience = math.inf
    """If it was picked as the cheapest, it gives up after this many times what the next would take."""
    advises_a_theory = False
    """Whether a user who named it, and was refused, is told of a theory as well as of `exact`."""

    def why_unsupported(self, equation: Equation) -> str:
        """Return the reason why it cannot take this equation, or an empty string if it can."""
        beyond = equation.beyond_linear()
        if beyond:
            return f"{self.name} takes one mode with linear coupling, and not {beyond}."
        if equation.level_count > DENSE_LEVELS:
            return f"{self.name} takes up to {DENSE_LEVELS} levels, and not {equation.level_count}."
        return ""

    def may_answer_after(self, problem: Problem, refusal: QbenchError) -> bool:
        """Whether a fallback solver is worth trying after this refusal by the others."""
        return False

    def is_plainly_cheapest(self, problem: Problem) -> bool:
        """Whether it should run before any cost is estimated."""
        return False

    def plans_of_curves(self, problem: CurveProblem) -> list[Plan[Trajectory]]:
        """Return every way in which it can compute a curve. It must be a solver that gives curves."""
        assert isinstance(self, GivesCurves)
        return [self.plan_curve(problem)]

    @abstractmethod
    def plan_steady_state(self, problem: Problem) -> Plan[Answer]: ...


@runtime_checkable
class GivesCurves(Protocol):
    def plan_curve(self, problem: CurveProblem) -> Plan[Trajectory]: ...


@runtime_checkable
class GivesSpectra(Protocol):
    def plan_spectrum(self, problem: SpectrumProblem) -> Plan[Lines]: ...
