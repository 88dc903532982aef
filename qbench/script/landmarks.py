"""The numbers that a script's functions of time were written with. A pulse usually begins, peaks or ends at one.

A function is a black box, and no even sampling can promise to see a short pulse. So these times are looked at closely.
"""

import gc
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import combinations
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import qutip

_NUMERAL = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MOST_OBJECTS = 3000
_MOST_NUMBERS = 300
_FEW = 10  # numbers, whose sums, differences and products are looked at too
_LIBRARIES = ("numpy", "scipy", "qbench", "qutip", "functools")


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _contents(item: Any) -> Iterable[Any]:
    if isinstance(item, FunctionType):
        if str(item.__module__).partition(".")[0] in _LIBRARIES:
            return ()
        named = [item.__globals__[name] for name in _names(item.__code__) if name in item.__globals__]
        return item.__code__, item.__defaults__, item.__kwdefaults__, item.__closure__, *named
    if isinstance(item, CodeType):
        return item.co_consts
    if isinstance(item, np.ndarray):
        return item.ravel().tolist() if item.size <= _MOST_NUMBERS else ()
    if isinstance(item, str):
        return [float(match[0]) for match in _NUMERAL.finditer(item)]
    if isinstance(item, ModuleType | type | qutip.Qobj):
        return ()
    return gc.get_referents(item)[:_MOST_NUMBERS]


class Times(NamedTuple):
    landmarks: tuple[float, ...]
    """Single numbers, and simple combinations of the first few."""
    knots: tuple[float, ...]
    """The entries of long rising arrays, which are probably the times of a table."""


def _is_a_grid(item: Any) -> bool:
    is_long = isinstance(item, np.ndarray) and item.ndim == 1 and item.size > _MOST_NUMBERS
    return is_long and item.dtype.kind in "fiu" and bool(np.all(item[1:] > item[:-1]))


def times_in(*roots: Any) -> Times:
    """Among all that these objects hold: constants, defaults, closures, the globals that they name, and texts."""
    numbers: dict[float, None] = {}
    grids = [np.zeros(0)]
    seen: dict[int, Any] = {}
    queue = deque(roots)
    while queue and len(seen) < _MOST_OBJECTS:
        item = queue.popleft()
        if isinstance(item, int | float | np.integer | np.floating):
            if -1e300 < item < 1e300 and len(numbers) < _MOST_NUMBERS:
                numbers[abs(float(item))] = None
        elif id(item) not in seen:
            seen[id(item)] = item
            grids += [item] if _is_a_grid(item) else []
            queue.extend(_contents(item))
    numbers.pop(0.0, None)
    pairs = combinations(list(numbers)[:_FEW], 2)
    combined = [value for x, y in pairs for value in (x + y, abs(x - y), x * y, x / y, y / x)]
    landmarks = tuple(dict.fromkeys([*numbers, *(-number for number in numbers), *combined]))
    return Times(landmarks, tuple(np.unique(np.concatenate(grids)).tolist()))
