"""What a System and a Model share: named parameters, their ranges, and their units."""

from collections.abc import Sequence
from typing import Any

from qbench.aliases import Array
from qbench.errors import InvalidInputError
from qbench.model import ladders
from qbench.model.frame import Frame
from qbench.model.ladders import Top
from qbench.values import quantities
from qbench.values.checks import finite, non_negative, positive
from qbench.values.quantities import FREQUENCY, NUMBER, TIME

FREQUENCIES = ("omega_r", "detuning", "rabi", "coupling", "tls_decay", "tls_dephasing", "damping")
PARAMETERS = (*FREQUENCIES[:6], "n_tls", "damping", "n_th")
RESONATOR = ("omega_r", "damping", "n_th")
REQUIRED = ("detuning", "rabi", "coupling", "tls_decay")
SIGNED = ("detuning", "rabi", "coupling")
# Outside this range, products of parameters leave double precision.
_SMALLEST, LARGEST = 1e-30, 1e15


class Units:
    """How a system takes and shows further values: in SI if it has units, and else in the unit of its frequencies."""

    has_units: bool = False

    @property
    def _frame(self) -> Frame | None:
        """The one that the solvers work in, if it is not the user's."""
        return None

    def read(self, name: str, given: Any, kind: str) -> float:
        return quantities.read_in(name, given, kind, self.has_units)

    def read_array(self, name: str, given: Any, kind: str) -> Array:
        return quantities.read_array(name, given, kind, self.has_units)

    def read_times(self, times: Any) -> Array:
        quantities.require_few("time", times)
        values = self.read_array("time", times, TIME).ravel()
        if not values.size:
            raise InvalidInputError("No time was given: pass at least one.")
        if values.min() < 0:
            raise InvalidInputError(f"time = {self.show(values.min(), TIME)} is not allowed: it must not be negative.")
        return values

    def read_frequencies(self, omega: Any) -> Array:
        quantities.require_few("omega", omega)
        values = self.read_array("omega", omega, FREQUENCY).ravel()
        if not values.size:
            raise InvalidInputError("No omega was given: pass at least one, or None to have a grid chosen.")
        return values

    def show(self, value: float, kind: str = FREQUENCY, digits: int = 6) -> str:
        return quantities.show(value, kind if self.has_units else NUMBER, digits)

    def kind_of(self, name: str) -> str:
        """The SI unit that one of the system's parameters has, if the system has units."""
        return FREQUENCY if name in FREQUENCIES else NUMBER

    def remark(self, populations: Array) -> str:
        """What these populations of its levels, as [level] or [level, …], say about the system itself."""
        return ladders.warning(self._tops, populations)

    @property
    def _tops(self) -> list[Top]:
        return []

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
            object.__setattr__(self, name, check(name, self.read(name, given, Units.kind_of(self, name))))

    def _check_range(self, names: Sequence[str], frequency: float) -> None:
        for name in names:
            value = getattr(self, name)
            unit, of = (frequency, " times omega_r") if name in FREQUENCIES else (1.0, "")
            if value and not _SMALLEST <= abs(value) / unit <= LARGEST and (of or value > 1):
                raise InvalidInputError(
                    f"{name} = {value:g} is out of range: it must be 0, or between {_SMALLEST:g} and "
                    f"{LARGEST:g}{of}. Check its unit."
                )


def require_system(system: Any) -> None:
    if not isinstance(system, Units):
        raise InvalidInputError(
            f"system is a {type(system).__name__}, and must be a System or a Model. For QuTiP's operators, give "
            "qbench.from_qutip(H, c_ops); for a model's name, qbench.load_model(name, ...)."
        )
