"""A spectrum on the full truncated space, from QuTiP's steady state and one sparse LU for each frequency.

For δO = O − ⟨O⟩ and the steady state ρ, the quantum regression theorem gives

    S(ω) = ∫ exp(iωτ) ⟨δO†(τ) δO(0)⟩ dτ = 2 Re Tr[δO† (−iω − L)⁻¹ δO ρ].

`qbench.exact.choice.plain_qutip` calls `discretised` for a linear equation, and `whole_space` calls `correlated` for
any other.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qbench.aliases import Array
from qbench.errors import TooLargeError
from qbench.exact.control import sizing
from qbench.exact.control.sizing import Resolution
from qbench.exact.control.spectrum_problem import Discretised, SpectrumProblem
from qbench.exact.linalg.matrix import Matrix
from qbench.exact.reference import lindblad, operators
from qbench.exact.reference.paper import for_the_reference
from qbench.exact.solvers.cost import qutip_cost
from qbench.exact.solvers.solution import Solution
from qbench.model.equation import Equation

_TRACE_WEIGHT = 1e-8  # the weight of the dense trace row, which is so small that the row is pivoted last
_USUAL_FREQUENCIES = 600  # the number of frequencies that is assumed while the grid is yet to be chosen
_FREQUENCY_SHARE = 1 / 8  # the time for one frequency, relative to that of a steady state with its checks


def discretised(problem: SpectrumProblem, resolution: Resolution) -> Discretised:
    """Return the spectrum at the cutoff of this resolution, for a + a† unless the problem names another operator."""
    equation = for_the_reference(problem.given, problem.equation)
    level_count = equation.level_count
    cutoff = problem.cutoff_at(resolution) or sizing.needed_cutoff(problem.estimate, resolution)
    count = _USUAL_FREQUENCIES if problem.omega is None else len(problem.omega)
    cost = qutip_cost(cutoff, level_count).times(2 + 2 * _FREQUENCY_SHARE * count)
    try:
        cost.require(problem.limits, f"qutip at cutoff {cutoff:,}, for {count:,} frequencies,")
    except TooLargeError as refusal:
        raise refusal.advising("Use the method exact.") from None
    solution, _ = lindblad.steady_solution(equation, cutoff)
    a = operators.annihilation(equation, cutoff)
    operator = a + a.T if problem.operator is None else operators.on_levels(problem.operator, cutoff)
    return correlated(equation, solution, operator, partial(problem.progress, f"qutip, {cutoff} levels"))


def correlated(
    equation: Equation, solution: Solution, matrix: Matrix, progress: Callable[[float], None]
) -> Discretised:
    """Return the spectrum of the operator that has this matrix, in the steady state `solution`.

    Each frequency takes one factorisation and one step of iterative refinement, whose correction is the error estimate.
    Frequencies that were solved before are remembered.
    """
    cutoff = matrix.shape[0] // equation.level_count
    rho = solution.joint.matrix(cutoff).reshape(matrix.shape)
    operator = matrix.toarray()
    mean = np.trace(operator @ rho)
    operator = operator - mean * np.eye(len(rho))
    # The solution is traceless. That condition replaces the first equation, which keeps ω = 0 regular.
    rhs = np.r_[0, (operator @ rho).ravel(order="F")[1:]]
    output = operator.conj().ravel(order="F")
    generator = operators.generator(equation, cutoff)
    trace = sparse.csr_array(_TRACE_WEIGHT * np.eye(len(rho)).reshape(1, -1))
    one = sparse.eye_array(len(rhs), format="csr")
    known: dict[float, tuple[float, float]] = {}

    def at_one(omega: float) -> tuple[float, float]:
        matrix = sparse.vstack([trace, (-1j * omega * one - generator)[1:]], format="csc")
        solve = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3).solve
        first = solve(rhs)
        value = output @ first
        correction = output @ solve(rhs - matrix @ first)
        return 2 * (value + correction).real, 2 * (abs(correction) + 1e-14 * abs(value))

    def at(omega: Array, rtol: float, atol: float) -> tuple[Array, Array]:
        for index, frequency in enumerate(omega.tolist()):
            progress(index / len(omega))
            known[frequency] = known.get(frequency) or at_one(frequency)
        values, errors = np.transpose([known[frequency] for frequency in omega.tolist()])
        return values, errors

    return Discretised(solution, float(np.trace(operator @ rho @ operator.conj().T).real), mean, at)
