"""The steady state of one mode under any terms, by adaptive truncation of ρ to a band.

`find_attractors` first locates the wells and barriers of the mean-field flow, which the band must hold. `size_search`
then finds the band and the error. If the state can escape over a barrier, the cutoff is made absorbing, and the answer
is the metastable state with its lifetime. The solvers in `qbench.exact.choice` call `steady_answer`, and `spectra`
starts from `steady_pair`.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qbench.distributions.phonons import Statistics
from qbench.errors import NotUniqueError, QbenchError, TooLargeError, UnconvergedError
from qbench.exact.control.band import lifetimes, messages, unbounded
from qbench.exact.control.band.mean_field_attractors import Attractors, find_attractors
from qbench.exact.control.band.messages import Lifetime
from qbench.exact.control.band.size_search import Pair, Search, SteadySolver
from qbench.exact.control.problem import Problem
from qbench.exact.control.refinement import ABSOLUTE_TOLERANCE, Answer
from qbench.exact.solvers.band import Size
from qbench.exact.solvers.null_vector import not_unique
from qbench.model.algebra import normal_order
from qbench.values.quantities import TIME

_FAR_FROM_THE_ORIGIN = 6  # an amplitude, past which a displaced mode needs a smaller band
_ROUNDING = 1e-15  # quanta
_LEAST_ABSORBED = 0.5  # of that wave, by a layer that has not been shown to absorb it all. It took 0.75 at the least
_LEAST_LIFETIME_RATIO = 100  # the least ratio of a metastable state's lifetime to its relaxation time
_FURTHER_FOR_A_LIFETIME = 2  # times the cutoff that the state itself needs
_LIFETIME_RTOL = 1e-2
_WORTH_MENTIONING = 5  # cutoffs, within which the end of the radial scan is reported even if there is damping
_STATISTICS_MARGIN = 3


def _centre(search: Search) -> complex:
    """Return the amplitude about which to expand the mode: a lone fixed point far from the origin, or else 0.

    The displacement a → a + α is exact, and a state near α then needs only a small band.
    """
    points = search.attractors.fixed_points
    can_move = all(normal_order(term.factors[0]) for term in search.equation.terms)
    is_alone = len(points) == 1 and search.attractors.farthest_well <= 2 * abs(points[0]) ** 2
    # The radial scan starts at one quantum. A well further in shows only by its saddle.
    is_alone = is_alone and not search.has_two_wells
    if not (can_move and is_alone and abs(points[0]) > _FAR_FROM_THE_ORIGIN) or search.problem.cutoff:
        return 0
    origin = points[0]
    # The scan locates it only to within a cell of its grid. Each scan about the new origin gives a correction.
    while len(points := find_attractors(search.equation.about(origin)).fixed_points) == 1 and abs(points[0]) > 2:
        if abs(points[0]) > abs(origin) / 2:
            return 0
        origin += points[0]
    return origin


def steady_pair(problem: Problem, solve_steady: SteadySolver, rtol: float, may_move: bool = True) -> Pair:
    """Find the steady state, or else the metastable one, as a pair of solutions that gives its error.

    The state is metastable if H is unbounded below, if the mean-field flow escapes to infinity, or if there is a far
    well and the solve that includes it is refused. With `may_move`, the mode may be displaced to a far fixed point.
    """
    equation = problem.solved
    if not equation.all_jumps:
        raise not_unique()
    if cutoff := equation.resonator.cutoff:
        # All that can be known lies within that cutoff.
        known = Attractors(searched_to=math.inf if equation.resonator.is_finite else cutoff)
        return Search(problem, solve_steady, equation, rtol, known, as_given=equation.as_given(0)).converged()
    attractors = find_attractors(equation)
    if problem.drifts_outward:
        attractors = replace(attractors, escapes=True)
    search = Search(problem, solve_steady, equation, rtol, attractors)
    if not problem.cutoff and (opening := unbounded.open_past(equation)) < math.inf:
        with unbounded.named_as_the_cause(opening):
            return _metastable(replace(search, attractors=unbounded.well(attractors, opening)), messages.UNBOUNDED)
    if attractors.escapes:
        return _metastable(search, messages.DRIFT)
    if may_move and (origin := _centre(search)):
        nearby = Attractors(searched_to=attractors.searched_to)
        return replace(search, equation=equation.about(origin), origin=origin, attractors=nearby).converged()
    try:
        return search.converged()
    except (TooLargeError, UnconvergedError, NotUniqueError) as refusal:
        if not attractors.has_a_far_well:
            raise
        try:
            return _metastable(search, messages.unweighed_well(refusal))
        except QbenchError:
            raise refusal from None


def _metastable(search: Search, fate: str) -> Pair:
    """Solve for the state inside the barrier, with an absorbing cutoff. `fate` says what lies past the barrier."""
    attractors = search.attractors
    if attractors.barrier == math.inf and (
        attractors.searched_to == math.inf or attractors.farthest_well >= attractors.searched_to
    ):
        raise messages.no_steady_state()
    attractors = replace(attractors, barrier=min(attractors.barrier, attractors.searched_to))
    pair = replace(search, absorbs=True, attractors=attractors, fate=fate).converged()
    require_lasting(pair)
    return pair


def require_lasting(pair: Pair) -> None:
    """Refuse a metastable state whose lifetime is not far longer than its relaxation time."""
    if not pair.fine.escape_rate * abs(pair.fine.solution.response) * _LEAST_LIFETIME_RATIO < 1:
        time = 1 / pair.fine.escape_rate / pair.search.equation.unit
        raise messages.no_steady_state(pair.search.problem.given.show(time, TIME, 2))


def lifetime(pair: Pair) -> Lifetime:
    """Estimate a metastable state's lifetime, as the inverse of the probability flux through the absorbing edge.

    The edge is first moved outward, if it may be and that is affordable. The result is a lower bound, unless the edge
    lies past the barrier and the flux stays the same both on a wider band and with the edge further out. See
    `lifetimes`.
    """
    search = pair.search
    rough = replace(search, rtol=_LIFETIME_RTOL)
    free = rough.unconstrained()

    def escape_rate(size: Size) -> float:
        return free.solved(size, pair.fine).escape_rate

    steady = pair.fine
    if (cutoff := steady.joint.band.cutoff) < search.farthest:
        with suppress(TooLargeError, UnconvergedError, NotUniqueError):
            steady = rough.solved(Size(_FURTHER_FOR_A_LIFETIME * cutoff, pair.coarse.joint.band.width), steady)
    size = steady.joint.band.size
    rate = steady.escape_rate
    is_bound = True
    # Far short of the barrier, the bound has decades to spare, unless a coherent drive makes the band matter.
    if size.cutoff >= search.attractors.barrier or search.attractors.fixed_points or not search.attractors.escapes:
        rate, enough = lifetimes.on_a_wide_band(escape_rate, size, rate)
        # An edge further out would take in a second well, and measure the flow out of that.
        if enough and search.attractors.escapes and size.cutoff >= search.attractors.barrier:
            is_bound = not lifetimes.is_the_same_further_out(escape_rate, enough, rate)
    time = least_lifetime(search, rate) if is_bound else 1 / max(rate, 1e-300) / search.equation.unit
    return Lifetime(time, is_bound, size.cutoff)


def least_lifetime(search: Search, escape_rate: float) -> float:
    """Return the lower bound on the lifetime that an escape rate gives, in the user's unit of time."""
    transmitted = _LEAST_ABSORBED if search.attractors.is_open else 1.0
    return transmitted / max(escape_rate, 1e-300) / search.equation.unit


def _past_an_open_barrier(pair: Pair) -> float:
    """Return Σ n P(n) past the barrier of an H that is unbounded below, or 0 for any other H.

    These quanta belong to the outgoing wave. How much of it is part of the state is a matter of choice, so they count
    as error.
    """
    if not pair.search.attractors.is_open:
        return 0.0
    populations = np.abs(pair.fine.joint.band.populations(pair.fine.joint.state))
    n = np.arange(len(populations))
    return float(populations @ (n * (n > pair.search.attractors.barrier)))


def answer_of(pair: Pair) -> Answer:
    """Collect the finer solution of a pair, and the errors of each of its quantities, in an `Answer`."""
    search = pair.search
    fine = pair.fine.solution
    coarse = pair.coarse.solution
    missing, length = search.tail(pair.fine)
    cutoff = pair.fine.joint.band.cutoff
    change = fine.statistics.distance(coarse.statistics)
    errors = Statistics(
        _STATISTICS_MARGIN * (change.pairs + missing * (cutoff + length)),
        _STATISTICS_MARGIN * (change.p_ground + missing / max(fine.n_f, 1)),
    )
    well = search.attractors.farthest_well
    left_out = well if (well > cutoff and not search.absorbs) or not pair.agrees_on_switching else 0.0
    return Answer(
        solution=fine,
        discretisation_error=pair.change + pair.rounding + pair.quadrature + _ROUNDING,
        tail_error=missing + left_out + _past_an_open_barrier(pair),
        number_spread=math.inf,
        statistics_errors=errors,
        response_error=_STATISTICS_MARGIN * abs(1 - coarse.response / fine.response) if fine.response else math.inf,
        allowance=search.allowance(pair.fine),
        rounding=pair.fine.rounding,
        origin=search.origin,
        rival=coarse,
    )


def steady_answer(problem: Problem, solve_steady: SteadySolver) -> Answer:
    """Return the steady state with its errors, its lifetime if it is metastable, and notes on what limits it."""
    pair = steady_pair(problem, solve_steady, problem.rtol)
    search = pair.search
    fine = pair.fine.solution
    cutoff = pair.fine.joint.band.cutoff
    notes = []
    time = math.inf
    if search.absorbs:
        found = lifetime(pair)
        time = found.time
        notes.append(messages.metastable_note(problem.given, found, search.fate))
    elif search.attractors.farthest_well > cutoff and unbounded.open_past(search.equation) < math.inf:
        notes.append(f"{messages.UNBOUNDED}, so no cutoff converges. Drop the cutoff for the state within the well.")
    elif search.attractors.farthest_well > cutoff:
        notes.append(f"The cutoff leaves out a state near n = {search.attractors.farthest_well:.2g}: raise it.")
    elif not pair.is_converged:
        notes.append(messages.CLIPPED)
    elif search.has_two_wells and pair.error > problem.rtol * fine.n_f + ABSOLUTE_TOLERANCE:
        notes.append(messages.RARE_SWITCHING)
    nearby = _WORTH_MENTIONING * cutoff if search.equation.damping else math.inf
    if search.attractors.searched_to < nearby and not search.absorbs:
        farthest = max(search.attractors.searched_to, cutoff)
        notes.append(f"No second state was looked for past n = {farthest:.0f}.")
    return replace(answer_of(pair), advice=" ".join(notes), lifetime=time)
