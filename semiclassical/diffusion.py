"""The diffusion terms D(α) and M(α) of eq:FPEquation, from eq:B5 to first order in λ ∂/∂α."""

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Array
from qbench.model.system import AnySystem, working
from qbench.values.quantities import read_amplitudes
from semiclassical.bloch import undriven_sigma_z, undriven_variance
from semiclassical.few_level.driven import DrivenModel
from semiclassical.floquet import Harmonics, over_amplitudes


def _gradient_source(harmonics: Harmonics, sign: int) -> Array:
    """S_z⁰ (Sⁿ⁻¹ + sign Sⁿ⁺¹) − V_z δ_{n,1}: the terms of eq:B5 that carry a derivative of W⁰."""
    undriven = undriven_sigma_z(harmonics.system)
    driven = harmonics.driven
    shift = driven[0, 2].real
    padded = np.concatenate([driven[1:2, [1, 0, 2]].conj(), driven, np.zeros_like(driven[:1])])
    source = (undriven + shift) * (padded[:-2] + sign * padded[2:])
    source[1, 2] += undriven * shift - undriven_variance(harmonics.system)
    return source


def radial_diffusion(harmonics: Harmonics) -> Array:
    """f₂ + f₃, whose real part is the TLS's share of D + Re M."""
    response = harmonics.solve(-1j * _gradient_source(harmonics, -1))[1, 2]
    return 0.5j * harmonics.system.coupling**2 * response


def _phase_diffusion(harmonics: Harmonics) -> Array:
    """f₂ − f₃."""
    return 0.5 * harmonics.system.coupling**2 * harmonics.solve(_gradient_source(harmonics, +1))[1, 2]


def _both(harmonics: Harmonics | DrivenModel) -> Array:
    if isinstance(harmonics, DrivenModel):
        return np.array([harmonics.radial_diffusion(), harmonics.phase_diffusion()])
    return np.array([radial_diffusion(harmonics), _phase_diffusion(harmonics)])


def diffusion_terms(system: AnySystem, alpha: ArrayLike = 0.0) -> tuple[Array, Array]:
    """D(α) = Re f₂ + γ(N_th + ½) and M(α) = f₃."""
    system, alpha = working(system), read_amplitudes("alpha", alpha)
    radial, phase = system.omega_r * over_amplitudes(system, alpha, _both)
    thermal = system.damping * (system.n_th + 0.5)
    return (radial + phase).real / 2 + thermal, (radial - phase) / 2 * np.exp(2j * np.angle(alpha))
