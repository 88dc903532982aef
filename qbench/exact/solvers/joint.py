"""The joint state of the levels and the resonator that a solver has found, and what is read from it beyond n_f.

`qbench.exact.steady` and `qbench.exact.expectation` read density matrices, expectation values and phonon statistics
through the protocol `JointState`. It is implemented here for the two representations of a linear equation's state.
`FockState` holds diagonals of R_j = Tr_levels(τ_j ρ) in the number basis. `PhaseSpaceState` holds the harmonics of
their Wigner functions W_j, for which

    ⟨τ_j ⊗ F⟩ = ∫ F_W(α) W_j(α) d²α,

where F_W is the Weyl symbol of the resonator's operator F.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import expm
from scipy.special import jv

from qbench.aliases import Array
from qbench.distributions import number_basis
from qbench.distributions.phonons import Statistics
from qbench.distributions.radial import panel_nodes, panel_weights
from qbench.exact.basis import Basis
from qbench.model.algebra import normal_order, weyl_symbol
from qbench.model.terms import Factor, Operator

_TRACE = slice(1)
_ALL = slice(None)
_KICK_PANEL = 5  # the longest panel of the quadrature, in units of 1/η, that resolves a kick's oscillation


class JointState(Protocol):
    """A state of the levels and the resonator. Wherever they appear, `mean` is ⟨a⟩ and `n_lab` is ⟨a†a⟩."""

    def statistics(self, mean: complex, n_lab: float) -> Statistics:
        """Return ⟨b†²b²⟩ and the probability of the vacuum of b, for b = a − ⟨a⟩."""

    def pairs(self, shift: complex, mean: complex, n_lab: float) -> float:
        """Return ⟨b†²b²⟩ for b = a + shift."""

    def matrix(self, cutoff: int) -> Array:
        """Return ρ within this cutoff, as [level, n, level, n]."""

    def expect(self, operator: Operator) -> complex:
        """Return Tr(Oρ), for an operator whose terms have a normal order."""

    def unknown(self, operator: Operator) -> float:
        """Estimate what the parts of the state that were not kept could add to `expect`."""


class Field(Protocol):
    """A function on phase space, given by its harmonics W^k(r) for k = 0 … `harmonics`."""

    @property
    def harmonics(self) -> int: ...

    def __call__(self, radii: Array, count: int, components: slice) -> Array:
        """Return W^k for k below `count`, as [k, radius, component]. Harmonics that were not kept are 0."""


def lab_matrix(state: JointState, origin: complex, level_count: int, cutoff: int) -> Array:
    """Return ρ in the number basis of a, given the state of b = a − origin.

    That is D ρ_b D†, with the displacement D = exp(origin a† − origin* a). It is formed at a larger cutoff, so that the
    truncation of D does not reach the levels that are returned.
    """
    if not origin:
        return state.matrix(cutoff).reshape(level_count * cutoff, -1)
    size = int((np.sqrt(cutoff) + abs(origin) + number_basis.MARGIN) ** 2)
    number_basis.require_size(size, level_count)
    lowering = np.diag(np.sqrt(np.arange(1, size)), 1)
    displacement = expm(origin * lowering.T - np.conj(origin) * lowering)[:cutoff]
    moved = np.einsum("an,injm,bm->iajb", displacement, state.matrix(size), displacement.conj(), optimize=True)
    return moved.reshape(level_count * cutoff, -1)


@dataclass(frozen=True, eq=False)
class BandedState(ABC):
    """A `JointState` that can give the diagonals of the resonator's operators R_j, from which it derives the rest."""

    basis: Basis

    @abstractmethod
    def diagonals(self, cutoff: int, components: slice) -> Array:
        """Return R[n, n + k] as [n, k, component], for n up to the cutoff. Entries with n + k past it are not used."""

    @abstractmethod
    def moments(self, mean: complex, n_lab: float) -> tuple[float, complex, complex]:
        """Return ⟨a†²a²⟩, ⟨a†a²⟩ and ⟨a²⟩."""

    @abstractmethod
    def averages(self, factor: Factor) -> Array:
        """Return ⟨τ_j ⊗ factor⟩ for each component j."""

    def expect(self, operator: Operator) -> complex:
        return complex(sum(self.basis.expand(term.matrix) @ self.averages(term.factors[0]) for term in operator))

    def unknown(self, operator: Operator) -> float:
        return 0.0

    def _operators(self, cutoff: int, components: slice) -> Array:
        """Return the Hermitian matrices R_j as [row, column, component]."""
        diagonals = self.diagonals(cutoff, components)
        operators = np.zeros((cutoff, cutoff, diagonals.shape[2]), complex)
        for k in range(min(diagonals.shape[1], cutoff)):
            n = np.arange(min(len(diagonals), cutoff - k))
            operators[n + k, n] = diagonals[n, k].conj()
            operators[n, n + k] = diagonals[n, k]
        return operators

    def matrix(self, cutoff: int) -> Array:
        return self.basis.density_matrix(self._operators(cutoff, _ALL)).transpose(2, 0, 3, 1)

    def pairs(self, shift: complex, mean: complex, n_lab: float) -> float:
        fourth, third, second = self.moments(mean, n_lab)
        back = np.conj(shift)
        square = abs(shift) ** 2
        mixed = 4 * back * third + 2 * back**2 * second + 4 * square * back * mean
        return float(fourth + mixed.real + 4 * square * n_lab + square**2)

    def statistics(self, mean: complex, n_lab: float) -> Statistics:
        pairs = self.pairs(-mean, mean, n_lab)
        size = abs(mean)
        cutoff = int(size**2 + 12 * size + 10)  # holds the coherent state to rounding
        coherent = np.cumprod(np.r_[np.exp(-(size**2) / 2), mean / np.sqrt(np.arange(1, cutoff))])
        return Statistics(
            float(pairs), float((coherent.conj() @ self._operators(cutoff, _TRACE)[..., 0] @ coherent).real)
        )


@dataclass(frozen=True, eq=False)
class FockState(BandedState):
    """The state of a `FockSpace`."""

    entries: Array
    """R[m − k, m] as [m, k, imaginary or real part, component]."""

    def diagonals(self, cutoff: int, components: slice) -> Array:
        parts = self.entries[:cutoff, :cutoff, :, components]
        diagonals = np.zeros((len(parts), parts.shape[1], parts.shape[3]), complex)
        for k in range(min(parts.shape[:2])):
            diagonals[: len(parts) - k, k] = parts[k:, k, 1] + 1j * parts[k:, k, 0]
        return diagonals

    def averages(self, factor: Factor) -> Array:
        total = np.zeros(self.entries.shape[-1], complex)
        for step, values in factor.diagonals(len(self.entries)).items():
            if abs(step) < self.entries.shape[1]:
                imaginary, real = np.tensordot(values, self.entries[abs(step) :, abs(step)], 1)
                total += real + 1j * np.sign(step) * imaginary
        return total

    def moments(self, mean: complex, n_lab: float) -> tuple[float, complex, complex]:
        m = np.arange(float(len(self.entries)))
        lower = np.zeros((3, len(self.entries)), complex)
        lower[: self.entries.shape[1]] = (self.entries[:, :3, :, 0] @ [-1j, 1]).T
        return (m * (m - 1)) @ lower[0].real, ((m - 1) * np.sqrt(m)) @ lower[1], np.sqrt(np.abs(m * (m - 1))) @ lower[2]


@dataclass(frozen=True, eq=False)
class PhaseSpaceState(BandedState):
    """A state given by its Wigner function, whose averages are integrals by quadrature over radial panels."""

    field: Field
    edges: Array
    """The edges of radial panels on which the field is smooth."""

    def diagonals(self, cutoff: int, components: slice) -> Array:
        """Invert the Wigner transform, by integrating each W^k against the Laguerre kernel of the entry (n, n + k)."""
        radii, areas = number_basis.quadrature(cutoff, self.edges)
        weighted = self.field(radii, min(cutoff, self.field.harmonics + 1), components) * areas[:, None]
        parts = np.ascontiguousarray(weighted).view(float)
        rows = [(kernel[:, None] @ parts)[:, 0] for kernel in number_basis.kernels(radii, len(parts), cutoff)]
        return np.array(rows).view(complex)

    def averages(self, factor: Factor) -> Array:
        """Integrate the factor's Weyl symbol against W.

        The symbol is a polynomial in α and α*, times exp(i(ηα* + η*α)) if there is a kick. By the Jacobi-Anger
        expansion, the harmonics of that exponential are iᵏ J_k(2|η|r), up to the phase of η.
        """
        order = normal_order(factor)
        assert order is not None
        raisings, eta, lowerings = order
        edges = np.union1d(self.edges, np.arange(self.edges[0], self.edges[-1], _KICK_PANEL / (abs(eta) or 1e-300)))
        r, weights = (of(edges[:-1], edges[1:]).ravel() for of in (panel_nodes, panel_weights))
        count = self.field.harmonics + 1 if eta else min(abs(raisings - lowerings), self.field.harmonics) + 1
        harmonics = self.field(r, count, _ALL) * (2 * np.pi * r * weights)[:, None]
        # Here the index k stands for exp(−ikθ), from 1 − count on.
        harmonics = np.concatenate([harmonics[:0:-1].conj(), harmonics])
        total = np.zeros(harmonics.shape[-1], complex)
        for (p, q), weight in weyl_symbol(raisings, eta, lowerings).items():
            k = np.arange(1 - count, count)[:, None] - (p - q)
            kick = 1j**k * jv(k, 2 * abs(eta) * r) * np.exp(1j * k * np.angle(eta))
            total += weight * np.tensordot(kick * r ** (p + q), harmonics, 2)
        return total

    def moments(self, mean: complex, n_lab: float) -> tuple[float, complex, complex]:
        r, weights = (of(self.edges[:-1], self.edges[1:]).ravel() for of in (panel_nodes, panel_weights))
        zeroth, first, second = 2 * np.pi * r * weights * self.field(r, 3, _TRACE)[..., 0].conj()
        # The Wigner function averages symmetrically ordered products, which are converted to the normal order.
        return r**4 @ zeroth.real - 2 * n_lab - 0.5, r**3 @ first - mean, r**2 @ second
