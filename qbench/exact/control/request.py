"""What a curve may be asked for beyond n(t) from a thermal start, and the answer to that.

A `Request` is part of a `CurveProblem`. `band.time_evolution` answers it with the `Readings` of its `Trajectory`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qbench.aliases import Array
from qbench.model.start import Start
from qbench.model.tails import Tail
from qbench.model.terms import Operator


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    """The initial state, the observables and the stored states that a curve is asked for, as in QuTiP's `mesolve`."""

    start: Start | None = None
    """The initial state, in place of the thermal one."""
    start_time: float = 0.0
    observables: Sequence[Operator] = ()
    users_cutoffs: tuple[int, ...] = ()
    """For each mode, the cutoff within which states are returned."""
    stores_states: bool = False
    stores_final_state: bool = False
    needs_occupation: bool = True
    """Whether n(t) and its distribution are wanted too."""
    tails: Sequence[Tail] = ()
    breakpoints: Sequence[float] = ()
    """Times at which, the user says, a coefficient has a pulse or a jump."""
    max_step: float = math.inf


@dataclass(frozen=True, kw_only=True, eq=False)
class Readings:
    """The expectation values and states that a `Request` asked for, with their errors."""

    values: Array
    """The expectation values, as [observable, time]."""
    errors: Array
    tails: Mapping[Tail, Array]
    """The value of each at each time."""
    states: Sequence[Array]
    """The stored states, as [level, n] or [level, n, level, n]."""
    coarser_states: Sequence[Array]
    """The same from the run that checked them."""
    tolerance: float
    """The tolerance of the run that gave them, plus the errors of the state that both runs may share."""
    are_converged: bool
    note: str = ""
