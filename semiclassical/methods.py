"""The approximations by name."""

from numpy.typing import ArrayLike

from qbench.checks import non_negative, one_of, tolerance
from qbench.limits import DEFAULT_LIMITS, Cost, Limits, spend, within
from qbench.model import AnySystem, working
from qbench.results import CoolingCurve, Progress, Spectrum, SteadyState, silent
from semiclassical import crossover, fokker_planck, lamb_dicke

STEADY_METHODS = ("fokker-planck", "lamb-dicke", "bimodal")
CURVE_METHODS = ("fokker-planck", "lamb-dicke")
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
    system = working(system)
    rtol = tolerance("rtol", rtol)
    with within(limits, progress) as progress:
        if one_of("method", method, STEADY_METHODS) == "fokker-planck":
            return fokker_planck.steady_state(system, rtol, progress)
        return lamb_dicke.steady_state(system) if method == "lamb-dicke" else crossover.steady_state(system)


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
    system = working(system)
    rtol = tolerance("rtol", rtol)
    start = system.n_th if n_initial is None else non_negative("n_initial", n_initial)
    one_of("method", method, CURVE_METHODS)
    asked = system.read_times(times)
    with within(limits, progress) as progress:
        spend(_A_TIME.times(len(asked), len(asked)), f"A curve of {len(asked):,} times")
        if method == "lamb-dicke":
            return lamb_dicke.evolve(system, asked, start)
        from semiclassical import relaxation  # brings in SciPy, which the steady states do without

        return relaxation.evolve(system, asked, start, rtol, progress)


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
            return line_shape.lorentzians(turning, centre, asked)
        return line_shape.first_harmonic(turning, centre, asked, rtol, progress)
