"""How fast P(n) falls at a large n, with the whole statistics of the noise and not only its variance.

Where P(n) ∝ exp(−βn), each phonon that the few-level system adds or takes weighs its state by exp(±β). On a circle,
that tilts the generator. A steady state needs the β at which the tilted evolution, with the bath's, neither grows nor
decays. For a small β this is drift over diffusion.

For tilted generators, see Garrahan and Lesanovsky, "Thermodynamics of quantum jump trajectories".
"""

import numpy as np

from qbench.aliases import Array
from qbench.exact.superoperators import Superoperators


def decays(maps: Superoperators, radii: Array, beta: Array, top: int) -> Array:
    """Whether the tilted evolution decays at each radius √n, with `top` harmonics.

    It preserves positivity, so it decays just if a steady, positive source gives a positive state.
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
