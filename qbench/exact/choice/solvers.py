"""The list of the exact solvers. A new one needs a line here, and nowhere else."""

from qbench.exact.choice.direct import Fock, Wigner
from qbench.exact.choice.marching import Marching
from qbench.exact.choice.plain_qutip import PlainQutip
from qbench.exact.choice.solver import Solver

SOLVERS: list[Solver] = [
    Fock(),
    Wigner(),
    Marching(),
    PlainQutip(),
]
