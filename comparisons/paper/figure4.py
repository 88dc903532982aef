"""Figure 4: the final occupation, from the ground state to past the crossover."""

from typing import Any

import numpy as np

import semiclassical
from comparisons.methods import DEFAULTS, Options
from comparisons.paper.common import FIGURE_4, short
from comparisons.parallel.workers import Job
from comparisons.report import plots
from comparisons.report.formats import rounded, rounded_to
from comparisons.rows import Row
from comparisons.tables.steady import steady_rows

NAME = "figure4"
TITLE = "Figure 4: the final occupation"
CAPTION = (
    "n_f against N_th for Ω = Γ⊥ = 0.5 ω_r, δ = −√(ω_r² − Ω²), η = 0.1 and γ = 2.5e-6 ω_r, and below it each "
    "theory's relative error at the exact points. The shading starts at N_th^c."
)
_THEORIES = DEFAULTS["solve"][1:]


def rows(n_th: float, with_exact: bool) -> list[Row]:
    methods = DEFAULTS["solve"] if with_exact else _THEORIES
    return [
        {
            "n_th": n_th,
            "method": row["method"],
            "status": row["status"],
            "n_f": rounded(row["n_f"], 5),
            "deviation": rounded_to(row["deviation"], 1e-5),
        }
        for row in steady_rows(FIGURE_4.replace(n_th=n_th), methods, Options())
    ]


def jobs(full: bool) -> list[Job]:
    exact = [1, 3, 10, 30, 100, 300, 1000, 2000, 4000, 6000, 7000, 8000, 10_000, 13_000, 20_000]
    exact += [3000, 5000, 6500, 7500, 9000, 11_500, 16_000, 30_000, 50_000, 100_000] if full else []
    smooth = short(np.r_[np.geomspace(1, 4000, 30), np.geomspace(4500, 3e4, 30), np.geomspace(4e4, 3e5, 5)])
    return [
        Job(rows, (float(n), n in exact), 0.2 + (n / 5000) ** 1.5 if n in exact else 0.2)
        for n in sorted({*exact, *smooth})
    ]


def draw(table: list[Row]) -> Any:
    figure, (top, bottom) = plots.new_figure(6, 6, 2, 1, sharex=True, height_ratios=(2, 1))
    critical = semiclassical.crossover_constants(FIGURE_4).n_critical
    ends = np.array([0.7, 3e5])
    top.plot(ends, ends, color="0.6", linewidth=0.8, label=r"no cooling, $n_f = N_\mathrm{th}$")
    for method in _THEORIES:
        n_th, n_f, deviation = (plots.column(table, name, method=method) for name in ("n_th", "n_f", "deviation"))
        top.plot(n_th, n_f, **plots.line(method))
        known = np.isfinite(deviation)
        bottom.plot(n_th[known], np.maximum(np.abs(deviation[known]), 1e-5), **plots.line(method, marker="."))
    top.plot(*(plots.column(table, name, method="exact") for name in ("n_th", "n_f")), **plots.points("exact"))
    for axis in (top, bottom):
        axis.axvspan(critical, ends[1], color="0.93", zorder=0)
        axis.set(xscale="log", yscale="log", xlim=ends)
    top.text(critical * 1.15, 0.02, r"$N_\mathrm{th} > N_\mathrm{th}^c$", fontsize=9)
    top.set(ylabel="final occupation $n_f$", ylim=(0.01, 5e5))
    bottom.set(xlabel=r"bath occupation $N_\mathrm{th}$", ylabel="|relative error|", ylim=(5e-6, 3))
    bottom.grid(axis="y", color="0.85", linewidth=0.5)
    plots.legend(top, loc="upper left")
    return figure
