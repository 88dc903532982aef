"""A resolved sideband has zeros. What starts above the first is cooled down to it, and stays there for a long time."""

import math
from collections.abc import Callable

import numpy as np

from qbench.aliases import Array

FAINTEST = 1e-12
"""The least share of a start that is worth a remark."""
_STEP = 0.1  # in ηr, against 1.6 between the zeros of a Bessel function
_FARTHEST = 12.0  # in ηr, which lies past the first zero of any usual sideband
_TRAP = 0.2  # of the strongest cooling inside it
_AT_ONCE = 10


def thermal_tail(occupation: float) -> Callable[[float], float]:
    """The share of a thermal state that lies above a number of quanta."""
    return lambda quanta: (occupation / (occupation + 1)) ** math.ceil(quanta)


def first_trap(cooling: Callable[[Array], Array], eta: float, above: Callable[[float], float]) -> float:
    """The n at which `cooling`, which gives −dn/dt at each radius, first all but stops. Infinite if none matters."""
    radii = np.arange(_STEP, _FARTHEST, _STEP) / eta
    values = np.empty(0)
    while len(values) < len(radii) and above(radii[max(len(values) - 2, 0)] ** 2) > FAINTEST:
        values = np.r_[values, cooling(radii[len(values) :][:_AT_ONCE])]
        if not values[0] > 0:
            break
        for index in range(1, len(values) - 1):
            before, here, after = values[index - 1 : index + 2]
            if here <= 0:
                return float(radii[index] + _STEP / eta * here / (before - here)) ** 2 - 0.5
            if here < min(before, after, _TRAP * values[:index].max()):
                # The lowest point of the parabola through the three.
                steps = (before - after) / (2 * (before - 2 * here + after))
                return float(radii[index] + _STEP / eta * steps) ** 2 - 0.5
    return math.inf


def trap_note(cooling: Callable[[Array], Array], eta: float, above: Callable[[float], float]) -> str:
    """`above` gives the share of the start that lies above a number of quanta."""
    trap = first_trap(cooling, eta, above) if eta else math.inf
    if trap == math.inf or above(trap) < FAINTEST:
        return ""
    share = f"{above(trap):.1%}" if above(trap) > 1e-3 else f"{above(trap):.1g}"
    return f"A share of {share} of the start is trapped above a zero of the sideband, at n = {trap:.0f}."
