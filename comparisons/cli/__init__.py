"""The command line. Each command is a thin module."""

import os
import sys

import typer

from comparisons.cli import calibrate, evolve, models, optimize, paper, rate, score, solve, spectrum, sweep, validate
from comparisons.cli.terminal import without_tracebacks
from qbench.values.quantities import RULE

app = typer.Typer(
    help=f"Cooling of a resonator by a few-level system: the exact equation beside the theory.\n\nUnits: {RULE}",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    validate.validate,
    solve.solve,
    rate.rate,
    evolve.evolve,
    spectrum.spectrum,
    optimize.optimize,
    models.models,
    sweep.sweep,
    score.score,
    paper.paper,
    calibrate.calibrate,
):
    app.command()(without_tracebacks(command))


def main() -> None:
    # Figures only go to files. A notebook passes on its own backend, which may not be installed here, and QuTiP
    # imports matplotlib.
    os.environ["MPLBACKEND"] = "agg"
    # Messages hold Greek letters, which a redirected stream on Windows would not take by default.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="replace")
    app(prog_name="qbench")
