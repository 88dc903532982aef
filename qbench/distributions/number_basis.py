"""From phase space to the number basis: P(n), and the entries of ρ.

The kernels are those of Cahill and Glauber, "Density operators and quasiprobability distributions".
"""

import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Array, RadialFunction
from qbench.distributions.radial import panel_nodes, panel_weights
from qbench.errors import InvalidInputError, TooLargeError
from qbench.values.quantities import read_array

MAX_CUTOFF, MAX_SIZE = 2000, 6000
"""Of a density matrix: its Fock levels, and its rows. It is dense, and 6000 rows take 0.6 GB."""
MARGIN = 4.5
"""In r past √n, where the Wigner function of |n⟩ has died off."""
_BY_QUADRATURE = 2000  # levels; above them P(n) follows from W near r² = n + ½
_PHASE_A_PANEL = 14  # radians of the kernel's oscillation that 16 nodes integrate
_CLIPPED = 1e-5


def quadrature(cutoff: int, kinks: ArrayLike = ()) -> tuple[Array, Array]:
    """Radii, and the areas that they stand for, which resolve every level below the cutoff."""
    end = np.sqrt(cutoff) + MARGIN
    edges = np.linspace(0, end, int(end * 4 * np.sqrt(cutoff + 30) / _PHASE_A_PANEL) + 2)
    edges = np.union1d(edges, np.minimum(kinks, end))
    radii = panel_nodes(edges[:-1], edges[1:]).ravel()
    return radii, 2 * np.pi * radii * panel_weights(edges[:-1], edges[1:]).ravel()


def kernels(radii: Array, diagonals: int, cutoff: int) -> Iterator[Array]:
    """For n = 0, 1, …, the arrays [k, radius] whose averages over the harmonic W^k are ρ[n, n + k].

    They are 2 (−1)ⁿ √(n!/(n + k)!) x^(k/2) exp(−x/2) Lₙᵏ(x) at x = 4r². The recurrence keeps their scale apart.
    """
    x = 4 * radii**2
    k = np.arange(diagonals)[:, None]
    log_scale = (k * np.log(x) - x - np.cumsum(np.log(np.maximum(k, 1)), axis=0)) / 2
    previous = np.zeros_like(log_scale)
    current = np.ones_like(log_scale)
    for n in range(cutoff):
        if n % 8 == 0:
            size = np.maximum(np.abs(current), 1)
            previous = previous / size
            current = current / size
            log_scale = log_scale + np.log(size)
            scale = 2 * np.exp(log_scale)
        yield scale * current
        following = (x - 2 * n - 1 - k) * current - np.sqrt(n * (n + k)) * previous
        previous = current
        current = following / np.sqrt((n + 1) * (n + k + 1))


def populations(n: ArrayLike, wigner: RadialFunction, given: Array | None) -> Array:
    """P(n), from those that a solver has `given`, or else from W(r)."""
    asked = read_array("n", n)
    if faults := asked[(asked < 0) | (asked % 1 != 0)].tolist():
        raise InvalidInputError(f"n = {faults[0]:g} is not allowed: it must be a whole number, at least 0.")
    known = given
    if known is None:
        known = _by_quadrature(wigner, int(asked[asked < _BY_QUADRATURE].max(initial=0)) + 1)
    values = np.zeros(asked.shape)
    inside = asked < len(known)
    values[inside] = known[asked[inside].astype(int)]
    if given is None:
        values[~inside] = _far_out(wigner, asked[~inside] + 0.5)
    return np.maximum(values, 0)


def _by_quadrature(wigner: RadialFunction, cutoff: int) -> Array:
    radii, areas = quadrature(cutoff)
    weights = areas * wigner(radii)
    return np.array([kernel[0] @ weights for kernel in kernels(radii, 1, cutoff)])


def _far_out(wigner: RadialFunction, x: Array) -> Array:
    """P = π exp(∂²/8 + x∂³/12 + x∂⁵/80) W as a function of x = r², at x = n + ½, by differences over x^(1/3)."""
    offsets = np.arange(-3.0, 4)
    step = np.cbrt(x)
    one = np.ones_like(x)
    # The series' coefficient of ∂ᵖ, times p!/stepᵖ.
    moments = np.array([one, 0 * one, 1 / (4 * step**2), one / 2, 0 * one, 11 / (4 * step**2), 5 * one / 2])
    weights = np.linalg.solve(np.vander(offsets, increasing=True).T, moments)
    return np.pi * np.sum(weights * [wigner(np.sqrt(x + offset * step)) for offset in offsets], axis=0)


def require_size(cutoff: int, level_count: int) -> None:
    limit = min(MAX_CUTOFF, MAX_SIZE // level_count)
    if cutoff > limit:
        raise TooLargeError(
            f"A density matrix of {cutoff:,} Fock levels is past the limit of {limit:,}. "
            "Lower the cutoff, or use number_distribution."
        )


def warn_if_clipped(matrix: Array, cutoff: int, mean: float, mean_error: float) -> None:
    """For a density matrix whose whole state holds `mean` quanta."""
    kept = matrix.diagonal().real.reshape(-1, cutoff).sum(axis=0)
    lost = 1 - kept.sum()
    lost_quanta = mean - kept @ np.arange(cutoff)
    if lost > _CLIPPED or lost_quanta > _CLIPPED * mean + mean_error + 1e-10:
        warnings.warn(
            f"A cutoff of {cutoff} clips {max(lost, 0):.2g} of the probability, and {lost_quanta:.3g} of the "
            f"{mean:.3g} quanta. Raise it to keep them.",
            stacklevel=3,
        )
