"""Where a user's system comes in. Past this, no theory asks whether it was a `System` or a `Model`."""

from functools import lru_cache

from qbench.model.kicks import beyond_kicks, has_kicks
from qbench.model.parameters import equation_of, require_system
from qbench.model.system import AnySystem, System
from semiclassical.few_level.response import FewLevelResponse
from semiclassical.response import Response
from semiclassical.two_level import TwoLevelResponse


def response_of(system: AnySystem) -> Response:
    require_system(system)
    return _response_of(system)


@lru_cache(maxsize=8)
def _response_of(system: AnySystem) -> Response:
    """The paper's TLS goes by the paper's own equations, and so checks the general ones."""
    if isinstance(system, System):
        return TwoLevelResponse(system)
    equation = equation_of(system)
    if has_kicks(equation) and not beyond_kicks(equation, takes_quadratic=True):
        # It needs SciPy, which takes longer to import than the closed forms take to run.
        from semiclassical.kicks.response import AtomResponse

        return AtomResponse(equation, system)
    return FewLevelResponse(equation, system)
