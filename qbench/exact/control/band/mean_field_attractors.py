"""Where a state could settle. An empty edge does not prove that nothing lies past it, so the classical flow is asked.

It is followed outward on circles. Where the phase turns, the mean drift of n shows limit cycles. Where it may stop, the
winding of the flow round each cell shows fixed points, as in a driven Kerr oscillator.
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
_COARSE_RATIO = 3  # the same where the levels make each circle dear
_MANY_LEVELS = 6
_FLOPS = 2e9  # for the whole survey, which is then a tenth of a second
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
    """Each place is a number of quanta."""

    farthest_well: float = 0.0
    barrier: float = math.inf
    """The first place, past the innermost well, from which the flow leads outward."""
    escapes: bool = False
    """Whether it leads outward for ever."""
    fixed_points: list[complex] = field(default_factory=list)
    """The amplitudes at which it may come to rest."""
    searched_to: float = math.inf
    """Nothing is known past it."""
    is_open: bool = False
    """Whether H is unbounded below past the barrier."""

    @property
    def has_several_wells(self) -> bool:
        return self.has_a_far_well or len(self.fixed_points) > 1

    @property
    def has_a_far_well(self) -> bool:
        """Past the barrier, or in the same ring of the survey's cells."""
        return self.barrier <= self.farthest_well * (1 + _NOISE)


@dataclass(frozen=True)
class _Reading:
    n: float
    drift: float
    """NaN where the phase may lock."""
    turning: float
    """The mean of dθ/dt."""
    at_rest: Array | None = None


def bath_rates(equation: Equation) -> tuple[float, float]:
    """γ and γN_th, with the jumps a and a† that no thermal bath could make."""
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
        """The harmonics of the terms themselves."""
        return max(self.reach, int(2.6 * self.eta * math.sqrt(n)) + 4 if self.eta else 1)

    def reading(self, n: float) -> _Reading | None:
        """None if it is past the budget."""
        block = self.block
        if self._steps(n) > _MOST_HARMONICS:
            return None
        circle = self._circle(n)
        least, greatest = circle.outflow_range
        if greatest <= 0 and not circle.may_stop:
            return _Reading(n, greatest, circle.mean_turning)
        at_rest = None
        if circle.may_stop:
            if not self._may_spend(_ANGLES_AT_REST * block / 3):
                return None
            at_rest = Circle(self.equation, n, _ANGLES_AT_REST).at_rest
            if _is_symmetric(at_rest, circle):
                at_rest = None
            elif at_rest.imag.min() <= 0 <= at_rest.imag.max():
                return _Reading(n, math.nan, circle.mean_turning, at_rest)
        while self._may_spend(4 * self.harmonics * block * min(self._steps(n) + 1, 2 * self.harmonics) ** 2):
            drift, last = circle.drift(self.harmonics, self._steps(n))
            if last < _LAST_HARMONIC:
                drift = 0.0 if abs(drift) < _NOISE * max(greatest, -least) else drift
                return _Reading(n, drift, circle.mean_turning, at_rest)
            if self.harmonics >= _MOST_HARMONICS:
                break
            self.harmonics += self.harmonics // 2
        return None

    def readings(self) -> tuple[list[_Reading], bool]:
        """From one quantum outward, and whether they reach as far as any state could."""
        readings: list[_Reading] = []
        n = 1.0
        while n < self.farthest:
            reading = self.reading(n)
            if reading is None:
                return readings, False
            readings.append(reading)
            # Far out, the highest power has won, and little changes.
            n *= self.ratio if n < 1e5 else _COARSE_RATIO
        return readings, self.farthest == _FARTHEST


def _rings_to_search(readings: list[_Reading]) -> list[tuple[_Reading, _Reading]]:
    """The pairs of neighbouring circles between which a fixed point may lie.

    The phase may stop on one of the two, or they turn in opposite senses. The rings next to those count too, since the
    few angles of a reading miss a stop that only just reaches its circle.
    """
    rings = list(pairwise(readings))
    may_stop = [
        inner.at_rest is not None or outer.at_rest is not None or inner.turning * outer.turning < 0
        for inner, outer in rings
    ]
    return [ring for index, ring in enumerate(rings) if any(may_stop[max(index - 1, 0) : index + 2])]


def _fixed_points(equation: Equation, inner: _Reading, outer: _Reading) -> list[tuple[complex, bool]]:
    """Between two circles, each with whether it is a saddle."""
    circles = [Circle(equation, reading.n, _ANGLES_AT_REST) for reading in (inner, outer)]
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


def _locks_outward(reading: _Reading) -> bool:
    """Whether the phase locks at an angle where n grows, as it does in an amplifier above its threshold."""
    if reading.at_rest is None:
        return False
    here = reading.at_rest
    following = np.roll(here, -1)
    locks = (here.imag > 0) & (following.imag <= 0)
    share = here.imag[locks] / (here.imag - following.imag)[locks]
    return bool(np.any(here.real[locks] + share * (following - here).real[locks] > 0))


def _keeps_cooling(readings: list[_Reading], is_whole: bool) -> bool:
    """At any amplitude. A cooling that saturates may yet die past the last reading, as that by kicks does."""
    last = readings[-1]
    inner = [reading.drift for reading in readings if reading.n <= last.n / 10 and reading.drift <= 0]
    return last.drift < min(inner, default=0.0) * (_STEADY if is_whole else _GROWING)


def trapped_note(equation: Equation, populations: Array) -> str:
    """For an atom that starts with this P(n)."""
    if equation.coefficients or not has_kicks(equation):
        return ""
    flow = _RadialScan(equation)

    def cooling(radii: Array) -> Array:
        readings = [flow.reading(radius**2) for radius in radii.tolist()]
        return np.array([-reading.drift if reading else math.nan for reading in readings])

    def above(quanta: float) -> float:
        return float(populations[math.ceil(quanta) :].sum() / (populations.sum() or 1))

    # Two opposed beams act as one kick of twice the size.
    return trap_note(cooling, 2 * strongest_kick(equation.hamiltonian), above)


def _far_out(equation: Equation) -> Equation:
    """Without the finite matrices. The band holds all the levels that they act on."""

    def kept(terms: Operator) -> Operator:
        return tuple(term for term in terms if not isinstance(term.factors[0], FiniteMatrix))

    return replace(
        equation, hamiltonian=kept(equation.hamiltonian), jumps=tuple(filter(None, map(kept, equation.jumps)))
    )


def find_attractors(equation: Equation) -> Attractors:
    equation = _far_out(equation)
    readings, is_whole = _RadialScan(equation).readings()
    if not readings:
        return Attractors(searched_to=0.0)
    damping, heating = bath_rates(equation)
    points = [point for ring in _rings_to_search(readings) for point in _fixed_points(equation, *ring)]
    fixed_points = [amplitude for amplitude, is_saddle in points if not is_saddle]
    wells = [abs(amplitude) ** 2 for amplitude in fixed_points]
    wells += [reading.n * _RATIO for reading in readings if reading.drift > 0]
    # Heating is diffusion: it makes no well, but it carries a state over a barrier.
    barriers = [outer.n for inner, outer in pairwise(readings) if inner.drift + heating <= 0 < outer.drift + heating]
    barriers += [abs(amplitude) ** 2 for amplitude, is_saddle in points if is_saddle]

    last = readings[-1]
    cooling_dies = heating > 0 and damping <= 0 and not _keeps_cooling(readings, is_whole)
    goes_on = (last.drift > 0 or _locks_outward(last)) and (is_whole or damping <= 0)
    return Attractors(
        farthest_well=max(wells, default=0.0),
        barrier=min(barriers, default=math.inf),
        escapes=goes_on or cooling_dies or (damping < 0 and not is_whole),
        fixed_points=fixed_points,
        searched_to=math.inf if is_whole else last.n,
    )
