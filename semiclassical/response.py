"""What the theories need to know of the few-level system. The paper's TLS and a model each answer in their own way."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

from qbench.aliases import Array
from qbench.errors import NotApplicableError
from qbench.model.scales import Scales
from qbench.model.system import AnySystem
from qbench.theories import FOKKER_PLANCK, theories_for

LAST_HARMONIC = 1e-6
"""The size of the last Floquet harmonic, relative to the first. The error of the first is about its square."""
_ERROR_OVER_ETA_SQUARED = 2  # against exact, it is 1.5 to 2.5 in the ground state


class Driven(Protocol):
    """The periodic state under a classical oscillation, at many amplitudes at once."""

    def converged(self) -> bool:
        """Whether it has enough harmonics."""

    def complex_rate(self) -> Array:
        """Γ_c(α) + iΔ(α) of eq:SlowCooling."""

    def radial_diffusion(self) -> Array:
        """f₂ + f₃ of App. B, whose real part is the few-level system's share of D + Re M."""

    def phase_diffusion(self) -> Array:
        """f₂ − f₃."""

    def averages(self) -> Array:
        """Over a period, as rows like `Response.at_rest`."""


class Response(ABC):
    """How the few-level system answers the resonator. Everything is in units of ω_r."""

    given: AnySystem
    """Only to put values into the user's own words and unit."""
    unit: float
    """ω_r in the user's unit."""
    scales: Scales
    relaxation_name: str
    """What the stated ranges call `relaxation`."""
    cooling_advice: str
    cost: float = 1.0
    """Of one harmonic at one amplitude, beside that for two levels."""
    slowdown: float = 1.0
    """Its time for that, over the time of a Bloch vector."""
    has_kicks: bool = False
    beyond_linear_theory: str = ""
    """A term that only Floquet and Fokker-Planck theory cover."""
    scattering_rates: Array | None = None
    """Of each level of an atom."""

    @property
    def may_escape(self) -> bool:
        """Whether a state is to be followed only as far out as it comes, since it need not have a final one."""
        return not self.scales.damping and bool(self.scales.heating or self.has_kicks)

    @property
    def centre(self) -> float:
        """The resonator's frequency in the user's frame."""
        return self.given.omega_r / self.unit

    @property
    @abstractmethod
    def relaxation(self) -> float:
        """Γ⊥, or what stands for it."""

    @property
    @abstractmethod
    def linewidth(self) -> float: ...

    @property
    def detuning(self) -> float:
        """How far the modulation must reach to meet the line."""
        return self.scales.splitting

    @property
    def width(self) -> float:
        """The ηα over which Γ_c changes: 1, or half the width of a broad line."""
        return max(1.0, self.linewidth / 2)

    @property
    def is_at_rest(self) -> bool:
        """Whether nothing drives or heats the levels, so that the theories are exact."""
        return False

    @property
    def is_hermitian(self) -> bool:
        """Whether V is, so that it falls out of resonance at large amplitude. Any other saturates at a fixed power."""
        return True

    @abstractmethod
    def sidebands(self) -> tuple[float, float, float, float]:
        """The net cooling rate and the heating rate of linear theory, then what rounding adds to their errors."""

    @abstractmethod
    def noise(self, omega: Array) -> Array:
        """eq:Spectrum."""

    @abstractmethod
    def driven(self, alpha: Array, harmonics: int) -> Driven: ...

    @abstractmethod
    def nudged(self, change: float) -> "Response":
        """With ω_r changed by about this small share, so that everything rounds differently."""

    @abstractmethod
    def at_rest(self) -> Array:
        """The averages at α = 0 that give the levels' populations and their mean force."""

    @abstractmethod
    def at_infinity(self) -> Array:
        """The same at a large amplitude, or NaN where they have no closed form."""

    @abstractmethod
    def far_diffusion(self) -> float:
        """Its share of D + Re M at a large amplitude, or NaN."""

    @abstractmethod
    def displacement(self, averages: Array) -> float:
        """|⟨a⟩|. The mean force displaces the resonator by −⟨V⟩."""

    @abstractmethod
    def level_fields(self, averages: Array) -> dict[str, Any]:
        """Those of a `SteadyState`."""

    def own_error(self, occupation: float) -> float:
        """Roughly, that of Fokker-Planck theory's n."""
        return _ERROR_OVER_ETA_SQUARED * self.scales.eta**2 * (occupation + 0.5)

    def require_linear(self) -> None:
        if self.beyond_linear_theory:
            other = f"{FOKKER_PLANCK} or " if FOKKER_PLANCK in theories_for(self.given) else ""
            raise NotApplicableError(
                f"Lamb-Dicke theory covers linear coupling and kicks, and not {self.beyond_linear_theory}. Use "
                f"{other}exact."
            )

    def small_ratios(self, occupation: float | None = None) -> dict[str, float]:
        """Those that the theories need to be small, each by its condition. Linear theory gives its `occupation`."""
        name = self.relaxation_name
        coupling = self.scales.eta / min(self.relaxation, 1)
        damping = self.scales.damping / self.relaxation
        if occupation is None:
            return {f"λ ≪ {name}, ω_r": coupling, f"γ ≪ {name}": damping}
        return {f"γ ≪ {name}": damping, f"λ√(n + ½) ≪ {name}, ω_r up to n = N_th": coupling * (occupation + 0.5) ** 0.5}

    def crossover_integral(self, i1: float, rate: float) -> float:
        """𝓘₂, where it is defined."""
        return float("nan")
