"""How fast P(n) falls at a large n, with the whole statistics of the noise and not only its variance.

Where P(n) ∝ exp(−βn), each phonon that the few-level system adds or takes weighs its state by exp(±β). On a circle,
that tilts the generator. A steady state needs the β at which the tilted evolution, with the bath's, neither grows nor
decays. For a small β this is drift over diffusion.
"""

import numpy as np

from qbench.aliases import Array
from qbench.exact.equations import Equations


def decays(equations: Equations, radii: Array, beta: Array, top: int) -> Array:
    """Whether the tilted evolution decays at each radius √n, with `top` harmonics.

    It preserves positivity, so it decays just if a steady, positive source gives a positive state.
    """
    model, one = equations.model, np.eye(equations.components)
    bath = model.damping * radii**2 * ((model.n_th + 1) * np.expm1(-beta) + model.n_th * np.expm1(beta))
    half, scale = beta[:, None, None] / 2, radii[:, None, None]
    up = scale * (np.cosh(half) * equations.shift - 1j * np.sinh(half) * equations.force)
    diagonal, from_above = equations.free + bath[:, None, None] * one, np.zeros_like(up)
    for k in range(top, 0, -1):
        from_above = up @ np.linalg.solve(diagonal + 1j * k * one - from_above, up.conj())
    # Harmonic −1 is the conjugate of harmonic 1.
    means = -np.linalg.inv(diagonal - 2 * from_above.real)[..., 0]
    return np.linalg.eigvalsh([equations.basis.density_matrix(mean) for mean in means])[:, 0] > 0
