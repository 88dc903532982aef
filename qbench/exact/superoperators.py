"""What each term of an equation does to the components of ρ, as a matrix."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from qbench.aliases import Array
from qbench.exact.basis import Basis
from qbench.model.equation import Equation
from qbench.model.terms import LOWERING, RAISING, Monomial
from qbench.values.matrices import DENSE_LEVELS, traceless
from qbench.values.user_warnings import warn

_FROZEN = 1e-13  # of the fastest rate: a slower relaxation is rounding
_THAW = 1e-11  # of the fastest rate: picks one state where several are stationary
_WATCHED_RADIANS = 1e4  # of the free transient, at its fastest rate
_WATCHED_TIMES = 400
_COHERENT_RADIUS = 3.0  # about its centre, which holds all but 1e-7 of a coherent state


@dataclass(frozen=True, eq=False)
class Action:
    """The level matrix A of one term in H, acting on ρ from either side."""

    left: Array
    """ρ → Aρ. Its first row gives ⟨A⟩."""
    right: Array
    """ρ → ρA."""

    @cached_property
    def shift(self) -> Array:
        """ρ → −i[A, ρ]: the displacement acts on the levels."""
        return -1j * (self.left - self.right)

    @cached_property
    def force(self) -> Array:
        """ρ → {A, ρ}: the levels push the resonator."""
        return self.left + self.right


Couplings = Mapping[Monomial, Action]
"""Terms of H, each by its factor on the resonator. They add −i[A ⊗ factor, ρ] to dρ/dt."""


@dataclass(frozen=True, eq=False)
class Superoperators:
    """Those of a linear equation, in units of ω_r."""

    equation: Equation
    basis: Basis
    free: Array
    """The Liouvillian of the few-level system alone, which is real."""
    couplings: Couplings
    frequency: float = 1.0
    """The resonator's. Only the direct solvers take another than 1, for a spectrum in the user's frame."""

    @staticmethod
    @lru_cache(maxsize=4)
    def of(equation: Equation) -> "Superoperators":
        basis = Basis(equation.level_count, equation.initial_level)
        hamiltonian = equation.level_hamiltonian
        # Term by term, so that a fast rate cancels exactly where it should, and leaves a slow one intact.
        free = basis.matrix(lambda tau: 1j * (hamiltonian @ tau - tau @ hamiltonian)).real
        for jump in equation.level_jumps:
            free = free + basis.matrix(_dissipator(jump)).real
        free[0] = 0
        couplings = {factor: _action(basis, equation.in_hamiltonian(factor)) for factor in (RAISING, LOWERING)}
        return Superoperators(equation, basis, free, couplings, equation.resonator.frequency)

    @property
    def raising(self) -> Action:
        """That of V."""
        return self.couplings[RAISING]

    @property
    def lowering(self) -> Action:
        """That of V†."""
        return self.couplings[LOWERING]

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
    def position(self) -> tuple[Couplings, Couplings]:
        """For X = a + a†, the couplings that give ½{X, ρ} and −(i/2)[X, ρ]. Xρ is the first plus i times the second."""
        half = np.eye(self.components) / 2
        anticommutator = Action(1j * half, -1j * half)
        commutator = Action(half, half)
        return dict.fromkeys(self.couplings, anticommutator), dict.fromkeys(self.couplings, commutator)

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
        leak = _THAW * scale if self.gap < _FROZEN * scale else 0.0
        return np.r_[1, np.linalg.solve(self.free[1:, 1:] - leak * np.eye(self.components - 1), -self.free[1:, 0])]

    def free_populations(self, end: float) -> Array:
        """[level, time], as the few-level system leaves its initial level by itself, up to this time."""
        rates, modes = np.linalg.eig(self.free)
        amplitudes = np.linalg.lstsq(modes, np.eye(self.components)[0])[0]
        times = np.minimum(np.geomspace(0.1, _WATCHED_RADIANS, _WATCHED_TIMES) / (self.fastest_rate or 1), end)
        return self.basis.populations(((np.exp(np.outer(times, rates)) * amplitudes) @ modes.T).real).T

    def relaxing_at(self, rate: float) -> "Superoperators":
        """With random resets to the free state, if it would otherwise relax more slowly than this."""
        reset = np.outer(self.free_state, np.eye(self.components)[0]) - np.eye(self.components)
        return self if self.gap >= rate else replace(self, free=self.free + (rate - self.gap) * reset)


def _action(basis: Basis, matrix: Array) -> Action:
    # Tr(τ Aρ) = Tr(τA ρ), so the sides are exchanged for the observable τ.
    return Action(basis.matrix(lambda tau: tau @ matrix), basis.matrix(lambda tau: matrix @ tau))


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
    form[:size, size:] = matrix.imag
    form[size:, :size] = -matrix.imag
    return form


def centred(equation: Equation) -> tuple[Equation, complex]:
    """The equation about the origin α₀ to which a large static force moves the state, and α₀.

    Far from its origin, the state would need many harmonics.
    """
    is_linear = not equation.beyond_linear() and equation.level_count <= DENSE_LEVELS
    if not is_linear or np.array_equal(equation.coupling, traceless(equation.coupling)):
        return equation, 0
    maps = Superoperators.of(equation)
    force = complex(maps.raising.left[0] @ maps.free_state)
    return equation.without_force(force) if abs(force) > min(2 * equation.eta, 1) else (equation, 0)


def origin_note(origin: complex) -> str:
    if not origin:
        return ""
    return f"A static force holds the resonator at α = {origin:.4g}, which is the centre of its distributions."


def cutoff_warning(origin: complex, cutoff: int | None) -> str:
    """Warn if a fixed cutoff counts from a displaced origin, and return the same text for a result's message.

    The levels that it keeps fill a disc of radius √cutoff about the origin. Levels that count from the vacuum must
    reach the far edge of that disc.
    """
    if not (origin and cutoff):
        return ""
    from_the_vacuum = math.ceil((abs(origin) + max(math.sqrt(cutoff), _COHERENT_RADIUS)) ** 2)
    text = (
        f"cutoff = {cutoff} counts levels from the displaced origin α = {origin:.4g}. Counted from the vacuum, as in "
        f"QuTiP, the same states take up to {from_the_vacuum:,} levels."
    )
    warn(text)
    return f"Warning: {text}"
