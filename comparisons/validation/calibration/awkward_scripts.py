"""Scripts that invite a wrong reading, each beside a closed form, or QuTiP at the cutoff that its author would mean."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import qutip
from qutip import basis, destroy, fock_dm, num

import qbench
from comparisons.rows import Row
from comparisons.validation.calibration import measure
from comparisons.validation.calibration.draws import Dice
from qbench.aliases import Array
from qbench.model.limits import EstimatedLimits

_STREAM = 33  # of random numbers, apart from those of the other families
_REFERENCE_OPTIONS = {"method": "vern9", "rtol": 1e-11, "atol": 1e-13, "nsteps": 10**7}
_REFERENCE_ERROR = 3e-10  # of an observable's largest value, or of 1
_REFERENCE_TRIES = 6
_AMPLE = 24  # levels, from which the reference of a cold script starts

Arguments = dict[str, Any]
"""Those of `mesolve`."""


class Awkward(NamedTuple):
    special: str
    arguments: Arguments
    reference: Callable[[Array], Array | None]
    """From the error bars, beside which it must be sharp, to the true values as [observable, time]."""


def _position(cutoff: int) -> qutip.Qobj:
    return destroy(cutoff) + destroy(cutoff).dag()


def _by_qutip(script: Callable[[int], Arguments], cutoff: int, attempt: int = 0) -> Array:
    return np.array(qutip.mesolve(**script(cutoff), options=_REFERENCE_OPTIONS).expect)


def _as_written(special: str, script: Callable[[int], Arguments], cutoff: int) -> Awkward:
    return Awkward(special, script(cutoff), lambda errors: _by_qutip(script, cutoff))


def _without_a_cutoff(special: str, script: Callable[[int], Arguments], cutoff: int) -> Awkward:
    reference = partial(measure.settled, partial(_by_qutip, script), _AMPLE, tries=_REFERENCE_TRIES)
    return Awkward(special, script(cutoff), reference)


def _tiny_cutoff(dice: Dice) -> Awkward:
    """An atom whose energies are nearly a ladder's, a transmon, or an oscillator with a high power."""
    cutoff = dice.one_of((3, 4, 4, 5, 6))
    kind = dice.one_of(("an atom", "an atom", "a transmon", "an oscillator"))
    shift = dice.sign() * dice.between(0.1, 3)
    drive = dice.between(0.01, 0.6)

    def script(size: int) -> Arguments:
        a = destroy(size)
        arguments = {"rho0": basis(size, 0), "tlist": [0, 2, 5], "c_ops": [0.2 * a], "e_ops": [num(size)]}
        if kind == "an atom":
            start = (basis(size, size - 2) + basis(size, size - 1)).unit()
            arguments |= {"rho0": start, "c_ops": [], "e_ops": [qutip.projection(size, size - 1, size - 2)]}
            return arguments | {"H": num(size) + shift * fock_dm(size, size - 1)}
        pairs = 2 if kind == "a transmon" else 3
        return arguments | {"H": 0.2 * abs(shift) * a.dag() ** pairs * a**pairs + drive * _position(size)}

    return (_without_a_cutoff if kind == "an oscillator" else _as_written)(kind, script, cutoff)


def _projectors(dice: Dice) -> Awkward:
    """In the observables, and often in H and in a jump."""
    cutoff = dice.one_of((4, 8, 9, 10, 12))
    levels = [level for level in range(1, cutoff - 1) if dice.chance(0.6)] or [1]
    shift = dice.or_zero(dice.between(0.1, 5), 0.7 if cutoff >= 8 else 0)
    leak = dice.or_zero(dice.between(0.1, 1), 0.5 if cutoff >= 8 else 0)
    drive = dice.between(0.2, 1)

    def script(size: int) -> Arguments:
        return {
            "H": drive * _position(size) + shift * fock_dm(size, 2),
            "rho0": basis(size, 0),
            "tlist": [0, 1, 3],
            "c_ops": [0.3 * destroy(size), leak * qutip.projection(size, 0, 2)],
            "e_ops": [sum(fock_dm(size, level) for level in levels), fock_dm(size, levels[-1]), num(size)],
        }

    return _without_a_cutoff("in the equation" if shift or leak else "in the observables", script, cutoff)


def _displaced(special: str, hamiltonian: Any, times: Array, amplitudes: Array, c_ops: list[Any]) -> Awkward:
    """A force on the vacuum gives a coherent state."""
    arguments = {"H": hamiltonian, "rho0": basis(8, 0), "tlist": times, "c_ops": c_ops, "e_ops": [destroy(8), num(8)]}
    return Awkward(special, arguments, lambda errors: np.array([amplitudes, np.abs(amplitudes) ** 2]))


def _whole_periods(dice: Dice) -> Awkward:
    """The force F(1 − cos 2πt/T) vanishes at every whole period, where even samples would fall.

    It is nearly resonant.
    """
    periods = dice.one_of((10, 40, 100, 250, 1000, 1000))
    period = dice.one_of((1.0, 2 * math.pi, 1e-9))
    carrier = 2 * math.pi / period
    frequency = carrier * (1 + dice.sign() * dice.between(0.01, 0.3) / periods)
    force = dice.between(0.02, 0.2) / periods / period
    operator = force * _position(8)
    times = np.linspace(0, periods * period, dice.one_of((2, 3, 11)))

    def coefficient(t: float) -> float:
        return 1 - math.cos(carrier * t)

    def response(drive: float) -> Array:
        """⟨a⟩ under the force F exp(iνt)."""
        return force * (np.exp(-1j * frequency * times) - np.exp(1j * drive * times)) / (drive + frequency)

    free = frequency * num(8)
    form = dice.one_of(("a function", "a function", "a list"))
    hamiltonian = [free, [operator, coefficient]] if form == "a list" else lambda t: free + coefficient(t) * operator
    return _displaced(form, hamiltonian, times, response(0) - (response(carrier) + response(-carrier)) / 2, [])


def _pulse_train(dice: Dice) -> Awkward:
    """Square pulses of a force, each of which displaces the state by the same amount."""
    end = 100.0
    period = dice.between(7, 40)
    width = dice.between(5e-3, 0.1)
    delay = dice.between(0.5, 6)
    count = math.ceil((end - delay - width) / period)
    height = dice.between(0.5, 2) / width / count
    area = height * (count * width + max(end - delay - count * period, 0))
    hamiltonian = [[_position(8), lambda t: height * ((t - delay) % period < width and t >= delay)]]
    no_jump = 0 * destroy(8)
    special = dice.one_of(("", "beside a jump as a function"))
    c_ops = [lambda t: no_jump] if special else []
    return _displaced(special, hamiltonian, np.array([0, end]), np.array([0, -1j * area]), c_ops)


def _large_kick(dice: Dice) -> Awkward:
    """A drive on the sideband that the recoil makes resonant, beside the exponential of the whole H."""
    eta = dice.between(5, 7)
    cutoff = int(eta**2 + 13 * eta)
    drive = dice.between(0.02, 0.1) * (qutip.create(2) & (1j * eta * _position(cutoff)).expm())
    number = qutip.qeye(2) & num(cutoff)
    hamiltonian = number - round(eta**2) * (num(2) & qutip.qeye(cutoff)) + drive + drive.dag()
    start = basis([2, cutoff], [0, 0])
    end = dice.between(10, 50)
    expected = qutip.expect(number, (-1j * end * hamiltonian).expm() * start)
    arguments = {"H": hamiltonian, "rho0": start, "tlist": [0, end], "e_ops": [number]}
    return Awkward("", arguments, lambda errors: np.array([[0, expected]]))


_OBSERVABLES: dict[str, Callable[[int], Any]] = {
    "the Wigner function": lambda size: lambda t, state: qutip.wigner(state, [0], [-2.5])[0, 0],
    "an overlap": lambda size: lambda t, state: qutip.expect(qutip.coherent_dm(size, -2j, method="analytic"), state),
    "the purity": lambda size: lambda t, state: state.purity(),
    "parity": lambda size: qutip.qdiags((-1.0) ** np.arange(size), 0),
    "a root": lambda size: num(size).sqrtm(),
    "an exponential": lambda size: qutip.qdiags(np.exp(0.8 * np.arange(size)), 0),
    "the phase": lambda size: qutip.qdiags(np.ones(size - 1), 1),
    "the tail": lambda size: qutip.qdiags(np.arange(size) >= 5, 0),
}


def _unrecognised_observable(dice: Dice) -> Awkward:
    """In a state that comes more or less near to the cutoff."""
    name = dice.one_of((*_OBSERVABLES, "the Wigner function", "an overlap"))
    drive = dice.between(0.4, 0.9)

    def script(size: int) -> Arguments:
        arguments = {"H": drive * _position(size), "rho0": basis(size, 0), "c_ops": [0.3 * destroy(size)]}
        return arguments | {"tlist": np.linspace(0, 1.5, 4), "e_ops": [_OBSERVABLES[name](size)]}

    return _without_a_cutoff(name, script, dice.one_of((9, 10, 11, 12, 14)))


FAMILIES: dict[str, Callable[[Dice], Awkward]] = {
    "tiny cutoff": _tiny_cutoff,
    "projectors": _projectors,
    "whole periods": _whole_periods,
    "pulse train": _pulse_train,
    "large kick": _large_kick,
    "unrecognised observable": _unrecognised_observable,
}


def script_row(family: str, seed: int, index: int) -> Row:
    drawn = FAMILIES[family](Dice(seed, index, _STREAM, list(FAMILIES).index(family)))
    row: Row = {"seed": seed, "index": index, "family": family, "special": drawn.special}
    try:
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            result = qbench.mesolve(**drawn.arguments, limits=EstimatedLimits())
    except qbench.QbenchError as refusal:
        return row | {"awkward_status": str(refusal.status)}
    row |= {"awkward_status": str(result.status), "awkward_warned": bool(caught)}
    values = np.array(result.expect)
    errors = result.expect_error + _REFERENCE_ERROR * np.maximum(np.abs(values).max(axis=1, keepdims=True), 1)
    expected = drawn.reference(errors)
    return row if expected is None else row | {"awkward_true_over_estimated": measure.ratio(values, expected, errors)}
