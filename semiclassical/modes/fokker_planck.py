"""The steady state of several modes: the resonator and a partner in both amplitudes, and each further one by itself."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from qbench.aliases import Array, Progress
from qbench.distributions import phonons
from qbench.distributions.phonons import Statistics
from qbench.errors import NoSteadyStateError, NotApplicableError
from qbench.model.limits import affordable
from qbench.model.system import AnySystem
from qbench.results import ModeState, SteadyState
from qbench.values.quantities import radii_of
from semiclassical import averages
from semiclassical.modes.choice import partner_of, torus_of
from semiclassical.modes.members import Member, members_of, memory_warning, resonance_warning
from semiclassical.modes.plane import Axis, Plane
from semiclassical.modes.table import Table
from semiclassical.modes.torus import Torus
from semiclassical.validity import caveats, fokker_planck_warning, limit_cycle_warning

_E_FOLDS = 34  # of the bath's distribution, that an axis covers at first
_NEAR_THE_END = 0.85  # of its radius
_AT_THE_END = 1e-8  # the share of ⟨r²⟩ that may lie there
_MOST_DOUBLINGS = 7
_MOST_LEVELS = 7
_GOOD_ENOUGH = 3e-4  # past it, a table is refined only while that is quick
_QUICK_SECONDS = 3
_MOST_CELLS = 3.5e5
_FINE_ENOUGH = 1e-5  # past it, the cells are not made finer than this many:
_QUICK_CELLS = 5e4
_LEAST_N = 1e-3  # below it, rtol is of this
_BLUR_RTOL = 2e-4  # of the occupations of the modes that only blur the line
_MOST_ROUNDS = 6
_NUDGE = 1e-3  # of n + ½, for a derivative by a mode's occupation: far above the rounding, and still linear
_SLOPE_MARGIN = 2  # since that derivative is taken on the coarsest cells


@dataclass(frozen=True, eq=False)
class _Marginal:
    """W(r) of the first mode."""

    radii: Array
    values: Array

    def __call__(self, radius: Array) -> Array:
        radius = radii_of(radius)
        logarithm = CubicSpline(self.radii**2, np.log(np.maximum(self.values, 1e-300)))
        return np.exp(logarithm(np.minimum(radius, self.radii[-1]) ** 2)) * (radius <= self.radii[-1])


class _Reading(NamedTuple):
    values: Array
    """⟨r²⟩ of both modes, ∂⟨r²⟩/∂h and the `Statistics` of the first, and then the averages."""
    at_the_ends: list[float]
    wigner: _Marginal
    cells: int


def _read(table: Table, axes: Sequence[Axis], refinement: int) -> _Reading:
    plane = Plane(table, axes, refinement)
    masses, per_heating = plane.solved()
    radii = plane.centres[0]
    first = masses.sum(axis=1)
    weights = first * radii**2, masses.sum(axis=0) * plane.centres[1] ** 2
    statistics = [first @ symbol for symbol in phonons.symbols(radii)]
    values = np.r_[
        weights[0].sum(), weights[1].sum(), per_heating.sum(axis=1) @ radii**2, statistics, plane.averages(masses)
    ]
    at_the_ends = [
        own[centres > _NEAR_THE_END * axis.end].sum() / own.sum()
        for own, centres, axis in zip(weights, plane.centres, axes, strict=False)
    ]
    return _Reading(values, at_the_ends, _Marginal(radii, first / plane.areas[0]), masses.size)


def _first_axis(member: Member) -> Axis:
    rate, heating = member.linear_rates
    total = rate + member.damping
    if not member.damping and member.system.heating_rate:
        raise NotApplicableError(
            f"Mode {member.number} is heated without damping, and so has no final state. Use lamb-dicke or exact."
        )
    if not member.damping and total <= 0:
        raise NoSteadyStateError(f"The drive does not cool mode {member.number}, which has no damping. Give it some.")
    linear = (member.bath_diffusion + heating + rate / 2) / total if total > 0 else member.thermal + 0.5
    hottest = max(linear, member.thermal + 0.5) if member.damping else linear
    return Axis(member, math.sqrt(min(linear, hottest)), math.sqrt(_E_FOLDS * hottest))


def _axes(torus: Torus) -> tuple[list[Axis], _Reading]:
    """Long enough that nothing gathers at their ends."""
    axes = [_first_axis(member) for member in torus.members]
    for _ in range(_MOST_DOUBLINGS):
        reading = _read(Table(torus, [axis.end for axis in axes], 0), axes, 1)
        short = [axis for axis, share in zip(axes, reading.at_the_ends, strict=True) if share > _AT_THE_END]
        if not short:
            return axes, reading
        axes = [replace(axis, end=2 * axis.end) if axis in short else axis for axis in axes]
    raise NoSteadyStateError(f"Mode {short[0].member.number} drifts outward past n = {short[0].end ** 2:.2g}. Damp it.")


class _Found(NamedTuple):
    torus: Torus
    values: Array
    errors: Array
    wigner: _Marginal
    axes: list[Axis]

    def occupation(self, index: int) -> float:
        n = float(self.values[index] - 0.5)
        if n < -self.errors[index] - 1e-12:
            raise NotApplicableError(f"The theory gives a negative occupation, {n:.2g}. Use exact.")
        return max(n, 0.0)

    def mode_state(self, index: int) -> ModeState:
        distance = self.torus.members[index].response.displacement(self.torus.own_averages(self.values[5:], index))
        n = self.occupation(index)
        return ModeState(n_f=n, n_f_error=float(self.errors[index]), n_lab=n + distance**2)


def _relative(values: Array, errors: Array, count: int) -> float:
    return float(np.max(errors[:count] / np.maximum(values[:count] - 0.5, _LEAST_N)))


def _solved(torus: Torus, rtol: float, progress: Progress) -> _Found:
    """The table is refined on the coarsest cells, and then the cells, with Richardson's extrapolation."""
    axes, reading = _axes(torus)
    ends = [axis.end for axis in axes]
    by_table = np.full(len(reading.values), np.inf)
    for level in range(1, _MOST_LEVELS):
        progress("fokker-planck in two amplitudes", level / _MOST_LEVELS)
        finer = Table(torus, ends, level)
        reached = _relative(reading.values, by_table, len(axes))
        is_dear = finer.cost.seconds > _QUICK_SECONDS and (reached <= _GOOD_ENOUGH or not affordable(finer.cost))
        if reached <= rtol / 2 or (is_dear and level > 1):
            break
        table = finer
        before = reading.values
        reading = _read(table, axes, 1)
        by_table = np.abs(reading.values - before)
    rows = [[reading.values]]
    while True:
        reading = _read(table, axes, 2 ** len(rows))
        row = [reading.values]
        for order, coarser in enumerate(rows[-1][:2], start=1):
            row.append(row[-1] + (row[-1] - coarser) / (4**order - 1))
        rows.append(row)
        by_cells = _relative(row[-1], np.abs(row[-1] - rows[-2][-1]), len(axes))
        is_settled = by_cells <= max(rtol, reached) / 2
        has_room = 4 * reading.cells < (_QUICK_CELLS if by_cells < _FINE_ENOUGH else _MOST_CELLS)
        if len(rows) > 2 and (is_settled or not has_room):
            break
    values = rows[-1][-1]
    errors = by_table + np.abs(values - rows[-2][-1]) + 10 * _AT_THE_END * np.abs(values)
    return _Found(torus, values, errors, reading.wigner, axes)


def _slopes(system: AnySystem, found: _Found, occupations: Mapping[Member, float]) -> Array:
    """The derivatives of its values by the occupations of the modes that blur its line, as [value, mode]."""
    followed = found.torus.members

    def coarse(changes: Mapping[Member, float]) -> Array:
        torus = torus_of(system, followed, {**occupations, **changes})
        return _read(Table(torus, [axis.end for axis in found.axes], 0), found.axes, 1).values

    unchanged = coarse({})
    slopes = np.zeros((len(unchanged), len(occupations)))
    for column, (member, n) in enumerate(occupations.items()):
        if member not in followed:
            step = _NUDGE * (n + 0.5)
            slopes[:, column] = (coarse({member: n + step}) - unchanged) / step
    return slopes


def _with_blur_errors(system: AnySystem, solved: list[_Found], assumed: Mapping[Member, float]) -> list[_Found]:
    """Add to each one's errors what comes of having `assumed` the occupations of the modes that blur its line.

    The occupations are a fixed point n = F(n). To first order it lies (1 − F′)⁻¹ (F(assumed) − assumed) from the
    assumed ones, and F is itself known only within the errors of each solve.
    """
    slopes = [_slopes(system, one, assumed) for one in solved]
    jacobian = np.zeros((len(assumed), len(assumed)))
    residuals = np.zeros(len(assumed))
    for one, own in zip(solved, slopes, strict=True):
        for index, member in enumerate(one.torus.members):
            row = list(assumed).index(member)
            jacobian[row] = own[index]
            residuals[row] = abs(one.occupation(index) - assumed[member]) + one.errors[index]
    distances = np.abs(np.linalg.inv(np.eye(len(assumed)) - jacobian)) @ residuals
    return [
        one._replace(errors=one.errors + _SLOPE_MARGIN * np.abs(own) @ distances)
        for one, own in zip(solved, slopes, strict=True)
    ]


def _all_solved(system: AnySystem, members: list[Member], rtol: float, progress: Progress) -> list[_Found]:
    """The pair, and then each further mode. Each feels the others' occupations, so they go round until those settle."""
    occupations = {member: member.thermal for member in members}
    pair = members[0], partner_of(members, occupations)
    further = [member for member in members if member not in pair]

    def each_further() -> list[_Found]:
        found = [_solved(torus_of(system, [one], occupations), max(rtol, _BLUR_RTOL), progress) for one in further]
        occupations.update({member: own.occupation(0) for member, own in zip(further, found, strict=True)})
        return found

    each_further()
    for _ in range(_MOST_ROUNDS):
        found = [_solved(torus_of(system, pair, occupations), rtol, progress)]
        occupations.update({member: found[0].occupation(index) for index, member in enumerate(pair)})
        if not further:
            return found
        assumed = dict(occupations)
        found += each_further()
        moved = sum(abs(member.blur(occupations[member]) - member.blur(assumed[member])) for member in further)
        if moved <= _BLUR_RTOL * (1 + sum(member.blur(occupations[member]) for member in further)):
            return _with_blur_errors(system, found, assumed)
    raise NotApplicableError("The occupations of the further modes do not settle. Use lamb-dicke, or fewer modes.")


def _notes(members: list[Member], found: _Found, others: Mapping[Member, ModeState], total_rate: float) -> list[str]:
    partner = found.torus.members[1]
    further = [member for member in members[1:] if member is not partner]
    notes = [f"It follows the amplitudes of the modes 1 and {partner.number}."]
    if memory_warning([partner], total_rate):
        notes.append(
            f"That matters, since mode {partner.number} keeps its amplitude for longer than the cooling takes."
        )
    notes.append("The others enter by their mean sidebands." if further else "")
    notes += [memory_warning(further, total_rate), resonance_warning(members)]
    for member, state in others.items():
        if warning := fokker_planck_warning(member.response, state.n_f):
            notes.append(f"Mode {member.number}: {warning}")
    undamped = [f"{axis.end**2:.0f}" for axis in found.axes if not axis.member.damping]
    return [*notes, f"No second state was looked for past n = {' and '.join(undamped)}." if undamped else ""]


def steady_state(system: AnySystem, rtol: float, progress: Progress) -> SteadyState:
    members = members_of(system)
    resonance_warning(members)
    found, *further = _all_solved(system, members, rtol, progress)
    states = {one.torus.members[0]: one.mode_state(0) for one in further} | {
        found.torus.members[1]: found.mode_state(1)
    }
    others = {member: states[member] for member in members[1:]}
    response = members[0].response
    n_f = found.occupation(0)
    reached = max(_relative(one.values, one.errors, len(one.torus.members)) for one in (found, *further))
    statistics = Statistics(*found.values[3:5]), Statistics(*found.errors[3:5])
    own_averages = found.torus.own_averages(found.values[5:], 0)
    fields = averages.state_fields(response, n_f, float(found.errors[0]), own_averages, statistics)
    total_rate = 1 / float(found.values[2])
    notes = [caveats(response, n_f, reached, rtol), *_notes(members, found, others, total_rate)]
    notes.append(limit_cycle_warning(n_f, fields.get("g2", np.nan)))
    return SteadyState(
        method="fokker-planck",
        **fields,
        other_modes=tuple(others.values()),
        cooling_rate=system.omega_r * total_rate - system.damping,
        cooling_rate_error=system.omega_r * total_rate**2 * float(found.errors[2]),
        message=" ".join(filter(None, notes)),
        sizes={"radii": len(found.wigner.radii)},
        wigner=found.wigner,
    )
