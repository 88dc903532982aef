"""Which rows of a grid are its header, its units, its remarks and its data."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from comparisons.files import columns as column_rules
from comparisons.files import headers
from comparisons.files.columns import Column
from comparisons.files.numerals import looks_like_a_number
from comparisons.files.points import Reading
from comparisons.files.text import Grid, open_quote
from qbench import InvalidInputError
from qbench.model.parameters import HEATING
from qbench.readers.laboratory import PAPER, SI_UNITS
from qbench.values.quantities import RATE, conversion

HEADER_WITHIN = 100  # rows from the top
_NO_UNIT = ("", "-", "1", "[1]", "(1)", "[-]")
_SUMMARY = re.compile(r"((grand|sub)[ -]?)?(totals?|sum|summe|gesamt|average|avg|mean|median|Σ)\s*[:.]?", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")


@dataclass(frozen=True)
class Layout:
    columns: list[Column]
    rows: list[tuple[int, list[Any]]]
    """The data, each row with its number and a cell for each column."""
    skipped: list[int]
    """The numbers of the other rows that hold anything but the header and units."""


def text_of(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()


def _named(texts: list[str], reading: Reading) -> list[str]:
    names = (column_rules.column_of(text, reading).name for text in texts)
    return [name for name in names if name and name in reading.family.inputs]


def find_header(grid: Grid, reading: Reading) -> tuple[int, int]:
    """How many parameters the likeliest header names, and its index. A comment serves only if no other row does."""
    rows = [list(map(text_of, row)) for row in grid[:HEADER_WITHIN]]
    scores = [(len(_named(row, reading)), not "".join(row).startswith("#")) for row in rows]
    return (max(scores)[0], scores.index(max(scores))) if scores else (0, 0)


def _parameter_cells(columns: list[Column], texts: list[str]) -> list[str]:
    return [text for column, text in zip(columns, texts, strict=False) if column.name]


def _label(columns: list[Column], texts: list[str]) -> str:
    """The first cell of a row of values, if that cell is in a column of the user's own."""
    first = next((index for index, text in enumerate(texts) if text), len(columns))
    values = _parameter_cells(columns, texts)
    has_values = 2 * sum(map(looks_like_a_number, values)) > len(values)
    return texts[first] if has_values and first < len(columns) and not columns[first].name else ""


def _tags(columns: list[Column], body: Grid) -> set[str]:
    """The labels that begin with # and yet comment nothing out: #3 beside no plain 2, or all of them alike."""
    rows = [list(map(text_of, row)) for row in body]
    labels = [
        _label(columns, texts) for texts in rows if any(map(looks_like_a_number, _parameter_cells(columns, texts)))
    ]
    if all(label.startswith("#") for label in labels):
        return set(labels)
    if any(label.isdigit() for label in labels):
        return set()
    return {label for label in labels if re.fullmatch(r"#\d+", label)}


def _is_comment(columns: list[Column], texts: list[str], tags: set[str]) -> bool:
    """A spreadsheet's #N/A is none."""
    first = next(text for text in texts if text)
    return first.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(first) and _label(columns, texts) not in tags


def _is_summary(texts: list[str]) -> bool:
    """Whether a spreadsheet made this row out of the others."""
    return bool(_SUMMARY.fullmatch(next(text for text in texts if text)))


def _fits(name: str, unit: str) -> bool:
    """A model's own parameters take any kind of unit."""
    if name == HEATING and conversion(unit.strip(" []()"), RATE):
        return True
    kind = headers.kind_of(unit)
    return kind == SI_UNITS.get(name, "") or (kind is not None and name not in (*PAPER.inputs, "n_f"))


def _holds_units(columns: list[Column], texts: list[str]) -> bool:
    """Whether a row has fitting units where values belong, and at most as many values. A comment must have no other."""
    cells = [
        (column.name, text)
        for column, text in zip(columns, texts, strict=False)
        if column.name and text not in _NO_UNIT
    ]
    others = [(name, text.lstrip("#")) for name, text in cells if not looks_like_a_number(text.lstrip("#"))]
    if not others or 2 * len(others) < len(cells):
        return False
    fitting = [_fits(name, text) for name, text in others]
    return all(fitting) if "".join(texts).startswith("#") else any(fitting)


def _swallowed_rows(texts: list[Any], delimiter: str | None, parameters: int) -> bool:
    """Whether two stray quotes have made one cell of several rows of values."""
    joined = [text.replace("\n", delimiter).split(delimiter) for text in texts if delimiter and "\n" in text]
    return any(sum(looks_like_a_number(cell.strip()) for cell in cells) >= parameters // 2 + 1 for cells in joined)


def layout_of(grid: Grid, path: Path, reading: Reading, delimiter: str | None) -> Layout:
    count, top = find_header(grid, reading)
    if not count:
        family = reading.family
        needed = [name for name in reading.missing(()) if family.defaults[name] is None] or ["one parameter"]
        raise InvalidInputError(f"{path} has no header. It needs a row that names at least {', '.join(needed)}.")
    columns = header = [column_rules.column_of(text_of(cell), reading) for cell in grid[top]]
    rows: list[tuple[int, list[Any]]] = []
    skipped = []
    tags = _tags(header, grid[top + 1 :])
    for number, row in enumerate(grid, start=1):
        texts = list(map(text_of, row))
        place = f"{path}, row {number}"
        if _swallowed_rows(row, delimiter, max(count, 4)):
            raise open_quote(path, number)
        if not any(texts) or number == top + 1:
            continue
        if number >= top and not rows and _is_row_of_units(header, texts, place):
            units = (text.lstrip("# ") for text in [*texts, *[""] * len(columns)])
            columns = [
                column_rules.with_unit(column, unit, place) for column, unit in zip(columns, units, strict=False)
            ]
        elif _is_comment(header, texts, tags) or (rows and _is_summary(texts)):
            skipped.append(number)
        elif number <= top:
            _require_no_settings(header, texts, reading, place)
            skipped.append(number)
        elif not _repeats_the_header(header, columns, texts, reading, place):
            if any(texts[len(columns) :]):
                raise InvalidInputError(
                    f"{place}, column {len(columns) + 1}: there are more cells than headers. If its numbers have "
                    "decimal commas, separate the cells by semicolons."
                )
            rows.append((number, row[: len(columns)] + [None] * (len(columns) - len(row))))
    cells = [
        [text_of(row[index]) for _, row in rows] if not column.name else [] for index, column in enumerate(columns)
    ]
    return Layout(column_rules.checked(columns, cells, reading, f"{path}, row {top + 1}"), rows, skipped)


def _is_row_of_units(columns: list[Column], texts: list[str], place: str) -> bool:
    """Read as a point, it would leave the rows below as bare numbers in mixed units."""
    if not _holds_units(columns, texts):
        return False
    for text in _parameter_cells(columns, texts):
        if looks_like_a_number(text) and text != "1":
            raise InvalidInputError(f"{place} holds both units and the value {text!r}. Give units a row of their own.")
    return True


def _require_no_settings(columns: list[Column], texts: list[str], reading: Reading, place: str) -> None:
    """A row above the header is skipped, unless it sets what the table leaves to a default."""
    missing = reading.missing([column.name for column in columns if column.name])
    for name in _named([re.split("[=:]", text)[0] for text in texts], reading):
        if reading.family.alternatives.get(name, name) in missing:
            raise InvalidInputError(
                f"{place} names {name} above the header, where it would be skipped. Give it a column, or begin the "
                "row with # to make it a comment."
            )


def _repeats_the_header(
    header: list[Column], columns: list[Column], texts: list[str], reading: Reading, place: str
) -> bool:
    """Files that were joined repeat their header and units. Any others would change the meaning of the rows below."""
    if _holds_units(columns, texts):
        for column, text in zip(columns, texts, strict=False):
            if column_rules.with_unit(column, text, place) != column and column.name:
                raise InvalidInputError(f"{place} gives {column.name} a unit that the rows above lack. Split the file.")
        return True
    values = _parameter_cells(columns, texts)
    if all(map(looks_like_a_number, values)) or len(_named(texts, reading)) < 2:
        return False
    again = [column_rules.column_of(text, reading) for text in texts]
    if [(one.name, one.unit) for one in again if one.header] != [(one.name, one.unit) for one in header if one.header]:
        raise InvalidInputError(f"{place} is a second header, with other columns or units. Keep one table to a file.")
    return True
