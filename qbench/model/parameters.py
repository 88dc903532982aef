"""What a `System` and a `Model` share: named parameters, their ranges and their units."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np

from qbench.aliases import Array
from qbench.errors import InvalidInputError, UnknownKeywordError
from qbench.model import alternatives, ladders, modes
from qbench.model.alternatives import NO_INPUTS, RESONATOR_ALTERNATIVES, Formula, Inputs
from qbench.model.equation import Equation
from qbench.model.ladders import Top
from qbench.model.modes import Mode
from qbench.model.subsystems import Subsystems
from qbench.model.terms import Operator
from qbench.values import quantities
from qbench.values.checks import finite, known, non_negative, positive
from qbench.values.quantities import EXAMPLES, FREQUENCY, NUMBER, RATE, TEMPERATURE, TIME

FREQUENCIES = ("omega_r", "detuning", "rabi", "coupling", "tls_decay", "tls_dephasing", "damping")
PARAMETERS = (*FREQUENCIES[:6], "n_tls", "damping", "n_th")
RESONATOR = ("omega_r", "damping", "n_th")
HEATING = "heating_rate"
"""The resonator's too. `parameters()` lists it only if it is not 0, so that it still fits functions that lack it."""
REQUIRED = ("detuning", "rabi", "coupling", "tls_decay")
# Outside this range, products of parameters leave double precision.
SMALLEST = 1e-30
LARGEST = 1e15


class Parameterised(ABC):
    """What users hold. Its members with an underscore are for qbench's own packages, and say where the kinds differ."""

    has_units: bool = False
    heating_rate: float = 0.0
    other_modes: Sequence[Mode] = ()
    _inputs: Inputs | None = NO_INPUTS
    """It is no field, since equal systems may have been made differently. It is None if a pickle did not hold it."""

    def read(self, name: str, given: Any, kind: str) -> float:
        """One value in the system's own unit. `kind` is its SI unit, and `name` is for a refusal."""
        return quantities.read_in(name, given, kind, self.has_units)

    def read_array(self, name: str, given: Any, kind: str) -> Array:
        """The same for any number of values."""
        return quantities.read_array(name, given, kind, self.has_units)

    def read_times(self, times: Any) -> Array:
        """A flat array of at least one time, in the system's own unit."""
        quantities.require_few("time", times)
        values = self.read_array("time", times, TIME).ravel()
        if not values.size:
            raise InvalidInputError("No time was given: pass at least one.")
        if values.min() < 0:
            raise InvalidInputError(f"time = {self.show(values.min(), TIME)} is not allowed: it must not be negative.")
        return values

    def read_frequencies(self, omega: Any) -> Array:
        """A flat array of at least one frequency, in the system's own unit."""
        quantities.require_few("omega", omega)
        values = self.read_array("omega", omega, FREQUENCY).ravel()
        if not values.size:
            raise InvalidInputError("No omega was given: pass at least one, or None to have a grid chosen.")
        return values

    def show(self, value: float | str, kind: str = FREQUENCY, digits: int = 6) -> str:
        """A value as text, with its unit if the system has units."""
        if isinstance(value, str):
            return value
        return quantities.show(value, kind if self.has_units else NUMBER, digits)

    def kind_of(self, name: str) -> str:
        """The SI unit that one of the system's parameters has, if the system has units."""
        if name == HEATING:
            return RATE
        if field := modes.field_of(name):
            return modes.KINDS[field[0]]
        return FREQUENCY if name in FREQUENCIES else NUMBER

    def remark(self, populations: Array) -> str:
        """What these populations of its levels, as [level] or [level, …], say about the system itself."""
        return ladders.warning(self._tops, populations)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle must open in every later release, so it holds nothing that was only cached."""
        state = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        return state if self._inputs is None else state | {"_inputs": tuple(self._inputs)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _inputs=Inputs(*state["_inputs"]) if "_inputs" in state else None)

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """Each parameter that is a single value, by its name."""

    @abstractmethod
    def _as_written(self) -> Equation:
        """In the user's own frame and unit."""

    @abstractmethod
    def _equation(self) -> Equation:
        """What the solvers read: in units of ω_r, and in a frame where the resonator turns."""

    @abstractmethod
    def _require_unique_state(self) -> None:
        """Refuse it if its parameters alone rule out a unique steady state."""

    @abstractmethod
    def _light(self) -> tuple[Operator, str]:
        """The operator whose spectrum is its emission, and what to say of that choice."""

    @abstractmethod
    def _bloch(self, states: Array) -> Array | None:
        """⟨σx⟩, ⟨σy⟩ and ⟨σz⟩ as rows, for few-level density matrices [time, row, column], if it has them."""

    @property
    @abstractmethod
    def _subsystems(self) -> Subsystems: ...

    @property
    def _tops(self) -> list[Top]:
        """Of the ladders that it cuts off."""
        return []

    @property
    def _bounds(self) -> dict[str, tuple[float, float]]:
        """Those within which its file has `optimize` search."""
        return {}

    @property
    def _heating(self) -> dict[str, float]:
        """For `parameters`."""
        return {HEATING: self.heating_rate} if self.heating_rate else {}

    @property
    def _of_other_modes(self) -> dict[str, float]:
        """For `parameters`."""
        return {name: one for name, one in modes.numbered_fields(self.other_modes).items() if isinstance(one, float)}

    @property
    def _idle_modes(self) -> list[int]:
        """The indices in `other_modes` of those that nothing couples to."""
        return [index for index, mode in enumerate(self.other_modes) if not np.any(mode.coupling)]

    @property
    def _without_idle_modes(self) -> Self:
        idle = self._idle_modes
        coupled = [mode for index, mode in enumerate(self.other_modes) if index not in idle]
        return self._with_modes(coupled) if idle else self

    def _with_modes(self, other_modes: Sequence[Mode]) -> Self:
        if not (other_modes or self.other_modes):
            return self
        return dataclasses.replace(self, other_modes=other_modes)  # type: ignore[type-var]

    @property
    def _replaceable(self) -> list[str]:
        """The names that `_with_parameters` takes, beside those of other modes."""
        return [field.name for field in dataclasses.fields(self) if field.name[0] != "_"]  # type: ignore[arg-type]

    def _with_parameters(self, changes: dict[str, Any]) -> Self:
        """A copy in which only these parameters differ."""
        return dataclasses.replace(self, **self._with_mode_fields(changes))  # type: ignore[type-var]

    @property
    def _alternatives(self) -> Mapping[str, str]:
        """The laboratory quantities that it takes, and the parameter that each stands in for."""
        return RESONATOR_ALTERNATIVES

    @property
    def _formulas(self) -> dict[str, Formula]:
        """Those of the parameters that a laboratory quantity may set."""
        return alternatives.formulas(self._alternatives, 1 + len(self.other_modes))

    def _derived_value(self, name: str, values: dict[str, float]) -> float:
        """That of one parameter, from the values that its formula reads."""
        return alternatives.value_of(name, values, TIME if self.has_units else NUMBER)

    def _read_quantity(self, name: str, given: Any) -> float:
        kind = alternatives.KINDS[name]
        value, has_unit = quantities.read(name, given, kind)
        if kind == TEMPERATURE and value and not has_unit:
            raise InvalidInputError(f"{name} = {given} needs a unit, like {EXAMPLES[kind]}.")
        if kind == TEMPERATURE and has_unit and not self.has_units:
            raise InvalidInputError(
                f"{name} = {given} needs omega_r in rad/s, and this system has no units. Give n_th in its place, or "
                "make the system with units."
            )
        return self.read(name, given, kind)

    def _remembering(self, inputs: Inputs | None) -> Self:
        """Itself, with this record. It is only for a system that was just made."""
        if inputs != self._inputs:
            object.__setattr__(self, "_inputs", inputs)
        return self

    def _made_from(self, inputs: Mapping[str, Any]) -> Self:
        """Itself, with the record of the inputs from which a reader has just made it."""
        given = {name: self._read_quantity(name, inputs[name]) for name in inputs if name in self._alternatives}
        of_modes = (self._inputs or NO_INPUTS).quantities
        return self._remembering(Inputs({**of_modes, **given}, frozenset(self._formulas.keys() - inputs.keys())))

    def _replaced(self, changes: dict[str, Any]) -> Self:
        """A copy with these changes, for `replace`.

        Parameters alone are simply set. With a laboratory quantity among the changes, each parameter that follows a
        quantity is worked out again if anything that its formula reads has changed, as the constructor would do it.
        """
        self._check_keywords(changes)
        direct = {name: value for name, value in changes.items() if name not in self._alternatives}
        system = self._with_parameters(direct)
        given = {name: system._read_quantity(name, changes[name]) for name in changes if name not in direct}
        inputs = self._inputs_after(changes, given, system._inputs or NO_INPUTS)
        if given:
            changed = [*changes, *(system._of_other_modes if "other_modes" in changes else ())]
            if self._inputs is None:
                alternatives.require_independence_of_inputs(system._formulas, changed, system.parameters())
            system = system._worked_out(inputs.outdated(system._formulas, changed), inputs.quantities)
        return system._remembering(None if self._inputs is None else inputs)

    def _check_keywords(self, changes: Mapping[str, Any]) -> None:
        numbers = range(modes.FIRST, modes.FIRST + len(self.other_modes))
        of_modes = [f"{field}_{number}" for number in numbers for field in modes.KINDS]
        for name in (name for name in changes if not modes.field_of(name)):
            try:
                known("parameter", name, [*self._replaceable, *self._alternatives, *of_modes])
            except InvalidInputError as refusal:
                raise UnknownKeywordError(*refusal.args) from None
            if self._alternatives.get(name) in changes:
                raise alternatives.given_twice(self._alternatives[name], name, changes)

    def _inputs_after(self, changes: Mapping[str, Any], given: Mapping[str, float], of_modes: Inputs) -> Inputs:
        """`given` has the quantities among the changes, and `of_modes` is the record of the modes that they make."""
        before = self._inputs or NO_INPUTS
        dropped = {name for name in before.derived if "other_modes" in changes and modes.field_of(name)}
        kept = before.derived - dropped - changes.keys()
        derived = kept | of_modes.derived | {self._alternatives[name] for name in given}
        return Inputs({**before.quantities, **of_modes.quantities, **given}, derived)

    def _worked_out(self, names: Sequence[str], laboratory_values: Mapping[str, float]) -> Self:
        """A copy in which these parameters have the values of their formulas."""
        values = {**self.parameters(), **laboratory_values}
        formulas = self._formulas
        for name in names:
            reads = formulas[name].quantities + formulas[name].parameters
            values[name] = self._derived_value(name, {one: values[one] for one in reads if one in values})
        return self._with_parameters({name: values[name] for name in names})

    @abstractmethod
    def _about(self, index: int) -> Any:
        """The linear system that has only this one of its modes, as its resonator."""

    def _as_resonator(self, index: int) -> dict[str, Any]:
        """The fields that `_about` changes."""
        names = ("coupling", "damping", "n_th", HEATING) if index else ()
        own = {name: getattr(self.other_modes[index - 1], name) for name in names}
        return own | {"other_modes": ()} | ({"omega_r": self.other_modes[index - 1].omega} if index else {})

    def _with_mode_fields(self, changes: dict[str, Any], own: Collection[str] = ()) -> dict[str, Any]:
        """For `replace`: with `other_modes` in place of such names as `n_th_2`, unless they are the system's `own`."""
        fields = {name: value for name, value in changes.items() if modes.field_of(name) and name not in own}
        others = modes.with_fields(modes.listed_modes(changes.get("other_modes", self.other_modes)), fields)
        return {name: value for name, value in changes.items() if name not in fields} | {"other_modes": others}

    def _read_value(self, name: str, given: Any, check: Callable[[str, Any], float]) -> float:
        if isinstance(given, str) and not self.has_units:
            raise InvalidInputError(
                f"{name} = {given!r} is not allowed: it must be a real number. qbench.system_from and "
                "qbench.load_model read text."
            )
        return check(name, self.read(name, given, Parameterised.kind_of(self, name)))

    def _read_parameters(self, names: Sequence[str], signed: Sequence[str]) -> None:
        """Replace each by its checked float."""
        for name in names:
            check = finite if name in signed else positive if name == "omega_r" else non_negative
            object.__setattr__(self, name, self._read_value(name, getattr(self, name), check))

    def _read_modes(self, read_coupling: Callable[[str, Any], Any], is_signed: bool) -> None:
        """Replace each by one that holds checked values, and a damping in place of a quality."""
        checked = []
        qualities = {}
        derived = set()
        for number, mode in enumerate(modes.listed_modes(self.other_modes), modes.FIRST):
            omega = self._read_value(f"omega_{number}", mode.omega, finite if is_signed else positive)
            bath = {
                "damping": mode.damping,
                "n_th": 0.0 if mode.n_th is None else mode.n_th,
                HEATING: mode.heating_rate,
            }
            bath = {name: self._read_value(f"{name}_{number}", given, non_negative) for name, given in bath.items()}
            if mode.quality is not None:
                if bath["damping"]:
                    raise InvalidInputError(f"Both damping_{number} and quality_{number} are given. Drop one.")
                quality = self._read_value(f"quality_{number}", mode.quality, positive)
                bath["damping"] = positive(f"omega_{number}", omega) / quality
                qualities[f"quality_{number}"] = quality
                derived.add(f"damping_{number}")
            if mode.n_th is None:
                derived.add(f"n_th_{number}")
            checked.append(Mode(omega=omega, coupling=read_coupling(f"coupling_{number}", mode.coupling), **bath))
        object.__setattr__(self, "other_modes", tuple(checked))
        self._remembering(Inputs(qualities, frozenset(derived)))

    def _check_range(self, names: Sequence[str], frequency: float) -> None:
        """With those of the other modes."""
        for name, value in ({name: getattr(self, name) for name in names} | self._of_other_modes).items():
            is_a_frequency = Parameterised.kind_of(self, name) != NUMBER
            size = abs(value) / frequency if is_a_frequency else abs(value)
            if size > LARGEST or (is_a_frequency and 0 < size < SMALLEST):
                raise InvalidInputError(
                    f"{name} = {value:g} is out of range: it must be 0, or between {SMALLEST:g} and "
                    f"{LARGEST:g}{' times omega_r' if is_a_frequency else ''}. Check its unit."
                )


def with_heating(parameters: dict[str, Any]) -> dict[str, Any]:
    """A system's `parameters()`, with the heating rate even if it is 0."""
    return parameters | {HEATING: parameters.get(HEATING, 0.0)}


def require_system(system: Any) -> None:
    if not isinstance(system, Parameterised):
        raise InvalidInputError(
            f"system is a {type(system).__name__}, and must be a System or a Model. For QuTiP's operators, give "
            "qbench.from_qutip(H, c_ops); for a model's name, qbench.load_model(name, ...)."
        )


def equation_of(system: Parameterised) -> Equation:
    """The `Equation` that the solvers read, for a `System` or a `Model`."""
    require_system(system)
    return system._equation()
