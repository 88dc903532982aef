"""A system as QuTiP's operators, in its own frame and unit."""

from __future__ import annotations

import numpy as np
import qutip
from scipy import sparse

from qbench.errors import NotApplicableError
from qbench.exact.linalg.matrix import Matrix
from qbench.exact.reference import operators
from qbench.exact.reference.paper import for_the_reference
from qbench.model.equation import Equation
from qbench.model.few_level import Model
from qbench.model.flat import flat_equation
from qbench.model.parameters import require_system
from qbench.model.subsystems import Subsystems
from qbench.model.system import AnySystem, System
from qbench.values.checks import at_least


def hamiltonian(system: System | Model, cutoff: int, *, order: str | None = None) -> qutip.Qobj:
    """H = H_s + ω_r a†a + V a† + V† a, for your own QuTiP code.

    QuTiP's arithmetic drops entries below 1e-14. So work in units of ω_r, with `system.scaled()`.

    Parameters
    ----------
    system : System or Model
        For a `System`, `basis(2, 0)` is the excited state.
    cutoff : int
        The number of Fock levels of each mode, at least 2.
    order : {"levels-first", "script"}, optional
        The dims: [levels, cutoff] by default, or those of the script that `from_qutip` was given.

    Returns
    -------
    qutip.Qobj
        H, in the system's own frame and unit.

    Raises
    ------
    InvalidInputError
        If the cutoff or the order is not allowed.

    Examples
    --------
    >>> system = qbench.System(detuning=-1, rabi=0.1, coupling=0.1, tls_decay=0.15)
    >>> qbench.hamiltonian(system, 10).dims
    [[2, 10], [2, 10]]
    """
    equation, cutoff, subsystems = _asked(system, cutoff, order)
    size = cutoff ** len(subsystems.places)
    on_levels = operators.on_levels(equation.level_hamiltonian, size)
    return _in_order(
        operators.total([on_levels, *operators.resonator_hamiltonians(equation, size)]), subsystems, cutoff
    )


def collapse_operators(system: System | Model, cutoff: int, *, order: str | None = None) -> list[qutip.Qobj]:
    """The jump operators: those of the levels, then √(γ(N_th + 1)) a and √(γ N_th) a†.

    Parameters
    ----------
    system : System or Model
        For a `System`, `basis(2, 0)` is the excited state.
    cutoff : int
        The number of Fock levels of each mode, at least 2.
    order : {"levels-first", "script"}, optional
        The dims: [levels, cutoff] by default, or those of the script that `from_qutip` was given.

    Returns
    -------
    list of qutip.Qobj
        QuTiP's `c_ops`, without those whose rate is zero.

    Raises
    ------
    InvalidInputError
        If the cutoff or the order is not allowed.

    Examples
    --------
    >>> system = qbench.System(detuning=-1, rabi=0.1, coupling=0.1, tls_decay=0.15, damping=1e-5, n_th=2)
    >>> len(qbench.collapse_operators(system, 10))
    3
    """
    equation, cutoff, subsystems = _asked(system, cutoff, order)
    size = cutoff ** len(subsystems.places)
    on_levels = [operators.on_levels(jump, size) for jump in equation.level_jumps if jump.any()]
    return [_in_order(jump, subsystems, cutoff) for jump in (*on_levels, *operators.resonator_jumps(equation, size))]


def liouvillian(system: System | Model, cutoff: int, *, order: str | None = None) -> qutip.Qobj:
    """The superoperator L of dρ/dt = Lρ, with no small rate dropped.

    Parameters
    ----------
    system : System or Model
        For a `System`, `basis(2, 0)` is the excited state.
    cutoff : int
        The number of Fock levels of each mode, at least 2.
    order : {"levels-first", "script"}, optional
        The dims: [levels, cutoff] by default, or those of the script that `from_qutip` was given.

    Returns
    -------
    qutip.Qobj
        L, in the system's own frame and unit.

    Raises
    ------
    InvalidInputError
        If the cutoff or the order is not allowed.

    Examples
    --------
    >>> import qutip
    >>> system = qbench.System(detuning=-1, rabi=0, coupling=0, tls_decay=0.15, damping=1e-3, n_th=0.1)
    >>> rho = qutip.steadystate(qbench.liouvillian(system, 10))
    >>> print(f"{qutip.expect(qutip.num(10), rho.ptrace(1)):.4f}")
    0.1000
    """
    equation, cutoff, subsystems = _asked(system, cutoff, order)
    rows = subsystems.from_levels_first(cutoff)
    stacked = np.add.outer(rows * len(rows), rows).ravel()
    matrix = operators.generator(equation, cutoff ** len(subsystems.places))[stacked][:, stacked]
    return qutip.Qobj(sparse.csr_matrix(matrix), dims=[[subsystems.dims(cutoff)] * 2] * 2, superrep="super")


def _asked(system: AnySystem, cutoff: int, order: str | None) -> tuple[Equation, int, Subsystems]:
    require_system(system)
    cutoff = system._subsystems.fixed_cutoff(at_least("cutoff", cutoff, 2))
    subsystems = system._subsystems.chosen(order, cutoff, stacklevel=4)
    equation = system._as_written()
    equation.require_known_up_to(None if equation.resonator.is_finite else cutoff)
    if varying := next((term for term in equation.terms if term.coefficient), None):
        raise NotApplicableError(f"The model has {varying}, which no constant operator can hold.")
    return flat_equation(for_the_reference(system, equation), (cutoff,) * len(equation.modes)), cutoff, subsystems


def _in_order(matrix: Matrix, subsystems: Subsystems, cutoff: int) -> qutip.Qobj:
    rows = subsystems.from_levels_first(cutoff)
    return qutip.Qobj(sparse.csr_matrix(matrix[rows][:, rows]), dims=[subsystems.dims(cutoff)] * 2)
