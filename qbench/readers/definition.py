"""A model file as a family of models, and its members, which remember their parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qbench.errors import InvalidInputError
from qbench.model.algebra import Weights, gathered, product, typical_size
from qbench.model.few_level import Model
from qbench.model.further import hermitian_part, model_fields
from qbench.model.ladders import Top
from qbench.model.parameters import HEATING, RESONATOR, with_heating
from qbench.model.terms import IDENTITY, RAISING, Operator, Term
from qbench.readers import mode_entries
from qbench.readers.laboratory import SI_UNITS, Family, laboratory_values
from qbench.readers.model_file import EVERY_LEVEL, Entries, ModelFile
from qbench.values import quantities
from qbench.values.checks import known
from qbench.values.expressions import DimensionError, Value, dimension, evaluate
from qbench.values.quantities import ANGLE, FREQUENCY, NUMBER, TIME

RESONATOR_ALTERNATIVES = {"temperature": "n_th", "quality": "damping"}
_RESONATOR_DEFAULTS = {name: getattr(Model, name) for name in RESONATOR}
_POWERS = {FREQUENCY: 1.0, TIME: -1.0, ANGLE: 0.0, NUMBER: 0.0}
_REAL_WITHIN = 1e-12


@dataclass(frozen=True)
class Definition(Family):
    file: ModelFile = field(kw_only=True)
    name: str = ""
    fingerprint: str = ""

    @cached_property
    def defaults(self) -> Mapping[str, Any]:
        own = {name: parameter.default for name, parameter in self.file.parameters.items()}
        return with_heating(own | _RESONATOR_DEFAULTS)

    @property
    def alternatives(self) -> Mapping[str, str]:
        return RESONATOR_ALTERNATIVES

    def kind(self, name: str, given: Any) -> str:
        """A file does not say what its parameters are: each value's unit does."""
        if name not in self.file.parameters:
            return SI_UNITS.get(name, NUMBER)
        return quantities.kind_by_unit(name, given)

    def build(self, inputs: Mapping[str, Any]) -> "NamedModel":
        inputs = {name: given for name, given in inputs.items() if given is not None}
        self.check_names(inputs)
        own = {name: inputs.get(name, self.defaults[name]) for name in self.file.parameters}
        kinds = {name: self.kind(name, given) for name, given in own.items()}
        values, has_units = laboratory_values(
            {name: given for name, given in inputs.items() if name not in own},
            {name: given for name, given in own.items() if _POWERS[kinds[name]]},
        )
        values |= {name: quantities.read(name, given, kinds[name])[0] for name, given in own.items()}
        return self.member(_RESONATOR_DEFAULTS | values, kinds, has_units)

    def member(self, values: Mapping[str, float], kinds: Mapping[str, str], has_units: bool) -> "NamedModel":
        """From every parameter's number, in SI if the model has units, and the kinds of the file's own."""
        evaluation = _Evaluation(self, values, {**kinds, "omega_r": FREQUENCY, "damping": FREQUENCY}, has_units)
        hamiltonian = *evaluation.hamiltonian(self.file.hamiltonian), *evaluation.coupling(self.file.coupling)
        jumps = [evaluation.jump(number, *jump) for number, jump in enumerate(self.file.jumps, start=1)]
        return NamedModel(
            **model_fields(len(self.file.levels), hamiltonian, jumps),
            omega_r=values["omega_r"],
            damping=values["damping"],
            n_th=values["n_th"],
            # A file of version 1 may have its own parameter of that name.
            heating_rate=0.0 if HEATING in self.file.parameters else values.get(HEATING, 0.0),
            levels=self.file.levels,
            initial_level=self.file.initial_level,
            has_units=has_units,
            definition=self,
            values={name: values[name] for name in self.file.parameters},
            given_kinds=kinds,
        )


class _Evaluation:
    def __init__(
        self, definition: Definition, values: Mapping[str, float], kinds: Mapping[str, str], has_units: bool
    ) -> None:
        self.name = definition.name
        self.levels = definition.file.levels
        self.version = definition.file.version
        self.has_units = has_units
        self.values = {
            name: Value(value, _POWERS[kinds.get(name, NUMBER)] if has_units else 0) for name, value in values.items()
        }

    def weights(self, place: str, text: str, power: int) -> Weights:
        """Of each of the mode's factors in an expression."""
        try:
            values = (
                mode_entries.evaluate(text, self.values)
                if self.version > 1
                else {IDENTITY: evaluate(text, self.values)}
            )
            for value in values.values():
                if self.has_units and value.number and not math.isclose(value.power, power):
                    raise DimensionError(f"it comes out as {dimension(value.power)}, and must be {dimension(power)}")
        except InvalidInputError as error:
            remedy = (
                "Give units to all frequencies, rates and times, or to none."
                if isinstance(error, DimensionError)
                else "Check its parameters."
            )
            raise type(error)(f"{self.name}: {place} = {text!r:.60} is not allowed: {error}. {remedy}") from None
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
        return tuple(replace(term, matrix=math.sqrt(rate.real) * term.matrix) for term in operator)


@dataclass(frozen=True, kw_only=True, eq=False)
class NamedModel(Model):
    """A model from a file. `replace` takes the file's parameters, and works the matrices out again."""

    definition: Definition = field(repr=False)
    values: Mapping[str, float]
    given_kinds: Mapping[str, str] = field(repr=False)

    @property
    def name(self) -> str:
        return self.definition.name

    def parameters(self) -> dict[str, Any]:
        return dict(self.values) | super().parameters()

    @cached_property
    def _tops(self) -> list[Top]:
        last = self.definition.file.last_level
        return [Top(last, [self.levels.index(last)])] if last else super()._tops

    def kind_of(self, name: str) -> str:
        return self._kinds[name] if name in self.values else super().kind_of(name)

    @cached_property
    def _kinds(self) -> dict[str, str]:
        """A bare 0 does not say what it is, so each kind is tried on it."""
        kinds = dict(self.given_kinds)
        for name in (name for name, value in self.values.items() if self.has_units and not value and not kinds[name]):
            for kind in (NUMBER, FREQUENCY, TIME):
                try:
                    self.definition.member(self.parameters() | {name: 1e-3}, kinds | {name: kind}, has_units=True)
                except DimensionError:
                    continue
                except InvalidInputError:
                    pass
                kinds[name] = kind
                break
        return kinds

    def replace(self, **changes: Any) -> "NamedModel":
        """A copy with some parameters changed. Plain numbers are in the model's own unit."""
        values = with_heating(self.parameters())
        kinds = dict(self.given_kinds)
        for name, given in changes.items():
            kind = self.kind_of(known("parameter", name, values))
            if name in kinds:
                kind = kinds[name] = kind or self.definition.kind(name, given)
            values[name] = self.read(name, given, kind)
        return self.definition.member(values, kinds, self.has_units)
