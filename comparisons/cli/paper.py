"""qbench paper"""

import time
from typing import Annotated

import typer

from comparisons.cli import flags, terminal
from comparisons.report.formats import save_environment


def paper(
    full: Annotated[bool, typer.Option("--full", help="More exact points, and finer and wider maps.")] = False,
    figure: Annotated[
        list[str] | None, typer.Option(metavar="PART", help="Only this part: 1 to 5, line, dynamics, maps or claims.")
    ] = None,
    out: flags.Folder = flags.OUTPUT / "paper",
) -> None:
    """The paper's figures and claims, with the exact solution laid over them."""
    from comparisons.paper.build import build

    started = time.monotonic()
    with terminal.progress_bar() as progress:
        written = build(out, full, figure, progress)
    save_environment(out / "environment.json", time.monotonic() - started)
    terminal.note(f"Wrote {', '.join(map(str, written))}.")
