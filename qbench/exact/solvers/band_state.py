"""The steady state of any equation of one mode on one `Band`, and what is read from it.

`solve_steady` assembles the generator L, and solves L X = 0 with Tr ρ = 1 by `null_vector`. With an absorbing boundary
it finds the slowest-decaying mode instead, which is a metastable state. `qbench.exact.control.band.steady_state` calls
it on larger and larger bands until the answer has converged.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from qbench.aliases import Array
from qbench.distributions.phonons import Statistics
from qbench.exact.linalg.banded_lu import reachable
from qbench.exact.linalg.double_double import DoubleDoubleMatrix
from qbench.exact.linalg.matrix import Matrix
from qbench.exact.solvers.band import Band, Size
from qbench.exact.solvers.extended_generator import extended_generator
from qbench.exact.solvers.fock import FockWigner
from qbench.exact.solvers.null_vector import NullVector, Stationary
from qbench.exact.solvers.refined_null_vector import solved_accurately
from qbench.exact.solvers.solution import Solution
from qbench.exact.solvers.truncated import Truncation
from qbench.model import algebra
from qbench.model.equation import Equation, Oscillator
from qbench.model.terms import IDENTITY, LOWERING, NUMBER, RAISING, Factor, Monomial, Operator, Term

ABSORBING_LEVELS = 2
_ABSORBING_LAYER = 0.25  # the share of the cutoff that absorbs, if probability leaves as a wave
_COHERENT_ORDER = 3  # the lowest order in a and a† at which a term of H outgrows linear damping
_ROUNDING_SHARE = 10  # the relative rounding error allowed in n_f, in drop tolerances: a tenth of rtol
_LEAST_ROUNDING = 3e-13  # a rounding error, relative to n + 1, that is always accepted


@dataclass(frozen=True, eq=False)
class BandState:
    """The `JointState` of a vector on a `Band`."""

    band: Band
    state: Array

    def expect(self, operator: Operator) -> complex:
        return complex(self.band.observable(operator) @ self.state)

    def unknown(self, operator: Operator) -> float:
        return 0.0

    def _on_the_mode(self, factor: Factor) -> Operator:
        return (Term(np.eye(self.band.level_count), (factor,)),)

    @property
    def moments(self) -> Array:
        """The values of `Space.observables`: Tr ρ, ⟨a†a⟩, Re⟨a⟩ and Im⟨a⟩."""
        trace, number, mean = (self.expect(self._on_the_mode(factor)) for factor in (IDENTITY, NUMBER, LOWERING))
        return np.array([trace.real, number.real, mean.real, mean.imag])

    def pairs(self, shift: complex, mean: complex, n_lab: float) -> float:
        return self.expect(algebra.displaced(self._on_the_mode(Monomial(2, 2)), complex(shift))).real

    def statistics(self, mean: complex, n_lab: float) -> Statistics:
        band = self.band
        n = np.arange(band.cutoff)
        size = max(abs(mean), 1e-300)
        coherent = np.exp(n * (math.log(size) + 1j * np.angle(mean)) - (size**2 + gammaln(n + 1)) / 2)
        blocks = band.entries(self.state).reshape(-1, band.level_count, band.level_count)
        overlap = coherent[band.m].conj() * coherent[band.n] @ np.einsum("pii->p", blocks)
        return Statistics(self.pairs(-mean, mean, n_lab), float(overlap.real))

    def matrix(self, cutoff: int) -> Array:
        return self.band.matrices(self.state[None], cutoff)[0]


@dataclass(frozen=True, eq=False)
class SteadySolution:
    """The steady state on one band, with its rounding error and its time scales."""

    joint: BandState
    solution: Solution
    rounding: float
    """The error that rounding could cause in n_f, relative to n + 1."""
    escape_rate: float = 0.0
    """The rate at which probability leaves through an absorbing boundary."""
    relaxation_time: float = 0.0
    """The decay time of the slowest mode, or 0 if it is not known."""
    condition: float = 0.0
    """That time multiplied by the fastest rate, which estimates the condition number."""

    @classmethod
    def of(cls, name: str, joint: BandState, found: NullVector) -> "SteadySolution":
        """Read the solution from a null vector that covers every unknown of the joint state's band."""
        band = joint.band
        populations = band.populations(joint.state)
        solution = Solution(
            solver=name,
            sizes={"cutoff": band.cutoff, "band": band.width},
            moments=joint.moments,
            moments_per_heating=BandState(band, found.per_heating).moments,
            few_level=band.few_level(joint.state),
            boundaries=[],
            populations=populations,
            wigner=FockWigner(populations),
            joint=joint,
        )
        rounding = rounding_share(joint, found.rounding_bound)
        return cls(joint, solution, rounding, found.escape_rate, found.relaxation_time, found.condition)


def _mean_and_number(band: Band, state: Array) -> tuple[float, float]:
    """Return |⟨a⟩| and ⟨a†a⟩."""
    n = np.arange(band.cutoff)[:, None]
    levels = np.arange(band.level_count)
    number = float(band.populations(state) @ n.ravel())
    if not band.width:
        return 0.0, number
    below = state[band.index(levels, n[1:], levels, n[:-1])]
    above = state[band.index(levels, n[:-1], levels, n[1:])]
    return math.hypot(*(np.sum(np.sqrt(n[1:] / 2) * side) for side in (below, above))), number


def rounding_share(joint: BandState, rounding_bound: Array) -> float:
    """Bound the change in n_f = ⟨a†a⟩ − |⟨a⟩|², relative to n + 1, from a bound on the error of each unknown.

    To first order it is (δ Tr ρ + δ⟨a†a⟩ + 2 |⟨a⟩| δ|⟨a⟩|)/(⟨a†a⟩ + 1).
    """
    band = joint.band
    mean, number = _mean_and_number(band, joint.state)
    mean_error, number_error = _mean_and_number(band, rounding_bound)
    return float(band.populations(rounding_bound).sum() + number_error + 2 * mean * mean_error) / abs(number + 1)


def is_accurate(joint: BandState, rounding_bound: Array, drop_tolerance: float) -> bool:
    """Return whether the rounding error of n_f is a small part of the tolerance from which `drop_tolerance` derives."""
    mean, number = _mean_and_number(joint.band, joint.state)
    allowed = _ROUNDING_SHARE * drop_tolerance * abs(number - mean**2) / abs(number + 1) + _LEAST_ROUNDING
    return rounding_share(joint, rounding_bound) <= allowed


def padded(found: NullVector, kept: Array, length: int) -> NullVector:
    """Extend a null vector to the whole band, with zeros for the unknowns that were not kept."""
    state, per_heating, rounding_bound = (
        np.bincount(kept, one, length) for one in (found.state, found.per_heating, found.rounding_bound)
    )
    return replace(found, state=state, per_heating=per_heating, rounding_bound=rounding_bound)


def jump_rates(truncation: Truncation) -> Array:
    """Return the diagonal of the constant Σ c†c, which is the total rate of jumps, as [n, level]."""
    diagonals = [np.outer(mode.diagonal(), levels.diagonal()).real for levels, mode in truncation.constant[0]]
    return -2 * np.sum(diagonals, axis=0)


def absorption_rates(equation: Equation, cutoff: int, generator: Matrix) -> Array:
    """Return the rate at which an absorbing boundary empties each Fock level of the equation's one mode.

    Jumps carry probability to the boundary incoherently, and the last levels absorb it at the fastest rate of decay. A
    term of H such as X⁴ carries it as a wave, which such a sharp boundary would reflect. So the rate then rises
    quadratically through a layer, up to the largest entry of L, like a complex absorbing potential.
    """
    n = np.arange(cutoff)
    factors = (term.factors[0] for term in equation.hamiltonian)
    moving = [one for one in factors if isinstance(one, Monomial) and one.raisings != one.lowerings]
    if any(one.raisings + one.lowerings >= _COHERENT_ORDER for one in moving):
        depth = max(_ABSORBING_LAYER * cutoff, ABSORBING_LEVELS)
        return np.clip(1 - (cutoff - 1 - n) / depth, 0, 1) ** 2 * np.abs(generator.data).max()
    return (n >= cutoff - ABSORBING_LEVELS) * np.abs(generator.diagonal()).max()


def heating(band: Band, equation: Equation) -> Matrix:
    """Return the generator of 𝒟[a] + 𝒟[a†], which adds one quantum per unit time."""
    return band.constant_generator(only_heating(equation))


def only_heating(equation: Equation) -> Equation:
    """Return the equation dρ/dt = (𝒟[a] + 𝒟[a†])ρ on the same levels and modes."""
    jumps = tuple((equation.on_the_resonator(factor),) for factor in (LOWERING, RAISING))
    return replace(equation, modes=(Oscillator(0, 0, 0),) * len(equation.modes), hamiltonian=(), jumps=jumps)


def solve_steady(
    name: str, equation: Equation, size: Size, drop_tolerance: float, hint: BandState | None, absorbs: bool = False
) -> SteadySolution:
    """Solve L X = 0 on a band of this size, or find the slowest-decaying mode if the boundary `absorbs`.

    Unknowns that L cannot reach from the populations, as under a symmetry, are zero and are left out. `hint` is a
    solution on another band, which shows where the state is large. If the rounding error in double precision is too
    large, the solution is refined in extended precision.
    """
    band = Band(equation.level_count, size)
    truncation = Truncation.of(equation, band.cutoff, drop_tolerance)
    whole = band.generator(truncation).constant
    kept = reachable(whole, band.diagonal.ravel())
    generator = whole if len(kept) == band.length else whole[kept][:, kept]
    rates = absorption_rates(equation, band.cutoff, generator) if absorbs else np.zeros(band.cutoff)
    stationary = Stationary(
        generator=generator,
        heating=heating(band, equation)[kept][:, kept],
        lattice=band.lattice(kept),
        absorption=band.for_each_unknown((rates[band.m] + rates[band.n]) / 2)[kept],
        jump_rates=jump_rates(truncation),
        initial_level=equation.initial_level,
        guess=band.adopted(hint.band, hint.state)[kept] if hint else None,
        work=f"{name} ({band.size})",
    )

    def extend() -> tuple[DoubleDoubleMatrix, DoubleDoubleMatrix]:
        heated = Truncation.of(only_heating(equation), band.cutoff)
        return extended_generator(band, kept, truncation), extended_generator(band, kept, heated)

    def is_enough(found: NullVector) -> bool:
        found = padded(found, kept, band.length)
        return is_accurate(BandState(band, found.state), found.rounding_bound, drop_tolerance)

    found = padded(solved_accurately(stationary, extend, is_enough), kept, band.length)
    return SteadySolution.of(name, BandState(band, found.state), found)
