"""Any few-level system on two frequencies, by one sparse factorisation for each pair of amplitudes.

The harmonics obey (𝓛 + in·ω) ρⁿ − i Σ_k α_k ([V_k, ρⁿ⁺ᵏ] + [V_k†, ρⁿ⁻ᵏ]) = 0, where n ± k is one step along mode k.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qbench.aliases import Array
from qbench.model.equation import Equation
from qbench.model.limits import Cost
from semiclassical.few_level.free import FreeSystem, commutator, liouvillian
from semiclassical.modes.members import Member
from semiclassical.modes.torus import Shape, Torus, last_harmonics


class MatrixTorus(Torus):
    def __init__(self, members: Sequence[Member], equation: Equation) -> None:
        super().__init__(members)
        levels = equation.alone(0)
        self._free = FreeSystem(levels, liouvillian(levels))
        self._couplings = [equation.alone(member.number - 1).coupling for member in members]
        self._one = np.eye(equation.level_count)

    def _a_point(self, shape: Shape) -> Cost:
        unknowns = math.prod(shape) * self._one.size
        width = min(shape) * self._one.size
        return Cost(2e-3 + 2e-6 * unknowns + 2e-9 * unknowns * width**2, 1e-7 * unknowns * width)

    def own_averages(self, averages: Array, index: int) -> Array:
        return np.r_[averages[2 * index : 2 * index + 2], averages[2 * len(self.members) :]]

    def _solved(self, shape: Shape, radii: Array) -> tuple[Array, Array]:
        free = self._free
        numbers = [np.arange(-(count // 2), count // 2 + 1) for count in shape]
        ones = [sparse.eye_array(len(own)) for own in numbers]
        upward = [sparse.eye_array(len(own), k=1) for own in numbers]
        steps = sparse.kron(upward[0], ones[1], "csr"), sparse.kron(ones[0], upward[1], "csr")
        frequencies = np.add.outer(numbers[0] * self.omega[0], numbers[1] * self.omega[1]).ravel()
        blocks = free.shifted(frequencies)
        blocks[:, free.trace_row] /= free.unit_trace.max()
        places = np.arange(len(blocks) + 1)
        at_rest = sparse.bsr_array((blocks, places[:-1], places)).tocsc()
        drives = []
        for step, coupling in zip(steps, self._couplings, strict=False):
            above, below = (commutator(one) @ free.to_entries for one in (coupling, coupling.conj().T))
            above[free.trace_row] = below[free.trace_row] = 0
            drives.append(sparse.csc_array(sparse.kron(step, above) + sparse.kron(step.T, below)))
        found = [self._at(own, at_rest, drives, steps) for own in radii]
        sizes = np.abs([state for _, state in found]).max(axis=2).reshape(len(radii), *map(len, numbers))
        return np.transpose([rows for rows, _ in found]), last_harmonics(sizes, numbers)

    def _at(
        self, radii: Array, at_rest: sparse.csc_array, drives: list[sparse.csc_array], steps: Sequence[sparse.csr_array]
    ) -> tuple[Array, Array]:
        """The rows, and the state as [harmonic, entry of ρ]. The diffusion follows the recipe of eq:B5."""
        free = self._free
        one = self._one
        factors = splu(sum((radius * drive for radius, drive in zip(radii, drives, strict=False)), at_rest))

        def solved(source: Array) -> Array:
            return factors.solve(source.ravel()).reshape(source.shape) @ free.to_entries.T

        source = np.zeros((steps[0].shape[0], one.size), complex)
        middle = len(source) // 2
        source[middle, free.trace_row] = 1
        state = solved(source)

        def fluctuation(operator: Array) -> Array:
            mean = state[middle] @ operator.T.ravel()
            return state @ (np.kron(operator, one) + np.kron(one, operator.T)).T - 2 * mean * state

        rates = np.zeros(2)
        diffusions = np.zeros(2)
        means = []
        for index, (step, coupling) in enumerate(zip(steps, self._couplings, strict=False)):
            reading = coupling.T.ravel()
            rates[index] = (2j * (step @ state)[middle] @ reading).real / radii[index]
            source = step.T @ fluctuation(coupling.conj().T) - step @ fluctuation(coupling)
            source -= (source @ one.ravel())[:, None] * one.ravel() / len(one)
            source[:, free.trace_row] = 0
            diffusions[index] = (1j * (step @ solved(1j * source))[middle] @ reading).real
            means += [(state[middle] @ reading).real, (state[middle] @ reading).imag]
        return np.r_[rates, diffusions, means, state[middle, :: len(one) + 1].real], state
