"""The points of whatever a user hands over: a study, a table file, a DataFrame or a list of dicts."""

import json
import logging
import re
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from comparisons.files import text as files
from comparisons.files import workbook
from comparisons.files.layout import HEADER_WITHIN, find_header
from comparisons.files.points import Points, Reading
from comparisons.files.study import read_study
from comparisons.files.table import grid_points
from comparisons.files.text import Grid
from qbench import InvalidInputError
from qbench.readers.catalogue import family_of

_DELIMITERS = ",;\t| "
_AS_IT_IS = Reading()


def reading_of(
    encoding: str | None, columns: Mapping[str, str] | None, carry: str | Collection[str], model: Any
) -> Reading:
    carry = [carry] if isinstance(carry, str) else carry
    return Reading(encoding=encoding, columns=columns or {}, carry=carry, family=family_of(model))


def read_points(source: Any, reading: Reading = _AS_IT_IS) -> Points:
    if not isinstance(source, str | PathLike):
        return _object_points(
            source, Path("DataFrame" if hasattr(source, "columns") else "list"), reading, _unused_encoding(reading)
        )
    path = Path(source)
    if path.suffix.lower() == ".toml":
        if reading.columns or reading.carry or reading.results:
            raise InvalidInputError(f"{path} is a study, which has no columns to map, carry or score. Give a table.")
        return read_study(path, reading)
    data = files.read_bytes(path)
    if data.startswith(workbook.SIGNATURE):
        return _workbook_points(data, path, reading)
    text, notes = files.decode(data, path, reading.encoding)
    if path.suffix.lower() == ".json":
        try:
            return _object_points(json.loads(text), path, reading, notes)
        except (json.JSONDecodeError, RecursionError) as error:
            raise InvalidInputError(f"{path} is not valid JSON: {error}. Give a list with an object a point.") from None
    head = text[:100_000].replace('"', "").split("\n")[:HEADER_WITHIN]
    delimiter = max(
        _DELIMITERS, key=lambda one: find_header([line.split(one) for line in head], reading)[0] - (one == " ")
    )
    grid = files.delimited(text, delimiter, path)
    return grid_points([_rejoined(row) for row in grid] if delimiter == " " else grid, path, reading, delimiter, notes)


def _unused_encoding(reading: Reading) -> tuple[str, ...]:
    return (f"encoding = {reading.encoding} has no effect: it is for files of text.",) if reading.encoding else ()


def reported(table: Any, points: Points) -> Any:
    """A DataFrame of results, with what the reader has to say logged, and kept in its `attrs`."""
    if points.notes:
        logging.getLogger("qbench").warning(" ".join(points.notes))
    table.attrs["notes"] = list(points.notes)
    return table


def _rejoined(row: list[str]) -> list[str]:
    """Where spaces part the cells, a comment's # and a unit in brackets are no cells of their own."""
    cells: list[str] = []
    for cell in row:
        if cells and (cells == ["#"] or re.fullmatch(r"[\[(].*[\])]", cell)):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return cells


def _workbook_points(data: bytes, path: Path, reading: Reading) -> Points:
    sheets = workbook.sheets(data, path)
    tables = [sheet for sheet in sheets if find_header(sheet.grid, reading)[0] > 1]
    chosen = [sheet for sheet in tables if sheet.visible] or tables
    if len(chosen) > 1:
        titles = ", ".join(sheet.title for sheet in chosen)
        raise InvalidInputError(f"{path} has points on several sheets ({titles}). Keep one sheet to a file.")
    others = [
        sheet.title if sheet.visible else f"{sheet.title} (hidden)"
        for sheet in sheets
        if sheet.grid and sheet not in chosen
    ]
    notes = ((f"Sheets skipped: {', '.join(others)}.",) if others else ()) + _unused_encoding(reading)
    return grid_points(chosen[0].grid if chosen else [], path, reading, None, notes)


def _object_points(source: Any, path: Path, reading: Reading, notes: tuple[str, ...] = ()) -> Points:
    if hasattr(source, "columns") and hasattr(source, "index"):
        return grid_points(_frame_grid(source), path, reading, None, notes)
    records = [source] if isinstance(source, Mapping) or not hasattr(source, "__iter__") else list(source)
    if not records or not all(isinstance(record, Mapping) for record in records):
        raise InvalidInputError(
            f"{source!r:.60} holds no points. Give a file, a DataFrame, or a list with a dict for each point."
        )
    names = list(dict.fromkeys(name for record in records for name in record))
    rows = [[record.get(name) for name in names] for record in records]
    return grid_points([names, *rows], path, reading, None, notes)


def _frame_grid(frame: Any) -> Grid:
    """Named levels of the index are columns, and a second level of the header holds units."""
    names = [name if not isinstance(name, tuple) else _with_unit(*name) for name in frame.columns]
    frame = frame.set_axis(names, axis="columns")
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is not None and not (name in names and list(frame[name]) == list(values)):
            frame.insert(0, name, values, allow_duplicates=True)
    return [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


def _with_unit(name: Any, *levels: Any) -> str:
    unit = " ".join(str(level) for level in levels if not str(level).startswith("Unnamed:")).strip(" []()")
    return f"{name} [{unit}]" if unit else str(name)
