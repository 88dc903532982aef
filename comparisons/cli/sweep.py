"""qbench sweep"""

from collections import Counter
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from comparisons.cli import flags, terminal
from comparisons.files.points import Reading
from comparisons.files.sources import read_points
from comparisons.parallel.cluster import PATIENCE, connected
from comparisons.report import plots
from comparisons.sweep import plot as sweep_plot
from comparisons.sweep.run import Sweep, output_path
from qbench import Limits, Status
from qbench.errors import ANSWERS


@flags.takes_limits
@flags.takes_reading
def sweep(
    limits: Limits,
    reading: Reading,
    file: Annotated[Path, typer.Argument(help="A TOML study, or a CSV, TSV or xlsx table with a point a row.")],
    out: Annotated[Path, typer.Option(metavar="CSV", help="The table of results.")] = flags.OUTPUT / "sweep.csv",
    method: Annotated[list[str] | None, flags.method_flag("solve", "the study's, or exact")] = None,
    rtol: Annotated[
        float | None, typer.Option(help="The relative error to reach. [default: the study's, or 1e-6]")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="They share --max-memory. [default: one a core]")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    wait: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help=f"For a silent scheduler, or one without workers. [default: {PATIENCE:g}]"
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a file that is not this sweep's own.")
    ] = False,
    plot: flags.Plot = None,
) -> None:
    """Many points. If it is interrupted, the same command resumes."""
    points = read_points(file, reading)
    plan = Sweep.of(points, method, rtol, limits, PATIENCE if wait is None else wait)
    path = output_path(file, out)
    if not scheduler:
        terminal.note_unused("--wait", wait, "without --scheduler")
    plots.check_path(plot)
    axes = sweep_plot.varied(points) if plot else []
    for text in points.notes:
        terminal.note(text)
    counts = Counter[str]()
    examples = dict[str, str]()
    has_units = False
    with (
        connected(scheduler) if scheduler else nullcontext() as executor,
        terminal.progress_bar() as progress,
        plan.finished(path, overwrite, workers, executor, progress) as journal,
    ):
        for row in plan.rows(journal):
            counts[row["status"]] += 1
            examples.setdefault(row["status"], f"point {row['point']}, {row['method']}: {row['message']}")
            has_units = has_units or "rate_unit" in row
        if plot:
            plots.save(sweep_plot.figure(list(plan.rows(journal)), axes, points.family), plot)
    if has_units:
        terminal.note("The table's frequencies and rates are in rad/s; its columns that end in _Hz give them over 2π.")
    terminal.note(f"Wrote {path}: {', '.join(f'{count:,} {status}' for status, count in counts.items())}.")
    examples.pop(Status.OK, None)
    for status, example in examples.items():
        terminal.note(f"First {status}: {example}")
    if set(examples) - set(ANSWERS):
        raise typer.Exit(1)
