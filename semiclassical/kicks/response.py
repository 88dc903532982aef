"""The response of an atom, from its equation."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from qbench.aliases import Array
from qbench.model.equation import Equation
from qbench.model.kicks import at_the_centre, beyond_kicks, is_quadratic, scattering_rates, strongest_kick
from qbench.model.system import AnySystem
from qbench.model.terms import IDENTITY, RAISING, Term
from semiclassical.few_level.free import FreeSystem, require_covered
from semiclassical.few_level.response import FewLevelResponse
from semiclassical.kicks.at_rest import AtomAtRest
from semiclassical.kicks.driven import DrivenAtom
from semiclassical.kicks.periodic import Expansion
from semiclassical.kicks.sandwiches import momenta

_PAIRS = 0.1  # quanta of error where a mismatch cools as much as the kicks do; against exact, it is about 0.06
_DARK = 1e-9  # of the fastest rate of scattering


class AtomResponse(FewLevelResponse):
    """`equation` holds only kicks, and terms in H that are linear or quadratic in the mode."""

    relaxation_name = "the linewidth"
    has_kicks = True

    def __init__(self, equation: Equation, given: AnySystem) -> None:
        super().__init__(equation, given)
        centred = at_the_centre(equation).scales
        recoil = max((abs(term.recoil.eta) for term in equation.terms if term.recoil), default=0.0)
        eta = max(centred.eta, float(np.ptp(momenta(equation))), strongest_kick(equation.terms))
        self.scales = replace(centred, eta=eta or recoil, heating=equation.resonator.heating)
        self._strongest = max(eta, recoil)
        self.scattering_rates = scattering_rates(equation)
        self.beyond_linear_theory = beyond_kicks(equation)
        quadratic = [np.linalg.norm(term.matrix, 2) for term in equation.hamiltonian if is_quadratic(term)]
        self._mismatch = float(max(quadratic, default=0.0))

    @cached_property
    def _free(self) -> AtomAtRest:
        require_covered(at_the_centre(self._equation))
        return AtomAtRest.of(self._equation)

    @cached_property
    def _expansion(self) -> Expansion:
        return Expansion(self._equation, self._free.coupling)

    def driven(self, alpha: Array, harmonics: int) -> DrivenAtom:  # type: ignore[override]
        return DrivenAtom(self._expansion, alpha, harmonics)

    def at_infinity(self) -> Array:
        return np.full(self.scales.level_count + 2, np.nan)

    def far_diffusion(self) -> float:
        """0 if large Doppler shifts leave the atom dark."""
        centred = self._free.equation
        doppler = Term(np.diag(self._expansion.momenta), (RAISING,))
        shifted = replace(centred, hamiltonian=(Term(centred.level_hamiltonian, (IDENTITY,)), doppler))
        far = FreeSystem(shifted, self._free.generator).at_infinity()
        rates = self.scattering_rates
        if far is None or rates is None or centred.coupling.any() or self._mismatch:
            return math.nan
        return 0.0 if rates @ far.populations <= _DARK * rates.max() else math.nan

    def own_error(self, occupation: float) -> float:
        """A mismatch moves quanta in pairs, which no diffusion follows near the ground state."""
        by_pairs = _PAIRS * min(self._mismatch / self.scales.eta, 2) ** 2
        saturation = abs(self.sidebands()[0]) / self.relaxation
        return super().own_error(occupation) + saturation * (occupation + 0.5) + by_pairs

    def small_ratios(self, occupation: float | None = None) -> dict[str, float]:
        eta = self._strongest
        settling = min(self.relaxation, 1)
        rate = abs(self.sidebands()[0]) + self.scales.damping
        ratios = {"η ≪ 1": eta, "Γ_c + γ ≪ the linewidth, ω_r": rate / settling}
        ratios["the trap's mismatch ≪ the linewidth, ω_r"] = self._mismatch / settling
        if occupation is None:
            return ratios
        swing = self.scales.eta * math.sqrt(2 * occupation + 1) / max(self.linewidth, 1)
        return ratios | {
            "η√(2n + 1) ≪ the larger of 1 and the linewidth/2ω_r": swing,
            "Γ_c(n + ½) ≪ the linewidth": rate * (occupation + 0.5) / self.relaxation,
        }
