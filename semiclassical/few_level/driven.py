"""The few-level system under a classical oscillation of amplitude α: App. B with ρ in place of the Bloch vector."""

import numpy as np

from qbench.aliases import Array
from semiclassical.few_level.free import FreeSystem, commutator
from semiclassical.response import LAST_HARMONIC


class DrivenModel:
    """The Floquet components ρⁿ, n ≥ 0, of (𝓛 + in) ρⁿ − iα[V, ρⁿ⁺¹] − iα[V†, ρⁿ⁻¹] = 0, as in eq:ContFrac.

    It works in units of ω_r, and α is real. Arrays are indexed [n, amplitude, entry of ρ], and ρ⁻ⁿ = ρⁿ†.
    """

    def __init__(self, free: FreeSystem, alpha: Array, count: int) -> None:
        self.free = free
        self.alpha = alpha
        level_count = free.equation.level_count
        self._transposed = np.arange(level_count**2).reshape(level_count, level_count).T.ravel()
        self._from_above = commutator(free.coupling) @ free.to_entries
        self._from_below = commutator(free.coupling.conj().T) @ free.to_entries
        self._from_above[free.trace_row] = self._from_below[free.trace_row] = 0
        diagonals = free.shifted(np.arange(count + 1.0))
        self._inverses = np.empty((count + 1, len(alpha), level_count**2, level_count**2), complex)
        above = np.zeros_like(self._inverses[0])
        for n in range(count, 0, -1):
            self._inverses[n] = np.linalg.inv(diagonals[n] - above)
            above = alpha[:, None, None] ** 2 * (self._from_above @ self._inverses[n] @ self._from_below)
        mirrored = above[:, self._transposed][:, :, self._transposed].conj()
        self._inverses[0] = np.linalg.inv(diagonals[0] - above - mirrored)
        source = np.zeros(self._inverses.shape[:3], complex)
        source[0] = free.unit_trace
        self.state = self._solve(source)

    def _adjoint(self, rho: Array) -> Array:
        return rho[..., self._transposed].conj()

    def _solve(self, source: Array) -> Array:
        """The periodic solution with another Hermitian right-hand side."""
        alpha = self.alpha[:, None]
        result = np.empty_like(source)
        above = np.zeros_like(source[0])

        def inverse(n: int, vectors: Array) -> Array:
            return np.einsum("aij,aj->ai", self._inverses[n], vectors)

        for n in range(len(source) - 1, 0, -1):
            result[n] = inverse(n, source[n] - above)
            above = alpha * (result[n] @ self._from_above.T)
        result[0] = inverse(0, source[0] - above - self._adjoint(above))
        for n in range(1, len(source)):
            result[n] -= inverse(n, alpha * (result[n - 1] @ self._from_below.T))
        return result @ self.free.to_entries.T

    def _coupling_of(self, rho: Array) -> Array:
        return rho @ self.free.coupling.T.ravel()

    def converged(self) -> bool:
        first = np.abs(self.state[1]).max(axis=1)
        last = np.abs(self.state[-2:]).max(axis=(0, 2))
        return bool(np.all(last <= LAST_HARMONIC * first))

    def complex_rate(self) -> Array:
        """Γ_c(α) + iΔ(α) = 2i Tr(V ρ¹)/α."""
        return 2j * self._coupling_of(self.state[1]) / self.alpha

    def _gradient_response(self, sign: int, factor: complex) -> Array:
        """Tr V ρ¹ under the terms of eq:B5 that carry a derivative of W⁰.

        They are {V, ρ} − 2⟨V⟩ρ, with ⟨V⟩ averaged over a period. Like a Bloch vector, they keep only their
        traceless part.
        """
        coupling = self.free.coupling
        one = np.eye(len(self.free.coupling))
        padded = np.concatenate([self._adjoint(self.state[1:2]), self.state, np.zeros_like(self.state[:1])])
        mean = self._coupling_of(self.state[0])[:, None]

        def fluctuation(operator: Array, average: Array, rho: Array) -> Array:
            return rho @ (np.kron(operator, one) + np.kron(one, operator.T)).T - 2 * average * rho

        source = fluctuation(coupling.conj().T, mean.conj(), padded[:-2])
        source += sign * fluctuation(coupling, mean, padded[2:])
        source -= (source @ one.ravel())[..., None] * one.ravel() / len(one)
        source[..., self.free.trace_row] = 0
        return self._coupling_of(self._solve(factor * source)[1])

    def radial_diffusion(self) -> Array:
        """f₂ + f₃."""
        return 1j * self._gradient_response(-1, 1j)

    def phase_diffusion(self) -> Array:
        """f₂ − f₃."""
        return -self._gradient_response(+1, 1)

    def averages(self) -> Array:
        """Over a period, as rows: Re⟨V⟩, Im⟨V⟩, then the population of each level."""
        mean = self.state[0] @ self.free.equation.coupling.T.ravel()
        level_count = len(self.free.coupling)
        return np.vstack([mean.real, mean.imag, self.state[0, :, :: level_count + 1].real.T])
