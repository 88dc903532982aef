"""Warnings for an answer that depends on levels which the reader added to a subsystem of fewer than 8."""

from collections.abc import Callable, Sequence

import numpy as np

from qbench.exact.solvers.solution import Solution
from qbench.model.equation import Equation

Beyond = Callable[[int], float]
"""The probability that a mode has at least this many quanta."""
_SHARE = 0.1  # of rtol: the quanta on the added levels, from which on they show beside the error bar


def thermal_guess(n_lab: float) -> Beyond:
    """For a solver that has no P(n)."""
    return lambda cutoff: (n_lab / (n_lab + 1)) ** cutoff


def tail_of(solution: Solution, origin: complex = 0) -> Beyond:
    """Of a steady state that was found about this origin."""
    populations = solution.populations
    if populations is None or origin:
        return thermal_guess(abs(solution.n_lab(origin)))
    return lambda cutoff: float(np.abs(populations[cutoff:]).sum())


def lifting_doubts(equation: Equation, modes: Sequence[Beyond], rtol: float) -> list[str]:
    """From the tail of each mode, as a share of all that has left its vacuum."""
    return [
        mode.doubt
        for (_, mode), beyond in zip(equation.read_modes, modes, strict=False)
        if mode.is_doubtful and mode.cutoff * beyond(mode.cutoff) > _SHARE * rtol * max(beyond(1), rtol)
    ]
