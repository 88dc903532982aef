"""Any few-level system beside the resonator, given as matrices."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from qbench.aliases import Array
from qbench.errors import InvalidInputError, NotApplicableError
from qbench.model import kicks, ladders, modes, scales, uniqueness
from qbench.model.equation import STANDING_STILL, Equation, Oscillator
from qbench.model.formulas import formulas
from qbench.model.frame import Frame, working_frame
from qbench.model.further import NO_FURTHER_TERMS, FurtherTerms
from qbench.model.ladders import Top
from qbench.model.modes import Mode, is_a_matrix
from qbench.model.parameters import HEATING, LARGEST, RESONATOR, Parameterised
from qbench.model.subsystems import Subsystems, WithoutOscillator, state_names
from qbench.model.terms import IDENTITY, Operator, Term
from qbench.values import matrices
from qbench.values.checks import known
from qbench.values.notebook import html_table


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(Parameterised):
    """Any few-level system, coupled linearly to a damped resonator.

    With ħ = 1 and 𝒟[c]ρ = cρc† − ½{c†c, ρ}::

        H = H_s + ω_r a†a + V a† + V† a

        dρ/dt = −i[H, ρ] + Σ 𝒟[c_j]ρ + γ(N_th + 1) 𝒟[a]ρ + γ N_th 𝒟[a†]ρ + h (𝒟[a] + 𝒟[a†])ρ

    Operators are arrays or Qobjs on the levels alone, of which there may be 48. Frequencies are angular, in any one
    unit. A model from `from_qutip` or from a file may also hold any other terms in the resonator.

    Parameters
    ----------
    hamiltonian : array or Qobj
        H_s.
    jumps : list of arrays or Qobjs, default none
        The c_j. Each carries the square root of its rate, as in QuTiP.
    coupling : array or Qobj
        V. The paper's is λσz/2, and Jaynes and Cummings's is gσ₋.
    omega_r : float, default 1
        ω_r. In a rotating frame it may be 0 or negative.
    damping : float, default 0
        γ, the resonator's energy damping rate.
    n_th : float, default 0
        N_th, the occupation of the resonator's bath.
    heating_rate : float, default 0
        h, the quanta that noise adds to the resonator per unit time. It has no factor 2π.
    levels : list of str, optional
        The levels' names. By default, their numbers from 0.
    initial_level : str, optional
        Where curves start. By default, the level that the jumps empty most slowly.
    has_units : bool, default False
        Whether the unit is rad/s, so that results can be given in Hz, seconds and kelvin.
    other_modes : list of Mode, default none
        Further modes, each with its own V.

    Raises
    ------
    InvalidInputError
        If an operator is not a finite square matrix, their shapes differ, or H_s is not Hermitian.
    TooLargeError
        If there are more than 48 levels.

    Examples
    --------
    >>> lowering = np.array([[0, 1], [0, 0]])
    >>> model = qbench.Model(hamiltonian=np.diag([0, 1]), jumps=[0.3 * lowering], coupling=0.02 * lowering)
    >>> model.levels, model.initial_level
    (('0', '1'), '0')
    """

    hamiltonian: Array
    jumps: Sequence[Array] = ()
    coupling: Array
    omega_r: float = 1.0
    damping: float = 0.0
    n_th: float = 0.0
    heating_rate: float = 0.0
    levels: tuple[str, ...] = ()
    initial_level: str = ""
    has_units: bool = False
    other_modes: Sequence[Mode] = ()
    _further: FurtherTerms = dataclasses.field(default=NO_FURTHER_TERMS, repr=False)

    def __post_init__(self) -> None:
        # With units, omega_r is the device's own, from which temperatures follow.
        self._read_parameters((*RESONATOR, HEATING), signed=() if self.has_units else ("omega_r",))
        if not isinstance(self.jumps, list | tuple) and np.ndim(self.jumps) != 3:
            raise InvalidInputError("jumps must be a list of operators. Put a single one in brackets.")
        named = {"hamiltonian": self.hamiltonian, "coupling": self.coupling}
        named |= {f"jumps[{index}]": jump for index, jump in enumerate(self.jumps)}
        operators = {name: matrices.square_matrix(name, given) for name, given in named.items()}
        hamiltonian, coupling, *jumps = operators.values()
        self._read_modes(_read_coupling, is_signed=not self.has_units)
        operators |= {f"coupling_{number}": mode.coupling for number, mode in enumerate(self.other_modes, modes.FIRST)}
        _require_one_shape(operators)
        levels = _level_names(self.levels, len(hamiltonian))
        hamiltonian = matrices.hermitian_part("hamiltonian", hamiltonian, levels)
        checked = {"hamiltonian": hamiltonian, "coupling": coupling, "jumps": tuple(jumps), "levels": levels}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

        frequency = self._frame.frequency if self._frame else self._unit
        self._check_range(("damping", "n_th", HEATING), frequency)
        _require_in_range(operators, frequency)
        initial = str(self.initial_level) or levels[int(np.argmin(scales.outflow(jumps, len(levels))))]
        object.__setattr__(self, "initial_level", known("level", initial, levels))

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. Those of other modes go by such names as `n_th_2`.

        `quality` may stand for `damping`, and with units `temperature` for `n_th`. Other modes share that temperature,
        unless they were given an `n_th`. With either among the changes, whatever was made from such a quantity is
        worked out again. Without them, every other field keeps its value: `replace(omega_r=...)` alone keeps `n_th`
        and `damping`.
        """
        return self._replaced(changes)

    def parameters(self) -> dict[str, Any]:
        """Those parameters that are single numbers, each by its name, and `heating_rate` if there is one."""
        return {name: getattr(self, name) for name in RESONATOR} | self._heating | self._of_other_modes

    def scaled(self) -> Model:
        """The same model in units of ω_r. Where that is not positive, it is in the solvers' own frame and unit."""
        equation = self._as_written().in_units_of(self.omega_r) if self.omega_r > 0 else self._equation()
        return Model(
            hamiltonian=equation.level_hamiltonian,
            jumps=equation.level_jumps[: len(self.jumps)],
            coupling=equation.coupling,
            omega_r=equation.resonator.frequency,
            _further=self._further.as_in(equation),
            damping=equation.damping,
            n_th=self.n_th,
            heating_rate=self.heating_rate / equation.unit,
            other_modes=[mode._in_units_of(equation.unit) for mode in self.other_modes],
            levels=self.levels,
            initial_level=self.initial_level,
        )

    def as_model(self) -> Model:
        """Itself, as `System.as_model` gives a `System`'s."""
        return self

    @property
    def name(self) -> str:
        """What a table's column `model` calls it."""
        return "matrices"

    @cached_property
    def eta(self) -> float:
        """The Lamb-Dicke parameter: half the larger spread of the eigenvalues of V + V† and of i(V − V†), over ω_r.

        For an atom it is that of the strongest kick, if that is larger.
        """
        linear = scales.coupling_strength(self.coupling) / abs(self.omega_r) if self.omega_r else math.inf
        return max(linear, kicks.strongest_kick(self._further.terms))

    @cached_property
    def splitting(self) -> float:
        """The greatest splitting between the eigenstates of H_s."""
        return matrices.spread(self.hamiltonian)

    @property
    def relaxation_rate(self) -> float:
        """The mean rate of the jumps between levels, which for two levels is 1/T1."""
        return scales.relaxation_rate(self.jumps, len(self.levels))

    @cached_property
    def decoherence_rate(self) -> float:
        """The least rate at which the jumps destroy a coherence, which for two levels is 1/T2."""
        return scales.decoherence_rate(self.jumps, len(self.levels))

    def _repr_html_(self) -> str:
        cells = {name: self.show(value, self.kind_of(name)) for name, value in self.parameters().items()}
        cells |= {"eta": f"{self.eta:.4g}", "levels": ", ".join(self.levels), "jumps": str(len(self.jumps))}
        return html_table(f"Model of {len(self.levels)} levels", cells | formulas(self._as_written(), self._states))

    def __str__(self) -> str:
        lines = [f"{name} = {text}" for name, text in formulas(self._as_written(), self._states).items()]
        return "\n".join([*lines, self._further.reading.note] if self._further.reading else lines)

    @property
    def _states(self) -> Sequence[str]:
        """The names of those whose populations an answer gives as its `levels`."""
        return self.levels

    @cached_property
    def _frame(self) -> Frame | None:
        if self._further.terms or self.other_modes or not 1 < len(self.levels) <= matrices.DENSE_LEVELS:
            return None
        return working_frame(self.hamiltonian, self.jumps, self.coupling, self.omega_r, self.damping)

    @cached_property
    def _unit(self) -> float:
        """A power of two where there are functions of time, so that they get the user's own times to the last digit."""
        has_times = any(term.coefficient for term in self._further.terms)
        return 2.0 ** round(math.log2(self._frequency_scale)) if has_times else self._frequency_scale

    @property
    def _frequency_scale(self) -> float:
        """ω_r, or what stands for it in a frame where the resonator does not turn."""
        sizes = [np.abs(term.matrix).max() for term in self._further.hamiltonian if not term.coefficient]
        sizes += [max(abs(mode.omega), mode.damping, np.abs(mode.coupling).max()) for mode in self.other_modes]
        strength = max(np.abs(self.coupling).max(), self.damping, self.heating_rate, *sizes)
        if self.omega_r > STANDING_STILL * strength:
            return self.omega_r
        jumps = *self.jumps, *(term.matrix for jump in self._further.jumps for term in jump)
        rates = (np.abs(jump).max() ** 2 for jump in jumps)
        return float(max(strength, abs(self.omega_r), matrices.spread(self.hamiltonian), *rates)) or 1.0

    def _about(self, index: int) -> Model:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(Model)}
        return Model(**fields | self._as_resonator(index))

    def _as_written(self) -> Equation:
        resonator = Oscillator.heated(self.omega_r, self.damping, self.n_th, self.heating_rate)
        initial = self.levels.index(self.initial_level)
        linear = Equation.linear(self.levels, initial, resonator, self.hamiltonian, self.coupling, self.jumps)
        others = [(mode._oscillator, mode.coupling) for mode in self.other_modes]
        return self._further.added_to(linear.with_modes(others))

    def _equation(self) -> Equation:
        written = self._as_written()
        return written.in_frame(self._frame) if self._frame else written.in_units_of(self._unit)

    def _require_unique_state(self) -> None:
        equation = self._equation()
        if varying := next((term for term in equation.terms if term.coefficient), None):
            raise NotApplicableError(f"The model has {varying}, and so no steady state. Use mesolve or evolve.")
        # For any other, the band finds out as it solves.
        if not equation.beyond_linear() and equation.level_count <= matrices.DENSE_LEVELS:
            uniqueness.require_unique_state(equation)

    def _light(self) -> tuple[Operator, str]:
        note = "The light is that of the model's first jump."
        if self._further.has_first_jump:
            jump = self._further.jumps[0]
            norm = max(float(np.linalg.norm(term.matrix, 2)) for term in jump)
            if jump[0].recoil:
                note += " It is seen across the axis of motion."
            return tuple(dataclasses.replace(term.over(norm), recoil=None) for term in jump), note
        if not (self.jumps and self.jumps[0].any()):
            raise NotApplicableError(
                "The model's first jump is missing or has no rate, so it emits nothing. In Python, give operator=."
            )
        return (Term(self.jumps[0] / np.linalg.norm(self.jumps[0], 2), (IDENTITY,)),), note

    def _bloch(self, states: Array) -> None:
        return None

    @property
    def _subsystems(self) -> Subsystems:
        return Subsystems.levels_first(len(self.levels), 1 + len(self.other_modes))

    @property
    def _on_the_levels(self) -> tuple[Array, ...]:
        return self.hamiltonian, self.coupling, *self.jumps, *(term.matrix for term in self._further.terms)

    @cached_property
    def _tops(self) -> list[Top]:
        return ladders.oscillators_tops(self._on_the_levels, self._subsystems.sizes, self.levels)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScriptModel(Model):
    """A model from `from_qutip`, which remembers the order of the script's subsystems."""

    script: Subsystems = dataclasses.field(repr=False)

    @property
    def _subsystems(self) -> Subsystems:
        # `replace` may have put in other levels or modes.
        fits = (self.script.level_count, len(self.script.other_places)) == (len(self.levels), len(self.other_modes))
        return self.script if fits else super()._subsystems

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.script, WithoutOscillator):
            for name in ("omega_r", "damping", "n_th", "heating_rate", "coupling", "other_modes"):
                if np.any(getattr(self, name)):
                    raise InvalidInputError(f"{name} does not apply: this model has no oscillator. Drop it.")

    def __repr__(self) -> str:
        return str(self)

    @property
    def _states(self) -> Sequence[str]:
        return state_names(self.script.whole) if isinstance(self.script, WithoutOscillator) else self.levels

    @cached_property
    def _tops(self) -> list[Top]:
        cut = self._further.reading.cut_ladders if self._further.reading and self._subsystems is self.script else ()
        if isinstance(self.script, WithoutOscillator):
            return ladders.oscillators_tops((), self.script.whole, self._states, cut)
        among_the_levels = [index - sum(place < index for place in self.script.places) for index in cut]
        return ladders.oscillators_tops(self._on_the_levels, self._subsystems.sizes, self.levels, among_the_levels)

    def remark(self, populations: Array) -> str:
        """As for any model, with how a ladder was read if its end matters."""
        text = super().remark(populations)
        if text and self._further.reading and self._further.reading.cut_ladders:
            text += (
                " It was read as finite, since it is too short to show its form, or fits no polynomial. Give "
                "resonator=, with only the oscillators, or resonator=() if there is none, to confirm that."
            )
        return text

    @property
    def _idle_modes(self) -> list[int]:
        """A script's operators are on all of its modes, whatever couples them."""
        return [] if self.script.other_places else super()._idle_modes


def _read_coupling(name: str, given: Any) -> Array:
    if not is_a_matrix(given):
        raise InvalidInputError(
            f"{name} = {given!r:.40} is not allowed: for a model it must be the matrix V on the levels, which only "
            "Python can give."
        )
    return matrices.square_matrix(name, given)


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
        largest = float(np.abs(operator).max())
        power = 0.5 if name.startswith("jumps") else 1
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
