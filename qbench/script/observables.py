"""An operator whose expectation value is asked for. One that is not recognised is taken within the user's cutoff."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import qutip
from scipy import sparse

from qbench.aliases import Array
from qbench.errors import InvalidInputError
from qbench.model.subsystems import Subsystems
from qbench.model.terms import IDENTITY, Built, Operator, Term
from qbench.script.recognition import ROUNDING, Recogniser, blocks, levels_first
from qbench.script.storage import as_sparse

HIGHEST_POWER = 4
"""Of n, with which an operator that is not recognised is taken to go on growing."""


@dataclass(frozen=True, eq=False)
class Clipping:
    """What is known of an operator that is not recognised."""

    cutoffs: tuple[int, ...]
    """Of each mode."""
    norm: float
    power: int
    is_diagonal: bool

    def error(self, beyond: Array) -> Array:
        """From Σ P(n) (n/(cutoff − 1))^power past the cutoff, for each power. Coherences go by Cauchy and Schwarz."""
        across = 0.0 if self.is_diagonal else 2 * np.sqrt(beyond[self.power])
        return self.norm * (beyond[self.power] + across)


@dataclass(frozen=True, eq=False)
class Observable:
    terms: Operator
    is_hermitian: bool
    clipping: Clipping | None = None


def _resized(block: sparse.csr_array, cutoff: int) -> sparse.csr_array:
    resized = block.copy()
    resized.resize((cutoff, cutoff))
    return resized


def _entry_by_entry(matrix: sparse.csr_array, cutoffs: Sequence[int]) -> Iterator[Term]:
    """Its order is [levels, *cutoffs]."""
    if not cutoffs:
        yield Term(matrix.toarray(), ())
        return
    size = matrix.shape[0] // cutoffs[-1]
    for row, column, block in blocks(matrix, size):
        entry = sparse.csr_array(([1 + 0j], ([row], [column])), shape=(size, size))
        for term in _entry_by_entry(entry, cutoffs[:-1]):
            yield Term(term.matrix, (*term.factors, Built(partial(_resized, block.tocsr()))))


def _growth(sizes: Array) -> int:
    """The power of n with which these sizes of a mode's rows grow."""
    lower = sizes[: (len(sizes) + 1) // 2].max()
    return min(math.ceil(math.log2(sizes.max() / lower) - 1e-9), HIGHEST_POWER) if lower else 0


def _clipped(matrix: sparse.csr_array, subsystems: Subsystems, cutoffs: tuple[int, ...]) -> tuple[Operator, Clipping]:
    ordered = levels_first(matrix, subsystems, cutoffs)
    rows, columns = ordered.nonzero()
    is_diagonal = not np.any((rows - columns) % math.prod(cutoffs))
    sizes = np.maximum(abs(ordered).sum(axis=0), abs(ordered).sum(axis=1)).reshape(-1, *cutoffs).max(axis=0)
    power = max(
        _growth(np.moveaxis(sizes, axis, 0).reshape(cutoff, -1).max(axis=1)) for axis, cutoff in enumerate(cutoffs)
    )
    return tuple(_entry_by_entry(ordered, cutoffs)), Clipping(cutoffs, float(sizes.max()), power, is_diagonal)


def from_matrix(matrix: sparse.csr_array, subsystems: Subsystems, cutoffs: tuple[int, ...]) -> Observable:
    """On the whole space, in this order."""
    is_hermitian = bool(abs(matrix - matrix.conj().T).max() <= 10 * ROUNDING * abs(matrix).max())
    terms = Recogniser(subsystems, cutoffs).terms(matrix)
    if terms is not None:
        return Observable(terms, is_hermitian)
    terms, clipping = _clipped(matrix, subsystems, cutoffs)
    return Observable(terms, is_hermitian, clipping)


def on_the_whole_space(name: str, matrix: sparse.csr_array, dims: list[int], script: Subsystems) -> Observable:
    """In the script's order if its dims fit that. It may also be on the levels alone."""
    level_count = script.level_count
    if matrix.shape[0] == level_count > 1 and dims in ([level_count], list(script.sizes)):
        on_levels = matrix.toarray()
        is_hermitian = np.abs(on_levels - on_levels.conj().T).max() <= 10 * ROUNDING * np.abs(on_levels).max()
        return Observable((Term(on_levels, (IDENTITY,)),), bool(is_hermitian))
    for order in script.orders:
        if order.fits(dims):
            return from_matrix(matrix, order, order.cutoffs(dims))
    wanted = str([size or "cutoff" for size in script.dims(0)]).replace("'", "")
    raise InvalidInputError(f"{name} has the dims {dims}, which fit neither the levels nor the whole space, {wanted}.")


def read_observable(name: str, given: Any, script: Subsystems) -> Observable:
    if not isinstance(given, qutip.Qobj) or not given.isoper or given.dims[0] != given.dims[1]:
        kind = f"a Qobj of the type {given.type!r}" if isinstance(given, qutip.Qobj) else f"a {type(given).__name__}"
        raise InvalidInputError(f"{name} is {kind}, and must be a QuTiP operator.")
    matrix = as_sparse(given)
    if not np.all(np.isfinite(matrix.data)):
        raise InvalidInputError(f"{name} has an entry that is not finite.")
    return on_the_whole_space(name, matrix, given.dims[0], script)
