"""Which theories of `semiclassical` take a system, so that a refusal advises no other.

The theories decide for themselves, and a test holds these rules to theirs. Where it would take a solve to tell, the
theory is left out.
"""

import itertools

import numpy as np

from qbench.model.equation import Equation, modes_of
from qbench.model.kicks import at_the_centre, beyond_kicks, has_kicks
from qbench.model.parameters import equation_of
from qbench.model.system import AnySystem, System
from qbench.model.uniqueness import relaxes_alone
from qbench.values.matrices import DENSE_LEVELS

FOKKER_PLANCK = "fokker-planck"
FLOQUET = "floquet"
LAMB_DICKE = "lamb-dicke"
LARGE_FORCE = 2
"""Times η. Past it, the static displacement is no longer a correction of order η²."""
LEAST_MISMATCH = 0.01
"""Of two modes, over the lower frequency. Below it they may be in resonance, since the drive also shifts them."""


def theories_for(system: AnySystem) -> list[str]:
    """The names of those that take the system. Of several modes, only `lamb-dicke` gives curves."""
    if isinstance(system, System) and not system.tls_decay:
        return []
    equation = equation_of(system._without_idle_modes)
    if len(equation.modes) > 1:
        return _for_several_modes(equation, isinstance(system, System))
    if beyond_kicks(equation, takes_quadratic=has_kicks(equation)):
        return []
    if not _levels_can_be_eliminated(at_the_centre(equation) if has_kicks(equation) else equation):
        return []
    return [FOKKER_PLANCK, FLOQUET, *([] if beyond_kicks(equation) else [LAMB_DICKE])]


def _levels_can_be_eliminated(equation: Equation) -> bool:
    linear = equation.with_bath(0, 0)
    return not linear.beyond_linear() and linear.level_count <= DENSE_LEVELS and relaxes_alone(linear)


def _for_several_modes(equation: Equation, is_the_papers_tls: bool) -> list[str]:
    alone = [equation.alone(index) for index in range(len(equation.modes))]
    if any(len(modes_of(term)) > 1 for term in equation.terms) or not all(map(_levels_can_be_eliminated, alone)):
        return []
    for one in (one.in_units_of(one.resonator.frequency) for one in alone):
        if np.linalg.norm(one.coupling, 2) > LARGE_FORCE * one.eta:
            return []
    frequencies = sorted(mode.frequency for mode in equation.modes)
    may_be_degenerate = any(high - low < LEAST_MISMATCH * high for low, high in itertools.pairwise(frequencies))
    if may_be_degenerate or (len(alone) > 2 and not is_the_papers_tls):
        return [LAMB_DICKE]
    is_heated_without_damping = any(mode.heating for mode in equation.modes)
    return [*([] if is_heated_without_damping else [FOKKER_PLANCK]), FLOQUET, LAMB_DICKE]
