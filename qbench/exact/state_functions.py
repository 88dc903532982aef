"""The values of a user's function f(t, state), which sees the state within the user's cutoffs, and their errors.

Nothing is known of the function, so its errors are measured. It is called on the state of the coarser run too, and on
the state without its last few levels. The change that those levels make, scaled by what lies past the cutoff, stands
for the change that the missing levels would make.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import qutip
from scipy.ndimage import maximum_filter1d

from qbench.aliases import Array
from qbench.errors import QbenchError
from qbench.exact.control.request import Readings
from qbench.model.tails import Tail, past_the_cutoffs

_TAIL_POWER = 2  # of n, with which the function is taken to grow past the cutoff
_NEGLIGIBLE = 1e-18  # a probability past the cutoff, whose amplitude is far below any tolerance
_DEPTHS = (1, 3)  # levels that are taken away. One alone may be empty by parity, or a node of the function
_NEIGHBOURS = 5  # times, over which a change is taken at its largest, since it may vanish at any one
_MARGIN = 2
_CLIPPING_MARGIN = 4


def tails_for(cutoffs: tuple[int, ...]) -> list[Tail]:
    """Those that a run must read for the errors."""
    return past_the_cutoffs(cutoffs, _TAIL_POWER)


def as_numbers(values: list[Any]) -> Array | None:
    """[time, …], or None for a function that returns something else."""
    try:
        numbers = np.array([value.full() if isinstance(value, qutip.Qobj) else value for value in values])
    except ValueError:
        return None
    return numbers.astype(complex) if numbers.dtype.kind in "biufc" else None


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _nearby_largest(changes: Array) -> Array:
    """Along the times, which are the last axis. A change that is not a number spoils only its own time."""
    return np.maximum(maximum_filter1d(_finite(changes), _NEIGHBOURS, mode="nearest"), changes)


@dataclass(frozen=True, eq=False)
class StateFunction:
    function: Callable[[float, qutip.Qobj], Any]
    as_qobj: Callable[[Array], qutip.Qobj]
    cutoffs: tuple[int, ...]
    times: Array
    position: Array
    """The index of each time among the readings."""

    def _values_in(self, states: Iterable[Array]) -> list[Any]:
        pairs = zip(self.times.tolist(), states, strict=True)
        return [self.function(time, self.as_qobj(state)) for time, state in pairs]

    def _changes(self, states: Iterable[Array], numbers: Array) -> Array:
        """As [..., time], for states that the user has not asked about, and so should hear nothing of."""
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                return np.abs(np.asarray(as_numbers(self._values_in(states))) - numbers).T
        except (QbenchError, MemoryError):
            raise
        except Exception:
            return np.full(numbers.shape, np.nan).T

    def _from_the_cutoff(self, states: Sequence[Array], numbers: Array, mode: int, beyond: Array) -> Array:
        """An amplitude falls as the root of a probability, so the change is scaled by that where the tail falls."""
        quanta = np.indices(self.cutoffs)[mode].ravel()
        is_ket = states[0].ndim == 2
        populations = np.abs(
            [np.sum(np.abs(one) ** 2, axis=0) if is_ket else np.einsum("inin->n", one) for one in states]
        )
        errors = np.zeros(numbers.shape).T
        for depth in (depth for depth in _DEPTHS if depth < self.cutoffs[mode]):
            stays = quanta < self.cutoffs[mode] - depth
            mask = stays if is_ket else np.outer(stays, stays)[:, None, :]
            ratio = beyond / np.maximum(populations @ ~stays, 1e-3 * beyond + 1e-300)
            changes = _finite(self._changes((state * mask for state in states), numbers))
            errors = np.maximum(errors, changes * np.maximum(ratio, np.sqrt(ratio)))
        return _CLIPPING_MARGIN * errors

    def read(self, readings: Readings, is_clipped: bool) -> tuple[list[Any], Array]:
        """Its values, and their errors, which are NaN if it returns no numbers."""
        states = [readings.states[index] for index in self.position]
        values = self._values_in(states)
        numbers = as_numbers(values)
        if numbers is None:
            return values, np.full(len(self.times), np.nan)
        sizes = _finite(np.abs(numbers)).T
        changes = self._changes((readings.coarser_states[index] for index in self.position), numbers)
        typical = np.maximum(_nearby_largest(sizes), np.median(sizes, axis=-1, keepdims=True))
        errors = _MARGIN * _nearby_largest(changes) + readings.tolerance * typical
        for tail in tails_for(self.cutoffs) if is_clipped else ():
            beyond = readings.tails[tail][self.position]
            if beyond.max() > _NEGLIGIBLE:
                errors = (
                    errors + beyond * (sizes.max() or 1) + self._from_the_cutoff(states, numbers, tail.mode, beyond)
                )
        return values, errors.T
