"""The steady state of any equation of several modes, on one set of diagonals of ρ.

This is the counterpart of `band_state` for `Bands`: it solves L X = 0 with Tr ρ = 1, and reads each mode's reduced
state from the solution. `qbench.exact.control.modes.steady_state` calls it on larger and larger extents until the
answer has converged.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qbench.aliases import Array
from qbench.exact.linalg.banded_lu import reachable
from qbench.exact.linalg.double_double import DoubleDoubleMatrix
from qbench.exact.solvers.band_state import (
    BandState,
    SteadySolution,
    absorption_rates,
    is_accurate,
    jump_rates,
    only_heating,
    padded,
)
from qbench.exact.solvers.bands import Bands, Extent, Offset
from qbench.exact.solvers.extended_generator import extended_generator
from qbench.exact.solvers.null_vector import NullVector, Stationary
from qbench.exact.solvers.refined_null_vector import solved_accurately
from qbench.exact.solvers.truncated import Truncation
from qbench.model.equation import Equation
from qbench.model.flat import flat_equation
from qbench.model.terms import Operator


@dataclass(frozen=True, eq=False)
class ReducedState(BandState):
    """The reduced state of the levels and one mode. It keeps the whole state, for operators on several modes."""

    bands: Bands
    whole: Array

    def expect(self, operator: Operator) -> complex:
        if all(len(term.factors) == 1 for term in operator):
            return super().expect(operator)
        return complex(self.bands.observable(operator) @ self.whole)


@dataclass(frozen=True, eq=False)
class MultimodeSolution:
    """The fields of a `NullVector` on `Bands`, from which each mode's solution is read."""

    name: str
    bands: Bands
    state: Array
    per_heating: Array
    """The derivative of the state by the heating rate of the resonator, which is the first mode."""
    rounding_bound: Array
    escape_rate: float = 0.0
    relaxation_time: float = 0.0
    condition: float = 0.0

    @cached_property
    def modes(self) -> list[SteadySolution]:
        """The solution of each mode, with the others traced out."""
        return [self._of_mode(index) for index in range(len(self.bands.cutoffs))]

    def _of_mode(self, index: int) -> SteadySolution:
        band, state = self.bands.reduced(self.state, index)
        per_heating, rounding_bound = (
            self.bands.reduced(one, index)[1] for one in (self.per_heating, self.rounding_bound)
        )
        own = NullVector(state, per_heating, rounding_bound, self.escape_rate, self.relaxation_time, self.condition)
        joint = ReducedState(band, state, self.bands, self.state)
        steady = SteadySolution.of(self.name, joint, own)
        others = {f"cutoff_{number}": cutoff for number, cutoff in enumerate(self.bands.cutoffs[1:], start=2)}
        sizes: dict[str, float] = {"cutoff": self.bands.cutoffs[0], **others, "diagonals": len(self.bands.offsets)}
        return replace(steady, solution=replace(steady.solution, sizes=sizes))


def solve_steady(
    name: str,
    equation: Equation,
    extent: Extent,
    drop_tolerance: float,
    hint: MultimodeSolution | None,
    absorbing: Sequence[int],
    resonance: Offset | None,
) -> MultimodeSolution:
    """Solve L X = 0 on this extent, or find the slowest-decaying mode if some modes have `absorbing` boundaries.

    Unknowns that L cannot reach from the populations are zero and are left out. `hint` is a solution on another extent,
    which shows where the state is large. `resonance` is an offset m − n for which Σ ω (m − n) ≈ 0, whose coherences an
    iteration must treat as slow. If the rounding error of any mode is too large in double precision, the solution is
    refined in extended precision.
    """
    bands = Bands(equation.level_count, extent)
    flat = flat_equation(equation, extent.cutoffs)
    truncation = Truncation.of(flat, bands.cutoff, drop_tolerance)
    whole = bands.generator(truncation).constant
    kept = reachable(whole, bands.diagonal.ravel())
    if resonance:
        slow = bands.slow_coherences(resonance)
        kept = reachable(whole, np.r_[kept, slow[np.isin(slow, kept).any(axis=1)].ravel()])
    generator = whole if len(kept) == bands.length else whole[kept][:, kept]
    rates = np.zeros(bands.cutoff)
    for index in absorbing:
        own = absorption_rates(equation.alone(index), extent.cutoffs[index], generator)
        rates = np.maximum(rates, own[bands.quanta[:, index]])
    heating = Truncation.of(flat_equation(only_heating(equation), extent.cutoffs), bands.cutoff)
    stationary = Stationary(
        generator=generator,
        heating=bands.generator(heating).constant[kept][:, kept],
        lattice=bands.lattice(kept),
        splittings=bands.splittings(kept, resonance),
        absorption=bands.for_each_unknown((rates[bands.m] + rates[bands.n]) / 2)[kept],
        jump_rates=jump_rates(truncation),
        initial_level=equation.initial_level,
        guess=bands.adopted(hint.bands, hint.state)[kept] if hint else None,
        work=f"{name} ({extent})",
    )

    def extend() -> tuple[DoubleDoubleMatrix, DoubleDoubleMatrix]:
        return extended_generator(bands, kept, truncation), extended_generator(bands, kept, heating)

    def is_enough(found: NullVector) -> bool:
        found = padded(found, kept, bands.length)
        return all(
            is_accurate(
                BandState(*bands.reduced(found.state, index)),
                bands.reduced(found.rounding_bound, index)[1],
                drop_tolerance,
            )
            for index in range(len(extent.cutoffs))
        )

    found = padded(solved_accurately(stationary, extend, is_enough), kept, bands.length)
    times = found.escape_rate, found.relaxation_time, found.condition
    return MultimodeSolution(name, bands, found.state, found.per_heating, found.rounding_bound, *times)
