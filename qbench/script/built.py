"""A script as a function of its cutoff, for the terms that are not recognised."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from qbench.errors import InvalidInputError, NotApplicableError
from qbench.model.limits import Cost, spend
from qbench.model.subsystems import Subsystems
from qbench.model.terms import NUMBER, Built, Operator, Term
from qbench.script.parts import Script, Timing, read_script
from qbench.script.polynomials import ROUNDING
from qbench.script.recognition import Recogniser, blocks, levels_first

_PROBE = 24
_MARGIN = 12  # levels that are built past the cutoff and dropped, since a truncated function is wrong in its last ones
_NOISE = 1e-14  # of a block's largest entry: what a matrix function leaves where it should be zero
_WIDE = 9  # diagonals, past which an operator was probably made by a dense matrix function
_CACHED = 3
Place = tuple[int, int, int]
"""The index of a part among all the script's, then a row and a column of the levels."""


class Builder:
    def __init__(self, build: Callable[[int], Any], timing: Timing) -> None:
        if not callable(build):
            raise InvalidInputError("build must be a function from the cutoff to (H, c_ops).")
        self._build = build
        self._timing = timing
        self.script = self._script(_PROBE)
        self.subsystems = _subsystems(self.script.dims, self._script(_PROBE + 1).dims)
        probe = self._split(self.script)
        self._blocks: dict[int, dict[Place, sparse.csr_array]] = {}
        self._places = set(probe)
        self._trusted: dict[int, Operator] = {}
        steps = (np.unique(block.tocoo().row - block.tocoo().col) for block in probe.values())
        self._is_dense = max(map(len, steps), default=0) > _WIDE

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_blocks": {}}

    def _script(self, cutoff: int) -> Script:
        built = self._build(cutoff)
        if not isinstance(built, tuple | list) or len(built) != 2:
            raise InvalidInputError(f"build({cutoff}) returned a {type(built).__name__}, and must return (H, c_ops).")
        hamiltonian, c_ops = built
        return read_script(hamiltonian, c_ops, self._timing)

    def _split(self, script: Script) -> dict[Place, sparse.csr_array]:
        found = {}
        for index, part in enumerate(part for parts in script.named.values() for part in parts):
            largest = np.abs(part.matrix.data).max(initial=0)
            for row, column, block in blocks(levels_first(part.matrix, self.subsystems), self.subsystems.level_count):
                if np.abs(block.data).max() > _NOISE * largest:
                    block.data[np.abs(block.data) < _NOISE * np.abs(block.data).max()] = 0
                    block.eliminate_zeros()
                    found[index, row, column] = block.tocsr()
        return found

    def _at_least(self, cutoff: int) -> dict[Place, sparse.csr_array]:
        size = cutoff + _MARGIN + (cutoff // 8 if self._is_dense else 0)
        if size not in self._blocks:
            rows = float(size * self.subsystems.level_count)
            cost = Cost(3e-9 * rows**3, 2e-7 * rows**2) if self._is_dense else Cost(1e-6 * rows, 1e-6 * rows)
            spend(cost, f"build({size:,})")
            script = self._script(size)
            found = self._split(script)
            self._require_the_same_form(script, found, size)
            self._blocks = dict(list(self._blocks.items())[1 - _CACHED :]) | {size: found}
        return self._blocks[size]

    def _require_the_same_form(self, script: Script, found: dict[Place, sparse.csr_array], size: int) -> None:
        parts = [part for parts in script.named.values() for part in parts]
        is_same = len(script.jumps) == len(self.script.jumps) and set(found) <= self._places
        for index, terms in self._trusted.items() if is_same else ():
            again = Recogniser(self.subsystems).read(parts[index].matrix).terms
            is_same = is_same and _are_equal(terms, again)
        if not is_same:
            raise NotApplicableError(
                f"build({size}) has terms or jumps that build({_PROBE}) lacks. Only the size of its operators may "
                "depend on the cutoff."
            )

    def _block(self, place: Place, frequency: float, cutoff: int) -> sparse.csr_array:
        found = self._at_least(cutoff)
        block = found[place][:cutoff, :cutoff] if place in found else sparse.csr_array((cutoff, cutoff))
        return block - sparse.diags_array(frequency * np.arange(cutoff)) if frequency else block

    def trust(self, index: int, terms: Operator) -> None:
        """Let these terms stand for a part. Every larger cutoff is then checked against them."""
        self._trusted[index] = terms

    def terms(self, index: int, has_frequency: bool) -> Operator:
        """Of one part. For the constant H, ω a†a is taken out as a term of its own."""
        level_count = self.subsystems.level_count
        probe = self._split(self.script)
        diagonal = [(index, level, level) for level in range(level_count)]
        spacings = [(probe[place][1, 1] - probe[place][0, 0]).real if place in probe else 0.0 for place in diagonal]
        frequency = float(np.mean(spacings)) if has_frequency else 0.0
        terms = [Term(frequency * np.eye(level_count), (NUMBER,))] if frequency else []
        for place in sorted(
            {place for place in self._places if place[0] == index} | set(diagonal if frequency else [])
        ):
            matrix = np.zeros((level_count, level_count), complex)
            matrix[place[1:]] = 1
            terms.append(Term(matrix, (Built(partial(self._block, place, frequency if place in diagonal else 0.0)),)))
        return tuple(terms)


def _are_equal(first: Operator, second: Operator) -> bool:
    if [term.factors for term in first] != [term.factors for term in second]:
        return False
    pairs = zip(first, second, strict=True)
    return all(
        np.abs(one.matrix - other.matrix).max() <= 100 * ROUNDING * np.abs(one.matrix).max() for one, other in pairs
    )


def _subsystems(dims: list[int], larger: list[int]) -> Subsystems:
    """The resonator is the one whose size follows the cutoff."""
    changes = np.subtract(larger, dims).tolist() if len(larger) == len(dims) else []
    if sorted(changes) != [0] * (len(dims) - 1) + [1] or dims[changes.index(1)] != _PROBE:
        raise InvalidInputError(
            f"build({_PROBE}) has the dims {dims}, and build({_PROBE + 1}) has {larger}. Exactly one subsystem must "
            "have the cutoff as its size."
        )
    place = changes.index(1)
    return Subsystems((*dims[:place], *dims[place + 1 :]), place)
