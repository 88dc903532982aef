"""The radial subdomains of a marching solve: their meshes and their cost, with each solved at two resolutions.

This is an overlapping domain decomposition that needs no iteration between subdomains. The levels relax long before the
amplitude changes, so a boundary's influence dies out within a short margin, and each subdomain is solved by itself. The
innermost one, the core, can be solved by `wigner` instead. `March` decides which to add and which to refine.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from qbench.aliases import Array, Progress
from qbench.errors import TooLargeError, UnconvergedError
from qbench.exact.control import sizing
from qbench.exact.control.estimate import Estimate
from qbench.exact.control.harmonics import Harmonics
from qbench.exact.control.mesh import core_space, mixing_drive
from qbench.exact.solvers.floquet import FloquetSolver
from qbench.exact.solvers.inner_subdomain import solve_inner_subdomain
from qbench.exact.solvers.marching import Mesh, Subdomain, march
from qbench.exact.superoperators import Superoperators
from qbench.model.equation import Equation
from qbench.model.limits import Cost, Limits
from qbench.values.matrices import eigenspaces

# Lengths are in ηr, over the width of the response.
CORE, WIDE_CORE = 5.0, 11.0
"""The two sizes of the innermost subdomain, where a cold peak needs the finest mesh or the direct solver."""
OVERLAP = 1.0
"""The length past the core in which the direct solver and marching must agree."""
_SPACING = 0.16  # of the first mesh: ten points for each period of the response
_FINER = 1.5  # from each mesh to the next
_WALL = 2.0  # around a core that is solved directly
_DEEPEST = 300  # e-folds of W across such a core
_LONGEST = 28.0
_MAX_SUBDOMAINS = 2000
_MEASURED_UNTIL = 64.0  # the harmonics; further out they are extrapolated
_STEEPEST_TUNING = 2  # the most by which a unit of ηr shifts a transition, in units of ω_r
_MEMORY_E_FOLDS = 12  # of a boundary's influence, across the first margin
_TAIL_E_FOLDS = 12  # of a thermal tail, past which a coarser mesh will do
_SHORTEST = 4.0  # subdomain that is worth its margins
_ROUGHEST = 3e-4  # tolerance of the iteration
_ITERATION_MARGIN = 100  # an error in s counts once for each e-fold of a barrier


@dataclass(frozen=True, eq=False)
class Pair:
    """One subdomain at two resolutions, whose difference is its error. `level` counts the fine one's refinement."""

    inner: float
    outer: float
    coarse: Subdomain
    fine: Subdomain
    level: int
    edges: Array | None = None
    """The edges of the fine solution's elements, if it was solved directly."""


def _linewidth(equation: Equation) -> float:
    """Return the width of the transition that the amplitude detunes. With several, the slowest rate stands for it."""
    is_diagonal = not np.count_nonzero(equation.coupling - np.diag(equation.coupling.diagonal()))
    is_a_tls = equation.level_count == 2 and is_diagonal
    return equation.scales.decoherence_rate if is_a_tls else Superoperators.of(equation).gap


def _response_width(equation: Equation) -> float:
    return max(1.0, _linewidth(equation) / 2)


def why_unsupported(equation: Equation) -> str:
    """Return the reason if the iteration is known to stall for this equation, and else an empty string."""
    gap = Superoperators.of(equation).gap
    if 0 < equation.eta**2 < min(gap, 1) * _response_width(equation):
        return ""
    return (
        "marching needs η² to be above 0, and below both 1 and the slowest relaxation rate over ω_r. Here η = "
        f"{equation.eta:.3g}, and that rate is {gap:.3g} ω_r."
    )


class Subdomains:
    """Meshes and solves the subdomains of one equation, and holds their total cost to the limits."""

    def __init__(self, equation: Equation, rtol: float, limits: Limits, progress: Progress) -> None:
        self.equation = equation
        self.maps = Superoperators.of(equation)
        self.rtol = rtol
        self.limits = limits
        self.progress = progress
        self._spent = 0.0
        linewidth = _linewidth(equation)
        self.width = _response_width(equation)
        """The width in ηr of the few-level system's response. `unit` is the same length in r."""
        self.unit = self.width / equation.eta
        # The amplitude tunes transitions through resonances, and no mesh may step over one.
        tuning = min(mixing_drive(equation), _STEEPEST_TUNING) if eigenspaces(equation.coupling) else _STEEPEST_TUNING
        self._spacing = min(_SPACING * self.unit, linewidth / (tuning or 1e-30) / equation.eta)
        self._harmonics = Harmonics(self.maps, _MEASURED_UNTIL)

    def _margin(self, radius: float, level: int) -> float:
        """Return the overlap across which a boundary's influence dies out.

        It is a multiple of the distance that the state diffuses and drifts in one relaxation time of the levels.
        """
        equation = self.equation
        gap = self.maps.gap
        memory = (
            np.sqrt(equation.damping * (equation.n_th + 0.5) / gap) / 2
            + (equation.eta + equation.damping * radius) / gap / 2
        )
        return (_MEMORY_E_FOLDS + 2 * level) * memory

    def _mesh(self, inner: float, outer: float, level: int) -> Mesh:
        margin = self._margin(outer, level)
        needed = self._harmonics.needed(np.array([outer + margin + 1]), self.rtol / 10 ** (level + 1))
        return Mesh(inner, outer, self._spacing / _FINER**level, margin, int(needed[0]) + level)

    @cached_property
    def _thermal_width(self) -> float:
        """The scale in r² on which the hot tail decays.

        It is infinite without damping, or if the levels heat, since a ring may then lie anywhere.
        """
        rate = FloquetSolver(self.maps, np.array([0.01 / self.equation.eta]), 3).cooling_rate()[0]
        return self.equation.n_th + self.unit**2 if rate > 0 and self.equation.damping else np.inf

    @property
    def _tail_radius(self) -> float:
        """The radius past which a thermal tail is so small that a coarser mesh will do."""
        return float(np.sqrt(self._thermal_width * max(_TAIL_E_FOLDS, -np.log(self.rtol) - 2)))

    def _tolerance(self, level: int, radii: Array) -> Array:
        """Return the iteration's tolerance at each radius. Up to level 1, it is looser in a thermal tail."""
        tolerance = max(self.rtol / _ITERATION_MARGIN / 2 ** max(level, 0), 1e-13)
        depth = np.minimum(radii**2 / self._thermal_width, 100) * (level <= 1)
        return np.clip(tolerance * np.exp(depth) / (1 + depth) ** 2, tolerance, max(tolerance, _ROUGHEST))

    def was_rough(self, pair: Pair) -> bool:
        """Whether this subdomain was marched with a loosened tolerance."""
        inner, outer = self._tolerance(pair.level, np.array([0, pair.outer]))
        return bool(pair.edges is None and outer > inner)

    def _meshes(self, inner: float, outer: float) -> list[list[tuple[Mesh, int]]]:
        """Split a range of radii into subdomains, and return two meshes for each, with their levels of refinement.

        In the far thermal tail, they start one level lower.
        """
        tail_radius = self._tail_radius
        if inner + _SHORTEST * self.unit < tail_radius < outer - _SHORTEST * self.unit:
            return self._meshes(inner, tail_radius) + self._meshes(tail_radius, outer)
        count = int((outer - inner) / _LONGEST / self.unit) + 1
        if count > _MAX_SUBDOMAINS:
            raise TooLargeError(
                f"marching would need {count:,} radial subdomains, past its limit of {_MAX_SUBDOMAINS:,}."
            )
        edges = np.linspace(inner, outer, count + 1).tolist()
        return [
            [(self._mesh(low, high, level), level) for level in ((-1, 0) if low >= tail_radius else (0, 1))]
            for low, high in pairwise(edges)
        ]

    def seconds(self, outer: float) -> float:
        """Estimate the time to march out to a radius, if the first two meshes agree."""
        meshes = self._meshes(0, CORE * self.unit) + self._meshes(CORE * self.unit, outer)
        return sum(mesh.cost(self.maps).seconds for both in meshes for mesh, _ in both)

    def _spend(self, costs: list[Cost], outer: float) -> None:
        self._spent += sum(cost.seconds for cost in costs)
        total = Cost(self._spent, max(cost.gigabytes for cost in costs))
        total.require(self.limits, f"marching out to amplitude {outer:,.0f}")

    def _march(self, meshes: list[tuple[Mesh, int]]) -> Iterator[Subdomain]:
        """Solve on each mesh in turn, after charging their cost. Each mesh comes with its level of refinement."""
        self._spend([mesh.cost(self.maps) for mesh, _ in meshes], meshes[-1][0].outer)
        for mesh, level in meshes:
            self.progress(f"marching, at amplitude {mesh.outer:,.0f}", min(self._spent / self.limits.max_seconds, 1))
            is_the_finer = level > (-1 if mesh.inner >= self._tail_radius else 0)
            yield march(self.maps, mesh, partial(self._tolerance, level), with_heating=is_the_finer)

    def marched(self, inner: float, outer: float) -> list[Pair]:
        """Solve the subdomains between two radii at two resolutions each, up to the first that diverges."""
        meshes = self._meshes(inner, outer)
        pairs = []
        subdomains = self._march([one for both in meshes for one in both])
        for (_, (mesh, level)), coarse, fine in zip(meshes, subdomains, subdomains, strict=False):
            pairs.append(Pair(mesh.inner, mesh.outer, coarse, coarse if coarse.has_diverged else fine, level))
            if pairs[-1].fine.has_diverged:
                break
        return pairs

    @cached_property
    def _estimate(self) -> Estimate:
        outer = 2 * WIDE_CORE * self.unit
        return Estimate(self.equation, cover=outer, farthest=self.equation.eta * outer)

    def _direct(self, outer: float, level: int) -> tuple[Subdomain, Array]:
        """Solve the core, with its overlap, by finite elements. Return it and the elements' edges."""
        resolution = sizing.Resolution(self.rtol, self.rtol)
        for _ in range(level + 1):  # a slope is less accurate than the W that it is taken from
            resolution = resolution.finer()
        end = outer + OVERLAP * self.unit + self._margin(outer, level) / 2
        estimate = self._estimate
        if np.ptp(estimate.log_density[estimate.radii < end]) > _DEEPEST:
            raise UnconvergedError("marching diverges in the core, and the state is too cold to reach past it.")
        space = core_space(estimate, resolution, end, _WALL * self.unit)
        self._spend([space.cost], end)
        return solve_inner_subdomain(space, self.progress, row_scale=1 + level / 7), space.edges

    def direct_core(self, outer: float) -> Pair:
        (coarse, _) = self._direct(outer, 0)
        (fine, edges) = self._direct(outer, 1)
        return Pair(0.0, outer, coarse, fine, 1, edges)

    def refined(self, pairs: list[Pair]) -> list[Pair]:
        """Solve each subdomain at its next level, and pair that with its previous fine solution."""
        marched = [
            (self._mesh(pair.inner, pair.outer, pair.level + 1), pair.level + 1) for pair in pairs if pair.edges is None
        ]
        subdomains = list(self._march(marched)) if marched else []
        finer = []
        for pair in pairs:
            fine, edges = (subdomains.pop(0), None) if pair.edges is None else self._direct(pair.outer, pair.level + 1)
            finer.append(replace(pair, coarse=pair.fine, fine=fine, level=pair.level + 1, edges=edges))
        return finer
