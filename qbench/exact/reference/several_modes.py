"""Several modes by QuTiP on the whole truncated space."""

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
    """Of two sparse LU factorisations, fitted to two levels and two modes between 50 and 130 rows of ρ."""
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
        # The response to heating, and what the state's own residual could change.
        loads = -np.c_[heating @ rho, generator @ rho]
        loads[0] = 0
        responses = qutip.data.solve(bordered, qutip.data.Dense(loads)).to_array()
    except ValueError:
        raise not_unique() from None
    bands = Bands(equation.level_count, Extent.box(extent.cutoffs))
    bands.extent = extent
    state, per_heating, doubt = (
        bands.from_matrix(sparse.csr_array(vector.reshape(rows, rows).T)).real for vector in (rho, *responses.T)
    )
    return MultimodeSolution("qutip", bands, state, per_heating, 3 * np.abs(doubt))


def states(
    problem: CurveProblem, ivp: InitialValueProblem, size: Any, tolerance: float
) -> tuple[Band | Kets, Iterator[Array]]:
    """By `mesolve`'s own solvers."""
    equation = flat_equation(for_the_reference(problem.given, problem.equation), size.cutoffs)
    cutoff = math.prod(size.cutoffs)
    return whole_space.stepped_on(equation, ivp, cutoff, lambda: ivp.space(Extent.box(size.cutoffs)), tolerance)  # type: ignore[arg-type]
