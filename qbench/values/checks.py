"""Checks of single values and names. Each returns what it was given, or refuses it with the rule."""

import difflib
from collections.abc import Callable, Collection
from typing import Any

from qbench.errors import InvalidInputError
from qbench.values import quantities


def finite(name: str, value: Any) -> float:
    """A value without a unit, in any of the forms that `quantities.read` takes."""
    return quantities.read(name, value)[0]


def _within(name: str, value: Any, allowed: Callable[[float], bool], rule: str) -> float:
    number = finite(name, value)
    if not allowed(number):
        raise InvalidInputError(f"{name} = {number:.15g} is not allowed: it must {rule}.")
    return number


def non_negative(name: str, value: Any) -> float:
    return _within(name, value, lambda number: number >= 0, "not be negative")


def positive(name: str, value: Any) -> float:
    return _within(name, value, lambda number: number > 0, "be positive")


def tolerance(name: str, value: Any) -> float:
    return _within(name, value, lambda number: 0 < number < 1, "lie between 0 and 1")


def at_least(name: str, value: Any, minimum: int) -> int:
    rule = f"be a whole number, at least {minimum}"
    return int(_within(name, value, lambda number: number >= minimum and number.is_integer(), rule))


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InvalidInputError(f"{name} = {value!r} is unknown: it must be one of {', '.join(choices)}.")
    return value


def known(kind: str, name: str, names: Collection[str]) -> str:
    """As `one_of`, with a suggestion for a slip of the pen."""
    if name not in names:
        close = difflib.get_close_matches(str(name).lower(), names, 1)
        remedy = f"Did you mean {close[0]}?" if close else f"The {kind}s are {', '.join(names)}."
        raise InvalidInputError(f"{name!r:.60} is not a {kind}. {remedy}")
    return name
