"""The free, driven TLS: its Bloch equations, steady state and noise spectrum (App. A).

The Bloch vector is S = (σ₋, σ₊, σz).
"""

from __future__ import annotations

import numpy as np

from qbench.aliases import Array
from qbench.errors import NotApplicableError
from qbench.model.parameters import require_system
from qbench.model.system import AnySystem, System


def require_tls(system: AnySystem, what: str) -> None:
    require_system(system)
    if not isinstance(system, System):
        raise NotApplicableError(f"{what} holds for the paper's TLS alone. Give a System, not a Model.")


def require_decay(system: System) -> None:
    require_tls(system, "The Bloch equation")
    if system.tls_decay == 0:
        raise NotApplicableError(
            "The theory eliminates a TLS that relaxes, and tls_decay = 0. Set tls_decay > 0, or use the method exact."
        )


def bloch_matrix(system: System) -> Array:
    """The matrix A of the free TLS's Bloch equations (eq:AMatrix)::

        dS/dt = A S − Γ⊥ (0, 0, 1),    S = (σ₋, σ₊, σz)

    Parameters
    ----------
    system : System
        Only its drive and the TLS's rates are read.

    Returns
    -------
    numpy.ndarray
        A, complex and 3 × 3, in the system's unit.

    Raises
    ------
    NotApplicableError
        If the system is a `Model`, or `tls_decay` is 0.

    Examples
    --------
    >>> system = qbench.System(detuning=-1, rabi=0.1, coupling=0.1, tls_decay=0.2)
    >>> semiclassical.bloch_matrix(system).diagonal().real
    array([-0.1, -0.1, -0.2])
    """
    require_decay(system)
    detuning = system.detuning
    rabi = system.rabi
    return np.array(
        [
            [1j * detuning - system.decoherence_rate, 0, 0.5j * rabi],
            [0, -1j * detuning - system.decoherence_rate, -0.5j * rabi],
            [1j * rabi, -1j * rabi, -system.relaxation_rate],
        ]
    )


def static_inverse(matrix: Array) -> Array:
    """The inverse of matrices [..., 3, 3] that act, as A does, on real Bloch vectors, as a map for `solve_static`.

    In σ₋ and σ₊, the rounding of δ and Ω would swamp a narrow line's decay. In real components they stay apart.
    """
    columns = np.stack([matrix[..., 0] + matrix[..., 1], 1j * (matrix[..., 0] - matrix[..., 1]), matrix[..., 2]], -1)
    return np.linalg.inv(np.stack([columns[..., 0, :].real, columns[..., 0, :].imag, columns[..., 2, :].real], -2))


def solve_static(inverse: Array, source: Array) -> Array:
    """The Bloch vectors [3, ...] for real sources [3, ...]."""
    real, imaginary, z = np.einsum("...ij,j...->i...", inverse, [source[0].real, source[0].imag, source[2].real])
    return np.array([real + 1j * imaginary, real - 1j * imaginary, z])


def undriven_sigma_z(system: System) -> float:
    return -1 / (2 * system.n_tls + 1)


def undriven_variance(system: System) -> float:
    """1 − ⟨σz⟩² without the drive."""
    return 4 * system.n_tls * (system.n_tls + 1) / (2 * system.n_tls + 1) ** 2


def _drive_response(system: System) -> Array:
    """What the drive adds to the steady state. Kept apart, a weak drive is not lost to rounding."""
    matrix = bloch_matrix(system)
    return solve_static(static_inverse(matrix), -undriven_sigma_z(system) * np.r_[matrix[:2, 2], 0])


def bloch_steady_state(system: System) -> Array:
    """The steady state of the TLS without the resonator::

        A ⟨S⟩₀ = Γ⊥ (0, 0, 1)

    Parameters
    ----------
    system : System
        Only its drive and the TLS's rates are read.

    Returns
    -------
    numpy.ndarray
        ⟨σ₋⟩, ⟨σ₊⟩ and ⟨σz⟩.

    Raises
    ------
    NotApplicableError
        If the system is a `Model`, or `tls_decay` is 0.

    Examples
    --------
    >>> system = qbench.System(detuning=0, rabi=1, coupling=0.1, tls_decay=1)
    >>> print(f"{semiclassical.bloch_steady_state(system)[2].real:.3f}")
    -0.333
    """
    return _drive_response(system) + np.array([0, 0, undriven_sigma_z(system)])


def noise(system: System, omega: Array) -> Array:
    """eq:Spectrum, S(ω), by the quantum regression theorem."""
    minus, plus, shift = _drive_response(system)
    undriven = undriven_sigma_z(system)
    sigma_z = undriven + shift
    variance = undriven_variance(system) - shift * (2 * undriven + shift)
    initial = np.array([minus * (1 - sigma_z), -plus * (1 + undriven + shift), variance])
    resolvent = -1j * omega[..., None, None] * np.eye(3) - bloch_matrix(system)
    return system.coupling**2 / 2 * np.linalg.solve(resolvent, initial[:, None])[..., 2, 0].real
