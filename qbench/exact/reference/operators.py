"""The model as operators on the space TLS ⊗ resonator, in the system's own units.

QuTiP's `basis(2, 0)` is the excited state. QuTiP's arithmetic drops entries below 1e-14, such as a small γ, and the
switch for that is shared by all threads. So all sums and products here are SciPy's, and only finished matrices
become `Qobj`s. When you work on with those, set `qutip.CoreOptions(auto_tidyup=False)`.
"""

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import TypeAlias

import numpy as np
import qutip
from numpy.typing import ArrayLike
from scipy import sparse

from qbench.checks import at_least
from qbench.model import System

Matrix: TypeAlias = sparse.csr_array
SIGMA_X, SIGMA_Y, SIGMA_Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
LOWERING = np.array([[0, 0], [1, 0]])


def _kron(first: ArrayLike, second: ArrayLike) -> Matrix:
    return Matrix(sparse.kron(Matrix(first), Matrix(second), format="csr"), dtype=complex)


def total(terms: Iterable[Matrix]) -> Matrix:
    return reduce(add, terms)


def as_operator(matrix: Matrix) -> qutip.Qobj:
    return qutip.Qobj(sparse.csr_matrix(matrix), dims=[[2, matrix.shape[0] // 2]] * 2)


def as_superoperator(matrix: Matrix) -> qutip.Qobj:
    cutoff = round(matrix.shape[0] ** 0.5) // 2
    return qutip.Qobj(sparse.csr_matrix(matrix), dims=[[[2, cutoff]] * 2] * 2, superrep="super")


def commutator(operator: Matrix) -> Matrix:
    """ρ → −i[H, ρ], on QuTiP's stacked columns."""
    one = sparse.eye_array(operator.shape[0])
    return -1j * (_kron(one, operator) - _kron(operator.T, one))


def dissipator(jump: Matrix) -> Matrix:
    """ρ → cρc† − ½{c†c, ρ}."""
    one, loss = sparse.eye_array(jump.shape[0]), jump.conj().T @ jump
    return _kron(jump.conj(), jump) - (_kron(one, loss) + _kron(loss.T, one)) / 2


def annihilation(cutoff: int) -> Matrix:
    return _kron(np.eye(2), sparse.diags_array(np.sqrt(np.arange(1, at_least("cutoff", cutoff, 2))), offsets=1))


def on_tls(operator: ArrayLike, cutoff: int) -> Matrix:
    return _kron(operator, sparse.eye_array(at_least("cutoff", cutoff, 2)))


def observables(cutoff: int) -> list[qutip.Qobj]:
    """The operators of `Space.observables`."""
    a = annihilation(cutoff)
    resonator = [on_tls(np.eye(2), cutoff), a.T @ a, (a + a.T) / 2, (a - a.T) / 2j]
    tls = [on_tls(operator, cutoff) for operator in (SIGMA_X, SIGMA_Y, LOWERING.T @ LOWERING)]
    return [as_operator(matrix) for matrix in resonator + tls]


def _hamiltonian_terms(system: System, cutoff: int) -> list[Matrix]:
    """The TLS, the resonator and their coupling."""
    a = annihilation(cutoff)
    return [
        on_tls(-system.detuning / 2 * SIGMA_Z + system.rabi / 2 * SIGMA_X, cutoff),
        system.omega_r * a.T @ a,
        system.coupling / 2 * (a + a.T) @ on_tls(SIGMA_Z, cutoff),
    ]


def _jumps(system: System, cutoff: int) -> list[Matrix]:
    a, lowering = annihilation(cutoff), on_tls(LOWERING, cutoff)
    channels = [
        (system.tls_decay * (system.n_tls + 1), lowering),
        (system.tls_decay * system.n_tls, lowering.T),
        (system.tls_dephasing / 2, on_tls(SIGMA_Z, cutoff)),
        (system.damping * (system.n_th + 1), a),
        (system.damping * system.n_th, a.T),
    ]
    return [np.sqrt(rate) * operator for rate, operator in channels if rate]


def liouvillian_terms(system: System, cutoff: int) -> list[Matrix]:
    return [*map(commutator, _hamiltonian_terms(system, cutoff)), *map(dissipator, _jumps(system, cutoff))]


def hamiltonian(system: System, cutoff: int) -> qutip.Qobj:
    """eq:H, with `cutoff` Fock levels."""
    return as_operator(total(_hamiltonian_terms(system, cutoff)))


def collapse_operators(system: System, cutoff: int) -> list[qutip.Qobj]:
    """The jump operators of eq:ME, without those whose rate is zero."""
    return [as_operator(jump) for jump in _jumps(system, cutoff)]


def liouvillian(system: System, cutoff: int) -> qutip.Qobj:
    """eq:ME as a superoperator."""
    return as_superoperator(total(liouvillian_terms(system, cutoff)))
