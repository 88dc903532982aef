"""The few-level system while the resonator runs round a circle of fixed radius.

These are the phase-space equations without their radial derivatives. Their mean force is a radial drift, and its
fluctuations are a diffusion.
"""

from dataclasses import replace

import numpy as np

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.exact.superoperators import Superoperators
from qbench.values.matrices import eigenspaces

_SMALL_RADIUS = 1e-30


class FloquetSolver:
    """The harmonics 0 to `top` at many radii, factorised. Arrays are [k, radius, component], without the trace."""

    def __init__(self, maps: Superoperators, radii: Array, top: int) -> None:
        self._maps = maps
        self._radii = radii[:, None]
        free = maps.free[1:, 1:]
        self._from_above = maps.raising.shift[1:, 1:]
        self._from_below = maps.lowering.shift[1:, 1:]
        # On such small blocks, real products without broadcasting take half the time.
        self._tiled_radii = np.repeat(self._radii, 2 * len(free), axis=1)
        self._real_shifts = [
            np.kron(shift.real.T, np.eye(2)) + np.kron(shift.imag.T, [[0, 1], [-1, 0]])
            for shift in (self._from_above, self._from_below)
        ]
        one = np.eye(len(free))
        self._inverses = np.empty((top + 1, len(radii), *free.shape), complex)
        from_above = np.zeros_like(self._inverses[0])
        try:
            for k in range(top, 0, -1):
                self._inverses[k] = np.linalg.inv(free + 1j * k * one - from_above)
                from_above = self._sandwich(self._inverses[k])
            # Harmonic −1 is the conjugate of harmonic 1.
            self._inverses[0] = np.linalg.inv(free - 2 * from_above.real)
        except np.linalg.LinAlgError:
            raise UnconvergedError(
                "The few-level equations are singular to rounding: some rate is too small beside the others. Raise "
                "the slowest decay rate."
            ) from None
        rhs = np.zeros(self._inverses.shape[:3], complex)
        rhs[0] = -maps.free[1:, 0]
        rhs[1] = -self._radii * maps.lowering.shift[1:, 0]
        self.state = self.solve(rhs)

    def _sandwich(self, matrices: Array) -> Array:
        """What eliminating a harmonic leaves on the one below, as two large products in place of many small ones."""
        size = len(self._from_above)
        right = (matrices.reshape(-1, size) @ self._from_below).reshape(matrices.shape).swapaxes(1, 2)
        both = (right.reshape(-1, size) @ self._from_above.T).reshape(matrices.shape).swapaxes(1, 2)
        return both * self._radii[..., None] ** 2

    def solve(self, rhs: Array) -> Array:
        def inverse(k: int, vectors: Array) -> Array:
            return np.einsum("rij,rj->ri", self._inverses[k], vectors)

        def shifted(vectors: Array, matrix: Array) -> Array:
            product = vectors.view(float) @ matrix
            product *= self._tiled_radii
            return product.view(complex)

        up, down = self._real_shifts
        solution = np.empty(rhs.shape, complex)
        from_above = np.zeros_like(rhs[0])
        for k in range(len(rhs) - 1, 0, -1):
            solution[k] = inverse(k, rhs[k] - from_above)
            from_above = shifted(solution[k], up)
        solution[0] = inverse(0, rhs[0] - 2 * from_above.real)
        for k in range(1, len(rhs)):
            solution[k] -= inverse(k, shifted(solution[k - 1], down))
        return solution

    def cooling_rate(self) -> Array:
        return -(self.state[1] @ self._maps.raising.force[0, 1:]).imag / self._radii[:, 0]

    def diffusion(self) -> Array:
        """By Green and Kubo's formula, from the covariance of the radial force with each component."""
        force = self._maps.raising.force
        count = 2 * len(self.state) - 1
        values = np.fft.irfft(self.state, count, axis=0, norm="forward")
        values = np.concatenate([np.ones((*values.shape[:2], 1)), values], axis=2)
        phases = np.exp(-2j * np.pi * np.arange(count) / count)[:, None, None]
        pushed = (phases * (values @ force.T)).imag / 2
        covariance = (pushed - pushed[..., :1] * values)[..., 1:]
        noise = self.solve(-np.fft.rfft(covariance, axis=0, norm="forward"))
        return np.abs(2 * (noise[1] @ force[0, 1:]).imag)

    def mean(self) -> Array:
        """The components, with the trace, averaged round each circle."""
        return np.c_[np.ones(len(self._radii)), self.state[0].real]

    def populations(self) -> Array:
        return self._maps.basis.populations(self.mean())


def at_infinity(maps: Superoperators) -> tuple[float, Array] | None:
    """The diffusion and the components there, if V is Hermitian.

    A large amplitude then wipes out the coherences between V's eigenspaces. Any other V keeps acting on the levels.
    """
    projectors = eigenspaces(maps.equation.coupling)
    if projectors is None:
        return None
    kept = maps.basis.matrix(lambda tau: np.sum([one @ tau @ one for one in projectors], axis=0)).real
    wiped = (np.abs(maps.free).max() or 1) * (np.eye(len(kept)) - kept)
    secular = replace(maps, free=kept @ maps.free @ kept - wiped)
    circle = FloquetSolver(
        secular.relaxing_at(1e-14 * np.abs(secular.free).max(initial=1)), np.array([_SMALL_RADIUS]), 2
    )
    return float(circle.diffusion()[0]), circle.mean()[0]


def block_seconds(maps: Superoperators) -> float:
    """For one harmonic on one circle."""
    return 2e-6 + 1e-7 * maps.components**2 + 1e-9 * maps.components**3
