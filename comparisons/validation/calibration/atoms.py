"""Random atoms with recoil, against plain QuTiP. Its operators are written here, with kicks by `expm`."""

from functools import partial
from typing import Any

import numpy as np
import qutip

import qbench
from comparisons.rows import Row
from comparisons.validation.calibration import measure
from comparisons.validation.calibration.draws import Dice
from qbench.aliases import Array
from qbench.model.limits import EstimatedLimits

_STREAM = 23
_PATTERNS = {
    "dipole-across": lambda u: 3 / 8 * (1 + u**2),
    "dipole-along": lambda u: 3 / 4 * (1 - u**2),
    "isotropic": lambda u: 1 / 2,
}
_DIRECTIONS = 9
_FIRST_CUTOFF = 12
_TRIES = 5
_SPARE_LEVELS = 25  # since the exponential of a truncated a + a† is wrong in its last levels
_OPTIONS = {"method": "vern9", "rtol": 1e-10, "atol": 1e-12, "nsteps": 10**7}


def _drawn(dice: Dice, index: int) -> tuple[str, dict[str, Any]]:
    """Cold enough for QuTiP, and often on the values that people type."""
    name = ("ion", "ion", "tweezer", "ion-eit")[index % 4]
    eta = dice.sign() * dice.between(0.02, 0.12 if name == "ion-eit" else 0.3)
    other_recoil = min(dice.between(0.02, 0.25), 2 * abs(eta))
    values: dict[str, Any] = {"eta": eta, "eta_recoil": dice.one_of((abs(eta), 0.0, other_recoil))}
    values["pattern"] = dice.one_of(tuple(_PATTERNS))
    if name == "ion-eit":
        detuning = dice.between(2, 8)
        values |= {"detuning": detuning, "pump": 2 * (1 + detuning) ** 0.5, "probe": dice.between(0.3, 1.5)}
        return name, values | {"decay": dice.between(1, 3), "dephasing": dice.or_zero(dice.between(1e-4, 2e-3), 0.5)}
    decay = dice.between(0.03, 1.5)
    values |= {"decay": decay, "rabi": dice.between(0.2, 1.2) * decay}
    values["detuning"] = -dice.one_of((1.0, 1 + decay * dice.sign() * dice.between(0.01, 0.3)))
    rate = (eta * values["rabi"]) ** 2 / decay
    values["heating_rate"] = dice.or_zero(rate * dice.between(1e-3, 0.1), 0.5)
    if dice.chance(0.25):
        values |= {"damping": rate * dice.between(0.01, 0.2), "n_th": dice.between(0.1, 1)}
    if name == "tweezer":
        values["omega_e"] = 1 + dice.sign() * dice.between(0.01, 0.3) * min(decay, 0.5)
    return name, values


def _operators(name: str, p: dict[str, Any], cutoff: int) -> tuple[qutip.Qobj, list[qutip.Qobj], list[qutip.Qobj]]:
    """H, the jumps, and a†a, a and the projector on e."""
    count = 3 if name == "ion-eit" else 2
    e = count - 1
    position = qutip.destroy(cutoff + _SPARE_LEVELS) + qutip.create(cutoff + _SPARE_LEVELS)

    def term(row: int, column: int, mode: qutip.Qobj) -> qutip.Qobj:
        return qutip.projection(count, row, column) & qutip.Qobj(mode.full()[:cutoff, :cutoff]).to("csr")

    def kick(eta: float) -> qutip.Qobj:
        return (1j * eta * position).expm()

    a = qutip.qeye(count) & qutip.destroy(cutoff)
    excited = term(e, e, kick(0))
    drive = p["rabi" if count == 2 else "probe"] / 2 * term(e, 0, kick(p["eta"]))
    jumps = [np.sqrt(2 * p.get("dephasing", 0)) * term(1, 1, kick(0))]
    if count == 3:
        drive += p["pump"] / 2 * term(e, 1, kick(-p["eta"]))
    hamiltonian = a.dag() * a - p["detuning"] * excited + drive + drive.dag()
    hamiltonian += (p.get("omega_e", 1) ** 2 - 1) / 4 * term(e, e, position**2)
    for u, weight in zip(*np.polynomial.legendre.leggauss(_DIRECTIONS), strict=True):
        rate = p["decay"] / e * weight * _PATTERNS[p["pattern"]](u)
        jumps += [np.sqrt(rate) * term(ground, e, kick(-p["eta_recoil"] * u)) for ground in range(e)]
    up = p.get("damping", 0) * p.get("n_th", 0) + p.get("heating_rate", 0)
    jumps += [np.sqrt(up + p.get("damping", 0)) * a, np.sqrt(up) * a.dag()]
    return hamiltonian, [jump for jump in jumps if jump.norm()], [a.dag() * a, a, excited]


def _generator(hamiltonian: qutip.Qobj, jumps: list[qutip.Qobj]) -> qutip.Qobj:
    """Sparse from the start, since a dense term for each direction would fill the memory."""
    return qutip.liouvillian(hamiltonian.to("csr"), [jump.to("csr") for jump in jumps])


def plain_occupation(name: str, values: dict[str, Any], cutoff: int, attempt: int = 0) -> Array:
    """Within a cutoff that lies inside the barrier, QuTiP's state is the metastable one."""
    hamiltonian, jumps, observables = _operators(name, values, cutoff)
    state = qutip.steadystate(_generator(hamiltonian, jumps).to("dense"))
    number, mean, _ = qutip.expect(observables, state)
    return np.array([number.real - abs(mean) ** 2])


def _curve(name: str, values: dict[str, Any], start: float, times: Array, cutoff: int, attempt: int) -> Array:
    hamiltonian, jumps, observables = _operators(name, values, cutoff)
    initial = qutip.fock_dm(hamiltonian.dims[0][0], 0) & qutip.thermal_dm(cutoff, start, "analytic")
    generator = _generator(hamiltonian, jumps)
    number, mean, excited = qutip.mesolve(generator, initial, times, e_ops=observables, options=_OPTIONS).expect
    return np.array([np.real(number) - np.abs(mean) ** 2, values["decay"] * np.real(excited)])[:, 1:]


def atom_row(seed: int, index: int) -> Row:
    """Every third is a curve, with its fluorescence."""
    dice = Dice(seed, index, _STREAM)
    name, values = _drawn(dice, index)
    model = qbench.load_model(name, **values)
    row: Row = {"seed": seed, "index": index, "family": "atom", "special": name, "levels": len(model.levels), **values}
    try:
        if index % 3 == 2:
            start = dice.or_zero(dice.between(0.05, 0.5), 0.8)
            times = np.linspace(0, dice.between(10, 100), 4)
            curve = qbench.evolve(model, times[1:], n_initial=start, limits=EstimatedLimits())
            status = curve.status
            found = np.array([curve.n, curve.fluorescence])
            errors = np.array([curve.n_error, curve.fluorescence_error])
            reference = partial(_curve, name, values, start, times)
        else:
            state = qbench.steady_state(model, limits=EstimatedLimits())
            status = state.status
            found = np.array([state.n_f])
            errors = np.array([state.n_f_error])
            reference = partial(plain_occupation, name, values)
    except qbench.QbenchError as refusal:
        return row | {"atom_status": str(refusal.status)}
    errors = errors + measure.ROUNDING
    expected = measure.settled(reference, _FIRST_CUTOFF, errors, _TRIES)
    checked = {} if expected is None else {"atom_true_over_estimated": measure.ratio(found, expected, errors)}
    return row | {"atom_status": str(status)} | checked
