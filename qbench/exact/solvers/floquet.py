"""The periodic state of the few-level system while the resonator moves on a circle of fixed radius r.

Without its radial derivatives and its bath, the phase-space equation of `wigner` leaves the Floquet recurrence

    (𝓛 + ik) u^k − ir [V, u^(k+1)] − ir [V†, u^(k−1)] = 0,        Tr u⁰ = 1,

for the harmonics of the levels' state. The mean force in that state is a radial drift, and its fluctuations are a
diffusion. `qbench.exact.control` uses both to estimate a distribution before solving for it, and marching uses the
diffusion to express its result.
"""

from dataclasses import replace

import numpy as np

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.exact.superoperators import Superoperators
from qbench.values.matrices import eigenspaces

_SMALL_RADIUS = 1e-30


class FloquetSolver:
    """Solve the Floquet recurrence for the harmonics 0 … `top`, at many radii at once.

    The recurrence is block tridiagonal in k, and is eliminated from the top down, as a matrix continued fraction. The
    factors are kept for further right-hand sides. Arrays are [k, radius, component], without the trace, which is fixed
    and so moves to the right-hand side. The periodic state is `state`.
    """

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
                from_above = self._schur_update(self._inverses[k])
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

    def _schur_update(self, matrices: Array) -> Array:
        """Return r² S₊ G S₋, which eliminating a harmonic with the inverse G subtracts from the block below.

        S₊ and S₋ are the commutators with V and V†. Two large matrix products take the place of many small ones.
        """
        size = len(self._from_above)
        right = (matrices.reshape(-1, size) @ self._from_below).reshape(matrices.shape).swapaxes(1, 2)
        both = (right.reshape(-1, size) @ self._from_above.T).reshape(matrices.shape).swapaxes(1, 2)
        return both * self._radii[..., None] ** 2

    def solve(self, rhs: Array) -> Array:
        """Solve the recurrence for a right-hand side, by elimination downward in k and then back substitution."""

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
        """Return Γ(r) = −2 Im Tr(V u¹)/r, the rate at which the levels damp the resonator's energy."""
        return -(self.state[1] @ self._maps.raising.force[0, 1:]).imag / self._radii[:, 0]

    def diffusion(self) -> Array:
        """Return what the levels add to the diffusion constant D, by the Green-Kubo formula.

        With the radial velocity v = Im(V exp(−iφ)), that is 4 ∫₀^∞ Re⟨δv(τ) δv(0)⟩ dτ, averaged over the circle. The
        covariance of v with each component is formed on a grid of phases. By the quantum regression theorem, its
        integral over τ is one more solve of the recurrence.
        """
        force = self._maps.raising.force
        count = 2 * len(self.state) - 1
        values = np.fft.irfft(self.state, count, axis=0, norm="forward")
        values = np.concatenate([np.ones((*values.shape[:2], 1)), values], axis=2)
        phases = np.exp(-2j * np.pi * np.arange(count) / count)[:, None, None]
        velocity = (phases * (values @ force.T)).imag / 2
        covariance = (velocity - velocity[..., :1] * values)[..., 1:]
        noise = self.solve(-np.fft.rfft(covariance, axis=0, norm="forward"))
        return np.abs(2 * (noise[1] @ force[0, 1:]).imag)

    def mean(self) -> Array:
        """Return the components, including the trace, averaged over each circle."""
        return np.c_[np.ones(len(self._radii)), self.state[0].real]

    def populations(self) -> Array:
        return self._maps.basis.populations(self.mean())


def at_infinity(maps: Superoperators) -> tuple[float, Array] | None:
    """Return the diffusion and the mean components as r → ∞, or None if V is not Hermitian.

    A large amplitude averages out the coherences between the eigenspaces of a Hermitian V. So the secular approximation
    becomes exact: 𝓛 is projected on the operators that commute with V, and the rest is damped. Any other V keeps acting
    on the levels.
    """
    projectors = eigenspaces(maps.equation.coupling)
    if projectors is None:
        return None
    kept = maps.basis.matrix(lambda tau: np.sum([one @ tau @ one for one in projectors], axis=0)).real
    dephasing = (np.abs(maps.free).max() or 1) * (np.eye(len(kept)) - kept)
    secular = replace(maps, free=kept @ maps.free @ kept - dephasing)
    circle = FloquetSolver(
        secular.relaxing_at(1e-14 * np.abs(secular.free).max(initial=1)), np.array([_SMALL_RADIUS]), 2
    )
    return float(circle.diffusion()[0]), circle.mean()[0]


def block_seconds(maps: Superoperators) -> float:
    """Estimate the time that `FloquetSolver` takes for one harmonic on one circle."""
    return 2e-6 + 1e-7 * maps.components**2 + 1e-9 * maps.components**3
