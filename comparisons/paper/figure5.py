"""Figure 5: the bimodal Wigner function."""

from typing import Any

import numpy as np

from comparisons import methods
from comparisons.paper.common import FIGURE_5, short
from comparisons.parallel.workers import Job
from comparisons.report import plots
from comparisons.report.formats import rounded
from comparisons.rows import Row
from qbench.distributions.radial import ThermalMixture

NAME = "figure5"
TITLE = "Figure 5: the bimodal steady state"
CAPTION = (
    "W(r) for Ω = 0.1 ω_r, δ = −ω_r, Γ⊥ = 0.15 ω_r, η = 0.1, γ = 1e-5 ω_r and N_th = 2000. The exact function is "
    "averaged over phase. A cold peak sits on a hot tail, which holds most of the energy."
)


def rows(method: str) -> list[Row]:
    wigner = ThermalMixture((FIGURE_5.n_th,)) if method == "thermal" else methods.steady_state(FIGURE_5, method).wigner
    radii = short(np.linspace(0, 100, 201))
    values = wigner(np.array(radii)).tolist()
    return [
        {"method": method, "radius": r, "wigner": rounded(w if w > 1e-12 else 0.0, 4)}
        for r, w in zip(radii, values, strict=True)
    ]


def jobs(full: bool) -> list[Job]:
    return [Job(rows, (method,), 1) for method in (*methods.DEFAULTS["solve"], "thermal")]


def draw(table: list[Row]) -> Any:
    figure, (axis,) = plots.new_figure(5.5, 3.8)
    for method in plots.distinct(table, "method"):
        radii, values = (plots.column(table, name, method=method) for name in ("radius", "wigner"))
        if method == "thermal":
            axis.plot(radii, values, color="0.6", linewidth=0.8, label=r"thermal at $N_\mathrm{th}$")
        else:
            axis.plot(radii, values, **plots.points_if_exact(method, markevery=0.035))
    axis.set(yscale="log", xlim=(0, 100), ylim=(5e-7, 2e-2), xlabel=r"amplitude $r = |\alpha|$", ylabel="$W(r)$")
    plots.legend(axis, loc="upper right")
    return figure
