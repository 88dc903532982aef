"""Where a user's system comes in. Past this, no theory asks whether it was a `System` or a `Model`."""

from functools import lru_cache

from qbench.errors import NotApplicableError
from qbench.model.kicks import beyond_kicks, has_kicks
from qbench.model.parameters import equation_of, require_system
from qbench.model.system import AnySystem, System
from qbench.theories import FLOQUET, FOKKER_PLANCK, LAMB_DICKE, theories_for
from semiclassical.few_level.response import FewLevelResponse
from semiclassical.response import Response
from semiclassical.two_level import TwoLevelResponse

_OF_SEVERAL_MODES = {LAMB_DICKE: "steady states and curves", FOKKER_PLANCK: "steady states", FLOQUET: "rates"}


def response_of(system: AnySystem) -> Response:
    require_system(system)
    if has_other_modes(system):
        offers = [f"{name} gives {_OF_SEVERAL_MODES[name]}" for name in theories_for(system)]
        offers.append("exact gives steady states and curves")
        raise NotApplicableError(f"This covers one mode, and not a second mode. Here, {'; '.join(offers)}.")
    return _response_of(system._without_idle_modes)


def two_level_system(system: AnySystem) -> System | None:
    """Itself, if it is the paper's."""
    return system if isinstance(system, System) else None


def has_other_modes(system: AnySystem) -> bool:
    """That anything couples to."""
    require_system(system)
    return len(system.other_modes) > len(system._idle_modes)


def resonator_response(system: AnySystem) -> Response:
    """For what does not depend on any other modes."""
    return response_of(system._about(0) if has_other_modes(system) and not system.as_model()._further.terms else system)


@lru_cache(maxsize=8)
def _response_of(system: AnySystem) -> Response:
    """The paper's TLS goes by the paper's own equations, and so checks the general ones."""
    if paper := two_level_system(system):
        return TwoLevelResponse(paper)
    equation = equation_of(system)
    if has_kicks(equation) and not beyond_kicks(equation, takes_quadratic=True):
        # It needs SciPy, which takes longer to import than the closed forms take to run.
        from semiclassical.kicks.response import AtomResponse

        return AtomResponse(equation, system)
    return FewLevelResponse(equation, system)
