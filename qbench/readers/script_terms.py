"""A script's operators as a model, once it is known which subsystem is the resonator."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qbench.errors import InvalidInputError, NotApplicableError
from qbench.model.algebra import gathered
from qbench.model.few_level import ScriptModel
from qbench.model.further import hermitian_part, model_fields
from qbench.model.subsystems import Subsystems
from qbench.model.terms import IDENTITY, LOWERING, NUMBER, RAISING, Operator, Term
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
    cutoff = part.matrix.shape[0] // recogniser.subsystems.level_count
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


def _cleaned_jump(terms: Operator, part: Part, cutoff: int) -> Operator:
    rounding = _rounding(part)
    largest = [max(np.abs(one).max() for one in term.factors[0].diagonals(cutoff).values()) for term in terms]
    sized = [
        (term, size) for term, size in zip(terms, largest, strict=True) if size * np.abs(term.matrix).max() > rounding
    ]
    return tuple(term if term.leaves_the_modes_alone else _evened(term, rounding / size) for term, size in sized)


def _bath_rate(jump: Operator, factor: object) -> float:
    """Its rate if it is a multiple of this factor, and else 0."""
    if len(jump) != 1 or jump[0].factors != (factor,) or jump[0].coefficient:
        return 0.0
    matrix = jump[0].matrix
    return abs(matrix[0, 0]) ** 2 if np.array_equal(matrix, matrix[0, 0] * np.eye(len(matrix))) else 0.0


def _model(subsystems: Subsystems, hamiltonian: Operator, jumps: Sequence[Operator]) -> ScriptModel:
    level_count = subsystems.level_count
    own = [term for term in hamiltonian if term.factors == (NUMBER,) and not term.coefficient]
    frequency = float(sum(np.trace(term.matrix).real for term in own)) / level_count
    # The sum of equal entries over their number may differ from them in the last digit.
    if len(own) == 1 and np.array_equal(own[0].matrix, own[0].matrix[0, 0] * np.eye(level_count)):
        frequency = float(own[0].matrix[0, 0].real)
    hamiltonian = gathered([*hamiltonian, Term(-frequency * np.eye(level_count), (NUMBER,))])

    down = sum(_bath_rate(jump, LOWERING) for jump in jumps)
    up = sum(_bath_rate(jump, RAISING) for jump in jumps)
    is_heating = math.isclose(up, down, rel_tol=_EQUAL_RATES)
    is_thermal = up < down and not is_heating
    others = [jump for jump in jumps if jump and not (_bath_rate(jump, LOWERING) or _bath_rate(jump, RAISING))]
    # No thermal bath raises as fast as it lowers, so those jumps stay terms. They come last, as they emit no light.
    gain = [] if is_thermal or is_heating else [jump for jump in jumps if jump and jump not in others]
    return ScriptModel(
        **model_fields(level_count, hamiltonian, [*others, *gain]),
        script=subsystems,
        omega_r=frequency,
        damping=down - up if is_thermal else 0.0,
        n_th=up / (down - up) if is_thermal else 0.0,
        heating_rate=up if is_heating else 0.0,
        levels=tuple("_".join(map(str, level)) or "0" for level in np.ndindex(*subsystems.sizes)),
    )


def recognised_model(script: Script, subsystems: Subsystems) -> ScriptModel:
    recogniser = Recogniser(subsystems)
    cutoff = script.dims[subsystems.place]
    hamiltonian: list[Term] = []
    for part in _checked_hamiltonian(script.hamiltonian):
        terms = _recognised(recogniser, "H", part)
        if not part.coefficient:
            rounding = _rounding(part) / (cutoff - 1)
            terms = tuple(_evened(one, rounding) if one.factors == (NUMBER,) else one for one in hermitian_part(terms))
        hamiltonian += terms
    jumps = [
        tuple(term for part in parts for term in _cleaned_jump(_recognised(recogniser, name, part), part, cutoff))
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
                found = _cleaned_jump(plain, part, builder.script.dims[subsystems.place])
            else:
                found = builder.terms(index, has_frequency=not operators and not part.coefficient)
            terms += [replace(term, coefficient=part.coefficient) for term in found]
            index += 1
        operators.append(tuple(terms))
    return _model(subsystems, operators[0], operators[1:])
