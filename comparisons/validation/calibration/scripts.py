"""Random QuTiP scripts, with random terms, starts, frames, orders and pulses, against QuTiP at a larger cutoff."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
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

_STREAM = 21  # of random numbers, apart from those of the other families
_FRAMES = (1.0, 1.0, 2.0, 0.0, 1e-3, -0.7)
_UNITS = (1.0, 1.0, 1e-3, 2e6 * np.pi)
_REFERENCE_TRIES = 6
_REFERENCE_OPTIONS = {"method": "vern9", "rtol": 1e-11, "atol": 1e-13, "nsteps": 10**7}
_REFERENCE_ERROR = 3e-10  # of an observable's largest value, or of 1


def _both(term: qutip.Qobj) -> qutip.Qobj:
    return term + term.dag()


def _kick(a: qutip.Qobj, eta: float) -> qutip.Qobj:
    return (1j * eta * _both(a)).expm().to("csr").tidyup(1e-15)


Recipe = Callable[[qutip.Qobj, qutip.Qobj], qutip.Qobj]
"""From a, and a random operator on the levels whose norm is near 1."""
_TERMS: dict[str, Recipe] = {
    "exchange": lambda a, s: 0.3 * _both(s * a),
    "Kerr": lambda a, s: 0.05 * a.dag() ** 2 * a**2,
    "dispersive": lambda a, s: 0.2 * _both(s) * a.dag() * a,
    "X²": lambda a, s: 0.015 * _both(s) * _both(a) ** 2,
    "two-phonon": lambda a, s: 0.02 * _both(s * a**2),
    "drive": lambda a, s: 0.15 * _both(a),
    "squeezing": lambda a, s: 0.03 * _both(1j * a**2),
    "kick": lambda a, s: 0.4 * _both(s * _kick(a, 0.2)),
}
_JUMPS: dict[str, Recipe] = {
    "dephasing": lambda a, s: 0.2 * a.dag() * a,
    "two-phonon loss": lambda a, s: 0.15 * a**2,
    "shared loss": lambda a, s: 0.3 * (s + a),
    "conditional loss": lambda a, s: 0.3 * s * a,
    "recoil": lambda a, s: 0.5 * s * _kick(a, -0.15),
}
_DENSE = ("kick", "recoil")
_PULSES: dict[str, Callable[[float, float, float], float]] = {
    "Gaussian": lambda centre, width, t: np.exp(-(((t - centre) / width) ** 2)),
    "square": lambda centre, width, t: float(centre <= t < centre + width),
    "carrier": lambda centre, width, t: np.cos((t - centre) / width),
}


@dataclass(frozen=True)
class RandomScript:
    """Every call draws the same numbers, so only the cutoff differs."""

    seed: int
    index: int

    def built(self, cutoff: int, has_unit: bool = True) -> tuple[dict[str, Any], Row]:
        """The arguments of `mesolve`, which for a steady state lack `tlist`, and what was drawn."""
        dice = Dice(self.seed, self.index, _STREAM)
        level_count = dice.one_of((1, 2, 2, 3))
        is_first = dice.chance(0.5)
        unit = dice.one_of(_UNITS)
        unit = unit if has_unit else 1.0
        frequency = dice.one_of(_FRAMES)
        is_steady = dice.chance(0.35)

        def whole(levels: Array, mode: qutip.Qobj) -> qutip.Qobj:
            if level_count == 1:
                return complex(levels.item()) * mode
            parts = [qutip.Qobj(levels).to("csr"), mode]
            return qutip.tensor(parts[::-1] if is_first else parts)

        def on_levels() -> qutip.Qobj:
            return whole(dice.matrix(level_count), qutip.qeye(cutoff))

        a = whole(np.eye(level_count), qutip.destroy(cutoff))
        terms = [name for name in _TERMS if dice.chance(0.3)]
        jumps = [name for name in _JUMPS if dice.chance(0.2)]
        if is_steady and level_count == 3:
            # A kick fills QuTiP's matrix, whose factorisation would then take minutes.
            terms, jumps = ([name for name in names if name not in _DENSE] for names in (terms, jumps))
        hamiltonian = frequency * a.dag() * a + _both(on_levels())
        hamiltonian += sum(dice.between(0.2, 1) * _TERMS[name](a, on_levels()) for name in terms)
        c_ops = [dice.between(0.3, 1) * _JUMPS[name](a, on_levels()) for name in jumps]
        if is_steady or dice.chance(0.7):
            damping = dice.between(0.25, 0.6) if is_steady else dice.between(1e-3, 0.3)
            n_th = dice.or_zero(dice.between(0.01, 0.5), 0.7)
            c_ops += [on_levels(), np.sqrt(damping * (n_th + 1)) * a, np.sqrt(damping * n_th) * a.dag()]
        arguments = {
            "H": unit * hamiltonian,
            "c_ops": [np.sqrt(unit) * jump for jump in c_ops],
            "e_ops": [a.dag() * a, a, _both(on_levels()), on_levels() * a**2, a.dag() ** 2 * a**2],
        }
        drawn: Row = {"levels": level_count, "omega_r": frequency * unit, "special": ", ".join(terms + jumps)}
        if is_steady:
            return arguments, drawn

        end = dice.between(1, 12)
        arguments["tlist"] = np.linspace(0, end, dice.one_of((2, 5, 40))) / unit
        start, mode = _start(dice, cutoff)
        levels = dice.matrix(level_count)[:, :1]
        levels /= np.linalg.norm(levels)
        arguments["rho0"] = whole(levels if mode.isket else levels @ levels.conj().T, mode)
        drawn["start"] = start
        if dice.chance(0.4):
            drawn["pulse"] = shape = dice.one_of(tuple(_PULSES))
            width = dice.between(0.3 if shape == "carrier" else 0.02, 1)
            pulse = partial(_PULSES[shape], dice.between(0.1, 0.8) * end / unit, width / unit)
            if dice.chance(0.7):
                arguments["H"] = [arguments["H"], [unit * _both(on_levels() + 0.2 * a), lambda t: pulse(t)]]
            else:
                arguments["c_ops"].append([np.sqrt(unit) * (on_levels() + 0.3 * a.dag()), lambda t: pulse(t)])
            drawn["max_step"] = width / unit / 3
        return arguments, drawn


def _start(dice: Dice, cutoff: int) -> tuple[str, qutip.Qobj]:
    """It fills the same few levels at any cutoff."""
    count = 7
    ket = np.zeros((cutoff, 1), complex)
    name = dice.one_of(("Fock", "coherent", "random", "thermal"))
    if name == "thermal":
        return name, qutip.qdiags(np.pad(qutip.thermal_dm(count, dice.between(0.1, 2)).diag(), (0, cutoff - count)), 0)
    if name == "Fock":
        ket[dice.one_of(range(count))] = 1
    elif name == "coherent":
        ket[:count] = qutip.coherent(count, 1j * dice.between(0.2, 1.5)).full()
    else:
        ket[:count] = dice.matrix(count)[:, :1]
    return name, qutip.Qobj(ket).unit()


def _by_qbench(arguments: dict[str, Any]) -> tuple[str, Array, Array]:
    if "tlist" in arguments:
        result = qbench.mesolve(**arguments, limits=EstimatedLimits())
        return str(result.status), np.array(result.expect), np.array(result.expect_error)
    state = qbench.steady_state(qbench.from_qutip(arguments["H"], arguments["c_ops"]), limits=EstimatedLimits())
    values, errors = (np.array([[of(one)] for one in arguments["e_ops"]]) for of in (state.expect, state.expect_error))
    return str(state.status), values, errors


def _by_qutip(script: RandomScript, cutoff: int, attempt: int) -> Array:
    arguments, drawn = script.built(cutoff, has_unit=False)
    if "tlist" not in arguments:
        generator = qutip.liouvillian(arguments["H"], arguments["c_ops"]).to("csr")
        return np.array(qutip.expect(arguments["e_ops"], qutip.steadystate(generator / generator.norm("max"))))[:, None]
    options = _REFERENCE_OPTIONS | {"max_step": drawn.get("max_step", 0)}
    if arguments["c_ops"] and "matrix_form" in qutip.MESolver.solver_options:
        options["matrix_form"] = True
    return np.array(qutip.mesolve(**arguments, options=options).expect)


def script_row(seed: int, index: int) -> Row:
    script = RandomScript(seed, index)
    cutoff = 9 + index % 4
    arguments, drawn = script.built(cutoff)
    drawn.pop("max_step", None)
    row: Row = {"seed": seed, "index": index, "family": "script", **drawn}
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            status, values, errors = _by_qbench(arguments)
    except qbench.QbenchError as refusal:
        return row | {"script_status": str(refusal.status)}
    errors = errors + _REFERENCE_ERROR * np.maximum(np.abs(values).max(axis=1, keepdims=True), 1)
    expected = measure.settled(partial(_by_qutip, script), cutoff + 4, errors, _REFERENCE_TRIES)
    checked = {} if expected is None else {"script_true_over_estimated": measure.ratio(values, expected, errors)}
    return row | {"script_status": status} | checked
