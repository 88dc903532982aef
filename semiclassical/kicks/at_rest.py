"""An atom at the centre of its trap, and the noise of its force: Lamb-Dicke theory with recoil.

See Cirac, Blatt, Zoller and Phillips, "Laser cooling of trapped ions in a standing wave".
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qbench.aliases import Array
from qbench.model.equation import Equation
from qbench.model.kicks import at_the_centre
from semiclassical.few_level.free import FreeSystem, liouvillian
from semiclassical.kicks.sandwiches import from_the_left, from_the_right, sandwiches


@dataclass(frozen=True, eq=False, kw_only=True)
class AtomAtRest(FreeSystem):
    """Its maps are the parts of the Liouvillian that multiply Xρ, ρX and XρX."""

    by_left: Array
    by_right: Array
    by_both: Array

    @classmethod
    def of(cls, equation: Equation) -> "AtomAtRest":
        parts = sandwiches(equation)
        centred = at_the_centre(equation)
        return cls(
            centred,
            liouvillian(centred),
            by_left=np.sum([1j * part.left * part.matrix for part in parts], axis=0),
            by_right=np.sum([1j * part.right * part.matrix for part in parts], axis=0),
            by_both=np.sum([(part.recoil - part.left * part.right) * part.matrix for part in parts], axis=0),
        )

    @cached_property
    def _trace(self) -> Array:
        return np.eye(self.equation.level_count).ravel()

    @property
    def mean_coupling(self) -> complex:
        """With the light's mean force."""
        return super().mean_coupling + complex(1j * self._trace @ self.by_left @ self.state.ravel())

    def rescaled(self, unit: float) -> "AtomAtRest":
        return replace(self, generator=unit * self.generator, by_both=self.by_both / unit)

    def noise(self, omega: Array, emission: bool = False) -> Array:
        """The kicks of the jumps themselves, and what follows on a first kick by the quantum regression theorem."""
        later = self.coupling.conj().T if emission else self.coupling
        state = self.state.ravel()
        source = (self.by_left - 1j * from_the_left(later.conj().T)) @ state
        source = source - (self._trace @ source) * state
        source[self.trace_row] = 0
        unknowns = np.linalg.solve(self.shifted(omega), source[:, None])[..., 0]
        reading = self._trace @ (self.by_right + 1j * from_the_right(later)) @ self.to_entries
        return (self._trace @ self.by_both @ state).real - 2 * (unknowns @ reading).real
