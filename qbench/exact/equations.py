"""The master equation for the four resonator operators R_j = Tr_TLS(τ_j ρ), τ = (1, σx, σy, σ₊σ₋).

    dR/dt = (the resonator alone) R + bloch R + (λ/2) (SHIFT {X, R} − i FORCE [X, R]),   X = a + a†.

The excited population stands in place of σz so that a weak drive is not lost to rounding.
"""

import numpy as np

from qbench.model import System
from qbench.results import Array

SHIFT = np.array([[0, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 0]], float)
"""The displacement detunes the TLS."""
FORCE = np.array([[-1, 0, 0, 2], [0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1]], float)
"""The TLS pushes the resonator."""
IDENTITY = np.eye(4)
TRACE = 4
"""Where `real_form` puts the real part of R_1. The other three follow; imaginary parts lie 4 before."""


def bloch(system: System) -> Array:
    """The free TLS."""
    detuning, rabi, decoherence = system.detuning, system.rabi, system.decoherence_rate
    return np.array(
        [
            [0, 0, 0, 0],
            [0, -decoherence, detuning, 0],
            [rabi, -detuning, -decoherence, -2 * rabi],
            [system.tls_decay * system.n_tls, 0, rabi / 2, -system.relaxation_rate],
        ]
    )


def real_form(matrix: Array) -> Array:
    """A complex 4 × 4 matrix as a real 8 × 8 one that acts on (imaginary parts, real parts).

    Imaginary parts come first, so those of harmonic 0, which vanish, are cut off by a slice.
    """
    form = np.empty((8, 8))
    form[:4, :4] = form[4:, 4:] = matrix.real
    form[:4, 4:], form[4:, :4] = matrix.imag, -matrix.imag
    return form
