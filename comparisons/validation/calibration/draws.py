"""The calibration's seeded random systems. A third are wide, a third plain, and a third on special values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

import semiclassical
from comparisons.validation.calibration.band import Equation
from qbench import QbenchError, System
from qbench.aliases import Array
from qbench.model.system import AnySystem

Choice = TypeVar("Choice")
FAMILIES = ("wide", "plain", "special")
BESIDE = 1e-12
MAX_WORK = 1.2e6
"""Of the reference, as cutoff × band³: a few seconds."""
_LEAST_BAND = 11  # below it, the work is not in the dense algebra
_HOT = 100  # the η²N_th below which most of the wide systems lie
_THERMAL_E_FOLDS = 24


class Dice:
    def __init__(self, *seed: int) -> None:
        self._random = np.random.default_rng(seed)

    def between(self, low: float, high: float) -> float:
        """Uniform in its logarithm, with four digits."""
        return float(f"{math.exp(self._random.uniform(math.log(low), math.log(high))):.4g}")

    def chance(self, share: float) -> bool:
        return bool(self._random.random() < share)

    def one_of(self, choices: Sequence[Choice]) -> Choice:
        return choices[int(self._random.integers(len(choices)))]

    def or_zero(self, value: float, share: float) -> float:
        """The value in this share of the draws, and else exactly 0."""
        return value if self.chance(share) else 0.0

    def matrix(self, size: int) -> Array:
        """Complex and Gaussian, with a norm near 1."""
        return self._random.normal(size=(size, size, 2)) @ np.array([1, 1j]) / math.sqrt(8 * size)

    def sign(self, negative: float = 0.5) -> int:
        return -1 if self.chance(negative) else 1


@dataclass(frozen=True)
class Draw:
    family: str
    system: AnySystem
    special: str = ""
    n_th_over_critical: float | None = None


def draw(seed: int, index: int) -> Draw:
    dice = Dice(seed, index)
    (turn, place) = divmod(index, len(FAMILIES))
    if FAMILIES[place] == "wide":
        return _wide(dice, near_crossover=turn % 3 == 0)
    name = list(SPECIAL)[turn % len(SPECIAL)] if FAMILIES[place] == "special" else ""
    # Each special value is drawn on its own, and beside it, in turn.
    offset = BESIDE * (turn // len(SPECIAL) % 2) * bool(name)
    while True:
        system = plain(dice)
        system = SPECIAL[name](system, dice, offset) if name else system
        if is_affordable(system):
            return Draw(FAMILIES[place], system, name + (f", {offset:g} beside" if offset else ""))


def is_affordable(system: AnySystem, share: float = 1.0) -> bool:
    return all(reference_work(system, size(system)) <= share * MAX_WORK for size in (bare_cutoff, _extent))


def _extent(system: AnySystem) -> int:
    """How far the theory sees the state reach. It only weeds out draws whose reference would take minutes."""
    try:
        wigner = semiclassical.steady_state(system, rtol=1e-2).wigner
    except QbenchError:
        return 1
    radii = np.geomspace(1, 1e4, 200)
    return int(radii[wigner(radii) * radii**4 > 1e-8].max(initial=1) ** 2)


def bare_cutoff(system: AnySystem, start: float = 0.0) -> int:
    """Generously many levels, from the parameters alone: a thermal tail, on top of what the TLS could pump."""
    thermal = _THERMAL_E_FOLDS * (max(system.n_th if system.damping else 0, start) + 1)
    return int(thermal + Equation.of(system).pumped_quanta())


def reference_work(system: AnySystem, cutoff: int) -> float:
    """It grows faster with the levels than is counted here, so that the largest models are given longer."""
    band = max(Equation.of(system).harmonics(math.sqrt(cutoff)), _LEAST_BAND)
    return cutoff * (band * len(system.levels) / 2) ** 3


def two_levels(dice: Dice, decay: float, coupling: float, red: float) -> System:
    scale = max(1, decay / 2)
    return System(
        detuning=dice.sign(red) * dice.between(0.4 * scale, 2.5 * scale),
        rabi=dice.between(0.05 * scale, 2 * scale),
        coupling=coupling,
        tls_decay=decay,
        tls_dephasing=dice.or_zero(dice.between(0.05 * decay, 3 * decay), 0.5),
        n_tls=dice.or_zero(dice.between(1e-3, 1), 0.5),
    )


def _wide(dice: Dice, near_crossover: bool) -> Draw:
    """Up to room temperature, where no Fock space can follow."""
    while True:
        system = two_levels(dice, dice.between(0.01, 50), dice.between(1e-4, 1), 1 if near_crossover else 0.6)
        rate = abs(semiclassical.lamb_dicke_rate(system))
        system = system.replace(damping=max(dice.between(rate / 1000, rate / 3), 1e-12))
        if not near_crossover:
            hottest = 1e8 if dice.chance(0.2) else min(1e8, _HOT / system.eta**2)
            system = system.replace(n_th=dice.or_zero(dice.between(0.01, hottest), 0.9))
            return Draw("wide", system.replace(damping=0) if dice.chance(0.04) else system)
        try:
            critical = semiclassical.crossover_constants(system).n_critical
        except QbenchError:
            continue
        n_th = dice.between(critical / 1.99, critical * 1.99)
        if n_th <= 1e8:
            return Draw("wide", system.replace(n_th=n_th), n_th_over_critical=n_th / critical)


def plain(dice: Dice) -> System:
    system = two_levels(dice, dice.between(0.05, 10), dice.sign(0.2) * dice.between(0.01, 0.8), 0.6)
    rate = system.coupling**2 / max(1, system.tls_decay) ** 2
    return system.replace(damping=dice.between(rate / 300, rate), n_th=dice.between(0.05, 60))


def _resonant(system: System, dice: Dice, offset: float) -> System:
    """Warm enough to saturate the TLS, whose diffusion is all that is left of it here."""
    return system.replace(detuning=dice.sign() * offset, n_th=float(f"{dice.between(0.05, 0.5) / system.eta**2:.4g}"))


def _on_sideband(system: System, dice: Dice, offset: float) -> System:
    return system.replace(detuning=dice.sign() * int(dice.between(1, 3.99)) + offset)


def _dressed(system: System, dice: Dice, offset: float) -> System:
    rabi = dice.between(0.1, 0.99)
    return system.replace(rabi=rabi, detuning=dice.sign(0.6) * math.sqrt(1 - rabi**2) + offset)


def _unit_drive(system: System, dice: Dice, offset: float) -> System:
    return system.replace(rabi=1 + offset, detuning=system.detuning * dice.chance(0.5))


def _undamped(system: System, dice: Dice, offset: float) -> System:
    """Only a cold, weakly coupled TLS on the red side holds a resonator that nothing else damps."""
    changes = {
        "detuning": -dice.between(0.7, 1.3),
        "rabi": dice.between(0.1, 0.6),
        "coupling": dice.between(0.01, 0.06),
    }
    return system.replace(**changes, tls_decay=dice.between(0.3, 1), tls_dephasing=0, n_tls=0, damping=offset)


def _without(name: str) -> Callable[[System, Dice, float], System]:
    return lambda system, dice, offset: system.replace(**{name: offset})


def _only_dephased(system: System, dice: Dice, offset: float) -> System:
    """Such a TLS only heats, so the damping must hold the state."""
    damping = dice.between(0.05, 1) * system.coupling**2
    return system.replace(tls_decay=offset, tls_dephasing=system.tls_decay, damping=damping)


ZERO_OF_THE_RATE = "a zero of the rate"
SPECIAL: dict[str, Callable[[System, Dice, float], System]] = {
    "detuning = 0": _resonant,
    "detuning = ±n omega_r": _on_sideband,
    "the dressed resonance": _dressed,
    "rabi = omega_r": _unit_drive,
    ZERO_OF_THE_RATE: lambda system, dice, offset: system.replace(
        tls_decay=dice.between(0.3, 0.8), coupling=0.05, tls_dephasing=0, n_tls=0
    ),
    "damping = 0": _undamped,
    "tls_decay = 0": _only_dephased,
} | {f"{name} = 0": _without(name) for name in ("tls_dephasing", "n_tls", "n_th", "rabi", "coupling")}
