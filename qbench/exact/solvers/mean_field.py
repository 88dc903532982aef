"""The mean-field flow of a classical amplitude α = √n exp(iθ) under any terms, coupled to the quantum levels.

With each operator of the mode replaced by its value at α, Hamilton's equations and their counterpart for each jump c
give

    dn/dt = ⟨∂H/∂θ + Re(i c† ∂c/∂θ)⟩ − γn,        dθ/dt = −⟨∂H/∂n + Re(i c† ∂c/∂n)⟩,

where the mean is over the state of the levels. `qbench.exact.control.band.mean_field_attractors` evaluates this flow on
circles of growing n. It so finds the fixed points and limit cycles that a Fock cutoff must contain.
"""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.exact.linalg.banded_lu import SingularError, factorised
from qbench.model.algebra import normal_order
from qbench.model.equation import Equation
from qbench.model.terms import Diagonals, Factor, Operator

_REGULARISATION = 1e-12  # relative to the fastest rate; selects one state where several are stationary
_NEGLIGIBLE = 1e-12  # a harmonic of the levels' Liouvillian is dropped below this share of the largest
_MARGIN = 24  # levels past n, to which a factor is built if it is known only by its matrices


def _on_a_circle(factor: Factor, n: float, angles: Array) -> Array:
    """Return a factor's classical values on the circle n, and their derivatives by n and by θ, as [3, angle].

    In its normal order, a is replaced by α and a† by α*. A factor that has no normal order is read from its matrix.
    """
    order = normal_order(factor)
    if order is None:
        return _from_matrix(factor, n, angles)
    raisings, eta, lowerings = order
    kick = 2j * math.sqrt(n) * eta * np.exp(-1j * angles)
    phase = 1j * kick.imag
    values = n ** ((raisings + lowerings) / 2) * np.exp(1j * (lowerings - raisings) * angles + phase)
    by_n = (raisings + lowerings + phase) / (2 * n)
    by_angle = 1j * (lowerings - raisings - kick.real)
    return np.array([values, by_n * values, by_angle * values])


@lru_cache(maxsize=64)
def _diagonals(factor: Factor, cutoff: int) -> Diagonals:
    return factor.diagonals(cutoff)


def _from_matrix(factor: Factor, n: float, angles: Array) -> Array:
    """Return the same as `_on_a_circle`, from the factor's matrix in the number basis.

    By the correspondence principle, the entry ⟨n + k/2|·|n − k/2⟩ is the coefficient of exp(−ikθ). It is interpolated
    along its diagonal, and differentiated by a central difference.
    """
    result = np.zeros((3, len(angles)), complex)
    for step, entries in _diagonals(factor, 2 ** math.ceil(math.log2(n + _MARGIN))).items():
        below, here, above = np.interp(n + np.arange(-1, 2), np.arange(len(entries)) + abs(step) / 2, entries, 0, 0)
        result += np.outer([here, (above - below) / 2, -1j * step * here], np.exp(-1j * step * angles))
    return result


def _adjoint(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2).conj()


def _kron(first: Array, second: Array) -> Array:
    size = first.shape[-1] ** 2
    return (first[..., :, None, :, None] * second[..., None, :, None, :]).reshape(-1, size, size)


class Circle:
    """The mean-field flow at one n, on evenly spaced angles.

    dn/dt and dθ/dt are held as Hermitian operators on the levels, as arrays [angle, row, column].
    """

    def __init__(self, equation: Equation, n: float, angle_count: int) -> None:
        self.n = n
        # No angle lies on an axis, where the flow of a symmetric problem would be exactly zero.
        self.angles = 2 * np.pi * (np.arange(angle_count) + 0.37) / angle_count
        self._level_count = equation.level_count
        self._hamiltonian, angular_velocity, self._dn_dt = self._values(equation.whole_hamiltonian)
        self._jumps = []
        self._dephasing = 0.0
        for jump in equation.jumps:
            value, by_n, by_angle = self._values(jump)
            self._jumps.append(value)
            self._dn_dt = self._dn_dt + 1j * _adjoint(value) @ by_angle
            angular_velocity = angular_velocity + 1j * _adjoint(value) @ by_n
            self._dephasing += float(np.mean(np.abs(by_n) ** 2)) * self._level_count
        one = np.eye(self._level_count)
        self._dn_dt = (self._dn_dt + _adjoint(self._dn_dt)) / 2 - equation.damping * n * one
        self._angular_velocity = -(angular_velocity + _adjoint(angular_velocity)) / 2

    def _values(self, operator: Operator) -> Array:
        total = np.zeros((3, len(self.angles), self._level_count, self._level_count), complex)
        for term in operator:
            total += np.multiply.outer(_on_a_circle(term.factors[0], self.n, self.angles), term.matrix)
        return total

    @cached_property
    def outflow_range(self) -> tuple[float, float]:
        """The least and the greatest dn/dt, over every angle and every state of the levels."""
        rates = np.linalg.eigvalsh(self._dn_dt)
        return float(rates.min()), float(rates.max())

    @cached_property
    def may_stop(self) -> bool:
        """Whether dθ/dt takes both signs over the angles and the states of the levels, as a fixed point requires."""
        rates = np.linalg.eigvalsh(self._angular_velocity)
        return bool(rates.min() <= 0 <= rates.max())

    @property
    def mean_angular_velocity(self) -> float:
        """The angular velocity dθ/dt, averaged over the angles and the levels."""
        return float(np.einsum("aii->", self._angular_velocity).real) / len(self.angles) / self._level_count

    @cached_property
    def _liouvillians(self) -> tuple[Array, Array]:
        """The matrix A at each angle, and the vector b, for which Aσ = b makes σ stationary with the trace 1.

        With 𝓛 the levels' Liouvillian at that α, f its largest entry and σ₀ the maximally mixed state, Aσ = 𝓛σ − f σ₀
        Tr σ − εfσ and b = −f(1 + ε)σ₀. The small ε is a decay to σ₀, which makes the solution unique.
        """
        one = np.eye(self._level_count)[None]
        mean_energy = np.einsum("aii->a", self._hamiltonian)[:, None, None] / self._level_count
        effective = -1j * (self._hamiltonian - mean_energy * one)
        liouvillians = np.zeros(1, complex)
        for jump in self._jumps:
            # The part that is the same on every level acts on the levels only through its product with the rest.
            mean = np.einsum("aii->a", jump)[:, None, None] / self._level_count
            rest = jump - mean * one
            effective = effective + (mean.conj() * rest - mean * _adjoint(rest) - _adjoint(rest) @ rest) / 2
            liouvillians = liouvillians + _kron(rest, rest.conj())
        matrices = liouvillians + _kron(effective, one) + _kron(one, effective.conj())
        fastest = np.abs(matrices).max() or 1.0
        mixed = one.ravel() / self._level_count
        matrices = matrices - fastest * (np.outer(mixed, one) + _REGULARISATION * np.eye(one.size))
        return matrices, -fastest * (1 + _REGULARISATION) * mixed

    def _mean(self, operators: Array, states: Array) -> Array:
        return np.einsum("aij,aji->a", operators, states.reshape(operators.shape)).real

    @cached_property
    def at_rest(self) -> Array:
        """The flow dn/dt + 2in dθ/dt = 2α* dα/dt at each angle, with the levels stationary at that α.

        A zero of it is a fixed point.
        """
        matrices, rhs = self._liouvillians
        states = np.linalg.solve(matrices, np.broadcast_to(rhs[:, None], (len(matrices), len(rhs), 1)))
        return self._mean(self._dn_dt, states) + 2j * self.n * self._mean(self._angular_velocity, states)

    def drift(self, harmonics: int, reach: int) -> tuple[float, float]:
        """Return the mean of dn/dt over one revolution by Floquet theory, and a measure of the truncation error.

        The phase is taken to advance at the mean angular velocity ω, and to diffuse with the variance κt that the jumps
        cause. With A and b from `_liouvillians`, the harmonics of the levels' state σ = Σ σ_k exp(ikθ) obey

            Σ_j A_j σ_(k−j) − (ikω + κk²/2) σ_k = b δ_k0,        |k| ≤ harmonics.

        `reach` is the highest harmonic of the terms, so A has none past twice that. The measure of the error is the
        norm of the last harmonics over that of the largest with k ≠ 0. If the system is singular, the drift is NaN.
        """
        matrices, rhs = self._liouvillians
        count = len(self.angles)
        k = np.arange(-harmonics, harmonics + 1)
        farthest = min(count // 2 - 1, 2 * harmonics, 2 * reach)
        steps = np.arange(-farthest, farthest + 1)
        parts = np.tensordot(np.exp(-1j * np.outer(steps, self.angles)) / count, matrices, 1)
        sizes = np.abs(parts).max(axis=(1, 2))
        own = np.repeat(-1j * k * self.mean_angular_velocity - self._dephasing * k**2 / 2, len(rhs))
        triplets = [(own, np.arange(len(own)), np.arange(len(own)))]
        for step, part in zip(
            steps[sizes > _NEGLIGIBLE * sizes.max()], parts[sizes > _NEGLIGIBLE * sizes.max()], strict=True
        ):
            rows, columns = np.nonzero(np.abs(part) > 1e-15 * sizes.max())
            sources = np.arange(max(-step, 0), len(k) - max(step, 0))[:, None]
            values = np.tile(part[rows, columns], len(sources))
            triplets.append(
                (values, ((sources + step) * len(rhs) + rows).ravel(), (sources * len(rhs) + columns).ravel())
            )
        data, rows, columns = map(np.concatenate, zip(*triplets, strict=True))
        try:
            states = factorised(sparse.csr_array((data, (rows, columns))))(np.outer(k == 0, rhs).ravel() + 0j)
        except SingularError:
            return math.nan, 0.0
        states = states.reshape(len(k), -1)
        norms = np.linalg.norm(states, axis=1)
        is_read = np.abs(k) <= farthest
        dn_dt = self._mean(self._dn_dt, np.exp(1j * np.outer(self.angles, k[is_read])) @ states[is_read])
        return float(dn_dt.mean()), float(norms[:2].max() / (norms[k != 0].max() + 1e-12))
