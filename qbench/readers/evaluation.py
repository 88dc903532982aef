"""The operators of a model file, for one value of each of its parameters."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from qbench.errors import InvalidInputError
from qbench.model.algebra import Weights, gathered, product, typical_size
from qbench.model.further import hermitian_part
from qbench.model.recoil import Recoil
from qbench.model.terms import IDENTITY, RAISING, Operator, Term
from qbench.readers import mode_entries
from qbench.readers.model_file import EVERY_LEVEL, Entries, ModelFile
from qbench.values import quantities
from qbench.values.expressions import DimensionError, Value, dimension, evaluate
from qbench.values.quantities import ANGLE, FREQUENCY, NUMBER, TIME

POWERS = {FREQUENCY: 1.0, TIME: -1.0, NUMBER: 0.0, ANGLE: 0.0}
"""Of frequency, in each kind of value."""
_REAL_WITHIN = 1e-12


class Evaluation:
    """`kinds` are those of the file's own parameters, and `name` is the model's, for a refusal."""

    def __init__(
        self, name: str, file: ModelFile, values: Mapping[str, Any], kinds: Mapping[str, str], has_units: bool
    ) -> None:
        self.name = name
        self.levels = file.levels
        self.version = file.version
        self.recoils = file.recoils
        self.has_units = has_units
        self.patterns = {key: values[key] for key in file.patterns}
        kinds = {**kinds, "omega_r": FREQUENCY, "damping": FREQUENCY}
        self.values = {
            key: Value(value, POWERS[kinds.get(key, NUMBER)] if has_units else 0)
            for key, value in values.items()
            if key not in self.patterns
        }

    @contextmanager
    def _naming(self, place: str, text: str) -> Iterator[None]:
        try:
            yield
        except InvalidInputError as error:
            remedy = (
                "Give units to all frequencies, rates and times, or to none."
                if isinstance(error, DimensionError)
                else "Check its parameters."
            )
            raise type(error)(f"{self.name}: {place} = {text!r:.60} is not allowed: {error}. {remedy}") from None

    def quantity(self, place: str, text: str) -> tuple[float, str]:
        """The value of a default or a bound, and its kind."""
        with self._naming(place, text):
            value = evaluate(text, self.values)
            kind = next((kind for kind, power in POWERS.items() if math.isclose(power, value.power)), None)
            if kind is None or abs(value.number.imag) > _REAL_WITHIN * abs(value.number):
                raise InvalidInputError("it must come out as a real number, frequency or time")
        return value.number.real, kind

    def weights(self, place: str, text: str, power: int) -> Weights:
        """Of each of the mode's factors in an expression."""
        with self._naming(place, text):
            values = (
                mode_entries.evaluate(text, self.values)
                if self.version > 1
                else {IDENTITY: evaluate(text, self.values)}
            )
            for value in values.values():
                if self.has_units and value.number and not math.isclose(value.power, power):
                    raise DimensionError(f"it comes out as {dimension(value.power)}, and must be {dimension(power)}")
        return {factor: value.number for factor, value in values.items()}

    def _place(self, table: str, row: int, column: int) -> str:
        return f"{table} all" if (row, column) == EVERY_LEVEL else f'{table} "{self.levels[row]},{self.levels[column]}"'

    def operator(self, table: str, entries: Entries, power: int) -> Operator:
        terms = []
        one = np.eye(len(self.levels), dtype=complex)
        for (row, column), text in entries.items():
            matrix = one if (row, column) == EVERY_LEVEL else np.outer(one[row], one[column])
            weights = self.weights(self._place(table, row, column), text, power)
            terms += [Term(weight * matrix, (factor,)) for factor, weight in weights.items()]
        return gathered(terms)

    def hamiltonian(self, entries: Entries) -> Operator:
        """An entry off the diagonal implies its conjugate. One on it must be Hermitian by itself."""
        terms: list[Term] = []
        for (row, column), text in entries.items():
            entry = self.operator("[hamiltonian]", {(row, column): text}, power=1)
            if row != column:
                terms += [half for term in entry for half in term.with_adjoint()]
                continue
            if all(term.leaves_the_modes_alone for term in entry):
                terms += entry
                continue
            hermitian = hermitian_part(entry)
            misfit = gathered([*entry, *(term.over(-1) for term in hermitian)])
            if typical_size(misfit, 0) > _REAL_WITHIN * typical_size(entry, 0):
                raise InvalidInputError(
                    f"{self.name}: {self._place('[hamiltonian]', row, column)} = {text!r:.60} is not Hermitian. On the "
                    "diagonal no conjugate is implied, so write both terms, like a + a_dag."
                )
            terms += hermitian
        return tuple(terms)

    def coupling(self, entries: Entries) -> Operator:
        """V a† and its conjugate."""
        return tuple(
            half
            for term in self.operator("[coupling]", entries, power=1)
            for factor, weight in product(term.factors[0], RAISING).items()
            for half in Term(weight * term.matrix, (factor,)).with_adjoint()
        )

    def jump(self, number: int, text: str, entries: Entries) -> Operator:
        place = f"[[jumps]] number {number}"
        rate = self.weights(f"{place}, rate", text, power=1)[IDENTITY]
        if rate.real < 0 or abs(rate.imag) > _REAL_WITHIN * rate.real:
            shown = f"{rate:.6g}" if rate.imag else quantities.show(rate.real, FREQUENCY if self.has_units else NUMBER)
            raise InvalidInputError(
                f"{self.name}: {place} has the rate {text!r:.60} = {shown}, and a rate must be real and not negative. "
                "Check its parameters."
            )
        operator = self.operator(f"{place}, operator", entries, power=0)
        recoil = self._recoil(place, *self.recoils[number]) if number in self.recoils and rate else None
        return tuple(replace(term, matrix=math.sqrt(rate.real) * term.matrix, recoil=recoil) for term in operator)

    def _recoil(self, place: str, text: str, pattern: str) -> Recoil | None:
        with self._naming(f"{place}, recoil, eta", text):
            eta = mode_entries.checked_eta(evaluate(text, self.values), "it")
        return Recoil(eta, self.patterns.get(pattern, pattern)) if eta else None
