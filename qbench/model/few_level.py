"""The paper's `System` and any few-level `Model`: parameters, checked once."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from qbench.aliases import Array
from qbench.errors import InvalidInputError
from qbench.model import ladders
from qbench.model.frame import Frame, working_frame
from qbench.model.ladders import Top
from qbench.model.parameters import LARGEST, RESONATOR, Units
from qbench.model.subsystems import Subsystems
from qbench.values import matrices
from qbench.values.checks import known
from qbench.values.notebook import html_table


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
        return self._in_units_of(self.omega_r) if self.omega_r > 0 else self._in_working_frame().scaled()

    def _in_working_frame(self) -> "Model":
        if self._frame is None:
            return self
        return Model(
            hamiltonian=self.hamiltonian + self._frame.shift * self._frame.excitations,
            jumps=self.jumps,
            coupling=self.coupling,
            omega_r=self._frame.frequency,
            damping=self.damping,
            n_th=self.n_th,
            levels=self.levels,
            initial_level=self.initial_level,
            has_units=self.has_units,
        )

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
        if largest > (4 * LARGEST ** (1 / power) * frequency) ** power:
            raise InvalidInputError(
                f"{name} has an entry of {largest:g}, which is out of range beside omega_r = {frequency:g}. "
                "Check its unit."
            )


def _level_names(given: Any, count: int) -> tuple[str, ...]:
    names = tuple(map(str, given)) if isinstance(given, list | tuple) else ("",)
    if names and (len(set(names)) != count or len(names) != count or not all(names)):
        raise InvalidInputError(f"levels = {given!r:.80} is not allowed: it must be a list of {count} distinct names.")
    return names or tuple(map(str, range(count)))
