"""What has moved since a stored validation run."""

import csv
from pathlib import Path

from comparisons.report.tables import check_version, load_csv
from comparisons.validation.verdicts import relative, verdict_row
from comparisons.workers import Row
from qbench import InvalidInputError

TABLE = "validation.csv"
Stored = dict[tuple[str, str, str], dict[str, float | None]]


def read_baseline(folder: Path) -> Stored:
    path = folder if folder.is_file() else folder / TABLE
    remedy = "Give the folder that qbench validate --out wrote, with its table unchanged."
    try:
        rows = load_csv(path)
        for row in rows:
            check_version(row["format_version"], path)
        stored = {
            _key(row): {name: float(row[name]) if row[name] else None for name in ("value", "reference")}
            for row in rows
        }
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


def movements(rows: list[Row], stored: Stored, tolerance: float) -> tuple[list[Row], int]:
    """A row for each number that differs from the stored one, and how many checks the two runs share."""
    shared = [row for row in rows if _key(row) in stored]
    if not shared:
        raise InvalidInputError("The baseline shares no check with this run. Store a new one with --out.")
    moved = []
    for row in shared:
        for column, method in (("value", row["method"]), ("reference", row["against"])):
            now, then = row[column], stored[_key(row)][column]
            if now != then:
                # A distance between distributions is relative already.
                absolute = row["quantity"] == "distribution" and None not in (now, then)
                deviation = now - then if absolute else relative(now, then)
                moved.append(verdict_row(row["case"], row["quantity"], method, now, then, deviation, tolerance))
    return list({_key(row): row for row in moved}.values()), len(shared)
