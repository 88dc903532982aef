"""A spectrum on the spaces of `fock`, `wigner` or `marching`, from the resolvents of L at a few shifts.

By the quantum regression theorem, the spectrum of δO = O − ⟨O⟩ in the steady state ρ is

    S(ω) = 2 Re Tr[δO† (−iω − L)⁻¹ δO ρ].

This module sets up the right-hand side δO ρ and the output functional on one space. `Correlation` evaluates S by
shift-and-invert Arnoldi, and `SpectrumProblem.refined` refines the space.
"""

import itertools
from collections.abc import Callable

import numpy as np

from qbench.aliases import Array
from qbench.exact.control import sizing
from qbench.exact.control.sizing import Convergence, Resolution
from qbench.exact.control.spectrum_problem import Discretised, Lines, SpectrumProblem
from qbench.exact.solvers.correlation import Correlation, shift_cost
from qbench.exact.solvers.solution import solve_with_state
from qbench.exact.solvers.space import Resolvents
from qbench.model.limits import Cost, foresee, spend

_USUAL_SHIFTS = 5  # factorisations for one spectrum
_BOTH_SPACES = 1.6  # the time of two spaces, over that of the finer
_A_FREQUENCY = Cost(1.5e-4, 5e-7)


def seconds(problem: SpectrumProblem, sizer: Callable[[Resolution], Resolvents], convergence: Convergence) -> float:
    """Estimate the time of a spectrum. Raise `TooLargeError` if it is past the limits."""
    fine = sizer(problem.first.finer())
    count = 0 if problem.omega is None else len(problem.omega)
    cost = shift_cost(fine).times(_USUAL_SHIFTS * _BOTH_SPACES) + _A_FREQUENCY.times(count, count)
    cost.require(problem.limits, _work(fine))
    return cost.seconds * convergence.slowdown


def converged(problem: SpectrumProblem, sizer: Callable[[Resolution], Resolvents], convergence: Convergence) -> Lines:
    return problem.refined(lambda resolution: _discretised(problem, sizer(resolution)), convergence)


def _work(space: Resolvents) -> str:
    return f"The spectrum by {sizing.describe(space.name, space.sizes)}"


def _discretised(problem: SpectrumProblem, space: Resolvents) -> Discretised:
    """Solve for the steady state on one space, and set up the spectrum of the operator, by default a + a†."""
    shift_cost(space).times(2).require(problem.limits, _work(space))
    shifts = itertools.count(1)

    def before_a_shift() -> None:
        """Charge for one more shift, as their number is not known in advance. An iteration counts its own steps."""
        (foresee if space.is_iterative else spend)(shift_cost(space), _work(space))
        count = next(shifts)
        problem.progress(f"{space.name} in frequency, shift {count}", count / (count + _USUAL_SHIFTS))

    solution, state = solve_with_state(space, problem.progress, 1.0)
    maps = space.maps
    rhs = space.mass(state)
    if problem.operator is None:
        mean = complex(2 * solution.moments[2])
        rhs = space.displaced(state) - mean * rhs
        row = 2 * space.observables[2]
        centre = complex(*solution.moments[2:])
        variance = 2 * solution.n_f + 1 + 2 * (space.joint(state).moments(centre, 0)[2] - centre**2).real

        def output(vector: Array) -> complex:
            return complex(row @ vector.real, row @ vector.imag)
    else:
        mean = complex(np.trace(problem.operator @ solution.few_level))
        operator = problem.operator - mean * np.eye(len(problem.operator))
        rhs = (rhs.reshape(-1, maps.components) @ maps.times(operator).T).ravel()
        row = maps.times(operator.conj().T)[0]
        variance = np.trace(operator @ solution.few_level @ operator.conj().T).real

        def output(vector: Array) -> complex:
            return complex(row @ space.components(vector))

    correlation = Correlation(space, state, rhs, output, problem.detail, problem.tolerable, before_a_shift)
    return Discretised(solution, max(float(variance), 0.0), mean, correlation.at)
