"""qbench score"""

from pathlib import Path
from typing import Annotated

import typer

from comparisons.cli import flags, terminal
from comparisons.files.points import Reading
from comparisons.validation.judge import read_results, score_rows
from qbench import Limits


@flags.takes_limits
@flags.takes_reading
def score(
    limits: Limits,
    reading: Reading,
    file: Annotated[Path, typer.Argument(help="A table of parameters, with your n_f or cooling_rate.")],
    tolerance: Annotated[float, typer.Option(help="The relative deviation from exact that passes.")] = 0.01,
    form: flags.FormatFlag = flags.Format.TABLE,
) -> None:
    """Someone else's results against exact ones."""
    points = read_results(file, reading)
    for text in points.notes:
        terminal.note(text)
    with terminal.progress_bar() as progress:
        rows = score_rows(points, tolerance, limits, progress)
    terminal.show(rows, form)
    terminal.exit_on_failures(rows)
