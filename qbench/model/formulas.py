"""An equation as text, so that a user can see how their operators were read."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from qbench.aliases import Array
from qbench.model.algebra import gathered
from qbench.model.equation import Equation
from qbench.model.terms import IDENTITY, FiniteMatrix, Term

_MOST_ENTRIES = 8  # of a matrix that is written out
_MODE_NAMES = "abcdefgh"


def _number(value: complex) -> str:
    # Six digits of the larger part, so that rounding does not show as the other one.
    real, imaginary = (part if abs(part) > 1e-12 * abs(value) else 0.0 for part in (value.real, value.imag))
    if real and imaginary:
        return f"({real:.6g}{imaginary:+.6g}i)"
    return f"{imaginary:.6g}i" if imaginary else f"{real:.6g}"


def _sum(parts: Iterable[str]) -> str:
    return " + ".join(parts).replace("+ -", "- ") or "0"


def _times(value: complex, rest: str) -> str:
    number = _number(value)
    return f"{number} {rest}".strip() if number != "1" or not rest else rest


def _outer_products(rows: Array, columns: Array, values: Array, name: Callable[[int], str]) -> str:
    if len(values) > _MOST_ENTRIES:
        return f"[a matrix of {len(values):,} entries, up to {np.abs(values).max():.6g}]"
    entries = zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True)
    text = _sum(_times(value, f"|{name(row)}⟩⟨{name(column)}|") for row, column, value in entries)
    return f"({text})" if len(values) > 1 else text


def _on_a_mode(term: Term, index: int) -> str:
    factor = term.factors[index]
    letter = _MODE_NAMES[index % len(_MODE_NAMES)]
    if isinstance(factor, FiniteMatrix):
        matrix = factor.matrix
        return _outer_products(matrix.row, matrix.col, matrix.data, lambda n: f"n_{letter}={n}")
    words = str(factor).replace("(a", "( a").split()
    renamed = " ".join(letter + word[1:] if word[:2] in ("a", "a†", "a^") and index else word for word in words)
    return "" if factor == IDENTITY else renamed.replace("( ", "(")


def _term(term: Term, equation: Equation, states: Sequence[str]) -> str:
    coefficient = f"f{equation.coefficients.index(term.coefficient) + 1}(t)" if term.coefficient else ""
    matrix = term.matrix
    if isinstance(factor := term.factors[0], FiniteMatrix) and equation.resonator.is_finite:
        whole = factor.matrix
        return f"{coefficient} {_outer_products(whole.row, whole.col, whole.data * matrix[0, 0], states.__getitem__)}"
    modes = [_on_a_mode(term, index) for index in range(len(term.factors))]
    modes += ["(with a photon's recoil)"] if term.recoil else []
    if np.array_equal(matrix, matrix[0, 0] * np.eye(len(matrix))):
        return _times(complex(matrix[0, 0]), " ".join(filter(None, [coefficient, *modes])))
    rows, columns = np.nonzero(matrix)
    levels = _outer_products(rows, columns, matrix[rows, columns], states.__getitem__)
    return " ".join(filter(None, [coefficient, levels, *modes]))


def formulas(equation: Equation, states: Sequence[str]) -> dict[str, str]:
    """H and each jump, by its name. `states` are the names of the levels. The modes are a, b and so on."""
    operators = {"H": equation.whole_hamiltonian}
    operators |= {f"c{number}": gathered(jump) for number, jump in enumerate(equation.all_jumps, start=1)}
    return {name: _sum(_term(term, equation, states).strip() for term in terms) for name, terms in operators.items()}
