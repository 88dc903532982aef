"""The steady state of several modes on chosen diagonals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qbench.aliases import Array
from qbench.exact.solvers.band_state import ABSORBING_LEVELS, BandState, Settled, only_heating
from qbench.exact.solvers.banded_lu import reachable
from qbench.exact.solvers.bands import Bands, Extent, Offset
from qbench.exact.solvers.null_vector import Stationary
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
class SettledModes:
    name: str
    bands: Bands
    state: Array
    per_heating: Array
    """Of the resonator."""
    doubt: Array
    escape_rate: float = 0.0

    @cached_property
    def modes(self) -> list[Settled]:
        """Each with the others traced out."""
        return [self._of_mode(index) for index in range(len(self.bands.cutoffs))]

    def _of_mode(self, index: int) -> Settled:
        band, state = self.bands.reduced(self.state, index)
        per_heating, doubt = (self.bands.reduced(one, index)[1] for one in (self.per_heating, self.doubt))
        weights = 1 + np.arange(band.cutoff)
        rounding = float(band.populations(doubt) @ weights / abs(band.populations(state) @ weights))
        joint = ReducedState(band, state, self.bands, self.state)
        settled = Settled.of(self.name, joint, per_heating, rounding, self.escape_rate)
        others = {f"cutoff_{number}": cutoff for number, cutoff in enumerate(self.bands.cutoffs[1:], start=2)}
        sizes: dict[str, float] = {"cutoff": self.bands.cutoffs[0], **others, "diagonals": len(self.bands.offsets)}
        return replace(settled, solution=replace(settled.solution, sizes=sizes))


def settle(
    name: str,
    equation: Equation,
    extent: Extent,
    faintest: float,
    hint: SettledModes | None,
    absorbing: Sequence[int],
    resonance: Offset | None,
) -> SettledModes:
    """If the edges of some modes are `absorbing`, this is the slowest eigenvector."""
    bands = Bands(equation.level_count, extent)
    whole = bands.constant_generator(flat_equation(equation, extent.cutoffs), faintest)
    kept = reachable(whole, bands.diagonal.ravel())
    if resonance:
        slow = bands.slow_coherences(resonance)
        kept = reachable(whole, np.r_[kept, slow[np.isin(slow, kept).any(axis=1)].ravel()])
    generator = whole if len(kept) == bands.length else whole[kept][:, kept]
    is_at_an_edge: Any = (bands.quanta >= np.subtract(extent.cutoffs, ABSORBING_LEVELS))[:, list(absorbing)].any(axis=1)
    sides = bands.for_each_unknown(np.mean([is_at_an_edge[bands.m], is_at_an_edge[bands.n]], axis=0))[kept]
    heating = bands.constant_generator(flat_equation(only_heating(equation), extent.cutoffs))
    found = Stationary(
        generator=generator,
        heating=heating[kept][:, kept],
        lattice=bands.lattice(kept),
        splittings=bands.splittings(kept, resonance),
        absorption=sides * np.abs(generator.diagonal()).max(),
        initial_level=equation.initial_level,
        guess=bands.adopted(hint.bands, hint.state)[kept] if hint else None,
        work=f"{name} ({extent})",
    ).solved()
    state, per_heating, doubt = (
        np.bincount(kept, part, bands.length) for part in (found.state, found.per_heating, found.doubt)
    )
    return SettledModes(name, bands, state, per_heating, doubt, found.escape_rate)
