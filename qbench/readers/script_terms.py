"""A script's operators as a model, once it is known which subsystem is the resonator."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qbench.errors import InvalidInputError, NotApplicableError
from qbench.model.algebra import gathered
from qbench.model.equation import modes_of
from qbench.model.few_level import ScriptModel
from qbench.model.further import hermitian_part, model_fields, without_coupling
from qbench.model.modes import Mode
from qbench.model.subsystems import Subsystems
from qbench.model.terms import IDENTITY, LOWERING, NUMBER, RAISING, Factor, Operator, Term
from qbench.script.built import Builder
from qbench.script.parts import Part, Script
from qbench.script.recognition import ROUNDING, SINGLE_ROUNDING, Recogniser, is_single_precision
from qbench.values.matrices import require_few_levels, traceless

_EQUAL_RATES = 1e-15  # of the jumps a and a†: any difference is then rounding, and no damping


def _rounding(part: Part) -> float:
    """The size of an entry that may be nothing else."""
    share = SINGLE_ROUNDING if is_single_precision(part.matrix) else ROUNDING
    return share * float(np.abs(part.matrix.data).max(initial=0))


def _always(time: float) -> complex:
    return 1.0


def _checked_hamiltonian(parts: list[Part]) -> list[Part]:
    """Beside terms that depend on time, the constant one need not be Hermitian. It then counts as one of them."""
    first, *others = parts
    if first.coefficient or abs(first.matrix - first.matrix.conj().T).max() <= _rounding(first):
        return parts
    if not others:
        raise InvalidInputError("H is not Hermitian. Add the conjugate term; losses go in c_ops.")
    return [Part(first.matrix, _always), *others]


def _recognised(recogniser: Recogniser, name: str, part: Part) -> Operator:
    terms = recogniser.terms(part.matrix)
    if terms is not None:
        return tuple(replace(term, coefficient=part.coefficient) for term in terms)
    if recogniser.terms(part.matrix, is_single=True) is not None:
        raise NotApplicableError(
            f"{name} misses a polynomial in a and a† only by as much as single precision rounds. If it was built so, "
            "build it in double precision. If that is a term of its own, give qbench.from_qutip(build=...)."
        )
    cutoff = " × ".join(map(str, recogniser.cutoffs))
    raise NotApplicableError(
        f"At the cutoff {cutoff}, {name} is not recognised as a sum of polynomials in a and a† up to the fourth order, "
        "and of kicks exp(iηX). If it is one, raise the cutoff until its entries show that. For any other function of "
        "the mode, give qbench.from_qutip(build=lambda cutoff: (H, c_ops)), whose model mesolve takes too."
    )


def _evened(term: Term, rounding: float) -> Term:
    """Rounding must not turn a term that is the same on every level into one that is not."""
    if np.abs(traceless(term.matrix)).max() > rounding:
        return term
    return replace(term, matrix=np.trace(term.matrix) / len(term.matrix) * np.eye(len(term.matrix)))


def _largest_entry(factor: Factor, cutoff: int) -> float:
    return max(np.abs(diagonal).max() for diagonal in factor.diagonals(cutoff).values())


def _cleaned_jump(terms: Operator, part: Part, cutoffs: Sequence[int]) -> Operator:
    rounding = _rounding(part)
    largest = [math.prod(map(_largest_entry, term.factors, cutoffs)) for term in terms]
    sized = [
        (term, size) for term, size in zip(terms, largest, strict=True) if size * np.abs(term.matrix).max() > rounding
    ]
    return tuple(term if term.leaves_the_modes_alone else _evened(term, rounding / size) for term, size in sized)


def _is_only(term: Term, index: int, factor: Factor) -> bool:
    """Whether it is constant, and has this factor on this mode and none on any other."""
    return not term.coefficient and modes_of(term) == [index] and term.factors[index] == factor


def _bath_rate(jump: Operator, index: int, factor: Factor) -> float:
    """Its rate if it is a multiple of this factor of this mode, and else 0."""
    if len(jump) != 1 or not _is_only(jump[0], index, factor):
        return 0.0
    matrix = jump[0].matrix
    return abs(matrix[0, 0]) ** 2 if np.array_equal(matrix, matrix[0, 0] * np.eye(len(matrix))) else 0.0


def _frequency(hamiltonian: Operator, index: int) -> float:
    own = [term.matrix for term in hamiltonian if _is_only(term, index, NUMBER)]
    # The sum of equal entries over their number may differ from them in the last digit.
    if len(own) == 1 and np.array_equal(own[0], own[0][0, 0] * np.eye(len(own[0]))):
        return float(own[0][0, 0].real)
    return float(sum(np.trace(matrix).real / len(matrix) for matrix in own))


def _bath(jumps: Sequence[Operator], index: int) -> tuple[dict[str, Any], list[Operator]]:
    """The fields of one mode's bath, and the other jumps."""
    down = sum(_bath_rate(jump, index, LOWERING) for jump in jumps)
    up = sum(_bath_rate(jump, index, RAISING) for jump in jumps)
    own = [jump for jump in jumps if _bath_rate(jump, index, LOWERING) or _bath_rate(jump, index, RAISING)]
    others = [jump for jump in jumps if jump and jump not in own]
    if math.isclose(up, down, rel_tol=_EQUAL_RATES):
        return {"heating_rate": up}, others
    if up < down:
        return {"damping": down - up, "n_th": up / (down - up)}, others
    # No thermal bath raises as fast as it lowers, so those jumps stay terms. They come last, as they emit no light.
    return {}, [*others, *own]


def _model(subsystems: Subsystems, hamiltonian: Operator, jumps: Sequence[Operator]) -> ScriptModel:
    level_count = subsystems.level_count
    count = len(subsystems.places)
    frequencies = [_frequency(hamiltonian, index) for index in range(count)]
    for index, frequency in enumerate(frequencies):
        own = Term(-frequency * np.eye(level_count), (*[IDENTITY] * index, NUMBER))
        hamiltonian = gathered([*hamiltonian, own.among(count)])
    resonator_bath, jumps = _bath(jumps, 0)
    others = []
    for index in range(1, count):
        bath, jumps = _bath(jumps, index)
        coupling, hamiltonian = without_coupling(level_count, hamiltonian, index)
        others.append(Mode(omega=frequencies[index], coupling=coupling, **bath))
    return ScriptModel(
        **model_fields(level_count, hamiltonian, jumps),
        **resonator_bath,
        script=subsystems,
        omega_r=frequencies[0],
        other_modes=others,
        levels=tuple("_".join(map(str, level)) or "0" for level in np.ndindex(*subsystems.sizes)),
    )


def recognised_model(script: Script, subsystems: Subsystems) -> ScriptModel:
    cutoffs = subsystems.cutoffs(script.dims)
    recogniser = Recogniser(subsystems, cutoffs)
    hamiltonian: list[Term] = []
    for part in _checked_hamiltonian(script.hamiltonian):
        terms = _recognised(recogniser, "H", part)
        if not part.coefficient:
            terms = hermitian_part(terms)
            for index, cutoff in enumerate(cutoffs):
                rounding = _rounding(part) / (cutoff - 1)
                terms = tuple(_evened(one, rounding) if _is_only(one, index, NUMBER) else one for one in terms)
        hamiltonian += terms
    jumps = [
        tuple(term for part in parts for term in _cleaned_jump(_recognised(recogniser, name, part), part, cutoffs))
        for name, parts in list(script.named.items())[1:]
    ]
    return _model(subsystems, tuple(hamiltonian), jumps)


def built_model(builder: Builder) -> ScriptModel:
    """Only the plain jumps are recognised. What looks like a polynomial at a small cutoff may not stay one."""
    subsystems = builder.subsystems
    require_few_levels(subsystems.level_count, "The rest")
    operators: list[Operator] = []
    index = 0
    for parts in (_checked_hamiltonian(builder.script.hamiltonian), *builder.script.jumps):
        terms: list[Term] = []
        for part in parts:
            plain = Recogniser(subsystems).terms(part.matrix) if operators else None
            if plain is not None and all(term.factors[0] in (IDENTITY, LOWERING, RAISING) for term in plain):
                builder.trust(index, plain)
                found = _cleaned_jump(plain, part, subsystems.cutoffs(builder.script.dims))
            else:
                found = builder.terms(index, has_frequency=not operators and not part.coefficient)
            terms += [replace(term, coefficient=part.coefficient) for term in found]
            index += 1
        operators.append(tuple(terms))
    return _model(subsystems, operators[0], operators[1:])
