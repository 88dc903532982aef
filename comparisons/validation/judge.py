"""Other people's approximations against the exact equation."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from comparisons.files.points import Points, Reading
from comparisons.files.sources import read_points, reading_of, reported
from comparisons.methods import Approximation, Options
from comparisons.parallel import dispatch
from comparisons.parallel.workers import cores
from comparisons.report.columns import parameter_columns, unit_column
from comparisons.report.formats import data_frame
from comparisons.rows import Row
from comparisons.tables.steady import own_value, steady_rows
from comparisons.validation import exact_values
from comparisons.validation.verdicts import failures, relative, verdict_row
from qbench import InvalidInputError, Limits, QbenchError, System
from qbench.aliases import Progress, silent
from qbench.errors import ANSWERS
from qbench.model.limits import DEFAULT_LIMITS
from qbench.model.parameters import PARAMETERS, require_system
from qbench.model.system import AnySystem
from qbench.values.checks import one_of, positive
from qbench.values.quantities import FREQUENCY, NUMBER

if TYPE_CHECKING:
    from pandas import DataFrame

QUANTITIES = {"n_f": NUMBER, "cooling_rate": FREQUENCY, "g2": NUMBER}

_UNDEFINED = "g2 is undefined, since the exact n_f cannot be told from 0."


def assert_matches_exact(
    approximation: Approximation,
    tolerance: float,
    cases: Iterable[str | AnySystem] | None = None,
    quantity: str = "n_f",
) -> None:
    """For your own tests: fail unless your approximation is close to exact.

    Parameters
    ----------
    approximation : callable
        From a system to a number.
    tolerance : float
        The relative deviation that passes.
    cases : list of str, System or Model, optional
        Names of validation cases, whose exact values are stored, or systems, which are solved. By default, all the
        stored cases.
    quantity : {"n_f", "cooling_rate", "g2"}
        What the function gives.

    Raises
    ------
    AssertionError
        If a case is past the tolerance. The text lists those that are.
    InvalidInputError
        If an argument is not allowed.

    Examples
    --------
    >>> def linear_theory(system):
    ...     return semiclassical.steady_state(system, "lamb-dicke").n_f
    >>> comparisons.assert_matches_exact(linear_theory, 0.01, ["weak-coupling"])
    """
    __tracebackhide__ = True  # pytest then points at the caller
    one_of("quantity", quantity, QUANTITIES)
    tolerance = positive("tolerance", tolerance)
    stored = exact_values.load()
    rows = []
    if cases is None:
        cases = stored
    elif isinstance(cases, str) or not isinstance(cases, Iterable):
        cases = [cases]
    for case in cases:
        if isinstance(case, str):
            exact: Row = stored[one_of("case", case, stored)]
            system: AnySystem = System(**{name: exact[name] for name in PARAMETERS})
        else:
            system = case
            require_system(system)
            exact = steady_rows(system, ["exact"], Options())[0]
        value = None
        message = "" if exact[quantity] is not None else exact["message"] if exact["n_f"] is None else _UNDEFINED
        try:
            value = own_value(approximation, system, quantity, QUANTITIES[quantity])
        except QbenchError as refusal:
            message = str(refusal)
        deviation = relative(value, exact[quantity])
        rows.append(verdict_row(str(case), quantity, "", value, exact[quantity], deviation, tolerance, message=message))
    if not rows:
        raise InvalidInputError("cases is empty, so nothing would be checked. Name at least one.")
    if missed := failures(rows):
        lines = [f"  {row['case']}: {row['value']}, exact {row['reference']}. {row['message']}" for row in missed]
        raise AssertionError(
            f"{quantity} misses exact by more than {tolerance:g} in {len(missed)} of {len(rows)} cases:\n"
            + "\n".join(lines)
        )


def read_results(source: Any, reading: Reading) -> Points:
    return read_points(source, replace(reading, results=QUANTITIES))


def score_rows(points: Points, tolerance: float, limits: Limits, progress: Progress) -> list[Row]:
    tolerance = positive("tolerance", tolerance)
    claims = []
    for point in points.each():
        try:
            system = point.system()
            claimed = {name: _claim(system, name, point.carried[name]) for name in QUANTITIES if name in point.carried}
        except InvalidInputError as error:
            raise InvalidInputError(f"{point.place}: {error}") from None
        claims.append((point, system, claimed))
    if not any(claimed for _, _, claimed in claims):
        raise InvalidInputError("There is nothing to score. Add a column n_f, cooling_rate or g2, with your values.")
    options = Options(rtol=min(1e-6, max(tolerance / 10, 1e-9)), limits=limits)
    answers = _exact_rows([system for _, system, _ in claims], options, progress)
    rows = []
    for (point, system, claimed), exact in zip(claims, answers, strict=True):
        labels = {label.lower(): value for label, value in point.carried.items()}
        for quantity, value in claimed.items():
            message = f"exact is {exact['status']}: {exact['message']}" if exact["status"] not in ANSWERS else ""
            if not message and exact[quantity] is None:
                if value is None:  # both agree that it is undefined
                    continue
                message = _UNDEFINED
            row = verdict_row(
                str(labels.get("case") or point.place),
                quantity,
                str(labels.get("method") or "yours"),
                value,
                exact[quantity],
                relative(value, exact[quantity]),
                tolerance,
                message=message or ("No value is given." if value is None else ""),
            )
            rows.append(row | {"against": "exact"} | parameter_columns(system) | unit_column(system))
    return rows


def _exact_rows(systems: list[AnySystem], options: Options, progress: Progress) -> list[Row]:
    """Each distinct system is solved once."""
    keys = [repr(system.parameters()) + repr(system.has_units) for system in systems]
    tasks = [
        dispatch.Task(key, system, ("exact",), options) for key, system in dict(zip(keys, systems, strict=True)).items()
    ]
    found: dict[str, Row] = {}

    def record(key: str, rows: list[Row], final: bool) -> None:
        found[key] = rows[0]
        progress(f"{len(tasks):,} points", len(found) / len(tasks))

    dispatch.on_this_machine(min(cores(), len(tasks)), tasks, record)
    return [found[key] for key in keys]


def _claim(system: AnySystem, quantity: str, cell: Any) -> float | None:
    if cell is None or str(cell).strip().lower().lstrip("+-") in ("nan", "inf", "infinity", "na"):
        return None
    return system.read(quantity, str(cell), QUANTITIES[quantity])


def score(
    source: Any,
    tolerance: float = 0.01,
    *,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    carry: str | Collection[str] = (),
    model: Any = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> DataFrame:
    """Judge your own table of results against exact: the table of `qbench score`.

    Parameters
    ----------
    source : path, DataFrame or list of dict
        A table that `run_sweep` reads, with a column `n_f`, `cooling_rate` or `g2`.
    tolerance : float
        The relative deviation that passes.
    encoding : str, optional
        That of a text file, if it cannot be told.
    columns : dict, optional
        Maps headers to the parameters that they hold.
    carry : str or list of str, optional
        Headers that only look like parameters, and are copied through.
    model : str, path or Model, optional
        A shipped name, a model file, or a `Model` whose own values are the defaults. By default, the paper's.
    limits : Limits
        The most memory and time that each answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done. `progress_bar` gives one.

    Returns
    -------
    pandas.DataFrame
        A row for each value, with its exact `reference`, its `deviation` and a `verdict`.

    Raises
    ------
    InvalidInputError
        If the table cannot be read, or has nothing to score.

    Examples
    --------
    >>> point = {"detuning": -0.866, "rabi": 0.5, "coupling": 0.1, "tls_decay": 0.5, "damping": 1e-3, "n_th": 1}
    >>> comparisons.score([point | {"n_f": 0.3}])[["value", "reference", "verdict"]].round(3)
       value  reference verdict
    0    0.3      0.218    fail
    """
    points = read_results(source, reading_of(encoding, columns, carry, model))
    return reported(data_frame(score_rows(points, tolerance, limits, progress)), points)
