"""The basis of operators on the few-level system in which ρ is expanded.

For d levels, the basis τ holds the identity, then a σx and a σy for each pair of levels, then the projector on each
level but the initial one. That level's population follows from the trace, so the small effect of a weak drive is not
lost to rounding. For two levels, τ = (1, σx, σy, σ₊σ₋). The unknowns of the solvers for linear equations are the d²
Hermitian operators on the resonator

    R_j = Tr_levels(τ_j ρ),

or their Wigner functions. The index j is called a component, and R₀ is the resonator's reduced density matrix.
`superoperators` writes each term of the master equation as a matrix on that index.
"""

from collections.abc import Callable

import numpy as np

from qbench.aliases import Array


class Basis:
    """The d² Hermitian operators τ_j, with the conversions between matrices on the levels and components."""

    def __init__(self, level_count: int, initial: int) -> None:
        self._pairs = np.triu_indices(level_count, 1)
        self._initial = initial
        self._others = np.delete(np.arange(level_count), initial)
        units = np.eye(level_count**2).reshape(level_count, level_count, level_count, level_count)
        upper = units[self._pairs]
        lower = units[self._pairs[::-1]]
        coherences = np.stack([upper + lower, 1j * (lower - upper)], axis=1).reshape(-1, level_count, level_count)
        self.operators = np.concatenate([np.eye(level_count)[None], coherences, units[self._others, self._others]])
        self._duals = self.expand(units.reshape(-1, level_count, level_count))

    def expand(self, operators: Array) -> Array:
        """Return the coefficients c_j in A = Σ c_j τ_j, for operators A given as [..., row, column]."""
        (rows, columns) = self._pairs
        rest = operators[..., self._initial, self._initial, None]
        upper = operators[..., rows, columns]
        lower = operators[..., columns, rows]
        coherences = np.stack([upper + lower, 1j * (upper - lower)], axis=-1).reshape(*upper.shape[:-1], -1) / 2
        return np.concatenate([rest, coherences, operators[..., self._others, self._others] - rest], axis=-1)

    def matrix(self, action: Callable[[Array], Array]) -> Array:
        """Return the matrix M of a linear map Φ of observables, such that Φ(τ_j) = Σ M_jk τ_k.

        The adjoint map of states then acts on the components ⟨τ_j⟩ as M.
        """
        return self.expand(action(self.operators))

    def density_matrix(self, components: Array) -> Array:
        """Return the ρ for which Tr(τ_j ρ) has the given values [..., component]."""
        transposed = (components @ self._duals.T).reshape(*components.shape[:-1], *self.operators.shape[1:])
        return np.swapaxes(transposed, -1, -2)

    def populations(self, components: Array) -> Array:
        return np.diagonal(self.density_matrix(components), axis1=-2, axis2=-1).real
