"""The steady state by QuTiP on the full truncated space, with the checks that QuTiP leaves out.

`qutip.steadystate` solves Lρ = 0 with Tr ρ = 1 by a sparse direct solve. Here its answer is checked for its residual,
trace and positivity. A second, independent factorisation tests uniqueness, measures the rounding error and gives the
response to heating. `qbench.exact.choice.plain_qutip` and the other reference solvers call `steady_solution`.
"""

from dataclasses import dataclass

import numpy as np
import qutip
from scipy import sparse
from scipy.sparse.linalg import splu

from qbench.aliases import Array
from qbench.distributions.phonons import Statistics
from qbench.errors import NotUniqueError, UnconvergedError
from qbench.exact.reference import operators
from qbench.exact.solvers.fock import FockWigner, top_population
from qbench.exact.solvers.solution import Solution
from qbench.exact.solvers.space import occupation
from qbench.model.equation import Equation
from qbench.model.terms import Operator

# The trace row is dense. At a small weight it is pivoted last, and fills nothing in.
_TRACE_WEIGHT = 1e-8
# `steadystate` drops entries below 1e-14. Times this power of two there are none, and no digit changes.
_MAGNIFICATION = 2.0**200


def _balanced(equation: Equation, cutoff: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the Liouvillian and its derivative by the heating rate, with the rows recombined to preserve a small γ.

    The equation for ⟨0, m|ρ|0, n⟩ is replaced by the trace over the levels, to which the few-level terms add nothing.
    This is done term by term, since in the summed Liouvillian γ would already have been rounded away beside those
    terms. Each row is then scaled so that its largest entry is 1.
    """
    size = equation.level_count * cutoff
    a = operators.annihilation(equation, cutoff)
    first = (np.arange(cutoff)[:, None] * size + np.arange(cutoff)).ravel()
    others = (first + np.arange(1, equation.level_count)[:, None] * cutoff * (size + 1)).ravel()
    places = np.tile(first, equation.level_count - 1), others
    combine = sparse.eye_array(size**2) + sparse.coo_array((np.ones(len(others)), places), (size**2,) * 2)
    untraced = sparse.diags_array(1.0 - np.isin(np.arange(size**2), first))
    few_level = untraced @ operators.total(operators.few_level_terms(equation, cutoff))
    matrix = operators.total([few_level, *(combine @ term for term in operators.resonator_terms(equation, cutoff))])
    heating = combine @ (operators.dissipator(a) + operators.dissipator(a.T))
    scale = sparse.diags_array(1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel(), 1e-300))
    return (scale @ matrix).tocsr(), (scale @ heating).tocsr()


@dataclass(frozen=True, eq=False)
class DenseState:
    """The `JointState` of a full density matrix."""

    rho: Array
    """The density matrix, as [level, n, level, n]."""

    def matrix(self, cutoff: int) -> Array:
        more = (0, max(cutoff - self.rho.shape[1], 0))
        return np.pad(self.rho[:, :cutoff, :, :cutoff], [(0, 0), more, (0, 0), more])

    @property
    def _resonator(self) -> Array:
        return np.einsum("imin->mn", self.rho)

    def unknown(self, operator: Operator) -> float:
        return 0.0

    def expect(self, operator: Operator) -> complex:
        matrix = operators.of_terms(operator, self.rho.shape[1])
        return complex(np.trace(matrix @ self.rho.reshape(matrix.shape)))

    def pairs(self, shift: complex, mean: complex, n_lab: float) -> float:
        shifted = qutip.destroy(self.rho.shape[1]).full() + shift * np.eye(self.rho.shape[1])
        twice = shifted @ shifted
        return float(np.trace(twice @ self._resonator @ twice.conj().T).real)

    def statistics(self, mean: complex, n_lab: float) -> Statistics:
        ground = qutip.coherent(self.rho.shape[1], mean, method="analytic").full().ravel()
        return Statistics(self.pairs(-mean, mean, n_lab), (ground.conj() @ self._resonator @ ground).real)


def resonator_populations(rho: Array, cutoff: int) -> Array:
    return rho.diagonal().real.reshape(-1, cutoff).sum(axis=0)


def few_level_state(rho: Array, cutoff: int) -> Array:
    level_count = len(rho) // cutoff
    return np.einsum("imjm->ij", rho.reshape(level_count, cutoff, level_count, cutoff))


def steady_solution(equation: Equation, cutoff: int) -> tuple[Solution, float]:
    """Return the steady state at this cutoff, in units of ω_r, and the rounding error of its n_f.

    The second factorisation is of L with its first row replaced by the trace. It gives the state again, and the
    derivative by the heating rate h from L ∂ρ/∂h = −(∂L/∂h) ρ, each with one step of iterative refinement. The rounding
    error is three times the difference between the two values of n_f, plus a floor.
    """
    size = equation.level_count * cutoff
    matrix, heating = _balanced(equation, cutoff)
    rows = np.array([operator.full().ravel() for operator in operators.observables(equation, cutoff)])
    # A second factorisation, which rounds differently, tests uniqueness and gives the response.
    bordered = sparse.vstack([sparse.csr_array(_TRACE_WEIGHT * rows[:1]), matrix[1:] * (8 / 7)])
    try:
        factors = splu(bordered.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3)
    except RuntimeError:
        raise NotUniqueError(
            "The Liouvillian has more than one steady state at this cutoff. Set damping > 0."
        ) from None
    magnified = operators.as_superoperator(_MAGNIFICATION * matrix, cutoff)
    rho = qutip.steadystate(magnified, weight=_MAGNIFICATION * _TRACE_WEIGHT).full()

    def refined(rhs: Array) -> Array:
        first = factors.solve(rhs)
        return first + factors.solve(rhs - bordered @ first)

    _check(rho, float(np.abs(matrix @ rho.ravel(order="F")).max()))
    rho = rho / np.trace(rho)
    state = rho.ravel(order="F")
    moments = (rows @ state).real
    again = (rows @ refined(np.r_[_TRACE_WEIGHT, np.zeros(size**2 - 1, complex)])).real
    derivative = refined(np.r_[0, -(8 / 7) * (heating @ state)[1:]])
    populations = resonator_populations(rho, cutoff)
    boundaries = [(float(np.sqrt(cutoff - 1)), top_population(populations), True)]
    solution = Solution(
        "qutip",
        {"cutoff": cutoff},
        moments,
        (rows @ derivative).real,
        few_level_state(rho, cutoff),
        boundaries,
        populations,
        FockWigner(populations),
        DenseState(rho.reshape(equation.level_count, cutoff, -1, cutoff)),
    )
    return solution, float(3 * abs(occupation(again) - solution.n_f) + 1e-12 * abs(solution.n_lab()) + 1e-15)


def _check(rho: Array, residual: float) -> None:
    """Raise `UnconvergedError` unless the residual is small, the trace is 1 and ρ is positive, up to rounding."""
    finite = bool(np.all(np.isfinite(rho)))
    faults = {
        "residual": (residual, 1e-9),
        "error of the trace": (abs(np.trace(rho) - 1), 1e-12 / _TRACE_WEIGHT),
        "negative eigenvalue": (-np.linalg.eigvalsh(rho)[0] if finite else np.inf, 1e-9),
    }
    for name, (size, allowed) in faults.items():
        if not size <= allowed:
            raise UnconvergedError(f"QuTiP's steady state fails a check: its {name} is {size:.1e}. Use exact.")
