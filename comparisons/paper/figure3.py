"""Figure 3: the cooling rate at finite amplitude."""

import math
from functools import cache
from typing import Any

import numpy as np

import qbench
import semiclassical
from comparisons.methods import METHODS
from comparisons.paper.common import short, with_best_drive
from comparisons.parallel.workers import Job
from comparisons.report import plots
from comparisons.report.formats import rounded, rounded_to
from comparisons.rows import Row
from qbench import System

NAME = "figure3"
TITLE = "Figure 3: cooling rates at finite amplitude"
CAPTION = (
    "Γ_c(α) by Floquet theory (lines) and from the exact equation (markers). (a) Against detuning, for "
    "Ω = 0.05 ω_r and Γ⊥ = 0.15 ω_r. (b) On the one-, two- and three-phonon resonances, with the Bessel limit. "
    "(c) For stronger drives, at δ = −√(ω_r² − Ω²). (d) For wider lines, each at the drive that maximises "
    "Γ_c(0); Γ_c turns slightly negative in places. We choose η = 0.01 and the values in the legends."
)
WEAK = System(detuning=-1, rabi=0.05, coupling=0.01, tls_decay=0.15)
_CURVES = {"a": (0.05, 0.5, 1.0, 1.5), "b": (1, 2, 3), "c": (0.05, 0.3, 0.6, 0.85), "d": (0.15, 0.5, 2, 5)}
_LABELS = {
    "a": r"$\eta|\alpha| = {:g}$",
    "b": r"$\delta = -{:g}\,\omega_r$",
    "c": r"$\Omega = {:g}\,\omega_r$",
    "d": r"$\Gamma_\perp = {:g}\,\omega_r$",
}
_BESSEL_COLOUR = "#E69F00"


@cache
def _system(panel: str, curve: float) -> System:
    if panel == "d":
        return with_best_drive(WEAK.replace(tls_decay=curve))
    if panel == "c":
        return WEAK.replace(rabi=curve, detuning=-math.sqrt(1 - curve**2))
    return WEAK.replace(detuning=-curve)


def rows(panel: str, curve: float, method: str, places: list[float]) -> list[Row]:
    """`places` are detunings in panel a, and values of ηα in the others."""
    table = []
    for place in places:
        system, x = (WEAK.replace(detuning=place), curve) if panel == "a" else (_system(panel, curve), place)
        alpha = x / system.eta
        if method == "bessel":
            rate = float(semiclassical.bessel_rate(system, alpha, int(curve)))
        elif METHODS[method].exact:
            rate = qbench.cooling_rate(system, alpha).cooling_rate
        else:
            rate = float(semiclassical.cooling_rate(system, alpha))
        unit = system.coupling**2 / system.tls_decay * (system.rabi**2 if panel in "ab" else 1)
        drive = {name: rounded(getattr(system, name), 4) for name in ("detuning", "rabi", "tls_decay")}
        table.append(
            {
                "panel": panel,
                "curve": curve,
                "method": method,
                **drive,
                "eta_alpha": x,
                "scaled_rate": rounded_to(rate / unit, 1e-6, 4),
            }
        )
    return table


def jobs(full: bool) -> list[Job]:
    dense = {
        "a": np.linspace(-3.5, 0, 176),
        "b": np.linspace(0, 4, 101),
        "c": np.geomspace(0.02, 3, 120),
        "d": np.geomspace(0.02, 10, 150),
    }
    exact: dict[str, list[float]] = {
        "a": [-3, -2, -1],
        "b": [0.5, 1, 1.5, 1.92, 2.5, 3.2],
        "c": [0.1, 0.3, 0.6, 1, 1.5],
        "d": [0.1, 0.3, 0.6, 1, 2, 5],
    }
    found = []
    for panel, curves in _CURVES.items():
        for index, curve in enumerate(curves):
            for method in ("floquet", "bessel") if panel == "b" else ("floquet",):
                found.append(Job(rows, (panel, curve, method, short(dense[panel])), 0.5))
            places = exact[panel] if full else exact[panel][index % 2 :: 2]
            found += [Job(rows, (panel, curve, "exact", [place]), 2.5) for place in places]
    return found


def draw(table: list[Row]) -> Any:
    from matplotlib.lines import Line2D

    figure, axes = plots.new_figure(9, 6.6, 2, 2)
    for axis, (panel, curves) in zip(axes, _CURVES.items(), strict=True):
        across = "detuning" if panel == "a" else "eta_alpha"
        handles = []
        for curve, style, marker in zip(curves, plots.LINES, plots.MARKERS, strict=False):
            looks = {
                "bessel": {"color": _BESSEL_COLOUR, "linewidth": 3.2, "alpha": 0.6},
                "floquet": plots.line("floquet", linestyle=style),
                "exact": plots.points("exact", marker=marker),
            }
            for method, look in looks.items():
                axis.plot(
                    *(
                        plots.column(table, name, panel=panel, curve=curve, method=method)
                        for name in (across, "scaled_rate")
                    ),
                    **look,
                )
            both = plots.line("floquet", linestyle=style, marker=marker, label=_LABELS[panel].format(curve))
            handles.append(Line2D([], [], markerfacecolor="none", markeredgecolor="black", markersize=4.5, **both))
        if panel == "b":
            handles.append(Line2D([], [], label="Bessel limit", **looks["bessel"]))
        unit = r"\eta^2\Omega^2/\Gamma_\perp" if panel in "ab" else r"\lambda^2/\Gamma_\perp"
        axis.set(
            xlabel=r"$\delta/\omega_r$" if panel == "a" else r"$\eta|\alpha|$",
            ylabel=rf"$\Gamma_c(\alpha)$ (${unit}$)",
        )
        axis.set_xscale("linear" if panel in "ab" else "log")
        axis.set_title(f"({panel})", loc="left", fontsize=10)
        axis.axhline(0, color="0.7", linewidth=0.6, zorder=0)
        plots.legend(axis, handles=handles, loc="upper left" if panel == "a" else "upper right", handlelength=3.5)
    return figure
