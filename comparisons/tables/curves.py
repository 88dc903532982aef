"""Cooling curves by several methods, and the time to reach an occupation."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

import qbench
import semiclassical
from comparisons import methods as table
from comparisons.methods import Options
from comparisons.report.columns import (
    beside_parameters,
    mode_columns,
    parameter_columns,
    population_columns,
    unit_column,
)
from comparisons.report.formats import data_frame, require_rows
from comparisons.rows import Row
from comparisons.tables.deviations import with_deviations
from qbench import CoolingCurve, Limits, NotApplicableError, QbenchError, Status, UnconvergedError
from qbench.aliases import Array, Progress, silent
from qbench.model.kicks import scattering_rates
from qbench.model.limits import DEFAULT_LIMITS, EstimatedLimits
from qbench.model.parameters import equation_of, require_system
from qbench.model.system import AnySystem
from qbench.values.checks import non_negative
from qbench.values.quantities import TIME
from semiclassical.entry_point import resonator_response

if TYPE_CHECKING:
    from pandas import DataFrame

_ROUGH = 1e-2  # the tolerance of a steady state that only sets the times
_A_GLANCE = EstimatedLimits(max_seconds=20)
_SATURATION = 3  # by how much cooling is taken to be slower at the start than at the end
_LIGHT = ("fluorescence", "fluorescence_error")
Outcomes = dict[str, CoolingCurve | QbenchError]


def _rates_by_theory(system: AnySystem, start: float) -> tuple[float, float]:
    """The fastest and the slowest at which the occupation relaxes."""
    response = resonator_response(system)
    system = response.given
    fastest = slowest = system.damping
    with suppress(NotApplicableError):  # a few-level system that does not relax has no rates
        fastest += abs(response.sidebands()[0]) * response.unit
        hottest = min(np.sqrt(20 * (start + 0.5)), 50 * response.width / (response.scales.eta or 1))
        slowest += max(float(semiclassical.cooling_rate(system, np.linspace(0, hottest, 100)).min()), 0)
        # Without damping, only diffusion carries the state past a zero of the rate.
        slowest = slowest or float(semiclassical.diffusion_terms(system, hottest)[0] / hottest**2 / 10)
    return fastest, slowest


def _rates_by_exact(system: AnySystem) -> tuple[float, float]:
    """The same for terms that no theory covers."""
    fastest = system.damping
    with suppress(QbenchError):
        fastest += abs(qbench.steady_state(system, rtol=_ROUGH, limits=_A_GLANCE).cooling_rate)
    return fastest, system.damping or fastest / _SATURATION


def default_times(system: AnySystem, n_initial: float | None, per_decade: int = 4) -> Array:
    """From before anything has happened until the steady state is reached."""
    start = system.n_th if n_initial is None else non_negative("n_initial", n_initial)
    try:
        fastest, slowest = _rates_by_theory(system, start)
    except NotApplicableError:
        fastest, slowest = _rates_by_exact(system)
    if not slowest > 0:
        fastest = slowest = equation_of(system).unit / 100
    end = (8 + np.log1p(start)) / slowest
    first = np.floor(np.log10(0.1 / max(fastest, slowest)) * per_decade)
    last = np.log10(end) * per_decade
    return np.r_[0, [float(f"{time:.3g}") for time in 10 ** (np.arange(first, last + 1) / per_decade)]]


def attempts(
    system: AnySystem,
    times: Array,
    names: Iterable[str],
    n_initial: float | None,
    options: Options,
    progress: Progress,
) -> Outcomes:
    n_initial = None if n_initial is None else non_negative("n_initial", n_initial)
    outcomes: Outcomes = {}
    names = table.chosen(names, "evolve")
    require_rows(len(times) * len(names), options.limits)
    for name in names:
        try:
            outcomes[name] = table.cooling_curve(system, name, times, n_initial, options, progress)
        except QbenchError as refusal:
            outcomes[name] = refusal
    return outcomes


def _start_columns(system: AnySystem, n_initial: float | None) -> Row:
    """With the unit of the times, if they have one."""
    start = system.n_th if n_initial is None else non_negative("n_initial", n_initial)
    columns = {"n_initial": start, "initial_level": system.initial_level}
    return beside_parameters(system, columns | ({"time_unit": TIME} if system.has_units else {}))


def curve_rows(system: AnySystem, times: Array, n_initial: float | None, outcomes: Outcomes) -> list[Row]:
    blank = parameter_columns(system) | dict.fromkeys(("method", "time", "n", "n_error", "deviation", "status"))
    blank |= {"message": ""} | population_columns(system, None)
    light = _LIGHT if scattering_rates(equation_of(system)) is not None else ()
    blank |= dict.fromkeys(("n_lab", *light)) | unit_column(system) | _start_columns(system, n_initial)
    blank |= mode_columns(system, "n", None)

    def row(name: str, outcome: CoolingCurve | QbenchError, index: int) -> Row:
        row = blank | {"method": name, "time": float(times[index]), "status": str(outcome.status)}
        if isinstance(outcome, QbenchError):
            return row | {"message": str(outcome)}
        if outcome.levels is not None:
            row |= population_columns(system, outcome.levels[:, index])
        row |= mode_columns(system, "n", [(mode.n[index], mode.n_error[index]) for mode in outcome.other_modes])
        if outcome.fluorescence is not None:
            row |= {column: float(getattr(outcome, column)[index]) for column in light}
        return row | {
            "n": float(outcome.n[index]),
            "n_error": float(outcome.n_error[index]),
            "n_lab": None if outcome.n_lab is None else float(outcome.n_lab[index]),
            "message": outcome.message,
        }

    by_time = [with_deviations([row(*item, index) for item in outcomes.items()], "n") for index in range(len(times))]
    return [row for rows in zip(*by_time, strict=True) for row in rows]


def compare_curves(
    system: AnySystem,
    times: ArrayLike | None = None,
    methods: str | Iterable[str] = table.DEFAULTS["evolve"],
    rtol: float = 1e-4,
    *,
    n_initial: float | None = None,
    cutoff: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> DataFrame:
    """The occupation against time by several methods: the table of `qbench evolve`.

    Parameters
    ----------
    system : System or Model
        What to solve.
    times : array, optional
        By default they run from before anything has happened until the steady state is reached.
    methods : str or list of str
        Any of `exact`, `fock`, `wigner`, `qutip`, `fokker-planck` and `lamb-dicke`.
    rtol : float
        The error to reach, as a share of n + ½.
    n_initial : float, optional
        The occupation of the thermal start. By default, the bath's.
    cutoff : int, optional
        Fix the number of Fock levels, for the methods that have one.
    limits : Limits
        The most memory and time that each answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done. `progress_bar` gives one.

    Returns
    -------
    pandas.DataFrame
        A row for each method and time, with `n`, `n_error` and the relative `deviation` from the exact row.

    Raises
    ------
    InvalidInputError
        If an argument is not allowed. A refusal by one method is a row, with its status and message.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=1e-3, n_th=1)
    >>> table = comparisons.compare_curves(system, [200], ["exact", "lamb-dicke"])
    >>> table[["method", "time", "n"]].round(3)
           method   time      n
    0       exact  200.0  0.515
    1  lamb-dicke  200.0  0.492
    """
    require_system(system)
    asked = default_times(system, n_initial) if times is None else system.read_times(times)
    options = Options(rtol=rtol, cutoff=cutoff, limits=limits)
    return data_frame(
        curve_rows(system, asked, n_initial, attempts(system, asked, methods, n_initial, options, progress))
    )


def time_to_reach(
    system: AnySystem,
    n: float,
    method: str = "exact",
    rtol: float = 1e-4,
    *,
    n_initial: float | None = None,
    cutoff: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> tuple[float, float]:
    """The first time at which the occupation reaches a value.

    Parameters
    ----------
    system : System or Model
        What to solve.
    n : float
        The occupation to reach, from above or from below.
    method : str
        Any that `compare_curves` takes.
    rtol : float
        The error of the curve, as a share of n + ½.
    n_initial : float, optional
        The occupation of the thermal start. By default, the bath's.
    cutoff : int, optional
        Fix the number of Fock levels.
    limits : Limits
        The most memory and time that each answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done. `progress_bar` gives one.

    Returns
    -------
    time : float
        In the inverse of the system's unit of frequency.
    error : float
        Its estimated absolute error.

    Raises
    ------
    NotApplicableError
        If the occupation never passes `n`.
    QbenchError
        If the curve itself is refused.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=1e-3, n_th=1)
    >>> time, error = comparisons.time_to_reach(system, 0.5)
    >>> round(time)
    210
    """
    require_system(system)
    time, error, curve = _reach(
        system, n, method, n_initial, Options(rtol=rtol, cutoff=cutoff, limits=limits), progress
    )
    # There is no message to hold it.
    if curve and (remark := _ladder_remark(system, curve)):
        warnings.warn(remark, stacklevel=2)
    return time, error


def _ladder_remark(system: AnySystem, curve: CoolingCurve) -> str:
    if curve.levels is not None:
        return system.remark(curve.levels)
    return semiclassical.floquet.ladder_warning(system, np.sqrt([0, curve.n.max()]))


def _reach(
    system: AnySystem, n: float, method: str, n_initial: float | None, options: Options, progress: Progress
) -> tuple[float, float, CoolingCurve | None]:
    """The time and its error, and the curve that they were read from."""
    from scipy.interpolate import CubicSpline

    n = non_negative("n", n)
    table.checked(method, "evolve")
    if n == (system.n_th if n_initial is None else non_negative("n_initial", n_initial)):
        return 0.0, 0.0, None
    times = default_times(system, n_initial, per_decade=30)
    curve = table.cooling_curve(system, method, times, n_initial, options, progress)
    if curve.status != Status.OK:
        raise UnconvergedError(curve.message)
    gap = (curve.n - n) * np.sign(curve.n[0] - n)
    passed = np.flatnonzero(gap < -curve.n_error)
    if not len(passed):
        raise NotApplicableError(
            f"n = {n:g} is not passed: by time {system.show(times[-1], TIME)} the occupation has gone from "
            f"{curve.n[0]:.6g} to {curve.n[-1]:.6g}. Ask for a value between the two."
        )
    spline = CubicSpline(times, gap)
    coarse = CubicSpline(times[::2], gap[::2])
    time = float(spline.roots(extrapolate=False)[0])
    error = np.interp(time, times, curve.n_error) + abs(coarse(time))
    return time, float(error / abs(spline(time, 1))), curve


def reach_rows(
    system: AnySystem,
    n: float,
    names: Iterable[str],
    n_initial: float | None,
    options: Options,
    progress: Progress,
) -> list[Row]:
    rows = []
    for name in names:
        row: Row = parameter_columns(system) | {"method": name, "time": None, "n": n, "time_error": None}
        row |= {"deviation": None, "status": str(Status.OK), "message": ""} | unit_column(system)
        row |= _start_columns(system, n_initial)
        try:
            row["time"], row["time_error"], curve = _reach(system, n, name, n_initial, options, progress)
            row["message"] = curve.message if curve else ""
        except QbenchError as refusal:
            row |= {"status": str(refusal.status), "message": str(refusal)}
        rows.append(row)
    return with_deviations(rows, "time")
