"""The arithmetic of a model file. Each value carries its dimension, as a power of frequency. No Python runs."""

import ast
import cmath
import math
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from simpleeval import SimpleEval

from qbench.errors import InvalidInputError
from qbench.values.checks import known

_LONGEST = 1000
_DEEPEST = 100
_RULE = "Use numbers, parameters, + - * / **, brackets, sqrt, sin, cos, exp, pi and 1j."


class Value(NamedTuple):
    number: complex
    power: float = 0.0
    """1 for a frequency, and −1 for a time. Zero fits any dimension."""


class DimensionError(InvalidInputError):
    pass


def dimension(power: float) -> str:
    return {0: "a bare number", 1: "a frequency", -1: "a time"}.get(power, f"a frequency to the power {power:g}")  # type: ignore[call-overload]


def added(first: Value, second: Value) -> Value:
    if first.number and second.number and not math.isclose(first.power, second.power):
        raise DimensionError(f"it adds {dimension(first.power)} to {dimension(second.power)}")
    return Value(first.number + second.number, first.power if first.number else second.power)


def bare(value: Value, place: str) -> complex:
    if value.number and value.power:
        raise DimensionError(f"{place} is {dimension(value.power)}, and must be a bare number")
    return value.number


def _above_the_cut(number: complex) -> complex:
    """Arithmetic can leave a negative zero as the imaginary part, which would pick the other root of −1."""
    return complex(number.real + 0.0, number.imag + 0.0)


def _root(value: Value) -> Value:
    return Value(cmath.sqrt(_above_the_cut(value.number)), value.power / 2)


def _power(base: Value, exponent: Value) -> Value:
    """In floats, so that a huge power overflows at once."""
    by = bare(exponent, "an exponent")
    is_real = not (base.number.imag or by.imag) and (base.number.real >= 0 or by.real.is_integer())
    return Value(base.number.real**by.real if is_real else _above_the_cut(base.number) ** by, base.power * by.real)


def _of_a_bare_number(function: Callable[[complex], complex]) -> Callable[[Value], Value]:
    return lambda value: Value(function(bare(value, f"the argument of {function.__name__}")))


_OPERATORS: dict[type, Callable[..., Value]] = {
    ast.Add: added,
    ast.Sub: lambda first, second: added(first, Value(-second.number, second.power)),
    ast.Mult: lambda first, second: Value(first.number * second.number, first.power + second.power),
    ast.Div: lambda first, second: Value(first.number / second.number, first.power - second.power),
    ast.Pow: _power,
    ast.USub: lambda value: Value(0 - value.number, value.power),
    ast.UAdd: lambda value: value,
}
_FUNCTIONS = {"sqrt": _root} | {
    function.__name__: _of_a_bare_number(function) for function in (cmath.sin, cmath.cos, cmath.exp)
}
RESERVED = (*_FUNCTIONS, "pi")


def _children(node: Any, functions: tuple[str, ...]) -> list[Any]:
    """Of a node that is arithmetic. Any other is refused."""
    if isinstance(node, ast.Name) or (isinstance(node, ast.Constant) and type(node.value) in (int, float, complex)):
        return []
    if isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) in _OPERATORS:
        return [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and len(node.args) == 1 and not node.keywords:
        known("function", node.func.id, (*_FUNCTIONS, *functions))
        return node.args
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
        raise InvalidInputError("It has a ^. Write a power with **, like x**2.")
    raise InvalidInputError(f"It holds more than arithmetic. {_RULE}")


@lru_cache(maxsize=1024)
def _parsed(text: str, functions: tuple[str, ...] = ()) -> tuple[ast.expr, tuple[str, ...]]:
    """Its tree, and the names in it. `functions` are allowed beside the usual ones."""
    too_deep = InvalidInputError(f"It is longer than {_LONGEST} characters, or nests over {_DEEPEST} deep. Shorten it.")
    if len(text) > _LONGEST:
        raise too_deep
    try:
        tree = ast.parse(text.strip().replace("−", "-"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise too_deep if text.count("(") > _DEEPEST else InvalidInputError(f"It is no expression. {_RULE}") from None
    layer = [tree]
    names = []
    for _ in range(_DEEPEST):
        names += [node.id for node in layer if isinstance(node, ast.Name)]
        layer = [child for node in layer for child in _children(node, functions)]
    if layer:
        raise too_deep
    return tree, tuple(names)


def tree_of(text: str, functions: tuple[str, ...]) -> ast.expr:
    return _parsed(text, functions)[0]


def checked_names(text: str, parameters: Collection[str], functions: tuple[str, ...] = ()) -> list[str]:
    """The parameters that an expression uses. It is refused unless it is arithmetic on them."""
    return [known("parameter", name, parameters) for name in _parsed(text, functions)[1] if name != "pi"]


def evaluate(text: str, values: Mapping[str, Value]) -> Value:
    evaluator = SimpleEval(_OPERATORS, _FUNCTIONS, {"pi": Value(math.pi), **values})
    evaluator.nodes[ast.Constant] = lambda node: Value(complex(node.value))
    try:
        value = evaluator.eval(text, _parsed(text)[0])
    except ZeroDivisionError:
        raise InvalidInputError("it divides by zero") from None
    except (OverflowError, ValueError) as error:
        raise error if isinstance(error, InvalidInputError) else InvalidInputError("it overflows") from None
    if not cmath.isfinite(value.number):
        raise InvalidInputError("it overflows")
    return value
