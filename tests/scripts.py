"""QuTiP scripts of many kinds, each at a cutoff that a user might pick. reference_scripts.json has their values."""

import json
from typing import NamedTuple

import numpy as np
import qutip

import qbench
from tests.reference import ROOT

VALUES = json.loads((ROOT / "tests" / "reference_scripts.json").read_text("utf-8"))


class Script(NamedTuple):
    H: object
    c_ops: list
    e_ops: dict
    start: qutip.Qobj | None = None
    """None if it asks for the steady state."""
    times: tuple = ()


class Space:
    """Levels, with the ground state first, and then the mode."""

    def __init__(self, level_count, cutoff):
        self.dims = [level_count, cutoff]
        self.a = qutip.tensor(qutip.qeye(level_count), qutip.destroy(cutoff))
        self.n = self.a.dag() * self.a
        self.x = self.a + self.a.dag()

    def __getitem__(self, levels):
        return qutip.tensor(qutip.projection(self.dims[0], *levels), qutip.qeye(self.dims[1]))

    def kick(self, eta):
        return (1j * eta * self.x).expm().to("csr")

    def bath(self, damping, n_th):
        return [np.sqrt(damping * (1 + n_th)) * self.a, np.sqrt(damping * n_th) * self.a.dag()]

    def fock(self, level, n):
        return qutip.basis(self.dims, [level, n])


def both(term):
    return term + term.dag()


def _driven_tls(s):
    sigma_z = s[1, 1] - s[0, 0]
    return s.n + (0.45 + 0.04 * s.x) * sigma_z + 0.2 * both(s[0, 1])


def fock_start(cutoff=12):
    s = Space(3, cutoff)
    beams = 2.2 * s[2, 1] + (0.25 + 0.05j * s.x) * s[2, 0]
    hamiltonian = s.n + 4 * (1 - s[2, 2]) + both(beams)
    return Script(hamiltonian, [s[0, 2], s[1, 2]], {"n": s.n, "dark": s[0, 0]}, s.fock(0, 8), (0, 3, 100, 1000, 5000))


def coherent_start(cutoff=30):
    s = Space(2, cutoff)
    start = qutip.tensor(qutip.basis(2, 0), qutip.coherent(cutoff, 3, method="analytic").unit())
    e_ops = {"n": s.n, "a": s.a, "sigma_x": both(s[0, 1])}
    return Script(_driven_tls(s), [0.4**0.5 * s[0, 1], *s.bath(1e-4, 10)], e_ops, start, (0, 2, 50, 500))


def laser_start(cutoff=20):
    s = Space(2, cutoff)
    c_ops = [0.1 * s.a, 0.05**0.5 * s[0, 1], 0.8**0.5 * s[1, 0]]
    e_ops = {"n": s.n, "pairs": s.a.dag() * s.n * s.a, "excited": s[1, 1]}
    return Script(both(s[1, 0] * s.a / 4), c_ops, e_ops, s.fock(0, 0), (0, 5, 40, 200, 1000))


def collective_laser(cutoff=8):
    a = qutip.tensor(qutip.destroy(cutoff), qutip.qeye(5))
    up = qutip.tensor(qutip.qeye(cutoff), qutip.jmat(2, "+"))
    start = qutip.basis([cutoff, 5], [0, 4])
    return Script(both(12 * up * a), [up.dag(), 3 * up, 6 * a], {"n": a.dag() * a}, start, (0, 0.05, 0.2, 1))


def displaced_spin(cutoff=15):
    s = Space(2, cutoff)
    hamiltonian = s.n + (2.4 + 1.2 * s.x) * (s[1, 1] - s[0, 0]) + both(s[1, 0] / 50)
    return Script(hamiltonian, [s.a / 10], {"n": s.n, "a": s.a, "excited": s[1, 1]}, s.fock(1, 0), (0, 6, 120))


def _cavity(cutoff, detuning):
    a, atom = (qutip.expand_operator(qutip.destroy(size), [cutoff, 2], i) for i, size in enumerate([cutoff, 2]))
    hamiltonian = detuning * (a.dag() * a + atom.dag() * atom) + both(a.dag() * (0.9 + 1.2 * atom))
    return Script(hamiltonian, [1.5 * a, atom / 2], {"n": a.dag() * a, "a": a, "pairs": a.dag() ** 2 * a**2})


def driven_cavity(cutoff=4):
    return _cavity(cutoff, 0.0)


def driven_cavity_blue(cutoff=4):
    return _cavity(cutoff, -1.0)


def driven_cavity_near(cutoff=4):
    return _cavity(cutoff, 1e-3)


def metastable(cutoff=15):
    s = Space(3, cutoff)
    hamiltonian = s.n - 500 * s[2, 2] + 2.5 * s.x * both(s[0, 2]) + 22.4 * both(s[1, 2])
    return Script(hamiltonian, [9 * s[ground, 2] for ground in (0, 1)], {"n": s.n})


def zeeman_atom(cutoff, spin):
    """From F = spin to F′ = spin − 1, which makes 4 × spin levels."""
    s = Space(4 * spin, cutoff)
    grounds = range(-spin, spin + 1)
    hamiltonian = s.n + sum((8 + 2.5 * (m - (m == spin - 1))) * s[m + spin, m + spin] for m in grounds)
    c_ops = []
    for q, field in {-1: 0.5, 0: 1 + 0.1j * s.x, 1: 15.5}.items():
        dipole = sum(
            float(qutip.clebsch(spin, 1, spin - 1, m, q, m + q)) * s[3 * spin + m + q, m + spin]
            for m in grounds
            if abs(m + q) < spin
        )
        hamiltonian += both(field * dipole)
        c_ops.append(2 * dipole.dag())
    return Script(hamiltonian, c_ops, {"n": s.n})


def twelve_levels(cutoff=8):
    return zeeman_atom(cutoff, 3)


def _warm(s, term=0, jumps=()):
    c_ops = [0.4**0.5 * s[0, 1], *s.bath(2e-4, 60), *jumps]
    return Script(_driven_tls(s) + term, c_ops, {"n": s.n, "excited": s[1, 1]})


def kerr(cutoff=30):
    s = Space(2, cutoff)
    return _warm(s, s.n * (s.n - 1) / 500)


def dispersive(cutoff=30):
    s = Space(2, cutoff)
    return _warm(s, s[1, 1] * s.n / 250)


def squared_coupling(cutoff=30):
    s = Space(2, cutoff)
    return _warm(s, s[1, 1] * s.x * s.x / 500)


def dephased_mode(cutoff=30):
    s = Space(2, cutoff)
    return _warm(s, jumps=[0.2**0.5 * s.n])


def swap_pulse(cutoff=6):
    s = Space(2, cutoff)
    detuning = [s[1, 1], lambda t: 5.0 if t > 5.25 else 0.0]
    pulse = [both(s[0, 1]), lambda t: np.exp(-((t - 12) ** 2))]
    c_ops = [s[0, 1] / 10, *s.bath(2e-3, 1), s.n / 20]
    hamiltonian = [both(0.3 * s[1, 0] * s.a), detuning, pulse]
    return Script(hamiltonian, c_ops, {"n": s.n, "excited": s[1, 1]}, s.fock(1, 0), (0, 3, 5.25, 12, 20))


def ion(cutoff, detuning, rabi, decay, eta, eta_recoil, heating=0.0):
    """Its dipole lies across the trap's axis."""
    s = Space(2, cutoff)
    cosines, weights = np.polynomial.legendre.leggauss(6)
    rates = decay * weights * 3 * (1 + cosines**2) / 8
    c_ops = [np.sqrt(rate) * s[0, 1] * s.kick(-eta_recoil * u) for u, rate in zip(cosines, rates, strict=True)]
    c_ops += [heating**0.5 * s.a, heating**0.5 * s.a.dag()] if heating else []
    hamiltonian = s.n - detuning * s[1, 1] + rabi / 2 * both(s.kick(eta) * s[1, 0])
    return Script(hamiltonian, c_ops, {"n": s.n, "excited": s[1, 1]})


IONS = {
    "ion_sideband": {"detuning": -1, "rabi": 0.3, "decay": 0.2, "eta": 0.1, "eta_recoil": 0.1},
    "ion_doppler": {"detuning": -5, "rabi": 3, "decay": 10, "eta": 0.1, "eta_recoil": 0.1},
    "ion_heated": {"detuning": -1, "rabi": 0.2, "decay": 0.01, "eta": 0.15, "eta_recoil": 0.05},
}


def ion_sideband(cutoff=10):
    return ion(cutoff, **IONS["ion_sideband"])


def ion_doppler(cutoff=20):
    return ion(cutoff, **IONS["ion_doppler"])


def ion_heated(cutoff=15):
    return ion(cutoff, **IONS["ion_heated"], heating=1e-4)


def ion_cooling(cutoff=60):
    start = qutip.tensor(qutip.fock_dm(2, 0), qutip.thermal_dm(cutoff, 3, "analytic").unit())
    return ion_sideband(cutoff)._replace(start=start, times=(0, 10, 300, 1000, 3000))


def eit_kicks(cutoff=12):
    s = Space(3, cutoff)
    beams = s.kick(-0.1) * s[2, 0] + s.kick(0.1) * s[2, 1]
    hamiltonian = 2 * np.pi * (2 * s.n + 70 * (1 - s[2, 2]) + 8.5 * both(beams))
    return Script(hamiltonian, [np.sqrt(20 * np.pi) * s[ground, 2] for ground in (0, 1)], {"n": s.n})


def answer(script, **options):
    """The values and errors of its observables, by name."""
    if script.start is None:
        state = qbench.steady_state(qbench.from_qutip(script.H, script.c_ops), **options)
        return {name: (state.expect(one), state.expect_error(one)) for name, one in script.e_ops.items()}
    result = qbench.mesolve(script.H, script.start, script.times, script.c_ops, e_ops=script.e_ops, **options)
    return {name: (np.array(result.e_data[name]), result.expect_error[name]) for name in script.e_ops}


def require_right(name, found):
    """Within the tolerance, and within its own error bar. The reference has ten digits, and its own error."""
    reference = VALUES[name]
    for key, (values, errors) in found.items():
        expected = np.add(reference["values"][key], 1j * np.array(reference["values"].get(f"{key}_imag", 0)))
        largest = np.abs(expected).max()
        miss = np.abs(values - expected)
        assert miss.max() <= (2e-4 if len(expected) > 1 else 2e-6) * largest
        assert np.all(miss <= errors + (reference["agreement"] + 1e-9) * largest)
