"""The model as QuTiP objects, on the space TLS ⊗ resonator and in the system's own units.

QuTiP's `basis(2, 0)` is the excited state. Its automatic removal of small entries is off while these are
built, since it would drop a small γ; do the same, with `qutip.CoreOptions`, when you work on with them.
"""

from typing import Any

import numpy as np
import qutip

from qbench.model import System, at_least


def keep_small_entries() -> Any:
    return qutip.CoreOptions(auto_tidyup=False)


def annihilation(cutoff: int) -> qutip.Qobj:
    return qutip.tensor(qutip.qeye(2), qutip.destroy(at_least("cutoff", cutoff, 2))).to("csr")


def on_tls(operator: qutip.Qobj, cutoff: int) -> qutip.Qobj:
    return qutip.tensor(operator, qutip.qeye(cutoff)).to("csr")


def observables(cutoff: int) -> list[qutip.Qobj]:
    """The operators of `Space.observables`."""
    a = annihilation(cutoff)
    tls = (qutip.sigmax(), qutip.sigmay(), qutip.sigmap() * qutip.sigmam())
    resonator = [qutip.qeye_like(a), a.dag() * a, (a + a.dag()) / 2, (a - a.dag()) / 2j]
    return resonator + [on_tls(operator, cutoff) for operator in tls]


def hamiltonian_terms(system: System, cutoff: int) -> list[qutip.Qobj]:
    """The TLS, the resonator and their coupling."""
    a, sigma_z = annihilation(cutoff), on_tls(qutip.sigmaz(), cutoff)
    return [
        -system.detuning / 2 * sigma_z + system.rabi / 2 * on_tls(qutip.sigmax(), cutoff),
        system.omega_r * a.dag() * a,
        system.coupling / 2 * (a + a.dag()) * sigma_z,
    ]


def hamiltonian(system: System, cutoff: int) -> qutip.Qobj:
    """eq:H, with `cutoff` Fock levels."""
    with keep_small_entries():
        tls, resonator, coupling = hamiltonian_terms(system, cutoff)
        return tls + resonator + coupling


def collapse_operators(system: System, cutoff: int) -> list[qutip.Qobj]:
    """The jump operators of eq:ME, without those whose rate is zero."""
    a, lowering = annihilation(cutoff), on_tls(qutip.sigmam(), cutoff)
    channels = [
        (system.tls_decay * (system.n_tls + 1), lowering),
        (system.tls_decay * system.n_tls, lowering.dag()),
        (system.tls_dephasing / 2, on_tls(qutip.sigmaz(), cutoff)),
        (system.damping * (system.n_th + 1), a),
        (system.damping * system.n_th, a.dag()),
    ]
    with keep_small_entries():
        return [np.sqrt(rate) * operator for rate, operator in channels if rate]


def liouvillian(system: System, cutoff: int) -> qutip.Qobj:
    """eq:ME as a superoperator."""
    with keep_small_entries():
        return qutip.liouvillian(hamiltonian(system, cutoff), collapse_operators(system, cutoff))
