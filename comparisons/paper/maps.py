"""Where each approximation can be trusted."""

from functools import cache
from typing import Any

import numpy as np

import semiclassical
from comparisons.methods import METHODS, Options
from comparisons.paper.common import FIGURE_4, short, with_best_detuning
from comparisons.parallel.workers import Job
from comparisons.report import plots
from comparisons.report.formats import rounded, rounded_to
from comparisons.rows import Row
from comparisons.tables.steady import steady_rows
from qbench import System
from qbench.model.limits import EstimatedLimits

NAME = "maps"
TITLE = "Validity maps"
CAPTION = (
    "The relative error of n_f against exact, with the 1% (solid) and 10% (dashed) contours. Top: Figure 4's "
    "drive, with γ set so that ζ_LD = 100. Middle: the same drive at η = 0.05, with ζ_LD up to a million. "
    "Bottom: η = 0.05, γ = 1e-6 ω_r and N_th = 1000, with δ at its "
    "Lamb-Dicke optimum. A cross marks a cell that exact cannot reach within an estimated 2 min, and a dot one "
    "where the theory gives no answer."
)
_THEORIES = ("lamb-dicke", "fokker-planck", "bimodal")
_OPTIONS = Options(rtol=1e-4, limits=EstimatedLimits(max_seconds=120))
_AXES = {
    "temperature": (r"$\eta$", r"$N_\mathrm{th}/N_\mathrm{th}^c$"),
    "quality": (r"$\zeta_\mathrm{LD}$", r"$N_\mathrm{th}/N_\mathrm{th}^c$"),
    "drive": (r"$\Gamma_\perp/\omega_r$", r"$\Omega/\omega_r$"),
}


@cache
def _at_crossover(eta: float, zeta: float) -> System:
    system = FIGURE_4.replace(coupling=eta)
    system = system.replace(damping=semiclassical.lamb_dicke_rate(system) / zeta)
    return system.replace(n_th=semiclassical.crossover_constants(system).n_critical)


def rows(name: str, x: float, y: float) -> list[Row]:
    if name == "drive":
        system = with_best_detuning(FIGURE_4.replace(coupling=0.05, damping=1e-6, n_th=1000, tls_decay=x, rabi=y))
    else:
        critical = _at_crossover(x, 100) if name == "temperature" else _at_crossover(0.05, x)
        system = critical.replace(n_th=y * critical.n_th)
    exact, *theories = steady_rows(system, ("exact", *_THEORIES), _OPTIONS)
    row = {"map": name, "x": x, "y": y} | {key: rounded(value, 4) for key, value in system.parameters().items()}
    row |= {"status": exact["status"], "n_f": rounded(exact["n_f"], 4)}
    return [row | {theory["method"]: rounded_to(theory["deviation"], 1e-4) for theory in theories}]


def jobs(full: bool) -> list[Job]:
    def grid(name: str, xs: tuple[float, float, int], ys: tuple[float, float, int]) -> list[Job]:
        across, up = (short(np.geomspace(low, high, 2 * count - 1 if full else count)) for low, high, count in (xs, ys))
        return [Job(rows, (name, x, y), 0.5 if name == "drive" or y < 0.1 else 3) for x in across for y in up]

    # The last half decade of temperature costs more than all the rest.
    temperatures = (1e-3, 31.62, 10) if full else (1e-3, 10, 9)
    return [
        *grid("temperature", (0.003, 0.6, 7), temperatures),
        *grid("quality", (10, 1e6, 6), (0.03162, 3.162, 5)),
        *grid("drive", (0.03, 30, 7), (0.03, 10, 8)),
    ]


def draw_map(axis: Any, table: list[Row], theory: str) -> Any:
    """From rows whose `y` runs fastest. It returns the image."""
    from matplotlib.colors import LogNorm

    xs, ys = (np.array(plots.distinct(table, key)) for key in "xy")
    x, y = np.meshgrid(xs, ys)
    unreached = np.isnan(plots.column(table, "n_f")).reshape(len(xs), -1).T
    error = np.maximum(np.abs(plots.column(table, theory)).reshape(len(xs), -1).T, 1e-4)
    edges = plots.cell_edges(xs, "log"), plots.cell_edges(ys, "log")
    image = axis.pcolormesh(*edges, error, norm=LogNorm(1e-4, 1), cmap="cividis")
    for colour, width in (("black", 2.6), ("white", 1.3)):
        styles = ["-", (0, (5 / width, 3 / width))]
        axis.contour(x, y, np.log10(error), [-2, -1], colors=colour, linewidths=width, linestyles=styles)
    unanswered = np.isnan(error) & ~unreached
    axis.plot(x[unreached], y[unreached], "x", color="0.3", markersize=4)
    axis.plot(x[unanswered], y[unanswered], ".", color="0.3", markersize=3)
    axis.set(xscale="log", yscale="log")
    return image


def add_colour_bar(figure: Any, axes: Any, image: Any, height: float) -> None:
    label = "|relative error| of $n_f$: solid 1%, dashed 10%"
    bar = figure.colorbar(image, ax=axes, extend="both", label=label, shrink=height)
    for level, style in ((0.01, "-"), (0.1, "--")):
        bar.ax.axhline(level, color="white", linestyle=style)


def draw(table: list[Row]) -> Any:
    figure, axes = plots.new_figure(10.5, 9.6, 3, 3, sharey="row")
    for panels, (name, (x_label, y_label)) in zip(axes.reshape(3, 3), _AXES.items(), strict=True):
        for axis, theory in zip(panels, _THEORIES, strict=True):
            image = draw_map(axis, [row for row in table if row["map"] == name], theory)
            axis.set_xlabel(x_label)
            axis.set_title(METHODS[theory].label, fontsize=10)
        panels[0].set_ylabel(y_label)
    add_colour_bar(figure, axes, image, 0.6)
    return figure
