"""The style of every figure, and the figures of single commands. matplotlib is loaded on first use."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import semiclassical
from comparisons.methods import METHODS
from comparisons.report.formats import replacing
from comparisons.rows import Row
from qbench import CoolingCurve, InvalidInputError
from qbench.model.system import AnySystem
from qbench.values.quantities import FREQUENCY, TIME, display_unit

_NO_DATES: dict[str, dict[str, None]] = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
LINES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D")
"""One method keeps one colour, so these tell its curves for different parameters apart."""
_TIME_COLOURS = ("#CC3311", "#009988", "#332288")  # from hot to cold, and apart for colour-blind readers


def check_path(path: Path | None) -> None:
    if path and path.suffix.lower() not in _NO_DATES:
        raise InvalidInputError(f"plot = {path} is not allowed: its name must end in {', '.join(_NO_DATES)}.")


def new_figure(width: float, height: float, rows: int = 1, columns: int = 1, **layout: Any) -> tuple[Any, Any]:
    """A figure of this size in inches, and its axes as a flat array."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **layout).ravel()
    for axis in axes:
        axis.tick_params(which="both", direction="in", top=True, right=True, labelsize=9)
    return figure, axes


def save(figure: Any, path: Path) -> None:
    import matplotlib

    suffix = path.suffix.lower()
    # Journals refuse the Type 3 fonts that matplotlib would embed.
    with replacing(path) as scratch, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(scratch, format=suffix[1:], dpi=170, metadata=_NO_DATES[suffix])


def line(method: str, **changes: Any) -> dict[str, Any]:
    style = METHODS[method]
    return {"color": style.colour, "linestyle": style.line, "linewidth": 1.4, "label": style.label} | changes


def points(method: str, **changes: Any) -> dict[str, Any]:
    marks = {"linestyle": "", "marker": "o", "markersize": 4.5, "markerfacecolor": "none", "zorder": 3}
    return line(method, **marks | changes)


def points_if_exact(method: str, **marks: Any) -> dict[str, Any]:
    """A theory is a line, and the exact answers lie on it as points."""
    return points(method, **marks) if METHODS[method].exact else line(method)


def legend(axis: Any, **placing: Any) -> None:
    if axis.get_legend_handles_labels()[0] or "handles" in placing:
        axis.legend(frameon=False, fontsize=8.5, **placing)


def legend_above(figure: Any, *axes: Any) -> None:
    """Outside the axes, where its markers cannot pass for points."""
    handles = [handle for axis in axes for handle in axis.get_legend_handles_labels()[0]]
    if handles:
        figure.legend(
            handles=handles, loc="outside upper center", ncols=min(len(handles), 4), frameon=False, fontsize=8.5
        )


def column(rows: Sequence[Row], name: str, **where: Any) -> np.ndarray:
    """One column of the rows that match, with NaN where it is empty."""
    return np.array(
        [row.get(name) for row in rows if all(row.get(key) == value for key, value in where.items())], float
    )


def distinct(rows: Sequence[Row], name: str, **where: Any) -> list[Any]:
    return list(dict.fromkeys(row[name] for row in rows if all(row.get(key) == value for key, value in where.items())))


def cell_edges(centres: np.ndarray, scale: str) -> np.ndarray:
    """The edges of the cells around sorted centres, on a linear or log axis."""
    values = np.log(centres) if scale == "log" else centres
    padded = np.r_[2 * values[0] - values[1], values, 2 * values[-1] - values[-2]]
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if scale == "log" else edges


def draw_distributions(
    axis: Any, rows: Sequence[Row], style: Mapping[str, Any] | None = None, only: str = "", **where: Any
) -> None:
    for method in [only] if only else distinct(rows, "method"):
        radii, values = (column(rows, name, method=method, **where) for name in ("radius", "wigner"))
        # Where exact and theory agree, the wider line below still shows.
        wide = {"linewidth": 2.8} if METHODS[method].exact else {}
        axis.plot(
            radii,
            np.where(values > 0, values, np.nan),
            **line(method, **wide) | dict(style or {}),
        )
    radii = column(rows, "radius")
    values = column(rows, "wigner")
    floor = min(values.max() * 1e-6, 1e-6 / radii.max() ** 2)
    low = radii[values > floor].min()
    high = radii[values > floor].max()
    # A limit cycle is a narrow ring, which a log axis would not show.
    scale, margin = ("log", 0.0) if high > 5 * low else ("linear", (high - low) / 5)
    axis.set(xscale=scale, xlim=(low - margin, high + (margin or high / 3)), xlabel=r"amplitude $r = |\alpha|$")
    axis.set(yscale="log", ylim=(floor, 3 * values.max()), ylabel=r"$W(r)$")


def steady_figure(profiles: Sequence[Row]) -> Any:
    figure, (axis,) = new_figure(5.5, 3.8)
    draw_distributions(axis, profiles)
    legend(axis)
    return figure


def axis_unit(system: AnySystem, kind: str, values: np.ndarray) -> tuple[float, str]:
    """The size and the name of the unit for an axis with these values."""
    if system.has_units:
        return display_unit(float(np.abs(values).max(initial=0)), kind)
    unit = r"$\omega_r$" if system.omega_r == 1 else "input unit"
    return 1.0, f"1/{unit}" if kind == TIME else unit


def rate_figure(system: AnySystem, rows: Sequence[Row]) -> Any:
    figure, (axis,) = new_figure(5.5, 3.8)
    size, unit = axis_unit(system, FREQUENCY, column(rows, "cooling_rate", status="ok"))
    asked = column(rows, "alpha")
    is_wide = asked.max() > 30 * asked.min() > 0
    for method in distinct(rows, "method", status="ok"):
        alpha, rate, error = (
            column(rows, name, method=method, status="ok") for name in ("alpha", "cooling_rate", "cooling_rate_error")
        )
        if METHODS[method].exact:
            axis.errorbar(alpha, rate / size, error / size, **points(method))
        else:
            dense = np.geomspace(alpha.min(), alpha.max(), 600) if is_wide else np.linspace(0, alpha.max(), 300)
            axis.plot(dense, semiclassical.cooling_rate(system, dense) / size, **line(method))
    if 0 < asked.min() <= system.n_th**0.5 <= asked.max():
        axis.axvline(system.n_th**0.5, color="0.5", linewidth=0.8, linestyle=":", label=r"$\sqrt{N_\mathrm{th}}$")
    axis.axhline(0, color="0.7", linewidth=0.6)
    over = r"/2\pi" if system.has_units else ""
    axis.set(
        xscale="log" if is_wide else "linear", xlabel=r"amplitude $|\alpha|$", ylabel=rf"$\Gamma_c{over}$ ({unit})"
    )
    legend_above(figure, axis)
    return figure


def curve_figure(system: AnySystem, curves: Mapping[str, CoolingCurve], profiles: Sequence[Row]) -> Any:
    from matplotlib.lines import Line2D

    figure, (left, right) = new_figure(9, 3.8, 1, 2)
    first = next(iter(curves.values()))
    times, order = np.unique(first.times, return_index=True)
    shown = times > 0 if times[-1] > 0 else times == 0
    (size, unit) = axis_unit(system, TIME, times)
    for method, curve in curves.items():
        style = points(method) if METHODS[method].exact else line(method, marker="." if len(times) < 8 else "")
        left.plot(times[shown] / size, curve.n[order][shown], **style)
    left.set(xscale="log" if times[-1] > 0 else "linear", yscale="log" if first.n.min() > 0 else "linear")
    left.set(xlabel=f"time $t$ ({unit})", ylabel="occupation $n$")
    legend_above(figure, left)
    # The start, the end, and the time at which ln n is halfway. Here colour tells the time, and only the first
    # two methods are drawn: the best is a wide pale line, and the next a dashed one on top of it.
    level = np.log(first.n[order] + 0.5)
    chosen = times[np.unique([0, np.argmin(np.abs(level - (level[0] + level[-1]) / 2)), len(times) - 1])]
    styles: tuple[dict[str, Any], ...] = (
        {"linewidth": 3.2, "alpha": 0.45, "linestyle": "-"},
        {"linewidth": 1.2, "linestyle": "--"},
    )
    drawn = dict(zip(curves, styles, strict=False))
    handles = []
    for time, colour in zip(chosen, _TIME_COLOURS, strict=False):
        for method, style in drawn.items():
            draw_distributions(right, profiles, style | {"color": colour}, only=method, time=time)
        handles.append(Line2D([], [], color=colour, linewidth=2, label=f"$t$ = {system.show(time, TIME, 3)}"))
    handles += [Line2D([], [], color="0.3", label=METHODS[method].label, **style) for method, style in drawn.items()]
    legend(right, handles=handles, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
