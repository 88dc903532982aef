"""The results that every method shares."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Array, RadialFunction
from qbench.distributions import number_basis
from qbench.errors import NotApplicableError, Status
from qbench.model.modes import FIRST
from qbench.model.subsystems import Subsystems
from qbench.values.checks import at_least
from qbench.values.notebook import html_table, span, with_error


@dataclass(frozen=True, kw_only=True)
class ModeState:
    """The steady occupation of one of a system's `other_modes`. It is NaN if nothing couples to it or damps it.

    Attributes
    ----------
    n_f, n_f_error : float
        ⟨b†b⟩ − ⟨b†⟩⟨b⟩, and its estimated absolute error.
    n_lab : float
        ⟨b†b⟩.

    Examples
    --------
    >>> mode = qbench.Mode(omega=2.76, coupling=0.3, damping=1e-3, n_th=0.3)
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, other_modes=[mode])
    >>> print(f"{semiclassical.steady_state(system, 'lamb-dicke').other_modes[0].n_f:.2f}")
    0.33
    """

    n_f: float
    n_f_error: float
    n_lab: float


@dataclass(frozen=True, kw_only=True, eq=False)
class ModeCurve:
    """The occupation of one of a system's `other_modes` against time.

    Attributes
    ----------
    n, n_error : array
        ⟨b†b⟩ − ⟨b†⟩⟨b⟩, and its estimated absolute error.
    n_lab : array
        ⟨b†b⟩.

    Examples
    --------
    >>> mode = qbench.Mode(omega=2.76, coupling=0, n_th=1, heating_rate=0.01)
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, other_modes=[mode])
    >>> qbench.evolve(system, [0, 100]).other_modes[0].n
    array([1., 2.])
    """

    n: Array
    n_error: Array
    n_lab: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class SteadyState:
    """A steady state by one method. Rates are in the unit of the system's frequencies.

    Each `_error` is an estimate of the absolute numerical error, within the method's own equations.

    Attributes
    ----------
    method : str
        The one that was asked for.
    n_f, n_f_error : float
        ⟨a†a⟩ − ⟨a†⟩⟨a⟩, the occupation about the displaced equilibrium.
    n_lab : float
        ⟨a†a⟩.
    sigma_z : float
        ⟨σz⟩ of a `System`. For a `Model` it is NaN.
    levels : array
        The population of each level, in the order of the system's `levels`.
    cooling_rate, cooling_rate_error : float
        The response rate 1/(∂n_f/∂h) − γ, where h is a heating in quanta per unit time.
    g2, g2_error : float
        ⟨δa†² δa²⟩/n_f², with δa = a − ⟨a⟩: 2 if thermal, 1 if coherent. NaN where n_f cannot be told from 0.
    g2_lab, g2_lab_error : float
        ⟨a†²a²⟩/⟨a†a⟩², which is what a photon counter measures.
    p_ground, p_ground_error : float
        The probability of the displaced ground state.
    status : Status
        `ok`; `metastable` for a state that is not the final one; or `unconverged` if a size you fixed is too small.
    cooling_time : float
        1/(cooling_rate + γ), in which a small excess of n falls by the factor e. NaN if that rate is not positive.
    lifetime : float
        Of a metastable state, and else infinite. The message says if it is only a lower bound.
    other_modes : tuple of ModeState
        One for each of the system's. All other fields are about the resonator.
    message : str
        How it was solved, and any warning. Read it.
    solver : str
        For the exact methods, the solver that gave the answer.
    sizes : dict
        That solver's cutoff, band or mesh.
    populations : array or None
        P(n), from the solvers that work in Fock space. `number_distribution` gives it for any method.
    wigner : callable
        W(r), the Wigner function averaged over phase, with 2π ∫ r W dr = 1. Of a complex point it takes only the
        modulus, and warns of that.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=1e-3, n_th=1)
    >>> state = qbench.steady_state(system)
    >>> print(f"{state.n_f:.4f} {state.g2:.2f} {state.p_ground:.3f}")
    0.2181 2.03 0.821
    """

    method: str
    n_f: float
    n_f_error: float
    n_lab: float
    sigma_z: float
    levels: Array = field(default_factory=lambda: np.empty(0))
    cooling_rate: float
    cooling_rate_error: float
    status: Status = Status.OK
    message: str = ""
    solver: str = ""
    sizes: Mapping[str, float] = field(default_factory=dict)
    populations: Array | None = field(default=None, repr=False)
    wigner: RadialFunction = field(repr=False)
    g2: float = math.nan
    g2_error: float = math.nan
    g2_lab: float = math.nan
    g2_lab_error: float = math.nan
    p_ground: float = math.nan
    p_ground_error: float = math.nan
    _joint_matrix: Callable[[int], Array] | None = field(default=None, repr=False)
    _subsystems: Subsystems | None = field(default=None, repr=False)
    lifetime: float = math.inf
    cooling_time: float = math.nan
    other_modes: tuple[ModeState, ...] = ()
    _expectation: Callable[[Any], tuple[float | complex, float]] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not len(self.levels):
            object.__setattr__(self, "levels", np.array([1 + self.sigma_z, 1 - self.sigma_z]) / 2)

    def _repr_html_(self) -> str:
        names = "n_f", "cooling_rate", "g2", "g2_lab", "p_ground"
        cells = {name: with_error(getattr(self, name), getattr(self, f"{name}_error")) for name in names}
        for number, mode in enumerate(self.other_modes, FIRST):
            cells[f"n_f_{number}"] = with_error(mode.n_f, mode.n_f_error)
        cells["levels"] = ", ".join(f"{population:.6g}" for population in self.levels)
        return html_table(f"Steady state by {self.method}", cells | {"status": self.status, "message": self.message})

    def _expected(self, operator: Any) -> tuple[float | complex, float]:
        if self._expectation is None:
            raise NotApplicableError(f"{self.method} does not give the joint state. Use qbench.steady_state.")
        return self._expectation(operator)

    def expect(self, operator: Any) -> float | complex:
        """The expectation value of an operator, from an exact method.

        A polynomial in a and a† up to the eighth order, or a kick, stands for its form without a cutoff. Any other
        operator is taken within its own cutoff, and what lies beyond goes into `expect_error`. The first call may
        solve again, at a finer tolerance.

        Parameters
        ----------
        operator : qutip.Qobj
            On the whole space, in the script's order or as [levels, cutoff]; or on the levels alone.

        Returns
        -------
        float or complex
            Real for a Hermitian operator.

        Raises
        ------
        NotApplicableError
            If the state is a theory's.
        """
        return self._expected(operator)[0]

    def expect_error(self, operator: Any) -> float:
        """The estimated absolute error of `expect`.

        Parameters
        ----------
        operator : qutip.Qobj
            As for `expect`.

        Returns
        -------
        float
            It includes what a cutoff clips, for an operator that is not recognised.
        """
        return self._expected(operator)[1]

    def number_distribution(self, n: ArrayLike) -> Array:
        """P(n), whichever method answered. It is centred where `wigner` is, and has no error bar.

        Parameters
        ----------
        n : int or array of int
            Phonon numbers.

        Returns
        -------
        array
            Their probabilities.
        """
        return number_basis.populations(n, self.wigner, self.populations)

    def density_matrix(self, cutoff: int, *, order: str | None = None) -> Any:
        """The entries of ρ within a cutoff. Any other modes are traced out.

        A theory knows only the resonator's populations.

        It is not renormalised: 1 − trace is the probability that the cutoff clips. A warning says so where that, or
        the share of ⟨a†a⟩ that is lost, exceeds 1e-5.

        Parameters
        ----------
        cutoff : int
            The number of Fock levels. A model with no oscillator gives its whole space, whatever this is.
        order : {"levels-first", "script"}, optional
            The dims are [levels, cutoff] by default, and with `script` those that `from_qutip` was given.

        Returns
        -------
        qutip.Qobj
            The joint state from an exact method, and the resonator's from a theory.

        Raises
        ------
        TooLargeError
            If the matrix would not fit in memory.
        """
        cutoff = at_least("cutoff", cutoff, 1)
        script = self._subsystems or Subsystems.levels_first(len(self.levels))
        cutoff = script.fixed_cutoff(cutoff)
        subsystems = script.without_other_modes.chosen(order, cutoff)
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


def cooling_time(total_rate: float) -> float:
    return 1 / total_rate if total_rate > 0 else math.nan


def response_scale(n_f: float) -> float:
    """The error of n_f that goes with a relative error of 1 in ∂n_f/∂h, which weighs the hot tail more."""
    return 0.03 * max(abs(n_f), 1e-6)


@dataclass(frozen=True, kw_only=True, eq=False)
class CoolingCurve:
    """The occupation against time, at the times that were asked for and in their order.

    Attributes
    ----------
    method : str
        The one that was asked for.
    times : array
        In the inverse of the system's unit of frequency.
    n, n_error : array
        ⟨a†a⟩ − ⟨a†⟩⟨a⟩, and its estimated absolute error.
    n_lab : array or None
        ⟨a†a⟩.
    wigner : tuple of callables
        W(r) at each time, averaged over phase as a steady state's is.
    bloch : array or None
        ⟨σx⟩, ⟨σy⟩ and ⟨σz⟩ of a `System` as rows, from the exact methods.
    levels : array or None
        The population of each level as rows, from the exact methods.
    expect, expect_error : list of arrays
        The values of the `e_ops` in their order, and their estimated absolute errors.
    e_data : dict
        The same values by key.
    fluorescence, fluorescence_error : array or None
        The photons that an atom with kicks scatters per unit time, which are its jumps between levels, and the error.
    other_modes : tuple of ModeCurve
        One for each of the system's. Each starts thermal at its own `n_th`.
    status : Status
        `ok`, or `unconverged` if a cutoff that you fixed is too small.
    message : str
        How it was solved, and any warning.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=1e-3, n_th=1)
    >>> curve = qbench.evolve(system, [0, 200])
    >>> print(curve.n.round(3), curve.bloch.shape)
    [1.    0.515] (3, 2)
    """

    method: str
    times: Array
    n: Array
    n_error: Array
    wigner: tuple[RadialFunction, ...] = field(repr=False)
    message: str = ""
    status: Status = Status.OK
    bloch: Array | None = field(default=None, repr=False)
    levels: Array | None = field(default=None, repr=False)
    n_lab: Array | None = field(default=None, repr=False)
    expect: list[Array] = field(default_factory=list, repr=False)
    expect_error: list[Array] = field(default_factory=list, repr=False)
    e_data: Mapping[Any, Array] = field(default_factory=dict, repr=False)
    fluorescence: Array | None = field(default=None, repr=False)
    fluorescence_error: Array | None = field(default=None, repr=False)
    other_modes: tuple[ModeCurve, ...] = field(default=(), repr=False)

    def _repr_html_(self) -> str:
        cells = {"times": span(self.times), "n": span(self.n), "n_error": f"at most {self.n_error.max():.1g}"}
        return html_table(f"Cooling curve by {self.method}", cells | {"status": self.status, "message": self.message})


@dataclass(frozen=True, kw_only=True)
class AmplitudeRate:
    """The cooling rate at one amplitude.

    Attributes
    ----------
    alpha : float
        The amplitude α, whose square is a number of quanta.
    cooling_rate, cooling_rate_error : float
        Γ_c(α), in the unit of the system's frequencies, and its estimated absolute error.
    message : str
        Any warning.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=1e-3, n_th=1)
    >>> rate = qbench.cooling_rate(system, alpha=10)
    >>> print(rate.alpha, rate.cooling_rate_error < 0.01 * rate.cooling_rate)
    10.0 True
    """

    alpha: float
    cooling_rate: float
    cooling_rate_error: float
    message: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectrum:
    """A noise spectrum, at the frequencies that were asked for and in their order.

    Attributes
    ----------
    method : str
        The one that was asked for.
    omega : array
        Angular frequencies, in the system's unit and frame.
    spectrum, spectrum_error : array
        S(ω), in the inverse of that unit, and its estimated absolute error.
    variance : float
        What ∫ S dω/2π must come to, from the steady state itself.
    n_f : float
        The occupation in that state.
    status : Status
        `ok`; `metastable` if the state is; or `unconverged` if a cutoff that you fixed is too small.
    message : str
        How it was solved, and any warning.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=1e-3, n_th=1)
    >>> found = qbench.displacement_spectrum(system)
    >>> print(f"{np.trapezoid(found.spectrum, found.omega) / (2 * np.pi):.2f} {found.variance:.2f}")
    1.44 1.44
    """

    method: str
    omega: Array
    spectrum: Array
    spectrum_error: Array
    variance: float
    n_f: float
    status: Status = Status.OK
    message: str = ""

    def _repr_html_(self) -> str:
        cells = {"omega": span(self.omega), "spectrum": span(self.spectrum), "variance": f"{self.variance:.6g}"}
        cells["spectrum_error"] = f"at most {self.spectrum_error.max():.1g}"
        return html_table(f"Spectrum by {self.method}", cells | {"status": self.status, "message": self.message})
