"""A script's `e_ops`: what a solver must read for them, and their values and errors from what it has read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import qutip

from qbench.aliases import Array
from qbench.errors import InvalidInputError, NotApplicableError
from qbench.exact.control.request import Readings, Request
from qbench.exact.state_functions import StateFunction, tails_for
from qbench.model import algebra
from qbench.model.subsystems import Subsystems, WithoutOscillator
from qbench.model.tails import past_the_cutoffs
from qbench.script.observables import Observable, on_the_whole_space, read_observable
from qbench.script.parts import Timing, read_operator

_CLIPPED = 1e-5  # a probability past the cutoff that is worth a warning
_WEIGHTY = 1e-3  # of a value: an error from the cutoff that is worth a warning, however little probability causes it


class Errors(list):
    """In the order of the e_ops. A key of theirs serves as an index too, and comes before a position."""

    def __init__(self, by_key: Mapping[Any, Array]) -> None:
        super().__init__(by_key.values())
        self._by_key = dict(by_key)

    def __getitem__(self, key: Any) -> Any:
        is_position = isinstance(key, slice) or (isinstance(key, int | np.integer) and key not in self._by_key)
        return super().__getitem__(key) if is_position else self._by_key[key]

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
        cutoffs = {part.observable.cutoffs for part in self.parts if part.observable.clippings}
        cutoffs |= {self.order.cutoffs(self.dims)} if self.dims else set()
        if len(cutoffs) > 1:
            listed = " and ".join(map(_shown, sorted(cutoffs)))
            raise InvalidInputError(f"The start and the e_ops have the cutoffs {listed}. Build them at one.")
        return max(cutoffs, default=())

    def added_to(self, request: Request, origin: complex = 0) -> Request:
        observables = [part.observable.terms for part in self.parts]
        if origin and not all(algebra.normal_order(term.factors[0]) for terms in observables for term in terms):
            raise NotApplicableError(
                "A static force moves this model's thermal start, so its e_ops must be polynomials in a and a†, or "
                "kicks. For any other, give initial_state."
            )
        clipped = [tail for part in self.parts for clipping in part.observable.clippings for tail in clipping.tails]
        return replace(
            request,
            observables=[algebra.displaced(terms, origin) for terms in observables] if origin else observables,
            users_cutoffs=self.cutoffs,
            tails=list(dict.fromkeys([*past_the_cutoffs(self.cutoffs), *tails_for(self.cutoffs), *clipped])),
            stores_states=request.stores_states or bool(self.functions),
        )

    def as_qobj(self, state: Array) -> qutip.Qobj:
        """From [level, n] or [level, n, level, n], in the user's order."""
        rows = self.order.from_levels_first(*self.cutoffs)
        if state.ndim == 2:
            return qutip.Qobj(state.ravel()[rows], dims=[self.dims, [1] * len(self.dims or ())])
        return qutip.Qobj(state.reshape(len(rows), -1)[np.ix_(rows, rows)], dims=[self.dims] * 2)

    def values(
        self, readings: Readings, times: Array, position: Array, is_a_state: bool
    ) -> tuple[dict[Any, Any], dict[Any, Array]]:
        """By key, with their errors. `position` gives the index of each of the user's times among the readings."""
        values: dict[Any, Any] = dict.fromkeys(self.given, 0.0)
        errors: dict[Any, Any] = dict.fromkeys(self.given, 0.0)
        for part, found, error in zip(self.parts, readings.values, readings.errors, strict=True):
            error = error + _from_the_cutoff(part.observable, readings)
            weights = np.array([part.coefficient(time) for time in times]) if part.coefficient else np.ones(len(times))
            found = found.real if part.observable.is_hermitian and is_a_state else found
            values[part.key] = values[part.key] + weights * found[position]
            errors[part.key] = errors[part.key] + np.abs(weights) * error[position]
        for key in {part.key for part in self.parts if part.coefficient}:
            if is_a_state and all(self.given[key](time).isherm for time in times.tolist()):
                values[key] = values[key].real
        is_clipped = not isinstance(self.order, WithoutOscillator)
        for key, function in self.functions.items():
            of_the_state = StateFunction(function, self.as_qobj, self.cutoffs, times, position)
            values[key], errors[key] = of_the_state.read(readings, is_clipped)
        return values, errors

    def clipping_warning(self, readings: Readings, stored: Sequence[int]) -> str:
        """`stored` are the indices of the states that the user gets."""
        lost = sum(
            (readings.tails[tail] for tail in past_the_cutoffs(self.cutoffs)), np.zeros(readings.values.shape[1])
        )
        is_lost = lost.max() > _CLIPPED
        keys = [
            part.key
            for part, values in zip(self.parts, readings.values, strict=True)
            if part.observable.clippings
            and (is_lost or np.max(_from_the_cutoff(part.observable, readings)) > _WEIGHTY * np.abs(values).max() > 0)
        ]
        names = [f"e_ops[{key!r}]" for key in dict.fromkeys([*keys, *(self.functions if is_lost else ())])]
        most = lost.max() if names else lost[list(stored)].max(initial=0)
        names += ["the stored states"] if lost[list(stored)].max(initial=0) > _CLIPPED else []
        if not names:
            return ""
        if not is_lost:
            return (
                f"The last levels below your cutoff of {_shown(self.cutoffs)} weigh heavily in {', '.join(names)}, "
                "which cannot be continued past it. That is in the error: raise the cutoff for a smaller one."
            )
        return (
            f"Your cutoff of {_shown(self.cutoffs)} clips up to {most:.2g} of the probability from "
            f"{', '.join(names)}. Raise it to keep that."
        )


def _from_the_cutoff(observable: Observable, readings: Readings) -> Any:
    return sum(clipping.error(readings.tails) for clipping in observable.clippings)


def _shown(cutoffs: Sequence[int]) -> str:
    return " × ".join(map(str, cutoffs))
