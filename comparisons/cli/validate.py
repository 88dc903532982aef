"""qbench validate"""

import time
from pathlib import Path
from typing import Annotated

import typer

from comparisons.cli import flags, terminal
from comparisons.parallel.workers import all_rows
from comparisons.report.formats import save_environment
from comparisons.rows import Row
from comparisons.validation import baseline as stored_runs
from comparisons.validation import checks, output
from comparisons.validation.verdicts import failures
from qbench import InvalidInputError
from qbench.values.checks import positive

_TOLERANCE = 1e-4


def validate(
    full: Annotated[bool, typer.Option("--full", help="Add the slow cases.")] = False,
    out: flags.Folder = flags.OUTPUT,
    baseline: Annotated[Path | None, typer.Option(metavar="DIR", help="Show what moved since this stored run.")] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(help="The relative move from the baseline, past both error bars, that fails. [default: 1e-4]"),
    ] = None,
    form: flags.FormatFlag = flags.Format.TABLE,
) -> None:
    """The validation run: exact against exact, and each approximation against exact."""
    started = time.monotonic()
    if not baseline:
        terminal.note_unused("--tolerance", tolerance, "without --baseline; each check has a tolerance of its own")
    tolerance = _TOLERANCE if tolerance is None else positive("tolerance", tolerance)
    stored = stored_runs.read_baseline(baseline) if baseline else None
    if baseline and out.resolve() in (
        baseline.resolve(),
        baseline.resolve().parent if baseline.is_file() else None,
    ):
        raise InvalidInputError(f"This run would overwrite its baseline in {out}. Choose another --out.")
    out.mkdir(parents=True, exist_ok=True)
    with terminal.progress_bar() as progress:
        rows = all_rows(checks.jobs(full), "validation", progress)
    output.write(rows, out)
    save_environment(out / "validation-environment.json", time.monotonic() - started)
    moved: list[Row] = []
    if stored is None:
        terminal.show(rows, form)
    else:
        moved, shared = stored_runs.movements(rows, stored, tolerance)
        if moved or failures(rows):
            terminal.show(moved + failures(rows), form)
        terminal.note(
            f"Of {shared} checks shared with the baseline, {len(moved)} numbers moved, {len(failures(moved))} past "
            f"their error bars and {tolerance:g}. {len(rows) - shared} are new, and "
            f"{len(stored) - shared} were not run."
        )
    terminal.note(f"Wrote {out / stored_runs.TABLE} and {out / output.PAGE}.")
    terminal.exit_on_failures(rows + failures(moved))
