"""The list of the exact solvers, from which `cheapest` chooses.

A new solver needs a line here, and nowhere else. The solvers of one name make up one `method` for the user.
"""

from qbench.exact.choice.any_terms import AnyTerms
from qbench.exact.choice.direct import Fock, Wigner, WignerFromAnyStart
from qbench.exact.choice.marching import Marching
from qbench.exact.choice.plain_qutip import PlainQutip, QutipAnyTerms
from qbench.exact.choice.several_modes import QutipSeveralModes, SeveralModes
from qbench.exact.choice.solver import Solver

SOLVERS: list[Solver] = [
    Fock(),
    AnyTerms(),
    SeveralModes(),
    Wigner(),
    WignerFromAnyStart(),
    Marching(),
    PlainQutip(),
    QutipAnyTerms(),
    QutipSeveralModes(),
]
