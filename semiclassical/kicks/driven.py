"""An atom under a classical oscillation: the drift and the diffusion of its amplitude, by Floquet theory.

With ρ₀ the periodic state of L₀, and ρ₁ that of dρ₁/dt = L₀ρ₁ + L₁ρ₀ less the mean force, the averages over a period

    λ₁ = ⟨Tr L₁ρ₀⟩,        λ₂ = ⟨Tr L₂ρ₀ + Tr L₁ρ₁⟩

give ∂W/∂t = λ₁ ∂W/∂ξ + λ₂ ∂²W/∂ξ². States are indexed [harmonic, amplitude, entry of ρ].
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from qbench.aliases import Array
from qbench.errors import check_lapack
from qbench.model.limits import Cost, spend
from semiclassical.kicks.periodic import Expansion, Periodic
from semiclassical.response import LAST_HARMONIC

_ENTRIES_AT_ONCE = 2e6
_FLOPS = 4e9  # complex, a second


class _Batch:
    """One band matrix holds all its amplitudes."""

    def __init__(self, expansion: Expansion, radii: Array, count: int) -> None:
        self._expansion = expansion
        self._radii = radii
        self._count = count
        level_count = expansion.level_count
        self._trace = np.eye(level_count).ravel()
        # The initial level's population follows from the trace, so that what a weak drive adds to it is not rounded.
        initial = expansion.initial_level * (level_count + 1)
        self._rows = np.delete(np.arange(level_count**2), initial)
        self._to_entries = np.eye(level_count**2)[:, self._rows]
        self._to_entries[initial] = -self._trace[self._rows]
        self._factorise(expansion.generator.harmonics(radii)[..., self._rows, :] @ self._to_entries)
        undriven = np.zeros((2 * count + 1, len(radii), level_count**2), complex)
        undriven[count, :, initial] = 1
        self.state = undriven + self._solve(self._applied(expansion.generator, undriven))

    def _factorise(self, blocks: Array) -> None:
        size = len(self._rows)
        reach = len(blocks) // 2
        self._width = width = (reach + 1) * size - 1
        # In LAPACK's storage, the columns of every harmonic are the same but for their diagonal.
        columns = np.zeros((len(self._radii), size, 3 * width + 1), complex)
        for column in range(size):
            first = 2 * width - reach * size - column
            entries = blocks[..., column].swapaxes(0, 1).reshape(len(self._radii), -1)
            columns[:, column, first : first + entries.shape[1]] = entries
        length = (2 * self._count + 1) * size
        rows = np.add.outer(np.arange(length), np.arange(-2 * width, width + 1)).reshape(-1, size, 3 * width + 1)
        band = columns[:, None] * ((rows >= 0) & (rows < length))
        band[..., 2 * width] -= 1j * np.arange(-self._count, self._count + 1)[:, None]
        self._factors, self._pivots, info = lapack.zgbtrf(
            band.reshape(-1, 3 * width + 1).T, width, width, overwrite_ab=1
        )
        check_lapack("zgbtrf", info)

    def _solve(self, source: Array) -> Array:
        """The traceless periodic solution of dρ/dt = L₀ρ + source."""
        load = -source[..., self._rows].swapaxes(0, 1)
        unknowns, info = lapack.zgbtrs(self._factors, self._width, self._width, load.ravel(), self._pivots)
        check_lapack("zgbtrs", info)
        return unknowns.reshape(load.shape).swapaxes(0, 1) @ self._to_entries.T

    def _applied(self, operator: Periodic, state: Array) -> Array:
        blocks = operator.harmonics(self._radii)
        reach = len(blocks) // 2
        result = np.zeros((len(self._radii), len(state) + 2 * reach, state.shape[2]), complex)
        for index, block in enumerate(blocks):
            if block.any():
                result[:, index : index + len(state)] += state.swapaxes(0, 1) @ block.swapaxes(1, 2)
        return result[:, reach : reach + len(state)].swapaxes(0, 1)

    def _mean(self, operator: Periodic, state: Array) -> Array:
        """Of the trace, over a period."""
        rows = self._trace @ operator.harmonics(self._radii)
        middle = len(rows) // 2
        reach = min(middle, self._count)
        opposite = state[self._count - reach : self._count + reach + 1][::-1]
        return np.sum(rows[middle - reach : middle + reach + 1] * opposite, axis=(0, 2))

    def _following(self, operator: Periodic, means: list[tuple[int, Array]]) -> Array:
        """ρ₁. The mean force adds weight × exp(ikt) to Tr L₁ρ₀, for each k and weight of the `means`.

        As in eq:B5, that force is averaged over a period, and the source keeps only its traceless part. Taking off the
        force at each instant is no better in its order in η, and makes n negative on a resolved sideband.
        """
        source = self._applied(operator, self.state)
        for shift, weight in means:
            source -= weight[:, None] * np.roll(self.state, shift, axis=0)
        return self._solve(source - (source @ self._trace)[..., None] * self._trace / self._trace.sum())

    def rows(self) -> Array:
        """Whether it has converged, then what a `Driven` gives."""
        terms = self._expansion
        state = self.state
        sizes = np.abs(state[self._count :]).max(axis=2)
        has_converged = sizes[-2:].max(axis=0) <= LAST_HARMONIC * sizes[1:].max(axis=0)
        rate = 2 * (self._mean(terms.along, state).real + 1j * self._mean(terms.across, state).real) / self._radii
        means = [(self._mean(one, state) * self._radii ** (p + q - 1), p, q) for one, p, q in terms.means]
        along = self._following(terms.along, [(p - q, 0.5j * (p - q) * mean) for mean, p, q in means])
        across = self._following(terms.across, [(p - q, 0.5 * (p + q) * mean) for mean, p, q in means])
        radial = 4 * (self._mean(terms.along_twice, state) + self._mean(terms.along, along)).real
        phase = 4 * (self._mean(terms.across_twice, state) + self._mean(terms.across, across)).real
        mixed = self._mean(terms.along_and_across, state) + self._mean(terms.along, across)
        mixed = 2 * (mixed + self._mean(terms.across, along)).real
        force = np.sum([mean for mean, p, q in means if (p, q) == (1, 0)], axis=0) + terms.static_force
        populations = state[self._count][:, self._trace > 0].real.T
        return np.vstack(
            [has_converged, rate, radial + 1j * mixed, phase - 1j * mixed, force.real, force.imag, populations]
        )


class DrivenAtom:
    """A `Driven`."""

    def __init__(self, expansion: Expansion, alpha: Array, count: int) -> None:
        self._expansion = expansion
        self._alpha = alpha
        self._count = count

    @cached_property
    def _rows(self) -> Array:
        size = self._expansion.level_count**2 - 1
        width = (self._expansion.generator.reach(self._alpha.max()) + 1) * size
        entries = (2 * self._count + 1) * size * 3 * width
        seconds = len(self._alpha) * entries * width / _FLOPS
        spend(Cost(seconds, 40e-9 * entries), f"Floquet theory with {self._count:,} harmonics")
        parts = np.array_split(
            self._alpha, min(int(len(self._alpha) * entries / _ENTRIES_AT_ONCE) + 1, len(self._alpha))
        )
        return np.hstack([_Batch(self._expansion, radii, self._count).rows() for radii in parts])

    def converged(self) -> bool:
        return bool(self._rows[0].all())

    def complex_rate(self) -> Array:
        return self._rows[1]

    def radial_diffusion(self) -> Array:
        return self._rows[2]

    def phase_diffusion(self) -> Array:
        return self._rows[3]

    def averages(self) -> Array:
        return self._rows[4:].real
