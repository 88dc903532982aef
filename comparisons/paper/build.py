"""Computing the parts, and writing their files and the page."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

from comparisons.paper import atoms, claims, dynamics, figure1, figure2, figure3, figure4, figure5, line, maps, modes
from comparisons.parallel.workers import run_jobs
from comparisons.report import plots
from comparisons.report.formats import save_csv
from comparisons.report.page import Section, write_page
from comparisons.rows import Row
from qbench.aliases import Progress
from qbench.values.checks import one_of

PARTS: dict[str, Any] = {
    "1": figure1,
    "2": figure2,
    "3": figure3,
    "4": figure4,
    "5": figure5,
    "line": line,
    "dynamics": dynamics,
    "maps": maps,
    "atoms": atoms,
    "modes": modes,
    "claims": claims,
}
_LEAD = (
    "P. Rabl, “Cooling of mechanical motion with a two level system: the high temperature regime”, recomputed by "
    "qbench, with the exact solution of its master equation laid over the theory."
)


def build(folder: Path, full: bool, only: Iterable[str] | None, progress: Progress) -> list[Path]:
    """Write the parts asked for, or all of them and the page. Returns the files to open."""
    parts = [PARTS[one_of("figure", name, PARTS)] for name in dict.fromkeys(only or PARTS)]
    folder.mkdir(parents=True, exist_ok=True)
    jobs = [part.jobs(full) for part in parts]
    results = iter(run_jobs([job for own in jobs for job in own], "paper", progress))
    sections = [
        _write(part, [row for rows in islice(results, len(own)) for row in rows], folder)
        for part, own in zip(parts, jobs, strict=True)
    ]
    if only:
        return [section.image or folder / section.links[0] for section in sections]
    write_page(folder / "index.html", "Cooling with a two-level system, put to the exact test", _LEAD, sections)
    return [folder / "index.html"]


def _write(part: Any, rows: list[Row], folder: Path) -> Section:
    table, image, print_copy = (folder / f"{part.NAME}.{ending}" for ending in ("csv", "png", "pdf"))
    save_csv(rows, table)
    if part is claims:
        text, shown = claims.for_page(rows)
        return Section(part.TITLE, text, rows=shown, links=[table.name])
    figure = part.draw(rows)
    plots.save(figure, image)
    plots.save(figure, print_copy)
    return Section(part.TITLE, part.CAPTION, image=image, links=[table.name, print_copy.name, image.name])
