"""The steady state of several modes on chosen diagonals."""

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
    """That of the levels and the resonator, which can still tell what the other modes do."""

    bands: Bands
    whole: Array

    def expect(self, operator: Operator) -> complex:
        if all(len(term.factors) == 1 for term in operator):
            return super().expect(operator)
        return complex(self.bands.observable(operator) @ self.whole)


@dataclass(frozen=True, eq=False)
class MultimodeSolution:
    name: str
    bands: Bands
    state: Array
    per_heating: Array
    """Of the resonator."""
    doubt: Array
    escape_rate: float = 0.0
    relaxation_time: float = 0.0
    condition: float = 0.0

    @cached_property
    def modes(self) -> list[SteadySolution]:
        """Each with the others traced out."""
        return [self._of_mode(index) for index in range(len(self.bands.cutoffs))]

    def _of_mode(self, index: int) -> SteadySolution:
        band, state = self.bands.reduced(self.state, index)
        per_heating, doubt = (self.bands.reduced(one, index)[1] for one in (self.per_heating, self.doubt))
        own = NullVector(state, per_heating, doubt, self.escape_rate, self.relaxation_time, self.condition)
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
    """If the edges of some modes are `absorbing`, this is the slowest eigenvector."""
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
                BandState(*bands.reduced(found.state, index)), bands.reduced(found.doubt, index)[1], drop_tolerance
            )
            for index in range(len(extent.cutoffs))
        )

    found = padded(solved_accurately(stationary, extend, is_enough), kept, bands.length)
    times = found.escape_rate, found.relaxation_time, found.condition
    return MultimodeSolution(name, bands, found.state, found.per_heating, found.doubt, *times)
