"""The paper's model: a driven two-level system beside the resonator."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from qbench.aliases import Array
from qbench.errors import InvalidInputError, NoSteadyStateError, NotUniqueError
from qbench.model.alternatives import ALTERNATIVES
from qbench.model.equation import Equation
from qbench.model.few_level import Model
from qbench.model.modes import Mode, is_a_matrix
from qbench.model.parameters import FREQUENCIES, HEATING, PARAMETERS, Parameterised
from qbench.model.subsystems import Subsystems
from qbench.model.terms import IDENTITY, Operator, Term
from qbench.values.checks import finite

_SIGNED = ("detuning", "rabi", "coupling")
_SIGMA_X = np.array([[0, 1.0], [1, 0]])
_SIGMA_Y = np.array([[0, -1j], [1j, 0]])
_SIGMA_Z = np.diag([1.0, -1.0])
_SIGMA_MINUS = np.eye(2, k=-1)


@dataclass(frozen=True, kw_only=True)
class System(Parameterised):
    """A driven, lossy two-level system (TLS) coupled to a damped resonator.

    In the frame of the drive, with ħ = 1 and 𝒟[c]ρ = cρc† − ½{c†c, ρ}::

        H = −(δ/2) σz + (Ω/2) σx + ω_r a†a + (λ/2)(a + a†) σz

        dρ/dt = −i[H, ρ] + Γ⊥(N_TLS + 1) 𝒟[σ₋]ρ + Γ⊥ N_TLS 𝒟[σ₊]ρ + (Γ∥/2) 𝒟[σz]ρ
                         + γ(N_th + 1) 𝒟[a]ρ + γ N_th 𝒟[a†]ρ + h (𝒟[a] + 𝒟[a†])ρ

    Frequencies and rates are bare numbers: angular, and in any one unit. `system_from` takes laboratory units.

    Parameters
    ----------
    omega_r : float, default 1
        ω_r, the resonator's frequency.
    detuning : float
        δ, the drive's frequency minus the TLS's. Negative values cool.
    rabi : float
        Ω, the Rabi frequency of the drive.
    coupling : float
        λ, the shift of the TLS for each zero-point amplitude.
    tls_decay : float
        Γ⊥, the decay rate of the TLS.
    tls_dephasing : float, default 0
        Γ∥, its excess dephasing rate.
    n_tls : float, default 0
        N_TLS, the occupation of its bath.
    damping : float, default 0
        γ = ω_r/Q, the resonator's energy damping rate.
    n_th : float, default 0
        N_th, the occupation of the resonator's bath.
    heating_rate : float, default 0
        h, the quanta that noise adds to the resonator per unit time. It has no factor 2π.
    other_modes : list of Mode, default none
        Further modes, each coupled to σz like the resonator.

    Raises
    ------
    InvalidInputError
        If a value is not a finite number, a rate is negative, or a frequency lies outside 1e-30 to 1e15 times ω_r.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.8, rabi=0.6, coupling=0.05, tls_decay=0.1)
    >>> system.splitting, system.replace(coupling=0.1).eta
    (1.0, 0.1)
    """

    omega_r: float = 1.0
    detuning: float
    rabi: float
    coupling: float
    tls_decay: float
    tls_dephasing: float = 0.0
    n_tls: float = 0.0
    damping: float = 0.0
    n_th: float = 0.0
    heating_rate: float = 0.0
    other_modes: Sequence[Mode] = ()

    levels: ClassVar[tuple[str, ...]] = ("e", "g")
    """In QuTiP's order: `basis(2, 0)` is the excited state."""
    initial_level: ClassVar[str] = "g"
    """Where curves start."""

    def __post_init__(self) -> None:
        self._read_parameters((*PARAMETERS, HEATING), _SIGNED)
        self._read_modes(self._read_coupling, is_signed=False)
        self._check_range((*PARAMETERS, HEATING), self.omega_r)

    def _read_coupling(self, name: str, given: Any) -> float:
        if is_a_matrix(given):
            raise InvalidInputError(f"{name} must be a number, λ. For a matrix V, use a Model, such as as_model().")
        return self._read_value(name, given, finite)

    def replace(self, **changes: Any) -> System:
        """A copy with some parameters changed, by any name that `system_from` takes.

        Those of other modes go by such names as `n_th_2`. Plain numbers are in the system's own unit.

        With `temperature`, `quality`, `t1` or `t2` among the changes, the result is what `system_from` gives for the
        changed inputs: a new `t1` keeps a `t2` that was given, and a new `omega_r` keeps a `quality`. Without any of
        those four, every other parameter keeps its value. So `replace(omega_r=...)` alone keeps `n_th` and `damping`,
        and not the temperature and the quality.
        """
        return self._replaced(changes)

    def parameters(self) -> dict[str, Any]:
        """Each parameter by its name, then `heating_rate` if there is one, and those of any other modes."""
        return {name: getattr(self, name) for name in PARAMETERS} | self._heating | self._of_other_modes

    def scaled(self) -> System:
        """The same system in units of ω_r."""
        values = {name: getattr(self, name) for name in PARAMETERS}
        rates = {name: getattr(self, name) / self.omega_r for name in (*FREQUENCIES, HEATING)}
        return System(**values | rates, other_modes=[mode._in_units_of(self.omega_r) for mode in self.other_modes])

    def as_model(self) -> Model:
        """The same equation as matrices. Jumps whose rate is zero are left out."""
        channels = [
            (self.tls_decay * (self.n_tls + 1), _SIGMA_MINUS),
            (self.tls_decay * self.n_tls, _SIGMA_MINUS.T),
            (self.tls_dephasing / 2, _SIGMA_Z),
        ]
        return Model(
            hamiltonian=-self.detuning / 2 * _SIGMA_Z + self.rabi / 2 * _SIGMA_X,
            jumps=[math.sqrt(rate) * jump for rate, jump in channels if rate],
            coupling=self.coupling / 2 * _SIGMA_Z,
            omega_r=self.omega_r,
            damping=self.damping,
            n_th=self.n_th,
            heating_rate=self.heating_rate,
            other_modes=[dataclasses.replace(one, coupling=one.coupling / 2 * _SIGMA_Z) for one in self.other_modes],
            levels=self.levels,
            initial_level=self.initial_level,
            has_units=self.has_units,
        )._remembering(self._inputs)

    @property
    def splitting(self) -> float:
        """√(δ² + Ω²), the splitting of the dressed states."""
        return math.hypot(self.detuning, self.rabi)

    @property
    def eta(self) -> float:
        """The Lamb-Dicke parameter η, which is the size of λ/ω_r."""
        return abs(self.coupling) / self.omega_r

    @property
    def relaxation_rate(self) -> float:
        """1/T1 = Γ⊥(2 N_TLS + 1)."""
        return self.tls_decay * (2 * self.n_tls + 1)

    @property
    def decoherence_rate(self) -> float:
        """1/T2 = 1/(2 T1) + Γ∥."""
        return self.relaxation_rate / 2 + self.tls_dephasing

    @property
    def _alternatives(self) -> Mapping[str, str]:
        return ALTERNATIVES

    def _about(self, index: int) -> System:
        return dataclasses.replace(self, **self._as_resonator(index))

    def _as_written(self) -> Equation:
        return self.as_model()._as_written()

    def _equation(self) -> Equation:
        return self._as_written().in_units_of(self.omega_r)

    def _light(self) -> tuple[Operator, str]:
        return (Term(_SIGMA_MINUS, (IDENTITY,)),), ""

    def _bloch(self, states: Array) -> Array:
        return np.einsum("sij,tji->st", [_SIGMA_X, _SIGMA_Y, _SIGMA_Z], states).real

    @property
    def _subsystems(self) -> Subsystems:
        return Subsystems.levels_first(2, 1 + len(self.other_modes))

    def _require_unique_state(self) -> None:
        by_a_mode = self.coupling * self.damping or any(mode.coupling * mode.damping for mode in self.other_modes)
        relaxes_otherwise = self.rabi and (self.tls_dephasing or by_a_mode)
        if self.tls_decay == 0 and not relaxes_otherwise:
            raise NotUniqueError(
                "With tls_decay = 0 nothing relaxes the TLS, so it remembers its initial state. Set tls_decay > 0."
            )
        if self.damping > 0:
            return
        if self.coupling == 0 or (self.rabi == 0 and self.n_tls == 0):
            name = "coupling" if self.coupling == 0 else "rabi"
            if self.heating_rate:
                raise NoSteadyStateError(
                    f"With {name} = 0 and damping = 0 nothing removes what heating_rate adds. Set damping > 0, or give "
                    f"{name} a value."
                )
            raise NotUniqueError(
                f"With {name} = 0 and damping = 0 nothing exchanges energy with the resonator, so every "
                f"occupation is stationary. Set damping > 0, or give {name} a value."
            )
        # Through the TLS, another mode's damping may hold the resonator.
        if not self.other_modes and (self.rabi == 0 or self.tls_decay == 0 or self.detuning >= 0):
            raise NoSteadyStateError(
                "The TLS heats the resonator, and with damping = 0 nothing stops it drifting outward. "
                "Set damping > 0, or cool it: detuning < 0, with rabi and tls_decay above 0."
            )


AnySystem: TypeAlias = System | Model
