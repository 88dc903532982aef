"""The exponential decay of P(n) at large n, from the full counting statistics of the phonons.

A Fokker-Planck equation keeps only the mean and the variance of the noise, which is not enough where P(n) is steep.
Where P(n) ∝ exp(−βn), each phonon that is added or removed weighs the state by exp(±β). On a circle of radius √n, that
gives a tilted generator. A steady state needs the β at which the tilted evolution, of the levels and the bath together,
neither grows nor decays. For a small β this is drift over diffusion. `qbench.exact.control.barriers` searches for that
β.

For tilted generators, see Garrahan and Lesanovsky, "Thermodynamics of quantum jump trajectories".
"""

import numpy as np

from qbench.aliases import Array
from qbench.exact.superoperators import Superoperators


def decays(maps: Superoperators, radii: Array, beta: Array, top: int) -> Array:
    """Return whether the tilted evolution decays at each radius r = √n, using the harmonics up to `top`.

    The tilted generator is the Floquet recurrence of `floquet` with two changes:

        −i[V, ·] → −i cosh(β/2) [V, ·] − i sinh(β/2) {V, ·},
        𝓛 → 𝓛 + γn ((N_th + 1)(exp(−β) − 1) + N_th (exp(β) − 1)).

    The term with V† is the complex conjugate of the first. The evolution preserves positivity, so it decays if and only
    if a constant, positive source gives a positive state. That state is found by a matrix continued fraction.
    """
    equation = maps.equation
    one = np.eye(maps.components)
    bath = equation.damping * radii**2 * ((equation.n_th + 1) * np.expm1(-beta) + equation.n_th * np.expm1(beta))
    half = beta[:, None, None] / 2
    scale = radii[:, None, None]
    up = scale * (np.cosh(half) * maps.raising.shift - 1j * np.sinh(half) * maps.raising.force)
    diagonal = maps.free + bath[:, None, None] * one
    from_above = np.zeros_like(up)
    for k in range(top, 0, -1):
        from_above = up @ np.linalg.solve(diagonal + 1j * k * one - from_above, up.conj())
    # Harmonic −1 is the conjugate of harmonic 1.
    means = -np.linalg.inv(diagonal - 2 * from_above.real)[..., 0]
    return np.linalg.eigvalsh([maps.basis.density_matrix(mean) for mean in means])[:, 0] > 0
