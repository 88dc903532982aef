"""States and operators that a user gives on the whole space, in the order [levels, cutoff]."""

import math
import warnings
from typing import Any

import numpy as np
import qutip

from qbench.aliases import Array
from qbench.errors import InvalidInputError, NotApplicableError
from qbench.exact.reference.operators import as_sparse, on_levels
from qbench.model.subsystems import LEVELS_FIRST, ORDERS, SCRIPT, Subsystems
from qbench.values.checks import one_of

_STATE_TOLERANCE = 1e-5  # ten times what `mesolve` may leave at its default tolerance
_ON_THE_CUTOFF = 1e-3  # in the last Fock level: no curve from such a start is `ok`
_ROUNDING = 1e-13


def initial_matrix(state: Any, script: Subsystems, order: Any) -> tuple[Array, str]:
    """The density matrix, and a warning if its order had to be guessed."""
    orders = ORDERS if order is None else (one_of("order", order, ORDERS),)
    is_state = isinstance(state, qutip.Qobj) and (state.isket or (state.isoper and state.dims[0] == state.dims[1]))
    dims = state.dims[0] if is_state else []
    fits = {SCRIPT: script.fits(dims), LEVELS_FIRST: len(dims) > 1 and math.prod(dims[:-1]) == script.level_count}
    if not any(fits[name] for name in orders):
        wanted = {SCRIPT: script.dims(0), LEVELS_FIRST: [script.level_count, 0]}
        shapes = dict.fromkeys(str([size or "cutoff" for size in wanted[name]]).replace("'", "") for name in orders)
        raise InvalidInputError(f"initial_state must be a QuTiP ket or density matrix with dims {' or '.join(shapes)}.")
    matrix = _checked(state.full() @ state.full().conj().T if state.isket else state.full())
    if SCRIPT not in orders or not fits[SCRIPT] or script.has_resonator_last:
        return matrix, ""
    reordered = script.to_levels_first(matrix)
    if LEVELS_FIRST not in orders or not fits[LEVELS_FIRST]:
        return reordered, ""
    is_script = _last_population(matrix, script) > _ON_THE_CUTOFF > _last_population(reordered, script)
    taken = "your script's order, since the other puts it on the cutoff" if is_script else "the order [levels, cutoff]"
    warning = (
        f"Warning: the dims {dims} of initial_state fit both your script's order and [levels, cutoff]. It was read in "
        f"{taken}. Give order={SCRIPT!r} or order={LEVELS_FIRST!r}."
    )
    warnings.warn(warning, stacklevel=3)
    return reordered if is_script else matrix, warning


def _last_population(matrix: Array, script: Subsystems) -> float:
    return float(matrix.diagonal().real.reshape(script.level_count, -1)[:, -1].sum())


def _checked(matrix: Array) -> Array:
    hermitian = (matrix + matrix.conj().T) / 2
    trace = np.trace(matrix).real
    faults = np.abs(matrix - hermitian).max(), abs(trace - 1), -np.linalg.eigvalsh(np.nan_to_num(hermitian))[0]
    if not all(fault < _STATE_TOLERANCE for fault in faults):
        raise InvalidInputError(
            f"initial_state is not a state: it must be Hermitian and positive, with trace 1, to {_STATE_TOLERANCE:g}. "
            f"Its trace is {trace:.6g}, and its least eigenvalue {-faults[2]:.2g}."
        )
    return hermitian / trace


def part_on_the_levels(operator: qutip.Qobj, script: Subsystems) -> Array:
    """Of an operator on the whole space, which must leave the resonator alone."""
    dims = operator.dims[0]
    order = script if script.fits(dims) else Subsystems.levels_first(script.level_count)
    if dims != operator.dims[1] or not order.fits(dims):
        raise InvalidInputError(
            f"operator has the dims {operator.dims}, which fit neither the levels nor the whole space."
        )
    cutoff = dims[order.place]
    matrix = as_sparse(operator)
    rows = np.argsort(order.from_levels_first(cutoff))
    part = matrix[rows[::cutoff]][:, rows[::cutoff]].toarray()
    if abs(matrix[rows][:, rows] - on_levels(part, cutoff)).max() > _ROUNDING * abs(matrix).max():
        raise NotApplicableError(
            "operator acts on the resonator, and must act on the levels alone. For the resonator's own lines, use "
            "displacement_spectrum."
        )
    return part
