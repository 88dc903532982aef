"""A jump whose photon leaves in any direction, and kicks the atom by exp(−iηu(a + a†)), with u = cos θ to the axis."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre, polynomial

from qbench.aliases import Array

PATTERNS = {
    "dipole-across": (3 / 8, 0, 3 / 8),
    "dipole-along": (3 / 4, 0, -3 / 4),
    "isotropic": (1 / 2,),
}
"""The probability of u, as a polynomial. A dipole lies across the axis of motion, or along it."""


@dataclass(frozen=True)
class Recoil:
    eta: float
    pattern: str

    def directions(self, count: int) -> tuple[Array, Array]:
        """Gauss's values of u, and their probabilities. Each follows −u, so that odd terms cancel exactly."""
        nodes, weights = legendre.leggauss(count)
        order = np.argsort(np.abs(nodes), kind="stable")
        nodes = nodes[order]
        weights = weights[order]
        return nodes, weights * polynomial.polyval(nodes, PATTERNS[self.pattern])

    @property
    def mean_square(self) -> float:
        """ξη², with ξ = ⟨u²⟩: the quanta that one photon adds."""
        nodes, probabilities = self.directions(3)
        return float(self.eta**2 * probabilities @ nodes**2)

    def enough_directions(self, cutoff: int, rtol: float) -> int:
        """So many that on any state within the cutoff, the sum errs by less than this share of `mean_square`.

        The mean is that of exp(iuz), where z is η times a difference of two eigenvalues of a + a†. A rule that is exact
        below the degree 2q errs by no more than twice Chebyshev's interpolant does, 4 (z/2)^2q/(2q)!.
        """
        log_half_z = math.log(2 * abs(self.eta) * math.sqrt(cutoff))
        log_allowed = math.log(rtol * max(self.mean_square, 1e-200) / 4)
        order = 2
        while 2 * order * log_half_z - math.lgamma(2 * order + 1) > log_allowed:
            order += 1
        # The pattern takes up two degrees.
        return order + int(np.size(PATTERNS[self.pattern]) > 1)
