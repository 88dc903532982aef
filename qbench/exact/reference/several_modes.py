"""Steady states and curves of several modes, by QuTiP on the whole truncated space.

The modes' Fock numbers are combined into one flat number, so the equation is solved as one of a single mode. The
results are stored on `Bands` with every diagonal, so that `qbench.exact.control.modes` reads and refines them like
those of `fock`. `qbench.exact.choice.several_modes` selects these functions for the method `qutip`.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import qutip
from scipy import sparse

from qbench.aliases import Array
from qbench.errors import NotApplicableError
from qbench.exact.control.band.time_integration import InitialValueProblem
from qbench.exact.control.curve_problem import CurveProblem
from qbench.exact.control.problem import Problem
from qbench.exact.reference import operators, whole_space
from qbench.exact.reference.paper import for_the_reference
from qbench.exact.solvers.band import Band
from qbench.exact.solvers.band_state import only_heating
from qbench.exact.solvers.bands import Bands, Extent
from qbench.exact.solvers.bands_state import MultimodeSolution
from qbench.exact.solvers.kets import Kets
from qbench.exact.solvers.null_vector import not_unique
from qbench.model.equation import Equation
from qbench.model.flat import flat_equation
from qbench.model.limits import Cost


def steady_cost(rows: int) -> Cost:
    """Estimate the cost of two sparse LU factorisations, by a fit to two levels and two modes with 50 to 130 rows."""
    return Cost(22 * (rows / 100) ** 5, 0.6 * (rows / 100) ** 4.2)


def solve_steady(
    problem: Problem,
    equation: Equation,
    extent: Extent,
    drop_tolerance: float,
    hint: MultimodeSolution | None,
    absorbing: Sequence[int],
    resonance: object,
) -> MultimodeSolution:
    """Solve Lρ = 0 by `qutip.steadystate`, with the arguments of `bands_state.solve_steady` after the problem.

    A second solve, with the first row of L replaced by the trace, gives the derivative by the heating rate h from L
    ∂ρ/∂h = −(∂L/∂h) ρ. It also gives the correction that the residual Lρ calls for, and three times that is taken as
    the rounding error.
    """
    if absorbing:
        raise NotApplicableError("The state is only metastable, and qutip finds the final one. Use the method exact.")
    equation = for_the_reference(problem.given, equation)
    cutoff = math.prod(extent.cutoffs)
    rows = equation.level_count * cutoff
    whole_space.spend_at(steady_cost(rows), cutoff)
    generator = operators.generator(flat_equation(equation, extent.cutoffs), cutoff)
    heating = operators.generator(flat_equation(only_heating(equation), extent.cutoffs), cutoff)
    trace = sparse.eye_array(rows).reshape(1, -1)
    bordered = qutip.data.CSR(sparse.csr_matrix(sparse.vstack([trace, generator[1:]])))
    try:
        rho = qutip.steadystate(operators.as_superoperator(generator, cutoff)).full().ravel("F")
        # One solve gives both the response to heating and the correction for the state's own residual.
        rhs = -np.c_[heating @ rho, generator @ rho]
        rhs[0] = 0
        responses = qutip.data.solve(bordered, qutip.data.Dense(rhs)).to_array()
    except ValueError:
        raise not_unique() from None
    bands = Bands(equation.level_count, Extent.box(extent.cutoffs))
    bands.extent = extent
    state, per_heating, correction = (
        bands.from_matrix(sparse.csr_array(vector.reshape(rows, rows).T)).real for vector in (rho, *responses.T)
    )
    return MultimodeSolution("qutip", bands, state, per_heating, 3 * np.abs(correction))


def states(
    problem: CurveProblem, ivp: InitialValueProblem, size: Any, tolerance: float
) -> tuple[Band | Kets, Iterator[Array]]:
    """Return the space, and the states on it at the problem's times, as QuTiP's integrators find them."""
    equation = flat_equation(for_the_reference(problem.given, problem.equation), size.cutoffs)
    cutoff = math.prod(size.cutoffs)
    return whole_space.stepped_on(equation, ivp, cutoff, lambda: ivp.space(Extent.box(size.cutoffs)), tolerance)  # type: ignore[arg-type]
