"""The results, statuses and errors that every method shares."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qbench.notebook import html_table, span, with_error

Array = NDArray[Any]
RadialFunction = Callable[[Array], Array]
"""The Wigner function averaged over phase, W(r), normalised so that 2π ∫ r W dr = 1."""
Progress = Callable[[str, float], None]
"""Called with the name of the present stage and the fraction of that stage that is done."""


def silent(stage: str, fraction: float) -> None:
    """The progress callback that shows nothing."""


class Status(StrEnum):
    OK = "ok"
    UNCONVERGED = "unconverged"
    NO_STEADY_STATE = "no-steady-state"
    NOT_UNIQUE = "not-unique"
    TOO_LARGE = "too-large"
    NOT_APPLICABLE = "not-applicable"
    INVALID_INPUT = "invalid-input"
    INTERNAL_ERROR = "internal-error"


class QbenchError(Exception):
    """A refusal. Its text gives the cause and the remedy."""

    status: ClassVar[Status]

    def __init__(self, *message: object, past_limits: bool = False) -> None:
        super().__init__(*message)
        self.past_limits = past_limits
        """Whether higher `Limits` might give an answer."""

    def advising(self, remedy: str) -> Self:
        """The same refusal, with a remedy that only the caller knows."""
        return type(self)(f"{self} {remedy}", past_limits=self.past_limits)

    @classmethod
    def after(cls, refusals: Sequence["QbenchError"], remedy: str = "") -> Self:
        """One refusal, from those of several attempts."""
        text = " ".join([*dict.fromkeys(map(str, refusals)), remedy]).strip()
        return cls(text, past_limits=any(refusal.past_limits for refusal in refusals))


class UnconvergedError(QbenchError):
    status = Status.UNCONVERGED


class NoSteadyStateError(QbenchError):
    status = Status.NO_STEADY_STATE


class NotUniqueError(QbenchError):
    status = Status.NOT_UNIQUE


class TooLargeError(QbenchError):
    status = Status.TOO_LARGE


class NotApplicableError(QbenchError):
    status = Status.NOT_APPLICABLE


class InvalidInputError(QbenchError, ValueError):
    status = Status.INVALID_INPUT


def check_lapack(routine: str, info: int) -> None:
    """Refuse the result of a LAPACK call whose return code reports a failure."""
    if info:
        raise UnconvergedError(
            f"The equations are singular to rounding (LAPACK's {routine} returned {info}): some rate is too small "
            "beside the others. Raise damping or tls_decay."
        )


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
    _subsystems: Any = field(default=None, repr=False)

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
        from qbench import number_basis

        return number_basis.populations(self, n)

    def density_matrix(self, cutoff: int, *, order: str | None = None) -> Any:
        """The entries of ρ within `cutoff` Fock levels, as a `qutip.Qobj`.

        An exact method gives the joint state, with dims [levels, cutoff], or with `order="script"` those that
        `from_qutip` was given. A theory knows only the resonator's
        populations. It is not renormalised: 1 − trace is the probability that the cutoff clips. A warning says so
        where that, or the share of ⟨a†a⟩ that is lost, exceeds 1e-5.
        """
        from qbench import number_basis

        return number_basis.density_matrix(self, cutoff, order)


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
