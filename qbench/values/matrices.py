"""Users' few-level operators as checked arrays, and what can be read off them without solving anything."""

from typing import Any

import numpy as np

from qbench.aliases import Array
from qbench.errors import InvalidInputError, TooLargeError

MAX_LEVELS = 48
DENSE_LEVELS = 16
"""The most for the methods that treat the levels' Liouvillian as a dense matrix."""
_HERMITIAN_WITHIN = 1e-12  # of the largest entry: the rounding of a user's own arithmetic
_DEGENERATE_WITHIN = 1e-9  # of the spread of the eigenvalues


def require_few_levels(count: int, what: str) -> None:
    if count > MAX_LEVELS:
        raise TooLargeError(
            f"{what} has {count:,} levels, past the limit of {MAX_LEVELS}. Keep only the levels that are populated, "
            "and leave the resonator out: qbench adds it."
        )
    if count < 1:
        raise InvalidInputError(f"{what} has no level, and needs at least one.")


def square_matrix(name: str, given: Any) -> Array:
    """A read-only copy of an array, nested lists, a sparse matrix or a `Qobj`."""
    if callable(given) and not hasattr(given, "full"):
        raise InvalidInputError(f"{name} depends on time, and must be constant. Go to a frame in which it is.")
    if getattr(given, "issuper", False):
        raise InvalidInputError(f"{name} is a superoperator, and must be an operator on the few-level system.")
    if shape := getattr(given, "shape", ()):
        require_few_levels(max(*shape, 2), name)
    dense = given.full() if hasattr(given, "full") else given.toarray() if hasattr(given, "toarray") else given
    try:
        matrix = np.array(dense, complex) if _is_unitless(dense) else np.empty(0)
    except (TypeError, ValueError, OverflowError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        found = f"has the shape {matrix.shape}" if matrix.size else f"= {given!r:.60} is not allowed"
        raise InvalidInputError(f"{name} {found}: it must be a square matrix of bare numbers, or a Qobj.")
    require_few_levels(len(matrix), name)
    if not np.all(np.isfinite(matrix)):
        raise InvalidInputError(
            f"{name} has an entry that is not finite. If it is the square root of a negative rate, check that rate."
        )
    matrix.flags.writeable = False
    return matrix


def _is_unitless(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return all(map(_is_unitless, given))
    return not (isinstance(given, str) or hasattr(given, "units") or hasattr(given, "unit") or np.ma.is_masked(given))


def hermitian_part(name: str, matrix: Array, levels: tuple[str, ...]) -> Array:
    """Refused if more than rounding would be dropped."""
    mismatch = np.abs(matrix - matrix.conj().T)
    if mismatch.max() > _HERMITIAN_WITHIN * np.abs(matrix).max():
        row, column = np.unravel_index(np.argmax(mismatch), mismatch.shape)
        raise InvalidInputError(
            f"{name} is not Hermitian: its entry {levels[row]},{levels[column]} is {matrix[row, column]:.6g}, and "
            f"{levels[column]},{levels[row]} is {matrix[column, row]:.6g}. Add the conjugate term; losses go in jumps."
        )
    hermitian = (matrix + matrix.conj().T) / 2
    hermitian.flags.writeable = False
    return hermitian


def spread(hermitian: Array) -> float:
    """From the least eigenvalue to the greatest."""
    return float(np.ptp(np.linalg.eigvalsh(hermitian)))


def traceless(matrix: Array) -> Array:
    return matrix - np.trace(matrix) / len(matrix) * np.eye(len(matrix))


def eigenspaces(coupling: Array) -> list[Array] | None:
    """The projectors on them, if the operator is Hermitian but for a phase and a constant. Else None."""
    varying = traceless(coupling)
    phase = np.exp(-0.5j * np.angle(np.trace(varying @ varying)))
    turned = varying if np.array_equal(varying, varying.conj().T) else phase * varying
    if np.abs(turned - turned.conj().T).max() > _HERMITIAN_WITHIN * np.abs(coupling).max():
        return None
    values, vectors = np.linalg.eigh(turned)
    starts = np.flatnonzero(np.diff(values) > _DEGENERATE_WITHIN * np.ptp(values)) + 1
    return [part @ part.conj().T for part in np.split(vectors, starts, axis=1)]
