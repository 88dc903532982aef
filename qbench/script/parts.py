"""A script's operators, in whichever form QuTiP takes them, as sparse matrices times functions of time."""

import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import qutip
from qutip.core.coefficient import coefficient_builders
from qutip.core.cy.coefficient import Coefficient, ConstantCoefficient, FunctionCoefficient
from scipy import sparse

from qbench.aliases import Array
from qbench.errors import InvalidInputError, NotApplicableError
from qbench.script.storage import as_sparse
from qbench.script.varying import OperatorFunction, span_of

_FREQUENCY_NAMES = re.compile(r"\b(w|omega|ω|nu|freq\w*)\b")


class Part(NamedTuple):
    matrix: sparse.csr_array
    coefficient: Callable[[float], complex] | None = None


@dataclass(frozen=True, eq=False)
class Timing:
    """What a function of time may need."""

    args: Mapping[str, Any] = field(default_factory=dict)
    tlist: Array | None = None
    """The times of an array's entries."""
    samples: Callable[[], Array] | None = None
    """Gives the times at which to look at a function that returns whole operators."""


@dataclass(frozen=True, eq=False)
class Script:
    dims: list[int]
    hamiltonian: list[Part]
    jumps: list[list[Part]]

    @property
    def named(self) -> dict[str, list[Part]]:
        return {"H": self.hamiltonian} | {f"c_ops[{index}]": jump for index, jump in enumerate(self.jumps)}


def read_args(args: Any) -> dict[str, Any]:
    if not isinstance(args, Mapping | None):
        raise InvalidInputError(f"args = {args!r:.60} is not allowed: it must be a dict, as in QuTiP.")
    for name, value in (args or {}).items():
        if "Feedback" in type(value).__name__:
            raise NotApplicableError(
                f"args[{name!r}] feeds the state back, so the equation is not Lindblad's. Use qutip.mesolve."
            )
    return dict(args or {})


def read_script(H: Any, c_ops: Any, timing: Timing) -> Script:
    dims, hamiltonian = read_operator("H", H, timing)
    jumps = []
    for index, given in enumerate(listed(c_ops)):
        if _is_pair(given) and _is_a_noise_spectrum(given[1], timing):
            raise NotApplicableError(
                f"c_ops[{index}] is an operator with a noise spectrum, as in brmesolve's a_ops. qbench solves the "
                "Lindblad equation, and not Redfield's: give a jump operator for each transition."
            )
        own_dims, jump = read_operator(f"c_ops[{index}]", given, timing)
        if own_dims != dims:
            raise InvalidInputError(
                f"c_ops[{index}] has the dims {own_dims}, and H {dims}. All must act on the whole space."
            )
        jumps.append(jump)
    return Script(dims, hamiltonian, jumps)


def listed(c_ops: Any) -> list[Any]:
    if isinstance(c_ops, Mapping):
        return list(c_ops.values())
    if isinstance(c_ops, Iterable) and not isinstance(c_ops, str | qutip.Qobj):
        return list(c_ops)
    return [] if c_ops is None else [c_ops]


def _is_pair(given: Any) -> bool:
    """Of an operator and its coefficient."""
    if not isinstance(given, list | tuple) or len(given) != 2 or not isinstance(given[0], qutip.Qobj):
        return False
    if isinstance(given[1], list | tuple):
        return bool(given[1]) and all(isinstance(value, Number) for value in given[1])
    return not isinstance(given[1], qutip.Qobj | qutip.QobjEvo)


def _is_a_noise_spectrum(coefficient: Any, timing: Timing) -> bool:
    """Only the name of its variable tells it from a function of time."""
    if hasattr(coefficient, "power_spectrum"):
        return True
    if isinstance(coefficient, str):
        return bool(set(_FREQUENCY_NAMES.findall(coefficient)) - set(timing.args)) and not re.search(
            r"\bt\b", coefficient
        )
    arguments = list(inspect.signature(coefficient).parameters) if inspect.isfunction(coefficient) else []
    return bool(arguments and _FREQUENCY_NAMES.fullmatch(arguments[0]))


def read_operator(name: str, given: Any, timing: Timing) -> tuple[list[int], list[Part]]:
    """Its dims, and its parts. The constant ones are summed here, since QuTiP's own sum would drop small entries."""
    terms = _terms(name, given, timing)
    dims = terms[0][0].dims
    constants = []
    varying = []
    for operator, coefficient in terms:
        _require_an_operator(name, operator)
        if operator.dims != dims:
            raise InvalidInputError(f"The terms of {name} have different dims. All must act on the whole space.")
        if callable(coefficient):
            varying.append(Part(as_sparse(operator), coefficient))
        else:
            constants.append(coefficient * as_sparse(operator))
    parts = [Part(sum(constants[1:], constants[0])), *varying] if constants else varying
    if not all(np.all(np.isfinite(part.matrix.data)) for part in parts):
        raise InvalidInputError(f"{name} has an entry that is not finite. Look for the square root of a negative rate.")
    return dims[0], parts


def _coefficient(name: str, given: Any, timing: Timing) -> Any:
    """A number, or a function of time alone. QuTiP alone reads a string."""
    if isinstance(given, Number):
        return given
    if isinstance(given, list | tuple | np.ndarray):
        given = np.asarray(given)
        if timing.tlist is None or given.shape != timing.tlist.shape:
            raise InvalidInputError(
                f"{name} has an array of {given.size} values as a coefficient, which needs one for each time of "
                "mesolve's tlist. For other times, give qutip.coefficient(values, tlist=times)."
            )
    try:
        if isinstance(given, Coefficient):
            made = given.replace_arguments(timing.args)
        elif callable(given) and not isinstance(given, tuple(coefficient_builders)):
            # `qutip.coefficient` would try it at t = 0, which need not be among the user's times.
            made = FunctionCoefficient(given, dict(timing.args))
        else:
            made = qutip.coefficient(given, args=dict(timing.args), tlist=timing.tlist)
        if timing.tlist is not None:
            made(float(timing.tlist[0]))
    except Exception as error:
        raise InvalidInputError(
            f"QuTiP cannot evaluate the coefficient {given!r:.60} in {name}: {type(error).__name__}: {error}. Check "
            "it, and that args has all that it needs."
        ) from None
    # Terms are gathered by their coefficient, and QuTiP's own cannot be hashed.
    return made(0) if isinstance(made, ConstantCoefficient) else partial(made)


def _terms(name: str, given: Any, timing: Timing) -> list[tuple[qutip.Qobj, Any]]:
    if isinstance(given, qutip.Qobj):
        return [(given, 1.0)]
    if _is_pair(given):
        return [(given[0], _coefficient(name, given[1], timing))]
    if isinstance(given, qutip.QobjEvo):
        if getattr(given, "_feedback_functions", None):
            read_args(given._feedback_functions)
        parts = given.to_list()
        if all(isinstance(part, qutip.Qobj) or _is_pair(part) for part in parts):
            return [term for part in parts for term in _terms(name, part, timing)]
    if callable(given):
        if timing.samples is None:
            raise NotApplicableError(
                f"{name} is a time-dependent function that returns operators, which only mesolve takes. Write it as "
                "[H0, [H1, f]]."
            )
        return span_of(OperatorFunction(name, given, timing.args), timing.samples())
    if isinstance(given, list | tuple) and given:
        return [term for part in given for term in _terms(name, part, timing)]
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
