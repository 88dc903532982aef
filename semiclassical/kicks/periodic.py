"""The levels' Liouvillian along a classical oscillation α = r exp(−it), and its change when W has a slope.

In phase space, an operator A(α) on the left of W ∝ exp(sξ) is A at a point that is shifted by an imaginary amount ∝ s,
and on the right at the opposite one. That gives L₀ + s L₁ + s² L₂, for ξ along the radius and across it. This is the
expansion in the recoil of Dalibard and Cohen-Tannoudji, "Atomic motion in laser light: connection between semiclassical
and quantum descriptions".
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import jv

from qbench.aliases import Array
from qbench.model.algebra import ordered
from qbench.model.equation import Equation
from qbench.model.kicks import is_quadratic
from qbench.model.terms import NUMBER
from semiclassical.few_level.free import commutator
from semiclassical.kicks.sandwiches import from_the_left, from_the_right, momenta, sandwiches

Wave = Mapping[int, complex]
"""The weight of each exp(ikt)."""
Part = tuple[float, Wave, int, Array]
"""A kick, a wave, a power of r and a matrix."""
_ONE: Wave = {0: 1}
_SINE: Wave = {1: -0.5j, -1: 0.5j}
_COSINE: Wave = {1: 0.5, -1: 0.5}
_SINE_SQUARED: Wave = {0: 0.5, 2: -0.25, -2: -0.25}
_COSINE_SQUARED: Wave = {0: 0.5, 2: 0.25, -2: 0.25}
_SINE_COSINE: Wave = {2: -0.25j, -2: 0.25j}
_SAME_KICK = 13  # decimal places


@dataclass(frozen=True, eq=False)
class Periodic:
    """Σ matrix × r^power × exp(ikt) × exp(2iμr cos t), keyed by (μ, k, power)."""

    parts: Mapping[tuple[float, int, int], Array]

    def reach(self, radius: float) -> int:
        """Its highest harmonic, to rounding."""
        index = 2 * radius * max(abs(kick) for kick, _, _ in self.parts)
        bessel = int(index + 8 * np.cbrt(index) + 6) if index else 0
        return bessel + max(abs(shift) for _, shift, _ in self.parts)

    def harmonics(self, radii: Array) -> Array:
        """[k, radius, row, column], for k from −reach to reach, by the expansion of Jacobi and Anger."""
        reach = self.reach(radii.max())
        k = np.arange(-reach, reach + 1)[:, None]
        weights = [
            np.array([1, 1j, -1, -1j])[(k - shift) % 4] * jv(k - shift, 2 * kick * radii) * radii**power
            for kick, shift, power in self.parts
        ]
        return np.tensordot(weights, list(self.parts.values()), (0, 0))


class MeanForce(NamedTuple):
    """A term ⟨M⟩ α*^p α^q of the mean Hamiltonian."""

    operator: Periodic
    """Its trace is ⟨M⟩."""
    raisings: int
    lowerings: int


class Expansion:
    """In the frame that makes kicks into Doppler shifts, so that for most atoms L₀ has only three harmonics."""

    def __init__(self, equation: Equation, coupling: Array) -> None:
        """`coupling` is V, less any multiple of 1."""
        kappa = momenta(equation)
        self.level_count = equation.level_count
        self.initial_level = equation.initial_level
        self.momenta = kappa
        differences = np.subtract.outer(kappa, kappa).ravel()
        self._offsets = -np.subtract.outer(differences, differences)
        parts = sandwiches(equation)

        def kicked(order: int, wave: Wave, weight: float) -> list[Part]:
            """The parts of this order in the momentum that passes."""
            return [
                (one.left + one.right, wave, 0, weight * moments[order] * one.matrix)
                for one in parts
                for moments in [(1, one.left - one.right, (one.left - one.right) ** 2 + 4 * one.recoil)]
            ]

        # Each is M, p and q, for M α*^p α^q.
        polynomial = [(coupling, 1, 0), (coupling.conj().T, 0, 1)]
        for term in filter(is_quadratic, equation.hamiltonian):
            raisings, _, lowerings = ordered(term.factors[0])
            polynomial.append((term.matrix, raisings, lowerings))
        # The symbol of a†a is |α|² − ½.
        generator: list[Part] = [(0, _ONE, 0, commutator(-equation.in_hamiltonian(NUMBER) / 2))]
        along: list[Part] = []
        across: list[Part] = []
        light = self._sum(*kicked(1, _ONE, -1 / 2))
        self.means = [MeanForce(light, 1, 0), MeanForce(light, 0, 1)]
        for matrix, p, q in polynomial:
            both_sides = from_the_left(matrix) + from_the_right(matrix)
            generator.append((0, {p - q: 1}, p + q, commutator(matrix)))
            along.append((0, {p - q: 0.25j * (p - q)}, p + q - 1, both_sides))
            across.append((0, {p - q: 0.25 * (p + q)}, p + q - 1, both_sides))
            self.means.append(MeanForce(self._sum((0, _ONE, 0, from_the_left(matrix))), p, q))
        doppler = 0, _SINE, 1, -2 * commutator(np.diag(kappa))
        self.generator = self._sum(*kicked(0, _ONE, 1), doppler, *generator)
        self.along = self._sum(*kicked(1, _SINE, 1 / 2), *along)
        self.across = self._sum(*kicked(1, _COSINE, -1 / 2), *across)
        self.along_twice = self._sum(*kicked(2, _SINE_SQUARED, 1 / 8))
        self.across_twice = self._sum(*kicked(2, _COSINE_SQUARED, 1 / 8))
        self.along_and_across = self._sum(*kicked(2, _SINE_COSINE, -1 / 4))

        self.static_force = complex((equation.coupling - coupling)[0, 0])
        """What `means` lack of ⟨V⟩."""

    def _sum(self, *parts: Part) -> Periodic:

        sums: dict[tuple[float, int, int], Array] = defaultdict(lambda: np.zeros(self._offsets.shape, complex))
        sums[0.0, 0, 0] += 0
        for kick, wave, power, matrix in parts:
            kicks = np.round(kick + self._offsets, _SAME_KICK) + 0.0
            for left_over in np.unique(kicks[matrix != 0]).tolist():
                for shift, weight in wave.items():
                    sums[left_over, shift, power] += weight * matrix * (kicks == left_over)
        return Periodic(dict(sums))
