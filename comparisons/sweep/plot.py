"""n_f over the one or two axes of a sweep."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from comparisons.files.points import Points
from comparisons.methods import METHODS
from comparisons.report import plots
from comparisons.report.columns import frequency_columns
from comparisons.rows import Row
from qbench import InvalidInputError
from qbench.errors import ANSWERS
from qbench.readers.laboratory import PAPER, SI_UNITS, Family
from qbench.values.quantities import FREQUENCY, display_unit

MAX_POINTS = 250_000


def varied(points: Points) -> list[str]:
    """The inputs that differ between points."""
    if points.count > MAX_POINTS:
        raise InvalidInputError(f"--plot draws at most {MAX_POINTS:,} points, and there are {points.count:,}. Drop it.")
    seen: dict[str, set[Any]] = {}
    for point in points.each():
        for name, value in point.inputs.items():
            seen.setdefault(name, set()).add(value)
    axes = [name for name, values in seen.items() if len(values) > 1]
    if len(axes) not in (1, 2):
        raise InvalidInputError(
            f"--plot draws one or two axes, and this sweep varies {', '.join(axes) or 'none'}. Drop --plot."
        )
    return axes


def _scale(values: np.ndarray) -> str:
    return "log" if len(values) and values.min() > 0 and values.max() > 30 * values.min() else "linear"


def _answers(rows: Sequence[Row]) -> np.ndarray:
    return plots.column([row for row in rows if row["status"] in ANSWERS], "n_f")


def _in_display_units(rows: Sequence[Row], name: str, family: Family) -> tuple[list[float], str]:
    """The values along one axis, and its label."""
    values = [family.parse(name, row[name])[0] for row in rows]
    if not any(row.get("rate_unit") for row in rows):
        return values, f"{name} (input unit)" if name in SI_UNITS else name
    kind = max(FREQUENCY if name in frequency_columns(row) else family.kind(name, row[name]) for row in rows)
    if not kind:
        return values, name
    size, unit = display_unit(max(map(abs, values)), kind)
    return [value / size for value in values], f"{name} ({unit})"


def figure(rows: Sequence[Row], axes: Sequence[str], family: Family = PAPER) -> Any:
    rows = [dict(row) for row in rows if row["status"] != "invalid-input" and all(name in row for name in axes)]
    labels = []
    for name in axes:
        values, label = _in_display_units(rows, name, family)
        labels.append(label)
        for row, value in zip(rows, values, strict=True):
            row[name] = value
    methods = plots.distinct(rows, "method") or ["exact"]
    if len(axes) == 2:
        return _maps(rows, axes, labels, methods)
    drawn, (axis,) = plots.new_figure(5.5, 3.8)
    rows.sort(key=lambda row: row[axes[0]])
    for method in methods:
        style = plots.points if METHODS[method].exact else plots.line
        axis.plot(*(plots.column(rows, name, method=method) for name in (axes[0], "n_f")), **style(method))
    axis.set(xscale=_scale(plots.column(rows, axes[0])), yscale=_scale(_answers(rows)))
    axis.set(xlabel=labels[0], ylabel="$n_f$")
    plots.legend_above(drawn, axis)
    return drawn


def _maps(rows: Sequence[Row], axes: Sequence[str], labels: Sequence[str], methods: Sequence[str]) -> Any:
    from matplotlib.colors import LogNorm, Normalize

    drawn, panels = plots.new_figure(1.2 + 3.6 * len(methods), 3.8, 1, len(methods), sharey=True)
    answers = _answers(rows)
    ends = (answers.min(), answers.max()) if len(answers) else (0, 1)
    colours = {"norm": (LogNorm if _scale(answers) == "log" else Normalize)(*ends), "cmap": "cividis"}
    for panel, method in zip(panels, methods, strict=True):
        x, y, n_f = (plots.column(rows, name, method=method) for name in (*axes, "n_f"))
        panel.set(xscale=_scale(x), yscale=_scale(y), xlabel=labels[0], title=METHODS[method].label)
        (xs, i) = np.unique(x, return_inverse=True)
        (ys, j) = np.unique(y, return_inverse=True)
        if len(xs) * len(ys) == len(x) and min(len(xs), len(ys)) > 1:
            grid = np.full((len(ys), len(xs)), np.nan)
            grid[j, i] = n_f
            image = panel.pcolormesh(plots.cell_edges(xs, _scale(x)), plots.cell_edges(ys, _scale(y)), grid, **colours)
        else:
            image = panel.scatter(x, y, c=n_f, **colours)
        panel.plot(x[np.isnan(n_f)], y[np.isnan(n_f)], "x", color="0.3", markersize=4)
    panels[0].set_ylabel(labels[1])
    drawn.colorbar(image, ax=panels, label="$n_f$ (× marks no answer)")
    return drawn
