"""The results, statuses and errors that every method shares."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Array, RadialFunction
from qbench.distributions import number_basis
from qbench.errors import Status
from qbench.model.subsystems import Subsystems
from qbench.values.checks import at_least
from qbench.values.notebook import html_table, span, with_error


@dataclass(frozen=True, kw_only=True, eq=False)
class SteadyState:
    """A steady state by one method. Rates are in the unit of the system's frequencies."""

    method: str
    n_f: float
    """⟨a†a⟩ − |⟨a⟩|², the occupation about the displaced equilibrium."""
    n_f_error: float
    """The estimated absolute numerical error of n_f, within the method's own equations."""
    n_lab: float
    sigma_z: float
    """Of a `System`. For a `Model` it is NaN."""
    levels: Array = field(default_factory=lambda: np.empty(0))
    """The population of each level, in the order of the system's `levels`."""
    cooling_rate: float
    """The response rate 1/(∂n_f/∂h) − γ to h quanta of heating per unit time."""
    cooling_rate_error: float
    status: Status = Status.OK
    message: str = ""
    solver: str = ""
    """For the exact methods, the solver that gave the answer."""
    sizes: Mapping[str, float] = field(default_factory=dict)
    populations: Array | None = field(default=None, repr=False)
    """P(n), from the solvers that work in Fock space."""
    wigner: RadialFunction = field(repr=False)
    g2: float = math.nan
    """⟨δa†² δa²⟩/n_f², with δa = a − ⟨a⟩: 2 if thermal, 1 if coherent. NaN where n_f cannot be told from 0."""
    g2_error: float = math.nan
    g2_lab: float = math.nan
    """⟨a†²a²⟩/⟨a†a⟩², which is what a photon counter measures."""
    g2_lab_error: float = math.nan
    p_ground: float = math.nan
    """The probability of the displaced ground state."""
    p_ground_error: float = math.nan
    _joint_matrix: Callable[[int], Array] | None = field(default=None, repr=False)
    _subsystems: Subsystems | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not len(self.levels):
            object.__setattr__(self, "levels", np.array([1 + self.sigma_z, 1 - self.sigma_z]) / 2)

    def _repr_html_(self) -> str:
        names = "n_f", "cooling_rate", "g2", "g2_lab", "p_ground"
        cells = {name: with_error(getattr(self, name), getattr(self, f"{name}_error")) for name in names}
        cells["levels"] = ", ".join(f"{population:.6g}" for population in self.levels)
        return html_table(f"Steady state by {self.method}", cells | {"status": self.status, "message": self.message})

    def number_distribution(self, n: ArrayLike) -> Array:
        """P(n) at these whole numbers, whichever method answered. It is centred where `wigner` is."""
        return number_basis.populations(n, self.wigner, self.populations)

    def density_matrix(self, cutoff: int, *, order: str | None = None) -> Any:
        """The entries of ρ within `cutoff` Fock levels, as a `qutip.Qobj`.

        An exact method gives the joint state, with dims [levels, cutoff], or with `order="script"` those that
        `from_qutip` was given. A theory knows only the resonator's
        populations. It is not renormalised: 1 − trace is the probability that the cutoff clips. A warning says so
        where that, or the share of ⟨a†a⟩ that is lost, exceeds 1e-5.
        """
        cutoff = at_least("cutoff", cutoff, 1)
        subsystems = (self._subsystems or Subsystems.levels_first(len(self.levels))).chosen(order, cutoff)
        number_basis.require_size(cutoff, len(self.levels) if self._joint_matrix else 1)
        import qutip

        if self._joint_matrix is None:
            matrix = np.diag(self.number_distribution(np.arange(cutoff)))
            number_basis.warn_if_clipped(matrix, cutoff, self.n_f, self.n_f_error)
            return qutip.Qobj(matrix)
        matrix = self._joint_matrix(cutoff)
        number_basis.warn_if_clipped(matrix, cutoff, self.n_lab, self.n_f_error)
        rows = subsystems.from_levels_first(cutoff)
        return qutip.Qobj(matrix[np.ix_(rows, rows)], dims=[subsystems.dims(cutoff)] * 2)


def response_scale(n_f: float) -> float:
    """The error of n_f that goes with a relative error of 1 in ∂n_f/∂h, which weighs the hot tail more."""
    return 0.03 * max(abs(n_f), 1e-6)


@dataclass(frozen=True, kw_only=True, eq=False)
class CoolingCurve:
    """n(t) about the displaced equilibrium, at the times asked for and in their order."""

    method: str
    times: Array
    n: Array
    n_error: Array
    wigner: tuple[RadialFunction, ...] = field(repr=False)
    """The distribution at each time."""
    message: str = ""
    status: Status = Status.OK
    bloch: Array | None = field(default=None, repr=False)
    """⟨σx⟩, ⟨σy⟩ and ⟨σz⟩ of a `System` as rows, from the exact methods. The error estimate does not cover them."""
    levels: Array | None = field(default=None, repr=False)
    """The population of each level as rows, on the same terms."""
    n_lab: Array | None = field(default=None, repr=False)
    """⟨a†a⟩, which is n + |⟨a⟩|². The error estimate covers n alone."""

    def _repr_html_(self) -> str:
        cells = {"times": span(self.times), "n": span(self.n), "n_error": f"at most {self.n_error.max():.1g}"}
        return html_table(f"Cooling curve by {self.method}", cells | {"status": self.status, "message": self.message})


@dataclass(frozen=True, kw_only=True)
class AmplitudeRate:
    """The cooling rate Γ_c(α) at one amplitude, with its estimated absolute error."""

    alpha: float
    cooling_rate: float
    cooling_rate_error: float
    message: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectrum:
    """A noise spectrum at the frequencies asked for, in their order. It is in the inverse of their unit."""

    method: str
    omega: Array
    spectrum: Array
    spectrum_error: Array
    variance: float
    """What ∫ S dω/2π must come to, from the steady state itself."""
    n_f: float
    status: Status = Status.OK
    message: str = ""

    def _repr_html_(self) -> str:
        cells = {"omega": span(self.omega), "spectrum": span(self.spectrum), "variance": f"{self.variance:.6g}"}
        cells["spectrum_error"] = f"at most {self.spectrum_error.max():.1g}"
        return html_table(f"Spectrum by {self.method}", cells | {"status": self.status, "message": self.message})
