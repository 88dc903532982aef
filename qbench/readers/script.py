"""A script's H and c_ops, in whichever form QuTiP takes them, as sparse matrices."""

import inspect
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import qutip
from qutip.core.cy.coefficient import ConstantCoefficient

from qbench.errors import InvalidInputError, NotApplicableError
from qbench.exact.reference.operators import Matrix, as_sparse, total

_FREQUENCY_NAMES = re.compile(r"\b(w|omega|ω|nu|freq\w*)\b")


@dataclass(frozen=True, eq=False)
class Script:
    dims: list[int]
    hamiltonian: Matrix
    jumps: list[Matrix]


def read_script(H: Any, c_ops: Any) -> Script:
    dims, hamiltonian = _constant("H", H)
    jumps = []
    for index, given in enumerate(_listed(c_ops)):
        if _is_pair(given) and _is_a_noise_spectrum(given[1]):
            raise NotApplicableError(
                f"c_ops[{index}] is an operator with a noise spectrum, as in brmesolve's a_ops. qbench solves the "
                "Lindblad equation, and not Redfield's: give a jump operator for each transition."
            )
        own_dims, jump = _constant(f"c_ops[{index}]", given)
        if own_dims != dims:
            raise InvalidInputError(
                f"c_ops[{index}] has the dims {own_dims}, and H {dims}. All must act on the whole space."
            )
        jumps.append(jump)
    return Script(dims, hamiltonian, jumps)


def _listed(c_ops: Any) -> list[Any]:
    if isinstance(c_ops, Mapping):
        return list(c_ops.values())
    if isinstance(c_ops, Iterable) and not isinstance(c_ops, str | qutip.Qobj):
        return list(c_ops)
    return [] if c_ops is None else [c_ops]


def _is_pair(given: Any) -> bool:
    """Of an operator and its coefficient."""
    if not isinstance(given, list | tuple) or len(given) != 2:
        return False
    return isinstance(given[0], qutip.Qobj) and not isinstance(given[1], qutip.Qobj | qutip.QobjEvo | list | tuple)


def _is_a_noise_spectrum(coefficient: Any) -> bool:
    """Only the name of its variable tells it from a function of time."""
    if hasattr(coefficient, "power_spectrum"):
        return True
    if isinstance(coefficient, str):
        return bool(_FREQUENCY_NAMES.search(coefficient)) and not re.search(r"\bt\b", coefficient)
    arguments = list(inspect.signature(coefficient).parameters) if inspect.isroutine(coefficient) else []
    return bool(arguments and _FREQUENCY_NAMES.fullmatch(arguments[0]))


def _constant(name: str, given: Any) -> tuple[list[int], Matrix]:
    """Its dims, and the sum of its terms. QuTiP's own sum would drop small entries."""
    terms = _terms(name, given)
    dims = terms[0][0].dims
    for operator, _ in terms:
        _require_an_operator(name, operator)
        if operator.dims != dims:
            raise InvalidInputError(f"The terms of {name} have different dims. All must act on the whole space.")
    matrix = total(factor * as_sparse(operator) for operator, factor in terms)
    if not np.all(np.isfinite(matrix.data)):
        raise InvalidInputError(f"{name} has an entry that is not finite. Look for the square root of a negative rate.")
    return dims[0], matrix


def _terms(name: str, given: Any) -> list[tuple[qutip.Qobj, complex]]:
    if isinstance(given, qutip.Qobj):
        return [(given, 1.0)]
    if isinstance(given, qutip.QobjEvo):
        return _terms(name, given.to_list())
    if _is_pair(given) and isinstance(given[1], Number | ConstantCoefficient):
        operator, coefficient = given
        return [(operator, coefficient(0) if callable(coefficient) else coefficient)]
    if _is_pair(given) or callable(given):
        raise NotApplicableError(
            f"{name} has a time-dependent term, and qbench solves constant ones. Go to the frame of the drive."
        )
    if isinstance(given, list | tuple) and given:
        return [term for part in given for term in _terms(name, part)]
    raise InvalidInputError(f"{name} must be a Qobj. For arrays on the few-level system alone, use qbench.Model.")


def _require_an_operator(name: str, given: qutip.Qobj) -> None:
    if not given.isoper or given.dims[0] != given.dims[1]:
        raise InvalidInputError(
            f"{name} has the type {given.type!r}, and must be an operator. Give H and c_ops, not a Liouvillian."
        )
    if given.shape[0] != math.prod(given.dims[0]):
        raise NotApplicableError(
            f"{name} is on a space with a restricted number of excitations, as enr_destroy makes. Build it with "
            "qutip.tensor: a cutoff of 3 is enough."
        )
