"""A script's operators as a model, once it is known which subsystem is the resonator."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qbench.errors import InvalidInputError
from qbench.model.algebra import gathered
from qbench.model.equation import modes_of
from qbench.model.few_level import ScriptModel
from qbench.model.further import hermitian_part, model_fields, without_coupling
from qbench.model.modes import Mode
from qbench.model.reading import SHOWS_ITS_FORM, ModeReading, Reading
from qbench.model.subsystems import Subsystems, WithoutOscillator, state_names
from qbench.model.terms import IDENTITY, LOWERING, NUMBER, RAISING, Factor, FiniteMatrix, Monomial, Operator, Term
from qbench.script.built import Builder
from qbench.script.parts import Part, Script
from qbench.script.polynomials import ROUNDING
from qbench.script.recognition import SINGLE_ROUNDING, Recogniser, as_finite, is_single_precision
from qbench.values.matrices import require_few_levels, traceless

_SMALL = 1e-3  # of a term: what is evened out of it stays far below the term itself
_EQUAL_RATES = 1e-15  # of the jumps a and a†: any difference is then rounding, and no damping
_ANY_SQUARE = "The last entry of {} was taken for that of a truncated X², and could also be a shift of that level."
_SINGLE_PRECISION = (
    "It misses a polynomial only by as much as single precision rounds: if it was built so, use double precision."
)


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


def _may_hide_a_power(terms: Operator, index: int, cutoff: int) -> bool:
    """At a cutoff of N, the matrix Xᴺ is a polynomial in X of the order N − 2 (Cayley and Hamilton)."""
    factors = [term.factors[index] for term in terms]
    order = max((one.raisings + one.lowerings for one in factors if isinstance(one, Monomial) and one.step), default=0)
    return cutoff < SHOWS_ITS_FORM or order >= cutoff - 2


class _Reader:
    """Reads a script's operators, and notes for each mode the first that cannot be continued past its cutoff."""

    def __init__(self, subsystems: Subsystems, dims: list[int], is_named: bool) -> None:
        self._recogniser = Recogniser(subsystems, subsystems.cutoffs(dims))
        self._is_named = is_named
        confirmation = subsystems.places if subsystems.other_places else subsystems.place
        self.modes = [
            ModeReading(place=place, cutoff=dims[place], confirmation=confirmation) for place in subsystems.places
        ]

    def terms(self, name: str, part: Part) -> Operator:
        found = self._recogniser.read(part.matrix)
        if found.open_modes and not (likely := self._recogniser.with_any_square(part.matrix)).has_remainder:
            for index in (index for index in found.open_modes if not (self._is_named or self.modes[index].as_given)):
                self.modes[index] = replace(self.modes[index], is_doubtful=True, hint=_ANY_SQUARE.format(name))
            found = likely
        for index in (index for index in found.open_modes if not self.modes[index].as_given):
            hint = _SINGLE_PRECISION if self._recogniser.fits_in_single_precision(part.matrix) else ""
            self.modes[index] = replace(self.modes[index], as_given=name, hint=hint, is_doubtful=False)
        for index, mode in enumerate(self.modes):
            if not (mode.as_given or self._is_named) and _may_hide_a_power(found.terms, index, mode.cutoff):
                self.modes[index] = replace(mode, is_doubtful=True)
        return tuple(replace(term, coefficient=part.coefficient) for term in found.terms)


def _evened(term: Term, rounding: float) -> Term:
    """Rounding must not turn a term that is the same on every level into one that is not."""
    if np.abs(traceless(term.matrix)).max() > rounding:
        return term
    return replace(term, matrix=np.trace(term.matrix) / len(term.matrix) * np.eye(len(term.matrix)))


def _evened_weights(term: Term, rounding: float) -> Term:
    """As `_evened`, for a term that may itself be hardly larger than rounding."""
    return _evened(term, min(rounding, _SMALL * np.abs(term.matrix).max()))


def _largest_entry(factor: Factor, cutoff: int) -> float:
    return max(np.abs(diagonal).max() for diagonal in factor.diagonals(cutoff).values())


def _evened_power(term: Term, rounding: float, cutoffs: Sequence[int]) -> Term:
    """Far past the cutoff, a power of n would make a shift of the levels out of the last digit of its weights."""
    if not any(isinstance(one, Monomial) and one.raisings + one.lowerings > 2 for one in term.factors):
        return term
    return _evened_weights(term, rounding / math.prod(map(_largest_entry, term.factors, cutoffs)))


def _cleaned_jump(terms: Operator, part: Part, cutoffs: Sequence[int]) -> Operator:
    rounding = _rounding(part)
    largest = [math.prod(map(_largest_entry, term.factors, cutoffs)) for term in terms]
    # A fit to a alone may also give a†a a a weight that is rounding. What was left over is no such fit.
    kept = [
        (term, size)
        for term, size in zip(terms, largest, strict=True)
        if size * np.abs(term.matrix).max() > rounding or any(isinstance(one, FiniteMatrix) for one in term.factors)
    ]
    return tuple(term if term.leaves_the_modes_alone else _evened_weights(term, rounding / size) for term, size in kept)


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


def _model(
    subsystems: Subsystems, hamiltonian: Operator, jumps: Sequence[Operator], reading: Reading | None = None
) -> ScriptModel:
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
    fields = model_fields(level_count, hamiltonian, jumps)
    return ScriptModel(
        **fields | {"_further": replace(fields["_further"], reading=reading)},
        **resonator_bath,
        script=subsystems,
        omega_r=frequencies[0],
        other_modes=others,
        levels=state_names(subsystems.sizes),
    )


def finite_model(script: Script, cut_ladders: tuple[int, ...]) -> ScriptModel:
    """Every operator as it is written."""

    def terms(parts: list[Part]) -> Operator:
        return tuple(replace(term, coefficient=part.coefficient) for part in parts for term in as_finite(part.matrix))

    parts = _checked_hamiltonian(script.hamiltonian)
    hermitian = [part if part.coefficient else Part((part.matrix + part.matrix.conj().T) / 2) for part in parts]
    reading = Reading(dims=tuple(script.dims), cut_ladders=cut_ladders)
    return _model(WithoutOscillator.of(script.dims), terms(hermitian), list(map(terms, script.jumps)), reading)


def recognised_model(
    script: Script, subsystems: Subsystems, is_named: bool, cut_ladders: tuple[int, ...] = ()
) -> ScriptModel:
    """`is_named` says whether the user has named the oscillators."""
    cutoffs = subsystems.cutoffs(script.dims)
    reader = _Reader(subsystems, script.dims, is_named)
    hamiltonian: list[Term] = []
    for part in _checked_hamiltonian(script.hamiltonian):
        terms = reader.terms("H", part)
        if not part.coefficient:
            terms = hermitian_part(tuple(_evened_power(term, _rounding(part), cutoffs) for term in terms))
            for index, cutoff in enumerate(cutoffs):
                rounding = _rounding(part) / (cutoff - 1)
                terms = tuple(_evened(one, rounding) if _is_only(one, index, NUMBER) else one for one in terms)
        hamiltonian += terms
    jumps = [
        tuple(term for part in parts for term in _cleaned_jump(reader.terms(name, part), part, cutoffs))
        for name, parts in list(script.named.items())[1:]
    ]
    reading = Reading(dims=tuple(script.dims), modes=tuple(reader.modes), cut_ladders=cut_ladders)
    return _model(subsystems, tuple(hamiltonian), jumps, reading)


def built_model(builder: Builder) -> ScriptModel:
    """Only the plain jumps are recognised. What looks like a polynomial at a small cutoff may not stay one."""
    subsystems = builder.subsystems
    require_few_levels(subsystems.level_count, "The rest")
    operators: list[Operator] = []
    index = 0
    for parts in (_checked_hamiltonian(builder.script.hamiltonian), *builder.script.jumps):
        terms: list[Term] = []
        for part in parts:
            plain = Recogniser(subsystems).read(part.matrix).terms if operators else None
            if plain is not None and all(term.factors[0] in (IDENTITY, LOWERING, RAISING) for term in plain):
                builder.trust(index, plain)
                found = _cleaned_jump(plain, part, subsystems.cutoffs(builder.script.dims))
            else:
                found = builder.terms(index, has_frequency=not operators and not part.coefficient)
            terms += [replace(term, coefficient=part.coefficient) for term in found]
            index += 1
        operators.append(tuple(terms))
    return _model(subsystems, operators[0], operators[1:])
