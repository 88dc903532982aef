"""Where the functions of time do something, so that no step can pass over a pulse."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import chebyshev

from qbench.aliases import Array
from qbench.exact.solvers.stepping import Panel

_DEGREE = 12  # of a polynomial that the integrator's stages would follow
_NODES = 30  # to which it is fitted
_UNSEEN = 1e-7  # of a function's largest value
_STILL_A_JUMP = 4  # a change that has shrunk by more than this under bisection is a slope
Sample = Callable[[Array], Array]
"""From times to the functions' values [function, time]."""


def _is_smooth(times: Array, values: Array) -> bool:
    """Whether a polynomial through a few of the samples predicts all the others."""
    if len(times) <= 2:
        return True
    x = 2 * (times - times[0]) / (times[-1] - times[0]) - 1
    nodes = np.unique(np.searchsorted(x, -np.cos(np.linspace(0, np.pi, _NODES))).clip(max=len(x) - 1))
    degree = min(_DEGREE, max(len(nodes) - 3, 1))
    series = np.linalg.lstsq(chebyshev.chebvander(x[nodes], degree), values[:, nodes].T, rcond=None)[0]
    for part in (nodes, slice(None)):
        if np.abs(chebyshev.chebvander(x[part], degree) @ series - values[:, part].T).max() > _UNSEEN:
            return False
    return True


def _jump(times: Array, values: Array, sample: Sample) -> tuple[Array, Array] | None:
    """The two neighbouring floats between which the functions jump, by bisection, and their values there."""
    whole = np.abs(np.diff(values)).max()
    while times[0] < (middle := times.mean()) < times[1]:
        three = np.c_[values[:, 0], sample(np.array([middle])), values[:, 1]]
        changes = np.abs(np.diff(three)).max(axis=0)
        if changes.max() < whole / _STILL_A_JUMP:
            return None
        side = int(np.argmax(changes))
        times = np.array([times[0], middle, times[1]])[side : side + 2]
        values = three[:, side : side + 2]
    return times, values


def _is_constant(values: Array) -> bool:
    return bool(np.abs(values - values[:, :1]).max() <= 1e-15)


def _split(times: Array, values: Array, sample: Sample) -> Iterator[Panel]:
    if _is_constant(values):
        yield Panel(float(times[-1]), True)
    elif len(times) == 2 and (jump := _jump(times, values, sample)):
        (before, after), sides = jump
        yield Panel(float(before), _is_constant(np.c_[values[:, 0], sides[:, 0]]))
        yield Panel(float(after), False)
        yield Panel(float(times[1]), _is_constant(np.c_[values[:, 1], sides[:, 1]]))
    elif _is_smooth(times, values):
        yield Panel(float(times[-1]), False)
    else:
        middle = len(times) // 2
        yield from _split(times[: middle + 1], values[:, : middle + 1], sample)
        yield from _split(times[middle:], values[:, middle:], sample)


def panels(times: Array, values: Array, sample: Sample) -> list[Panel]:
    """From the samples, and a way to take more. Neighbours that are both constant are joined."""
    largest = np.abs(values).max(axis=1, keepdims=True)
    scale = np.where(largest > 0, largest, 1)
    joined: list[Panel] = []
    for panel in _split(times, values / scale, lambda more: sample(more) / scale):
        if joined and joined[-1].is_constant and panel.is_constant:
            joined.pop()
        joined.append(panel)
    return joined
