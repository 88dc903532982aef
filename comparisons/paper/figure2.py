"""Figure 2: cooling rates in the Lamb-Dicke regime."""

import math
from typing import Any

import numpy as np

import qbench
import semiclassical
from comparisons.methods import METHODS
from comparisons.paper.common import short, with_best_detuning, with_excess_dephasing
from comparisons.parallel.workers import Job
from comparisons.report import plots
from comparisons.report.formats import rounded
from comparisons.rows import Row
from qbench import System

NAME = "figure2"
TITLE = "Figure 2: Lamb-Dicke cooling rates"
CAPTION = (
    "(a) The sideband limit, on resonance. (b) The Doppler limit, with δ optimised; the grey line is that δ for "
    "ε = 1. (c) ε = 1, with δ optimised. Circles are the exact response rate. We choose ε = 1, 2 and 5, "
    "Γ⊥ = 0.02 ω_r for the exact points in (a), ω_r T2 = 0.02 in (b), and η = 1e-4."
)
_EPSILONS = (1, 2, 5)
_BASE = System(detuning=-1, rabi=1, coupling=1e-4, tls_decay=0.02)
_DOPPLER_WIDTH = 50.0


def _row(panel: str, method: str, epsilon: float, system: System, rate: float | None = None) -> Row:
    if rate is None:
        exact = METHODS[method].exact
        rate = qbench.steady_state(system).cooling_rate if exact else semiclassical.lamb_dicke_rate(system)
        rate *= system.tls_decay / system.coupling**2
    drive = {name: rounded(getattr(system, name), 4) for name in ("tls_decay", "rabi", "detuning")}
    return {"panel": panel, "method": method, "epsilon": epsilon, **drive, "scaled_rate": rounded(rate, 4)}


def sideband(method: str, epsilon: float, drives: list[float]) -> list[Row]:
    rows = []
    for rabi in drives:
        system = with_excess_dephasing(_BASE.replace(rabi=rabi, detuning=-math.sqrt(1 - rabi**2)), epsilon)
        limit = None if METHODS[method].exact else float(semiclassical.sideband_rate(math.asin(rabi), epsilon))
        rows.append(_row("a", method, epsilon, system, limit))
    return rows


def doppler(method: str, epsilon: float, drives: list[float]) -> list[Row]:
    system = with_excess_dephasing(_BASE.replace(tls_decay=2 * _DOPPLER_WIDTH / epsilon), epsilon)
    return [
        _row("b", method, epsilon, with_best_detuning(system.replace(rabi=drive * _DOPPLER_WIDTH))) for drive in drives
    ]


def landscape(decay: float, drives: list[float]) -> list[Row]:
    return [
        _row("c", "lamb-dicke", 1, with_best_detuning(_BASE.replace(tls_decay=decay, rabi=rabi))) for rabi in drives
    ]


def jobs(full: bool) -> list[Job]:
    found = []
    for epsilon in _EPSILONS:
        found += [
            Job(sideband, ("lamb-dicke", epsilon, short(np.sin(np.linspace(0, np.pi / 2, 80))))),
            Job(sideband, ("exact", epsilon, [0.2, 0.4, 0.6, 0.8, 0.95]), 2),
            Job(doppler, ("lamb-dicke", epsilon, short(np.linspace(0.05, 4, 80))), 1),
            Job(doppler, ("exact", epsilon, [0.4, 1, 2, 3.5]), 2),
        ]
    drives = short(np.geomspace(0.05, 20, 61 if full else 31))
    return found + [Job(landscape, (decay, drives), 0.4) for decay in short(np.geomspace(0.02, 20, 37 if full else 25))]


def draw(table: list[Row]) -> Any:
    figure, (left, middle, right) = plots.new_figure(11, 3.5, 1, 3)
    for axis, panel, unit in ((left, "a", 1.0), (middle, "b", _DOPPLER_WIDTH)):
        for epsilon, style in zip(_EPSILONS, plots.LINES, strict=False):
            looks = {
                "lamb-dicke": plots.line("lamb-dicke", linestyle=style, label=rf"$\epsilon = {epsilon}$"),
                "exact": plots.points("exact", label="exact" if epsilon == _EPSILONS[-1] else None),
            }
            for method, look in looks.items():
                rabi, rate = (
                    plots.column(table, name, panel=panel, method=method, epsilon=epsilon)
                    for name in ("rabi", "scaled_rate")
                )
                axis.plot(rabi / unit, rate * unit, **look)
    left.set(
        xlabel=r"$\Omega/\omega_r$",
        ylabel=r"$\Gamma_c$ ($\lambda^2/\Gamma_\perp$)",
        xlim=(0, 1),
        ylim=(0, 0.48),
    )
    middle.set(xlabel=r"$\Omega T_2$", ylabel=r"$\Gamma_c$ ($\omega_r T_2\,\lambda^2/\Gamma_\perp$)", xlim=(0, 4))
    middle.set_ylim(0)
    plots.legend(left, loc="upper left")
    detuning = middle.twinx()
    rabi, best = (plots.column(table, name, panel="b", method="lamb-dicke", epsilon=1) for name in ("rabi", "detuning"))
    detuning.plot(rabi / _DOPPLER_WIDTH, -best / _DOPPLER_WIDTH, color="0.55", linewidth=1)
    detuning.set_ylabel(r"best $-\delta T_2$ (grey)", color="0.35")
    detuning.tick_params(direction="in", labelsize=9)
    decays, drives = (plots.distinct(table, name, panel="c") for name in ("tls_decay", "rabi"))
    rates = plots.column(table, "scaled_rate", panel="c").reshape(len(decays), -1)
    filled = right.contourf(decays, drives, rates.T, levels=np.linspace(0, 0.45, 10), cmap="cividis")
    right.set(xscale="log", yscale="log", xlabel=r"$\Gamma_\perp/\omega_r$", ylabel=r"$\Omega/\omega_r$")
    figure.colorbar(filled, label=r"$\Gamma_c$ ($\lambda^2/\Gamma_\perp$)")
    for axis, title in zip((left, middle, right), ("(a) sideband", "(b) Doppler", "(c) in between"), strict=True):
        axis.set_title(title, loc="left", fontsize=10)
    return figure
