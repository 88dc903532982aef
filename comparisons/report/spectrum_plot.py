"""The figure of `qbench spectrum`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from comparisons.methods import METHODS
from comparisons.report import plots
from comparisons.rows import Row
from qbench import Spectrum
from qbench.model.system import AnySystem
from qbench.values.quantities import FREQUENCY

_FEW = 30  # frequencies, which are then marked
_BEFORE_THE_SECOND = 1.76  # in ω_r: the grid for the sidebands skips the faint line at 2ω_r
_VISIBLE = 1e-6  # of the tallest peak
_PEDESTAL = 0.995  # the share of a sideband's area that its panel spans
_WIDTHS = 8  # the least that it spans on either side


def figure(system: AnySystem, answers: Mapping[str, Spectrum], peak_rows: Sequence[Row]) -> Any:
    """The whole spectrum. Where it has sidebands, a panel for each follows, centred on the first method's peak."""
    first = next(iter(answers))
    sidebands = [row for row in peak_rows if row["method"] == first and row.get("peak_shift") is not None]
    panels = 1 + len(sidebands)
    drawn, axes = plots.new_figure(4.2 * panels if sidebands else 5.7, 3.8, 1, panels)
    omega = answers[first].omega
    values = answers[first].spectrum
    is_chosen = bool(peak_rows)
    faintest = _VISIBLE * values.max() if is_chosen else 0
    end = _BEFORE_THE_SECOND * system.omega_r if sidebands else np.abs(omega[np.abs(values) >= faintest]).max()
    size, unit = plots.axis_unit(system, FREQUENCY, np.array(end))
    over = r"/2\pi" if system.has_units else ""
    for name, answer in answers.items():
        shown = np.abs(answer.omega) <= (end if is_chosen else np.inf)
        omega = answer.omega[shown]
        values = answer.spectrum[shown]
        if sidebands:
            # That grid skips ω = 0, so no line is drawn across it.
            omega = np.r_[omega, 0]
            values = np.r_[values, np.nan]
        _draw(axes[0], name, omega / size, values)
    height = "1/Hz" if system.has_units else f"1/{unit}"
    axes[0].set(xlabel=rf"$\omega{over}$ ({unit})", ylabel=rf"$S(\omega)$ ({height})")
    for axis, row in zip(axes[1:], sidebands, strict=True):
        size, unit = plots.axis_unit(system, FREQUENCY, np.array(row["peak_width"]))
        draw_line(axis, answers, row["peak_centre"], row["peak_width"], size)
        axis.set_xlabel(rf"$(\omega - \omega_\mathrm{{peak}}){over}$ ({unit})")
        axis.set_title(rf"$\omega_\mathrm{{peak}}{over}$ = {system.show(row['peak_centre'], digits=7)}", fontsize=10)
    plots.legend_above(drawn, axes[0])
    return drawn


def _draw(axis: Any, method: str, omega: np.ndarray, values: np.ndarray) -> None:
    order = np.argsort(omega)
    # Where exact and theory agree, the wider line below still shows.
    style = {"linewidth": 2.8 if METHODS[method].exact else 1.4, "marker": "o" if len(omega) < _FEW else ""}
    axis.plot(omega[order], values[order], **plots.line(method, **style))
    if np.nanmax(values) > 0:
        axis.set_yscale("log", nonpositive="mask")


def draw_line(axis: Any, answers: Mapping[str, Spectrum], centre: float, width: float, size: float = 1.0) -> None:
    """One sideband, on an axis that is linear across its width and logarithmic over its pedestal."""
    first = next(iter(answers.values()))
    side = first.omega * centre > 0
    distances = np.abs(first.omega[side] - centre)
    order = np.argsort(distances)
    shares = np.cumsum((first.spectrum[side] * np.gradient(first.omega[side]))[order])
    span = min(max(distances[order][np.argmax(shares > _PEDESTAL * shares[-1])], _WIDTHS * width), abs(centre) / 2)
    for name, answer in answers.items():
        near = np.abs(answer.omega - centre) < 3 * span
        if near.any():
            _draw(axis, name, (answer.omega[near] - centre) / size, answer.spectrum[near])
    lowest, highest = (int(np.ceil(np.log10(value / size))) for value in (width, span))
    ticks = 10.0 ** np.arange(lowest, highest, 1 + (highest - lowest - 1) // 3 if highest > lowest else 1)
    axis.set_xscale("asinh", linear_width=width / size / 2)
    if ticks.size:
        axis.set_xticks(np.r_[-ticks[::-1], 0, ticks])
    axis.set_xlim(-span / size, span / size)
    axis.tick_params(axis="x", which="minor", bottom=False, top=False)
