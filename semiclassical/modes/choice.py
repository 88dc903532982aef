"""Which modes are followed by their amplitudes, and which only blur the line."""

from collections.abc import Mapping, Sequence

from qbench.errors import NotApplicableError
from qbench.model.parameters import equation_of
from qbench.model.system import AnySystem
from semiclassical.entry_point import two_level_system
from semiclassical.modes.bloch_torus import BlochTorus
from semiclassical.modes.matrix_torus import MatrixTorus
from semiclassical.modes.members import Member
from semiclassical.modes.torus import Torus


def partner_of(members: Sequence[Member], occupations: Mapping[Member, float]) -> Member:
    """The mode that blurs the resonator's drive most."""
    return max(members[1:], key=lambda member: member.blur(occupations[member]))


def torus_of(system: AnySystem, followed: Sequence[Member], occupations: Mapping[Member, float]) -> Torus:
    """All other modes that have an occupation are taken as thermal."""
    blurring = [(member.omega, member.blur(n)) for member, n in occupations.items() if member not in followed]
    if paper := two_level_system(system):
        return BlochTorus(followed, paper.scaled(), blurring)
    if blurring:
        raise NotApplicableError(
            f"For a model, Floquet theory follows two modes, and not {len(occupations)}. Use lamb-dicke, or a System."
        )
    return MatrixTorus(followed, equation_of(system))
