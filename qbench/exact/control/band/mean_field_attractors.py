"""The attractors of the mean-field flow of α = √n exp(iθ), and the barriers between them.

An empty edge does not prove that no second state lies past it. So before a steady state is solved, the classical flow
(`solvers.mean_field.Circle`) is scanned on circles of geometrically growing n. Where the phase θ turns, the sign of
dn/dt, averaged over a turn, shows limit cycles. Where it may stop, the flow's winding number (its Poincaré index) round
each cell of a polar grid shows fixed points, as in a driven Kerr oscillator. `steady_state` sizes its band from the
result, and decides whether the state is metastable.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from qbench.aliases import Array
from qbench.distributions.traps import trap_note
from qbench.exact.control.band import edges
from qbench.exact.solvers.mean_field import Circle
from qbench.model.algebra import normal_order
from qbench.model.equation import Equation
from qbench.model.kicks import has_kicks, strongest_kick
from qbench.model.terms import LOWERING, RAISING, FiniteMatrix, Operator

_FARTHEST = 1e10  # quanta
_FARTHEST_BUILT = 230  # a script's own matrices may be dense, and slow to build
_RATIO = 1.3  # between the n of neighbouring circles
_COARSE_RATIO = 3  # the same where the levels make each circle expensive
_MANY_LEVELS = 6
_FLOPS = 2e9  # for the whole scan, which is then a tenth of a second
_FLOPS_A_BLOCK = 1500  # more, for each factorisation of the levels' own Liouvillian
_MOST_FLOPS = 2e11
_MOST_HARMONICS = 200
_LAST_HARMONIC = 0.02  # beside the first. The drift's error is about its square
_ANGLES_AT_REST = 24
_NOISE = 1e-9  # a drift, beside the largest flow on its circle
_STEADY = 0.7  # the cooling on the last circle, over the strongest up to a tenth of its n
_GROWING = 5


@dataclass(frozen=True)
class Attractors:
    """What the scan of the mean-field flow has found. A well is a limit cycle, or a fixed point that is not a saddle.

    Radial positions are given as numbers of quanta, n = |α|².
    """

    farthest_well: float = 0.0
    barrier: float = math.inf
    """The first n, past the innermost well, from which the flow leads outward."""
    escapes: bool = False
    """Whether it leads outward for ever."""
    fixed_points: list[complex] = field(default_factory=list)
    """The amplitudes α of the fixed points that are not saddles."""
    searched_to: float = math.inf
    """The n at which the scan ended. Nothing is known past it."""
    is_open: bool = False
    """Whether H is unbounded below past the barrier."""

    @property
    def has_several_wells(self) -> bool:
        return self.has_a_far_well or len(self.fixed_points) > 1

    @property
    def has_a_far_well(self) -> bool:
        """Whether a well lies past the barrier, or in the same ring of the scan's cells."""
        return self.barrier <= self.farthest_well * (1 + _NOISE)


@dataclass(frozen=True)
class _CircleFlow:
    """The mean-field flow on one circle |α|² = n."""

    n: float
    drift: float
    """The mean of dn/dt over a turn, or an upper bound if it is never positive. NaN where the phase may lock."""
    turning: float
    """The mean of dθ/dt."""
    at_rest: Array | None = None
    """`Circle.at_rest` at each angle, if the phase may stop and the flow depends on the angle."""


def bath_rates(equation: Equation) -> tuple[float, float]:
    """Return the net damping γ and the heating γN_th, including any plain jumps a and a† besides the thermal bath's."""
    damping = equation.damping
    heating = equation.resonator.bath_rates[RAISING]
    for jump in equation.jumps:
        rate = sum(float(np.mean(np.abs(term.matrix.diagonal()) ** 2)) for term in jump)
        factors = [term.factors[0] for term in jump]
        if factors == [RAISING]:
            damping -= rate
            heating += rate
        elif factors == [LOWERING]:
            damping += rate
    return damping, heating


def _is_symmetric(at_rest: Array, circle: Circle) -> bool:
    """Whether the flow is the same at every angle, so that no phase can lock."""
    return bool(np.ptp(np.abs(at_rest - at_rest[0])) <= _NOISE * np.abs(circle.outflow_range).max())


class _RadialScan:
    """Evaluates the mean-field flow on circles of growing n, within a budget of floating-point operations."""

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        orders = [normal_order(term.factors[0]) for term in equation.terms]
        self.farthest = _FARTHEST_BUILT if None in orders else _FARTHEST
        self.eta = max((abs(order[1]) for order in orders if order), default=0.0)
        self.reach = edges.reach(equation.terms) * (3 if None in orders else 1)
        self.harmonics = max(2 * self.reach, 2)
        self.block = 8.0 * equation.level_count**6
        self.flops = min(_FLOPS + _FLOPS_A_BLOCK * self.block, _MOST_FLOPS)
        self.ratio = _COARSE_RATIO if equation.level_count >= _MANY_LEVELS else _RATIO

    def _may_spend(self, flops: float) -> bool:
        self.flops -= flops
        return self.flops > 0

    def _circle(self, n: float) -> Circle:
        return Circle(self.equation, n, 4 * self._steps(n) + 4)

    def _steps(self, n: float) -> int:
        """Return the number of harmonics in θ that the terms themselves have on this circle."""
        return max(self.reach, int(2.6 * self.eta * math.sqrt(n)) + 4 if self.eta else 1)

    def sample(self, n: float) -> _CircleFlow | None:
        """Return the flow on one circle, or None if that would exceed the budget.

        The Floquet equations of the levels are solved with more and more harmonics, until the last is small. That is
        skipped where n cannot grow at any angle while the phase turns, and where the phase may lock.
        """
        block = self.block
        if self._steps(n) > _MOST_HARMONICS:
            return None
        circle = self._circle(n)
        least, greatest = circle.outflow_range
        if greatest <= 0 and not circle.may_stop:
            return _CircleFlow(n, greatest, circle.mean_angular_velocity)
        at_rest = None
        if circle.may_stop:
            if not self._may_spend(_ANGLES_AT_REST * block / 3):
                return None
            at_rest = Circle(self.equation, n, _ANGLES_AT_REST).at_rest
            if _is_symmetric(at_rest, circle):
                at_rest = None
            elif at_rest.imag.min() <= 0 <= at_rest.imag.max():
                return _CircleFlow(n, math.nan, circle.mean_angular_velocity, at_rest)
        while self._may_spend(4 * self.harmonics * block * min(self._steps(n) + 1, 2 * self.harmonics) ** 2):
            drift, last = circle.drift(self.harmonics, self._steps(n))
            if last < _LAST_HARMONIC:
                drift = 0.0 if abs(drift) < _NOISE * max(greatest, -least) else drift
                return _CircleFlow(n, drift, circle.mean_angular_velocity, at_rest)
            if self.harmonics >= _MOST_HARMONICS:
                break
            self.harmonics += self.harmonics // 2
        return None

    def samples(self) -> tuple[list[_CircleFlow], bool]:
        """Return the flow on circles from one quantum outward, and whether they reach as far as any state could."""
        samples: list[_CircleFlow] = []
        n = 1.0
        while n < self.farthest:
            sample = self.sample(n)
            if sample is None:
                return samples, False
            samples.append(sample)
            # Far out, the highest power has won, and little changes.
            n *= self.ratio if n < 1e5 else _COARSE_RATIO
        return samples, self.farthest == _FARTHEST


def _rings_to_search(samples: list[_CircleFlow]) -> list[tuple[_CircleFlow, _CircleFlow]]:
    """Return the pairs of neighbouring circles between which a fixed point may lie.

    The phase may stop on one of the two, or they turn in opposite senses. The rings next to those count too, since the
    few sampled angles can overlook a stop that only just reaches its circle.
    """
    rings = list(pairwise(samples))
    may_stop = [
        inner.at_rest is not None or outer.at_rest is not None or inner.turning * outer.turning < 0
        for inner, outer in rings
    ]
    return [ring for index, ring in enumerate(rings) if any(may_stop[max(index - 1, 0) : index + 2])]


def _fixed_points(equation: Equation, inner: _CircleFlow, outer: _CircleFlow) -> list[tuple[complex, bool]]:
    """Locate the fixed points between two circles by the Poincaré index, and say of each whether it is a saddle.

    The index is the winding number of the flow round the four corners of a cell. It is −1 for a saddle, and +1 for a
    node or a focus. The position that is returned is the cell's centre.
    """
    circles = [Circle(equation, sample.n, _ANGLES_AT_REST) for sample in (inner, outer)]
    flows = [
        circle.at_rest if one.at_rest is None else one.at_rest
        for circle, one in zip(circles, (inner, outer), strict=True)
    ]
    if all(map(_is_symmetric, flows, circles)):
        return []
    corners = np.array([flows[0], flows[1], np.roll(flows[1], -1), np.roll(flows[0], -1)])
    winding = np.round(np.angle(np.roll(corners, -1, axis=0) * corners.conj()).sum(axis=0) / (2 * np.pi))
    radius = (inner.n * outer.n) ** 0.25
    centres = radius * np.exp(1j * (circles[0].angles + np.pi / _ANGLES_AT_REST))
    return [(complex(centres[cell]), bool(winding[cell] < 0)) for cell in np.flatnonzero(winding)]


def _locks_outward(sample: _CircleFlow) -> bool:
    """Whether the phase locks at an angle where n grows, as it does in an amplifier above its threshold."""
    if sample.at_rest is None:
        return False
    here = sample.at_rest
    next_angle = np.roll(here, -1)
    locks = (here.imag > 0) & (next_angle.imag <= 0)
    share = here.imag[locks] / (here.imag - next_angle.imag)[locks]
    return bool(np.any(here.real[locks] + share * (next_angle - here).real[locks] > 0))


def _keeps_cooling(samples: list[_CircleFlow], is_whole: bool) -> bool:
    """Whether the inward drift can be trusted to persist at every amplitude past the last circle.

    A cooling that saturates may yet die further out, as that by kicks does. So if the scan ended early (`is_whole` is
    false), the cooling must still be growing there.
    """
    last = samples[-1]
    inner = [sample.drift for sample in samples if sample.n <= last.n / 10 and sample.drift <= 0]
    return last.drift < min(inner, default=0.0) * (_STEADY if is_whole else _GROWING)


def trapped_note(equation: Equation, populations: Array) -> str:
    """Return a note if an atom that starts with this P(n) may be trapped where the cooling by kicks vanishes, or ""."""
    if equation.coefficients or not has_kicks(equation):
        return ""
    flow = _RadialScan(equation)

    def cooling(radii: Array) -> Array:
        samples = [flow.sample(radius**2) for radius in radii.tolist()]
        return np.array([-sample.drift if sample else math.nan for sample in samples])

    def above(quanta: float) -> float:
        return float(populations[math.ceil(quanta) :].sum() / (populations.sum() or 1))

    # Two opposed beams act as one kick of twice the size.
    return trap_note(cooling, 2 * strongest_kick(equation.hamiltonian), above)


def _far_out(equation: Equation) -> Equation:
    """Return the equation without its finite matrices. The band holds all the levels that they act on."""

    def kept(terms: Operator) -> Operator:
        return tuple(term for term in terms if not isinstance(term.factors[0], FiniteMatrix))

    return replace(
        equation, hamiltonian=kept(equation.hamiltonian), jumps=tuple(filter(None, map(kept, equation.jumps)))
    )


def find_attractors(equation: Equation) -> Attractors:
    """Scan the mean-field flow for its wells and its first barrier, and decide whether the state escapes to infinity.

    A well is a fixed point that is not a saddle, or lies just past a circle with an outward drift. A barrier is a
    saddle, or a circle at which drift plus heating turns from inward to outward. The state escapes if the flow on the
    last circle leads outward, and either the scan is complete or there is no damping. It also escapes if the cooling
    dies while an undamped bath heats, or if there is net gain and the scan ended early.
    """
    equation = _far_out(equation)
    samples, is_whole = _RadialScan(equation).samples()
    if not samples:
        return Attractors(searched_to=0.0)
    damping, heating = bath_rates(equation)
    points = [point for ring in _rings_to_search(samples) for point in _fixed_points(equation, *ring)]
    fixed_points = [amplitude for amplitude, is_saddle in points if not is_saddle]
    wells = [abs(amplitude) ** 2 for amplitude in fixed_points]
    wells += [sample.n * _RATIO for sample in samples if sample.drift > 0]
    # A limit cycle may lie anywhere between a circle on which n grows and the next.
    wells += [outer.n for inner, outer in pairwise(samples) if inner.drift > 0 >= outer.drift]
    # Heating is diffusion: it makes no well, but it carries a state over a barrier.
    barriers = [outer.n for inner, outer in pairwise(samples) if inner.drift + heating <= 0 < outer.drift + heating]
    barriers += [abs(amplitude) ** 2 for amplitude, is_saddle in points if is_saddle]

    last = samples[-1]
    cooling_dies = heating > 0 and damping <= 0 and not _keeps_cooling(samples, is_whole)
    goes_on = (last.drift > 0 or _locks_outward(last)) and (is_whole or damping <= 0)
    return Attractors(
        farthest_well=max(wells, default=0.0),
        barrier=min(barriers, default=math.inf),
        escapes=goes_on or cooling_dies or (damping < 0 and not is_whole),
        fixed_points=fixed_points,
        searched_to=math.inf if is_whole else last.n,
    )
