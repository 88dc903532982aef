"""The approximations by name. Those that need SciPy import it when they run, since the others take less time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Array, Progress, silent
from qbench.distributions.traps import thermal_tail, trap_note
from qbench.idle_modes import completed_curve, completed_state
from qbench.model.few_level import Model
from qbench.model.limits import DEFAULT_LIMITS, Cost, Limits, spend, within
from qbench.model.system import AnySystem, System
from qbench.results import CoolingCurve, Spectrum, SteadyState, cooling_time
from qbench.values.checks import non_negative, one_of, tolerance
from semiclassical import crossover, floquet, fokker_planck, lamb_dicke
from semiclassical.entry_point import has_other_modes, response_of
from semiclassical.response import Response

_Result = TypeVar("_Result", SteadyState, CoolingCurve, Spectrum)
_WATCHED_AMPLITUDES = 5  # at which a ladder's top is looked at
_A_TIME = Cost(2e-6, 3e-7)  # mostly for its distribution, which is a Python object
_A_FREQUENCY = Cost(4e-7, 2e-7)


def _fokker_planck_curve(
    response: Response, times: Array, start: float, rtol: float, progress: Progress
) -> CoolingCurve:
    from semiclassical import relaxation

    return relaxation.evolve(response, times, start, rtol, progress)


def _fokker_planck_spectrum(response: Response, omega: Array | None, rtol: float, progress: Progress) -> Spectrum:
    from semiclassical import line_shape

    return line_shape.first_harmonic(response, omega, rtol, progress)


def _lamb_dicke_spectrum(response: Response, omega: Array | None, rtol: float, progress: Progress) -> Spectrum:
    from semiclassical import line_shape

    return line_shape.lorentzians(response, omega)


def _fokker_planck_of_modes(system: AnySystem, rtol: float, progress: Progress) -> SteadyState:
    from semiclassical.modes import fokker_planck

    return fokker_planck.steady_state(system, rtol, progress)


def _linear_state_of_modes(system: AnySystem, rtol: float, progress: Progress) -> SteadyState:
    from semiclassical.modes import linear

    return linear.steady_state(system)


def _linear_curve_of_modes(system: AnySystem, times: Array, start: float) -> CoolingCurve:
    from semiclassical.modes import linear

    return linear.evolve(system, times, start)


@dataclass(frozen=True)
class _Dynamics:
    curve: Callable[[Response, Array, float, float, Progress], CoolingCurve]
    spectrum: Callable[[Response, Array | None, float, Progress], Spectrum]
    drives_the_levels: bool
    """Whether they feel the amplitude. Linear theory leaves them at rest."""
    of_several_modes: Callable[[AnySystem, Array, float], CoolingCurve] | None = None


# A closed form has no use for a tolerance, or for a callback.
_STEADY_STATES: dict[str, Callable[[Response, float, Progress], SteadyState]] = {
    "fokker-planck": fokker_planck.steady_state,
    "lamb-dicke": lambda response, *_: lamb_dicke.steady_state(response),
    "bimodal": lambda response, *_: crossover.steady_state(response),
}
_OF_SEVERAL_MODES = {"fokker-planck": _fokker_planck_of_modes, "lamb-dicke": _linear_state_of_modes}
_DYNAMICS = {
    "fokker-planck": _Dynamics(_fokker_planck_curve, _fokker_planck_spectrum, drives_the_levels=True),
    "lamb-dicke": _Dynamics(
        lambda response, times, start, *_: lamb_dicke.evolve(response, times, start),
        _lamb_dicke_spectrum,
        drives_the_levels=False,
        of_several_modes=_linear_curve_of_modes,
    ),
}


def steady_state(
    system: System | Model,
    method: str = "fokker-planck",
    rtol: float = 1e-6,
    *,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> SteadyState:
    """The steady state by one of the paper's approximations::

        fokker-planck   W ∝ exp(−R),   R′ = 2r (γ + Γ_c(r))/(D + Re M),   n_f = ⟨r²⟩ − ½      (eq:RadialFP)
        lamb-dicke      n_f = (γ N_th + Γ_c N_0)/(γ + Γ_c)                                    (eq:RateEq)
        bimodal         a cold thermal state at N_th/ζ_LD, mixed with a hot one at N_th       (eq:HighTnf)

    Parameters
    ----------
    system : System or Model
        What is cooled, and by what.
    method : {"fokker-planck", "lamb-dicke", "bimodal"}
        The approximation. The first two also take `other_modes`.
    rtol : float
        The relative numerical error of n_f to reach.
    limits : Limits
        The most memory and time that the answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    SteadyState
        Its errors cover the numerics, and not the theory's own. Its message names any stated condition that fails.

    Raises
    ------
    NoSteadyStateError, NotUniqueError
        If the theory has no steady state, or several.
    NotApplicableError
        If the theory is not defined for this system.
    TooLargeError, UnconvergedError
        If the work is past the limits, or misses both `rtol` and 1e-3.

    Examples
    --------
    Linear theory misses the crossover of the paper's Figure 5:

    >>> system = qbench.System(detuning=-1, rabi=0.1, coupling=0.1, tls_decay=0.15, damping=1e-5, n_th=2000)
    >>> [round(semiclassical.steady_state(system, method).n_f) for method in ("fokker-planck", "lamb-dicke")]
    [1503, 30]
    """
    has_modes = has_other_modes(system)
    rtol = tolerance("rtol", rtol)
    solve = _STEADY_STATES[one_of("method", method, _STEADY_STATES)]
    coupled = system._without_idle_modes
    with within(limits):
        if has_modes and method in _OF_SEVERAL_MODES:
            coupled._require_unique_state()
            state = _OF_SEVERAL_MODES[method](coupled, rtol, progress)
        else:
            response = response_of(system)
            coupled._require_unique_state()
            state = solve(response, rtol, progress)
    state = completed_state(system, state)
    state = replace(state, cooling_time=cooling_time(state.cooling_rate + system.damping))
    return _remarking(state, system.remark(state.levels))


def evolve(
    system: System | Model,
    times: ArrayLike,
    method: str = "fokker-planck",
    rtol: float = 1e-4,
    *,
    n_initial: float | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> CoolingCurve:
    """The cooling curve n(t) from a thermal start, by one of the paper's approximations::

        fokker-planck   ∂W/∂t = (1/r) ∂_r [r (Γ r W/2 + (D + Re M) ∂_r W/4)]      (eq:RadialFP)
        lamb-dicke      dn/dt = −(γ + Γ_c)(n − n_f)                               (eq:RateEq)

    Parameters
    ----------
    system : System or Model
        What is cooled, and by what.
    times : array_like
        In any order, in the inverse of the system's unit. With units, they may be texts such as "5 ms".
    method : {"fokker-planck", "lamb-dicke"}
        The approximation. The second also takes `other_modes`.
    rtol : float
        The numerical error of each value is held to rtol × (n + ½).
    n_initial : float, optional
        The occupation of the start. By default, N_th.
    limits : Limits
        The most memory and time that the answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    CoolingCurve
        Without the levels' populations, since the theories eliminate them. `fokker-planck` gives an atom's
        `fluorescence`.

    Raises
    ------
    QbenchError
        Any refusal of `steady_state`. `fokker-planck` needs a steady state to exist, unless the system has
        kicks or a heating rate.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=2.5e-6, n_th=3)
    >>> semiclassical.evolve(system, [0, 100, 600]).n.round(1)
    array([3. , 2.1, 0.3])
    """
    has_modes = has_other_modes(system)
    rtol = tolerance("rtol", rtol)
    start = system.n_th if n_initial is None else non_negative("n_initial", n_initial)
    theory = _DYNAMICS[one_of("method", method, _DYNAMICS)]
    asked = system.read_times(times)
    with within(limits):
        spend(_A_TIME.times(len(asked), len(asked)), f"A curve of {len(asked):,} times")
        if has_modes and theory.of_several_modes:
            curve = theory.of_several_modes(system._without_idle_modes, asked, start)
        else:
            response = response_of(system)
            curve = _remarking(theory.curve(response, asked, start, rtol, progress), _trap_note(response, start))
        curve = completed_curve(system, curve)
        return _remarking(curve, _ladder_warning(system, theory, max(start, curve.n.max())))


def displacement_spectrum(
    system: System | Model,
    omega: ArrayLike | None = None,
    method: str = "fokker-planck",
    rtol: float = 1e-4,
    *,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> Spectrum:
    """The spectrum of `qbench.displacement_spectrum`, by one of the paper's approximations::

        fokker-planck   the first angular harmonic of eq:FPEquation
        lamb-dicke      two Lorentzians at ±(ω_r + Δ/2), of full width γ + Γ_c, with the areas n_f + 1 and n_f

    Both hold near ±ω_r only.

    Parameters
    ----------
    system : System or Model
        What is cooled, and by what.
    omega : array_like, optional
        Angular frequencies, in the system's own unit and frame. By default, a grid that resolves both peaks.
    method : {"fokker-planck", "lamb-dicke"}
        The approximation.
    rtol : float
        The relative numerical error of each value to reach.
    limits : Limits
        The most memory and time that the answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    Spectrum
        S and its numerical error at each frequency.

    Raises
    ------
    QbenchError
        Any refusal of `steady_state`.

    Examples
    --------
    >>> system = qbench.System(detuning=-1, rabi=0.1, coupling=0, tls_decay=0.15, damping=1e-2, n_th=1)
    >>> semiclassical.displacement_spectrum(system, [-1, 1], "lamb-dicke").spectrum.round()
    array([400., 800.])
    """
    response = response_of(system)
    rtol = tolerance("rtol", rtol)
    asked = None if omega is None else system.read_frequencies(omega)
    theory = _DYNAMICS[one_of("method", method, _DYNAMICS)]
    system._require_unique_state()
    count = 0 if asked is None else len(asked)
    with within(limits):
        spend(_A_FREQUENCY.times(count, count), f"A spectrum of {count:,} frequencies")
        spectrum = theory.spectrum(response, asked, rtol, progress)
        return _remarking(spectrum, _ladder_warning(system, theory, spectrum.n_f))


def _remarking(result: _Result, remark: str) -> _Result:
    return replace(result, message=f"{result.message} {remark}".strip()) if remark else result


def _trap_note(response: Response, start: float) -> str:
    def cooling(radii: Array) -> Array:
        return radii**2 * (floquet.complex_rate(response, radii).real + response.scales.damping)

    return trap_note(cooling, response.scales.eta, thermal_tail(start)) if response.has_kicks else ""


def _ladder_warning(system: AnySystem, theory: _Dynamics, hottest: float) -> str:
    occupations = np.linspace(0, hottest if theory.drives_the_levels else 0, _WATCHED_AMPLITUDES)
    return floquet.ladder_warning(system, np.sqrt(occupations))
