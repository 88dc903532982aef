"""The paper's model: a driven two-level system beside the resonator."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from qbench.model.few_level import Model
from qbench.model.parameters import FREQUENCIES, PARAMETERS, SIGNED, Units, require_system
from qbench.model.subsystems import Subsystems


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
        self._read_parameters(PARAMETERS, SIGNED)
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


AnySystem: TypeAlias = System | Model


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
