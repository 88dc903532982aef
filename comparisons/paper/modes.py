"""How much a hot second mode weakens the cooling: eq:ReducedRc beside Floquet theory and exact points."""

import math
from typing import Any

import numpy as np

import qbench
import semiclassical
from comparisons.paper.common import FIGURE_5, short
from comparisons.parallel.workers import Job
from comparisons.report import plots
from comparisons.report.formats import rounded
from comparisons.rows import Row
from qbench import Mode

NAME = "modes"
TITLE = "A second mode"
CAPTION = (
    "The paper has no such figure. The cooling rate at small amplitude over that of one mode, at Figure 5's drive, "
    "against x = η₂²(2n₂ + 1) of a second mode at 6.267 ω_r. Circles are exact to leading order in the resonator's "
    "coupling: they are the noise of σz in the steady state of the TLS and the second mode. Crosses are the full "
    "equation of both modes, at λ = 0.001 ω_r."
)
SECOND_MODES = ((0.2, 2), (0.3, 5), (0.4, 6), (0.5, 9.5))
"""η₂ and N_th of the exact points."""
_OMEGA = 6.267  # a cantilever's second mode
_DAMPING = 1e-3
_ALONE = FIGURE_5.replace(coupling=1e-3, damping=0, n_th=0)
_CLASSICAL_ETA = 1e-3
_RTOL = 1e-6


def by_the_noise(eta: float, n_th: float) -> tuple[float, float]:
    """x, and the rate over that of one mode. To leading order in λ, the rate is λ²/4 times S(ω_r) − S(−ω_r) of σz."""
    second = _ALONE.replace(omega_r=_OMEGA, coupling=eta * _OMEGA, damping=_DAMPING, n_th=n_th)
    noise = qbench.emission_spectrum(second, [-1, 1], rtol=_RTOL, operator=np.diag([1, -1]))
    rate = _ALONE.coupling**2 / 4 * float(noise.spectrum[0] - noise.spectrum[1])
    return eta**2 * (2 * noise.n_f + 1), rate / semiclassical.lamb_dicke_rate(_ALONE)


def by_both_modes(eta: float, n_th: float) -> tuple[float, float]:
    """The same from the response of the full steady state. A little damping keeps the resonator near its ground."""
    second = Mode(omega=_OMEGA, coupling=eta * _OMEGA, damping=_DAMPING, n_th=n_th)
    state = qbench.steady_state(_ALONE.replace(damping=1e-6, other_modes=[second]), rtol=1e-3)
    return eta**2 * (2 * state.other_modes[0].n_f + 1), state.cooling_rate / semiclassical.lamb_dicke_rate(_ALONE)


def exact_rows(method: str, eta: float, n_th: float) -> list[Row]:
    x, ratio = (by_the_noise if method == "exact" else by_both_modes)(eta, n_th)
    return [{"method": method, "x": rounded(x, 5), "ratio": rounded(ratio, 6 if method == "exact" else 4)}]


def theory_rows() -> list[Row]:
    rows = []
    for x in short(np.linspace(0, 6, 41)):
        second = Mode(omega=_OMEGA, coupling=_CLASSICAL_ETA * _OMEGA, n_th=x / 2 / _CLASSICAL_ETA**2)
        rate = float(semiclassical.cooling_rate(_ALONE.replace(other_modes=[second])))
        rows.append({"method": "floquet", "x": x, "ratio": rounded(rate / semiclassical.lamb_dicke_rate(_ALONE), 4)})
        rows.append({"method": "estimate", "x": x, "ratio": rounded(math.exp(-x), 4)})
    return rows


def jobs(full: bool) -> list[Job]:
    listed = [Job(theory_rows, (), 2), *(Job(exact_rows, ("exact", *mode), 2) for mode in SECOND_MODES)]
    return listed + [Job(exact_rows, ("two modes", *mode), 30) for mode in SECOND_MODES[: 2 if full else 1]]


def draw(table: list[Row]) -> Any:
    figure, (axis,) = plots.new_figure(5.5, 3.8)
    looks = {
        "estimate": plots.line("lamb-dicke", label=r"the paper's estimate, $e^{-x}$"),
        "floquet": plots.line("floquet", label="Floquet theory on two frequencies"),
        "exact": plots.points("exact", label="exact, to leading order in λ", markersize=7),
        "two modes": plots.points("exact", label="exact, for both modes", marker="x"),
    }
    for method, look in looks.items():
        axis.semilogy(*(plots.column(table, name, method=method) for name in ("x", "ratio")), **look)
    axis.set(xlim=(0, 6), xlabel=r"$x = \eta_2^2\,(2 n_2 + 1)$", ylabel=r"$\Gamma_c$ over that of one mode")
    plots.legend(axis, loc="lower left")
    return figure
