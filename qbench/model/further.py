"""The terms of a model beyond H_s, V and the jumps on the levels, and how any terms are sorted into these."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qbench.aliases import Array
from qbench.errors import InvalidInputError
from qbench.model.algebra import gathered
from qbench.model.equation import Equation, Jump, modes_of
from qbench.model.kicks import is_covered
from qbench.model.reading import Reading
from qbench.model.terms import IDENTITY, LOWERING, RAISING, Operator, Term


@dataclass(frozen=True, eq=False)
class FurtherTerms:
    hamiltonian: Operator = ()
    jumps: tuple[Jump, ...] = ()
    has_first_jump: bool = False
    """Whether the user wrote the first of these before every jump on the levels."""
    landmarks: tuple[float, ...] = ()
    """Times at which a coefficient may do something."""
    knots: tuple[float, ...] = ()
    """The times of the tables that the coefficients interpolate."""
    reading: Reading | None = None

    @property
    def terms(self) -> Operator:
        return (*self.hamiltonian, *(term for jump in self.jumps for term in jump))

    def kicks_alone(self) -> "FurtherTerms":
        jumps = tuple(jump for jump in self.jumps if all(map(is_covered, jump)))
        return FurtherTerms(tuple(filter(is_covered, self.hamiltonian)), jumps)

    def added_to(self, equation: Equation) -> Equation:
        count = len(equation.modes)
        if any(len(term.factors) > count for term in self.terms):
            raise InvalidInputError("The script has terms in its second mode, so other_modes must keep that mode.")
        hamiltonian = *equation.hamiltonian, *(term.among(count) for term in self.hamiltonian)
        jumps = *equation.jumps, *(tuple(term.among(count) for term in jump) for jump in self.jumps)
        whole = replace(equation, hamiltonian=hamiltonian, jumps=jumps, landmarks=self.landmarks, knots=self.knots)
        return whole.read_as(self.reading) if self.reading else whole

    def as_in(self, equation: Equation) -> "FurtherTerms":
        """In the unit of an equation to which they were added last."""
        hamiltonian = equation.hamiltonian[len(equation.hamiltonian) - len(self.hamiltonian) :]
        jumps = equation.jumps[len(equation.jumps) - len(self.jumps) :]
        return replace(self, hamiltonian=hamiltonian, jumps=jumps, landmarks=equation.landmarks, knots=equation.knots)

    def __repr__(self) -> str:
        return f"({', '.join(dict.fromkeys(map(str, self.terms)))})"


NO_FURTHER_TERMS = FurtherTerms()


def hermitian_part(terms: Iterable[Term]) -> Operator:
    """Of constant terms. Rounding in a Hamiltonian would otherwise leak probability."""
    return gathered(half for term in terms for half in term.over(2).with_adjoint())


def _is_linear_in(term: Term, index: int) -> bool:
    """Or a constant term that leaves all the modes alone."""
    is_elsewhere = set(modes_of(term)) - {index}
    return not (term.coefficient or is_elsewhere) and term.factors[index] in (IDENTITY, RAISING, LOWERING)


def without_coupling(level_count: int, hamiltonian: Operator, index: int) -> tuple[Array, Operator]:
    """The V of one of the modes, and the rest of a Hermitian H."""
    linear = [term for term in hamiltonian if modes_of(term) and _is_linear_in(term, index)]
    zero = np.zeros((level_count, level_count), complex)
    coupling = sum((term.matrix for term in linear if term.factors[index] == RAISING), zero)
    return coupling, tuple(term for term in hamiltonian if term not in linear)


def model_fields(level_count: int, hamiltonian: Operator, jumps: Sequence[Jump]) -> dict[str, Any]:
    """Those of a `Model`, from a Hermitian H without the resonator's own ω_r a†a, and from jumps without its bath."""
    zero = np.zeros((level_count, level_count), complex)
    constant = {term.factors[0]: term.matrix for term in gathered(hamiltonian) if _is_linear_in(term, 0)}
    others = [term for term in gathered(hamiltonian) if not _is_linear_in(term, 0)]
    on_levels = [all(term.leaves_the_modes_alone and not term.coefficient for term in gathered(jump)) for jump in jumps]
    further_jumps = tuple(gathered(jump) for jump, is_plain in zip(jumps, on_levels, strict=True) if not is_plain)
    plain = [jump for jump, is_plain in zip(jumps, on_levels, strict=True) if is_plain]
    return {
        "hamiltonian": constant.get(IDENTITY, zero),
        "coupling": constant.get(RAISING, zero),
        "jumps": [sum((term.matrix for term in jump), zero) for jump in plain],
        "_further": FurtherTerms(tuple(others), further_jumps, has_first_jump=bool(jumps) and not on_levels[0]),
    }
