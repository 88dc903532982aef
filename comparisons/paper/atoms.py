"""Where each theory can be trusted for a trapped atom."""

import math
from typing import Any

import numpy as np

from comparisons.methods import METHODS, Options
from comparisons.paper import maps
from comparisons.paper.common import short
from comparisons.parallel.workers import Job
from comparisons.report import plots
from comparisons.report.formats import rounded, rounded_to
from comparisons.rows import Row
from comparisons.tables.steady import steady_rows
from qbench import load_model
from qbench.model.limits import EstimatedLimits

NAME = "atoms"
TITLE = "Validity maps for an atom"
CAPTION = (
    "The paper has no such figure. The relative error of n_f against exact for the model ion, with recoil, and with "
    "the 1% (solid) and 10% (dashed) contours. The laser is at δ = −√(ω_r² + Γ²/4), with Ω = 0.3 Γ. On a resolved "
    "sideband n_f is far below ½, and Fokker-Planck theory errs by a share of n_f + ½. A cross marks a cell that exact "
    "cannot reach within an estimated 20 s, and a dot one where the theory gives no answer."
)
_THEORIES = ("lamb-dicke", "fokker-planck")
_OPTIONS = Options(rtol=1e-4, limits=EstimatedLimits(max_seconds=20))
_DRIVE = 0.3


def rows(eta: float, decay: float) -> list[Row]:
    ion = load_model("ion", detuning=-math.hypot(1, decay / 2), rabi=_DRIVE * decay, decay=decay, eta=eta)
    exact, *theories = steady_rows(ion, ("exact", *_THEORIES), _OPTIONS)
    row = {"x": eta, "y": decay, "status": exact["status"], "n_f": rounded(exact["n_f"], 4)}
    return [row | {theory["method"]: rounded_to(theory["deviation"], 1e-4) for theory in theories}]


def jobs(full: bool) -> list[Job]:
    count = 7 if full else 4
    etas = short(np.geomspace(0.01, 0.5, count))
    decays = short(np.geomspace(0.03, 15, count))
    return [Job(rows, (eta, decay), 0.5 + 10 * eta * decay) for eta in etas for decay in decays]


def draw(table: list[Row]) -> Any:
    figure, axes = plots.new_figure(8, 3.6, 1, 2, sharey="row")
    for axis, theory in zip(axes, _THEORIES, strict=True):
        image = maps.draw_map(axis, table, theory)
        axis.set_xlabel(r"$\eta$")
        axis.set_title(METHODS[theory].label, fontsize=10)
    axes[0].set_ylabel(r"$\Gamma/\omega_r$")
    maps.add_colour_bar(figure, axes, image, 1.0)
    return figure
