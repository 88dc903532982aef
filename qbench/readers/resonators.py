"""The choice of the subsystems that lose their cutoff. All others stay as they are written."""

import math
from collections.abc import Sequence
from typing import Any

from qbench.errors import InvalidInputError, TooLargeError
from qbench.model.few_level import Model, ScriptModel
from qbench.model.subsystems import Subsystems
from qbench.readers.script_terms import finite_model, recognised_model
from qbench.script.oscillators import LEAST_CUTOFF, Evidence, verdict_on
from qbench.script.parts import Script
from qbench.script.storage import as_sparse
from qbench.values.checks import at_least
from qbench.values.matrices import DENSE_LEVELS, MAX_LEVELS


def model_of(
    script: Script, resonator: int | Sequence[int] | None, prefers_linear: bool = True, observables: Sequence[Any] = ()
) -> ScriptModel:
    """If linear coupling is preferred, a second oscillator counts as levels unless it is too large for that."""
    if resonator is None:
        return _Choice(script, observables).model(prefers_linear)
    indices = resonator if isinstance(resonator, Sequence) and not isinstance(resonator, str) else [resonator]
    places = [_place(script.dims, index) for index in indices]
    if len(set(places)) < len(places):
        raise InvalidInputError(f"resonator = {resonator} is not allowed: name each oscillator once, like (0, 1).")
    if not places:
        return finite_model(script, ())
    return recognised_model(script, _with_few_levels(script.dims, places), is_named=True)


def _place(dims: list[int], index: int | str) -> int:
    if not at_least("resonator", index, -len(dims)) < len(dims):
        raise InvalidInputError(f"resonator = {index} is not allowed: the subsystems are 0 to {len(dims) - 1}.")
    place = int(index) % len(dims)
    if dims[place] < LEAST_CUTOFF:
        raise InvalidInputError(
            f"The resonator needs a cutoff of at least {LEAST_CUTOFF}, and the dims are {dims}. Raise it."
        )
    return place


def _level_count(dims: list[int], places: Sequence[int]) -> int:
    return math.prod(dims) // math.prod(dims[place] for place in places)


def _with_few_levels(dims: list[int], places: Sequence[int]) -> Subsystems:
    if (count := _level_count(dims, places)) > MAX_LEVELS:
        raise TooLargeError(
            f"With subsystem {' and '.join(map(str, places))} as the resonator, the rest has {count:,} levels, past "
            f"the limit of {MAX_LEVELS}. If a second oscillator is among them, give resonator=(i, j). Otherwise keep "
            "only the levels that are populated, or give resonator=() to keep every cutoff."
        )
    return Subsystems.of(dims, *places)


def _is_linear(model: Model) -> bool:
    return len(model.levels) <= DENSE_LEVELS and not model._equation().beyond_linear()


class _Choice:
    """For a user who has named no resonator."""

    def __init__(self, script: Script, observables: Sequence[Any]) -> None:
        self._script = script
        self._dims = dims = script.dims
        matrices = [part.matrix for parts in script.named.values() for part in parts]
        measured = [
            as_sparse(one) for one in observables if getattr(one, "dims", None) == [dims, dims] and hasattr(one, "data")
        ]
        verdicts = [verdict_on(index, dims, matrices, measured) for index in range(len(dims))]
        self._evidence = [verdict.evidence for verdict in verdicts]
        self._ladders = [index for index, verdict in enumerate(verdicts) if verdict.may_be_cut_off]
        possible = [index for index, verdict in enumerate(verdicts) if not verdict.is_finite]
        self._candidates = sorted(possible, key=self._rank, reverse=True)
        """The likeliest first."""

    def _rank(self, index: int) -> tuple[Evidence, int]:
        return self._evidence[index], self._dims[index]

    def _with_modes(self, places: Sequence[int]) -> ScriptModel:
        cut = tuple(index for index in self._ladders if index not in places)
        if not places:
            return finite_model(self._script, cut)
        return recognised_model(self._script, _with_few_levels(self._dims, places), False, cut)

    def _fits(self, *places: int) -> bool:
        return _level_count(self._dims, places) <= MAX_LEVELS

    def model(self, prefers_linear: bool) -> ScriptModel:
        least = Evidence.IDLE if prefers_linear else Evidence.NUMBER
        candidates = [index for index in self._candidates if self._evidence[index] >= least]
        if not candidates:
            return self._with_modes([])
        first = candidates[0]
        peers = [index for index in candidates if self._evidence[index] == self._evidence[first]]
        ladders = [index for index in candidates if self._evidence[index] >= Evidence.SMOOTH_LADDER]
        if not self._fits(first):
            # Where nothing moves the quanta, no cutoff can matter.
            return self._with_modes(ladders[:2])
        if not prefers_linear:
            return self._with_modes(peers[:2])
        return self._one_of([index for index in peers if self._fits(index)])

    def _one_of(self, candidates: list[int]) -> ScriptModel:
        """The one whose coupling is linear, and else the largest."""
        found = {index: self._with_modes([index]) for index in candidates}
        if len(found) == 1:
            return found[candidates[0]]
        linear = [index for index, model in found.items() if _is_linear(model)]
        best = linear or [index for index in found if self._rank(index) == self._rank(candidates[0])]
        if len(best) > 1:
            raise InvalidInputError(
                f"The subsystems {' and '.join(map(str, best))} could each be the resonator. Give resonator=index."
            )
        return found[best[0]]
