"""How results look in a notebook."""

from collections.abc import Mapping
from html import escape

import numpy as np
from numpy.typing import ArrayLike


def with_error(value: float, error: float) -> str:
    """Down to the digit that the error reaches."""
    if np.isnan(value):
        return "undefined"
    digits = np.floor(np.log10(abs(value) or 1)) - np.floor(np.log10(error or 1e-300)) + 1
    return f"{value:.{int(np.clip(np.nan_to_num(digits, nan=7), 1, 12))}g} ± {error:.1g}"


def span(values: ArrayLike) -> str:
    return f"{np.size(values):,} values from {np.min(values):.6g} to {np.max(values):.6g}"


def html_table(title: str, cells: Mapping[str, object]) -> str:
    """A row for each attribute that is not empty."""
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th><td style="text-align:left">{escape(str(cell))}</td></tr>'
        for name, cell in cells.items()
        if cell != ""
    )
    return f"<table><caption>{escape(title)}</caption>{rows}</table>"
