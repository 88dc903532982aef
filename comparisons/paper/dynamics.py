"""Cooling curves and line shapes through the crossover, exact beside Fokker-Planck theory."""

from typing import Any

import numpy as np

from comparisons import methods
from comparisons.paper.common import FIGURE_4, short
from comparisons.parallel.workers import Job
from comparisons.report import plots
from comparisons.report.formats import rounded
from comparisons.rows import Row
from comparisons.tables import spectra

NAME = "dynamics"
TITLE = "Curves and lines through the crossover"
CAPTION = (
    "The paper has no such figure. Figure 4's drive, below, near and above the crossover. Left: the cooling curve from "
    "the bath's temperature. A hot start saturates the TLS, and so cools on the time 1/γ, not 1/Γ_c. Right: the "
    "displacement spectrum above +ω_r. The cooled line is as wide as Γ_c, and the hot tail's as narrow as γ. Lines are "
    "Fokker-Planck theory, and points are exact. At N_th = 100 part of the start is caught on a ring where the rate "
    "vanishes, and the theory lets it out too soon."
)
_QUICK = (1e3, 5e3, 1e4)
_ALSO_IN_FULL = (100.0, 1e5)
_TIMES = np.array(short(np.geomspace(100, 1e7, 41)))
_OFFSETS = np.array(short(np.geomspace(1e-7, 1e-2, 41)))
_EVERY = 2  # of the exact values, is drawn
_OPTIONS = methods.Options(rtol=1e-4)
_COLOURS = ("#56B4E9", "#0072B2", "#009E73", "#E69F00", "#D55E00")


def curve_rows(method: str, n_th: float) -> list[Row]:
    curve = methods.cooling_curve(FIGURE_4.replace(n_th=n_th), method, _TIMES, None, _OPTIONS)
    pairs = zip(_TIMES.tolist(), curve.n.tolist(), strict=True)
    return [{"method": method, "n_th": n_th, "time": time, "n": rounded(n, 4)} for time, n in pairs]


def line_rows(method: str, n_th: float) -> list[Row]:
    question = spectra.Question(FIGURE_4.replace(n_th=n_th), spectra.DISPLACEMENT, _OPTIONS)
    pairs = zip(_OFFSETS.tolist(), question.answer(method, 1 + _OFFSETS).spectrum.tolist(), strict=True)
    return [{"method": method, "n_th": n_th, "offset": offset, "spectrum": rounded(one, 4)} for offset, one in pairs]


def jobs(full: bool) -> list[Job]:
    return [
        Job(rows, (method, n_th), 5 + n_th / 2000 if method == "exact" else 1)
        for n_th in sorted({*_QUICK, *_ALSO_IN_FULL * full})
        for method in ("exact", "fokker-planck")
        for rows in (curve_rows, line_rows)
    ]


def draw(table: list[Row]) -> Any:
    figure, axes = plots.new_figure(10.5, 4.2, 1, 2)
    colours = dict(zip(sorted({*_QUICK, *_ALSO_IN_FULL}), _COLOURS, strict=True))
    for axis, names in zip(axes, (("time", "n"), ("offset", "spectrum")), strict=True):
        rows = [row for row in table if names[0] in row]
        for n_th in plots.distinct(rows, "n_th"):
            theory, exact = (
                [plots.column(rows, name, method=method, n_th=n_th) for name in names]
                for method in ("fokker-planck", "exact")
            )
            label = rf"$N_\mathrm{{th}}$ = {n_th:,.0f}"
            axis.loglog(*theory, **plots.line("fokker-planck", label=label, color=colours[n_th]))
            axis.loglog(*exact, **plots.points("exact", label="", color=colours[n_th], markevery=_EVERY))
    axes[0].set(xlabel=r"$\omega_r t$", ylabel="$n$")
    axes[1].set(xlabel=r"$\omega/\omega_r - 1$", ylabel=r"$\omega_r S(\omega)$")
    plots.legend_above(figure, axes[0])
    return figure
