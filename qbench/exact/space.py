"""What the steady state and the dynamics need from a discretisation of the master equation."""

from collections.abc import Callable
from typing import Protocol

from qbench.exact.cost import Cost
from qbench.results import Array, Progress, RadialFunction


class Space(Protocol):
    """The equation as M dx/dt = L x for a real vector x, in units of ω_r. Making a space is cheap."""

    name: str

    @property
    def sizes(self) -> dict[str, float]: ...

    @property
    def length(self) -> int:
        """Of x."""

    @property
    def cost(self) -> Cost: ...

    @property
    def observables(self) -> Array:
        """Rows that give Tr ρ, ⟨a†a⟩, Re⟨a⟩, Im⟨a⟩, ⟨σx⟩, ⟨σy⟩ and ⟨σ₊σ₋⟩."""

    def mend(self, state: Array) -> None:
        """Make entries that stand for one unknown equal again, in place, after rounding has parted them."""

    def weighted(self, state: Array) -> Array:
        """x times (1 + n)², as nearly as the space can hold it."""

    def stationary(self, progress: Progress, jitter: float = 1.0) -> tuple[Array, Callable[[], Array]]:
        """The steady state, not normalised, and a call that solves for its derivative by the heating h.

        The equations are multiplied by `jitter`, which changes nothing but the rounding.
        """

    def resolvent(self, shift: complex) -> Callable[[Array], Array]:
        """The map from b to (shift M − L)⁻¹ b."""

    def generator(self, state: Array) -> Array:
        """L x."""

    def mass(self, state: Array) -> Array:
        """M x."""

    def thermal(self, occupation: float) -> Array:
        """A thermal resonator with the TLS in its ground state, not normalised."""

    def rims(self, state: Array) -> list[tuple[float, float, bool]]:
        """Where the space is cut off: the radius, the probability per unit n, and whether it faces out."""

    def wigner(self, state: Array) -> RadialFunction: ...

    def populations(self, state: Array) -> Array | None: ...


def occupation(moments: Array) -> Array:
    """⟨a†a⟩ − |⟨a⟩|², from the values of `Space.observables` in a normalised state."""
    return moments[1] - moments[2] ** 2 - moments[3] ** 2
