"""What has moved since a stored validation run."""

import csv
import math
from pathlib import Path

from comparisons.report.formats import check_version, load_csv
from comparisons.rows import Row
from comparisons.validation.verdicts import failures, relative, verdict_row
from qbench import InvalidInputError

TABLE = "validation.csv"
Stored = dict[tuple[str, str, str, str], dict[str, float | None]]
"""The numbers of each check, by its case, quantity, method, and what it is checked against."""
_NUMBERS = ("value", "reference", "tolerance")
_ERRORS = ("value_error", "reference_error")


def read_baseline(folder: Path) -> Stored:
    path = folder if folder.is_file() else folder / TABLE
    remedy = "Give the folder that qbench validate --out wrote, with its table unchanged."
    try:
        rows = load_csv(path)
        for row in rows:
            check_version(row["format_version"], path)
        stored = {_check(row): _numbers(row) for row in rows}
    except InvalidInputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, csv.Error) as error:
        cause = f"it has no column {error}" if isinstance(error, KeyError) else error
        raise InvalidInputError(f"{path} is not a baseline: {cause}. {remedy}") from None
    if not stored:
        raise InvalidInputError(f"{path} holds no checks. {remedy}")
    return stored


def _key(row: Row) -> tuple[str, str, str]:
    return row["case"], row["quantity"], row["method"]


def _check(row: Row) -> tuple[str, str, str, str]:
    return *_key(row), row.get("against", "")


def _pairs(rows: list[Row], stored: Stored) -> list[tuple[Row, dict[str, float | None]]]:
    """Each row that the baseline has too, with its stored numbers.

    One value may have several references. A stored check that names none of today's goes by the value alone.
    """
    checks = {_check(row) for row in rows}
    by_value = {check[:3]: numbers for check, numbers in stored.items() if check not in checks}
    found = [(row, stored.get(_check(row)) or by_value.get(_key(row))) for row in rows]
    return [(row, old) for row, old in found if old]


def _numbers(row: dict[str, str]) -> dict[str, float | None]:
    cells = {name: row[name] for name in _NUMBERS} | {name: row.get(name, "") for name in _ERRORS}
    return {name: float(cell) if cell else None for name, cell in cells.items()}


def _both_errors(row: Row, old: dict[str, float | None], column: str) -> float:
    """An older table has no error bars. This run's then stand in, and a distance was rounded by its tolerance."""
    now = row[f"{column}_error"] or 0.0
    then = old[f"{column}_error"]
    if then is None:
        then = now + ((old["tolerance"] or 0.0) / 100 if row["quantity"] == "distribution" else 0.0)
    return now + then


def movements(rows: list[Row], stored: Stored, tolerance: float) -> tuple[list[Row], int]:
    """A row for each number that differs from the stored one, and how many checks the two runs share.

    A number may move by both runs' error bars, and by `tolerance` beyond them.
    """
    shared = _pairs(rows, stored)
    if not shared:
        raise InvalidInputError("The baseline shares no check with this run. Store a new one with --out.")
    moved = []
    for row, old in shared:
        for column, method in (("value", row["method"]), ("reference", row["against"])):
            now = row[column]
            then = old[column]
            if now != then:
                # A distance between distributions is relative already.
                absolute = row["quantity"] == "distribution" and None not in (now, then)
                deviation = now - then if absolute else relative(now, then)
                errors = _both_errors(row, old, column) / (1 if absolute else abs(then or math.inf))
                allowed = float(f"{tolerance + errors:.3g}")
                moved.append(verdict_row(row["case"], row["quantity"], method, now, then, deviation, allowed))
    # One reference may serve several checks.
    return list({_key(row): row for row in [*moved, *failures(moved)]}.values()), len(shared)
