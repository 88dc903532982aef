"""References for the rate at an amplitude, which share no code with the rates that they judge."""

import math

import numpy as np
import qutip

from comparisons.validation.calibration.band import Equation

_PERIOD = 2 * np.pi
_SAMPLES = 64  # a period
_E_FOLDS = 12  # of the slowest free decay, before the rate is read
_AMPLITUDE_MISS = 1e-7


def floquet_rate(equation: Equation, alpha: float, harmonics: int) -> float:
    """The power that a classical oscillation loses, over α², from one dense solve for all harmonics."""
    level_count = equation.level_count
    coupling = equation.coupling
    k = np.arange(-harmonics, harmonics + 1)
    one = np.eye(level_count)

    def commutator(operator: np.ndarray) -> np.ndarray:
        return -1j * alpha * (np.kron(operator, one) - np.kron(one, operator.T))

    # With a = α exp(−it), ρ = Σ ρ_k exp(−ikt).
    matrix = np.kron(np.eye(len(k)), equation.free) + np.kron(np.diag(1j * k), np.eye(level_count**2))
    matrix += np.kron(np.eye(len(k), k=1), commutator(coupling))
    matrix += np.kron(np.eye(len(k), k=-1), commutator(coupling.conj().T))
    first = harmonics * level_count**2
    load = np.zeros(len(matrix))
    matrix[first] = np.kron(k == 0, one.ravel())
    load[first] = 1
    rho = np.linalg.solve(matrix, load).reshape(-1, level_count, level_count)
    return float(-2 * np.trace(coupling @ rho[harmonics + 1]).imag / alpha)


def settling_periods(equation: Equation) -> int:
    slowest = -np.sort(np.linalg.eigvals(equation.free).real)[-2]
    return math.ceil(_E_FOLDS / max(slowest, 1e-12) / _PERIOD)


def exact_rate(equation: Equation, alpha: float, cutoff: int) -> float:
    """−(d⟨a†a⟩/dt)/α² without γ, from the power of the coupling, in a frame that turns with the resonator.

    There a = (start + b) exp(−it). The run is repeated until the amplitude is α when the rate is read.
    """
    b = qutip.qeye(equation.level_count) & qutip.destroy(cutoff)

    def few(operator: np.ndarray) -> qutip.Qobj:
        return (qutip.Qobj(operator) & qutip.qeye(cutoff)).to("csr")

    times = _PERIOD * (settling_periods(equation) + np.arange(2 * _SAMPLES + 1) / _SAMPLES)
    # A triangle two periods wide weighs the power as the difference between the means of two periods does.
    window = np.bartlett(len(times)) / _SAMPLES
    initial = qutip.fock_dm(equation.level_count, 0) & qutip.fock_dm(cutoff, 0)
    options = {"method": "vern9", "rtol": 1e-9, "atol": 1e-12, "nsteps": 10**8}
    start = alpha
    tried = []
    for _ in range(8):
        emission = few(equation.coupling) * (b.dag() + start)
        turning = [[emission, lambda t: np.exp(1j * t)], [emission.dag(), lambda t: np.exp(-1j * t)]]
        jumps = [few(jump) for jump in equation.jumps]
        hamiltonian = [few(equation.hamiltonian), *turning]
        run = qutip.mesolve(hamiltonian, initial, [0, *times], jumps, e_ops=[emission, b], options=options)
        emitted, mean = (np.array(values[1:]) for values in run.expect)
        amplitude = abs(start + window @ mean)
        if abs(amplitude - alpha) < _AMPLITUDE_MISS * alpha:
            break
        tried.append((start, amplitude))
        slope = (amplitude - tried[-2][1]) / (start - tried[-2][0]) if tried[1:] else amplitude / start
        start -= (amplitude - alpha) / slope
    return float(-2 * window @ (emitted * np.exp(1j * times)).imag / amplitude**2)
