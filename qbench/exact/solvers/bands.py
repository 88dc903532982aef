"""Any master equation of several modes, on chosen diagonals of ρ in the number basis.

The entry ⟨m₁, m₂, …|ρ|n₁, n₂, …⟩ lies on the diagonal with the offset (m₁ − n₁, m₂ − n₂, …). An `Extent` lists the
diagonals that are kept, and a cutoff for each mode. The Fock numbers of all modes are combined into one flat number, so
that `Band` assembles dX/dt = L X exactly as for one mode. `bands_state` finds the steady state, and
`qbench.exact.control.modes` chooses the extent.
"""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.exact.linalg.matrix import Matrix
from qbench.exact.solvers.band import AN_ENTRY, Band, Size
from qbench.exact.solvers.kets import Kets
from qbench.exact.solvers.schur_preconditioner import Lattice
from qbench.model.flat import Cutoffs, flat_numbers, flat_terms, quanta_of, renumbered
from qbench.model.limits import spend
from qbench.model.terms import Operator

Offset = tuple[int, ...]


class Extent(NamedTuple):
    """The size of a discretisation of several modes: their cutoffs, and the diagonals of ρ that are kept."""

    cutoffs: Cutoffs
    offsets: frozenset[Offset]
    """The offsets, which include the negative of each. Those that do not fit within the cutoffs are ignored."""

    @classmethod
    def box(cls, cutoffs: Cutoffs, width: float = math.inf) -> "Extent":
        """Return the extent with every diagonal whose offset is at most `width` in each mode."""
        widths = np.array([int(min(width, cutoff - 1)) for cutoff in cutoffs])
        return cls(cutoffs, frozenset(map(tuple, (quanta_of(tuple(2 * widths + 1)) - widths).tolist())))

    @property
    def held(self) -> Array:
        """The offsets that fit within the cutoffs, as [diagonal, mode]."""
        offsets = np.array(sorted(self.offsets), int).reshape(-1, len(self.cutoffs))
        return offsets[np.all(np.abs(offsets) < self.cutoffs, axis=1)]

    @property
    def cutoff(self) -> int:
        """The largest of the cutoffs."""
        return max(self.cutoffs)

    def unknowns(self, level_count: int) -> float:
        return level_count**2 * float(np.prod(np.array(self.cutoffs, float) - np.abs(self.held), axis=1).sum())

    def __str__(self) -> str:
        cutoffs = " × ".join(f"{cutoff:,}" for cutoff in self.cutoffs)
        return f"cutoffs {cutoffs}, {len(self.held):,} diagonals" if self.offsets else f"cutoffs {cutoffs}"


class Bands(Band):
    """A `Band` whose m and n are flat Fock numbers, and whose pairs are those on the diagonals of an `Extent`.

    The unknowns are ordered first by m + n of the mode with the largest cutoff, which keeps the bandwidth of L small.
    """

    def __init__(self, level_count: int, extent: Extent) -> None:
        count = extent.unknowns(level_count)
        spend(AN_ENTRY.times(count, count), f"fock ({extent})")
        self.extent = extent
        self.level_count = level_count
        self.cutoffs = cutoffs = extent.cutoffs
        self.cutoff = math.prod(cutoffs)
        self.offsets = extent.held
        self.width = len(self.offsets) // 2
        self.quanta = quanta_of(cutoffs)
        shifted = self.quanta + self.offsets[:, None]
        diagonal, n = np.nonzero(np.all((shifted >= 0) & (shifted < cutoffs), axis=2))
        m = flat_numbers(shifted[diagonal, n], cutoffs)
        sums = self.quanta[m] + self.quanta[n]
        order = np.lexsort((np.abs(m - n), *sums.T[np.argsort(cutoffs)]))
        self.m = m[order]
        self.n = n[order]
        self.diagonal_of = diagonal[order]
        """For each pair, its index among the `offsets`."""
        self.length = len(order) * level_count**2
        self._places = np.full((len(self.offsets), self.cutoff), -1)
        self._places[self.diagonal_of, self.n] = np.arange(len(order))
        # The difference of two codes identifies an offset. A negative one indexes from the end of the table.
        spans = tuple(2 * cutoff - 1 for cutoff in cutoffs)
        self._codes = flat_numbers(self.quanta, spans)
        self._diagonals = np.full(math.prod(spans), -1)
        self._diagonals[self._codes[self.m] - self._codes[self.n]] = self.diagonal_of

    @property
    def size(self) -> Extent:  # type: ignore[override]
        return self.extent

    def _diagonal_of(self, m: Array, n: Array) -> Array:
        return self._diagonals[self._codes.take(m, mode="clip") - self._codes.take(n, mode="clip")]

    def _are_near(self, m: Array, n: Array) -> Array:
        return self._diagonal_of(m, n) >= 0

    def _pair(self, m: Array, n: Array) -> Array:
        return self._places[self._diagonal_of(m, n), n]

    def observable(self, operator: Operator) -> Array:
        row = np.zeros((len(self.m), self.level_count**2), complex)
        for term in flat_terms(operator, self.cutoffs):
            for step, values in term.factors[0].diagonals(self.cutoff).items():
                m = np.arange(len(values)) + max(-step, 0)
                held = self.holds(m, m + step)
                row[self._pair(m[held], m[held] + step)] += np.outer(values[held], term.matrix.T)
        return self.entries(row.ravel())

    def from_start(self, matrix: Matrix, cutoffs: Cutoffs) -> Array:
        """Return the state of a matrix on the space [levels, *cutoffs], without its entries off the kept diagonals."""
        numbers = renumbered(cutoffs, self.cutoffs)
        held = np.flatnonzero(numbers >= 0)
        moving = sparse.csr_array((np.ones(len(held)), (numbers[held], held)), shape=(self.cutoff, len(numbers)))
        moving = sparse.kron(sparse.eye_array(self.level_count), moving, "csr")
        return self.from_matrix(moving @ matrix @ moving.T)

    def adopted(self, other: "Bands", state: Array) -> Array:  # type: ignore[override]
        numbers = renumbered(other.cutoffs, self.cutoffs)
        m = numbers[other.m]
        n = numbers[other.n]
        held = self.holds(m, n)
        blocks = np.zeros((len(self.m), self.level_count**2), state.dtype)
        blocks[self._pair(m[held], n[held])] = state.reshape(len(other.m), -1)[held]
        return blocks.ravel()

    def within(self, states: Array, cutoffs: Cutoffs) -> Array:
        """Return ρ within these cutoffs, as [state, level, n, level, n] with a flat n."""
        d = self.level_count
        numbers = renumbered(self.cutoffs, cutoffs)
        held = np.minimum(numbers[self.m], numbers[self.n]) >= 0
        matrices = np.zeros((len(states), math.prod(cutoffs), math.prod(cutoffs), d, d), complex)
        entries = self.entries(states).reshape(len(states), -1, d, d)
        matrices[:, numbers[self.m[held]], numbers[self.n[held]]] = entries[:, held]
        return matrices.transpose(0, 3, 1, 4, 2)

    def reduced(self, state: Array, index: int) -> tuple[Band, Array]:
        """Trace out every mode but one, and return the band and the state of the levels and that mode."""
        band = Band(self.level_count, Size(self.cutoffs[index], int(np.abs(self.offsets[:, index]).max())))
        traced = np.count_nonzero(np.delete(self.offsets, index, axis=1), axis=1)[self.diagonal_of] == 0
        blocks = np.zeros((len(band.m), self.level_count**2))
        pairs = band._pair(self.quanta[self.m[traced], index], self.quanta[self.n[traced], index])
        np.add.at(blocks, pairs, state.reshape(len(self.m), -1)[traced])
        return band, blocks.ravel()

    @cached_property
    def _lowest(self) -> Array:
        """The lesser of m and n, as [pair, mode]."""
        return np.minimum(self.quanta[self.m], self.quanta[self.n])

    def diagonal_sizes(self, state: Array, power: float = 1.0) -> Array:
        """Return the size of a state on each diagonal, as an observable that grows like n^power would weigh it.

        That is the sum over its pairs of the Frobenius norm on the levels times (1 + Σ min(m, n))^power.
        """
        norms = np.linalg.norm(state.reshape(len(self.m), -1), axis=1)
        return np.bincount(self.diagonal_of, norms * (1 + self._lowest.sum(axis=1)) ** power)

    def _along(self, resonance: Offset) -> tuple[Array, Array]:
        """Return the pairs whose offset is a non-zero multiple of `resonance`, and those multiples."""
        multiples = self.offsets @ resonance // np.dot(resonance, resonance)
        multiples *= np.all(self.offsets == np.outer(multiples, resonance), axis=1)
        pairs = np.flatnonzero(multiples[self.diagonal_of])
        return pairs, multiples[self.diagonal_of[pairs]]

    def _traces(self, pairs: Array) -> Array:
        """Return the indices of these pairs' entries that are diagonal in the levels, as [pair, level]."""
        return np.add.outer(pairs * self.level_count**2, np.arange(self.level_count) * (self.level_count + 1))

    def slow_coherences(self, resonance: Offset) -> Array:
        """Return the indices [pair, level] of the coherences that do not oscillate, since Σ ω (m − n) ≈ 0.

        They are those whose offset is a multiple of `resonance`.
        """
        return self._traces(self._along(resonance)[0])

    def lattice(self, kept: Array, resonance: Offset | None = None) -> Lattice:
        """Describe the unknowns `kept` for the `SchurPreconditioner`, with the joint populations as the slow unknowns.

        The coherences of a resonance are slow too. They get two more coordinates: the multiple of the resonance, and
        its sign. `kept` must include every population, and all or none of the levels of each slow coherence.
        """
        labels = self.for_each_unknown(np.maximum(self.m, self.n) * self.cutoff + np.minimum(self.m, self.n))[kept]
        lattice = Lattice(labels, np.searchsorted(kept, self.diagonal), self.quanta)
        if resonance is None:
            return lattice
        pairs, multiples = self._along(resonance)
        is_kept = np.isin(self._traces(pairs)[:, 0], kept)
        pairs = pairs[is_kept]
        multiples = multiples[is_kept]
        of_populations = np.c_[self.quanta, np.zeros((self.cutoff, 2), int)]
        of_coherences = np.c_[self._lowest[pairs], np.abs(multiples), multiples < 0]
        return lattice._replace(
            quanta=np.r_[of_populations, of_coherences],
            coherences=np.searchsorted(kept, self._traces(pairs)),
            nearest_populations=flat_numbers(self._lowest[pairs], self.cutoffs),
        )

    def splittings(self, kept: Array, resonance: Offset | None) -> list[Lattice]:
        """Return two partitions into slow and fast unknowns, with the one that is likelier to converge first.

        In one, the joint populations of all modes are slow. But once η√n nears 1 for a mode, its populations no longer
        determine its other entries. So the other partition treats the most strongly coupled mode as part of the
        few-level system, which works if the other modes are coupled weakly.
        """
        widths = np.abs(self.offsets).max(axis=0)
        strongest = int(np.argmax(widths * self.cutoffs))
        others = np.delete(self.cutoffs, strongest)
        numbers = flat_numbers(np.delete(self.quanta, strongest, axis=1), others)
        m = numbers[self.m]
        n = numbers[self.n]
        by_mode = self.lattice(kept, resonance)
        populations = by_mode.populations[np.argsort(numbers, kind="stable")].reshape(others.prod(), -1)
        labels = self.for_each_unknown(np.maximum(m, n) * self.cutoff + np.minimum(m, n))[kept]
        among_the_levels = Lattice(labels, populations, quanta_of(tuple(others)), has_long_blocks=True)
        has_dominant_mode = widths[strongest] > np.delete(widths, strongest).max() and not resonance
        return [among_the_levels, by_mode] if has_dominant_mode else [by_mode, among_the_levels]


class ProductKets(Kets):
    """The `Kets` of several modes, whose Fock numbers are combined into one flat number."""

    def __init__(self, level_count: int, cutoffs: Cutoffs) -> None:
        super().__init__(level_count, math.prod(cutoffs))
        spend(AN_ENTRY.times(self.length, 10 * self.length), f"fock ({Extent(cutoffs, frozenset())})")
        self.cutoffs = cutoffs
        self.quanta = quanta_of(cutoffs)

    @property
    def size(self) -> Extent:  # type: ignore[override]
        return Extent(self.cutoffs, frozenset())

    def from_start(self, ket: Array, cutoffs: Cutoffs) -> Array:
        """Return the state of a ket [level, n] whose flat number n belongs to other cutoffs."""
        return self.from_ket(_moved(ket, cutoffs, self.cutoffs))

    def adopted(self, other: "ProductKets", state: Array) -> Array:  # type: ignore[override]
        return self.from_start(state.reshape(-1, self.level_count).T, other.cutoffs)

    def within(self, states: Array, cutoffs: Cutoffs) -> Array:
        return _moved(self.matrices(states, self.cutoff), self.cutoffs, cutoffs)

    def reader(self, operators: Iterable[Operator]) -> Callable[[Array], Array]:
        return super().reader([flat_terms(operator, self.cutoffs) for operator in operators])


def _moved(kets: Array, old: Cutoffs, new: Cutoffs) -> Array:
    """Renumber the last axis of kets from the old cutoffs to the new, padding with zeros or truncating."""
    numbers = renumbered(old, new)
    moved = np.zeros((*kets.shape[:-1], math.prod(new)), complex)
    moved[..., numbers[numbers >= 0]] = kets[..., numbers >= 0]
    return moved
