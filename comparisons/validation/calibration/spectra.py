"""Exact spectra beside their references: QuTiP's Liouvillian where they are cold, and others where they are not."""

from contextlib import suppress

import numpy as np
import qutip
from scipy import sparse
from scipy.sparse.linalg import splu

import qbench
import semiclassical
from comparisons.rows import Row
from comparisons.validation.calibration import draws, models
from comparisons.validation.calibration.band import Band, Equation
from comparisons.validation.calibration.draws import Dice, Draw
from comparisons.validation.calibration.measure import ratio, settled
from qbench import QbenchError
from qbench.aliases import Array
from qbench.model.limits import EstimatedLimits
from qbench.model.system import AnySystem

_STATES = 56  # levels × cutoff of the first reference: a tenth of a second for each frequency
_LAST_LEVEL = 1e-6  # the most that it may hold
_MAX_TRIES = 6  # the last has 250 states
_HOTTEST = 1e7  # N_th
_MOST_SATURATED = 10  # η²N_th
_FINER = 1e-6
_LIMITS = EstimatedLimits(max_seconds=200)
_OFF_ZERO = 1e-11  # the Liouvillian is singular at ω = 0


def _fits(system: AnySystem) -> bool:
    state = qutip.steadystate(qbench.liouvillian(system, _STATES // len(system.levels)))
    return bool(abs(state.ptrace(1).diag()[-1]) < _LAST_LEVEL)


def draw(seed: int, index: int, dice: Dice) -> Draw:
    """In turn a plain system, one on a special value and a model. Each is damped and cooled until it fits."""
    turn, place = divmod(index, 3)
    drawn = models.draw(seed, turn) if place == 0 else draws.draw(seed, index)
    system = drawn.system.replace(n_th=min(drawn.system.n_th, dice.or_zero(dice.between(0.2, 3), 0.75)))
    while not _fits(system):
        system = system.replace(damping=max(2 * system.damping, 1e-6), n_th=0.8 * system.n_th)
    return Draw(drawn.family, system, drawn.special)


def reference(system: AnySystem, omega: Array, dipole: Array | None, cutoff: int) -> Array:
    """2 Re Tr[δc† (−iω − L)⁻¹ δc ρ], with one sparse solve for each frequency. Light has the other sign of ω."""
    generator = qbench.liouvillian(system, cutoff)
    level_count = len(system.levels)
    state = qutip.steadystate(generator)
    position = qutip.destroy(cutoff) + qutip.create(cutoff)
    operator = qutip.qeye(level_count) & position if dipole is None else qutip.Qobj(dipole) & qutip.qeye(cutoff)
    operator -= qutip.expect(operator, state)
    load = (operator @ state).full().ravel("F")
    output = operator.full().ravel("F").conj()
    matrix = generator.to("csr").data.as_scipy().tocsc()
    shifts = -1j * (omega + _OFF_ZERO * (omega == 0)) * (1 if dipole is None else -1)
    one = sparse.identity(len(load), format="csc")
    return np.array([2 * (output @ splu(shift * one - matrix).solve(load)).real for shift in shifts])


def spectrum_row(seed: int, index: int) -> Row:
    """A third are of a random operator on the levels, and half of those with two levels are by `wigner`."""
    dice = Dice(seed, index, 5)
    drawn = draw(seed, index, dice)
    system = drawn.system
    level_count = len(drawn.system.levels)
    method = "wigner" if dice.chance(0.5) and level_count == 2 else "exact"
    dipole = dice.matrix(level_count) if dice.chance(1 / 3) else None
    row: Row = {"seed": seed, "index": index, "family": "spectrum", "special": drawn.special, "levels": level_count}
    row |= system.parameters() | {"spectrum_of": "displacement" if dipole is None else "an operator", "solver": method}
    width = system.damping + system.eta**2
    near = [dice.sign() * (1 + dice.sign() * dice.between(1e-3, 3) * width) for _ in range(4)]
    omega = np.array([-1, 0, 1, 2 * dice.sign(), dice.sign() * dice.between(0.01, 5), *near])
    try:
        if dipole is None:
            found = qbench.displacement_spectrum(system, omega, method)
        else:
            found = qbench.emission_spectrum(system, omega, method, operator=dipole)
    except QbenchError as refusal:
        return row | {"spectrum_status": str(refusal.status)}
    row["spectrum_status"] = str(found.status)
    errors = found.spectrum_error
    values = settled(
        lambda cutoff, _: reference(system, omega, dipole, cutoff), _STATES // level_count, errors, _MAX_TRIES
    )
    return row if values is None else row | {"spectrum_true_over_estimated": ratio(found.spectrum, values, errors)}


def _hot_draw(dice: Dice) -> AnySystem:
    n_th = dice.between(100, _HOTTEST)
    coupling = min((dice.between(0.03, _MOST_SATURATED) / n_th) ** 0.5, 0.15)
    system = draws.two_levels(dice, dice.between(0.15, 10), coupling, red=0.8)
    return system.replace(n_th=n_th, damping=abs(semiclassical.lamb_dicke_rate(system)) * dice.between(0.01, 2))


def _warm_draw(dice: Dice) -> AnySystem:
    while True:
        system = draws.plain(dice).replace(n_th=dice.between(3, 40))
        if draws.is_affordable(system, share=1 / 3):
            return system


def _by_a_finer_solve(system: AnySystem, omega: Array) -> tuple[str, Array] | None:
    """In Fock space where that is quick, and else in phase space.

    Rounding stops both on a line that is a trillionth of ω_r wide. But η is then so small that Fokker-Planck theory is
    exact, on the lines. So its values are for all frequencies but the last.
    """
    for method, limits in (("fock", EstimatedLimits(max_seconds=20)), ("wigner", _LIMITS)):
        with suppress(QbenchError):
            return method, qbench.displacement_spectrum(system, omega, method, _FINER, limits=limits).spectrum
    if system.eta**2 < _FINER:
        with suppress(QbenchError):
            return "fokker-planck", semiclassical.displacement_spectrum(system, omega[:-1], rtol=_FINER).spectrum
    return None


def hot_spectrum_row(seed: int, index: int) -> Row:
    """A third are as warm as the independent reference can follow, and the others up to room temperature."""
    dice = Dice(seed, index, 7)
    is_warm = index % 3 == 0
    system = _warm_draw(dice) if is_warm else _hot_draw(dice)
    row: Row = {"seed": seed, "index": index, "family": "hot spectrum", "special": "", "levels": 2}
    row |= system.parameters() | {"spectrum_of": "displacement", "solver": "exact"}
    # A hot tail's line is as narrow as γ, and a cooled one as wide as the rate.
    widths = system.damping, abs(semiclassical.lamb_dicke_rate(system))
    omega = np.array([1, *(dice.sign() * (1 + dice.sign() * dice.between(0.1, 3) * width) for width in widths), -0.3])
    try:
        found = qbench.displacement_spectrum(system, omega, limits=_LIMITS)
    except QbenchError as refusal:
        return row | {"spectrum_status": str(refusal.status)}
    row["spectrum_status"] = str(found.status)
    errors = found.spectrum_error
    values = None
    if is_warm:
        row["spectrum_reference"] = "independent"
        equation = Equation.of(system)
        values = settled(lambda cutoff, _: Band(equation, cutoff).spectrum(omega), draws.bare_cutoff(system), errors)
    elif finer := _by_a_finer_solve(system, omega):
        row["spectrum_reference"], values = finer
    if values is None:
        return row
    known = slice(len(values))
    row["spectrum_true_over_estimated"] = ratio(found.spectrum[known], values, errors[known])
    if is_warm:
        return row
    try:
        marched = qbench.displacement_spectrum(system, omega, "marching", limits=_LIMITS)
    except QbenchError as refusal:
        return row | {"marching_status": str(refusal.status)}
    return row | {
        "marching_status": "ok",
        "marching_true_over_estimated": ratio(marched.spectrum[known], values, marched.spectrum_error[known]),
    }
