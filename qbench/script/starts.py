"""A state that a user gives on the whole space, brought to the order [levels, cutoff]."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import qutip
from scipy import sparse
from scipy.special import pdtrc

from qbench.aliases import Array
from qbench.errors import InvalidInputError
from qbench.model.start import Start
from qbench.model.subsystems import LEVELS_FIRST, ORDERS, SCRIPT, Subsystems, WithoutOscillator
from qbench.script.recognition import levels_first
from qbench.script.storage import as_sparse
from qbench.values.checks import one_of

_STATE_TOLERANCE = 1e-5  # ten times what `mesolve` may leave at its default tolerance
_ON_THE_CUTOFF = 1e-3  # in the last Fock level: no curve from such a start is `ok`
_CLIPPED = 1e-7  # a probability on the last levels that is worth a warning
_EMPTY = 1e-20  # of the largest population
_THERMAL_WITHIN = 1e-3  # in the ratios of neighbouring populations
_COHERENT_WITHIN = 0.1  # the same. QuTiP's default coherent state is distorted well below its cutoff


def initial_matrix(state: Any, script: Subsystems, order: Any) -> tuple[Array, Subsystems, str]:
    """For `evolve`: the density matrix, the order in which it was read, and a warning if that had to be guessed."""
    usual = Subsystems.levels_first(script.level_count)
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
        return matrix, script if order is None or script.has_resonator_last else usual, ""
    reordered = script.to_levels_first(matrix)
    if LEVELS_FIRST not in orders or not fits[LEVELS_FIRST]:
        return reordered, script, ""
    is_script = _last_population(matrix, script) > _ON_THE_CUTOFF > _last_population(reordered, script)
    taken = "your script's order, since the other puts it on the cutoff" if is_script else "the order [levels, cutoff]"
    warning = (
        f"Warning: the dims {dims} of initial_state fit both your script's order and [levels, cutoff]. It was read in "
        f"{taken}. Give order={SCRIPT!r} or order={LEVELS_FIRST!r}."
    )
    warnings.warn(warning, stacklevel=4)
    return (reordered, script, warning) if is_script else (matrix, usual, warning)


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


def as_given(state: Any, script: Subsystems, as_matrix: bool) -> tuple[Start, Subsystems]:
    """For `mesolve`, which like QuTiP's takes any ket or operator. Gives the order in which it was read too."""
    is_state = isinstance(state, qutip.Qobj) and (state.isket or (state.isoper and state.dims[0] == state.dims[1]))
    dims = state.dims[0] if is_state else []
    order = next((order for order in script.orders if order.fits(dims)), None)
    if order is None:
        wanted = str([size or "cutoff" for size in script.dims(0)]).replace("'", "")
        found = f"has the dims {state.dims}" if isinstance(state, qutip.Qobj) else f"is a {type(state).__name__}"
        raise InvalidInputError(f"rho0 {found}, and must be a QuTiP ket or density matrix with the dims {wanted}.")
    entries = as_sparse(state)
    if not np.all(np.isfinite(entries.data)) or not entries.data.any():
        raise InvalidInputError("rho0 is zero, or has an entry that is not finite. Check how it was made.")
    cutoffs = order.cutoffs(dims)
    if not state.isket:
        return Start(script.level_count, levels_first(entries, order, cutoffs), cutoffs[1:]), order
    rows = np.argsort(order.from_levels_first(*cutoffs))
    start = Start(script.level_count, state.full().ravel()[rows].reshape(script.level_count, -1), cutoffs[1:])
    return replace(start, given=start.matrix) if as_matrix else start, order


def of_several_modes(state: Any, script: Subsystems, order: Any) -> tuple[Start, Subsystems]:
    """For `evolve`. Dims that fit both orders are read in the script's."""
    is_levels_first = order is not None and one_of("order", order, ORDERS) == LEVELS_FIRST
    start, read = as_given(state, script.orders[1] if is_levels_first else script, as_matrix=True)
    return replace(start, given=sparse.csr_array(_checked(start.matrix.toarray()))), read


def clipping_warning(start: Start, script: Subsystems) -> str:
    """If it has weight on the last levels of an oscillator, and so was probably meant to go on past the cutoff."""
    if isinstance(script, WithoutOscillator):
        return ""
    notes = [_clipping(start.of_mode(index)) for index in range(len(start.cutoffs))]
    if len(notes) == 1:
        return notes[0]
    return " ".join(f"For mode {number}, t{note[1:]}" for number, note in enumerate(notes, start=1) if note)


def _clipping(start: Start) -> str:
    """Its last levels are as many as lie between two occupied ones, so that a cat state cannot hide in its gaps."""
    sizes = abs(start.matrix) if not start.is_hermitian else None
    weights = (
        np.abs(start.populations)
        if sizes is None
        else (sizes + sizes.T).sum(axis=0).reshape(-1, start.cutoff).sum(axis=0)
    )
    weights = weights / weights.sum()
    occupied = np.flatnonzero(weights > _EMPTY * weights.max())
    stride = int(np.gcd.reduce(np.diff(occupied))) if len(occupied) > 2 else 1
    on_the_edge = weights[-stride:].sum()
    if on_the_edge < _CLIPPED:
        return ""
    held = weights @ np.arange(len(weights))
    kind = _usual_kind(weights) if start.is_hermitian else ""
    return (
        f"The start has {on_the_edge:.2g} of its weight just below your cutoff, which may clip it. "
        f"{kind}It was taken as given, with n = {held:.6g}: build it at a larger cutoff to keep any rest."
    )


def _usual_kind(populations: Array) -> str:
    """If it looks like a thermal or a coherent state, what the cutoff has taken from that."""
    count = max(len(populations) // 2, 3)
    if len(populations) < 3 or populations[:count].min() <= 0:
        return ""
    ratios = populations[1:count] / populations[: count - 1]
    squares = ratios * np.arange(1, count)
    if np.ptp(ratios) < _THERMAL_WITHIN * ratios[0] and ratios[0] < 1:
        kind = "thermal"
        mean = ratios[0] / (1 - ratios[0])
        lost = ratios[0] ** len(populations)
    elif np.ptp(squares) < _COHERENT_WITHIN * squares[0]:
        kind = "coherent"
        mean = squares[0]
        lost = pdtrc(len(populations) - 1, mean)
    else:
        return ""
    return f"It looks like a {kind} state with n = {mean:.6g}, and the cutoff clips {lost:.2g} of that. "
