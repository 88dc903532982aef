"""The few-level system by itself: its steady state, and the noise of its force on the resonator."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qbench.aliases import Array
from qbench.errors import NotApplicableError
from qbench.model.equation import Equation
from qbench.model.uniqueness import relaxes_alone
from qbench.theories import LARGE_FORCE
from qbench.values.matrices import DENSE_LEVELS, eigenspaces

_RESCALINGS = (1.0, 1.1, 0.7, 1.3)  # of the unit of frequency, each of which rounds differently
_SCATTER_MARGIN = 10
_ROUNDING = 1e-14
_PIVOT = 2.0**100  # the weight of the equation for the trace, which is then eliminated by itself
_THAW = 1e-12  # of the fastest rate: picks one state where several are stationary


def commutator(operator: Array) -> Array:
    """ρ → −i[operator, ρ], on ρ flattened by rows."""
    one = np.eye(len(operator))
    return -1j * (np.kron(operator, one) - np.kron(one, operator.T))


def liouvillian(equation: Equation) -> Array:
    """Of the levels alone."""
    one = np.eye(equation.level_count)
    total = commutator(equation.level_hamiltonian)
    for jump in equation.level_jumps:
        loss = jump.conj().T @ jump
        total = total + (np.kron(jump, jump.conj()) - (np.kron(loss, one) + np.kron(one, loss.T)) / 2)
    return total


@dataclass(frozen=True, eq=False)
class FreeSystem:
    """In units of ω_r. Among the unknowns, the trace stands in place of the initial level's population, so that the
    small entries which a weak drive leaves are not rounded beside it."""

    equation: Equation
    generator: Array
    origin: complex = 0
    """The displacement by a large static force, which the equation already allows for."""

    @property
    def trace_row(self) -> int:
        return self.equation.initial_level * (self.equation.level_count + 1)

    @cached_property
    def to_entries(self) -> Array:
        """From the unknowns to the entries of ρ."""
        matrix = np.eye(len(self.generator))
        matrix[self.trace_row] = 2 * matrix[self.trace_row] - np.eye(self.equation.level_count).ravel()
        return matrix

    @property
    def unit_trace(self) -> Array:
        """The right-hand side that asks for it."""
        return _PIVOT * np.eye(len(self.generator))[self.trace_row]

    def shifted(self, omega: Array) -> Array:
        """𝓛 + iω on the unknowns, for each ω."""
        matrices = self.generator @ self.to_entries + 1j * np.multiply.outer(omega, np.eye(len(self.generator)))
        matrices[..., self.trace_row, :] = self.unit_trace
        return matrices

    @cached_property
    def state(self) -> Array:
        unknowns = np.linalg.solve(self.shifted(np.zeros(())), self.unit_trace)
        state = (self.to_entries @ unknowns).reshape(self.equation.coupling.shape)
        return (state + state.conj().T) / 2

    @property
    def populations(self) -> Array:
        return np.clip(self.state.diagonal().real, 0, 1)

    @property
    def mean_coupling(self) -> complex:
        return complex(np.trace(self.equation.coupling @ self.state))

    @cached_property
    def gap(self) -> float:
        """The slowest rate of relaxation."""
        return max(float(-np.sort(np.linalg.eigvals(self.generator).real)[-2]), 0.0)

    @cached_property
    def coupling(self) -> Array:
        """V less its value in the fullest level, so that a weak drive's fluctuations are not lost to rounding."""
        coupling = self.equation.coupling
        fullest = int(np.argmax(self.populations))
        return coupling - coupling[fullest, fullest] * np.eye(len(coupling))

    def rescaled(self, unit: float) -> "FreeSystem":
        """Its noise at `unit` × ω is that at ω over `unit`, but rounds differently."""
        return FreeSystem(self.equation, unit * self.generator)

    def noise(self, omega: Array, emission: bool = False) -> Array:
        """2 Re ∫ dτ exp(iωτ) ⟨δV(τ) δV†⟩, or with V and V† exchanged, by the quantum regression theorem."""
        later = self.coupling.conj().T if emission else self.coupling
        source = later.conj().T @ self.state
        source = (source - np.trace(source) * self.state).ravel()
        source[self.trace_row] = 0
        unknowns = np.linalg.solve(self.shifted(omega), source[:, None])[..., 0]
        return -2 * (unknowns @ (later.T.ravel() @ self.to_entries)).real

    def at_infinity(self) -> "FreeSystem | None":
        """If V is Hermitian, a large amplitude wipes out the coherences between its eigenspaces. Else None."""
        projectors = eigenspaces(self.equation.coupling)
        if projectors is None:
            return None
        kept = np.sum([np.kron(projector, projector.T) for projector in projectors], axis=0)
        scale = np.abs(self.generator).max()
        one = np.eye(len(kept))
        secular = kept @ self.generator @ kept - scale * (one - kept)
        far = FreeSystem(self.equation, secular)
        return FreeSystem(self.equation, secular - _THAW * scale * one) if far.gap < _THAW * scale else far


def require_covered(equation: Equation) -> None:
    if beyond := equation.beyond_linear():
        raise NotApplicableError(f"The theories cover one mode with linear coupling or kicks, and not {beyond}.")
    if equation.level_count > DENSE_LEVELS:
        raise NotApplicableError(f"The theories cover up to {DENSE_LEVELS} levels, and not {equation.level_count}.")
    if not relaxes_alone(equation):
        raise NotApplicableError(
            "The theory eliminates a few-level system that relaxes to one state by itself, and this one does not. "
            "Add a jump, or use the method exact."
        )


def free_system(equation: Equation) -> FreeSystem:
    require_covered(equation)
    free = FreeSystem(equation, liouvillian(equation))
    if abs(free.mean_coupling) <= LARGE_FORCE * equation.eta:
        return free
    moved, origin = equation.without_force(free.mean_coupling)
    return FreeSystem(moved, liouvillian(moved), origin)


def sidebands(free: FreeSystem) -> tuple[float, float, float, float]:
    """The net cooling rate and the heating rate, then their rounding errors, from the scatter between units."""
    rates = []
    for unit in _RESCALINGS:
        rescaled = free.rescaled(unit)
        cooling = rescaled.noise(np.array(unit))
        heating = rescaled.noise(np.array(-unit), emission=True)
        rates.append(unit * np.array([cooling - heating, heating]))
    # The entries of 𝓛 were rounded once for all units, which moves a line by a fraction of its width.
    floor = _ROUNDING * (1 + np.abs(free.generator).max() / max(free.gap, 1e-30) / 10) * np.abs(rates[0]).sum()
    rate_error, heating_error = _SCATTER_MARGIN * np.ptp(rates, axis=0) + floor
    return float(rates[0][0]) + 0.0, max(float(rates[0][1]), 0.0), float(rate_error), float(heating_error)
