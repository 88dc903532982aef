"""The points of a grid of cells that has a point a row."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from comparisons.files.columns import Column, column_of, same_unit
from comparisons.files.layout import Layout, find_header, layout_of, text_of
from comparisons.files.numerals import decimal_mark, plain_number
from comparisons.files.points import AGREEMENT, Point, Points, Reading, require_within_limit
from comparisons.files.text import Grid
from comparisons.files.workbook import Uncomputed
from comparisons.report.columns import POPULATION
from comparisons.report.formats import as_written, check_version
from qbench import InvalidInputError
from qbench.model import modes
from qbench.model.parameters import HEATING, RESONATOR
from qbench.readers.catalogue import SHIPPED, family_of
from qbench.readers.laboratory import PAPER, SI_UNITS, Family, PaperWithModes, with_modes_among
from qbench.values.quantities import FREQUENCY, RATE, unit_of


def grid_points(
    grid: Grid, path: Path, reading: Reading, delimiter: str | None = None, notes: tuple[str, ...] = ()
) -> Points:
    reading = replace(reading, family=_stated_family(grid, path, reading.family))
    reading = replace(reading, family=_with_its_modes(grid, path, reading))
    layout = layout_of(grid, path, reading, delimiter)
    columns = layout.columns
    rows = layout.rows
    if not rows:
        raise InvalidInputError(f"{path} has a header but no points. Add a row for each.")
    require_within_limit(len(rows))
    header = [column.header for column in columns]
    if "format_version" in header:
        for version in {text_of(row[header.index("format_version")]) for _, row in rows} - {""}:
            check_version(version, path)
    numeric = [cell for _, row in rows for column, cell in zip(columns, row, strict=True) if column.name]
    mark = decimal_mark(numeric, delimiter)
    labels = _labels(layout)

    def each() -> Iterator[Point]:
        return (_point(columns, labels, row, f"{path.name}, row {number}", mark, reading) for number, row in rows)

    for _ in each():  # what is ambiguous stops the sweep before it starts
        pass
    return Points(len(rows), each, reading.family, notes=notes + _report(layout, labels, reading))


def _stated_family(grid: Grid, path: Path, given: Family) -> Family:
    """qbench's own tables of a model name it in a column. Beside the paper's TLS, that column is the user's."""
    header = [text_of(cell) for cell in grid[0]] if grid else []
    has_populations = any(name.startswith(POPULATION) for name in header) and "n_f_error" in header
    has_a_tls = {"tls_decay", "t1"} & set(header) and not has_populations
    if has_a_tls or not {"model", "method", *RESONATOR} <= set(header):
        return given
    index = header.index("model")
    names = sorted({as_written(text_of(row[index])) for row in grid[1:] if len(row) > index} - {"", "model"})
    if len(names) > 1:
        raise InvalidInputError(f"{path} has rows of the models {', '.join(names)}. Keep one model to a file.")
    if given is not PAPER or not names:
        if names and names[0] in SHIPPED and given.name in SHIPPED and names[0] != given.name:
            raise InvalidInputError(f"{path} is a table of {names[0]}, and not of {given.name}. Drop --model.")
        return given
    try:
        return family_of(names[0], path.parent if (path.parent / names[0]).is_file() else Path())
    except InvalidInputError as error:
        raise InvalidInputError(
            f"{path} is a table of a model: give it as --model (in Python, model=). {error}"
        ) from None


def _with_its_modes(grid: Grid, path: Path, reading: Reading) -> Family:
    """A mode needs both `omega_2` and `coupling_2`. Without them, a column such as `n_th_2` is the user's own."""
    family = reading.family
    every = replace(reading, family=PaperWithModes(modes.MOST_MODES))
    header = [text_of(cell) for cell in grid[find_header(grid, reading)[1]]] if grid else []
    names = {*(column_of(text, every).name for text in header), *reading.settings}
    if family.name and {"n_f_2", "omega_2"} <= set(header) and "omega_2" not in family.inputs:
        raise InvalidInputError(
            f"{path} is a table of a model with other modes, whose couplings it cannot hold. In Python, give that "
            "model as model=."
        )
    whole = [f"omega_{number}" for number in modes.NUMBERS if {f"omega_{number}", f"coupling_{number}"} <= names]
    return with_modes_among(family, whole)


def _report(layout: Layout, labels: list[str], reading: Reading) -> tuple[str, ...]:
    read = [column for column in layout.columns if column.name]
    carried = [label for column, label in zip(layout.columns, labels, strict=True) if label and not column.name]
    lists: dict[str, list[Any]] = {
        "Columns read": read,
        "Columns carried through": carried,
        "Rows skipped, as titles, comments or totals": layout.skipped,
    }
    notes = tuple(f"{what}: {', '.join(map(str, items))}." for what, items in lists.items() if items)
    return notes + reading.defaults_note([str(column.name) for column in read])


def _labels(layout: Layout) -> list[str]:
    """A distinct name for each column that is carried through, and "" for those that hold nothing of their own."""
    labels: list[str] = []
    for index, column in enumerate(layout.columns):
        label = "" if column.copy_of else column.name or column.header
        if not column.header and any(text_of(row[index]) for _, row in layout.rows):
            label = f"column_{index + 1}"
        while label and label in labels:
            label += f"_{index + 1}"
        labels.append(label)
    return labels


def _value(name: str, cell: Any, unit: str, where: str, mark: str | None) -> Any:
    """A number, or a text with its unit."""
    if isinstance(cell, Uncomputed):
        raise InvalidInputError(
            f"{where}: the formula {cell} has no stored value, since no spreadsheet has calculated this file. Open "
            "it in Excel or LibreOffice, recalculate and save it; or write the values themselves."
        )
    value = plain_number(cell.strip(), mark, where) if isinstance(cell, str) else cell
    value = value if isinstance(value, int | float) else str(value)
    own_unit = unit_of(str(value)) if unit else None
    if own_unit and not same_unit(name, unit, own_unit):
        raise InvalidInputError(f"{where}: {cell!r} has a unit other than its column's, {unit}. Give it in one place.")
    return f"{value} {unit}" if own_unit == "" else value


def _point(
    columns: list[Column], labels: list[str], row: list[Any], place: str, mark: str | None, reading: Reading
) -> Point:
    # qbench's own tables give the unit of all their frequencies in one column.
    rate_unit = next((text_of(cell) for label, cell in zip(labels, row, strict=True) if label == "rate_unit"), "")
    family = reading.family
    in_hertz = {column.copy_of for column, cell in zip(columns, row, strict=True) if text_of(cell)}
    frequencies = in_hertz | {
        name
        for name in (*RESONATOR, *reading.results, *(() if family.name else family.inputs))
        if SI_UNITS.get(name) == FREQUENCY
    }
    stated_units = dict.fromkeys(frequencies, rate_unit)
    stated_units |= {name: RATE for name in family.inputs if name.startswith(HEATING) and family.kind(name, 0) == RATE}
    values: dict[str, Any] = {}
    copies: dict[str, Any] = {}
    for column, label, cell in zip(columns, labels, row, strict=True):
        if name := column.name or column.copy_of:
            unit = column.unit or (stated_units.get(name, "") if rate_unit else "")
            value = _value(name, cell, unit, f"{place}, column {column.header!r}", mark) if text_of(cell) else None
            (values if column.name else copies)[name] = value
        elif label:
            values[label] = cell if isinstance(cell, str | int | float | None) else str(cell)
    read = [column.name for column in columns if column.name and column.name in family.inputs]
    inputs = {name: values[name] for name in read if values[name] is not None}
    faults = [
        f"{name} is empty. Give it a value, even if 0."
        for name in read
        if not _with_partners(name, family) & set(inputs)
    ]
    faults += [
        f"{name} = {values[name]} and its copy in Hz, {copy}, disagree. Drop one of the two columns."
        for name, copy in copies.items()
        if name in inputs and copy is not None and not _agree(family, name, inputs[name], copy)
    ]
    carried = {label: value for label, value in values.items() if label not in read}
    return Point(inputs | dict(reading.settings), family, carried, place, "".join(faults[:1]))


def _with_partners(name: str, family: Family) -> set[str]:
    """With what it stands in for, or what may stand in for it."""
    return {name, *(other for pair in family.alternatives.items() if name in pair for other in pair)}


def _agree(family: Family, name: str, first: Any, second: Any) -> bool:
    try:
        return math.isclose(family.parse(name, first)[0], family.parse(name, second)[0], rel_tol=AGREEMENT)
    except InvalidInputError:
        return False
