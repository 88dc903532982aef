"""What a `System` and a `Model` share: named parameters, their ranges and their units."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from qbench.aliases import Array
from qbench.errors import InvalidInputError
from qbench.model import ladders
from qbench.model.equation import Equation
from qbench.model.ladders import Top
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

    def _read_parameters(self, names: Sequence[str], signed: Sequence[str]) -> None:
        """Replace each by its checked float."""
        for name in names:
            check = finite if name in signed else positive if name == "omega_r" else non_negative
            given = getattr(self, name)
            if isinstance(given, str) and not self.has_units:
                raise InvalidInputError(
                    f"{name} = {given!r} is not allowed: it must be a real number. qbench.system_from and "
                    "qbench.load_model read text."
                )
            object.__setattr__(self, name, check(name, self.read(name, given, Parameterised.kind_of(self, name))))

    def _check_range(self, names: Sequence[str], frequency: float) -> None:
        for name in names:
            value = getattr(self, name)
            is_a_frequency = name in (*FREQUENCIES, HEATING)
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
