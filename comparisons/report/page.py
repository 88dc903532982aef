"""One self-contained HTML page."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from comparisons.report.tables import columns_of, for_reading, replacing
from comparisons.workers import Row


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    image: Path | None = None
    rows: Sequence[Row] = ()
    links: Sequence[str] = ()
    """Files in the page's folder."""


def write_page(path: Path, title: str, lead: str, sections: Sequence[Section]) -> None:
    from jinja2 import Environment, PackageLoader

    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
    page = environment.get_template("page.html").render(
        title=title,
        lead=lead,
        sections=sections,
        filled=lambda rows: [name for name in columns_of(rows) if any(row.get(name) not in (None, "") for row in rows)],
        for_reading=for_reading,
        embedded=lambda image: base64.b64encode(image.read_bytes()).decode(),
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
