"""The steady state by QuTiP on the full truncated space, with the checks that QuTiP leaves out."""

import numpy as np
import qutip
from scipy import sparse
from scipy.sparse.linalg import splu

from qbench.exact.reference import operators
from qbench.exact.solvers.fock import FockWigner, top_population
from qbench.exact.solvers.solution import Solution
from qbench.exact.solvers.space import occupation
from qbench.model import System
from qbench.results import Array, NotUniqueError, UnconvergedError

# The trace row is dense. At a small weight it is pivoted last, and fills nothing in.
_TRACE_WEIGHT = 1e-8
# `steadystate` drops entries below 1e-14. Times this power of two there are none, and no digit changes.
_MAGNIFICATION = 2.0**200


def _balanced(system: System, cutoff: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The Liouvillian and its derivative by the heating, with rows recombined to keep a small γ.

    Adding the rows ⟨e|…|e⟩ and ⟨g|…|g⟩ term by term cancels the TLS's rates exactly. In the finished
    Liouvillian, γ would already have been rounded away beside them.
    """
    size, a = 2 * cutoff, operators.annihilation(cutoff)
    excited = (np.arange(cutoff)[:, None] * size + np.arange(cutoff)).ravel()
    ground = excited + cutoff * (size + 1)
    combine = sparse.eye_array(size**2) + sparse.coo_array((np.ones(cutoff**2), (excited, ground)), (size**2,) * 2)
    matrix = operators.total(combine @ term for term in operators.liouvillian_terms(system, cutoff))
    heating = combine @ (operators.dissipator(a) + operators.dissipator(a.T))
    scale = sparse.diags_array(1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel(), 1e-300))
    return (scale @ matrix).tocsr(), (scale @ heating).tocsr()


def resonator_populations(rho: Array) -> Array:
    return rho.diagonal().real.reshape(2, -1).sum(axis=0)


def steady_solution(system: System, cutoff: int) -> tuple[Solution, float]:
    """The solution in units of ω_r, and its rounding error."""
    size = 2 * cutoff
    matrix, heating = _balanced(system, cutoff)
    rows = np.array([operator.full().ravel() for operator in operators.observables(cutoff)])
    # A second factorisation, which rounds differently, tests uniqueness and gives the response.
    bordered = sparse.vstack([sparse.csr_array(_TRACE_WEIGHT * rows[:1]), matrix[1:] * (8 / 7)])
    try:
        factors = splu(bordered.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3)
    except RuntimeError:
        raise NotUniqueError(
            "The Liouvillian has more than one steady state at this cutoff. Set damping > 0."
        ) from None
    magnified = operators.as_superoperator(_MAGNIFICATION * matrix)
    rho = qutip.steadystate(magnified, weight=_MAGNIFICATION * _TRACE_WEIGHT).full()

    def refined(load: Array) -> Array:
        first = factors.solve(load)
        return first + factors.solve(load - bordered @ first)

    _check(rho, float(np.abs(matrix @ rho.ravel(order="F")).max()))
    rho = rho / np.trace(rho)
    state = rho.ravel(order="F")
    moments = (rows @ state).real
    again = (rows @ refined(np.r_[_TRACE_WEIGHT, np.zeros(size**2 - 1, complex)])).real
    derivative = refined(np.r_[0, -(8 / 7) * (heating @ state)[1:]])
    populations = resonator_populations(rho)
    boundaries = [(float(np.sqrt(cutoff - 1)), top_population(populations), True)]
    solution = Solution(
        "qutip",
        {"cutoff": cutoff},
        moments,
        (rows @ derivative).real,
        boundaries,
        populations,
        FockWigner(populations),
    )
    return solution, float(3 * abs(occupation(again) - solution.n_f) + 1e-12 * abs(solution.n_lab) + 1e-15)


def _check(rho: Array, residual: float) -> None:
    finite = bool(np.all(np.isfinite(rho)))
    faults = {
        "residual": (residual, 1e-9),
        "error of the trace": (abs(np.trace(rho) - 1), 1e-12 / _TRACE_WEIGHT),
        "negative eigenvalue": (-np.linalg.eigvalsh(rho)[0] if finite else np.inf, 1e-9),
    }
    for name, (size, allowed) in faults.items():
        if not size <= allowed:
            raise UnconvergedError(f"QuTiP's steady state fails a check: its {name} is {size:.1e}. Use exact.")
