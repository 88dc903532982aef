"""The steady state of several modes: grow until every edge is empty, then check against a larger space."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from qbench.errors import NoSteadyStateError, NotUniqueError, UnconvergedError
from qbench.exact.control.band import edges, settling, unbounded, wording
from qbench.exact.control.band.landscape import Landscape, bath_rates, survey
from qbench.exact.control.band.settling import Pair, Search
from qbench.exact.control.modes.diagonals import Spreading
from qbench.exact.control.problem import Problem
from qbench.exact.control.refinement import Answer
from qbench.exact.solvers import band_state
from qbench.exact.solvers.bands import Extent, Offset
from qbench.exact.solvers.bands_state import SettledModes
from qbench.model.equation import Equation, modes_of
from qbench.model.limits import Cost, foresee
from qbench.model.modes import FIRST
from qbench.values.quantities import TIME

Settle = Callable[[Equation, Extent, float, SettledModes | None, Sequence[int], Offset | None], SettledModes]
"""From the equation, the extent, the faintest entry of a kick, an earlier state, the modes whose edge absorbs, and the
resonance."""
AN_UNKNOWN = Cost(1e-4, 2.5e-6)
"""Of one solution by iteration, with its checks."""
_FIRST_CUTOFF = 6
_LEAST_SCALE = 1e-9
_LEAST_ERROR = 1e-10  # quanta, that an iteration can be held to
_MOST_CHECKS = 4


def _require_no_dark_mode(equation: Equation) -> None:
    """Two equal modes with proportional couplings have a combination that only damping reaches."""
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
    problem: Problem
    settle: Settle
    is_whole: bool
    """Whether all diagonals are kept."""

    @cached_property
    def spreading(self) -> Spreading:
        return Spreading.of(self.problem.equation)

    @cached_property
    def openings(self) -> list[float]:
        """For each mode, the n past which its own part of H is unbounded below."""
        equation = self.problem.equation
        alone = map(equation.alone, range(len(equation.modes)))
        return [math.inf if self.problem.cutoff or one.resonator.cutoff else unbounded.open_past(one) for one in alone]

    @cached_property
    def judges(self) -> list[Search]:
        """For each mode, what would judge it if it were alone."""
        return [self._judge(index) for index in range(len(self.problem.equation.modes))]

    def _judge(self, index: int) -> Search:
        equation = self.problem.equation
        alone = equation.alone(index)
        is_tied = any(index in modes_of(term) and len(modes_of(term)) > 1 for term in equation.terms)
        resonance = self.spreading.resonance
        shares_damping = bool(resonance and resonance[index]) and any(mode.damping for mode in equation.modes)
        is_unknown = is_tied or equation.level_count == 1 or alone.resonator.cutoff
        landscape = Landscape(surveyed=0) if is_unknown else survey(alone)
        if shares_damping and landscape.escapes:
            landscape = Landscape(surveyed=0)
        if (opening := self.openings[index]) < math.inf:
            landscape = unbounded.well(landscape, opening)
        if landscape.escapes and landscape.barrier == math.inf and landscape.farthest_well >= landscape.surveyed:
            raise NoSteadyStateError(f"Mode {index + 1} drifts outward for ever, so there is no steady state. Damp it.")
        if landscape.escapes:
            landscape = replace(landscape, barrier=min(landscape.barrier, landscape.surveyed))
        thickness = edges.reach(replace(term, factors=(term.factors[index],)) for term in equation.terms)
        settle = partial(band_state.settle, "fock")
        search = Search(self.problem, settle, alone, self.problem.rtol, landscape, absorbs=landscape.escapes)
        return replace(search, least_thickness=thickness, least_error=_LEAST_ERROR, as_given=equation.as_given(index))

    @property
    def absorbing(self) -> list[int]:
        return [index for index, judge in enumerate(self.judges) if judge.absorbs]

    def _extent(self, cutoffs: Sequence[float], offsets: frozenset[Offset]) -> Extent:
        held = tuple(int(min(cutoff, judge.farthest)) for cutoff, judge in zip(cutoffs, self.judges, strict=True))
        if self.is_whole or self.problem.band:
            self._foresee(Extent(held, frozenset([self.spreading.zero])))
            return Extent.box(held, self.problem.band or math.inf)
        return Extent(held, offsets)

    def _foresee(self, extent: Extent) -> None:
        count = extent.unknowns(self.problem.equation.level_count)
        foresee(AN_UNKNOWN.times(count, count), f"fock ({extent})")

    def solved(self, extent: Extent, earlier: SettledModes | None) -> SettledModes:
        self._foresee(extent)
        self.problem.progress(f"fock, {extent}", 0.0)
        faintest = edges.FAINT_KICK * self.problem.rtol
        with np.errstate(all="ignore"):
            found = self.settle(
                self.problem.equation, extent, faintest, earlier, self.absorbing, self.spreading.resonance
            )
        if not np.all(np.isfinite(found.state)):
            raise UnconvergedError(f"fock ({extent}) overflowed: the rates span too many decades.")
        return found

    def first_extent(self) -> Extent:
        wells = [0.0 if judge.absorbs else judge.landscape.farthest_well for judge in self.judges]
        terms = self.problem.equation.terms
        least = [
            max(_FIRST_CUTOFF, edges.extent(terms, index) + 3 * judge.thickness, judge.equation.resonator.cutoff or 0)
            for index, judge in enumerate(self.judges)
        ]
        cutoffs = np.maximum(least, wells + settling.WELL_WIDTHS * np.sqrt(wells)).tolist()
        offsets = self.spreading.around(self.spreading.moves)
        return self._extent([self.problem.cutoff or cutoff for cutoff in cutoffs], offsets)

    def grown(self, found: SettledModes) -> Extent:
        """The same extent if every edge is empty enough."""
        bands = found.bands
        sizes = bands.diagonal_sizes(found.state)
        # In a nearly coherent state, n_f is what a cancellation leaves.
        shares = [
            judge.allowed(own) / (abs(own.solution.n_lab()) or 1)
            for judge, own in zip(self.judges, found.modes, strict=True)
        ]
        faint = math.sqrt(settling.EDGE_SHARE * min(self.problem.rtol, *shares))
        offsets = bands.extent.offsets | self.spreading.wanted(bands, sizes / sizes.max(), faint, _LEAST_SCALE)
        cutoffs = [judge.grown_cutoff(own)[0] for judge, own in zip(self.judges, found.modes, strict=True)]
        lacking = Extent(bands.cutoffs, offsets - bands.extent.offsets).held.tolist()
        if any(self.spreading.is_slow(tuple(offset)) for offset in lacking):
            # Until the slow coherences are all there, the tails mean nothing.
            cutoffs = list(bands.cutoffs)
        if not self.problem.cutoff:
            self._foresee(Extent(tuple(map(self._thermal_cutoff, self.judges, found.modes)), offsets))
        return self._extent(cutoffs, offsets)

    def _thermal_cutoff(self, judge: Search, own: band_state.Settled) -> int:
        """The least that a mode will need, by the fall of its first populations. A hot one is then refused at once."""
        first, second = own.joint.band.populations(own.joint.state)[:2]
        damping, heating = bath_rates(judge.equation)
        if damping <= 0 or not 0 < second < first:
            return 2
        return int(min(second / (first - second), heating / damping) * -math.log(self.problem.rtol)) + 2

    def checked(self, coarse: SettledModes) -> tuple[SettledModes, SettledModes]:
        """The answer second. A size that the user fixed is compared with a smaller one."""
        cutoffs, offsets = coarse.bands.extent
        steps = [max(judge.thickness, 2) for judge in self.judges]
        if self.problem.cutoff or self.problem.band:
            smaller = tuple(max(cutoff - step, 2) for cutoff, step in zip(cutoffs, steps, strict=True))
            inner = {offset for offset in offsets if self.is_whole or self.spreading.around([offset]) <= offsets}
            return self.solved(Extent(smaller, frozenset(inner | {self.spreading.zero})), coarse), coarse
        larger = np.maximum(edges.REFINEMENT * np.array(cutoffs), np.add(cutoffs, steps)).tolist()
        return coarse, self.solved(self._extent(larger, self.spreading.around(offsets)), coarse)

    def pairs(self, coarse: SettledModes, fine: SettledModes) -> list[Pair]:
        return list(map(Pair, self.judges, coarse.modes, fine.modes))

    def converged(self) -> list[Pair]:
        found = self.solved(self.first_extent(), None)
        while (extent := self.grown(found)) != found.bands.extent:
            found = self.solved(extent, found)
        for judge, own in zip(self.judges, found.modes, strict=True):
            judge.require_an_empty_edge(own)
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


def steady_answer(problem: Problem, settle: Settle, is_whole: bool = False) -> Answer:
    _require_no_dark_mode(problem.equation)
    search = _Search(problem, settle, is_whole)
    opening = min(search.openings)
    with unbounded.named_as_the_cause(opening):
        pairs = search.converged()
        if search.absorbing:
            settling.require_lasting(pairs[0])
    notes = []
    lifetime = math.inf
    if search.absorbing:
        fate = wording.UNBOUNDED if opening < math.inf else wording.DRIFT
        lifetime = min(settling.least_lifetime(pair.search, pair.fine.escape_rate) for pair in pairs)
        notes.append(
            f"This is the metastable state inside a barrier, past which {fate}. Its lifetime is at "
            f"least {problem.given.show(lifetime, TIME, 2)}, which is the time to reach a cutoff."
        )
    if not all(pair.is_converged for pair in pairs):
        notes.append(wording.CLIPPED)
    unsurveyed = [str(number) for number, judge in enumerate(search.judges, FIRST - 1) if not judge.landscape.surveyed]
    if unsurveyed:
        notes.append(f"No second state was looked for past the cutoff of mode {' or '.join(unsurveyed)}.")
    first, *others = map(settling.answer_of, pairs)
    return replace(first, advice=" ".join(notes), lifetime=lifetime, other_modes=tuple(others))
