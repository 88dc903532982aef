"""One integration of dρ/dt = L(t) ρ at a given tolerance, on a Fock space that adapts to the state.

`Stepper` takes the steps in time. After each, a `TruncationMonitor` measures the share of the state on the edges of the
space. If that exceeds the tolerance, the step is discarded and the integration resumes on a larger space. A ket without
jumps is integrated as a ket. `time_evolution` repeats such runs until two agree.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qbench.aliases import Array, Progress
from qbench.exact.control.band import edges
from qbench.exact.control.band.error_norm import ErrorNorm
from qbench.exact.control.band.steep_observables import error_weights
from qbench.exact.linalg.banded_lu import reachable
from qbench.exact.linalg.propagator import ShiftInvertOptions
from qbench.exact.solvers.band import Band, Size
from qbench.exact.solvers.kets import Kets
from qbench.exact.solvers.stepping import Panel, Stepper
from qbench.exact.solvers.truncated import Truncation
from qbench.model.algebra import normal_order, typical_size
from qbench.model.equation import Equation
from qbench.model.start import Start
from qbench.model.tails import Tail
from qbench.model.terms import Operator

SMALL_VALUE_SHARE = 1e-4
"""A share of an observable's typical size. The error of a smaller value is held only to rtol times this share."""
_SHIFT_INVERT_SHARE = 0.25  # of the geometric mean of a run's tolerance and rtol
_TRANSIENT = 12  # e-folds of the levels' slowest coherence, and radians of the mode, before shift-and-invert is tried
GROWTH = 1.4  # of a size whose edge has filled
STEP_SHARE = 5e-3  # of a run's tolerance, for one step in time
KET_SHARE = 1e-4  # the same for a ket's edge, since amplitudes are the roots of the monitored probabilities
_ENTRIES_AT_ONCE = 2e6


@dataclass(frozen=True, kw_only=True, eq=False)
class InitialValueProblem:
    """An equation, its initial state, and the quantities to record at given times, which are in the equation's unit.

    Its methods choose the space for one mode and read states on it. `MultimodeProblem` overrides them for several
    modes.
    """

    equation: Equation
    start: Start
    times: Array
    """The sorted output times. The first is that of the initial state."""
    observables: Sequence[Operator]
    panels: Sequence[Panel]
    rtol: float
    progress: Progress
    state_times: Array
    """For each time, whether the state is stored."""
    users_cutoffs: tuple[int, ...] = ()
    """For each mode, the cutoff within which states are stored."""
    tails: Sequence[Tail] = ()
    keeps_populations: bool = False
    monitors_levels: bool = False
    """Whether the levels' populations are also recorded between the times, as a ladder's top may fill and empty."""
    max_step: float = math.inf
    cutoff: int | None = None
    """The cutoff, if the user has fixed it."""
    before_a_step: Callable[[Band | Kets], None] = lambda space: None
    """Is called with the current space before each step is accepted, and may raise a refusal."""

    @property
    def is_pure(self) -> bool:
        return self.start.is_ket and not self.equation.all_jumps

    @cached_property
    def thickness(self) -> int:
        return edges.thickness(self.equation)

    @property
    def fixed_cutoff(self) -> int | None:
        """The user's cutoff, or that of an operator which cannot be continued past it, or None if it may grow."""
        return self.cutoff or self.equation.resonator.cutoff

    def edge_depth(self, cutoff: int) -> int:
        """Return the number of levels below the cutoff that are monitored. A finite space has no edge."""
        mode = self.equation.resonator
        if mode.cutoff:
            return 0 if mode.is_finite else edges.depth(cutoff, self.thickness)
        return max(self.thickness, 2, cutoff // 20)

    @cached_property
    def _orders(self) -> list[tuple[int, complex, int] | None]:
        return [normal_order(factor) for operator in self.observables for term in operator for factor in term.factors]

    @cached_property
    def power(self) -> float:
        """The highest power of n, at least 1, with which an observable weighs the tail of P(n)."""
        return max([1.0, *((order[0] + order[2]) / 2 for order in self._orders if order)])

    def own_sizes(self, quanta: float) -> Array:
        """Return the typical size of each observable in a state with about this many quanta."""
        return np.array([typical_size(operator, quanta) for operator in self.observables]) * self.start.norm

    def diagonal_tolerance(self, tolerance: float) -> float:
        """Return the share of the state that may lie on the outermost diagonals.

        Dropped diagonals act on the inner ones in second order, so √tolerance is enough. The tolerance itself applies
        if a kick, a general matrix or a stored state reads all the diagonals, or if the initial operator is not
        Hermitian.
        """
        reads_all = self.state_times.any() or any(not order or order[1] for order in self._orders)
        return tolerance if reads_all or not self.start.is_hermitian else math.sqrt(tolerance)

    def first_size(self, tolerance: float) -> Size:
        """Return a size that holds the initial state to this tolerance, and the observables, with a margin."""
        share = KET_SHARE if self.is_pure else 0.01
        cutoff, width = self.start.size(share * tolerance, self.diagonal_tolerance(tolerance) / 10, self.power)
        read = [term for operator in self.observables for term in operator]
        cutoff = int(1.06 * cutoff) + min(4 * self.thickness, 2 * self.thickness + 4) + 2
        cutoff = self.fixed_cutoff or max(cutoff, edges.extent([*read, *self.equation.terms]) + self.thickness + 2)
        if self.equation.resonator.is_finite:
            return Size(cutoff, cutoff - 1)
        return Size(cutoff, max(width, edges.reach(read), self.thickness) + self.thickness)

    def finer_size(self, size: Size, tolerance: float) -> Size:
        """Return the size of the run that checks a run of this size."""
        cutoff, width = np.maximum(edges.refined(size, self.thickness), self.first_size(tolerance)).tolist()
        return Size(self.fixed_cutoff or cutoff, width)

    def describe(self, size: Size) -> str:
        return f"cutoff {size.cutoff:,}" if size.width == size.cutoff - 1 else str(size)

    def space(self, size: Size) -> Band | Kets:
        level_count = self.equation.level_count
        return Kets(level_count, size.cutoff) if self.is_pure else Band(level_count, size)

    def first_state(self, space: Band | Kets) -> Array:
        return space.from_ket(self.start.given) if isinstance(space, Kets) else space.from_matrix(self.start.matrix)

    def truncation(self, space: Band | Kets, drop_tolerance: float) -> Truncation:
        return Truncation.of(self.equation, space.cutoff, drop_tolerance)

    def monitor(self, space: Band | Kets, tolerance: float, kept: Array) -> "TruncationMonitor":
        return TruncationMonitor(self, space, tolerance, kept)

    def populations(self, space: Band | Kets, states: Array) -> list[Array]:
        """Return P(n) of each mode, as [state, n]."""
        return [space.populations(states)]

    def levels(self, space: Band | Kets, states: Array) -> Array:
        """Return the levels' populations, as [state, level]. Without an oscillator, the one mode indexes the levels."""
        if self.equation.resonator.is_finite:
            return space.populations(states)
        return np.einsum("tii->ti", space.few_level(states)).real

    def stored(self, space: Band | Kets, states: Array) -> Array:
        return space.matrices(states, *self.users_cutoffs)


@dataclass
class Run:
    """The record of one integration. Its lists are filled in the order of the times, a block of times at once."""

    size: Size
    tolerance: float
    values: list[Array] = field(default_factory=list)
    """Expectation values, in blocks of [observable, time]."""
    few_level: list[Array] = field(default_factory=list)
    levels: list[Array] = field(default_factory=list)
    """The levels' populations, in blocks of [time, level]."""
    tails: list[Array] = field(default_factory=list)
    """The value of each of the problem's `tails`, in blocks of [tail, time]."""
    populations: list[Array] = field(default_factory=list)
    states: list[Array] = field(default_factory=list)
    on_the_cutoff: float = 0.0
    """The largest share that was seen on a cutoff that could not grow."""
    passed: list[Array] = field(default_factory=list)
    """The levels' populations between the output times, in blocks of [time, level]."""

    dropped: list[tuple[int, Array]] = field(default_factory=list)
    """For each shift-and-invert step, the index of its first time, and what the oscillating modes that it left out can
    add to each observable."""

    dropped_of_states: float = 0.0
    """The same for the whole state, relative to it."""
    rounding: float = 0.0
    """The share of the state that rounding could have changed so far."""
    roundings: list[float] = field(default_factory=list)
    """The same at each time."""

    def scales(self, ivp: InitialValueProblem, cutoff: int) -> Array:
        """The largest size of each observable so far, but at least `SMALL_VALUE_SHARE` times its typical size."""
        peaks = np.max([np.abs(part).max(axis=1) for part in self.values], axis=0)
        return np.maximum(peaks, SMALL_VALUE_SHARE * ivp.own_sizes(min(peaks[1] / (peaks[0] or 1), cutoff)))

    def record(self, ivp: InitialValueProblem, space: Band | Kets, values: Array, states: Array, first: int) -> None:
        """Append the observables' `values`, and all else that is read from `states`. Their times start at `first`."""
        self.values.append(values)
        self.roundings += [self.rounding] * len(states)
        self.few_level.append(space.few_level(states))
        populations = ivp.populations(space, states)
        self.levels.append(ivp.levels(space, states))
        self.tails.append(np.reshape([tail.of(populations[tail.mode]) for tail in ivp.tails], (-1, len(states))))
        if ivp.keeps_populations:
            self.populations.extend(populations[0])
        stored = ivp.state_times[first : first + len(states)]
        if stored.any():
            self.states.extend(ivp.stored(space, states[stored]))


class TruncationMonitor:
    """Measures how much of the state lies on the edges of one space, and says when the space must grow.

    The edges are the last levels below the cutoff, and the outermost diagonals. Each share is a sum of absolute entries
    over an edge, divided by the same sum over the populations, with the weight (1 + min(m, n))^power. A ket has
    probabilities in place of entries. For an operator that is not Hermitian, all entries count as populations. `kept`
    lists the unknowns that are integrated.
    """

    def __init__(self, ivp: InitialValueProblem, space: Band | Kets, tolerance: float, kept: Array) -> None:
        self._ivp = ivp
        self._size = space.size
        if isinstance(space, Kets):
            highest = lowest = np.repeat(np.arange(space.cutoff), space.level_count)[kept]
            counted = np.ones(len(kept), bool)
            self._limits = np.array([KET_SHARE * tolerance, math.inf])
        else:
            highest = space.for_each_unknown(np.maximum(space.m, space.n))[kept]
            lowest = space.for_each_unknown(np.minimum(space.m, space.n))[kept]
            counted = np.isin(kept, space.diagonal) | (not ivp.start.is_hermitian)
            is_whole = space.width == space.cutoff - 1
            self._limits = np.array([tolerance, math.inf if is_whole else ivp.diagonal_tolerance(tolerance)])
        top = highest >= space.cutoff - ivp.edge_depth(space.cutoff)
        outer = highest - lowest > space.size.width - ivp.thickness
        self._rows = np.array([counted, counted & top, outer]) * (1.0 + lowest) ** ivp.power

    def shares(self, states: Array) -> Array:
        """Return the shares on the cutoff and on the outer diagonals, each at its largest over the states."""
        sums = self._rows @ (np.abs(states.T) ** 2 if self._ivp.is_pure else np.abs(states.T))
        return np.max(sums[1:] / np.maximum(sums[0], 1e-300), axis=1)

    def on_fixed_cutoffs(self, shares: Array) -> float:
        return float(shares[0]) if self._ivp.fixed_cutoff else 0.0

    def needed(self, shares: Array) -> Size:
        """Return the size that these shares call for, which is the present one if both are within their limits."""
        cutoff, width = self._size
        is_high, is_wide = shares > self._limits
        if is_high and not self._ivp.fixed_cutoff:
            cutoff = int(GROWTH * cutoff) + self._ivp.thickness
        if is_wide:
            width += max(int((GROWTH - 1) * width) + 1, self._ivp.thickness)
        return Size(cutoff, width)


def _shift_invert(ivp: InitialValueProblem, run: Run, band: Band, kept: Array) -> ShiftInvertOptions:
    """Set up the error control of shift-and-invert steps, which keep only the slow modes of L.

    Their error is measured by `ErrorNorm`, against a share of √(tolerance × rtol). What an accepted step leaves out is
    recorded in `run`, to be added to the error of all later times.
    """
    equation = ivp.equation
    # A later pulse could bring to light any part of the state.
    reads_states = bool(ivp.state_times.any() or equation.coefficients)
    error_norm = ErrorNorm(band, kept, ivp.observables, reads_states, ivp.keeps_populations)
    allowed = _SHIFT_INVERT_SHARE * math.sqrt(run.tolerance * ivp.rtol)

    def dropped(states: Array, deviations: Array) -> None:
        run.dropped.append((sum(part.shape[1] for part in run.values), error_norm.errors(deviations).max(axis=1)))
        run.dropped_of_states += float(error_norm.of_states(states, deviations).max())

    return ShiftInvertOptions(
        lambda states, deviations: error_norm.relative(states, deviations, run.scales(ivp, band.cutoff)) / allowed,
        [mode.frequency for mode in equation.modes],
        _TRANSIENT / min(filter(None, (equation.settling_rate, abs(equation.resonator.frequency), math.inf))),
        dropped,
    )


def integrate(ivp: InitialValueProblem, size: Size, tolerance: float) -> Run:
    """Integrate over all the times, on a space of at least this size that grows as the state needs.

    Only the unknowns that the generator can reach from the state are integrated, so a symmetry makes the system
    smaller. When a step fills an edge, the state from before that step is copied into a larger space, and the generator
    is assembled again.
    """
    run = Run(size, tolerance)
    space = ivp.space(size)
    state = ivp.first_state(space)
    if ivp.start.is_hermitian and not ivp.is_pure:
        state = state.real.copy()
    times = ivp.times
    time = float(times[0])
    run.record(ivp, space, space.reader(ivp.observables)(state[None]), state[None], 0)
    done = 1
    while done < len(times):
        generator = space.generator(ivp.truncation(space, edges.KICK_DROP_TOLERANCE * tolerance))
        kept = reachable(sum(map(abs, generator.matrices)), np.flatnonzero(state))
        monitor = ivp.monitor(space, tolerance, kept)
        read = space.reader(ivp.observables)
        at_once = max(int(_ENTRIES_AT_ONCE / space.length), 1)

        def whole(parts: Array, kept: Array = kept, length: int = space.length) -> Array:
            states = np.zeros((len(parts), length), parts.dtype)
            states[:, kept] = parts
            return states

        current = state[kept]
        shift_invert = (
            _shift_invert(ivp, run, space, kept) if isinstance(space, Band) and ivp.equation.all_jumps else None
        )
        generator = generator.restricted(kept)
        weights = error_weights(ivp.observables, space)
        weights = None if weights is None else weights[kept]
        stepper = Stepper(generator, STEP_SHARE * tolerance, ivp.max_step, ivp.equation.unit, shift_invert, weights)
        for step in stepper.steps(ivp.panels, time, current):
            ivp.before_a_step(space)
            shares = monitor.shares(step.samples)
            if (size := monitor.needed(shares)) != space.size:
                break
            run.on_the_cutoff = max(run.on_the_cutoff, monitor.on_fixed_cutoffs(shares))
            run.rounding += step.rounding
            if ivp.monitors_levels:
                run.passed.append(ivp.levels(space, whole(step.samples)))
            reached = int(np.searchsorted(times, step.end, side="right"))
            for first in range(done, reached, at_once):
                states = whole(step.at(times[first : min(first + at_once, reached)] - time))
                run.record(ivp, space, read(states), states, first)
            done = reached
            time = step.end
            current = step.samples[-1]
            ivp.progress(f"fock in time, {space.size}", (time - times[0]) / (times[-1] - times[0]))
        else:
            break
        smaller = space
        space = ivp.space(size)
        state = space.adopted(smaller, whole(current[None])[0])  # type: ignore[arg-type]
    run.size = space.size
    return run


def on_fixed_spaces(
    states_on: Callable[[InitialValueProblem, Size, float], tuple[Band | Kets, Iterable[Array]]],
    ivp: InitialValueProblem,
    size: Size,
    tolerance: float,
) -> Run:
    """Make a run with a solver whose space cannot grow on the way, starting it again whenever an edge fills.

    `states_on` returns the space, and the state at each of the times.
    """
    while True:
        space, states = states_on(ivp, size, tolerance)
        run = Run(space.size, tolerance)
        monitor = ivp.monitor(space, tolerance, np.arange(space.length))
        read = space.reader(ivp.observables)
        for index, state in enumerate(states):
            shares = monitor.shares(state[None])
            if (size := monitor.needed(shares)) != space.size:
                break
            run.on_the_cutoff = max(run.on_the_cutoff, monitor.on_fixed_cutoffs(shares))
            run.record(ivp, space, read(state[None]), state[None], index)
        else:
            return run
