"""What a curve may be asked for beyond n(t) from a thermal start, and the answer to that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qbench.aliases import Array
from qbench.model.start import Start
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
    samples: int = 40_000
    """Of each coefficient, evenly spaced, in search of pulses. They take about a twentieth of a second."""
    max_step: float = math.inf


@dataclass(frozen=True, kw_only=True, eq=False)
class Readings:
    values: Array
    """[observable, time]."""
    errors: Array
    beyond: Array
    """[power, time]: Σ P(n) (n/(cutoff − 1))^power past the user's cutoff, for the powers 0 to 4."""
    states: Sequence[Array]
    """Those that were stored, as [level, n] or [level, n, level, n]."""
    coarser_states: Sequence[Array]
    """The same from the run that checked them."""
    tolerance: float
    """That of the run that gave them."""
    are_converged: bool
    note: str = ""
