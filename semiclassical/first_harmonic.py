"""The first angular harmonic of eq:FPEquation, by finite elements in r. Everything is in units of ω_r.

A correlation of a with a† evolves as W(r) g(r) exp(−iφ). Written for g, the radial drift is absorbed in the weight W,
and what remains is diffusion in r, diffusion of the phase, and a frequency that depends on r.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg.lapack import zgbsv

from qbench.aliases import Array
from qbench.distributions.radial import ORDER, Density
from qbench.errors import check_lapack
from qbench.model.limits import Cost, spend

DEGREE = 7  # the panels' quadrature then has 17 orders to spare for W and the coefficients
_UNKNOWN_SECONDS = 4e-7  # measured, in one banded solve
DEPTH = 60.0  # e-folds below the peak, past which a panel adds nothing even to the far wings
SHIFT, PHASE_DIFFUSION, CROSS_DIFFUSION = 2, 3, 4
"""The rows of the density after its own two: Δ, the TLS's share of D − Re M, and Im M."""


def _shapes() -> tuple[Array, Array]:
    """The left end's hat, the bubbles and the right end's hat at the nodes of [−1, 1], and their slopes."""
    series = np.zeros((DEGREE + 1, DEGREE + 1))
    series[:2, 0] = (0.5, -0.5)
    series[:2, -1] = (0.5, 0.5)
    series[:, 1:-1] = legendre.legint(np.eye(DEGREE)[:, 1:], lbnd=-1)
    nodes = legendre.leggauss(ORDER)[0]
    return legendre.legval(nodes, series), legendre.legval(nodes, legendre.legder(series))


_SHAPES, _SLOPES = _shapes()


class FirstHarmonic:
    """The Laplace transforms of ⟨δa(t) δa†⟩ and ⟨δa† δa(t)⟩, in the frame that turns at ω_r."""

    def __init__(self, density: Density, centre: float = 1.0) -> None:
        self.centre = centre
        """The resonator's frequency in the user's frame."""
        panels = np.flatnonzero(density.depth < DEPTH)
        # Where panels are left out, those on either side share no unknown.
        first = DEGREE * np.arange(len(panels)) + np.r_[0, np.cumsum(np.diff(panels) > 1)]
        self._unknowns = first[:, None] + np.arange(DEGREE + 1)
        self._weights = density.probability[panels]
        radii = density.radii[panels]
        slope = density.slope[panels]
        half_widths = density.half_widths[panels]
        rows = density.rows[:, panels]
        phase = density.scales.bath_diffusion + rows[PHASE_DIFFUSION]
        cross = rows[CROSS_DIFFUSION] / (4 * radii)
        twist = self._products(_SHAPES, 1j * cross / half_widths, _SLOPES)
        stiffness = self._products(_SLOPES, density.diffusion[panels] / (4 * half_widths**2), _SLOPES)
        stiffness = stiffness + twist - twist.transpose(0, 2, 1)
        stiffness += self._products(_SHAPES, phase / (4 * radii**2) + 1j * (rows[SHIFT] / 2 - cross * slope), _SHAPES)
        mass = self._products(_SHAPES, 1.0, _SHAPES)
        self._scale = self._assembled(np.einsum("pii->pi", mass)) ** -0.5
        self._scale[0] *= panels[0] > 0  # g vanishes at r = 0
        self._stiffness = self._banded(stiffness)
        self._mass = self._banded(mass)
        self._stiffness[2 * DEGREE, 0] += not self._scale[0]
        # a†ρ and ρa† are (α* ∓ ½ ∂/∂α) W.
        self._output, *loads = (
            self._scale * self._assembled((self._weights * values) @ _SHAPES.T)
            for values in (radii, radii + slope / 4, radii - slope / 4)
        )
        self._loads = np.array(loads, complex).T
        self.mean_shift = density.average(density.rows[SHIFT]) / 2
        self.narrowest = float(np.min(np.abs(phase) / (4 * radii**2)))

    def _products(self, left: Array, factor: Array | float, right: Array) -> Array:
        return (left * (self._weights * factor)[:, None]) @ right.T

    def _assembled(self, local: Array) -> Array:
        return np.bincount(self._unknowns.ravel(), local.ravel())

    def _banded(self, local: Array) -> Array:
        """Scaled to a unit mass on the diagonal, in LAPACK's storage."""
        rows = self._unknowns[:, :, None]
        columns = self._unknowns[:, None, :]
        band = np.zeros((3 * DEGREE + 1, len(self._scale)), complex, order="F")
        np.add.at(band, (2 * DEGREE + rows - columns, columns), local * self._scale[rows] * self._scale[columns])
        return band

    def sidebands(self, omega: Array, nudge: float = 0.0) -> Array:
        """What the lines at +ω_r and at −ω_r each add to S(ω), as two rows. `nudge` is added to the shift."""
        offsets, places = np.unique(np.r_[omega - self.centre, -omega - self.centre], return_inverse=True)
        values = np.empty((len(offsets), 2))
        unknowns = len(self._scale)
        spend(Cost(len(offsets) * unknowns * _UNKNOWN_SECONDS, 2e-6 * unknowns), "The line's shape by fokker-planck")
        for index, offset in enumerate(offsets):
            *_, solution, info = zgbsv(
                DEGREE, DEGREE, self._stiffness - 1j * (offset - nudge) * self._mass, self._loads
            )
            check_lapack("zgbsv", info)
            values[index] = 2 * self._output @ solution.real
        return values[places.reshape(2, -1), [[0], [1]]]
