"""What the commands print: tables to standard output; progress, notes and errors to standard error."""

import functools
import os
import re
import sys
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TextIO

import typer

from comparisons.cli.flags import Command, Format
from comparisons.report import formats, progress
from comparisons.report.columns import SUFFIX, UNIT, frequency_columns, is_of_another_mode, model_columns, with_hertz
from comparisons.rows import Row
from comparisons.validation.verdicts import failures, summary
from qbench import InvalidInputError, QbenchError
from qbench.aliases import Progress
from qbench.errors import ANSWERS
from qbench.model.parameters import FREQUENCIES, HEATING, PARAMETERS
from qbench.model.system import AnySystem
from qbench.values import quantities
from qbench.values.quantities import FREQUENCY, RATE, TEMPERATURE, TIME

_LIFETIMES = ("lifetime", "qbench_lifetime")
_OTHER_KINDS = (
    dict.fromkeys(("time", "time_error", "cooling_time_s", *_LIFETIMES), TIME)
    | dict.fromkeys(("fluorescence", "fluorescence_error"), RATE)
    | {"final_temperature_K": TEMPERATURE}
)
_HEADINGS = {"cooling_time_s": "cooling_time", "final_temperature_K": "final_temperature"}  # each cell has its unit
_UNSHOWN = ("message", "format_version", "against", "model", "model_parameters", "n_initial", "initial_level")
_STYLES = {"ok": "green", "metastable": "green", "pass": "green", "breaks-down": "yellow", "fail": "bold red"}


def _printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


@contextmanager
def _while_read(stream: TextIO) -> Iterator[None]:
    """A reader that stops, as `head` does, must not stop the command: it may still have files to write."""
    try:
        yield
        stream.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def note(text: str) -> None:
    with _while_read(sys.stderr):
        print(_printable(text), file=sys.stderr)


def note_unused(flag: str, value: object, reason: str) -> None:
    """It is not refused, since released scripts may pass it."""
    if value is not None:
        note(f"Warning: {flag} {value} has no effect {reason}.")


@contextmanager
def _warnings_as_notes() -> Iterator[None]:
    """Print each of Python's warnings once, without the line of source that it came from."""
    once = functools.cache(note)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: once(f"Warning: {message}")
        yield


def without_tracebacks(command: Command) -> Command:
    @functools.wraps(command)
    def run(**given: Any) -> None:
        try:
            with _warnings_as_notes():
                command(**given)
        except QbenchError as error:
            note(f"{error.status}: {error}")
            raise typer.Exit(2 if isinstance(error, InvalidInputError) else 1) from None
        except OSError as error:
            cause = f"{error.filename or 'The output'}: {error.strerror}. Check the path and the free space."
            note(f"error: {cause if error.strerror else error}")
            raise typer.Exit(2 if error.filename else 1) from None
        except MemoryError:
            note("too-large: The machine ran out of memory. Set --max-memory to what is free.")
            raise typer.Exit(1) from None

    return run


def progress_bar() -> AbstractContextManager[Progress]:
    return progress.progress_bar(note)


def echo_units(system: AnySystem, varied: Collection[str] = ()) -> None:
    if system.has_units:
        values = [
            f"{name} = {system.show(value, system.kind_of(name), 7)}"
            for name, value in system.parameters().items()
            if name not in varied
        ]
        note(f"Read, with Hz for ω/2π in rates too: {', '.join(values)}.")


def _print_grid(cells: list[list[str]], right_aligned: list[bool]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False, header_style="bold")
    for header, right in zip(cells[0], right_aligned, strict=True):
        table.add_column(Text(header), justify="right" if right else "left")
    for line in cells[1:]:
        table.add_row(*(Text(cell, style=_STYLES.get(cell, "")) for cell in line))
    # However narrow the terminal, no digit is cut off.
    console = Console(width=10_000)
    with console.capture() as rendered:
        console.print(table)
    print(re.sub(r" +$", "", rendered.get(), flags=re.MULTILINE), end="")


def _cell(row: Row, name: str) -> str:
    """With its unit where it has one, so that it can be pasted back as a flag."""
    value = row.get(name)
    kind = FREQUENCY if name in frequency_columns(row) else _OTHER_KINDS.get(name)
    if kind and row.get("rate_unit") and isinstance(value, float):
        return quantities.show(
            value, kind, 2 if name.endswith("error") else 7 if name in (*FREQUENCIES, *model_columns(row)) else 6
        )
    is_a_density = name in ("spectrum", "spectrum_error") and row.get("rate_unit") and value is not None
    return _printable(formats.for_reading(name, value)) + (" /Hz" if is_a_density else "")


def show(rows: Sequence[Row], form: Format, also: Collection[str] = ()) -> None:
    """As a table, the parameters are left out but for `also`, and messages follow as notes."""
    with _while_read(sys.stdout):
        if form == Format.TABLE:
            return _print_table(rows, also)
        rows = list(map(with_hertz, rows))
        if form == Format.CSV:
            return formats.write_csv(rows, formats.columns_of(rows), sys.stdout)
        return formats.write_json(rows, sys.stdout)


def print_text(text: str) -> None:
    with _while_read(sys.stdout):
        print(_printable(text))


def _print_table(rows: Sequence[Row], also: Collection[str]) -> None:
    hidden = {*PARAMETERS, HEATING, *(name for row in rows for name in model_columns(row)), *_UNSHOWN} - set(also)
    hidden |= {name for row in rows for name in row if is_of_another_mode(name, row)} - set(also)
    hidden |= {name for name in _LIFETIMES if all(row.get(name) is None for row in rows)}
    if any("cooling_time_s" in row for row in rows):
        hidden |= {"cooling_time", "qbench_cooling_time"} - set(also)
    columns = [name for name in formats.columns_of(rows) if name not in hidden and not name.endswith((SUFFIX, UNIT))]
    cells = [[_HEADINGS.get(name, _printable(name)) for name in columns]] + [
        [_cell(row, name) for name in columns] for row in rows
    ]
    numeric = [any(isinstance(row.get(name), float | int) for row in rows) for name in columns]
    if len(rows) <= 7 and len(columns) > 8:
        # Few rows of many columns fit a terminal better on their side.
        cells = [list(line) for line in zip(*cells, strict=True)]
        numeric = [False] + [True] * len(rows)
    _print_grid(cells, numeric)
    notes = dict.fromkeys(
        f"{row['case'] + ', ' if 'case' in row else ''}{row['method']}: {row['message']}"
        for row in rows
        if row.get("message")
    )
    if rows and "initial_level" in rows[0]:
        start = f"It starts thermal at n = {rows[0]['n_initial']:.6g} and in the level {rows[0]['initial_level']}."
        notes = {start: None} | notes
    if notes:
        print("\n" + _printable("\n".join(notes)))


def exit_unless_answered(rows: Sequence[Row], named: Collection[str] | None, form: Format) -> None:
    """Exit with 1 if a method that was asked for by name, or `exact`, gave no answer."""
    missed = [row for row in rows if row["status"] not in ANSWERS and row["method"] in (named or ("exact",))]
    if form != Format.TABLE:
        for text in dict.fromkeys(f"{row['method']}: {row['status']}: {row['message']}" for row in missed):
            note(text)
    if missed:
        raise typer.Exit(1)


def exit_on_failures(rows: Sequence[Row]) -> None:
    note(summary(rows))
    if failures(rows):
        raise typer.Exit(1)
