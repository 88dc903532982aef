"""The parameters of the model, checked once."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from qbench import quantities
from qbench.checks import finite, non_negative, positive
from qbench.quantities import FREQUENCY, NUMBER, TIME
from qbench.results import Array, InvalidInputError

FREQUENCIES = ("omega_r", "detuning", "rabi", "coupling", "tls_decay", "tls_dephasing", "damping")
PARAMETERS = (*FREQUENCIES[:6], "n_tls", "damping", "n_th")
REQUIRED = ("detuning", "rabi", "coupling", "tls_decay")
_SIGNED = ("detuning", "rabi", "coupling")
# Outside this range, products of parameters leave double precision.
_SMALLEST, _LARGEST = 1e-30, 1e15


class Units:
    """How a system takes and shows further values: in SI if it has units, and else in the unit of its frequencies."""

    has_units: bool = False

    def read(self, name: str, given: Any, kind: str) -> float:
        return quantities.read_in(name, given, kind, self.has_units)

    def read_array(self, name: str, given: Any, kind: str) -> Array:
        return quantities.read_array(name, given, kind, self.has_units)

    def read_times(self, times: Any) -> Array:
        values = self.read_array("time", times, TIME).ravel()
        if not values.size:
            raise InvalidInputError("No time was given: pass at least one.")
        if values.min() < 0:
            raise InvalidInputError(f"time = {self.show(values.min(), TIME)} is not allowed: it must not be negative.")
        return values

    def show(self, value: float, kind: str = FREQUENCY, digits: int = 6) -> str:
        return quantities.show(value, kind if self.has_units else NUMBER, digits)


@dataclass(frozen=True, kw_only=True)
class System(Units):
    """A driven, lossy two-level system coupled to a damped resonator (eq:H and eq:ME).

    Frequencies and rates are angular, in any one unit.
    """

    omega_r: float = 1.0
    """ω_r, the resonator's frequency."""
    detuning: float
    """δ, drive minus TLS frequency. Negative cools."""
    rabi: float
    """Ω, the Rabi frequency of the drive."""
    coupling: float
    """λ, the shift of the TLS per zero-point displacement."""
    tls_decay: float
    """Γ⊥, the decay rate of the TLS."""
    tls_dephasing: float = 0.0
    """Γ∥, the excess dephasing rate of the TLS."""
    n_tls: float = 0.0
    """N_TLS, the occupation of the TLS's bath."""
    damping: float = 0.0
    """γ = ω_r/Q, the resonator's energy damping rate."""
    n_th: float = 0.0
    """N_th, the occupation of the resonator's bath."""

    def __post_init__(self) -> None:
        for name in PARAMETERS:
            check = finite if name in _SIGNED else positive if name == "omega_r" else non_negative
            given = getattr(self, name)
            if isinstance(given, str) and not self.has_units:
                raise InvalidInputError(
                    f"{name} = {given!r} is not allowed: it must be a real number. qbench.system_from reads text."
                )
            value = check(name, self.read(name, given, FREQUENCY if name in FREQUENCIES else NUMBER))
            object.__setattr__(self, name, value)
            unit, of = (self.omega_r, " times omega_r") if name in FREQUENCIES else (1.0, "")
            if value and not _SMALLEST <= abs(value) / unit <= _LARGEST and (of or value > 1):
                raise InvalidInputError(
                    f"{name} = {value:g} is out of range: it must be 0, or between {_SMALLEST:g} and "
                    f"{_LARGEST:g}{of}. Check its unit."
                )

    def replace(self, **changes: Any) -> "System":
        """A copy with some parameters changed."""
        return dataclasses.replace(self, **changes)

    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in PARAMETERS}

    def scaled(self) -> "System":
        """The same system in units of ω_r."""
        return System(**self.parameters() | {name: getattr(self, name) / self.omega_r for name in FREQUENCIES})

    @property
    def eta(self) -> float:
        """The Lamb-Dicke parameter η = |λ|/ω_r."""
        return abs(self.coupling) / self.omega_r

    @property
    def relaxation_rate(self) -> float:
        """1/T1 = Γ⊥(2 N_TLS + 1)."""
        return self.tls_decay * (2 * self.n_tls + 1)

    @property
    def decoherence_rate(self) -> float:
        """1/T2 = 1/(2 T1) + Γ∥."""
        return self.relaxation_rate / 2 + self.tls_dephasing


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The most that one exact answer may cost. Work is estimated first, and refused if it would cost more."""

    max_memory: float = 8.0
    """In GB."""
    max_seconds: float = 400.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_memory", positive("max_memory", self.max_memory))
        seconds = quantities.read("max_seconds", self.max_seconds, TIME)[0]
        object.__setattr__(self, "max_seconds", positive("max_seconds", seconds))


DEFAULT_LIMITS = Limits()
