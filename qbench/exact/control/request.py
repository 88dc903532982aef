"""What a curve may be asked for beyond n(t) from a thermal start, and the answer to that."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qbench.aliases import Array
from qbench.model.start import Start
from qbench.model.tails import Tail
from qbench.model.terms import Operator


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    start: Start | None = None
    """In place of the thermal one."""
    start_time: float = 0.0
    observables: Sequence[Operator] = ()
    users_cutoffs: tuple[int, ...] = ()
    """Within which states are handed back, for each mode."""
    stores_states: bool = False
    stores_final_state: bool = False
    needs_occupation: bool = True
    """Whether n(t) and its distribution are wanted too."""
    tails: Sequence[Tail] = ()
    breakpoints: Sequence[float] = ()
    """Times at which, the user says, a coefficient does something."""
    max_step: float = math.inf


@dataclass(frozen=True, kw_only=True, eq=False)
class Readings:
    values: Array
    """[observable, time]."""
    errors: Array
    tails: Mapping[Tail, Array]
    """The value of each at each time."""
    states: Sequence[Array]
    """Those that were stored, as [level, n] or [level, n, level, n]."""
    coarser_states: Sequence[Array]
    """The same from the run that checked them."""
    tolerance: float
    """That of the run that gave them."""
    are_converged: bool
    note: str = ""
