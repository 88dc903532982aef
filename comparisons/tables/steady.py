"""One steady state by several methods, a row each."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING

from comparisons import methods as table
from comparisons.methods import Approximation, Options
from comparisons.report.columns import (
    beside_parameters,
    mode_columns,
    parameter_columns,
    population_columns,
    unit_column,
)
from comparisons.report.formats import data_frame
from comparisons.rows import Row
from comparisons.tables.deviations import refusal_row, with_deviations
from comparisons.tables.shapes import distance_from_thermal
from qbench import Limits, QbenchError, Status, SteadyState
from qbench.aliases import Progress, silent
from qbench.model.limits import DEFAULT_LIMITS
from qbench.model.parameters import require_system
from qbench.model.system import AnySystem
from qbench.readers.laboratory import temperature_at
from qbench.values.quantities import NUMBER

if TYPE_CHECKING:
    from pandas import DataFrame

_STATISTICS = ("g2", "g2_error", "p_ground", "p_ground_error", "g2_lab", "g2_lab_error")
QUANTITIES = ("n_f", "n_f_error", "n_lab", "sigma_z", "cooling_rate", "cooling_rate_error", *_STATISTICS)
COLUMNS = ("method", "status", *QUANTITIES, "deviation", "message", "lifetime", "cooling_time")
LAB_COLUMNS = ("rate_unit", "final_temperature_K", "cooling_time_s")
_THERMAL_WITHIN = 0.04  # a hot tail that holds a tenth of n_f moves this much probability
Outcome = SteadyState | QbenchError


def attempt(system: AnySystem, name: str, options: Options, progress: Progress = silent) -> Outcome:
    table.checked(name, "solve")
    try:
        return table.steady_state(system, name, options, progress)
    except QbenchError as refusal:
        return refusal


def blank_row(system: AnySystem) -> Row:
    """A model has the population of each level in place of ⟨σz⟩."""
    levels = list(population_columns(system, None)) or ["sigma_z"]
    columns = [name for column in COLUMNS for name in (levels if column == "sigma_z" else [column])]
    return (
        parameter_columns(system)
        | beside_parameters(system, dict.fromkeys(columns))
        | mode_columns(system, "n_f", None)
    )


def _temperature_remark(state: SteadyState) -> str:
    distance = distance_from_thermal(state)
    if distance < _THERMAL_WITHIN:
        return ""
    return (
        f"The state is not thermal: {distance:.0%} of its probability lies elsewhere than a thermal state's, so "
        "its final temperature only restates n_f."
    )


def outcome_row(system: AnySystem, method: str, outcome: Outcome) -> Row:
    row = blank_row(system)
    lab = dict.fromkeys(LAB_COLUMNS) | unit_column(system) if system.has_units else {}
    if isinstance(outcome, QbenchError):
        return row | refusal_row(method, outcome) | lab
    message = outcome.message
    cooling_time = None if math.isnan(outcome.cooling_time) else float(outcome.cooling_time)
    if system.has_units:
        message = f"{message} {_temperature_remark(outcome)}".strip()
        lab["final_temperature_K"] = temperature_at(system, outcome.n_f)
        lab["cooling_time_s"] = cooling_time
    values: Row = {name: float(getattr(outcome, name)) for name in QUANTITIES if name in row}
    values["cooling_time"] = cooling_time
    values["lifetime"] = float(outcome.lifetime) if outcome.status == Status.METASTABLE else None
    row |= beside_parameters(system, values | {name: None for name in _STATISTICS if math.isnan(values[name])})
    row |= population_columns(system, outcome.levels)
    row |= mode_columns(system, "n_f", [(mode.n_f, mode.n_f_error) for mode in outcome.other_modes])
    return row | {"method": method, "status": str(outcome.status), "message": message} | lab


def steady_rows(system: AnySystem, names: Iterable[str], options: Options, progress: Progress = silent) -> list[Row]:
    return with_deviations([outcome_row(system, name, attempt(system, name, options, progress)) for name in names])


def own_value(approximation: Approximation, system: AnySystem, name: str, kind: str = NUMBER) -> float:
    """What someone's function returns. A NaN or an infinity is its way of giving no answer."""
    value = approximation(system)
    return float(value) if isinstance(value, Real) else system.read(name, value, kind)


def _own_row(system: AnySystem, approximation: Approximation) -> Row:
    name = getattr(approximation, "__name__", type(approximation).__name__)
    name = f"own {name}" if name in table.METHODS else name
    try:
        n_f = own_value(approximation, system, "n_f")
    except QbenchError as refusal:
        return outcome_row(system, name, refusal)
    row = blank_row(system) | {"method": name} | unit_column(system)
    if not math.isfinite(n_f):
        return row | {"status": str(Status.NOT_APPLICABLE), "message": f"The function returned {n_f}."}
    return row | {"status": str(Status.OK), "n_f": n_f, "message": ""}


def compare(
    system: AnySystem,
    methods: str | Approximation | Iterable[str | Approximation] = table.DEFAULTS["solve"],
    rtol: float = 1e-6,
    *,
    cutoff: int | None = None,
    band: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> DataFrame:
    """One steady state by several methods: the table of `qbench solve`.

    Parameters
    ----------
    system : System or Model
        What to solve.
    methods : str, callable, or a list of these
        Names, or your own functions from a system to its n_f. `exact` is added to judge such a function.
    rtol : float
        The relative error of n_f to reach.
    cutoff, band : int, optional
        Fix these sizes, for the methods that have them.
    limits : Limits
        The most memory and time that each answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done. `progress_bar` gives one.

    Returns
    -------
    pandas.DataFrame
        A row for each method, with the parameters, the fields of a `SteadyState`, and the relative `deviation` of n_f
        from the exact row.

    Raises
    ------
    InvalidInputError
        If an argument is not allowed. A refusal by one method is a row, with its status and message.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=1e-3, n_th=1)
    >>> table = comparisons.compare(system, ["exact", "lamb-dicke"])
    >>> table[["method", "status", "n_f", "deviation"]].round(3)
           method status    n_f  deviation
    0       exact     ok  0.218      0.000
    1  lamb-dicke     ok  0.212     -0.029
    """
    require_system(system)
    chosen = [methods] if isinstance(methods, str) or callable(methods) else list(methods)
    named = [table.checked(method, "solve") for method in chosen if not callable(method)]
    if len(named) < len(chosen) and not any(table.METHODS[name].exact for name in named):
        chosen.insert(0, "exact")
    options = Options(rtol=rtol, cutoff=cutoff, band=band, limits=limits)
    rows = [
        _own_row(system, method)
        if callable(method)
        else outcome_row(system, method, attempt(system, method, options, progress))
        for method in chosen
    ]
    return data_frame(with_deviations(rows))
