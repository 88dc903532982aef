"""qbench calibrate"""

import time
from typing import Annotated

import typer

from comparisons.cli import flags, terminal
from comparisons.report.tables import save_csv, save_environment
from comparisons.validation import calibration
from comparisons.workers import all_rows
from qbench.model import at_least


def calibrate(
    systems: Annotated[int, typer.Option(help="How many random systems.")] = calibration.SYSTEMS,
    seed: int = calibration.SEED,
    out: flags.Folder = flags.OUTPUT,
    form: flags.FormatFlag = flags.Format.TABLE,
) -> None:
    """Test the error estimates on random systems. It takes about 15 minutes on 2 cores."""
    started = time.monotonic()
    jobs = calibration.jobs(at_least("systems", systems, 1), at_least("seed", seed, 0))
    out.mkdir(parents=True, exist_ok=True)
    with terminal.progress_bar() as progress:
        rows = all_rows(jobs, "calibration", progress)
    summary = calibration.summarise(rows)
    save_csv(rows, out / "calibration.csv")
    save_csv([summary], out / "calibration-summary.csv")
    save_environment(out / "calibration-environment.json", time.monotonic() - started)
    terminal.show([summary], form)
    if summary["verdict"] != "pass":
        raise typer.Exit(1)
