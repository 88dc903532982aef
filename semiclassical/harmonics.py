"""The TLS driven by a classical oscillation of amplitude α (eq:DrivenBloch, eq:ContFrac and App. B)."""

import numpy as np

from qbench.aliases import Array
from qbench.model.system import System
from semiclassical.bloch import (
    bloch_matrix,
    solve_static,
    static_inverse,
    undriven_sigma_z,
    undriven_variance,
)
from semiclassical.response import LAST_HARMONIC


class Harmonics:
    """The Floquet components Sⁿ, n ≥ 0, of the Bloch vector, by the continued fraction eq:ContFrac.

    The system is in units of ω_r and α is real. Arrays are indexed [n, component, amplitude]. Since the
    Bloch vector is real, S⁻ⁿ is the conjugate of Sⁿ with σ₋ and σ₊ exchanged. The oscillation does not
    act on σz directly, so for n > 0 it is eliminated and the fraction is one of 2 × 2 matrices.
    """

    def __init__(self, system: System, alpha: Array, count: int) -> None:
        self.system = system
        self.alpha = alpha
        self._matrix = matrix = bloch_matrix(system)
        shifts = 1j * np.arange(count + 1)
        self._z_diagonal = matrix[2, 2] + shifts
        reduced = matrix[:2, :2] + shifts[:, None, None] * np.eye(2)
        reduced -= np.outer(matrix[:2, 2], matrix[2, :2]) / self._z_diagonal[:, None, None]
        self._drive = -1j * system.coupling * alpha * np.array([[1], [-1]])
        both = self._drive[:, None] * self._drive
        self._inverses = np.empty((count + 1, 2, 2, len(alpha)), complex)
        above = np.zeros_like(both)
        for n in range(count, 0, -1):
            block = reduced[n, :, :, None] - above
            inverse = self._inverses[n]
            inverse[0, 0] = block[1, 1]
            inverse[1, 1] = block[0, 0]
            inverse[0, 1] = -block[0, 1]
            inverse[1, 0] = -block[1, 0]
            inverse *= 1 / (block[0, 0] * block[1, 1] - block[0, 1] * block[1, 0])
            above = both * inverse
        static = np.tile(matrix, (len(alpha), 1, 1))
        static[:, :2, :2] -= (above + above[::-1, ::-1].conj()).transpose(2, 0, 1)
        self._static_inverse = static_inverse(static)
        source = np.zeros((count + 1, 3, len(alpha)), complex)
        source[0, :2] = -undriven_sigma_z(system) * matrix[:2, 2, None]
        self.driven = self.solve(source)
        """Sⁿ less the undriven state, so that a weak drive is not lost to rounding."""

    def solve(self, source: Array) -> Array:
        """The periodic solution of eq:ContFrac with another real right-hand side."""
        matrix = self._matrix
        inverses = self._inverses
        drive = self._drive
        z_alone = source[:, 2] / self._z_diagonal[:, None]
        result = np.empty_like(source)
        pair = result[:, :2]
        pair[:] = source[:, :2] - matrix[:2, 2, None] * z_alone[:, None]
        above = np.zeros_like(drive)
        for n in range(int(np.flatnonzero(np.r_[1, source[1:].any(axis=(1, 2))])[-1]), 0, -1):
            rest = pair[n] - above
            pair[n] = inverses[n, :, 0] * rest[0] + inverses[n, :, 1] * rest[1]
            above = drive * pair[n]
        mean = solve_static(self._static_inverse, np.r_[source[0, :2] - above - above[::-1].conj(), source[0, 2:]])
        pair[0] = mean[:2]
        for n in range(1, len(source)):
            below = drive * pair[n - 1]
            pair[n] -= inverses[n, :, 0] * below[0] + inverses[n, :, 1] * below[1]
        fed = matrix[2, 0] * pair[:, 0] + matrix[2, 1] * pair[:, 1]
        result[:, 2] = z_alone - fed / self._z_diagonal[:, None]
        result[0, 2] = mean[2]
        return result

    def converged(self) -> bool:
        first = np.abs(self.driven[1]).max(axis=0)
        last = np.abs(self.driven[-2:]).max(axis=(0, 1))
        return bool(np.all(last <= LAST_HARMONIC * first))

    def complex_rate(self) -> Array:
        """Γ_c(α) + iΔ(α) = iλ S_z¹/α (App. B, and eq:SlowCooling)."""
        return 1j * self.system.coupling * self.driven[1, 2] / self.alpha

    def _gradient_source(self, sign: int) -> Array:
        """S_z⁰ (Sⁿ⁻¹ + sign Sⁿ⁺¹) − V_z δ_{n,1}: the terms of eq:B5 that carry a derivative of W⁰."""
        undriven = undriven_sigma_z(self.system)
        driven = self.driven
        shift = driven[0, 2].real
        padded = np.concatenate([driven[1:2, [1, 0, 2]].conj(), driven, np.zeros_like(driven[:1])])
        source = (undriven + shift) * (padded[:-2] + sign * padded[2:])
        source[1, 2] += undriven * shift - undriven_variance(self.system)
        return source

    def radial_diffusion(self) -> Array:
        """f₂ + f₃."""
        return 0.5j * self.system.coupling**2 * self.solve(-1j * self._gradient_source(-1))[1, 2]

    def phase_diffusion(self) -> Array:
        """f₂ − f₃."""
        return 0.5 * self.system.coupling**2 * self.solve(self._gradient_source(+1))[1, 2]

    def averages(self) -> Array:
        """⟨σz⟩, as one row."""
        return undriven_sigma_z(self.system) + self.driven[0, 2:].real
