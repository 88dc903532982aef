"""A user's full QuTiP model, read as a few-level system beside a resonator."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from qbench.errors import InvalidInputError, NotApplicableError, QbenchError, TooLargeError
from qbench.model.few_level import Model, ScriptModel
from qbench.model.subsystems import Subsystems
from qbench.model.terms import Monomial
from qbench.readers.script_terms import built_model, recognised_model
from qbench.script.built import Builder
from qbench.script.landmarks import landmarks
from qbench.script.parts import Script, Timing, read_args, read_script
from qbench.values.checks import at_least
from qbench.values.matrices import DENSE_LEVELS, MAX_LEVELS, require_few_levels

_LEAST_CUTOFF = 3  # with two levels, an oscillator cannot be told from a qubit


def from_qutip(
    H: Any = None,
    c_ops: Any = (),
    resonator: int | Sequence[int] | None = None,
    *,
    args: dict[str, Any] | None = None,
    build: Callable[[int], Any] | None = None,
) -> Model:
    """The `Model` behind a QuTiP script's operators, which no longer depends on the script's cutoff.

    Each operator must be a sum of terms::

        (a matrix on the other subsystems) ⊗ (a polynomial in a and a† up to the fourth order, or a kick exp(iηX))

    in any order of subsystems, any unit, any storage and any frame. Every answer is then in that frame. An operator
    stands for its form without a cutoff: a a† is a†a + 1 in the last level too.

    Parameters
    ----------
    H : Qobj, QobjEvo or list
        The Hamiltonian on the whole space, as `qutip.mesolve` takes it. A cutoff of 3 is enough for linear terms, and
        one of 8 for any.
    c_ops : list, optional
        The collapse operators, as `qutip.mesolve` takes them.
    resonator : int or tuple of int, optional
        The index of that subsystem, if more than one could be it. All the others become the levels. With two indices,
        both oscillators lose their cutoff: n_f is about the first, and the second becomes `other_modes[0]`.
    args : dict, optional
        For the coefficients of time-dependent terms.
    build : callable, optional
        In place of all the above, for any other function of the mode: from a cutoff to `(H, c_ops)`.

    Returns
    -------
    Model
        For `steady_state`, `evolve`, `mesolve` and every other question.

    Raises
    ------
    NotApplicableError
        If a term has another form. The message names its operator.
    TooLargeError
        If the other subsystems have more than 48 levels together.
    InvalidInputError
        If the operators do not fit together, or the resonator cannot be told.

    Examples
    --------
    >>> from qutip import destroy, qeye, sigmam
    >>> a, s = qeye(2) & destroy(5), sigmam() & qeye(5)
    >>> H = a.dag() * a + s.dag() * s + 0.02 * (a.dag() * s + s.dag() * a)
    >>> c_ops = [0.1**0.5 * s, (2e-5 * 2001) ** 0.5 * a, (2e-5 * 2000) ** 0.5 * a.dag()]
    >>> print(f"{qbench.steady_state(qbench.from_qutip(H, c_ops)).n_f:.2f}")
    164.31

    A loss that saturates is no polynomial:

    >>> def build(cutoff):
    ...     b = destroy(cutoff)
    ...     return b.dag() * b, [b, 0.5 * b.dag(), b * (1 + b.dag() * b).inv().sqrtm()]
    >>> print(f"{qbench.steady_state(qbench.from_qutip(build=build)).n_f:.4f}")
    0.2115
    """
    timing = Timing(read_args(args))
    if build is None:
        if H is None:
            raise InvalidInputError("from_qutip needs H and c_ops, or build.")
        return with_landmarks(model_of(read_script(H, c_ops, timing), resonator), H, c_ops, timing.args)
    if H is not None or resonator is not None or c_ops not in ((), [], None):
        raise InvalidInputError("build takes the place of H, c_ops and resonator. Drop those.")
    return with_landmarks(built_model(Builder(build, timing)), timing.args)


def with_landmarks(model: ScriptModel, *given: Any) -> ScriptModel:
    """`given` is what its functions of time were made from."""
    coefficients = [term.coefficient for term in model._further.terms if term.coefficient]
    if not coefficients:
        return model
    return replace(model, _further=replace(model._further, landmarks=landmarks(*given, *coefficients)))


def model_of(script: Script, resonator: int | Sequence[int] | None, prefers_linear: bool = True) -> ScriptModel:
    """If linear coupling is preferred, a second oscillator counts as levels unless it is too large for that."""
    if isinstance(resonator, Sequence) and not isinstance(resonator, str):
        return recognised_model(script, _named(script.dims, resonator))
    has_too_many_levels = math.prod(script.dims) // max(script.dims) > MAX_LEVELS
    if resonator is None and (has_too_many_levels or not prefers_linear) and (both := _two_oscillators(script)):
        return both
    return _one_oscillator(script, resonator, prefers_linear)


def _named(dims: list[int], indices: Sequence[int]) -> Subsystems:
    places = [_large_enough(dims, index)[0] for index in indices]
    if not places or len(set(places)) < len(places):
        raise InvalidInputError(f"resonator = {indices} is not allowed: name each oscillator once, like (0, 1).")
    subsystems = Subsystems.of(dims, *places)
    require_few_levels(subsystems.level_count, "The rest")
    return subsystems


def _two_oscillators(script: Script) -> ScriptModel | None:
    for places in itertools.combinations(_large_enough(script.dims, None), 2):
        subsystems = Subsystems.of(script.dims, *places)
        if subsystems.level_count <= MAX_LEVELS:
            with suppress(NotApplicableError):
                model = recognised_model(script, subsystems)
                if _changes_quanta(model, 0) and _changes_quanta(model, 1):
                    return model
    return None


def _one_oscillator(script: Script, resonator: int | None, prefers_linear: bool) -> ScriptModel:
    """The resonator is the subsystem with linear coupling, if that is preferred, and else the largest oscillator."""
    found: dict[int, ScriptModel] = {}
    refusals: list[QbenchError] = []
    candidates = _candidates(script.dims, resonator)
    for index in candidates:
        try:
            found[index] = recognised_model(script, Subsystems.of(script.dims, index))
        except NotApplicableError as refusal:
            prefix = f"With subsystem {index} as the resonator: " if len(candidates) > 1 else ""
            refusals.append(NotApplicableError(f"{prefix}{refusal}"))
    if not found:
        raise refusals[0]
    linear = [index for index, model in found.items() if _is_linear(model)]
    ranks = {index: (_changes_quanta(model), script.dims[index], index in linear) for index, model in found.items()}
    best = [index for index, rank in ranks.items() if rank == max(ranks.values())]
    if prefers_linear and linear:
        best = linear
    if len(best) > 1:
        raise InvalidInputError(
            f"The subsystems {' and '.join(map(str, best))} could each be the resonator. Give resonator=index."
        )
    # A spin that nothing turns fits as well as any oscillator, but the oscillator's own refusal is meant.
    if refusals and not _changes_quanta(found[best[0]]) and best[0] != candidates[0]:
        raise refusals[0]
    return found[best[0]]


def _is_linear(model: Model) -> bool:
    return len(model.levels) <= DENSE_LEVELS and not model._equation().beyond_linear()


def _changes_quanta(model: Model, index: int = 0) -> bool:
    equation = model._as_written()
    factors = [term.factors[index] for term in equation.terms if term.matrix.any()]
    moves = any(not isinstance(factor, Monomial) or factor.step for factor in factors)
    return moves or any(equation.modes[index].bath_rates.values())


def _large_enough(dims: Sequence[int], resonator: int | None) -> list[int]:
    """The largest first, since its refusal is the likeliest to be meant."""
    if resonator is not None and not (at_least("resonator", resonator, -len(dims)) < len(dims)):
        raise InvalidInputError(f"resonator = {resonator} is not allowed: the subsystems are 0 to {len(dims) - 1}.")
    indices = range(len(dims)) if resonator is None else [int(resonator) % len(dims)]
    large = sorted((index for index in indices if dims[index] >= _LEAST_CUTOFF), key=lambda index: -dims[index])
    if not large:
        raise InvalidInputError(
            f"The resonator needs a cutoff of at least {_LEAST_CUTOFF}, and the dims are {dims}. Raise it."
        )
    return large


def _candidates(dims: Sequence[int], resonator: int | None) -> list[int]:
    large = _large_enough(dims, resonator)
    if fitting := [index for index in large if math.prod(dims) // dims[index] <= MAX_LEVELS]:
        return fitting
    raise TooLargeError(
        f"With subsystem {large[0]} as the resonator, the rest has {math.prod(dims) // dims[large[0]]:,} levels, past "
        f"the limit of {MAX_LEVELS}. If a second oscillator is among them, give resonator=(i, j). Otherwise keep "
        "only the levels that are populated."
    )
