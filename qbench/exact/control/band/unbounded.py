"""The detection of an H that is unbounded below in a way that lets the state leave its well.

A cosine potential that is truncated at its quartic term is an example. No cutoff converges for such an H. So the
steady-state solvers look for a metastable state inside the well, and `time_evolution` stops a state that runs away.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from qbench.errors import NoSteadyStateError, TooLargeError, UnconvergedError
from qbench.exact.control.band import messages
from qbench.exact.control.band.mean_field_attractors import Attractors
from qbench.model.equation import Equation
from qbench.model.terms import Monomial, Operator

_LEAST_ORDER = 3  # an unstable quadratic H only grows exponentially, and can be integrated
_RIDGE = 0.5  # of the n at which the energy n − cn² changes sign: where it is highest. Other powers are close
_QUANTA = np.geomspace(1, 1e12, 150)
_ANGLES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_NEARLY_ZERO = 1e-3  # of the energy on a circle. The angles may just miss the direction in which −X⁴ vanishes


def _monomials(terms: Operator) -> list[tuple[Monomial, np.ndarray]]:
    constant = (term for term in terms if not term.coefficient)
    return [(term.factors[0], term.matrix) for term in constant if isinstance(term.factors[0], Monomial)]


def _order(terms: Operator) -> int:
    return max((factor.raisings + factor.lowerings for factor, _ in _monomials(terms)), default=0)


def open_past(equation: Equation) -> float:
    """Return the n past which one mode's classical energy takes both signs on every circle |α|² = n, or infinity.

    The energies are the eigenvalues on the levels of H's constant monomials in a and a†, with a replaced by α. Where
    one takes both signs its contours are open, and a state that gets there runs away along one. A negative Kerr term
    alone does not count, since its contours stay closed. Nor does a term that a nonlinear loss of at least its order
    holds back.
    """
    order = _order(equation.hamiltonian)
    if order < _LEAST_ORDER or any(2 * _order(jump) >= max(order, _LEAST_ORDER) for jump in equation.jumps):
        return math.inf
    alpha = np.outer(np.sqrt(_QUANTA), np.exp(1j * _ANGLES))[..., None, None]
    moving = [(factor, matrix) for factor, matrix in _monomials(equation.whole_hamiltonian) if factor != Monomial(0, 0)]
    energies = np.linalg.eigvalsh(
        sum(alpha.conj() ** one.raisings * alpha**one.lowerings * matrix for one, matrix in moving)
    )
    margin = _NEARLY_ZERO * np.abs(energies).max(axis=1)
    is_open = np.any((energies.min(axis=1) < -margin) & (energies.max(axis=1) > -margin), axis=1)
    return float(_QUANTA[np.flatnonzero(~is_open).max(initial=0)]) if is_open[-1] else math.inf


def well(attractors: Attractors, opening: float) -> Attractors:
    """Return the attractors of an H whose energy contours are open past n = `opening`.

    The radial scan averages over circles, which the orbits of such an H are not, so its far wells mean nothing. Its
    first barrier still counts if it lies further out, as it does where damping holds the state.
    """
    barrier = max(_RIDGE * opening, attractors.barrier if attractors.barrier < math.inf else 0.0)
    inside = [point for point in attractors.fixed_points if abs(point) ** 2 < barrier]
    return Attractors(barrier=barrier, escapes=True, fixed_points=inside, is_open=True)


@contextmanager
def named_as_the_cause(opening: float) -> Iterator[None]:
    """If H is open past a finite n, name that as the cause in any refusal of a steady state within this context."""
    try:
        yield
    except (NoSteadyStateError, UnconvergedError, TooLargeError) as refusal:
        if opening == math.inf:
            raise
        raise messages.unbounded_below(opening, refusal) from None
