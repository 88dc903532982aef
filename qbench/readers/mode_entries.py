"""An entry of a model file that holds the mode's operators. They multiply in the order written."""

import ast
from collections.abc import Mapping

from qbench.errors import InvalidInputError
from qbench.model import algebra
from qbench.model.terms import IDENTITY, LOWERING, NUMBER, RAISING, Factor, Kick
from qbench.values import expressions
from qbench.values.expressions import Value

OPERATORS: dict[str, tuple[Factor, ...]] = {
    "a": (LOWERING,),
    "a_dag": (RAISING,),
    "n": (NUMBER,),
    "x": (LOWERING, RAISING),
}
KICK = "kick"
_HIGHEST_ORDER = 12
_MOST_TERMS = 200
_LARGEST_ETA = 30
Sum = dict[Factor, Value]


def _added(first: Sum, second: Sum) -> Sum:
    return first | {factor: expressions.added(first.get(factor, Value(0)), value) for factor, value in second.items()}


def _multiplied(first: Sum, second: Sum) -> Sum:
    total: Sum = {}
    for left, one in first.items():
        for right, other in second.items():
            for factor, weight in algebra.product(left, right).items():
                value = Value(weight * one.number * other.number, one.power + other.power)
                total[factor] = expressions.added(total.get(factor, Value(0)), value)
    orders = [p + q for p, _, q in filter(None, map(algebra.normal_order, total))]
    if max(orders) > _HIGHEST_ORDER or len(total) > _MOST_TERMS:
        raise InvalidInputError(
            f"it is past the order {_HIGHEST_ORDER} in a and a_dag, or has over {_MOST_TERMS} terms"
        )
    return total


def _holds_operators(node: ast.AST) -> bool:
    return any(isinstance(one, ast.Name) and one.id in (*OPERATORS, KICK) for one in ast.walk(node))


def _number(node: ast.expr, values: Mapping[str, Value], place: str) -> Value:
    if _holds_operators(node):
        raise InvalidInputError(f"{place} holds an operator of the mode, and must be a number")
    return expressions.evaluate(ast.unparse(node), values)


def checked_eta(eta: Value, place: str) -> float:
    number = expressions.bare(eta, place)
    if number.imag or abs(number) > _LARGEST_ETA:
        shown = number if number.imag else number.real
        raise InvalidInputError(f"{place} is {shown:g}, and must be real and at most {_LARGEST_ETA}")
    return number.real


def _kick(eta: Value) -> Sum:
    number = checked_eta(eta, "the argument of kick")
    return {Kick(number) if number else IDENTITY: Value(1)}


def _power(base: Sum, exponent: Value) -> Sum:
    count = expressions.bare(exponent, "an exponent")
    if count not in range(_HIGHEST_ORDER + 1):
        raise InvalidInputError(f"an operator's exponent must be a whole number from 0 to {_HIGHEST_ORDER}")
    total: Sum = {IDENTITY: Value(1)}
    for _ in range(int(count.real)):
        total = _multiplied(total, base)
    return total


def _evaluated(node: ast.expr, values: Mapping[str, Value]) -> Sum:
    if not _holds_operators(node):
        return {IDENTITY: _number(node, values, "")}
    minus: Sum = {IDENTITY: Value(-1)}
    match node:
        case ast.Name(id=name):
            return dict.fromkeys(OPERATORS[name], Value(1))
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            place = f"the argument of {name}"
            return _kick(_number(argument, values, place))
        case ast.UnaryOp(op=sign, operand=operand):
            return (
                _multiplied(minus, _evaluated(operand, values))
                if isinstance(sign, ast.USub)
                else _evaluated(operand, values)
            )
        case ast.BinOp(left=left, op=ast.Add(), right=right):
            return _added(_evaluated(left, values), _evaluated(right, values))
        case ast.BinOp(left=left, op=ast.Sub(), right=right):
            return _added(_evaluated(left, values), _multiplied(minus, _evaluated(right, values)))
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            return _multiplied(_evaluated(left, values), _evaluated(right, values))
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            divisor = _number(right, values, "a divisor")
            if not divisor.number:
                raise InvalidInputError("it divides by zero")
            return _multiplied(_evaluated(left, values), {IDENTITY: Value(1 / divisor.number, -divisor.power)})
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            return _power(_evaluated(left, values), _number(right, values, "an exponent"))
    raise InvalidInputError("it holds more than arithmetic")


def evaluate(text: str, values: Mapping[str, Value]) -> Sum:
    """The value that multiplies each factor, in normal order. The text must have passed `expressions.checked_names`."""
    total = _evaluated(expressions.tree_of(text, (KICK,)), values)
    if not all(abs(value.number) < 1e300 for value in total.values()):
        raise InvalidInputError("it overflows")
    return total
