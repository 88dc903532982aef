"""The search for a band that holds the steady state of one mode, and the error estimate on it.

`Search` solves L ρ = 0 on growing bands until their edges are negligible, and checks the result on a larger band. The
error of n_f is estimated from that `Pair` of solutions as

    error = change between the bands + rounding bound + quadrature error + tail past the cutoff.

`steady_state` sets up the search, and `modes.steady_state` applies `Search` and `Pair` to each of several modes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.exact.control.band import edges
from qbench.exact.control.band.mean_field_attractors import Attractors, bath_rates
from qbench.exact.control.problem import Problem
from qbench.exact.control.refinement import ABSOLUTE_TOLERANCE
from qbench.exact.solvers.band import Size, unknowns
from qbench.exact.solvers.band_state import BandState, SteadySolution
from qbench.exact.solvers.truncated import HEATING_TOLERANCE
from qbench.model.equation import Equation
from qbench.model.limits import Cost, foresee
from qbench.model.reading import ModeReading
from qbench.model.terms import Kick

SteadySolver = Callable[[Equation, Size, float, BandState | None, bool], SteadySolution]
"""Solves on one band, given the equation, the size, a kick's drop tolerance, an earlier state, and whether the cutoff
absorbs."""

_FIRST_UNKNOWNS = 3000  # the size of a first solve, which costs next to nothing
_AN_UNKNOWN = Cost(2e-6, 5e-7)  # at the least, on the narrowest band
_LEAST_CUTOFF = 6
_FIRST_CUTOFF = 12
_MOST_GROWTH = 3  # of the cutoff in one step, unless the tail is the bath's own
EDGE_SHARE = 0.2  # of the tolerance, that the coarser of two bands may leave to each edge
WELL_WIDTHS = 6  # of √n: how far a coherent state reaches, in n and along the band
_MOST_CHECKS = 8
_SLOW_CHECKS = 2  # that fail before the band grows by _WIDENING, and no longer by the least step
_WIDENING = 1.5
_RARE = 1e3  # the switching time over a well's relaxation time, above which the switching time is checked too
_SAME_SWITCHING = 1.5  # a rate that an edge has made changes by far more than this factor from one size to the next
_PAST_THE_BARRIER = 1.5  # times the barrier's n: where an absorbing edge lies
_PAST_AN_OPEN_BARRIER = 2.5  # the same where H is unbounded, so that the absorbing layer starts past the barrier
_ABSORBING_MARGIN = 30  # levels more: a thinner layer reflects the wave that leaves
_UNDRAINED = 0.75  # of the cutoff: the levels that an absorbing edge does not empty
_POWER_LAW = 8  # a tail that falls more slowly than this power of n has no natural end
_LONG_TAIL_RTOL = 5e-4  # of n_f: how well a metastable state with such a tail is asked for
_MOST_ROUNDING = 1e-2  # of n + 1, that rare switching between two wells may add to the tolerance
_ROUNDING_MARGIN = 3  # the coarser solution rounds too
_CANCELLATION = 1e-11  # of ⟨a†a⟩, below which n_f is not asked for


@dataclass(frozen=True, eq=False)
class Pair:
    """Two steady states on different bands, and the error estimate that their difference gives.

    `fine` is the answer. It is the larger of the two, unless its size cannot grow: it is then checked against a larger
    solution, which is held in `coarse`.
    """

    search: "Search"
    coarse: SteadySolution
    fine: SteadySolution

    @cached_property
    def change(self) -> float:
        """Bound the change in n_f = ⟨a†a⟩ − |⟨a⟩|² between the two solutions.

            change = Σₙ |ΔP(n)| |n − ⟨a†a⟩| + |Δ⟨a⟩| (2|⟨a⟩| + |Δ⟨a⟩|).

        The terms are summed without signs, so that two values of n_f cannot agree by a chance cancellation.
        """
        fine = self.fine.solution
        coarse = self.coarse.solution
        assert fine.populations is not None and coarse.populations is not None
        count = max(len(fine.populations), len(coarse.populations))
        first, second = (np.pad(one, (0, count - len(one))) for one in (fine.populations, coarse.populations))
        moved = np.abs(first - second) @ np.abs(np.arange(count) - fine.moments[1])
        shift = np.hypot(*(fine.moments - coarse.moments)[2:])
        return float(moved + shift * (2 * np.hypot(*fine.moments[2:]) + shift))

    @property
    def level_change(self) -> float:
        """The largest change in an entry of the levels' reduced state."""
        return float(np.abs(self.fine.solution.few_level - self.coarse.solution.few_level).max())

    @property
    def rounding(self) -> float:
        """The bound on the rounding error of n_f, in quanta."""
        return self.fine.rounding * (self.fine.solution.n_lab() + 1)

    @property
    def quadrature(self) -> float:
        """Bound the error of n_f from the quadrature over a photon's directions, and from truncating a jump's kick."""
        in_jumps = [term for jump in self.search.equation.jumps for term in jump]
        recoils = any(term.recoil or isinstance(term.factors[0], Kick) for term in in_jumps)
        return (
            HEATING_TOLERANCE * edges.KICK_DROP_TOLERANCE * self.search.rtol * abs(self.fine.solution.n_f)
            if recoils
            else 0.0
        )

    @property
    def error(self) -> float:
        return self.change + self.rounding + self.quadrature + self.search.tail(self.fine)[0]

    @property
    def agrees_on_switching(self) -> bool:
        """Whether both bands give about the same time of switching between two wells, if switching is rare.

        An edge that drains a well leaves it empty at both sizes, so that the two values of n_f agree. Only the time of
        switching then shows the fault.
        """
        if not (self.search.switches_rarely(self.fine) or self.search.switches_rarely(self.coarse)):
            return True
        shorter, longer = sorted([self.coarse.relaxation_time, self.fine.relaxation_time])
        return longer <= _SAME_SWITCHING * shorter

    @property
    def is_converged(self) -> bool:
        is_accurate = self.error <= self.search.allowed(self.fine)
        return is_accurate and self.level_change <= self.search.relative(self.fine) and self.agrees_on_switching


@dataclass(frozen=True, eq=False)
class Search:
    """The adaptive choice of a band for one steady state. `converged` runs it, and the other methods are its steps."""

    problem: Problem
    solve_steady: SteadySolver
    equation: Equation
    """The equation, displaced so that its amplitude is measured from `origin`."""
    rtol: float
    attractors: Attractors
    origin: complex = 0
    absorbs: bool = False
    """Whether the state is the metastable one, inside the barrier."""
    fate: str = ""
    """What lies past that barrier, in words."""
    least_thickness: int = 1
    """The least thickness of an edge, which allows for the terms that couple this mode to others."""
    least_error: float = 0.0
    """An absolute error, in quanta, that is tolerated whatever the rtol."""
    as_given: ModeReading | None = None
    """How the mode was read, if an operator cannot be continued past its cutoff."""

    @cached_property
    def thickness(self) -> int:
        return max(edges.reach(self.equation.terms), self.least_thickness)

    @cached_property
    def longest_step(self) -> int:
        """The most quanta that one term moves, counting a kick's resonant sideband.

        The band must be at least this wide, and this many levels below the cutoff must be empty.
        """
        return max(edges.thickness(self.equation), self.thickness)

    @property
    def farthest(self) -> float:
        """The cutoff at which growth stops."""
        if fixed := self.problem.cutoff or self.equation.resonator.cutoff:
            return fixed
        if not self.absorbs:
            return math.inf
        if self.attractors.is_open:
            return int(_PAST_AN_OPEN_BARRIER * self.attractors.barrier) + _ABSORBING_MARGIN
        edge = float(np.floor(_PAST_THE_BARRIER * self.attractors.barrier)) + _LEAST_CUTOFF
        # A second well must not lie inside the edge, or what has switched could come back without being counted.
        return edge if self.attractors.escapes else min(edge, math.ceil(self.attractors.farthest_well))

    def unconstrained(self) -> "Search":
        """Return the same search without the user's sizes and without the barrier's limit on the cutoff."""
        problem = replace(self.problem, cutoff=None, band=None)
        return replace(self, problem=problem, attractors=Attractors(escapes=self.absorbs))

    def allowed(self, steady: SteadySolution) -> float:
        """Return the error of n_f that is accepted, in quanta."""
        return self.rtol * abs(steady.solution.n_f) + self.allowance(steady) + ABSOLUTE_TOLERANCE

    def allowance(self, steady: SteadySolution) -> float:
        """Return the error of n_f that is accepted on top of rtol × n_f, where n_f is not sharply determined.

        That is so for a metastable state with a power-law tail, and for a nearly coherent state, whose n_f is a small
        difference of large numbers. It is also so where rounding limits the weights of two wells, and where the cutoff
        cannot grow.
        """
        if self.absorbs and self.tail(steady)[1] > steady.joint.band.cutoff / _POWER_LAW:
            return _LONG_TAIL_RTOL * abs(steady.solution.n_f)
        n_lab = abs(steady.solution.n_lab())
        switching = min(_ROUNDING_MARGIN * steady.rounding, _MOST_ROUNDING) if self.has_two_wells else 0.0
        # A cutoff that cannot grow is held to what a curve is, however small n_f may be.
        on_the_edge = self.rtol * (n_lab + 0.5) if self.as_given else 0.0
        return _CANCELLATION * n_lab + switching * (n_lab + 1) + on_the_edge + self.least_error

    @property
    def has_two_wells(self) -> bool:
        return self.attractors.has_several_wells and not self.absorbs

    def switches_rarely(self, steady: SteadySolution) -> bool:
        return self.has_two_wells and steady.relaxation_time > _RARE * abs(steady.solution.response)

    def _width_for_switching(self, steady: SteadySolution) -> int:
        """Return the width at which the dropped diagonals add less than rtol to the rate of switching, or 0.

        The diagonal k of a coherent state |α⟩ has the size exp(−k²/8|α|²). Dropping it moves probability between the
        wells at about the square of that, divided by the relaxation time τ within a well. With the switching time T,
        this gives

            K = 2|α| √ln(T / (τ rtol)).
        """
        if not (self.attractors.fixed_points and self.switches_rarely(steady)):
            return 0
        rarity = steady.relaxation_time / (abs(steady.solution.response) or 1)
        return int(2 * max(map(abs, self.attractors.fixed_points)) * math.sqrt(math.log(rarity / self.rtol)))

    def relative(self, steady: SteadySolution) -> float:
        """Return rtol plus the allowance, which is taken relative to n_f + 1."""
        return self.rtol + self.allowance(steady) / (abs(steady.solution.n_f) + 1)

    def solved(self, size: Size, earlier: SteadySolution | None) -> SteadySolution:
        """Solve on one band, within the limit on the cutoff, and at the user's width if there is one."""
        size = Size(int(min(size.cutoff, self.farthest)), self.problem.band or size.width)
        count = unknowns(self.equation.level_count, size)
        foresee(_AN_UNKNOWN.times(count, count), f"fock ({size})")
        self.problem.progress(f"fock, {size}", 0.0)
        with np.errstate(all="ignore"):
            drop_tolerance = edges.KICK_DROP_TOLERANCE * self.rtol
            steady = self.solve_steady(
                self.equation, size, drop_tolerance, earlier.joint if earlier else None, self.absorbs
            )
        if not np.all(np.isfinite(steady.solution.moments)):
            raise UnconvergedError(f"fock ({size}) overflowed: the rates span too many decades.")
        return steady

    def tail(self, steady: SteadySolution) -> tuple[float, float]:
        """Estimate what the levels past the cutoff N could add to n_f, and the decay length of P(n) at N.

        The length is the number of levels over which the last populations fall by e. Continuing P(n) exponentially with
        a length ℓ gives

            tail = P(N) ℓ (N + ℓ).

        Cooling may die past the edge, so ℓ is at least the bath's own N_th, unless the edge absorbs. The length that is
        returned is the measured one.
        """
        if self.equation.resonator.is_finite:
            return 0.0, 1.0
        populations = np.abs(steady.joint.band.populations(steady.joint.state))
        if self.absorbs:
            populations = populations[: math.ceil(_UNDRAINED * len(populations))]
        cutoff = len(populations)
        count = max(self.longest_step, 2, cutoff // 20)
        top = populations[-count:].mean()
        below = populations[-2 * count : -count].mean() if cutoff > count else 0.0
        length = min(count / math.log(below / top), cutoff) if below > top > 0 else cutoff
        damping, heating = bath_rates(self.equation)
        longest = max(length, heating / damping if damping > 0 and not self.absorbs else 0, 1)
        return float(top * longest * (cutoff + longest)), length

    def _diagonals(self, steady: SteadySolution) -> Array:
        """Return the norm of each diagonal |m − n|, weighted by 1 + min(m, n), relative to the main diagonal's."""
        band = steady.joint.band
        norms = np.linalg.norm(steady.joint.state.reshape(len(band.m), -1), axis=1)
        sizes = np.bincount(np.abs(band.m - band.n), norms * (1 + np.minimum(band.m, band.n)))
        return sizes / sizes[0]

    def _grown(self, steady: SteadySolution) -> Size:
        """Return the next size to try, which is the same size if the state is negligible on both edges."""
        cutoff, width = steady.joint.band.size
        diagonals = self._diagonals(steady)
        # What the dropped diagonals do to the populations is of second order in the last that is kept.
        threshold = math.sqrt(EDGE_SHARE * self.relative(steady)) * min(diagonals[1:].max(initial=0) + self.rtol, 1)
        is_whole = width == cutoff - 1
        if diagonals[-self.thickness :].max() > threshold and not (is_whole or self.problem.band):
            width = edges.widened(width, diagonals, threshold, self.thickness)
        if not (is_whole or self.problem.band) and (needed := self._width_for_switching(steady)) > width:
            width = max(needed, int(edges.REFINEMENT * width))
        grown, wanted = self.grown_cutoff(steady)
        if grown > cutoff:
            self._require_affordable_thermal_tail(wanted, width, self.tail(steady)[1])
        return Size(grown, width)

    def grown_cutoff(self, steady: SteadySolution) -> tuple[int, float]:
        """Return the next cutoff to try, and the one at which the tail would meet its share of the error."""
        cutoff = steady.joint.band.cutoff
        share = EDGE_SHARE * self.allowed(steady)
        missing, length = self.tail(steady)
        if missing <= share or cutoff >= self.farthest:
            return cutoff, cutoff
        wanted = cutoff + 1.1 * length * math.log(missing / share) + self.thickness
        return int(min(max(wanted, edges.REFINEMENT * cutoff + 1), _MOST_GROWTH * cutoff)), wanted

    def _require_affordable_thermal_tail(self, cutoff: float, width: int, length: float) -> None:
        """Refuse at once if the tail is thermal, and the cutoff that it needs is past the limits.

        A tail that falls like the bath's will go on doing so, so the refusal need not wait for the band to grow.
        """
        damping, heating = bath_rates(self.equation)
        if damping > 0 and length > heating / damping / 2 and not self.absorbs:
            size = Size(int(min(cutoff, self.farthest)), width)
            count = unknowns(self.equation.level_count, size)
            _AN_UNKNOWN.times(count, count).require(self.problem.limits, f"fock ({size})")

    def first_size(self) -> Size:
        """Return a small band that holds the wells of the mean-field flow and the longest step of any term."""
        well = 0.0 if self.absorbs else self.attractors.farthest_well
        width = self.longest_step + self.thickness
        cutoff = max(
            min(_FIRST_UNKNOWNS // ((2 * width + 1) * self.equation.level_count**2), _FIRST_CUTOFF), _LEAST_CUTOFF
        )
        if self.attractors.fixed_points and not self.absorbs:
            width += int(WELL_WIDTHS * max(map(abs, self.attractors.fixed_points)))
        cutoff = max(cutoff, int(well + WELL_WIDTHS * math.sqrt(well)), 2 * self.longest_step + self.thickness)
        cutoff = max(cutoff, edges.extent(self.equation.terms) + 2 * self.thickness + 2)
        mode = self.equation.resonator
        cutoff = self.problem.cutoff or mode.cutoff or cutoff
        return Size(cutoff, cutoff if mode.is_finite else width)

    def with_empty_edges(self) -> SteadySolution:
        """Solve on growing bands until the state is negligible on both edges, or they cannot move."""
        steady = self.solved(self.first_size(), None)
        while (size := self._grown(steady)) != steady.joint.band.size:
            steady = self.solved(size, steady)
        return steady

    def checked(self, coarse: SteadySolution, widening: float = 1.0) -> Pair:
        """Pair a solution with one on a larger band, whose width is at least `widening` times its own."""
        cutoff, width = edges.refined(coarse.joint.band.size, self.thickness)
        size = Size(cutoff, max(width, int(widening * coarse.joint.band.width)))
        if coarse.joint.band.cutoff == self.equation.resonator.cutoff:
            return self._at_the_given_cutoff(coarse, size)
        if coarse.joint.band.cutoff < self.farthest and not self.problem.band:
            return Pair(self, coarse, self.solved(size, coarse))
        # A size that cannot grow is compared with a larger one, and is itself the answer.
        return Pair(self, self.unconstrained().solved(size, coarse), coarse)

    def _at_the_given_cutoff(self, steady: SteadySolution, wider: Size) -> Pair:
        """Check a solution whose cutoff cannot grow, because an operator is not known past it.

        A wider band checks the width. Unless the mode is finite, a solution with fewer levels shows how much the last
        ones matter.
        """
        cutoff, width = steady.joint.band.size
        fine = steady if width == cutoff - 1 else self.unconstrained().solved(wider, steady)
        if self.equation.resonator.is_finite:
            return Pair(self, steady, fine)
        fewer = max(cutoff - edges.depth(cutoff, self.thickness), 2)
        pair = Pair(self, self.solved(Size(fewer, width), steady), fine)
        self.require_an_empty_edge(fine, Pair(self, pair.coarse, steady).change)
        return pair

    def require_an_empty_edge(self, steady: SteadySolution, change: float = 0.0) -> None:
        """Refuse a state that reaches the cutoff at which an operator ends.

        `change` is the measured effect of the last levels on n_f. A cutoff that the user has fixed is not refused.
        """
        edge_error = self.tail(steady)[0] + change
        if self.as_given and edge_error > self.allowed(steady) and not self.problem.cutoff:
            raise self.as_given.refusal(
                f"The steady state comes near that edge, which leaves n_f = {steady.solution.n_f:.3g} in doubt by "
                f"{edge_error:.2g}, where rtol = {self.rtol:g}."
            )

    def converged(self) -> Pair:
        """Grow the band, and then refine it until two successive solutions agree to the tolerance.

        Where a size cannot grow, the pair is returned even if it has not converged. Otherwise `UnconvergedError` is
        raised after `_MOST_CHECKS` refinements, or once rounding alone exceeds the tolerance.
        """
        coarse = self.with_empty_edges()
        for failures in range(_MOST_CHECKS):
            pair = self.checked(coarse, _WIDENING if failures >= _SLOW_CHECKS else 1.0)
            if pair.is_converged or pair.fine is coarse:
                return pair
            if pair.rounding > self.allowed(pair.fine):
                break
            coarse = pair.fine
        work = f"fock ({pair.fine.joint.band.size})"
        if not pair.agrees_on_switching:
            raise UnconvergedError(f"{work} cannot weigh two wells: the rate of switching has not converged.")
        cause = ", where rounding limits it" if pair.rounding > pair.change / 10 else ""
        if cause and self.switches_rarely(pair.fine):
            cause += " as the state switches so rarely between two wells"
        relative = max(pair.error / (abs(pair.fine.solution.n_f) or 1), pair.level_change)
        raise UnconvergedError(f"{work} reached a relative error near {relative:.1e}{cause}, not rtol = {self.rtol:g}.")
