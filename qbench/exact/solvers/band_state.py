"""The steady state on one band, and what is read from it."""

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
_ABSORBING_LAYER = 0.25  # of the cutoff, where the flow is coherent
_COHERENT_ORDER = 3  # of a term of H that outruns linear damping
_ROUNDING_SHARE = 10  # times the faintest entry of a kick, and so a tenth of rtol: what rounding may take of n_f
_LEAST_ROUNDING = 3e-13  # of n + 1, which is below what any n_f is asked for


@dataclass(frozen=True, eq=False)
class BandState:
    """A `JointState`."""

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
        """Those of `Space.observables`."""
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
    joint: BandState
    solution: Solution
    rounding: float
    """The share of n + 1 that rounding could change."""
    escape_rate: float = 0.0
    """Through an edge that absorbs."""
    relaxation_time: float = 0.0
    """That of the slowest mode, if it is known."""
    condition: float = 0.0
    """That time, multiplied by the fastest rate."""

    @classmethod
    def of(cls, name: str, joint: BandState, found: NullVector) -> "SteadySolution":
        """From a null vector on the whole of the joint state's band."""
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
        rounding = rounding_share(joint, found.doubt)
        return cls(joint, solution, rounding, found.escape_rate, found.relaxation_time, found.condition)


def _mean_and_number(band: Band, state: Array) -> tuple[float, float]:
    """|⟨a⟩| and ⟨a†a⟩."""
    n = np.arange(band.cutoff)[:, None]
    levels = np.arange(band.level_count)
    number = float(band.populations(state) @ n.ravel())
    if not band.width:
        return 0.0, number
    below = state[band.index(levels, n[1:], levels, n[:-1])]
    above = state[band.index(levels, n[:-1], levels, n[1:])]
    return math.hypot(*(np.sum(np.sqrt(n[1:] / 2) * side) for side in (below, above))), number


def rounding_share(joint: BandState, doubt: Array) -> float:
    """The share of n + 1 by which errors of these sizes could change ⟨a†a⟩ − |⟨a⟩|²."""
    band = joint.band
    mean, number = _mean_and_number(band, joint.state)
    mean_doubt, number_doubt = _mean_and_number(band, doubt)
    return float(band.populations(doubt).sum() + number_doubt + 2 * mean * mean_doubt) / abs(number + 1)


def is_accurate(joint: BandState, doubt: Array, drop_tolerance: float) -> bool:
    """Whether rounding takes only a small part of the tolerance that `drop_tolerance` belongs to."""
    mean, number = _mean_and_number(joint.band, joint.state)
    allowed = _ROUNDING_SHARE * drop_tolerance * abs(number - mean**2) / abs(number + 1) + _LEAST_ROUNDING
    return rounding_share(joint, doubt) <= allowed


def padded(found: NullVector, kept: Array, length: int) -> NullVector:
    """With zeros for the unknowns that were not kept."""
    state, per_heating, doubt = (
        np.bincount(kept, one, length) for one in (found.state, found.per_heating, found.doubt)
    )
    return replace(found, state=state, per_heating=per_heating, doubt=doubt)


def jump_rates(truncation: Truncation) -> Array:
    """The diagonal of the constant Σ c†c, as [n, level]."""
    diagonals = [np.outer(mode.diagonal(), levels.diagonal()).real for levels, mode in truncation.constant[0]]
    return -2 * np.sum(diagonals, axis=0)


def absorption_rates(equation: Equation, cutoff: int, generator: Matrix) -> Array:
    """The rate at which an edge that absorbs empties each Fock level of the equation's one mode.

    Jumps carry probability over the edge incoherently, and its last levels take it at the fastest rate of decay. A term
    of H such as X⁴ carries it as a wave, which those would reflect. So the rate then rises quadratically through a
    layer, up to the largest entry of L.
    """
    n = np.arange(cutoff)
    factors = (term.factors[0] for term in equation.hamiltonian)
    moving = [one for one in factors if isinstance(one, Monomial) and one.raisings != one.lowerings]
    if any(one.raisings + one.lowerings >= _COHERENT_ORDER for one in moving):
        depth = max(_ABSORBING_LAYER * cutoff, ABSORBING_LEVELS)
        return np.clip(1 - (cutoff - 1 - n) / depth, 0, 1) ** 2 * np.abs(generator.data).max()
    return (n >= cutoff - ABSORBING_LEVELS) * np.abs(generator.diagonal()).max()


def heating(band: Band, equation: Equation) -> Matrix:
    """𝒟[a] + 𝒟[a†], which adds one quantum per unit time."""
    return band.constant_generator(only_heating(equation))


def only_heating(equation: Equation) -> Equation:
    jumps = tuple((equation.on_the_resonator(factor),) for factor in (LOWERING, RAISING))
    return replace(equation, modes=(Oscillator(0, 0, 0),) * len(equation.modes), hamiltonian=(), jumps=jumps)


def solve_steady(
    name: str, equation: Equation, size: Size, drop_tolerance: float, hint: BandState | None, absorbs: bool = False
) -> SteadySolution:
    """If the edge `absorbs`, this is the slowest mode."""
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
        return is_accurate(BandState(band, found.state), found.doubt, drop_tolerance)

    found = padded(solved_accurately(stationary, extend, is_enough), kept, band.length)
    return SteadySolution.of(name, BandState(band, found.state), found)
