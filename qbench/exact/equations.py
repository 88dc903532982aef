"""A model as real matrices: the only place that knows an operator basis.

The basis τ holds the identity, then a σx and a σy for each pair of levels, then the projector on each level but
the initial one. That level's population is what the others leave, so a weak drive is not lost to rounding. For two
levels, τ = (1, σx, σy, σ₊σ₋). The unknowns are the resonator operators R_j = Tr_few(τ_j ρ), or their Wigner functions.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qbench.aliases import Array
from qbench.model.few_level import Model
from qbench.model.system import AnySystem, working
from qbench.values.matrices import traceless

_FROZEN = 1e-13  # of the fastest rate: a slower relaxation is rounding
_WATCHED_TURNS, _WATCHED_TIMES = 1e4, 400  # of the free transient, in radians of its fastest rate
_THAW = 1e-11  # of the fastest rate: picks one state where several are stationary


class Basis:
    def __init__(self, levels: int, initial: int) -> None:
        self._pairs, self._initial = np.triu_indices(levels, 1), initial
        self._others = np.delete(np.arange(levels), initial)
        units = np.eye(levels**2).reshape(levels, levels, levels, levels)
        upper, lower = units[self._pairs], units[self._pairs[::-1]]
        coherences = np.stack([upper + lower, 1j * (lower - upper)], axis=1).reshape(-1, levels, levels)
        self.operators = np.concatenate([np.eye(levels)[None], coherences, units[self._others, self._others]])
        self._duals = self.expand(units.reshape(-1, levels, levels))

    def expand(self, operators: Array) -> Array:
        """The coefficients of operators [..., row, column] in the basis."""
        (rows, columns), rest = self._pairs, operators[..., self._initial, self._initial, None]
        upper, lower = operators[..., rows, columns], operators[..., columns, rows]
        coherences = np.stack([upper + lower, 1j * (upper - lower)], axis=-1).reshape(*upper.shape[:-1], -1) / 2
        return np.concatenate([rest, coherences, operators[..., self._others, self._others] - rest], axis=-1)

    def matrix(self, action: Callable[[Array], Array]) -> Array:
        """What a map of observables does to their expectation values."""
        return self.expand(action(self.operators))

    def density_matrix(self, components: Array) -> Array:
        """From the expectation values [..., component]."""
        transposed = (components @ self._duals.T).reshape(*components.shape[:-1], *self.operators.shape[1:])
        return np.swapaxes(transposed, -1, -2)

    def populations(self, components: Array) -> Array:
        return np.diagonal(self.density_matrix(components), axis1=-2, axis2=-1).real


@dataclass(frozen=True, eq=False)
class Equations:
    """In units of ω_r. Each matrix acts on the components of a few-level state."""

    model: Model
    basis: Basis
    free: Array
    """The few-level system alone."""
    left: Array
    """ρ → Vρ. Its conjugate is ρ → ρV†."""
    right: Array
    """ρ → ρV. Its conjugate is ρ → V†ρ."""
    frequency: float = 1.0
    """The resonator's. Only the direct solvers take another than 1, for a spectrum in the user's frame."""

    @classmethod
    def of(cls, model: Model) -> "Equations":
        basis = Basis(len(model.levels), model.levels.index(model.initial_level))
        hamiltonian, coupling = model.hamiltonian, model.coupling
        # Term by term, so that a fast rate cancels exactly where it should, and leaves a slow one intact.
        free = basis.matrix(lambda tau: 1j * (hamiltonian @ tau - tau @ hamiltonian)).real
        for jump in model.jumps:
            free = free + basis.matrix(_dissipator(jump)).real
        free[0] = 0
        left, right = basis.matrix(lambda tau: tau @ coupling), basis.matrix(lambda tau: coupling @ tau)
        return cls(model, basis, free, left, right, model.omega_r)

    @property
    def components(self) -> int:
        """Also the place where `real_form` puts the real part of the trace."""
        return len(self.free)

    @property
    def block(self) -> int:
        """The real unknowns of one harmonic at one point."""
        return 2 * len(self.free)

    def times(self, operator: Array) -> Array:
        """ρ → operator × ρ. Its first row gives the operator's mean."""
        return self.basis.matrix(lambda tau: tau @ operator)

    @cached_property
    def shift(self) -> Array:
        """ρ → −i[V, ρ]: the displacement acts on the levels."""
        return -1j * (self.left - self.right)

    @cached_property
    def force(self) -> Array:
        """ρ → {V, ρ}: the levels push the resonator."""
        return self.left + self.right

    @cached_property
    def gap(self) -> float:
        """The slowest rate at which the few-level system relaxes by itself."""
        return max(float(-np.linalg.eigvals(self.free[1:, 1:]).real.max()), 0.0)

    @cached_property
    def fastest_rate(self) -> float:
        """At which it turns or relaxes by itself."""
        return float(np.abs(np.linalg.eigvals(self.free)).max())

    @cached_property
    def free_state(self) -> Array:
        """Its steady state. If it has several, the one that it reaches from the initial level."""
        scale = np.abs(self.free).max() or 1.0
        matrix = self.free[1:, 1:] - _THAW * scale * (self.gap < _FROZEN * scale) * np.eye(self.components - 1)
        return np.r_[1, np.linalg.solve(matrix, -self.free[1:, 0])]

    def free_populations(self, end: float) -> Array:
        """[level, time], as the few-level system leaves its initial level by itself, up to this time."""
        rates, modes = np.linalg.eig(self.free)
        amplitudes = np.linalg.lstsq(modes, np.eye(self.components)[0])[0]
        times = np.minimum(np.geomspace(0.1, _WATCHED_TURNS, _WATCHED_TIMES) / (self.fastest_rate or 1), end)
        return self.basis.populations(((np.exp(np.outer(times, rates)) * amplitudes) @ modes.T).real).T

    def relaxing_at(self, rate: float) -> "Equations":
        """With random resets to the free state, if it would otherwise relax more slowly than this."""
        reset = np.outer(self.free_state, np.eye(self.components)[0]) - np.eye(self.components)
        return self if self.gap >= rate else replace(self, free=self.free + (rate - self.gap) * reset)


def _dissipator(jump: Array) -> Callable[[Array], Array]:
    loss = jump.conj().T @ jump
    return lambda tau: jump.conj().T @ tau @ jump - (loss @ tau + tau @ loss) / 2


def real_form(matrix: Array) -> Array:
    """A complex matrix as a real one of twice the size, which acts on (imaginary parts, real parts).

    Imaginary parts come first, so those of harmonic 0, which vanish, are cut off by a slice.
    """
    size = len(matrix)
    form = np.empty((2 * size, 2 * size))
    form[:size, :size] = form[size:, size:] = matrix.real
    form[:size, size:], form[size:, :size] = matrix.imag, -matrix.imag
    return form


def centred(system: AnySystem) -> tuple[Model, complex]:
    """The model in units of ω_r, and the origin α₀ about which it is written.

    A large static force moves the state far from α = 0, where it would need many harmonics. Writing a = α₀ + b is
    exact, and takes the force out of V.
    """
    model = working(system).as_model().scaled()
    coupling = model.coupling
    if np.array_equal(coupling, traceless(coupling)):
        return model, 0
    equations = Equations.of(model)
    force = complex(equations.left[0] @ equations.free_state)
    if abs(force) <= min(2 * model.eta, 1):
        return model, 0
    origin = -force / (1 - 0.5j * model.damping)
    pull = traceless(coupling) * origin.conjugate()
    hamiltonian = model.hamiltonian + pull + pull.conj().T
    return model.replace(hamiltonian=hamiltonian, coupling=coupling - force * np.eye(len(coupling))), origin


def origin_note(origin: complex) -> str:
    if not origin:
        return ""
    return f"A static force holds the resonator at α = {origin:.4g}, which is the centre of its distributions."
