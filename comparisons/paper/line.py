"""The mechanical line through the crossover, and the occupation that would be read from it."""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from comparisons.methods import DEFAULTS, Options
from comparisons.paper.common import FIGURE_5, short
from comparisons.parallel.workers import Job
from comparisons.report import plots
from comparisons.report.formats import rounded
from comparisons.rows import Row
from comparisons.tables import spectra

NAME = "line"
TITLE = "The line through the crossover"
CAPTION = (
    "The paper has no such figure. Top: the displacement spectrum beside +ω_r for Figure 5's drive, at three "
    "temperatures. The hot tail adds a line as narrow as γ to the cooled one, and then outgrows it. Bottom: the true "
    "occupation, beside what a Lorentzian fit and the asymmetry of the fitted sidebands would give. Lines are "
    "Fokker-Planck theory, and points are exact."
)
_DRAWN = (300.0, 600.0, 1000.0)
_ALSO_EXACT = (100.0, 200.0, 400.0, 450.0, 500.0, 700.0, 1400.0, 2000.0)
_LINEAR = 1e-5  # the axis is linear within this offset, which is γ
_READINGS = {
    "n_f": ("true", "#000000", "o"),
    "n_f_from_fit": ("Lorentzian fit", "#009E73", "s"),
    "n_f_from_asymmetry": ("asymmetry", "#CC79A7", "^"),
}


def rows(method: str, n_th: float) -> list[Row]:
    """One row with the occupations, and for a drawn temperature the line, by its offset from ω_r."""
    system = FIGURE_5.replace(n_th=n_th)
    found = spectra.Question(system, spectra.DISPLACEMENT, Options(rtol=1e-4)).answer(method, None)
    upper = spectra.peak_rows(system, {method: found}, spectra.DISPLACEMENT)[1]
    labels = {"method": method, "n_th": n_th}
    offsets = short(_LINEAR * np.sinh(np.linspace(-6.5, 6.5, 105))) if n_th in _DRAWN else []
    line = np.exp(CubicSpline(found.omega - 1, np.log(found.spectrum))(offsets)).tolist()
    return [labels | {name: rounded(upper[name], 4) for name in _READINGS}] + [
        labels | {"offset": offset, "spectrum": rounded(value, 4)} for offset, value in zip(offsets, line, strict=True)
    ]


def jobs(full: bool) -> list[Job]:
    exact = [Job(rows, ("exact", n_th), n_th / 80 + 3) for n_th in (*_DRAWN, *_ALSO_EXACT * full)]
    smooth = sorted({*short(np.geomspace(100, 2000, 60 if full else 24)), *_DRAWN})
    theory = [Job(rows, ("fokker-planck", n_th), 0.5) for n_th in smooth]
    return exact + theory + [Job(rows, ("lamb-dicke", n_th), 0.2) for n_th in _DRAWN]


def draw(table: list[Row]) -> Any:
    figure, axes = plots.new_figure(10.5, 7, 2, 3)
    lines, readings = ([row for row in table if name in row] for name in ("offset", "n_f"))
    for axis, n_th in zip(axes, _DRAWN, strict=False):
        for method in DEFAULTS["spectrum"]:
            offsets, values = (plots.column(lines, name, method=method, n_th=n_th) for name in ("offset", "spectrum"))
            axis.plot(offsets, values, **plots.points_if_exact(method, markevery=4))
        axis.set_xscale("asinh", linear_width=_LINEAR)
        axis.set_xticks([-1e-3, -1e-4, 0, 1e-4, 1e-3])
        axis.tick_params(axis="x", which="minor", bottom=False, top=False)
        axis.set(yscale="log", ylim=(1e2, 2e8), xlabel=r"$\omega/\omega_r - 1$")
        axis.set_title(rf"$N_\mathrm{{th}}$ = {n_th:g}", fontsize=10)
    axes[0].set_ylabel(r"$\omega_r S(\omega)$")
    plots.legend_above(figure, axes[0])
    grid = axes[3].get_subplotspec().get_gridspec()
    for axis in axes[3:]:
        axis.remove()
    left, right = figure.add_subfigure(grid[1, :]).subplots(1, 2)
    _draw_readings(left, right, readings)
    return figure


def _draw_readings(left: Any, right: Any, readings: list[Row]) -> None:
    for name, (label, colour, marker) in _READINGS.items():
        looks = {
            "fokker-planck": plots.line("fokker-planck", label=label),
            "exact": plots.points("exact", marker=marker, label=""),
        }
        for method, look in looks.items():
            n_th, true, read = (plots.column(readings, key, method=method) for key in ("n_th", "n_f", name))

            left.plot(n_th, read, **look | {"color": colour})
            right.plot(n_th, read / true, **look | {"color": colour})
    for axis, label in ((left, "occupation"), (right, "over the true $n_f$")):
        axis.set(xscale="log", yscale="log" if axis is left else "linear", xlabel=r"$N_\mathrm{th}$", ylabel=label)
        axis.set_xticks([100, 300, 1000, 2000], ["100", "300", "1000", "2000"])
        axis.tick_params(which="both", direction="in", top=True, right=True, labelsize=9)
    plots.legend(left, loc="upper left")
