"""The linear master equation in phase space, by Fourier harmonics in φ and finite elements of high degree in r.

The Wigner transform over the resonator, with α = r exp(iφ), turns ρ into a matrix on the levels, W = Σ W^k(r) exp(ikφ),
with W^−k = (W^k)†. With 𝓛 the levels' Liouvillian and D = γ(N_th + ½), it obeys exactly

    ∂_t W^k = (ik + 𝓛) W^k + γ (1 + (r/2) ∂_r) W^k + (D/4) (∂_r² + ∂_r/r − k²/r²) W^k
              − ir [V, W^(k+1)] + (i/4) {V, (∂_r + (k + 1)/r) W^(k+1)}
              − ir [V†, W^(k−1)] − (i/4) {V†, (∂_r − (k − 1)/r) W^(k−1)}.

A hot state needs very many Fock levels, but is smooth here. The interior of each `Element` is eliminated by static
condensation. The vertices then form a block-tridiagonal system in r, which is solved from the outside in.
`qbench.exact.control.mesh` chooses the elements, their degree and their harmonics.

For the transform, see Cahill and Glauber, "Density operators and quasiprobability distributions".
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from qbench.aliases import Array, Progress, RadialFunction, silent
from qbench.exact.linalg.block_tridiagonal import BlockRow, BlockTridiagonalLU, scales
from qbench.exact.solvers.cost import dense_seconds, solve_seconds
from qbench.exact.solvers.element import Condensed, Element, Operator, Wall, shape_series
from qbench.exact.solvers.joint import PhaseSpaceState
from qbench.exact.solvers.space import DENSITY_FLOOR, Solve, Stationary
from qbench.exact.superoperators import Superoperators
from qbench.model.limits import Cost
from qbench.values.quantities import radii_of

_MAX_CORRECTIONS = 3
_REFINEMENT_RTOL = 1e-10  # a relative correction that calls for no further one


class WignerSpace:
    """The `Space` of continuous finite elements between `edges`, where element i keeps the harmonics 0 … harmonics[i].

    A state is the elements' local states, flattened and concatenated, so each inner vertex is stored twice. A
    right-hand side has the same layout, with each element's contribution to a vertex not yet summed.
    """

    name = "wigner"
    is_iterative = False
    iteration_rtol = 0.0

    def __init__(
        self, maps: Superoperators, edges: Array, degree: int, harmonics: Array, wall: Wall | None = None
    ) -> None:
        self.maps = maps
        self.edges = edges
        self.degree = degree
        self.harmonics = harmonics
        self._trace = maps.components
        self._block = maps.block
        self._wall = wall
        self._starts = np.cumsum(np.r_[0, (harmonics + 1) * self._block * (degree + 2)])

    @property
    def sizes(self) -> dict[str, float]:
        return {
            "elements": len(self.harmonics),
            "degree": self.degree,
            "harmonics": int(self.harmonics.max()),
        }

    @property
    def length(self) -> int:
        return int(self._starts[-1])

    @property
    def cost(self) -> Cost:
        count = self.harmonics + 1.0
        inner = self._block * (self.degree + 2.0)
        vertex = self._block * count
        flops = count * inner**2 * (14 * inner + 24 * vertex) + 7 * vertex**3
        entries = np.sum(3 * count * inner**2 + 3 * vertex**2) + 14 * vertex.max() ** 2
        return Cost(dense_seconds(flops, 2 * count.sum() + 10 * len(count)), 8e-9 * float(entries))

    @property
    def solve_seconds(self) -> float:
        return solve_seconds(self.cost, 2 * np.sum(self.harmonics + 4))

    @cached_property
    def elements(self) -> list[Element]:
        return [
            Element(self.maps, left, right, self.degree, int(harmonics), self._wall)
            for left, right, harmonics in zip(self.edges, self.edges[1:], self.harmonics, strict=False)
        ]

    @cached_property
    def unknowns(self) -> list[Array]:
        """For each vertex, the indices [harmonic × component] that are free. The first is that of the density.

        A vertex has only the harmonics that both its elements keep.
        """
        shared = np.minimum(np.r_[self.harmonics, self.harmonics[-1]], np.r_[self.harmonics[0], self.harmonics])
        unknowns = [np.arange(self._trace, self._block * (top + 1)) for top in shared]
        # No flux crosses a boundary, so its odd harmonics vanish. At the origin all but harmonic 0 do.
        for boundary in (0, -1):
            harmonic = unknowns[boundary] // self._block
            unknowns[boundary] = unknowns[boundary][harmonic % 2 == 0 if self.edges[boundary] else harmonic == 0]
        return unknowns

    def _split(self, state: Array) -> list[Array]:
        size = self._block * (self.degree + 2)
        return [part.reshape(-1, size) for part in np.split(state, self._starts[1:-1])]

    def stationary(self, progress: Progress, row_scale: float = 1.0) -> Stationary:
        """Solve L x = 0 by block elimination, followed by iterative refinement.

        The residual is solved for again, until ⟨a†a⟩ stops changing or `_MAX_CORRECTIONS` is reached. The last change
        is reported as the rounding error. A perturbation δL changes the state by the solution of L δx = −δL x, which
        reuses the factors.
        """
        factors = _Factors(self, lambda element: element.generator(row_scale), True, progress)
        vertices, growth = factors.lu.first_column()

        def rescaled(parts: list[Array]) -> Array:
            return _join([part * scale for part, scale in zip(parts, scales(growth), strict=False)])

        def corrected(parts: list[Array], local_rhs: list[Array]) -> list[Array]:
            """Take one step of iterative refinement, x ← x + L⁻¹(b − L x).

            It restores the digits that the slow density loses when the fast harmonics are eliminated.
            """
            images = (
                element.apply(element.generator(row_scale), part)
                for element, part in zip(self.elements, parts, strict=True)
            )
            return list(map(np.add, parts, factors.solve(list(map(np.subtract, local_rhs, images)), growth)))

        def number(parts: list[Array]) -> float:
            trace, moment = self.observables[:2] @ rescaled(parts)
            return float(moment / trace)

        state = factors.complete(vertices, None, growth)
        needs_refinement = False
        for _ in range(_MAX_CORRECTIONS):
            before = number(state)
            state = corrected(state, [0 * part for part in state])
            rounding = abs(number(state) - before)
            if rounding <= _REFINEMENT_RTOL * (abs(before) + 0.5):
                break
            needs_refinement = True

        def per_heating() -> Array:
            heating = [element.heating(-row_scale) for element in self.elements]
            local_rhs = list(map(Element.apply, self.elements, heating, state))
            parts = factors.solve(local_rhs, growth)
            return rescaled(corrected(parts, local_rhs) if needs_refinement else parts)

        def by_truncation() -> Array:
            return rescaled(factors.solve([-row_scale * rhs for rhs in self._truncation_sources(state)], growth))

        return Stationary(rescaled(state), per_heating, by_truncation, rounding)

    def _truncation_sources(self, parts: list[Array]) -> list[Array]:
        return list(map(Element.truncation_source, self.elements, parts))

    def truncation_source(self, state: Array) -> Array:
        return _join(self._truncation_sources(self._split(state)))

    def level_truncation(self, state: Array) -> float:
        fluxes = map(Element.truncation_flux, self.elements, self._split(state))
        return float(2 * np.pi * sum(map(np.sum, fluxes)) / (self.maps.equation.eta or 1))

    def resolvent(self, shift: complex) -> Solve:
        factors = _Factors(self, lambda element: element.generator(-1.0, shift), False, silent)
        growth = np.ones(len(self.edges))
        return lambda rhs, slack=1.0: _join(factors.solve(self._split(rhs.astype(type(shift))), growth))

    @cached_property
    def _generators(self) -> list[Operator]:
        return [element.generator() for element in self.elements]

    def generator(self, state: Array) -> Array:
        return _join(list(map(Element.apply, self.elements, self._generators, self._split(state))))

    def mass(self, state: Array) -> Array:
        return _join(list(map(Element.mass, self.elements, self._split(state))))

    @cached_property
    def observables(self) -> Array:
        """The rows that integrate Tr W against 1, r² − ½, Re α and Im α over phase space."""
        parts = []
        for element in self.elements:
            rows = np.zeros((4, element.harmonics + 1, element.functions, self._block))
            rows[:2, 0, :, self._trace] = element.moment(1), element.moment(3) - element.moment(1) / 2
            rows[2, 1, :, self._trace] = element.moment(2)
            rows[3, 1, :, 0] = -element.moment(2)
            parts.append(rows.reshape(4, -1))
        return 2 * np.pi * np.concatenate(parts, axis=1)

    def components(self, state: Array) -> Array:
        parts = zip(self.elements, self._split(state), strict=True)
        integrals = [element.moment(1) @ part[0].reshape(-1, self._block) for element, part in parts]
        return 2 * np.pi * np.sum(integrals, axis=0)[self._trace :]

    def enforce_continuity(self, state: Array) -> None:
        for inner, outer in pairwise(self._split(state)):
            shared = min(len(inner), len(outer))
            inner[:shared, self._block : 2 * self._block] = outer[:shared, : self._block]

    def weighted(self, state: Array) -> Array:
        return _join(list(map(Element.weighted, self.elements, self._split(state))))

    def displaced(self, state: Array) -> Array:
        return _join(list(map(Element.displaced, self.elements, self._split(state))))

    def norm_weights(self, state: Array) -> Array:
        sizes = np.maximum([np.abs(part).max() for part in self._split(state)], DENSITY_FLOOR)
        return np.repeat(np.sqrt(np.diff(self.edges**2) / sizes), np.diff(self._starts))

    def thermal(self, occupation: float) -> Array:
        state = np.zeros(self.length)
        for element, part in zip(self.elements, self._split(state), strict=True):
            element.density(part)[:] = element.fit(np.exp(-(element.samples**2) / (occupation + 0.5)), odd=False)
        return state

    def populations(self, state: Array) -> None:
        return None

    def boundaries(self, state: Array) -> list[tuple[float, float, bool]]:
        radii = self.edges[[0, -1]]
        inner, outer = np.pi * self.wigner(state)(radii)
        return [(radii[1], outer, True)] + ([(radii[0], inner, False)] if radii[0] else [])

    def harmonic(self, state: Array, index: int) -> "PiecewiseWigner":
        """Return every component of one harmonic as a function of r. The index −1 selects each element's last."""
        shapes = np.array([part[index].reshape(-1, self._block).T for part in self._split(state)])
        return PiecewiseWigner(self.edges, shapes @ shape_series(self.degree + 1).T)

    def field(self, state: Array) -> "ElementField":
        return ElementField(
            self.edges, [part.reshape(len(part), self.degree + 2, 2, -1) for part in self._split(state)]
        )

    def joint(self, state: Array) -> PhaseSpaceState:
        return PhaseSpaceState(self.maps.basis, self.field(state), self.edges)

    def wigner(self, state: Array) -> RadialFunction:
        shapes = np.array(list(map(Element.density, self.elements, self._split(state))))
        return PiecewiseWigner(self.edges, shapes @ shape_series(self.degree + 1).T)


def _join(parts: list[Array]) -> Array:
    return np.concatenate([part.ravel() for part in parts])


@dataclass(frozen=True, eq=False)
class PiecewiseWigner:
    """W(r) as a Legendre series on each element, and zero outside them."""

    edges: Array
    series: Array
    """[element, degree], or [element, component, degree]."""

    def derivative(self) -> "PiecewiseWigner":
        return PiecewiseWigner(self.edges, (legendre.legder(self.series, axis=-1).T * 2 / np.diff(self.edges)).T)

    def __call__(self, radius: Array) -> Array:
        radius = radii_of(radius)
        index = np.clip(np.searchsorted(self.edges, radius) - 1, 0, len(self.series) - 1)
        local = np.clip(2 * (radius - self.edges[index]) / np.diff(self.edges)[index] - 1, -1, 1)
        shape = np.shape(radius) + (1,) * (self.series.ndim - 2)
        values = legendre.legval(np.reshape(local, shape), np.moveaxis(self.series[index], -1, 0), tensor=False)
        return np.where(np.reshape((radius >= self.edges[0]) & (radius <= self.edges[-1]), shape), values, 0.0)


@dataclass(frozen=True, eq=False)
class ElementField:
    """The `Field` of a finite-element state, which evaluates its harmonics at any radii."""

    edges: Array
    parts: list[Array]
    """Each element's coefficients, as [k, shape function, imaginary or real part, component]."""

    @property
    def harmonics(self) -> int:
        return max(map(len, self.parts)) - 1

    def __call__(self, radii: Array, count: int, components: slice) -> Array:
        degree = self.parts[0].shape[1] - 1
        owners = np.searchsorted(self.edges, radii) - 1
        values = np.zeros((count, len(radii), len(self.parts[0][0, 0, 0, components])), complex)
        for index in np.unique(owners[(owners >= 0) & (owners < len(self.parts))]):
            here = owners == index
            part = self.parts[index][:count, ..., components]
            local = np.interp(radii[here], self.edges[index : index + 2], [-1, 1])
            shapes = legendre.legvander(local, degree) @ shape_series(degree)
            values[: len(part), here] = shapes @ (part[:, :, 1] + 1j * part[:, :, 0])
        return values


class _Factors:
    """The factorisation of one operator on the mesh: static condensation, then block LU of the vertices' equations.

    Each vertex has its own scale, growth[i] times that of the vertex before. An element's right-hand side and state are
    in the scale of its left vertex.

    If `stationary`, each vertex's continuity equation is replaced by its sum over all vertices from there outward. That
    says that no flux passes through the element on its inner side, so rounding cannot leak probability. The equation of
    the first vertex fixes its density instead.
    """

    def __init__(
        self,
        space: WignerSpace,
        operator: Callable[[Element], Operator],
        stationary: bool,
        progress: Progress,
    ) -> None:
        self._space = space
        self._stationary = stationary
        self._condensed: list[Condensed] = []
        self.lu = BlockTridiagonalLU(self._rows(operator, progress))
        self._condensed.reverse()

    def _rows(self, operator: Callable[[Element], Operator], progress: Progress) -> Iterator[BlockRow]:
        """Condense the elements from the outside in, and yield the vertices' block rows as each becomes complete."""
        space = self._space
        stage = f"wigner, {len(space.elements)} elements of degree {space.degree}"
        work = np.cumsum((space.harmonics + 10.0) ** 2.5)
        from_outside = np.zeros(())
        upper = np.empty(0)
        for index in range(len(work) - 1, -1, -1):
            progress(stage, 1 - work[index] / work[-1])
            element = space.elements[index]
            (left, right) = space.unknowns[index : index + 2]
            self._condensed.append(Condensed(element, operator(element)))
            matrix = self._condensed[-1].matrix(keeps_response=not self._stationary)
            if self._stationary:
                matrix[0, element.trace] = 0
            from_left = matrix[0, left]
            from_right = matrix[1, right]
            yield from_right[:, 0, left], from_outside + from_right[:, 1, right], upper
            from_outside = from_left[:, 0, left]
            upper = from_left[:, 1, right]
        if self._stationary:
            from_outside[0, 0] = 1
        yield np.empty((len(upper), 0)), from_outside, upper

    def solve(self, local_rhs: list[Array], growth: Array) -> list[Array]:
        """Condense the elements' right-hand sides, sum them at the vertices, solve there, and recover the bubbles."""
        unknowns = self._space.unknowns
        bubbles = []
        sums = [np.zeros(len(free), local_rhs[0].dtype) for free in unknowns]
        for index, (condensed, rhs) in enumerate(zip(self._condensed, local_rhs, strict=True)):
            (left, right), own = condensed.condensed_rhs(rhs)
            bubbles.append(own)
            if self._stationary:
                left[self._space.maps.components] = 0
            sums[index] += left[unknowns[index]]
            sums[index + 1] += right[unknowns[index + 1]] / growth[index + 1]
        return self.complete(self.lu.solve(sums, growth), bubbles, growth)

    def complete(self, vertices: list[Array], bubbles: list[Array] | None, growth: Array) -> list[Array]:
        """Return the elements' local states from the values at the vertices, by `Condensed.complete`."""
        unknowns = self._space.unknowns
        parts = []
        for index, (element, condensed) in enumerate(zip(self._space.elements, self._condensed, strict=True)):
            values = np.zeros((2, element.block * (element.harmonics + 1)), vertices[0].dtype)
            values[0, unknowns[index]] = vertices[index]
            values[1, unknowns[index + 1]] = vertices[index + 1] * growth[index + 1]
            parts.append(condensed.complete(values, 0.0 if bubbles is None else bubbles[index]))
        return parts
