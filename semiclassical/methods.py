"""The approximations by name."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Progress, silent
from qbench.model.limits import DEFAULT_LIMITS, Cost, Limits, spend, within
from qbench.model.system import AnySystem, working
from qbench.results import CoolingCurve, Spectrum, SteadyState
from qbench.values.checks import non_negative, one_of, tolerance
from semiclassical import crossover, floquet, fokker_planck, lamb_dicke

STEADY_METHODS = ("fokker-planck", "lamb-dicke", "bimodal")
CURVE_METHODS = ("fokker-planck", "lamb-dicke")
_Result = TypeVar("_Result", SteadyState, CoolingCurve, Spectrum)
_WATCHED_AMPLITUDES = 5
_A_TIME = Cost(2e-6, 3e-7)  # mostly for its distribution, which is a Python object
_A_FREQUENCY = Cost(4e-7, 2e-7)


def steady_state(
    system: AnySystem,
    method: str = "fokker-planck",
    rtol: float = 1e-6,
    *,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> SteadyState:
    """The steady state by `fokker-planck`, `lamb-dicke` or `bimodal`."""
    turning = working(system)
    rtol = tolerance("rtol", rtol)
    with within(limits, progress) as progress:
        if one_of("method", method, STEADY_METHODS) == "fokker-planck":
            state = fokker_planck.steady_state(turning, rtol, progress)
        else:
            state = lamb_dicke.steady_state(turning) if method == "lamb-dicke" else crossover.steady_state(turning)
    return _remarking(state, system.remark(state.levels))


def _remarking(result: _Result, remark: str) -> _Result:
    return replace(result, message=f"{result.message} {remark}".strip()) if remark else result


def _ladder_warning(system: AnySystem, method: str, occupations: ArrayLike) -> str:
    """Linear theory leaves the levels at rest. The other drives them with the amplitudes that the state has."""
    hottest = 0.0 if method == "lamb-dicke" else np.max(occupations)
    return floquet.ladder_warning(system, np.sqrt(np.linspace(0, hottest, _WATCHED_AMPLITUDES)))


def evolve(
    system: AnySystem,
    times: ArrayLike,
    method: str = "fokker-planck",
    rtol: float = 1e-4,
    *,
    n_initial: float | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> CoolingCurve:
    """n(t) from a thermal state at `n_initial` (by default N_th), by `fokker-planck` or `lamb-dicke`."""
    turning = working(system)
    rtol = tolerance("rtol", rtol)
    start = system.n_th if n_initial is None else non_negative("n_initial", n_initial)
    one_of("method", method, CURVE_METHODS)
    asked = system.read_times(times)
    with within(limits, progress) as progress:
        spend(_A_TIME.times(len(asked), len(asked)), f"A curve of {len(asked):,} times")
        if method == "lamb-dicke":
            curve = lamb_dicke.evolve(turning, asked, start)
        else:
            from semiclassical import relaxation  # brings in SciPy, which the steady states do without

            curve = relaxation.evolve(turning, asked, start, rtol, progress)
        return _remarking(curve, _ladder_warning(system, method, np.r_[start, curve.n]))


def displacement_spectrum(
    system: AnySystem,
    omega: ArrayLike | None = None,
    method: str = "fokker-planck",
    rtol: float = 1e-4,
    *,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> Spectrum:
    """S(ω) of `qbench.displacement_spectrum`, by `fokker-planck` or `lamb-dicke`. Both hold near ±ω_r only."""
    from semiclassical import line_shape  # brings in SciPy

    turning = working(system)
    centre = system.omega_r / turning.omega_r
    rtol, asked = tolerance("rtol", rtol), None if omega is None else system.read_frequencies(omega)
    count = 0 if asked is None else len(asked)
    with within(limits, progress) as progress:
        spend(_A_FREQUENCY.times(count, count), f"A spectrum of {count:,} frequencies")
        if one_of("method", method, CURVE_METHODS) == "lamb-dicke":
            spectrum = line_shape.lorentzians(turning, centre, asked)
        else:
            spectrum = line_shape.first_harmonic(turning, centre, asked, rtol, progress)
        return _remarking(spectrum, _ladder_warning(system, method, spectrum.n_f))
