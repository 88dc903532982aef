"""A script's `e_ops`: what a solver must read for them, and their values and errors from what it has read."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import qutip

from qbench.aliases import Array
from qbench.errors import InvalidInputError, NotApplicableError
from qbench.exact.control.request import Readings, Request
from qbench.model import algebra
from qbench.model.subsystems import Subsystems
from qbench.script.observables import Observable, on_the_whole_space, read_observable
from qbench.script.parts import Timing, read_operator

_CLIPPED = 1e-5  # a probability past the cutoff that is worth a warning
_NEGLIGIBLE = 1e-14


class Errors(list):
    """In the order of the e_ops. A key of theirs serves as an index too."""

    def __init__(self, by_key: Mapping[Any, Array]) -> None:
        super().__init__(by_key.values())
        self._by_key = dict(by_key)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key) if isinstance(key, int | np.integer | slice) else self._by_key[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return Errors, (self._by_key,)


def by_key(e_ops: Any) -> dict[Any, Any]:
    if isinstance(e_ops, Mapping):
        return dict(e_ops)
    if e_ops is None:
        return {}
    return {0: e_ops} if callable(e_ops) or not hasattr(e_ops, "__iter__") else dict(enumerate(e_ops))


@dataclass(frozen=True, eq=False)
class _Part:
    key: Any
    observable: Observable
    coefficient: Callable[[float], complex] | None = None


@dataclass(frozen=True, eq=False)
class Measurements:
    """`dims` are those in which states are handed back, if the user has given any."""

    order: Subsystems
    dims: list[int] | None
    given: dict[Any, Any]
    parts: list[_Part] = field(default_factory=list)
    functions: dict[Any, Callable[[float, qutip.Qobj], Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, e_ops: Any, order: Subsystems, dims: list[int] | None) -> "Measurements":
        found = cls(order, dims, by_key(e_ops))
        for key, given in found.given.items():
            name = f"e_ops[{key!r}]"
            if isinstance(given, qutip.QobjEvo) and all(
                isinstance(one, qutip.Qobj) or isinstance(one[0], qutip.Qobj) for one in given.to_list()
            ):
                own_dims, parts = read_operator(name, given, Timing())
                for matrix, coefficient in parts:
                    found.parts.append(_Part(key, on_the_whole_space(name, matrix, own_dims, order), coefficient))
            elif callable(given) and not isinstance(given, qutip.Qobj):
                found.functions[key] = given.expect if isinstance(given, qutip.QobjEvo) else given
            else:
                found.parts.append(_Part(key, read_observable(name, given, order)))
        if found.functions and dims is None:
            raise InvalidInputError("A function in e_ops needs initial_state, whose dims the states that it gets have.")
        return found

    @property
    def cutoffs(self) -> tuple[int, ...]:
        """Of each mode, within which states and the operators that are not recognised are taken."""
        cutoffs = {part.observable.clipping.cutoffs for part in self.parts if part.observable.clipping}
        cutoffs |= {self.order.cutoffs(self.dims)} if self.dims else set()
        if len(cutoffs) > 1:
            listed = " and ".join(map(_shown, sorted(cutoffs)))
            raise InvalidInputError(f"The start and the e_ops have the cutoffs {listed}. Build them at one.")
        return max(cutoffs, default=())

    def added_to(self, request: Request, origin: complex = 0) -> Request:
        observables = [part.observable.terms for part in self.parts]
        if origin and self.cutoffs:
            raise NotApplicableError(
                "A static force moves this model's thermal start, so its e_ops must be polynomials in a and a†, or "
                "kicks. For any other, give initial_state."
            )
        return replace(
            request,
            observables=[algebra.displaced(terms, origin) for terms in observables] if origin else observables,
            users_cutoffs=self.cutoffs,
            stores_states=request.stores_states or bool(self.functions),
        )

    def as_qobj(self, state: Array) -> qutip.Qobj:
        """From [level, n] or [level, n, level, n], in the user's order."""
        rows = self.order.from_levels_first(*self.cutoffs)
        if state.ndim == 2:
            return qutip.Qobj(state.ravel()[rows], dims=[self.dims, [1] * len(self.dims or ())])
        return qutip.Qobj(state.reshape(len(rows), -1)[np.ix_(rows, rows)], dims=[self.dims] * 2)

    def _of_a_function(self, key: Any, readings: Readings, times: Array, position: Array) -> tuple[list[Any], Array]:
        """For its error, it is called on the coarser state, and with what is clipped put on the last level."""
        function = self.functions[key]

        def values_in(states: Sequence[Array]) -> list[Any]:
            return [
                function(time, self.as_qobj(states[index]))
                for time, index in zip(times.tolist(), position, strict=True)
            ]

        values = values_in(readings.states)
        numbers = _as_numbers(values)
        if numbers is None:
            return values, np.full(len(times), np.nan)

        def distance(states: Sequence[Array]) -> Array:
            return np.abs(np.asarray(_as_numbers(values_in(states))) - numbers).T

        largest = np.abs(numbers).max()
        # Two runs can cross at any one time.
        error = 2 * distance(readings.coarser_states).max(axis=-1, keepdims=True) + readings.tolerance * largest
        beyond = readings.beyond[:, position]
        error = error + beyond[0] * max(largest, 1)
        if beyond.max() > _NEGLIGIBLE:
            topped_up = [_topped_up(*pair) for pair in zip(readings.states, readings.beyond[0], strict=True)]
            error = error + 2 * distance(topped_up) * beyond[2] / np.maximum(beyond[0], 1e-300)
        return values, error.T

    def values(
        self, readings: Readings, times: Array, position: Array, is_a_state: bool
    ) -> tuple[dict[Any, Any], dict[Any, Array]]:
        """By key, with their errors. `position` gives the index of each of the user's times among the readings."""
        values: dict[Any, Any] = dict.fromkeys(self.given, 0.0)
        errors: dict[Any, Any] = dict.fromkeys(self.given, 0.0)
        for part, found, error in zip(self.parts, readings.values, readings.errors, strict=True):
            observable = part.observable
            if observable.clipping:
                error = error + observable.clipping.error(readings.beyond)
            weights = np.array([part.coefficient(time) for time in times]) if part.coefficient else 1.0
            found = found.real if observable.is_hermitian and is_a_state else found
            values[part.key] = values[part.key] + weights * found[position]
            errors[part.key] = errors[part.key] + np.abs(weights) * error[position]
        for key in self.functions:
            values[key], errors[key] = self._of_a_function(key, readings, times, position)
        return values, errors

    def clipping_warning(self, readings: Readings, stored: Sequence[int]) -> str:
        """`stored` are the indices of the states that the user gets."""
        keys = [*dict.fromkeys(part.key for part in self.parts if part.observable.clipping), *self.functions]
        names = [f"e_ops[{key!r}]" for key in keys] + (["the stored states"] if len(stored) else [])
        lost = readings.beyond[0] if keys else readings.beyond[0, list(stored)]
        if lost.max(initial=0) <= _CLIPPED:
            return ""
        text = (
            f"Your cutoff of {_shown(self.cutoffs)} clips up to {lost.max():.2g} of the probability from "
            f"{', '.join(names)}. Raise it to keep that."
        )
        warnings.warn(text, stacklevel=3)
        return f"Warning: y{text[1:]}"


def _shown(cutoffs: Sequence[int]) -> str:
    return " × ".join(map(str, cutoffs))


def _as_numbers(values: list[Any]) -> Array | None:
    """[time, …], or None for a function that returns something else."""
    try:
        numbers = np.array([value.full() if isinstance(value, qutip.Qobj) else value for value in values])
    except ValueError:
        return None
    return numbers.astype(complex) if numbers.dtype.kind in "biufc" else None


def _topped_up(state: Array, lost: float) -> Array:
    """With this much more probability in its last Fock level."""
    more = state.copy()
    if state.ndim == 2:
        held = np.linalg.norm(state[:, -1])
        more[:, -1] = state[:, -1] * np.sqrt(1 + lost / held**2) if held > 1e-150 else np.sqrt(lost / len(state))
    else:
        more[:, -1, :, -1] += lost / len(state) * np.eye(len(state))
    return more
