"""The joint state that a solver has found, and what is read from it beyond n_f."""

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
_KICK_PANEL = 5  # the longest panel times η, for a kick's oscillation to be integrated


class JointState(Protocol):
    def statistics(self, mean: complex, n_lab: float) -> Statistics:
        """Given ⟨a⟩ and ⟨a†a⟩."""

    def pairs(self, shift: complex, mean: complex, n_lab: float) -> float:
        """⟨b†²b²⟩ for b = a + shift."""

    def matrix(self, cutoff: int) -> Array:
        """ρ as [level, n, level, n]."""

    def expect(self, operator: Operator) -> complex:
        """For terms that have a normal order."""

    def unknown(self, operator: Operator) -> float:
        """What the parts of the state that were not kept could add to `expect`."""


class Field(Protocol):
    @property
    def harmonics(self) -> int: ...

    def __call__(self, radii: Array, count: int, components: slice) -> Array:
        """W^k for k below `count`, as [k, radius, component], and 0 where they were not kept."""


def lab_matrix(state: JointState, origin: complex, level_count: int, cutoff: int) -> Array:
    """ρ as a matrix, if the state is that of a − origin."""
    if not origin:
        return state.matrix(cutoff).reshape(level_count * cutoff, -1)
    size = int((np.sqrt(cutoff) + abs(origin) + number_basis.MARGIN) ** 2)
    number_basis.require_size(size, level_count)
    lowering = np.diag(np.sqrt(np.arange(1, size)), 1)
    shift = expm(origin * lowering.T - np.conj(origin) * lowering)[:cutoff]
    moved = np.einsum("an,injm,bm->iajb", shift, state.matrix(size), shift.conj(), optimize=True)
    return moved.reshape(level_count * cutoff, -1)


@dataclass(frozen=True, eq=False)
class BandedState(ABC):
    """A state whose resonator operators can be given by their diagonals."""

    basis: Basis

    @abstractmethod
    def diagonals(self, cutoff: int, components: slice) -> Array:
        """R[n, n + k] as [n, k, component], for n up to the cutoff. Those with n + k past it are not read."""

    @abstractmethod
    def moments(self, mean: complex, n_lab: float) -> tuple[float, complex, complex]:
        """⟨a†²a²⟩, ⟨a†a²⟩ and ⟨a²⟩."""

    @abstractmethod
    def averages(self, factor: Factor) -> Array:
        """⟨τ_j ⊗ factor⟩ for each component j."""

    def expect(self, operator: Operator) -> complex:
        return complex(sum(self.basis.expand(term.matrix) @ self.averages(term.factors[0]) for term in operator))

    def unknown(self, operator: Operator) -> float:
        return 0.0

    def _operators(self, cutoff: int, components: slice) -> Array:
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
    field: Field
    edges: Array
    """Of panels on which the field is smooth."""

    def diagonals(self, cutoff: int, components: slice) -> Array:
        radii, areas = number_basis.quadrature(cutoff, self.edges)
        weighted = self.field(radii, min(cutoff, self.field.harmonics + 1), components) * areas[:, None]
        parts = np.ascontiguousarray(weighted).view(float)
        rows = [(kernel[:, None] @ parts)[:, 0] for kernel in number_basis.kernels(radii, len(parts), cutoff)]
        return np.array(rows).view(complex)

    def averages(self, factor: Factor) -> Array:
        """The average of its Weyl symbol. A kick's is exp(i(ηα* + η*α)), whose harmonics are Bessel functions."""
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
        # Phase space averages the symmetric products of a and a†.
        return r**4 @ zeroth.real - 2 * n_lab - 0.5, r**3 @ first - mean, r**2 @ second
