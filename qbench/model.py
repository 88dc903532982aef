"""The paper's `System` and any few-level `Model`: parameters, checked once."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from qbench import ladders, matrices, quantities
from qbench.checks import finite, known, non_negative, positive
from qbench.frame import Frame, working_frame
from qbench.ladders import Top
from qbench.limits import Limits as Limits  # where pickles look for it
from qbench.notebook import html_table
from qbench.quantities import FREQUENCY, NUMBER, TIME
from qbench.results import Array, InvalidInputError
from qbench.subsystems import Subsystems

FREQUENCIES = ("omega_r", "detuning", "rabi", "coupling", "tls_decay", "tls_dephasing", "damping")
PARAMETERS = (*FREQUENCIES[:6], "n_tls", "damping", "n_th")
RESONATOR = ("omega_r", "damping", "n_th")
REQUIRED = ("detuning", "rabi", "coupling", "tls_decay")
_SIGNED = ("detuning", "rabi", "coupling")
# Outside this range, products of parameters leave double precision.
_SMALLEST, _LARGEST = 1e-30, 1e15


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
            if value and not _SMALLEST <= abs(value) / unit <= _LARGEST and (of or value > 1):
                raise InvalidInputError(
                    f"{name} = {value:g} is out of range: it must be 0, or between {_SMALLEST:g} and "
                    f"{_LARGEST:g}{of}. Check its unit."
                )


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

    levels: ClassVar[tuple[str, ...]] = ("e", "g")
    """In QuTiP's order: `basis(2, 0)` is the excited state."""
    _subsystems: ClassVar[Subsystems] = Subsystems.levels_first(2)

    def __post_init__(self) -> None:
        self._read_parameters(PARAMETERS, _SIGNED)
        self._check_range(PARAMETERS, self.omega_r)

    def replace(self, **changes: Any) -> "System":
        """A copy with some parameters changed."""
        return dataclasses.replace(self, **changes)

    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in PARAMETERS}

    def scaled(self) -> "System":
        """The same system in units of ω_r."""
        return System(**self.parameters() | {name: getattr(self, name) / self.omega_r for name in FREQUENCIES})

    def as_model(self) -> "Model":
        """The same equation as matrices. Jumps whose rate is zero are left out."""
        sigma_z, lowering = np.diag([1.0, -1.0]), np.array([[0, 0], [1.0, 0]])
        channels = [
            (self.tls_decay * (self.n_tls + 1), lowering),
            (self.tls_decay * self.n_tls, lowering.T),
            (self.tls_dephasing / 2, sigma_z),
        ]
        return Model(
            hamiltonian=-self.detuning / 2 * sigma_z + self.rabi / 2 * (lowering + lowering.T),
            jumps=[math.sqrt(rate) * jump for rate, jump in channels if rate],
            coupling=self.coupling / 2 * sigma_z,
            omega_r=self.omega_r,
            damping=self.damping,
            n_th=self.n_th,
            levels=self.levels,
            initial_level="g",
            has_units=self.has_units,
        )

    @property
    def splitting(self) -> float:
        """Of the dressed states."""
        return math.hypot(self.detuning, self.rabi)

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


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(Units):
    """Any few-level system beside the resonator: H = H_s + ω_r a†a + V a† + V† a.

    Operators are arrays or `Qobj`s on the few-level system alone. Frequencies are angular, in any one unit.
    """

    hamiltonian: Array
    """H_s."""
    jumps: Sequence[Array] = ()
    """Each carries the square root of its rate, as in QuTiP."""
    coupling: Array
    """V. The paper's is λσz/2, and Jaynes and Cummings's is gσ₋."""
    omega_r: float = 1.0
    damping: float = 0.0
    n_th: float = 0.0
    levels: tuple[str, ...] = ()
    """Their names. By default, their numbers from 0."""
    initial_level: str = ""
    """Where curves start. By default, the level that the jumps empty most slowly."""
    has_units: bool = False
    """Whether the unit is rad/s, so that results can be given in Hz, seconds and kelvin."""

    def __post_init__(self) -> None:
        # With units, omega_r is the device's own, from which temperatures follow.
        self._read_parameters(RESONATOR, signed=() if self.has_units else ("omega_r",))
        if not isinstance(self.jumps, list | tuple) and np.ndim(self.jumps) != 3:
            raise InvalidInputError("jumps must be a list of operators. Put a single one in brackets.")
        named = {"hamiltonian": self.hamiltonian, "coupling": self.coupling}
        named |= {f"jumps[{index}]": jump for index, jump in enumerate(self.jumps)}
        operators = {name: matrices.square_matrix(name, given) for name, given in named.items()}
        _require_one_shape(operators)
        hamiltonian, coupling, *jumps = operators.values()
        levels = _level_names(self.levels, len(hamiltonian))
        hamiltonian = matrices.hermitian_part("hamiltonian", hamiltonian, levels)
        checked = {"hamiltonian": hamiltonian, "coupling": coupling, "jumps": tuple(jumps), "levels": levels}
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.omega_r <= 0 and not self._frame:
            raise InvalidInputError(
                f"omega_r = {self.omega_r:.15g} is not allowed: it must be positive, unless the model conserves "
                "excitations."
            )
        frequency = self._frame.frequency if self._frame else self.omega_r
        self._check_range(("damping", "n_th"), frequency)
        _require_in_range(operators, frequency)
        initial = str(self.initial_level) or levels[int(np.argmin(self._outflow))]
        object.__setattr__(self, "initial_level", known("level", initial, levels))

    @cached_property
    def _frame(self) -> Frame | None:
        return working_frame(self.hamiltonian, self.jumps, self.coupling, self.omega_r, self.damping)

    @property
    def _subsystems(self) -> Subsystems:
        return Subsystems.levels_first(len(self.levels))

    @cached_property
    def _tops(self) -> list[Top]:
        operators = self.hamiltonian, self.coupling, *self.jumps
        return ladders.oscillators_tops(operators, self._subsystems.sizes, self.levels)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        for name in changes:
            known("parameter", name, [field.name for field in dataclasses.fields(self)])
        return dataclasses.replace(self, **changes)

    def parameters(self) -> dict[str, Any]:
        """Those that are single numbers."""
        return {name: getattr(self, name) for name in RESONATOR}

    def scaled(self) -> "Model":
        """The same model in units of ω_r. Where that is not positive, it is in a frame where ω_r is."""
        return self._in_units_of(self.omega_r) if self.omega_r > 0 else working(self).as_model().scaled()

    def _in_units_of(self, frequency: float) -> "Model":
        return Model(
            hamiltonian=self.hamiltonian / frequency,
            jumps=[jump / math.sqrt(frequency) for jump in self.jumps],
            coupling=self.coupling / frequency,
            omega_r=self.omega_r / frequency,
            damping=self.damping / frequency,
            n_th=self.n_th,
            levels=self.levels,
            initial_level=self.initial_level,
        )

    def as_model(self) -> "Model":
        return self

    def _repr_html_(self) -> str:
        cells = {name: self.show(value, self.kind_of(name)) for name, value in self.parameters().items()}
        cells |= {"eta": f"{self.eta:.4g}", "levels": ", ".join(self.levels), "jumps": str(len(self.jumps))}
        return html_table(f"Model of {len(self.levels)} levels", cells)

    @property
    def name(self) -> str:
        """What a table's column `model` calls it."""
        return "matrices"

    @cached_property
    def eta(self) -> float:
        """The Lamb-Dicke parameter: half the larger spread of the eigenvalues of V + V† and of i(V − V†), over ω_r."""
        quadratures = self.coupling + self.coupling.conj().T, 1j * (self.coupling - self.coupling.conj().T)
        return max(map(matrices.spread, quadratures)) / 2 / abs(self.omega_r) if self.omega_r else math.inf

    @cached_property
    def splitting(self) -> float:
        """The greatest, between the eigenstates of H_s."""
        return matrices.spread(self.hamiltonian)

    @cached_property
    def _outflow(self) -> Array:
        """The rate at which the jumps empty each level."""
        rates = np.abs(np.reshape(self.jumps, (-1, *self.hamiltonian.shape))) ** 2
        return np.sum(rates * (1 - np.eye(len(self.hamiltonian))), axis=(0, 1))

    @property
    def relaxation_rate(self) -> float:
        """The mean rate of the jumps between levels, which for two levels is 1/T1."""
        return float(self._outflow.sum() / (len(self.levels) - 1))

    @cached_property
    def decoherence_rate(self) -> float:
        """The least rate at which the jumps destroy a coherence, which for two levels is 1/T2."""
        rates = np.add.outer(self._outflow, self._outflow) / 2
        for jump in self.jumps:
            rates += np.abs(np.subtract.outer(jump.diagonal(), jump.diagonal())) ** 2 / 2
        return float(rates[np.triu_indices(len(rates), 1)].min())


@dataclass(frozen=True, kw_only=True, eq=False)
class ScriptModel(Model):
    """A model from `from_qutip`, which remembers the order of the script's subsystems."""

    script: Subsystems = dataclasses.field(repr=False)

    @property
    def _subsystems(self) -> Subsystems:
        # `replace` may have put in other levels.
        return self.script if self.script.levels == len(self.levels) else super()._subsystems


def _require_one_shape(operators: dict[str, Array]) -> None:
    shape = operators["hamiltonian"].shape
    for name, operator in operators.items():
        if operator.shape != shape:
            raise InvalidInputError(
                f"{name} has the shape {operator.shape}, and hamiltonian {shape}. All act on the few-level "
                "system alone; qbench.from_qutip takes operators on the whole space."
            )


def _require_in_range(operators: dict[str, Array], frequency: float) -> None:
    for name, operator in operators.items():
        largest, power = float(np.abs(operator).max()), 0.5 if name.startswith("jumps") else 1
        # A `System` within its own range has rates up to the square of it.
        if largest > (4 * _LARGEST ** (1 / power) * frequency) ** power:
            raise InvalidInputError(
                f"{name} has an entry of {largest:g}, which is out of range beside omega_r = {frequency:g}. "
                "Check its unit."
            )


def _level_names(given: Any, count: int) -> tuple[str, ...]:
    names = tuple(map(str, given)) if isinstance(given, list | tuple) else ("",)
    if names and (len(set(names)) != count or len(names) != count or not all(names)):
        raise InvalidInputError(f"levels = {given!r:.80} is not allowed: it must be a list of {count} distinct names.")
    return names or tuple(map(str, range(count)))


AnySystem: TypeAlias = System | Model


def require_system(system: Any) -> None:
    if not isinstance(system, Units):
        raise InvalidInputError(
            f"system is a {type(system).__name__}, and must be a System or a Model. For QuTiP's operators, give "
            "qbench.from_qutip(H, c_ops); for a model's name, qbench.load_model(name, ...)."
        )


def working(system: AnySystem) -> AnySystem:
    """The system in a frame where the resonator turns faster than it is coupled, if it needs and has one."""
    require_system(system)
    if system._frame is None:
        return system
    model, frame = system.as_model(), system._frame
    return Model(
        hamiltonian=model.hamiltonian + frame.shift * frame.excitations,
        jumps=model.jumps,
        coupling=model.coupling,
        omega_r=frame.frequency,
        damping=model.damping,
        n_th=model.n_th,
        levels=model.levels,
        initial_level=model.initial_level,
        has_units=model.has_units,
    )


def in_own_frame(system: AnySystem) -> Model | None:
    """The user's model in the unit of the working frame's frequency, if the two frames differ."""
    return system.as_model()._in_units_of(system._frame.frequency) if system._frame else None
