"""The interface that the discretisations of a linear master equation share.

Each writes the equation as M dx/dt = L x for a real vector x. The mass matrix M is the identity except for finite
elements. `FockSpace` and `WignerSpace` implement `Space`, and the iterative `MarchingSpace` implements `Resolvents`.
The code in `qbench.exact.control` finds steady states, curves and spectra through these protocols, chiefly from the
null vector of L and the resolvent (sM − L)⁻¹.

Throughout, h is a rate of heating, which adds h(𝒟[a] + 𝒟[a†]) to the Liouvillian.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from qbench.aliases import Array, Progress, RadialFunction
from qbench.exact.solvers.joint import BandedState
from qbench.exact.superoperators import Superoperators
from qbench.model.limits import Cost

DENSITY_FLOOR = 1e-40
"""The floor on the density in `Space.norm_weights`, which keeps the weights finite."""


class Stationary(NamedTuple):
    """A steady state, not normalised, and calls that solve for its first-order changes with the same factors."""

    state: Array
    per_heating: Callable[[], Array]
    """The derivative by the heating h."""
    by_truncation: Callable[[], Array]
    """The change that `Space.truncation_source` would cause."""
    rounding: float = 0.0
    """The change in ⟨a†a⟩ from a last correction by the residual, where the solver makes one."""


class Solve(Protocol):
    def __call__(self, rhs: Array, slack: float = 1.0, /) -> Array:
        """Solve for one right-hand side. An iterative solver multiplies its tolerance by `slack`."""


class Resolvents(Protocol):
    """A discretisation M dx/dt = L x, in units of ω_r, that can find its steady state and apply its resolvent.

    Constructing one is cheap, so its `cost` can be read before any work is done.
    """

    name: str
    iteration_rtol: float
    """The relative tolerance of each solve, or 0 if the solves are direct."""
    is_iterative: bool
    """Whether a resolvent costs less to make than to apply."""
    maps: Superoperators

    @property
    def sizes(self) -> dict[str, float]: ...

    @property
    def length(self) -> int:
        """The length of x."""

    @property
    def cost(self) -> Cost:
        """The estimated cost of setting up the resolvent at one real shift."""

    @property
    def solve_seconds(self) -> float:
        """The estimated time of applying that resolvent once."""

    @property
    def observables(self) -> Array:
        """The rows whose products with x are Tr ρ, ⟨a†a⟩, Re⟨a⟩ and Im⟨a⟩."""

    def components(self, state: Array) -> Array:
        """Return the components ⟨τ_j⟩ of the few-level system's reduced state."""

    def stationary(self, progress: Progress, row_scale: float = 1.0) -> Stationary:
        """Solve L x = 0. The equations may be multiplied by `row_scale`, which changes nothing but the rounding."""

    def truncation_source(self, state: Array) -> Array:
        """Return the term that the outward flux of `truncation_drift` would add to M dx/dt."""

    def level_truncation(self, state: Array) -> float:
        """Estimate what the dropped harmonics could change in a level's population, as ⟨`truncation_drift`⟩/η."""

    def resolvent(self, shift: complex) -> Solve:
        """Return the map from b to (shift M − L)⁻¹ b."""

    def mass(self, state: Array) -> Array:
        """Return M x."""

    def displaced(self, state: Array) -> Array:
        """Return M times (a + a†)ρ.

        That product is not Hermitian. It is A + iB with Hermitian A and B, whose vectors are the real and imaginary
        parts of the result.
        """

    def norm_weights(self, state: Array) -> Array:
        """Return a weight of about √(area/density) for each entry, for a norm that is relative to this state."""

    def thermal(self, occupation: float) -> Array:
        """Return a thermal resonator with the few-level system in its initial level, not normalised."""

    def boundaries(self, state: Array) -> list[tuple[float, float, bool]]:
        """List each boundary of the domain as its radius, the probability per unit n there, and whether it is outer."""

    def joint(self, state: Array) -> BandedState: ...

    def wigner(self, state: Array) -> RadialFunction: ...

    def populations(self, state: Array) -> Array | None: ...


class Space(Resolvents, Protocol):
    """A discretisation whose resolvents are exact to rounding, so that L can be projected on their Krylov space."""

    def generator(self, state: Array) -> Array:
        """Return L x."""

    def enforce_continuity(self, state: Array) -> None:
        """Make the copies of each shared unknown equal again, in place, after rounding has made them differ."""

    def weighted(self, state: Array) -> Array:
        """Return x times about (1 + n)², as nearly as the space can represent it."""


def few_level_state(space: Resolvents, state: Array) -> Array:
    """Return the reduced density matrix of the levels."""
    return space.maps.basis.density_matrix(space.components(state))


def occupation(moments: Array) -> Array:
    """Return n_f = ⟨a†a⟩ − |⟨a⟩|², from the values of `Space.observables` in a normalised state."""
    return moments[1] - moments[2] ** 2 - moments[3] ** 2


def truncation_drift(eta: float, radius: Array, density: Array, last_harmonic: Array) -> Array:
    """Estimate the radial flux that the dropped harmonics could carry, from the last one kept, [..., component].

    The first dropped harmonic is driven by ηr times the last one kept. Its effect on harmonic 1, which carries the
    flux, is attenuated by the same factor as the solution is between harmonic 0 and the last. So the drift velocity is
    at most about η × ηr × (‖last‖/density)². The result is that velocity times the density, with the ratio capped at 1.
    """
    size = np.linalg.norm(last_harmonic, axis=-1)
    return eta**2 * radius * size * (size / np.maximum(np.maximum(np.abs(density), size), 1e-300))
