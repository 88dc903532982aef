"""The steady state of several modes, by adaptive truncation of each cutoff and of the set of diagonals.

The method is that of `band.steady_state`: grow until the state is negligible on every edge, and then check it against a
larger space. The joint state is solved as a whole. Each mode's tail and error are then estimated from its reduced
state, by the `Search` and `Pair` of one mode. The solvers in `qbench.exact.choice` call `steady_answer`.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from qbench.errors import NoSteadyStateError, NotUniqueError, UnconvergedError
from qbench.exact.control.band import edges, messages, steady_state, unbounded
from qbench.exact.control.band.mean_field_attractors import Attractors, bath_rates, find_attractors
from qbench.exact.control.band.size_search import EDGE_SHARE, WELL_WIDTHS, Pair, Search
from qbench.exact.control.modes.diagonals import DiagonalGraph
from qbench.exact.control.problem import Problem
from qbench.exact.control.refinement import Answer
from qbench.exact.solvers import band_state
from qbench.exact.solvers.bands import Extent, Offset
from qbench.exact.solvers.bands_state import MultimodeSolution
from qbench.model.equation import Equation, modes_of
from qbench.model.limits import Cost, foresee
from qbench.model.modes import FIRST
from qbench.values.quantities import TIME

SteadySolver = Callable[
    [Equation, Extent, float, MultimodeSolution | None, Sequence[int], Offset | None], MultimodeSolution
]
"""Solves on one space, given the equation, the extent, a kick's drop tolerance, an earlier state, the modes whose
cutoff absorbs, and the resonance."""
AN_UNKNOWN = Cost(1e-4, 2.5e-6)
"""The cost for each unknown of one iterative solve, with its checks."""
_FIRST_CUTOFF = 6
_LEAST_SCALE = 1e-9
_LEAST_ERROR = 1e-10  # quanta, that an iteration can be held to
_MOST_CHECKS = 4


def _require_no_dark_mode(equation: Equation) -> None:
    """Refuse two undamped modes of one frequency with proportional linear couplings.

    One combination of them, the dark mode, is not coupled to the levels. It heats for ever, or else keeps its initial
    state.
    """
    alone = [equation.alone(index) for index in range(len(equation.modes))]
    if any(len(modes_of(term)) > 1 for term in equation.terms):
        return
    for (i, first), (j, second) in itertools.combinations(enumerate(alone, start=1), 2):
        are_equal = first.resonator.frequency == second.resonator.frequency and not (first.damping or second.damping)
        are_linear = not any(one.with_bath(0, 0).beyond_linear() for one in (first, second))
        if are_equal and are_linear and np.linalg.matrix_rank([first.coupling.ravel(), second.coupling.ravel()]) < 2:
            refusal = NoSteadyStateError if first.resonator.heating or second.resonator.heating else NotUniqueError
            raise refusal(
                f"The modes {i} and {j} have one frequency and no damping, so a dark combination of them is never "
                "cooled. Give them damping, or part their frequencies."
            )


@dataclass(frozen=True, eq=False)
class _Search:
    """The adaptive choice of a space for the joint steady state. `converged` runs it."""

    problem: Problem
    solve_steady: SteadySolver
    is_whole: bool
    """Whether all diagonals are kept."""

    @cached_property
    def spreading(self) -> DiagonalGraph:
        return DiagonalGraph.of(self.problem.equation)

    @cached_property
    def openings(self) -> list[float]:
        """For each mode, the n past which its own part of H is unbounded below."""
        equation = self.problem.equation
        alone = map(equation.alone, range(len(equation.modes)))
        return [math.inf if self.problem.cutoff or one.resonator.cutoff else unbounded.open_past(one) for one in alone]

    @cached_property
    def searches(self) -> list[Search]:
        """For each mode, the one-mode `Search` that estimates its tail and sets its tolerance."""
        return [self._search(index) for index in range(len(self.problem.equation.modes))]

    def _search(self, index: int) -> Search:
        """Build one mode's `Search`, from the mean-field attractors that it would have if it were alone.

        The scan is skipped if a term couples the mode directly to another, if there is only one level, or if its cutoff
        cannot grow. A predicted escape is ignored if a resonance lets the mode share another's damping.
        """
        equation = self.problem.equation
        alone = equation.alone(index)
        is_tied = any(index in modes_of(term) and len(modes_of(term)) > 1 for term in equation.terms)
        resonance = self.spreading.resonance
        shares_damping = bool(resonance and resonance[index]) and any(mode.damping for mode in equation.modes)
        is_unknown = is_tied or equation.level_count == 1 or alone.resonator.cutoff
        attractors = Attractors(searched_to=0) if is_unknown else find_attractors(alone)
        if shares_damping and attractors.escapes:
            attractors = Attractors(searched_to=0)
        if (opening := self.openings[index]) < math.inf:
            attractors = unbounded.well(attractors, opening)
        if attractors.escapes and attractors.barrier == math.inf and attractors.farthest_well >= attractors.searched_to:
            raise NoSteadyStateError(f"Mode {index + 1} drifts outward for ever, so there is no steady state. Damp it.")
        if attractors.escapes:
            attractors = replace(attractors, barrier=min(attractors.barrier, attractors.searched_to))
        thickness = edges.reach(replace(term, factors=(term.factors[index],)) for term in equation.terms)
        solve_steady = partial(band_state.solve_steady, "fock")
        search = Search(self.problem, solve_steady, alone, self.problem.rtol, attractors, absorbs=attractors.escapes)
        return replace(search, least_thickness=thickness, least_error=_LEAST_ERROR, as_given=equation.as_given(index))

    @property
    def absorbing(self) -> list[int]:
        return [index for index, search in enumerate(self.searches) if search.absorbs]

    def _extent(self, cutoffs: Sequence[float], offsets: frozenset[Offset]) -> Extent:
        """Return a space with each cutoff held to its limit, and a full box of diagonals if that is asked for."""
        held = tuple(int(min(cutoff, search.farthest)) for cutoff, search in zip(cutoffs, self.searches, strict=True))
        if self.is_whole or self.problem.band:
            self._foresee(Extent(held, frozenset([self.spreading.zero])))
            return Extent.box(held, self.problem.band or math.inf)
        return Extent(held, offsets)

    def _foresee(self, extent: Extent) -> None:
        count = extent.unknowns(self.problem.equation.level_count)
        foresee(AN_UNKNOWN.times(count, count), f"fock ({extent})")

    def solved(self, extent: Extent, earlier: MultimodeSolution | None) -> MultimodeSolution:
        self._foresee(extent)
        self.problem.progress(f"fock, {extent}", 0.0)
        drop_tolerance = edges.KICK_DROP_TOLERANCE * self.problem.rtol
        with np.errstate(all="ignore"):
            found = self.solve_steady(
                self.problem.equation, extent, drop_tolerance, earlier, self.absorbing, self.spreading.resonance
            )
        if not np.all(np.isfinite(found.state)):
            raise UnconvergedError(f"fock ({extent}) overflowed: the rates span too many decades.")
        return found

    def first_extent(self) -> Extent:
        """Return a small space that holds each mode's wells, and the diagonals within two moves of the populations."""
        wells = [0.0 if search.absorbs else search.attractors.farthest_well for search in self.searches]
        terms = self.problem.equation.terms
        least = [
            max(_FIRST_CUTOFF, edges.extent(terms, index) + 3 * search.thickness, search.equation.resonator.cutoff or 0)
            for index, search in enumerate(self.searches)
        ]
        cutoffs = np.maximum(least, wells + WELL_WIDTHS * np.sqrt(wells)).tolist()
        offsets = self.spreading.around(self.spreading.moves)
        return self._extent([self.problem.cutoff or cutoff for cutoff in cutoffs], offsets)

    def grown(self, found: MultimodeSolution) -> Extent:
        """Return the next space to try, which is the same one if the state is negligible on every edge."""
        bands = found.bands
        sizes = bands.diagonal_sizes(found.state)
        # In a nearly coherent state, n_f is what a cancellation leaves.
        shares = [
            search.allowed(own) / (abs(own.solution.n_lab()) or 1)
            for search, own in zip(self.searches, found.modes, strict=True)
        ]
        drop_tolerance = math.sqrt(EDGE_SHARE * min(self.problem.rtol, *shares))
        offsets = bands.extent.offsets | self.spreading.wanted(bands, sizes / sizes.max(), drop_tolerance, _LEAST_SCALE)
        cutoffs = [search.grown_cutoff(own)[0] for search, own in zip(self.searches, found.modes, strict=True)]
        lacking = Extent(bands.cutoffs, offsets - bands.extent.offsets).held.tolist()
        if any(self.spreading.is_slow(tuple(offset)) for offset in lacking):
            # Until the slow coherences are all there, the tails mean nothing.
            cutoffs = list(bands.cutoffs)
        if not self.problem.cutoff:
            self._foresee(Extent(tuple(map(self._thermal_cutoff, self.searches, found.modes)), offsets))
        return self._extent(cutoffs, offsets)

    def _thermal_cutoff(self, search: Search, own: band_state.SteadySolution) -> int:
        """Predict the least cutoff that a mode will need, so that a hot one can be refused at once.

        A thermal state of mean n̄ needs about n̄ ln(1/rtol) levels. Here n̄ = P(1)/(P(0) − P(1)), but at most the
        bath's N_th.
        """
        first, second = own.joint.band.populations(own.joint.state)[:2]
        damping, heating = bath_rates(search.equation)
        if damping <= 0 or not 0 < second < first:
            return 2
        return int(min(second / (first - second), heating / damping) * -math.log(self.problem.rtol)) + 2

    def checked(self, coarse: MultimodeSolution) -> tuple[MultimodeSolution, MultimodeSolution]:
        """Return a coarse and a fine solution, of which the second is the answer.

        The new solve has every cutoff raised and one more layer of diagonals. A size that the user has fixed is
        compared with a smaller one instead.
        """
        cutoffs, offsets = coarse.bands.extent
        steps = [max(search.thickness, 2) for search in self.searches]
        if self.problem.cutoff or self.problem.band:
            smaller = tuple(max(cutoff - step, 2) for cutoff, step in zip(cutoffs, steps, strict=True))
            inner = {offset for offset in offsets if self.is_whole or self.spreading.around([offset]) <= offsets}
            return self.solved(Extent(smaller, frozenset(inner | {self.spreading.zero})), coarse), coarse
        larger = np.maximum(edges.REFINEMENT * np.array(cutoffs), np.add(cutoffs, steps)).tolist()
        return coarse, self.solved(self._extent(larger, self.spreading.around(offsets)), coarse)

    def pairs(self, coarse: MultimodeSolution, fine: MultimodeSolution) -> list[Pair]:
        return list(map(Pair, self.searches, coarse.modes, fine.modes))

    def converged(self) -> list[Pair]:
        """Grow the space, and then refine it until every mode has converged. Return each mode's pair of solutions.

        If the user has fixed a size, the first pairs are returned whether or not they have converged.
        """
        found = self.solved(self.first_extent(), None)
        while (extent := self.grown(found)) != found.bands.extent:
            found = self.solved(extent, found)
        for search, own in zip(self.searches, found.modes, strict=True):
            search.require_an_empty_edge(own)
        for _ in range(_MOST_CHECKS):
            coarse, found = self.checked(found)
            pairs = self.pairs(coarse, found)
            if all(pair.is_converged for pair in pairs) or self.problem.cutoff or self.problem.band:
                return pairs
            if any(pair.rounding > pair.search.allowed(pair.fine) for pair in pairs):
                break
        worst = max(max(pair.error / (abs(pair.fine.solution.n_f) or 1), pair.level_change) for pair in pairs)
        raise UnconvergedError(
            f"fock ({found.bands.extent}) reached a relative error near {worst:.1e}, not rtol = {self.problem.rtol:g}."
        )


def steady_answer(problem: Problem, solve_steady: SteadySolver, is_whole: bool = False) -> Answer:
    """Return the first mode's `Answer`, which holds those of the others. With `is_whole`, all diagonals are kept."""
    _require_no_dark_mode(problem.equation)
    search = _Search(problem, solve_steady, is_whole)
    opening = min(search.openings)
    with unbounded.named_as_the_cause(opening):
        pairs = search.converged()
        if search.absorbing:
            steady_state.require_lasting(pairs[0])
    notes = []
    lifetime = math.inf
    if search.absorbing:
        fate = messages.UNBOUNDED if opening < math.inf else messages.DRIFT
        lifetime = min(steady_state.least_lifetime(pair.search, pair.fine.escape_rate) for pair in pairs)
        notes.append(
            f"This is the metastable state inside a barrier, past which {fate}. Its lifetime is at "
            f"least {problem.given.show(lifetime, TIME, 2)}, which is the time to reach a cutoff."
        )
    if not all(pair.is_converged for pair in pairs):
        notes.append(messages.CLIPPED)
    unscanned = [str(number) for number, own in enumerate(search.searches, FIRST - 1) if not own.attractors.searched_to]
    if unscanned:
        notes.append(f"No second state was looked for past the cutoff of mode {' or '.join(unscanned)}.")
    first, *others = map(steady_state.answer_of, pairs)
    return replace(first, advice=" ".join(notes), lifetime=lifetime, other_modes=tuple(others))
