"""The steady state on one band, and what is read from it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from qbench.aliases import Array
from qbench.distributions.phonons import Statistics
from qbench.exact.solvers.band import Band, Size
from qbench.exact.solvers.banded_lu import reachable
from qbench.exact.solvers.fock import FockWigner
from qbench.exact.solvers.null_vector import Stationary
from qbench.exact.solvers.solution import Solution
from qbench.exact.solvers.truncated import Matrix
from qbench.model import algebra
from qbench.model.equation import Equation, Oscillator
from qbench.model.terms import IDENTITY, LOWERING, NUMBER, RAISING, Factor, Monomial, Operator, Term

ABSORBING_LEVELS = 2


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
class Settled:
    joint: BandState
    solution: Solution
    rounding: float
    """The share of n + 1 that rounding could change."""
    escape_rate: float = 0.0
    """Through an edge that absorbs."""

    @classmethod
    def of(
        cls, name: str, joint: BandState, per_heating: Array, rounding: float, escape_rate: float = 0.0
    ) -> "Settled":
        band = joint.band
        populations = band.populations(joint.state)
        solution = Solution(
            solver=name,
            sizes={"cutoff": band.cutoff, "band": band.width},
            moments=joint.moments,
            moments_per_heating=BandState(band, per_heating).moments,
            few_level=band.few_level(joint.state),
            boundaries=[],
            populations=populations,
            wigner=FockWigner(populations),
            joint=joint,
        )
        return cls(joint, solution, rounding, escape_rate)


def heating(band: Band, equation: Equation) -> Matrix:
    """𝒟[a] + 𝒟[a†], which adds one quantum per unit time."""
    return band.constant_generator(only_heating(equation))


def only_heating(equation: Equation) -> Equation:
    jumps = tuple((equation.on_the_resonator(factor),) for factor in (LOWERING, RAISING))
    return replace(equation, modes=(Oscillator(0, 0, 0),) * len(equation.modes), hamiltonian=(), jumps=jumps)


def settle(
    name: str, equation: Equation, size: Size, faintest: float, hint: BandState | None, absorbs: bool = False
) -> Settled:
    """If the edge `absorbs`, this is the slowest mode."""
    band = Band(equation.level_count, size)
    whole = band.constant_generator(equation, faintest)
    kept = reachable(whole, band.diagonal.ravel())
    generator = whole if len(kept) == band.length else whole[kept][:, kept]
    at_the_edge = [band.for_each_unknown(side >= band.cutoff - ABSORBING_LEVELS)[kept] for side in (band.m, band.n)]
    absorption = np.mean(at_the_edge, axis=0) * np.abs(generator.diagonal()).max() if absorbs else np.zeros(len(kept))
    found = Stationary(
        generator=generator,
        heating=heating(band, equation)[kept][:, kept],
        lattice=band.lattice(kept),
        absorption=absorption,
        initial_level=equation.initial_level,
        guess=band.adopted(hint.band, hint.state)[kept] if hint else None,
        work=f"{name} ({band.size})",
    ).solved()
    state, per_heating, doubt = (
        np.bincount(kept, part, band.length) for part in (found.state, found.per_heating, found.doubt)
    )
    weights = 1 + np.arange(band.cutoff)
    rounding = float(band.populations(doubt) @ weights / abs(band.populations(state) @ weights))
    return Settled.of(name, BandState(band, state), per_heating, rounding, found.escape_rate)
