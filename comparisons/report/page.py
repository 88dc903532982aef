"""One self-contained HTML page."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from comparisons.report.formats import columns_of, for_reading, replacing
from comparisons.rows import Row

_SYMBOL = re.compile(r"(?<![a-z_])(?!n_th)([ωΓζλNn𝓛])_(r|th|c|f|0|k|ge|LD|TLS|γ)(?![A-Za-z0-9_])(?:\^(c))?")
_IMAGE_SCALE = 0.7  # one scale for all figures, so that their lettering is the same size


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    image: Path | None = None
    rows: Sequence[Row] = ()
    links: Sequence[str] = ()
    """Files in the page's folder."""


def _typeset(text: str) -> Any:
    """Escaped text, with the paper's symbols set with their subscripts."""
    from markupsafe import Markup, escape

    def symbol(found: re.Match[str]) -> str:
        return f"{found[1]}<sub>{found[2]}</sub>" + (f"<sup>{found[3]}</sup>" if found[3] else "")

    return Markup(_SYMBOL.sub(symbol, str(escape(text))))


def _width(image: Path) -> int:
    return round(_IMAGE_SCALE * int.from_bytes(image.read_bytes()[16:20]))  # where a PNG's header holds it


def write_page(path: Path, title: str, lead: str, sections: Sequence[Section]) -> None:
    from jinja2 import Environment, PackageLoader

    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
    page = environment.get_template("page.html").render(
        title=title,
        lead=lead,
        sections=sections,
        filled=lambda rows: [name for name in columns_of(rows) if any(row.get(name) not in (None, "") for row in rows)],
        for_reading=for_reading,
        typeset=_typeset,
        width=_width,
        embedded=lambda image: base64.b64encode(image.read_bytes()).decode(),
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
