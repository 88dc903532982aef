"""Ladders that a model cuts off, such as a cavity's photons. No error bar covers that cut, so answers report it."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from qbench.aliases import Array

_FEELS_THE_CUT = 1e-4  # a population of the last level
_EQUAL_WITHIN = 1e-6  # relative, which allows for single precision and for a √2 that was typed
_MOST_QUANTA = 2  # that one step of an operator is looked at for
_MOST_NAMED = 6  # levels of one top, in a warning


class Top(NamedTuple):
    """The last rung of a ladder."""

    description: str
    levels: list[int]
    """Those of the whole few-level system that lie on it."""


def oscillators_tops(
    operators: Sequence[Array], sizes: tuple[int, ...], names: Sequence[str], known: Collection[int] = ()
) -> list[Top]:
    """Of the `known` ladders, and of each subsystem on which some operator acts as b or b² does.

    Two levels are taken for a qubit.
    """
    tops = []
    for index, size in enumerate(sizes):
        shape = math.prod(sizes[:index]), size, math.prod(sizes[index + 1 :])
        rungs = [np.moveaxis(operator.reshape(*shape, *shape), (1, 4), (0, 1)) for operator in operators]
        if index in known or any(_lowers_bosons(one) or _lowers_bosons(one.swapaxes(0, 1)) for one in rungs):
            levels = np.arange(len(names)).reshape(shape)[:, -1].ravel().tolist()
            shown = " or ".join(names[level] for level in levels[:_MOST_NAMED])
            tops.append(Top(shown if len(levels) <= _MOST_NAMED else f"{size - 1} of subsystem {index}", levels))
    return tops


def _lowers_bosons(rungs: Array) -> bool:
    """`rungs` is the operator as [row, column, …] on one subsystem."""
    for quanta in range(1, min(_MOST_QUANTA + 1, len(rungs) - 1)):
        steps = np.array([rungs[n - quanta, n] / math.sqrt(math.perm(n, quanta)) for n in range(quanta, len(rungs))])
        if steps.any() and np.abs(steps - steps[0]).max() <= _EQUAL_WITHIN * np.abs(steps).max():
            return True
    return False


def warning(tops: Sequence[Top], populations: Array) -> str:
    """`populations` are [level], or [level, …] for all the states that an answer passes through."""
    held = {top.description: float(np.max(populations[top.levels].sum(axis=0))) for top in tops}
    return " ".join(
        f"Warning: the model's ladder ends at level {top}, which holds {population:.2g} of the population. The "
        "error does not cover that cut: weaken the drive, or add levels."
        for top, population in held.items()
        if population >= _FEELS_THE_CUT
    )
