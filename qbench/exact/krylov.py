"""exp(tL) on a rational Krylov space. Its cost depends on the decades that t spans, not on ω_r t."""

from collections.abc import Callable

import numpy as np

from qbench.exact.space import Space
from qbench.results import Array

MAX_VECTORS = 480


class ReducedModel:
    """The decaying part of a state, x(t) − x(∞), projected on what resolvents make of its initial value."""

    def __init__(self, space: Space, initial: Array, final: Array) -> None:
        self._space, self._final = space, final
        self._resolvents: dict[complex, Callable[[Array], Array]] = {}
        # Errors far out weigh on ⟨a†a⟩ with n, and the norm should see that.
        self._weights = space.weights**2
        self._basis = np.empty((MAX_VECTORS + 2, len(initial)))
        self._masses, self._rates = np.empty_like(self._basis), np.empty_like(self._basis)
        self._projected = np.zeros((2, MAX_VECTORS + 2, MAX_VECTORS + 2))
        self.size = self._projected_size = 0
        self._norm = self._append(initial - final)

    def _append(self, vector: Array) -> float:
        trace = self._space.observables[0]
        before = np.sqrt(vector @ (self._weights * vector))
        basis = self._basis[: self.size]
        for _ in range(2):
            vector = vector - (basis @ (self._weights * vector)) @ basis
            # A small shift magnifies any rounding along the steady state, which has no place here.
            vector -= (trace @ vector) * self._final
        norm = float(np.sqrt(vector @ (self._weights * vector)))
        if norm > 1e-12 * before and self.size < len(self._basis):
            self._basis[self.size] = vector = vector / norm
            self._masses[self.size], self._rates[self.size] = (
                self._space.mass(vector),
                self._space.generator(vector),
            )
            self.size += 1
        return norm

    def extend(self, shift: complex, solves: int) -> None:
        if not self.size:
            return
        if shift not in self._resolvents:
            self._resolvents[shift] = self._space.resolvent(shift)
        for _ in range(solves):
            vector = self._resolvents[shift](self._masses[self.size - 1])
            self._append(vector.real)
            if np.iscomplexobj(vector):
                self._append(vector.imag)

    def coefficients(self, times: Array) -> Array:
        """The decaying part at each time, as rows of coefficients of `basis`."""
        old, size = self._projected_size, self.size
        if not size:
            return np.zeros((len(times), 0))
        for projected, images in zip(self._projected, (self._masses, self._rates), strict=True):
            projected[old:size, :size] = (self._basis[old:size] * self._weights) @ images[:size].T
            projected[:old, old:size] = self._basis[:old] @ (images[old:size] * self._weights).T
        self._projected_size = size
        rates, modes = np.linalg.eig(np.linalg.solve(*self._projected[:, :size, :size]))
        amplitudes = np.linalg.solve(modes, np.r_[self._norm, np.zeros(size - 1)])
        # The true modes all decay. A growing one is an artefact, and is mirrored once it would matter.
        exponents = np.outer(times, rates)
        exponents = np.where(exponents.real > 1, 2 - exponents.conj(), exponents)
        return ((np.exp(exponents) * amplitudes) @ modes.T).real

    @property
    def basis(self) -> Array:
        return self._basis[: self.size]
