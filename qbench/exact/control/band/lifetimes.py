"""Convergence checks on the escape rate of a metastable state, for `steady_state.lifetime`.

The rate is the probability flux through an absorbing cutoff. Whatever leaves the well must cross that edge, but not all
that crosses it would have left. So the inverse rate is a lower bound on the lifetime. It is the lifetime itself only if
the edge can move outward without changing it.
"""

from collections.abc import Callable

from qbench.errors import NotUniqueError, TooLargeError, UnconvergedError
from qbench.exact.solvers.band import Size

EscapeRate = Callable[[Size], float]
_SAME_RATE = 0.1  # relative: a lifetime is given to two digits, and as "about"
_WIDENING = 1.5
_MOST_WIDENINGS = 4
_FURTHER_OUT = 1.25  # times the cutoff
_REFUSALS = (TooLargeError, UnconvergedError, NotUniqueError)


def _agree(first: float, second: float) -> bool:
    return abs(first - second) <= _SAME_RATE * max(first, second)


def on_a_wide_band(escape_rate: EscapeRate, size: Size, rate: float) -> tuple[float, Size | None]:
    """Widen the band until the escape rate converges, and return the rate with a size that suffices.

    `rate` is its value at `size`. A band that holds the state may be far too narrow for the small flux out of it, and
    then makes a spurious flux of either sign. If the rate never converges, the size is None and the rate is the larger
    of the last two.
    """
    larger = rate
    for _ in range(_MOST_WIDENINGS):
        if size.width >= size.cutoff - 1:
            return rate, size
        wider = Size(size.cutoff, int(_WIDENING * size.width) + 2)
        try:
            wider_rate = escape_rate(wider)
        except _REFUSALS:
            break
        if _agree(rate, wider_rate):
            return wider_rate, size
        larger = max(rate, wider_rate)
        rate = wider_rate
        size = wider
    return larger, None


def is_the_same_further_out(escape_rate: EscapeRate, size: Size, rate: float) -> bool:
    """Whether a larger cutoff and width give the same escape rate. A solve that is refused counts as a difference."""
    try:
        return _agree(rate, escape_rate(Size(*(int(_FURTHER_OUT * one) + 1 for one in size))))
    except _REFUSALS:
        return False
