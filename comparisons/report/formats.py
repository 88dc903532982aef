"""Rows as CSV, JSON and DataFrames."""

import csv
import json
import math
import os
import platform
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from comparisons.report.columns import with_hertz
from comparisons.rows import Row
from qbench import InvalidInputError
from qbench.errors import TooLargeError
from qbench.model.limits import Cost, Limits

FORMAT_VERSION = 1
"""Of study files, sweep results and validation tables."""
_TOO_MANY_ROWS = 1_000_000  # about what a spreadsheet opens
_FEW_ROWS = 10_000  # which cost less than the answers in them
_A_ROW = Cost(2e-5, 2e-6)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")


def require_rows(count: int, limits: Limits) -> None:
    """Before a table of one system is made."""
    if count >= _TOO_MANY_ROWS:
        raise TooLargeError(
            f"The table would have {count:,} rows, and must have fewer than {_TOO_MANY_ROWS:,}. Ask for fewer values "
            "or methods, or call qbench or semiclassical in Python, which give arrays."
        )
    if count > _FEW_ROWS:
        _A_ROW.times(count, count).require(limits, f"A table of {count:,} rows")


def check_version(version: Any, path: Path) -> None:
    if str(version).strip() not in ("1", "1.0"):
        raise InvalidInputError(
            f"{path} has format_version = {version}, and this qbench reads {FORMAT_VERSION}. Upgrade qbench."
        )


def rounded(value: float | None, digits: int) -> float | None:
    """To so many significant digits, so that a stored table does not show rounding noise."""
    return None if value is None else float(f"{value:.{digits}g}") + 0.0


def rounded_to(value: float | None, resolution: float, digits: int = 3) -> float | None:
    """To a decimal place no coarser than `resolution`, and at most so many significant digits."""
    if value is None or not math.isfinite(value):
        return value
    return rounded(round(value, -math.floor(math.log10(resolution))), digits)


def columns_of(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else ""
    # A spreadsheet would run text that starts like a formula.
    if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


def as_written(text: str) -> str:
    """A cell of qbench's own table, without the apostrophe that keeps a spreadsheet from running it."""
    return text[1:] if _cell(text[1:]) == text else text


def write_csv(rows: Iterable[Row], columns: Sequence[str], stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    # The csv module leaves a lone carriage return unquoted, where it would start a new row.
    quoting = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_cell, columns))
    for row in rows:
        cells = [_cell(row.get(name)) for name in columns]
        (quoting if any(isinstance(cell, str) and "\r" in cell for cell in cells) else writer).writerow(cells)


def write_json(rows: Iterable[Row], stream: TextIO) -> None:
    def plain(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    json.dump([{name: plain(value) for name, value in row.items()} for row in rows], stream, indent=1)
    stream.write("\n")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` only once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.qbench-partial")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def save_csv(rows: Sequence[Row], path: Path) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        write_csv(rows, columns_of(rows), stream)


def load_csv(path: Path) -> list[dict[str, str]]:
    """A table that qbench wrote."""
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def data_frame(rows: Sequence[Row]) -> Any:
    import pandas as pd

    return pd.DataFrame(
        [{name: math.nan if value is None else value for name, value in row.items()} for row in map(with_hertz, rows)]
    )


def for_reading(column: str, value: Any) -> str:
    """A cell as people read it. The CSV holds the full number."""
    if isinstance(value, float):
        brief = column.endswith("error") or column in ("deviation", "tolerance")
        return f"{value:.2g}" if brief else f"{value:.7g}" if column in ("n_f", "n_lab") else f"{value:.6g}"
    return "" if value is None else str(value)


def save_environment(path: Path, seconds: float) -> None:
    """What a table leaves out so that remaking it changes no line: versions, hardware and time."""
    from importlib.metadata import version

    record = {
        "versions": {"python": platform.python_version()}
        | {name: version(name) for name in ("qbench", "numpy", "scipy", "qutip")},
        "hardware": {"system": platform.system(), "machine": platform.machine(), "cores": os.cpu_count()},
        "seconds": round(seconds, 1),
    }
    path.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
