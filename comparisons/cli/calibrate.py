"""qbench calibrate"""

import time
from typing import Annotated

import typer

from comparisons.cli import flags, terminal
from comparisons.parallel.workers import all_rows
from comparisons.report.formats import save_csv, save_environment
from comparisons.validation import calibration
from qbench.values.checks import at_least


def calibrate(
    systems: Annotated[int, typer.Option(help="How many random systems for each seed.")] = calibration.SYSTEMS,
    seed: Annotated[list[int] | None, typer.Option(help=f"Repeatable. [default: {calibration.SEEDS}]")] = None,
    out: flags.Folder = flags.OUTPUT,
    form: flags.FormatFlag = flags.Format.TABLE,
) -> None:
    """Test the error estimates on random systems. It takes about an hour on 2 cores."""
    started = time.monotonic()
    seeds = [at_least("seed", value, 0) for value in dict.fromkeys(seed or calibration.SEEDS)]
    jobs = calibration.jobs(at_least("systems", systems, 1), seeds)
    out.mkdir(parents=True, exist_ok=True)
    with terminal.progress_bar() as progress:
        rows = all_rows(jobs, "calibration", progress)
        y_seconds = calibration.yardstick()
    summaries = [
        calibration.summarise([row for row in rows if row["seed"] == one], y_seconds) | {"seed": one} for one in seeds
    ]
    save_csv(rows, out / "calibration.csv")
    save_csv(summaries, out / "calibration-summary.csv")
    save_environment(out / "calibration-environment.json", time.monotonic() - started)
    terminal.show(summaries, form)
    if any(summary["verdict"] != "pass" for summary in summaries):
        raise typer.Exit(1)
