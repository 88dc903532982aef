"""A model file as a family of models, and its members, which remember their parameters."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, cast

from qbench.errors import InvalidInputError
from qbench.model import alternatives, modes
from qbench.model.alternatives import RESONATOR_ALTERNATIVES, Formula
from qbench.model.few_level import Model
from qbench.model.further import model_fields
from qbench.model.ladders import Top
from qbench.model.parameters import HEATING, RESONATOR, with_heating
from qbench.model.recoil import PATTERNS
from qbench.readers import photons
from qbench.readers.evaluation import POWERS, Evaluation
from qbench.readers.laboratory import SI_UNITS, Family, laboratory_values, spread_modes
from qbench.readers.model_file import ModelFile
from qbench.values import quantities
from qbench.values.checks import known, one_of
from qbench.values.expressions import DimensionError
from qbench.values.quantities import ANGLE, FREQUENCY, NUMBER, TIME

_RESONATOR_DEFAULTS = {name: getattr(Model, name) for name in RESONATOR}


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
        for_eta = {name: eta for photon, eta in self.file.photons.items() for name in photons.PHOTONS[photon]}
        return RESONATOR_ALTERNATIVES | for_eta

    @property
    def varied(self) -> tuple[str, ...]:
        return tuple(name for name, parameter in self.file.parameters.items() if parameter.bounds)

    def kind(self, name: str, given: Any) -> str:
        """A file does not say what its parameters are: each value's unit does."""
        if name not in self.file.parameters:
            return photons.KINDS.get(name) or SI_UNITS.get(name, NUMBER)
        return NUMBER if name in self.file.patterns else quantities.kind_by_unit(name, given)

    def is_an_angle(self, name: str) -> bool:
        """Whether one of the file's parameters is, by its name or by the unit of its default."""
        parameter = self.file.parameters.get(name)
        if parameter is None or name in self.file.patterns:
            return False
        unit = "" if name in self.file.followers else quantities.unit_of(str(parameter.default))
        return name == "angle" or bool(unit and quantities.conversion(unit, ANGLE))

    def parse(self, name: str, given: Any) -> tuple[Any, bool]:
        if name in self.file.patterns:
            return one_of(name, given, PATTERNS), False
        return super().parse(name, given)

    def build(self, inputs: Mapping[str, Any]) -> "NamedModel":
        inputs = spread_modes(inputs)
        of_modes = list(filter(self._is_of_a_mode, inputs))
        self.check_names([name for name in inputs if name not in of_modes])
        own = {name: inputs.get(name, self.defaults[name]) for name in self.file.parameters}
        following = [name for name in self.file.followers if name not in inputs]
        own = {name: given for name, given in own.items() if given is not None and name not in following}
        kinds = dict.fromkeys(self.file.parameters, NUMBER) | {name: self.kind(name, one) for name, one in own.items()}
        for name in own:
            if name in inputs and kinds[name] == NUMBER and self.is_an_angle(name):
                quantities.warn_of_degrees(name, inputs[name])
        values, has_units = laboratory_values(
            {name: given for name, given in inputs.items() if name not in (*own, *photons.KINDS)},
            {name: given for name, given in own.items() if POWERS[kinds[name]]},
        )
        values = _RESONATOR_DEFAULTS | values | {name: self.parse(name, given)[0] for name, given in own.items()}
        if self.file.photons:
            etas = photons.lamb_dicke_parameters(self.file.photons, inputs, values["omega_r"], has_units)
            values |= etas
            if "angle" in inputs and "angle" not in own:
                quantities.warn_of_degrees("angle", inputs["angle"])
            following = [name for name in following if name not in etas]
        others = modes.with_fields((), {name: values.pop(name) for name in list(values) if self._is_of_a_mode(name)})
        return self.member(values, kinds, has_units, following)._with_modes(others)._made_from(inputs)

    def _is_of_a_mode(self, name: str) -> bool:
        return bool(modes.field_of(name)) and name not in self.file.parameters

    def member(
        self, values: Mapping[str, Any], kinds: Mapping[str, str], has_units: bool, following: Collection[str] = ()
    ) -> "NamedModel":
        """From each parameter's value, in SI if the model has units, and the kinds of the file's own.

        Those that are `following` take their defaults, which are expressions in the others.
        """
        values = dict(values)
        kinds = dict(kinds)
        for name in following:
            evaluation = Evaluation(self.name, self.file, values, kinds, has_units)
            values[name], kinds[name] = evaluation.quantity(name, str(self.defaults[name]))
        evaluation = Evaluation(self.name, self.file, values, kinds, has_units)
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
            following=tuple(following),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class NamedModel(Model):
    """A model from a file. `replace` takes the file's parameters, and works the matrices out again."""

    definition: Definition = field(repr=False)
    values: Mapping[str, Any]
    given_kinds: Mapping[str, str] = field(repr=False)
    following: tuple[str, ...] = field(default=(), repr=False)
    """The parameters that were left to a default which depends on the others, and so still change with them."""

    @property
    def name(self) -> str:
        return self.definition.name

    def parameters(self) -> dict[str, Any]:
        return dict(self.values) | super().parameters()

    def __post_init__(self) -> None:
        super().__post_init__()
        if taken := sorted(self.values.keys() & modes.numbered_fields(self.other_modes).keys()):
            raise InvalidInputError(f"{self.name} has a parameter {taken[0]}, which another mode needs. Rename it.")

    @cached_property
    def _tops(self) -> list[Top]:
        last = self.definition.file.last_level
        return [Top(last, [self.levels.index(last)])] if last else super()._tops

    @property
    def _bounds(self) -> dict[str, tuple[float, float]]:
        file = self.definition.file
        evaluation = Evaluation(self.name, file, self.parameters(), self._kinds, self.has_units)
        ends = {
            name: [evaluation.quantity(f"a bound of {name}", text)[0] for text in parameter.bounds]
            for name, parameter in file.parameters.items()
        }
        return {name: (min(both), max(both)) for name, both in ends.items() if both}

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
        """A copy with some parameters changed, by any name that `load_model` takes.

        Plain numbers are in the model's own unit. With `temperature`, `quality`, `mass`, `wavelength`, `angle` or
        `recoil_wavelength` among the changes, the result is what `load_model` gives for the changed inputs. Without
        them, only the parameters whose default is an expression follow. So `replace(omega_r=...)` alone keeps `n_th`,
        `damping` and `eta`.
        """
        changed = self._replaced(changes)
        for name in changes:
            is_an_angle = self.given_kinds.get(name) == ANGLE or self.definition.is_an_angle(name)
            if name == "angle" and name not in self.values:
                quantities.warn_of_degrees(name, changes[name])
            elif is_an_angle and changed.given_kinds[name] in (NUMBER, ANGLE):
                # A search passes plain numbers in radians, and may cover a whole turn.
                quantities.warn_of_degrees(name, changes[name], largest=math.tau)
        return changed

    @property
    def _replaceable(self) -> list[str]:
        return [*dict.fromkeys([*self.values, *RESONATOR, HEATING]), "other_modes"]

    @property
    def _alternatives(self) -> Mapping[str, str]:
        return self.definition.alternatives

    @property
    def _formulas(self) -> dict[str, Formula]:
        of_photons = {name: photons.FORMULAS[photon] for photon, name in self.definition.file.photons.items()}
        return alternatives.formulas(RESONATOR_ALTERNATIVES, 1 + len(self.other_modes)) | of_photons

    def _read_quantity(self, name: str, given: Any) -> float:
        return photons.read(name, given) if name in photons.KINDS else super()._read_quantity(name, given)

    def _derived_value(self, name: str, values: dict[str, float]) -> float:
        if photon := name in self.values and self.definition.file.parameters[name].photon:
            return photons.lamb_dicke_parameter(photon, values, values["omega_r"], self.has_units)
        return super()._derived_value(name, values)

    def _with_parameters(self, changes: dict[str, Any]) -> Self:
        changes = self._with_mode_fields(changes, own=self.values)
        others = changes.pop("other_modes")
        values = with_heating(self.parameters())
        kinds = dict(self.given_kinds)
        for name, given in changes.items():
            kind = self.kind_of(known("parameter", name, values))
            if name in self.definition.file.patterns:
                values[name] = self.definition.parse(name, given)[0]
                continue
            if name in kinds:
                kind = kinds[name] = kind or self.definition.kind(name, given)
            values[name] = self.read(name, given, kind)
        following = [name for name in self.following if name not in changes]
        return cast(Self, self.definition.member(values, kinds, self.has_units, following)._with_modes(others))
