"""An operator whose expectation value is asked for. What cannot be continued is taken within the user's cutoff."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import qutip
from scipy import sparse

from qbench.aliases import Array
from qbench.errors import InvalidInputError
from qbench.model.subsystems import Subsystems, WithoutOscillator
from qbench.model.tails import Tail
from qbench.model.terms import IDENTITY, FiniteMatrix, Operator, Term
from qbench.script.polynomials import ROUNDING
from qbench.script.recognition import Recognised, Recogniser, as_finite, levels_first
from qbench.script.storage import as_sparse

HIGHEST_POWER = 4
"""Of n, with which an operator is taken to go on growing. A steeper one is taken to grow geometrically."""
_GEOMETRIC_MARGIN = 3  # such a sum converges slowly, and ends at the solver's own cutoff
_GEOMETRIC = 0.9  # the slope of the logarithm in the last quarter, over that in the third. A power of n has 5/7


@dataclass(frozen=True, eq=False)
class Clipping:
    """How an operator that ends at the cutoff of one mode may go on past it."""

    norm: float
    """Of its rows within the cutoff."""
    outer: Tail
    """From the last level on, weighted as the rows grow. A cutoff often spoils that level too."""
    inner: Tail | None
    """From the first level that it could tie to one past the cutoff. None for a diagonal operator."""

    @property
    def tails(self) -> list[Tail]:
        return [self.outer, self.inner] if self.inner else [self.outer]

    def error(self, sums: Mapping[Tail, Any]) -> Any:
        """Coherences across the cutoff are bounded by the inequality of Cauchy and Schwarz."""
        across = 2 * np.sqrt(sums[self.outer]) * np.sqrt(sums[self.inner]) if self.inner else 0.0
        margin = _GEOMETRIC_MARGIN if self.outer.ratio > 1 else 1
        return margin * self.norm * (sums[self.outer] + across)


@dataclass(frozen=True, eq=False)
class Observable:
    terms: Operator
    is_hermitian: bool
    cutoffs: tuple[int, ...] = ()
    """The user's, for each mode."""
    clippings: tuple[Clipping, ...] = ()


def _growth(sizes: Array) -> tuple[int, float]:
    """The power of n, or else the ratio from one level to the next, with which the sizes of these rows grow."""
    rising = np.maximum.accumulate(sizes)
    quarter = max(len(sizes) // 4, 1)
    if len(sizes) <= 2 * quarter or not rising[-1 - 2 * quarter]:
        return 0, 1.0
    before, last = np.diff(np.log(rising[-1 - 2 * quarter :: quarter])) / quarter
    power = math.ceil(math.log2(rising[-1] / (rising[(len(sizes) - 1) // 2] or rising[-1])) - 1e-9)
    if power > HIGHEST_POWER or last > _GEOMETRIC * before > ROUNDING:
        return 0, math.exp(last * min(max(last / before, 1), 2) if before else last)
    return power, 1.0


def _clipping(entries: sparse.coo_array, cutoffs: tuple[int, ...], mode: int) -> Clipping:
    """Of a matrix in the order [levels, *cutoffs]."""
    cutoff = cutoffs[mode]
    rows, columns = (indices // math.prod(cutoffs[mode + 1 :]) % cutoff for indices in (entries.row, entries.col))
    norms = np.maximum(abs(entries).sum(axis=0), abs(entries).sum(axis=1)).reshape(-1, *cutoffs)
    sizes = np.moveaxis(norms, 1 + mode, 0).reshape(cutoff, -1).max(axis=1)
    growth = _growth(sizes)
    step = int(np.abs(rows.astype(int) - columns).max())
    inner = Tail(mode, cutoff - 1 - step, cutoff - 1, *growth) if step else None
    return Clipping(float(sizes.max()), Tail(mode, cutoff - 1, cutoff - 1, *growth), inner)


def _is_one_entry(factor: FiniteMatrix) -> bool:
    """With or without its conjugate."""
    return len(set(map(frozenset, zip(factor.matrix.row, factor.matrix.col, strict=True)))) <= 1


def _open_modes(ordered: sparse.coo_array, found: Recognised, cutoffs: tuple[int, ...]) -> Iterator[int]:
    """Those past whose cutoff the operator may or may not go on.

    A projector on the last level alone is taken at its word. One on all levels from some n to the last is not.
    """
    is_projector = np.array_equal(ordered.row, ordered.col) and np.all(ordered.data == ordered.data[:1])
    for mode, cutoff in enumerate(cutoffs):
        factors = {term.factors[mode] for term in found.terms}
        finite = [factor for factor in factors if isinstance(factor, FiniteMatrix)]
        is_one_entry = len(finite) == len(factors) and all(map(_is_one_entry, finite))
        # Larger entries may be all that the cutoff has left of a high power of a.
        is_one_entry = is_one_entry and np.abs(ordered.data).max(initial=0) <= 1 + ROUNDING
        is_cut_off = mode in found.open_modes and not (is_one_entry and cutoff > 3)
        if is_cut_off or (is_projector and finite and IDENTITY in factors):
            yield mode


def from_matrix(matrix: sparse.csr_array, subsystems: Subsystems, cutoffs: tuple[int, ...]) -> Observable:
    """On the whole space, in this order."""
    is_hermitian = bool(abs(matrix - matrix.conj().T).max() <= 10 * ROUNDING * abs(matrix).max())
    if isinstance(subsystems, WithoutOscillator):
        return Observable(as_finite(matrix), is_hermitian, cutoffs)
    found = Recogniser(subsystems, cutoffs).read(matrix)
    ordered = sparse.coo_array(levels_first(matrix, subsystems, cutoffs))
    ordered.eliminate_zeros()
    clippings = tuple(_clipping(ordered, cutoffs, mode) for mode in _open_modes(ordered, found, cutoffs))
    return Observable(found.terms, is_hermitian, cutoffs, clippings)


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
