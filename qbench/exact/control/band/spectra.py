"""The spectrum of an operator's fluctuations under any terms, on bands that grow until two of them agree.

`correlate` writes the spectrum on one band as a transfer function of L. `lines`, which the solvers in
`qbench.exact.choice` call, starts from the steady state's band and refines it. At each frequency,

    error = change between the bands + both Krylov projections' errors + the steady state's error + the tail.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qbench.aliases import Array
from qbench.distributions.frequency_grid import resolving_grid
from qbench.errors import UnconvergedError
from qbench.exact.control.band import edges
from qbench.exact.control.band.mean_field_attractors import bath_rates
from qbench.exact.control.band.size_search import Search, SteadySolver
from qbench.exact.control.band.steady_state import steady_pair
from qbench.exact.control.spectrum_problem import Discretised, Lines, SpectrumProblem
from qbench.exact.linalg.banded_lu import reachable
from qbench.exact.linalg.transfer_function import TransferFunction
from qbench.exact.solvers.band import Size
from qbench.exact.solvers.band_state import SteadySolution
from qbench.exact.solvers.truncated import Piece, on_the_mode
from qbench.model import algebra
from qbench.model.equation import Equation
from qbench.model.terms import IDENTITY, Operator

Correlate = Callable[[Equation, SteadySolution, Operator, float, float], Discretised]
"""Discretises a spectrum, given the equation, its steady state, the operator, the narrowest line's width, and a kick's
drop tolerance."""

_WINGS = 100  # a line's wings are this much less accurate than the n_f that a band is sized for
_COARSEST = 1e-3
_PROJECTION = 1 / 30  # of rtol, for the Krylov projection of the transfer function
_FLOOR = 1e-10  # of the variance, per unit of frequency: added to rtol × S, so that the far wings can converge
_MOST_CHECKS = 5
_EXTRA_HARMONICS = 6  # past the steady state's own band, which a frequency could still lie on
_NEAR_TAIL = 10  # what is cut off weighs on some frequencies this much more than on n_f


def correlate(
    equation: Equation, steady: SteadySolution, operator: Operator, width: float, drop_tolerance: float
) -> Discretised:
    """Set up the spectrum of δO = O − ⟨O⟩ on the band of the steady state ρ, by the quantum regression theorem:

        S(ω) = 2 Re Tr[δO† (−iω − L)⁻¹ δO ρ].

    Only the unknowns that L reaches from δO ρ are kept. The null vector of L is deflated by the projection x → x − ρ Tr
    x.
    """
    band = steady.joint.band
    state = steady.joint.state
    mean = steady.joint.expect(operator)
    varying = (*operator, equation.on_the_resonator(IDENTITY, -mean))
    pieces = [Piece(term.matrix, on_the_mode(term.factors[0], band.cutoff, drop_tolerance)) for term in varying]
    rhs = band.times_from_the_left(pieces, state)
    row = band.observable(tuple(term.with_adjoint()[1] for term in varying))
    generator = band.constant_generator(equation, drop_tolerance)
    kept = reachable(generator, np.flatnonzero(rhs))
    trace = np.isin(kept, band.diagonal).astype(float)
    stationary = state[kept]
    transfer = TransferFunction(
        generator[kept][:, kept],
        rhs[kept],
        row[kept],
        lambda vector: vector - (trace @ vector) * stationary,
        width,
        f"The spectrum by fock ({band.size})",
    )
    return Discretised(steady.solution, max(float((row @ rhs).real), 0.0), mean, transfer.at)


def _grid(problem: SpectrumProblem, search: Search, source: Discretised, width: float) -> Array:
    """Choose frequencies that resolve the lines, by adaptive refinement from ω = 0 and the mode's frequency."""
    scales = search.equation.scales
    frequency = abs(search.equation.resonator.frequency)
    span = 2 * max(frequency, width, 1) + scales.splitting + 3 * scales.decoherence_rate
    rtol = _PROJECTION * min(problem.rtol, _COARSEST)
    floor = _PROJECTION * _FLOOR * source.variance
    return resolving_grid(lambda omega: source.at(omega, rtol, floor)[0], [0.0, frequency], width, span)


def _tail_error(search: Search, steady: SteadySolution, omega: Array, values: Array, width: float) -> Array:
    """Estimate what the levels past the cutoff could add to the spectrum at each frequency.

    They may have a spectrum like that of the rest, or a line at ±ω_r as narrow as the bath's damping allows. The two
    are added.
    """
    missing = search.tail(steady)[0]
    narrowest = max(bath_rates(search.equation)[0], 0) / 2 or width
    offset = np.abs(np.abs(omega) - abs(search.equation.resonator.frequency))
    return missing * (_NEAR_TAIL * np.abs(values) / (steady.solution.n_f + 0.5) + 2 / (narrowest + offset**2 / width))


def lines(problem: SpectrumProblem, solve_steady: SteadySolver, correlate: Correlate) -> Lines:
    """Return the spectrum, refined on larger bands until its error is below rtol × S(ω) plus a small floor.

    The steady state is solved again on each band. If the user has fixed the cutoff, the values are those of the first
    band, and one larger band only gives their error.
    """
    can_move = all(algebra.normal_order(term.factors[0]) for term in problem.terms)
    pair = steady_pair(problem, solve_steady, min(problem.rtol, _COARSEST) / _WINGS, can_move)
    search = pair.search
    operator = algebra.displaced(problem.terms, search.origin) if search.origin else problem.terms
    width = 0.5 / abs(pair.fine.solution.response)
    thickness = max(search.thickness, edges.reach(operator))
    drop_tolerance = edges.KICK_DROP_TOLERANCE * search.rtol
    tolerances = _PROJECTION * min(problem.rtol, _COARSEST)

    def on(size: Size) -> tuple[SteadySolution, Discretised]:
        free = replace(search, problem=replace(search.problem, cutoff=None))
        steady = free.solved(size, pair.fine)
        return steady, correlate(search.equation, steady, operator, width, drop_tolerance)

    size = min(pair.coarse.joint.band.size, pair.fine.joint.band.size)
    frequency = abs(search.equation.resonator.frequency)
    harmonic = 0 if problem.omega is None or not frequency else np.abs(problem.omega).max() / frequency
    size = Size(size.cutoff, max(size.width + thickness, int(min(harmonic + 2, size.width + _EXTRA_HARMONICS))))
    steady, source = on(size)
    omega = _grid(problem, search, source, width) if problem.omega is None else problem.omega
    floor = _FLOOR * source.variance + 1e-20
    values, errors = source.at(omega, tolerances, _PROJECTION * floor)
    for _ in range(_MOST_CHECKS):
        size = edges.refined(size, thickness)
        finer, finer_source = on(size)
        finer_values, finer_errors = finer_source.at(omega, tolerances, _PROJECTION * floor)
        change = np.abs(finer_values - values) + finer_errors + errors
        if not problem.cutoff:
            steady = finer
            source = finer_source
            values = finer_values
            errors = finer_errors
        shared_error = _NEAR_TAIL * (search.rtol + steady.rounding) * np.abs(values) + _PROJECTION * floor
        total = change + shared_error + _tail_error(search, steady, omega, values, width)
        excess = float(np.max(total / (problem.rtol * np.abs(values) + floor)))
        if excess <= 1 or problem.cutoff:
            return Lines(omega, np.maximum(values, 0), total, source, excess <= 1, is_metastable=search.absorbs)
    raise UnconvergedError(
        f"The spectrum reached a relative error of {excess * problem.rtol:.1e}, not rtol = {problem.rtol:g}."
    )
