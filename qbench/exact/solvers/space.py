"""What the steady state and the dynamics need from a discretisation of the master equation."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from qbench.aliases import Array, Progress, RadialFunction
from qbench.exact.solvers.joint import BandedState
from qbench.exact.superoperators import Superoperators
from qbench.model.limits import Cost

FAINTEST = 1e-40
"""A density below which `Space.norm_weights` no longer follows it."""


class Stationary(NamedTuple):
    """A steady state, not normalised, and calls that solve for its first-order changes with the same factors."""

    state: Array
    per_heating: Callable[[], Array]
    """The derivative by the heating h."""
    by_truncation: Callable[[], Array]
    """The change that `Space.truncation_load` would cause."""
    rounding: float = 0.0
    """The change in ⟨a†a⟩ from a last correction by the residual, where the solver makes one."""


class Solve(Protocol):
    def __call__(self, rhs: Array, slack: float = 1.0, /) -> Array:
        """An iteration may be `slack` times less accurate than usual."""


class Resolvents(Protocol):
    """The equation as M dx/dt = L x for a real vector x, in units of ω_r. Making a space is cheap."""

    name: str
    iteration_rtol: float
    """That of each solve, or 0 if it is direct."""
    is_iterative: bool
    """Whether a resolvent costs less to make than to apply."""
    maps: Superoperators

    @property
    def sizes(self) -> dict[str, float]: ...

    @property
    def length(self) -> int:
        """Of x."""

    @property
    def cost(self) -> Cost:
        """Of making one real resolvent."""

    @property
    def solve_seconds(self) -> float:
        """Of applying it once."""

    @property
    def observables(self) -> Array:
        """Rows that give Tr ρ, ⟨a†a⟩, Re⟨a⟩ and Im⟨a⟩."""

    def components(self, state: Array) -> Array:
        """Those of the few-level system's own state."""

    def stationary(self, progress: Progress, row_scale: float = 1.0) -> Stationary:
        """The equations are multiplied by `row_scale`, which changes nothing but the rounding."""

    def truncation_load(self, state: Array) -> Array:
        """M dx/dt under the outward drift of `truncation_drift`."""

    def level_truncation(self, state: Array) -> float:
        """The mean of `truncation_drift`/η: about what the dropped harmonics could change in a level's population."""

    def resolvent(self, shift: complex) -> Solve:
        """The map from b to (shift M − L)⁻¹ b."""

    def mass(self, state: Array) -> Array:
        """M x."""

    def displaced(self, state: Array) -> Array:
        """M times (a + a†)ρ. It is not Hermitian, so its real and imaginary parts are each a state's."""

    def norm_weights(self, state: Array) -> Array:
        """For each entry, about √(area/density): a change of the state is then measured beside the state itself."""

    def thermal(self, occupation: float) -> Array:
        """A thermal resonator with the few-level system in its initial level, not normalised."""

    def boundaries(self, state: Array) -> list[tuple[float, float, bool]]:
        """Where the space is cut off: the radius, the probability per unit n, and whether it faces out."""

    def joint(self, state: Array) -> BandedState: ...

    def wigner(self, state: Array) -> RadialFunction: ...

    def populations(self, state: Array) -> Array | None: ...


class Space(Resolvents, Protocol):
    """One whose resolvents are exact to rounding, so that L itself can be projected on what they give."""

    def generator(self, state: Array) -> Array:
        """L x."""

    def enforce_continuity(self, state: Array) -> None:
        """Make entries that stand for one unknown equal again, in place, after rounding has parted them."""

    def weighted(self, state: Array) -> Array:
        """x times (1 + n)², as nearly as the space can hold it."""


def few_level_state(space: Resolvents, state: Array) -> Array:
    """The reduced density matrix."""
    return space.maps.basis.density_matrix(space.components(state))


def occupation(moments: Array) -> Array:
    """⟨a†a⟩ − |⟨a⟩|², from the values of `Space.observables` in a normalised state."""
    return moments[1] - moments[2] ** 2 - moments[3] ** 2


def truncation_drift(eta: float, radius: Array, density: Array, last_harmonic: Array) -> Array:
    """The radial flux that the dropped harmonics could carry, read from the last one kept, [..., component].

    The next harmonic is driven by ηr times the last. On its way back to harmonic 1, which carries the flux, that
    fades as the solution itself did on its way out. So the drift is at most about η × ηr × (last/density)².
    """
    size = np.linalg.norm(last_harmonic, axis=-1)
    return eta**2 * radius * size * (size / np.maximum(np.maximum(np.abs(density), size), 1e-300))
