"""What a `System` and a `Model` share: named parameters, their ranges and their units."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import Any, Self

import numpy as np

from qbench.aliases import Array
from qbench.errors import InvalidInputError
from qbench.model import ladders, modes
from qbench.model.equation import Equation
from qbench.model.ladders import Top
from qbench.model.modes import Mode
from qbench.model.subsystems import Subsystems
from qbench.model.terms import Operator
from qbench.values import quantities
from qbench.values.checks import finite, non_negative, positive
from qbench.values.quantities import FREQUENCY, NUMBER, RATE, TIME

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
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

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
            checked.append(Mode(omega=omega, coupling=read_coupling(f"coupling_{number}", mode.coupling), **bath))
        object.__setattr__(self, "other_modes", tuple(checked))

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
    """The door through which a `System` or a `Model` reaches the solvers."""
    require_system(system)
    return system._equation()
