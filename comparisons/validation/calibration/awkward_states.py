"""Steady states that are hard on the general band: rare switching between two wells, and high quality factors."""

import itertools
import math

import numpy as np
import qutip

import qbench
from comparisons.rows import Row
from comparisons.validation.calibration import draws
from comparisons.validation.calibration.draws import Dice
from comparisons.validation.calibration.measure import ROUNDING, ratio
from qbench import Model, QbenchError, Status, SteadyState, System
from qbench.model.limits import EstimatedLimits

_BISTABLE_STREAM = 31
_LINEAR_STREAM = 32
_SERIES_TERMS = 600  # of the closed form, which peak near twice the far well's n
_SCRIPT_CUTOFF = 8
_FAINT_LOSS = 1e-26  # the rate of a jump a², which moves n_f by less than 1e-11 of itself at the least damping
_REFERENCE_RTOL = 1e-8
_REFERENCE_LIMITS = EstimatedLimits(max_seconds=1)
_HOTTEST = 5  # N_th, and n_f too: a hotter state takes the general band more than seconds
_LARGEST_BAND = 4000  # the linear solver's cutoff times its band, for the same reason
_DRAWS_A_ROW = 1000  # so that no two rows pick the same draw


def _columns(state: SteadyState, true_over_estimated: float) -> Row:
    """A metastable state does not count as warned of, so that one well in place of two is a miss."""
    return {
        "awkward_status": str(state.status),
        "awkward_warned": state.status == Status.UNCONVERGED,
        "awkward_true_over_estimated": true_over_estimated,
    }


def kerr_occupation(detuning: float, kerr: float, drive: float) -> float:
    """⟨a†a⟩ for H = Δ a†a + K a†²a² + F(a + a†) and the jump a.

    It is the closed form of Drummond and Walls, "Quantum theory of optical bistability. I": half the mean of k under
    the weights (2F²/K²)^k / (k! |(c)_k|²), with the rising factorial of c = (Δ − i/2)/K.
    """
    k = np.arange(_SERIES_TERMS)
    logs = np.cumsum(np.r_[0, np.log(2 * (drive / kerr) ** 2 / (k + 1) / np.abs((detuning - 0.5j) / kerr + k) ** 2)])
    weights = np.exp(logs - logs.max())
    return float(weights[1:] @ (k + 1) / weights.sum() / 2)


def _bistable(dice: Dice) -> tuple[float, float, float]:
    """Δ, K and F, near the drive at which both wells weigh the same. The slowest rate is 1e-7 to 1e-22 of the loss."""
    far_well = dice.between(15, 36)
    detuning = dice.sign(0.8) * dice.between(5, 60)
    kerr = float(f"{-detuning / 2 / far_well:.4g}")
    drives = abs(detuning) * math.sqrt(far_well) * np.geomspace(0.05, 0.4, 200)
    balanced = next(drive for drive in drives if kerr_occupation(detuning, kerr, drive) > far_well / 2)
    return detuning, kerr, dice.between(0.96 * balanced, 1.06 * balanced)


def bistable_row(seed: int, index: int) -> Row:
    """A driven Kerr oscillator, beside its closed form."""
    detuning, kerr, drive = _bistable(Dice(seed, index, _BISTABLE_STREAM))
    row: Row = {"seed": seed, "index": index, "family": "bistable", "special": ""}
    a = qutip.destroy(_SCRIPT_CUTOFF)
    number = a.dag() * a
    model = qbench.from_qutip(detuning * number + kerr * a.dag() ** 2 * a**2 + drive * (a + a.dag()), [a])
    try:
        state = qbench.steady_state(model, limits=EstimatedLimits())
    except QbenchError as refusal:
        return row | {"awkward_status": str(refusal.status)}
    expected = kerr_occupation(detuning, kerr, drive)
    return row | _columns(state, ratio(state.expect(number).real, expected, state.expect_error(number) + ROUNDING))


def _with_damping(system: System, damping: float) -> System:
    """With the same ratio of the TLS's cooling to the damping."""
    return system.replace(damping=damping, coupling=system.coupling * math.sqrt(damping / system.damping))


def _cold_linear(seed: int, index: int, damping: float | None) -> tuple[System, SteadyState]:
    """The first of the calibration's draws for this row that is cold enough, with the linear solver's answer."""
    for number in itertools.count(index * _DRAWS_A_ROW):
        system = draws.draw(seed, number).system
        if not isinstance(system, System) or not system.damping or system.n_th > _HOTTEST:
            continue
        system = _with_damping(system, damping) if damping else system
        try:
            state = qbench.steady_state(system, "fock", _REFERENCE_RTOL, limits=_REFERENCE_LIMITS)
        except QbenchError:
            continue
        if state.n_f < _HOTTEST and state.sizes["cutoff"] * state.sizes["band"] < _LARGEST_BAND:
            return system, state
    raise AssertionError


def _on_the_band(system: System) -> Model:
    """With a loss of pairs that is too faint to matter, but that no linear solver takes."""
    pairs = qutip.qeye(2) & qutip.destroy(_SCRIPT_CUTOFF) ** 2
    jumps = [*qbench.collapse_operators(system, _SCRIPT_CUTOFF), math.sqrt(_FAINT_LOSS) * pairs]
    return qbench.from_qutip(qbench.hamiltonian(system, _SCRIPT_CUTOFF), jumps)


def linear_on_the_band_row(seed: int, index: int) -> Row:
    """A linear system by the general band, beside the linear solver. Two in three have a damping near 1e-12."""
    damping = Dice(seed, index, _LINEAR_STREAM).between(1e-13, 1e-11) if index % 3 else None
    system, reference = _cold_linear(seed, index, damping)
    special = "a high quality factor" if damping else ""
    row: Row = {"seed": seed, "index": index, "family": "linear on the band", "special": special}
    try:
        state = qbench.steady_state(_on_the_band(system), limits=EstimatedLimits())
    except QbenchError as refusal:
        return row | {"awkward_status": str(refusal.status)}
    return row | _columns(state, ratio(state.n_f, reference.n_f, state.n_f_error + reference.n_f_error + ROUNDING))
