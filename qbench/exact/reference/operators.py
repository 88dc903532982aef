"""The model as operators on the space few-level system ⊗ resonator, in the system's own units.

For a `System`, `basis(2, 0)` is the excited state. QuTiP's arithmetic drops entries below 1e-14, such as a small γ,
and the switch for that is shared by all threads. So all sums and products here are SciPy's, and only finished
matrices become `Qobj`s. When you work on with those, set `qutip.CoreOptions(auto_tidyup=False)`.
"""

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import TypeAlias

import numpy as np
import qutip
from numpy.typing import ArrayLike
from scipy import sparse

from qbench.model.few_level import Model
from qbench.model.parameters import require_system
from qbench.model.subsystems import Subsystems
from qbench.model.system import AnySystem
from qbench.values.checks import at_least

Matrix: TypeAlias = sparse.csr_array


def _kron(first: ArrayLike, second: ArrayLike) -> Matrix:
    return Matrix(sparse.kron(Matrix(first), Matrix(second), format="csr"), dtype=complex)


def total(terms: Iterable[Matrix]) -> Matrix:
    return reduce(add, terms)


def as_sparse(operator: qutip.Qobj) -> Matrix:
    """QuTiP's own conversion drops every entry below 1e-14, whatever the unit."""
    is_sparse = isinstance(operator.data, qutip.data.CSR | qutip.data.Dia)
    return Matrix(operator.data.as_scipy() if is_sparse else operator.full(), copy=True)


def _in_order(matrix: Matrix, subsystems: Subsystems, cutoff: int) -> qutip.Qobj:
    rows = subsystems.from_levels_first(cutoff)
    return qutip.Qobj(sparse.csr_matrix(matrix[rows][:, rows]), dims=[subsystems.dims(cutoff)] * 2)


def as_operator(matrix: Matrix, cutoff: int) -> qutip.Qobj:
    return qutip.Qobj(sparse.csr_matrix(matrix), dims=[[matrix.shape[0] // cutoff, cutoff]] * 2)


def as_superoperator(matrix: Matrix, cutoff: int) -> qutip.Qobj:
    dims = [round(matrix.shape[0] ** 0.5) // cutoff, cutoff]
    return qutip.Qobj(sparse.csr_matrix(matrix), dims=[[dims] * 2] * 2, superrep="super")


def commutator(operator: Matrix) -> Matrix:
    """ρ → −i[H, ρ], on QuTiP's stacked columns."""
    one = sparse.eye_array(operator.shape[0])
    return -1j * (_kron(one, operator) - _kron(operator.T, one))


def dissipator(jump: Matrix) -> Matrix:
    """ρ → cρc† − ½{c†c, ρ}."""
    one, loss = sparse.eye_array(jump.shape[0]), jump.conj().T @ jump
    return _kron(jump.conj(), jump) - (_kron(one, loss) + _kron(loss.T, one)) / 2


def annihilation(model: Model, cutoff: int) -> Matrix:
    return _kron(np.eye(len(model.levels)), sparse.diags_array(np.sqrt(np.arange(1, cutoff)), offsets=1))


def on_levels(operator: ArrayLike, cutoff: int) -> Matrix:
    return _kron(operator, sparse.eye_array(cutoff))


def observables(model: Model, cutoff: int) -> list[qutip.Qobj]:
    """The operators of `Space.observables`."""
    a, one = annihilation(model, cutoff), on_levels(np.eye(len(model.levels)), cutoff)
    return [as_operator(matrix, cutoff) for matrix in (one, a.T @ a, (a + a.T) / 2, (a - a.T) / 2j)]


def _resonator_hamiltonians(model: Model, cutoff: int) -> list[Matrix]:
    """Its own, and its coupling."""
    a = annihilation(model, cutoff)
    emission = a.T @ on_levels(model.coupling, cutoff)
    return [model.omega_r * a.T @ a, emission + emission.conj().T]


def _resonator_jumps(model: Model, cutoff: int) -> list[Matrix]:
    a = annihilation(model, cutoff)
    channels = [(model.damping * (model.n_th + 1), a), (model.damping * model.n_th, a.T)]
    return [np.sqrt(rate) * operator for rate, operator in channels if rate]


def few_level_terms(model: Model, cutoff: int) -> list[Matrix]:
    """Of the Liouvillian."""
    jumps = [on_levels(jump, cutoff) for jump in model.jumps]
    return [commutator(on_levels(model.hamiltonian, cutoff)), *map(dissipator, jumps)]


def resonator_terms(model: Model, cutoff: int) -> list[Matrix]:
    """The Liouvillian's other terms."""
    return [*map(commutator, _resonator_hamiltonians(model, cutoff)), *map(dissipator, _resonator_jumps(model, cutoff))]


def _asked(system: AnySystem, cutoff: int, order: str | None) -> tuple[Model, int, Subsystems]:
    require_system(system)
    cutoff = at_least("cutoff", cutoff, 2)
    return system.as_model(), cutoff, system._subsystems.chosen(order, cutoff, stacklevel=4)


def hamiltonian(system: AnySystem, cutoff: int, *, order: str | None = None) -> qutip.Qobj:
    """eq:H, or a model's H, with the dims [levels, cutoff], or with `order="script"` those that `from_qutip` had."""
    model, cutoff, subsystems = _asked(system, cutoff, order)
    terms = [on_levels(model.hamiltonian, cutoff), *_resonator_hamiltonians(model, cutoff)]
    return _in_order(total(terms), subsystems, cutoff)


def collapse_operators(system: AnySystem, cutoff: int, *, order: str | None = None) -> list[qutip.Qobj]:
    """The jump operators of eq:ME, or of a model, without those whose rate is zero."""
    model, cutoff, subsystems = _asked(system, cutoff, order)
    jumps = [*(on_levels(jump, cutoff) for jump in model.jumps if jump.any()), *_resonator_jumps(model, cutoff)]
    return [_in_order(jump, subsystems, cutoff) for jump in jumps]


def liouvillian(system: AnySystem, cutoff: int, *, order: str | None = None) -> qutip.Qobj:
    """The master equation as a superoperator."""
    model, cutoff, subsystems = _asked(system, cutoff, order)
    matrix = total([*few_level_terms(model, cutoff), *resonator_terms(model, cutoff)])
    rows = subsystems.from_levels_first(cutoff)
    stacked = np.add.outer(rows * len(rows), rows).ravel()
    dims = [[subsystems.dims(cutoff)] * 2] * 2
    return qutip.Qobj(sparse.csr_matrix(matrix[stacked][:, stacked]), dims=dims, superrep="super")
