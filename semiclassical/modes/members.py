"""A system's modes, each as if it were alone, and what to say where they are not independent enough."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qbench.errors import NotApplicableError
from qbench.model.equation import Equation, modes_of
from qbench.model.kicks import has_kicks
from qbench.model.parameters import equation_of
from qbench.model.system import AnySystem
from qbench.theories import LEAST_MISMATCH
from semiclassical.entry_point import response_of
from semiclassical.few_level.free import free_system
from semiclassical.response import Response

_HIGHEST_RESONANCE = 5  # quanta exchanged
_OFF_RESONANCE = 30  # the mismatch over the modes' own rates, past which their relative phase averages out


@dataclass(frozen=True, eq=False)
class Member:
    number: int
    """The resonator's is 1."""
    system: AnySystem
    """With this mode as its resonator, and no other."""
    unit: float
    """The frequency of the true resonator."""

    @cached_property
    def response(self) -> Response:
        return response_of(self.system)

    @property
    def omega(self) -> float:
        return self.system.omega_r / self.unit

    @property
    def eta(self) -> float:
        return self.system.eta

    @property
    def damping(self) -> float:
        return self.system.damping / self.unit

    @property
    def bath_diffusion(self) -> float:
        return self.damping * (self.system.n_th + 0.5) + self.system.heating_rate / self.unit

    @property
    def thermal(self) -> float:
        """Its occupation without the few-level system."""
        return self.response.scales.n_th

    @cached_property
    def linear_rates(self) -> tuple[float, float]:
        """Γ_c and the heating of linear theory."""
        rate, heating, *_ = self.response.sidebands()
        return rate * self.response.unit / self.unit, heating * self.response.unit / self.unit

    @property
    def forgetting(self) -> float:
        """The rate at which it forgets its amplitude, by linear theory."""
        return self.damping + abs(self.linear_rates[0])

    def blur(self, occupation: float) -> float:
        """x = η²(2n + 1)."""
        return self.eta**2 * (2 * occupation + 1)


def _require_linear(equation: Equation) -> None:
    others = [str(term) for term in equation.terms if len(modes_of(term)) > 1]
    alone = [equation.alone(index).with_bath(0, 0) for index in range(len(equation.modes))]
    others += ["a kick" if has_kicks(one) else one.beyond_linear() for one in alone if one.beyond_linear()]
    if others:
        raise NotApplicableError(
            f"With several modes, the theories cover linear coupling to a few-level system, and not {others[0]}. Use "
            "exact."
        )
    if any(free_system(one.in_units_of(one.resonator.frequency)).origin for one in alone):
        raise NotApplicableError("With several modes, the theories do not cover a large static force. Use exact.")


def members_of(system: AnySystem) -> list[Member]:
    """The resonator first."""
    _require_linear(equation_of(system))
    listed = [system._about(index) for index in range(1 + len(system.other_modes))]
    return [Member(number, one, system.omega_r) for number, one in enumerate(listed, start=1)]


def resonance_warning(members: list[Member]) -> str:
    """Floquet theory averages over the modes' relative phases. Equal frequencies are refused."""
    for first, second in itertools.combinations(members, 2):
        width = _OFF_RESONANCE * (first.forgetting + second.forgetting)
        names = f"{first.number} and {second.number}"
        if abs(first.omega - second.omega) < min(width / 10, LEAST_MISMATCH * first.omega):
            raise NotApplicableError(
                f"The modes {names} have nearly one frequency, so a dark combination of them is not cooled, which a "
                "theory of their amplitudes misses. Use lamb-dicke or exact."
            )
        width = np.clip(width / min(first.omega, second.omega), LEAST_MISMATCH, 0.1) * min(first.omega, second.omega)
        for p, q in itertools.product(range(1, _HIGHEST_RESONANCE), repeat=2):
            if p + q <= _HIGHEST_RESONANCE and math.gcd(p, q) == 1 and abs(q * first.omega - p * second.omega) < width:
                return (
                    f"Warning: the modes {names} are near the resonance {p}:{q}, where their phases may lock, and the "
                    "theory averages over them."
                )
    return ""


def memory_warning(spectators: list[Member], cooling: float) -> str:
    """For those that enter only by their mean. `cooling` is the resonator's whole rate."""
    slow = [str(one.number) for one in spectators if one.forgetting < cooling]
    if not slow:
        return ""
    return (
        f"Warning: mode {' and '.join(slow)} keeps its amplitude for longer than the cooling takes, so the mean over "
        "it is not what any one run sees."
    )
