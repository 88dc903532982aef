"""The terms of a linear master equation, as d² × d² matrices on the components of ρ.

An equation is called linear if H = H_s + a†a + V a† + V† a, where H_s, V and the jumps act on the d levels alone, and
the resonator has only a thermal bath. Then

    dρ/dt = 𝓛ρ − i[a†a + V a† + V† a, ρ] + γ(N_th + 1) 𝒟[a]ρ + γN_th 𝒟[a†]ρ,

with 𝓛 the Liouvillian of the levels. In the basis of `qbench.exact.basis`, 𝓛 and the products with V and V† from either
side are small matrices. The solvers `fock`, `wigner` and `marching` combine these with their own discretisation of the
resonator. This module also moves the origin of phase space to where a static force holds the state.
"""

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

_NEGLIGIBLE_GAP = 1e-13  # relative to the fastest rate; a slower relaxation cannot be told from rounding
_REGULARISATION = 1e-11  # relative to the fastest rate; selects one state where several are stationary
_TRANSIENT_RADIANS = 1e4  # how long the levels' transient is sampled, in units of 1/(their fastest rate)
_TRANSIENT_SAMPLES = 400
_COHERENT_RADIUS = 3.0  # about its centre, which holds all but 1e-7 of a coherent state


@dataclass(frozen=True, eq=False)
class Action:
    """The products of ρ with the level matrix A of one term in H, as matrices on the components."""

    left: Array
    """ρ → Aρ. Its first row gives ⟨A⟩."""
    right: Array
    """ρ → ρA."""

    @cached_property
    def shift(self) -> Array:
        """The map ρ → −i[A, ρ], by which the resonator's displacement acts on the levels."""
        return -1j * (self.left - self.right)

    @cached_property
    def force(self) -> Array:
        """The map ρ → {A, ρ}, by which the levels exert a force on the resonator."""
        return self.left + self.right


Couplings = Mapping[Monomial, Action]
"""Terms of H, each by its factor on the resonator. They add −i[A ⊗ factor, ρ] to dρ/dt."""


@dataclass(frozen=True, eq=False)
class Superoperators:
    """The matrices on the components that make up a linear equation, in units of ω_r."""

    equation: Equation
    basis: Basis
    free: Array
    """The Liouvillian of the few-level system alone, which is real."""
    couplings: Couplings
    frequency: float = 1.0
    """The resonator's frequency. Only the direct solvers accept another than 1, for a spectrum in the user's frame."""

    @staticmethod
    @lru_cache(maxsize=4)
    def of(equation: Equation) -> "Superoperators":
        """Build the matrices in the Heisenberg picture, where 𝓛†τ = i[H_s, τ] + Σ (c†τc − ½{c†c, τ})."""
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
        """The action of V, which multiplies a† in H."""
        return self.couplings[RAISING]

    @property
    def lowering(self) -> Action:
        """The action of V†, which multiplies a in H."""
        return self.couplings[LOWERING]

    @property
    def components(self) -> int:
        """Their number d², which is also the index at which `real_form` puts the real part of the trace."""
        return len(self.free)

    @property
    def block(self) -> int:
        """The number of real unknowns of one harmonic at one point."""
        return 2 * len(self.free)

    def times(self, operator: Array) -> Array:
        """Return the matrix of ρ → Oρ for an operator O on the levels. Its first row gives ⟨O⟩."""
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
        """The spectral gap of 𝓛, which is the slowest rate at which the few-level system relaxes by itself."""
        return max(float(-np.linalg.eigvals(self.free[1:, 1:]).real.max()), 0.0)

    @cached_property
    def fastest_rate(self) -> float:
        """The spectral radius of 𝓛, which bounds how fast the few-level system oscillates or relaxes by itself."""
        return float(np.abs(np.linalg.eigvals(self.free)).max())

    @cached_property
    def free_state(self) -> Array:
        """The components of the steady state of 𝓛.

        If there are several, a very slow decay to the initial level selects the one that is reached from that level.
        """
        scale = np.abs(self.free).max() or 1.0
        leak = _REGULARISATION * scale if self.gap < _NEGLIGIBLE_GAP * scale else 0.0
        return np.r_[1, np.linalg.solve(self.free[1:, 1:] - leak * np.eye(self.components - 1), -self.free[1:, 0])]

    def free_populations(self, end: float) -> Array:
        """Return the populations [level, time] of exp(𝓛t) applied to the initial level, by diagonalising 𝓛.

        The times are spaced logarithmically through the transient, and none exceeds `end`.
        """
        rates, modes = np.linalg.eig(self.free)
        amplitudes = np.linalg.lstsq(modes, np.eye(self.components)[0])[0]
        times = np.minimum(np.geomspace(0.1, _TRANSIENT_RADIANS, _TRANSIENT_SAMPLES) / (self.fastest_rate or 1), end)
        return self.basis.populations(((np.exp(np.outer(times, rates)) * amplitudes) @ modes.T).real).T

    def relaxing_at(self, rate: float) -> "Superoperators":
        """Return these matrices with the gap of 𝓛 raised to `rate`, if it is smaller.

        Random resets to the steady state σ are added, 𝓛ρ → 𝓛ρ + (rate − gap)(σ Tr ρ − ρ), which leaves σ unchanged.
        """
        reset = np.outer(self.free_state, np.eye(self.components)[0]) - np.eye(self.components)
        return self if self.gap >= rate else replace(self, free=self.free + (rate - self.gap) * reset)


def _action(basis: Basis, matrix: Array) -> Action:
    # Tr(τ Aρ) = Tr(τA ρ), so the sides are exchanged for the observable τ.
    return Action(basis.matrix(lambda tau: tau @ matrix), basis.matrix(lambda tau: matrix @ tau))


def _dissipator(jump: Array) -> Callable[[Array], Array]:
    loss = jump.conj().T @ jump
    return lambda tau: jump.conj().T @ tau @ jump - (loss @ tau + tau @ loss) / 2


def real_form(matrix: Array) -> Array:
    """Write a complex matrix as a real one of twice the size, which acts on (imaginary parts, real parts).

    Imaginary parts come first, so those of harmonic 0, which vanish, are cut off by a slice.
    """
    size = len(matrix)
    form = np.empty((2 * size, 2 * size))
    form[:size, :size] = form[size:, size:] = matrix.real
    form[:size, size:] = matrix.imag
    form[size:, :size] = -matrix.imag
    return form


def centred(equation: Equation) -> tuple[Equation, complex]:
    """Return the equation of b = a − α₀, where α₀ is the displacement by a large static force, and α₀ itself.

    The force is ⟨V⟩ in the steady state of the levels alone, and α₀ = −⟨V⟩/(ω_r − iγ/2). A state far from its origin
    would need many harmonics. If the force is small, V is traceless, or the equation is not linear or has too many
    levels, the equation is returned unchanged with α₀ = 0.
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
