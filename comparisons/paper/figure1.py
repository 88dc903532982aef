"""Figure 1: the fluctuation spectrum."""

import math
from typing import Any

import numpy as np

import semiclassical
from comparisons.paper.common import short
from comparisons.parallel.workers import Job
from comparisons.report import plots
from comparisons.report.formats import rounded
from comparisons.rows import Row
from qbench import System
from qbench.aliases import Array

NAME = "figure1"
TITLE = "Figure 1: the fluctuation spectrum"
CAPTION = (
    "S(ω) for Ω = 0.75 ω_r and Γ⊥ = 0.1 ω_r: ideal, with a warm TLS, and with excess dephasing. Markers are "
    "QuTiP's spectrum. The paper gives no detuning; we take the resonance, δ = −√(ω_r² − Ω²). Its panel b is "
    "a level scheme, with nothing to compute."
)
_IDEAL = System(detuning=-math.sqrt(1 - 0.75**2), rabi=0.75, coupling=1, tls_decay=0.1)
CURVES = {
    "ideal": (_IDEAL, "ideal"),
    "warm": (_IDEAL.replace(n_tls=0.15), r"$N_\mathrm{TLS} = 0.15$"),
    "dephased": (_IDEAL.replace(tls_dephasing=0.2), r"$\Gamma_\parallel = 2\Gamma_\perp$"),
}


def qutip_spectrum(system: System, omega: Array) -> Array:
    """QuTiP transforms over all times and with exp(−iωτ), where eq:Spectrum takes τ > 0 and exp(iωτ)."""
    import qutip

    hamiltonian = -system.detuning / 2 * qutip.sigmaz() + system.rabi / 2 * qutip.sigmax()
    jumps = [
        math.sqrt(system.tls_decay * (system.n_tls + 1)) * qutip.sigmam(),
        math.sqrt(system.tls_decay * system.n_tls) * qutip.sigmap(),
        math.sqrt(system.tls_dephasing / 2) * qutip.sigmaz(),
    ]
    noise = qutip.sigmaz() - qutip.expect(qutip.sigmaz(), qutip.steadystate(hamiltonian, jumps))
    return system.coupling**2 / 4 * qutip.spectrum(hamiltonian, -omega, jumps, noise, noise)


def rows(curve: str) -> list[Row]:
    system = CURVES[curve][0]
    omega = np.array(short(np.linspace(-1.995, 1.995, 400)))
    values = zip(omega.tolist(), semiclassical.spectrum(system, omega), qutip_spectrum(system, omega), strict=True)
    return [
        {"curve": curve, "omega": w, "spectrum": rounded(ours, 6), "qutip": rounded(theirs, 6)}
        for w, ours, theirs in values
    ]


def jobs(full: bool) -> list[Job]:
    return [Job(rows, (curve,)) for curve in CURVES]


def draw(table: list[Row]) -> Any:
    figure, (axis,) = plots.new_figure(5.5, 3.8)
    for (curve, (_, label)), style in zip(CURVES.items(), ("-", "--", ":"), strict=True):
        omega, ours, theirs = (plots.column(table, name, curve=curve) for name in ("omega", "spectrum", "qutip"))
        axis.plot(omega, ours, **plots.line("lamb-dicke", linestyle=style, label=label))
        axis.plot(omega[::14], theirs[::14], **plots.points("qutip", label="QuTiP" if curve == "dephased" else None))
    axis.set(yscale="log", xlim=(-2, 2), xlabel=r"$\omega/\omega_r$", ylabel=r"$S(\omega)$ ($\lambda^2/\omega_r$)")
    plots.legend(axis, loc="upper left")
    return figure
