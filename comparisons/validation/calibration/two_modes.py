"""Random systems of two modes, against the whole density matrix on QuTiP's operators, with no band."""

from functools import partial

import numpy as np
import qutip
from scipy.sparse.linalg import LinearOperator, gmres

import qbench
from comparisons.rows import Row
from comparisons.validation.calibration import measure
from comparisons.validation.calibration.draws import BESIDE, Dice
from qbench import Mode, System
from qbench.aliases import Array
from qbench.model.limits import EstimatedLimits

_STREAM = 24
_RTOL = 1e-4
_FIRST_CUTOFF = 8
_TRIES = 4
_NOISE = 1e-9  # quanta. An error bar is checked only down to this, which the reference can still settle within
_SHIFT = 1e-3  # keeps the evolution between jumps invertible, even for a dark state
_RATIOS = (1.0, 2.0, None, 1 + BESIDE, 3.0, None, 0.5, 1.02, None, 1.0)
"""Of the frequencies, in turn. None stands for a random one."""
_OPTIONS = {"method": "vern9", "rtol": 1e-10, "atol": 1e-12, "nsteps": 10**7, "matrix_form": True}


def _drawn(dice: Dice, index: int) -> System:
    """Cold enough for the reference."""

    def mode(omega: float) -> dict[str, float]:
        coupling = dice.sign() * dice.between(0.02, 0.25) * min(omega, 1.5)
        damping = coupling**2 * dice.between(0.1, 3)
        return {"coupling": coupling, "damping": damping, "n_th": dice.or_zero(dice.between(0.02, 0.2), 0.8)}

    omega = _RATIOS[index % len(_RATIOS)] or dice.between(0.4, 6)
    decay = dice.between(0.2, 1)
    return System(
        detuning=-dice.one_of((1.0, omega, (1 + omega) / 2, dice.between(0.7, 2))),
        rabi=decay * dice.between(0.2, 1),
        tls_decay=decay,
        tls_dephasing=dice.or_zero(decay * dice.between(0.01, 0.1), 0.3),
        **mode(1.0),
        other_modes=[Mode(omega=omega, **mode(omega))],
    )


def _operators(system: System, cutoff: int) -> tuple[qutip.Qobj, list[qutip.Qobj], list[qutip.Qobj]]:
    """H, the jumps, and a†a and a of each mode."""
    one = qutip.qeye(cutoff)
    z, x, lowering = (own & one & one for own in (qutip.sigmaz(), qutip.sigmax(), qutip.sigmam()))
    hamiltonian = -system.detuning / 2 * z + system.rabi / 2 * x
    jumps = [system.tls_decay**0.5 * lowering, (system.tls_dephasing / 2) ** 0.5 * z]
    observables = []
    first = Mode(omega=1, coupling=system.coupling, damping=system.damping, n_th=system.n_th)
    ladders = qutip.qeye(2) & qutip.destroy(cutoff) & one, qutip.qeye(2) & one & qutip.destroy(cutoff)
    for mode, a in zip((first, *system.other_modes), ladders, strict=True):
        hamiltonian += mode.omega * a.dag() * a + mode.coupling / 2 * (a + a.dag()) * z
        jumps += [(mode.damping * (mode.n_th + 1)) ** 0.5 * a, (mode.damping * mode.n_th) ** 0.5 * a.dag()]
        observables += [a.dag() * a, a]
    return hamiltonian, jumps, observables


def _occupations(values: Array) -> Array:
    return np.real(values[::2]) - np.abs(values[1::2]) ** 2


def _steady(system: System, cutoff: int, attempt: int) -> Array:
    """The state that one jump, and the evolution up to the next, lead back to. That evolution is diagonalised."""
    hamiltonian, jumps, observables = _operators(system, cutoff)
    matrices = [jump.to("csr").data.as_scipy() for jump in jumps]
    rates, vectors = np.linalg.eig((-1j * hamiltonian - sum(jump.dag() * jump for jump in jumps) / 2).full())
    inverse = np.linalg.inv(vectors)
    waiting = 1 / (_SHIFT - rates[:, None] - rates.conj())
    size = len(rates)
    uniform = np.eye(size) / size

    def apply(flat: Array) -> Array:
        rho = flat.reshape(size, size)
        jumped = _SHIFT * rho + sum(matrix @ (matrix.conj() @ rho.T).T for matrix in matrices)
        later = vectors @ (waiting * (inverse @ jumped @ inverse.conj().T)) @ vectors.conj().T
        return (rho - later + np.trace(rho) * uniform).ravel()

    operator = LinearOperator((size**2, size**2), apply, dtype=complex)
    rho, stalled = gmres(operator, uniform.ravel(), rtol=3e-13, restart=120, maxiter=8)
    values = np.array([np.sum(one.full().T.ravel() * rho) for one in observables])
    return np.full(2, np.nan) if stalled else _occupations(values)


def _curve(system: System, times: Array, cutoff: int, attempt: int) -> Array:
    hamiltonian, jumps, observables = _operators(system, cutoff)
    first, second = (qutip.thermal_dm(cutoff, n, "analytic") for n in (system.n_th, system.other_modes[0].n_th))
    start = qutip.fock_dm(2, 1) & first & second
    result = qutip.mesolve(hamiltonian, start, times, jumps, e_ops=observables, options=_OPTIONS)
    return _occupations(np.array(result.expect))[:, 1:]


def two_mode_row(seed: int, index: int) -> Row:
    """The steady state. Every fourth system also gets a curve."""
    dice = Dice(seed, index, _STREAM)
    system = _drawn(dice, index)
    row: Row = {"seed": seed, "index": index, "family": "two modes", "special": "", "levels": 2, **system.parameters()}
    try:
        state = qbench.steady_state(system, rtol=_RTOL, limits=EstimatedLimits())
        pairs = [(state.n_f, state.n_f_error), *((one.n_f, one.n_f_error) for one in state.other_modes)]
        checks = [(np.array(pairs), partial(_steady, system))]
        if index % 4 == 3:
            times = np.linspace(0, dice.between(5, 25), 3)
            curve = qbench.evolve(system, times[1:], limits=EstimatedLimits())
            both = np.array([(curve.n, curve.n_error), *((one.n, one.n_error) for one in curve.other_modes)])
            checks.append((both, partial(_curve, system, times)))
    except qbench.QbenchError as refusal:
        return row | {"modes_status": str(refusal.status)}
    row["modes_status"] = str(state.status)
    ratios = []
    for found, reference in checks:
        errors = found[:, 1] + _NOISE
        expected = measure.settled(reference, _FIRST_CUTOFF, errors, _TRIES)
        if expected is None:
            return row
        ratios.append(measure.ratio(found[:, 0], expected, errors))
    return row | {"modes_true_over_estimated": max(ratios)}
