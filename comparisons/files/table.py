"""A table with a point a row: CSV, TSV, xlsx or a DataFrame."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from comparisons.files import headers
from comparisons.files import text as files
from comparisons.files.points import Point, Points, require_within_limit
from comparisons.files.text import Grid
from comparisons.report.tables import check_version
from qbench import InvalidInputError
from qbench.units import ALTERNATIVES, INPUTS, check_names

_HEADER_WITHIN = 100  # rows from the top
_DIGITS = re.compile(r"\d[\d.,]*")
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:[ \xa0\u202f\u2009'’]\d{3})+(?!\d)")
_OTHER_MARK = {",": ".", ".": ","}
_PARTNERS = ALTERNATIVES | {name: alternative for alternative, name in ALTERNATIVES.items()}


@dataclass(frozen=True)
class _Column:
    header: str
    name: str | None
    unit: str


def read_table(path: Path, encoding: str | None = None, results: Collection[str] = ()) -> Points:
    """The points of a file. `results` names further numeric columns, which are carried under those names."""
    data = files.read_bytes(path)
    if data.startswith(b"PK"):
        found = {name: grid for name, grid in files.sheets(data, path).items() if _header(grid)[0] > 1}
        if len(found) > 1:
            raise InvalidInputError(
                f"{path} has points on several sheets ({', '.join(found)}). Keep one sheet to a file."
            )
        return _points(next(iter(found.values()), []), path, results, None, ())
    text, notes = files.decode(data, path, encoding)
    head = "\n".join(text[:100_000].split("\n")[:_HEADER_WITHIN])
    delimiter = max(",;\t|", key=lambda candidate: _header(files.delimited(head, candidate, path))[0])
    return _points(files.delimited(text, delimiter, path), path, results, delimiter, notes)


def frame_points(frame: Any, results: Collection[str] = ()) -> Points:
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return _points([list(frame.columns), *cells], Path("DataFrame"), results, None, ())


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()


def _header(grid: Grid) -> tuple[int, int]:
    """How many parameters the likeliest header names, and its row."""
    counts = [sum(bool(headers.recognise(_text(cell), INPUTS)[0]) for cell in row) for row in grid[:_HEADER_WITHIN]]
    return (max(counts), counts.index(max(counts))) if counts else (0, 0)


def _columns(cells: list[Any], place: str, results: Collection[str]) -> list[_Column]:
    columns = [_Column(_text(cell), *headers.recognise(_text(cell), (*INPUTS, *results))) for cell in cells]
    for index, column in enumerate(columns):
        where = f"{place}, column {index + 1} ({column.header!r})"
        if column.name is None and (meant := headers.nearly(column.header, INPUTS)):
            raise InvalidInputError(
                f"{where} is not a parameter. Did you mean {meant}? A unit goes in brackets after the name. "
                "If it is a column of your own, give it a more distinct name."
            )
        if column.name and column.name in [earlier.name for earlier in columns[:index]]:
            raise InvalidInputError(f"{where} gives {column.name} a second time. Drop one.")
    try:
        check_names([column.name for column in columns if column.name in INPUTS and column.name])
    except InvalidInputError as error:
        raise InvalidInputError(f"{place}: {error}") from None
    return columns


def _points(grid: Grid, path: Path, results: Collection[str], delimiter: str | None, notes: tuple[str, ...]) -> Points:
    count, top = _header(grid)
    if not count:
        raise InvalidInputError(
            f"{path} has no header. It needs a row that names at least detuning, rabi, coupling and tls_decay."
        )
    columns = _columns(grid[top], f"{path}, row {top + 1}", results)
    header = [column.header for column in columns]
    rows = []
    for number, row in enumerate(grid[top + 1 :], start=top + 2):
        filled = [text for text in map(_text, row) if text]
        comment = bool(filled) and filled[0].startswith("#") and not any(map(_text, row[3:]))
        if not filled or comment or list(map(_text, row)) == header:
            continue
        if any(map(_text, row[len(columns) :])):
            raise InvalidInputError(
                f"{path}, row {number}, column {len(columns) + 1}: there are more cells than headers. If its "
                "numbers have decimal commas, separate the cells by semicolons."
            )
        rows.append((number, row[: len(columns)] + [None] * (len(columns) - len(row))))
    if rows and _is_row_of_units(columns, rows[0][1]):
        columns = [
            replace(column, unit=column.unit or headers.proper_unit(column.name, _text(cell)))
            for column, cell in zip(columns, rows.pop(0)[1], strict=True)
        ]
    if not rows:
        raise InvalidInputError(f"{path} has a header but no points. Add a row for each.")
    require_within_limit(len(rows))
    if "format_version" in header:
        check_version(rows[0][1][header.index("format_version")], path)
    numeric = [cell for _, row in rows for column, cell in zip(columns, row, strict=True) if column.name]
    mark = _decimal_mark(numeric, delimiter)
    labels = _labels(columns, [row for _, row in rows])

    def each() -> Iterator[Point]:
        return (_point(columns, labels, row, f"{path.name}, row {number}", mark) for number, row in rows)

    for _ in each():  # what is ambiguous stops the sweep before it starts
        pass
    return Points(len(rows), each, notes=notes)


def _is_row_of_units(columns: list[_Column], row: list[Any]) -> bool:
    """Read as a point, it would leave the rows below as bare numbers in mixed units."""
    cells = [_text(cell) for column, cell in zip(columns, row, strict=True) if column.name]
    return any(cells) and not any(re.search(r"\d", cell.replace("1/", "")) for cell in cells)


def _labels(columns: list[_Column], rows: Grid) -> list[str]:
    """A distinct name for each column that is carried through, and "" for those that hold nothing."""
    labels: list[str] = []
    for index, column in enumerate(columns):
        label = column.name or column.header
        if not label and any(_text(row[index]) for row in rows):
            label = f"column_{index + 1}"
        while label and label in labels:
            label += f"_{index + 1}"
        labels.append(label)
    return labels


def _marks(digits: str) -> set[str]:
    """The decimal marks under which these digits make a number."""
    return {
        mark
        for mark, other in _OTHER_MARK.items()
        if re.fullmatch(rf"(\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?", digits)
    }


def _decimal_mark(cells: list[Any], delimiter: str | None) -> str | None:
    """The mark that the file's unambiguous numbers use, if they agree."""
    readings = [_marks(digits) for cell in cells if isinstance(cell, str) for digits in _DIGITS.findall(cell)]
    shown = {mark for marks in readings if len(marks) == 1 for mark in marks}
    if not shown and delimiter in (",", None):
        return "."
    return shown.pop() if len(shown) == 1 else None


def _number(cell: str, mark: str | None, where: str) -> str:
    """The cell with a decimal point, and no grouping."""

    def plain(match: re.Match[str]) -> str:
        digits, marks = match[0], _marks(match[0])
        if not marks or digits.isdigit():
            return digits
        # A lone group, as in 1,250, is never taken for thousands: it may be a slip of the other convention.
        if len(marks) == 2 and mark not in set(digits):
            raise InvalidInputError(
                f"{where}: {cell!r} is ambiguous, since its mark may be decimal or for thousands. Write it "
                "without grouping, or with an exponent, and use one decimal mark throughout."
            )
        chosen = mark if mark and len(marks) == 2 else marks.pop()
        return digits.replace(_OTHER_MARK[chosen], "").replace(chosen, ".")

    return _DIGITS.sub(plain, _GROUPED.sub(lambda match: re.sub(r"\D", "", match[0]), cell.lstrip("'")))


def _point(columns: list[_Column], labels: list[str], row: list[Any], place: str, mark: str | None) -> Point:
    inputs: dict[str, Any] = {}
    carried: dict[str, Any] = {}
    empty = []
    for column, label, cell in zip(columns, labels, row, strict=True):
        if column.name is None:
            if label:
                carried[label] = cell if isinstance(cell, str | int | float | None) else str(cell)
            continue
        if not _text(cell):
            empty.append(column.name)
            continue
        value = _number(cell.strip(), mark, f"{place}, column {column.header!r}") if isinstance(cell, str) else cell
        if column.unit and not (isinstance(value, str) and value.endswith(column.unit)):
            if re.search(r"[^\W\d]$", _text(value)) and _DIGITS.search(_text(value)):
                raise InvalidInputError(
                    f"{place}, column {column.header!r}: {cell!r} has a unit other than its header's. Give the "
                    "unit in one place."
                )
            value = f"{value} {column.unit}"
        (inputs if column.name in INPUTS else carried)[column.name] = (
            value if isinstance(value, int | float) else str(value)
        )
    lacking = [name for name in empty if name in INPUTS and _PARTNERS.get(name) not in inputs]
    return Point(inputs, carried, place, f"{lacking[0]} is empty. Give it a value, even if 0." if lacking else "")
