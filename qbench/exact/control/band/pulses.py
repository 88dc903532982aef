"""The partition of time into panels on which the coefficients are smooth, so that no step can pass over a pulse.

The samples are bisected recursively until a polynomial of low degree fits each part, and jump discontinuities are
located to the last digit. `time_dependence` calls `panels`, and the integrator never steps across the end of one.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import chebyshev

from qbench.aliases import Array
from qbench.exact.solvers.stepping import Panel

_DEGREE = 12  # of a polynomial that the integrator's stages would resolve
_NODES = 30  # to which it is fitted
_FIT_TOLERANCE = 1e-7  # of a function's largest value
_STILL_A_JUMP = 4  # a change that has shrunk by more than this under bisection is a slope
Sample = Callable[[Array], Array]
"""Evaluates the functions at given times, as [function, time]."""


def _is_smooth(times: Array, values: Array) -> bool:
    """Whether a least-squares polynomial, fitted to the samples near Chebyshev's nodes, predicts all the samples."""
    if len(times) <= 2:
        return True
    x = 2 * (times - times[0]) / (times[-1] - times[0]) - 1
    nodes = np.unique(np.searchsorted(x, -np.cos(np.linspace(0, np.pi, _NODES))).clip(max=len(x) - 1))
    degree = min(_DEGREE, max(len(nodes) - 3, 1))
    series = np.linalg.lstsq(chebyshev.chebvander(x[nodes], degree), values[:, nodes].T, rcond=None)[0]
    for part in (nodes, slice(None)):
        if np.abs(chebyshev.chebvander(x[part], degree) @ series - values[:, part].T).max() > _FIT_TOLERANCE:
            return False
    return True


def _jump(times: Array, values: Array, sample: Sample) -> tuple[Array, Array] | None:
    """Locate a discontinuity between two times by bisection, or return None if the change is only a steep slope.

    The result is the two neighbouring floats between which the functions jump, and their values there.
    """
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
    """Yield the panels in order, halving the samples until each part is constant, smooth, or a single jump."""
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
    """Return the panels for these samples. `sample` takes more, to locate a jump.

    Each function is scaled by its largest value. Neighbouring panels that are both constant are joined.
    """
    largest = np.abs(values).max(axis=1, keepdims=True)
    scale = np.where(largest > 0, largest, 1)
    joined: list[Panel] = []
    for panel in _split(times, values / scale, lambda more: sample(more) / scale):
        if joined and joined[-1].is_constant and panel.is_constant:
            joined.pop()
        joined.append(panel)
    return joined
