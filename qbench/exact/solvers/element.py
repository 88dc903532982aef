"""The phase-space equation on one radial finite element, in Galerkin form, and its static condensation.

`wigner` joins these elements into a mesh. On each, the harmonic W^k(r) is expanded in shape functions φ_j, and its
equation is multiplied by r φ_i and integrated over r. That gives

    M dx_k/dt = A_k x_(k−1) + B_k x_k + C_k x_(k+1),        M_ij = ∫ φ_i φ_j r dr.

A local state is an array [k, shape function × component]. The shape functions are hierarchical: the two linear ones
that are 1 at the left and right vertex, then bubbles that vanish at both. Odd harmonics, which carry the radial flux,
have one bubble more than even ones. With equal degrees, a checkerboard mode of W would drive no flux, and nothing would
damp it.
"""

from collections.abc import Callable
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from qbench.aliases import Array
from qbench.exact.linalg.block_tridiagonal import BlockTridiagonalLU
from qbench.exact.solvers.space import truncation_drift
from qbench.exact.superoperators import Couplings, Superoperators, real_form

_COLUMNS = 384  # the number of columns that are condensed at once, which bounds the working memory
_EXTRA_NODES = 8  # of the quadrature, for the factors r² and 1/r

Wall = Callable[[Array], Array]
"""An inward speed at each radius, which is added to that of the damping."""
Operator = dict[int, Array]
"""For each step −1, 0 or 1, the coupling of harmonic k to k + step, as a polynomial in k: [power, row, column]."""


def shape_series(degree: int) -> Array:
    """Return the Legendre series of the shape functions on [−1, 1], one in each column.

    They are (1 − x)/2, (1 + x)/2, and the integrated Legendre polynomials (P_j − P_(j−2))/√(2j − 1) for j ≥ 2.
    """
    series = np.zeros((degree + 1, degree + 1))
    series[:2, :2] = [[0.5, 0.5], [-0.5, 0.5]]
    for j in range(2, degree + 1):
        series[[j - 2, j], j] = np.array([-1, 1]) / np.sqrt(2 * j - 1)
    return series


@cache
def _quadrature(degree: int) -> tuple[Array, Array, Array, Array]:
    """Return the Gauss-Legendre nodes and weights, and the values and slopes of the shape functions at the nodes."""
    nodes, weights = legendre.leggauss(degree + _EXTRA_NODES)
    series = shape_series(degree)
    return nodes, weights, legendre.legval(nodes, series).T, legendre.legval(nodes, legendre.legder(series)).T


def _kron(radial: Array, few_level: Array) -> Array:
    """Return the Kronecker product of each radial matrix with the `real_form` of a matrix on the components."""
    size = 2 * len(few_level) * radial.shape[-1]
    return (radial[..., :, None, :, None] * real_form(few_level)[:, None, :]).reshape(-1, size, size)


class Element:
    """The Galerkin matrices on left ≤ r ≤ right, for the harmonics 0 … `harmonics`.

    Even harmonics are polynomials of the given degree, and odd ones have one degree more.
    """

    def __init__(
        self, maps: Superoperators, left: float, right: float, degree: int, harmonics: int, wall: Wall | None = None
    ) -> None:
        nodes, weights, self.shapes, slopes = _quadrature(degree + 1)
        half = (right - left) / 2
        self.radii = left + half * (nodes + 1)
        self.weights = half * weights
        self._slopes = slopes / half
        self.left = left
        self.right = right
        self.harmonics = harmonics
        self.maps = maps
        self.trace = maps.components
        self.block = maps.block
        self.functions = degree + 2
        self._wall = wall
        self.size = self.block * self.functions

    def _integral(self, test: Array, power: int, trial: Array) -> Array:
        """Return the matrix ∫ test_i r^power trial_j dr, from the functions' values at the quadrature nodes."""
        return (test.T * (self.weights * self.radii**power)) @ trial

    def moment(self, power: int) -> Array:
        """Return ∫ r^power φ_j dr for each shape function."""
        return (self.weights * self.radii**power) @ self.shapes

    @cached_property
    def _mass(self) -> Array:
        return self._integral(self.shapes, 1, self.shapes)

    def _laplacian(self) -> Array:
        """Return the weak form of ∇², which is −∫ (φ_i′ φ_j′ + k² φ_i φ_j/r²) r dr, as a polynomial in k."""
        radial = self._integral(self._slopes, 1, self._slopes)
        return -np.array([radial, 0 * radial, self._integral(self.shapes, -1, self.shapes)])

    def heating(self, rate: float) -> Operator:
        """Return (rate/4) ∇², which is rate × (𝒟[a] + 𝒟[a†]) in phase space."""
        return {0: _kron(rate / 4 * self._laplacian(), np.eye(self.trace))}

    def generator(self, factor: float = 1.0, shift: complex = 0.0) -> Operator:
        """Return factor × L + shift × M, for the equation in the docstring of `wigner`.

        The terms with a radial flux are integrated by parts, so that a derivative acts on the test function. A constant
        test function then sees no flux, and probability is conserved exactly.
        """
        shapes = self.shapes
        slopes = self._slopes
        maps = self.maps
        one = np.eye(self.trace)
        damping = maps.equation.damping
        n_th = maps.equation.n_th
        bath = damping * (n_th + 0.5) / 4 * self._laplacian()
        bath[0] -= damping / 2 * self._integral(slopes, 2, shapes)
        if self._wall:
            bath[0] -= self._integral(slopes, 1, self._wall(self.radii)[:, None] * shapes)
        same = _kron(factor * bath, one).astype(type(shift))
        same[:1] += _kron(self._mass, factor * maps.free) + _kron(shift * self._mass, one)
        same[1:2] += _kron(self._mass, factor * 1j * maps.frequency * one)
        return self._coupling(maps.couplings, factor) | {0: same}

    def _coupling(self, couplings: Couplings, factor: float = 1.0) -> Operator:
        """Return the weak form of −i[A ⊗ a†, ρ], which reads harmonic k + 1, and of −i[A ⊗ a, ρ], which reads k − 1.

        In phase space each is α* or α times a commutator with A, plus a derivative by the other variable times an
        anticommutator. With ± for the step to the harmonic that is read, the term is

            −ir [A, W] ± (i/4) {A, (∂_r + (1 ± k)/r) W}.
        """
        amplitude = self._integral(self.shapes, 2, self.shapes)
        radial = self._integral(self._slopes, 1, self.shapes)
        angular = self._integral(self.shapes, 0, self.shapes)
        operator = {}
        for monomial, action in couplings.items():
            force_term = 0.25j * factor * action.force
            constant = _kron(amplitude, factor * action.shift) - monomial.step * _kron(radial, force_term)
            operator[monomial.step] = np.concatenate([constant, _kron(angular, force_term)])
        return operator

    def displaced(self, state: Array) -> Array:
        """Return the local part of `Space.displaced`."""
        real, imaginary = (self.apply(self._coupling(part), state) for part in self.maps.position)
        return real + 1j * imaginary

    @cached_property
    def active(self) -> Array:
        """The mask of the unknowns. Harmonic 0 has no imaginary part, and even harmonics lack the last bubble."""
        active = np.ones((self.harmonics + 1, self.functions, self.block))
        active[0, :, : self.trace] = active[::2, -1] = 0
        return active.reshape(self.harmonics + 1, -1)

    def density(self, state: Array) -> Array:
        """Return a view of the coefficients of the density Tr W⁰(r)."""
        return state[0, self.trace :: self.block]

    def _powers(self, step: int, count: int) -> Array:
        """Return the weights [k, power] that evaluate an `Operator`'s polynomial for this step at each harmonic."""
        powers = np.arange(self.harmonics + 1.0)[:, None] ** np.arange(count)
        # Harmonic −1 is the conjugate of harmonic 1, and doubles what harmonic 0 gets from it.
        powers[0] *= 1 + step
        return powers

    def apply(self, operator: Operator, state: Array) -> Array:
        blank = np.zeros_like(state[:1])
        padded = np.concatenate([blank, state, blank])
        result = np.zeros_like(state)
        for step, matrices in operator.items():
            read = padded[1 + step : 1 + step + len(state)]
            for power, matrix in zip(self._powers(step, len(matrices)).T, matrices, strict=True):
                result += power[:, None] * (read @ matrix.T)
        return result * self.active

    def mass(self, state: Array) -> Array:
        return (self._mass @ state.reshape(len(state), -1, self.block)).reshape(state.shape) * self.active

    def truncation_flux(self, state: Array) -> Array:
        """Return r × `truncation_drift` at the quadrature nodes, times their weights."""
        density = self.shapes @ self.density(state)
        last = self.shapes @ state[-1].reshape(-1, self.block)
        return self.weights * self.radii * truncation_drift(self.maps.equation.eta, self.radii, density, last)

    def truncation_source(self, state: Array) -> Array:
        """Return the weak form of the term that this flux J adds to the density's equation, ∫ φ_i′ J r dr."""
        rhs = np.zeros_like(state)
        self.density(rhs)[:] = self.truncation_flux(state) @ self._slopes
        return rhs * self.active

    @property
    def samples(self) -> Array:
        """The radii at which `fit` takes its values: the two vertices, then the quadrature nodes."""
        return np.r_[self.left, self.right, self.radii]

    def fit(self, values: Array, odd: bool) -> Array:
        """Fit coefficients to functions given at `samples`, exactly at the vertices and by least squares between."""
        root = np.sqrt(self.weights)
        stop = self.functions if odd else self.functions - 1
        coefficients = np.zeros((self.functions, *values.shape[1:]))
        coefficients[:2] = values[:2]
        rest = values[2:] - self.shapes[:, :2] @ values[:2]
        coefficients[2:stop] = np.linalg.lstsq(root[:, None] * self.shapes[:, 2:stop], (root * rest.T).T)[0]
        return coefficients

    @cached_property
    def _weighting(self) -> Array:
        """For each harmonic, the matrix that multiplies a function by (1 + r²)² and fits the product."""
        products = (1 + self.samples[:, None] ** 2) ** 2 * np.vstack([np.eye(2, self.functions), self.shapes])
        return np.array([self.fit(products, odd) for odd in (False, True)])[np.arange(self.harmonics + 1) % 2]

    def weighted(self, state: Array) -> Array:
        return (self._weighting @ state.reshape(len(state), -1, self.block)).reshape(state.shape)

    def blocks(self, operator: Operator) -> list[Array]:
        """Evaluate an operator at each harmonic, as matrices [k, row, column] for the steps −1, 0 and 1.

        The imaginary parts of harmonic 0 are not unknowns, so they are decoupled and given rows of the identity.
        """
        below, same, above = (
            np.tensordot(self._powers(step, len(operator[step])), operator[step], 1) for step in (-1, 0, 1)
        )
        imaginary = np.flatnonzero(np.arange(self.size) % self.block < self.trace)
        same[0, imaginary] = above[0, imaginary] = below[1, :, imaginary] = 0
        same[0, imaginary, imaginary] = 1
        return [below, same, above]


class Condensed:
    """An element's equations after static condensation, which eliminates the bubbles b and leaves the vertices v.

    For K x = f, the vertices obey the equations of the Schur complement, and the bubbles follow from them:

        (K_vv − K_vb K_bb⁻¹ K_bv) x_v = f_v − K_vb K_bb⁻¹ f_b,        x_b = K_bb⁻¹ (f_b − K_bv x_v).

    K_bb is block tridiagonal in the harmonics, and is factorised once.
    """

    def __init__(self, element: Element, operator: Operator) -> None:
        self._count = count = element.harmonics + 1
        self._block = element.block
        self._vertices = 2 * element.block
        vertices = self._vertices  # the entries of one harmonic that belong to the two vertices
        self._ends = ends = [element.size if k % 2 else element.size - element.block for k in range(count + 1)]
        blocks = element.blocks(operator)
        below, same, above = (block[:, vertices:, vertices:] for block in blocks)
        sizes = [end - vertices for end in ends]
        rows = [
            (below[k, :here, :other], same[k, :here, :here], above[k, :here, :other].copy())
            for k, (here, other) in enumerate(pairwise(sizes))
        ]
        self._bubble_lu = BlockTridiagonalLU(reversed(rows))
        self._to_bubbles = [block[:, vertices:, :vertices].copy() for block in blocks]
        self._from_bubbles = [block[:, :vertices, vertices:].copy() for block in blocks]
        self._vertex_blocks = [block[:, :vertices, :vertices].copy() for block in blocks]
        self._response: Array | None = None

    def _solve(self, rhs: Array) -> Array:
        """Return K_bb⁻¹ rhs as [k, entry, …]. The right-hand side is zero in the harmonics past its last."""
        parts = self._bubble_lu.solve([row[: end - self._vertices] for row, end in zip(rhs, self._ends, strict=False)])
        bubbles = np.empty((self._count, *rhs.shape[1:]), parts[0].dtype)
        bubbles[::2, -self._block :] = 0
        for row, part in zip(bubbles, parts, strict=True):
            row[: len(part)] = part
        return bubbles

    def matrix(self, keeps_response: bool) -> Array:
        """Return the Schur complement, indexed [vertex, harmonic × component] on each side.

        With `keeps_response`, a small element stores K_bb⁻¹ K_bv, which halves the work of each later solve.
        """
        count = self._count
        unit = self._block
        at_once = max(_COLUMNS // self._vertices, 1)
        matrix = np.empty((2, count, unit, 2, count, unit), self._vertex_blocks[1].dtype)
        for start in range(0, count, at_once):
            columns = np.arange(start, min(start + at_once, count))
            rhs = _unfold(self._to_bubbles, columns, min(columns[-1] + 2, count))
            response = self._solve(rhs)
            part = _unfold(self._vertex_blocks, columns, count) - _product(self._from_bubbles, response)
            if keeps_response and len(columns) == count:
                self._response = response
            part = part.reshape(count, 2, unit, -1, 2, unit)
            matrix[..., start : columns[-1] + 1, :] = part.transpose(1, 0, 2, 4, 3, 5)
        return matrix.reshape(2, unit * count, 2, unit * count)

    def condensed_rhs(self, rhs: Array) -> tuple[Array, Array]:
        """Return the condensed right-hand side as [vertex, harmonic × component], and K_bb⁻¹ f_b for `complete`."""
        bubbles = self._solve(rhs[:, self._vertices :])
        rest = rhs[:, : self._vertices] - _product(self._from_bubbles, bubbles[..., None])[..., 0]
        return rest.reshape(-1, 2, self._block).transpose(1, 0, 2).reshape(2, -1), bubbles

    def complete(self, vertices: Array, bubbles: Array | float) -> Array:
        """Return the local state by back substitution, from x_v as [vertex, harmonic × component] and K_bb⁻¹ f_b."""
        known = vertices.reshape(2, -1, self._block).transpose(1, 0, 2).reshape(-1, self._vertices)
        if self._response is None:
            from_vertices = self._solve(_product(self._to_bubbles, known[..., None])[..., 0])
        else:
            from_vertices = (self._response.reshape(-1, known.size) @ known.ravel()).reshape(len(known), -1)
        return np.concatenate([known, bubbles - from_vertices], 1)


def _product(blocks: list[Array], columns: Array) -> Array:
    """Multiply a block-tridiagonal matrix by columns [k, entry, column]."""
    result = blocks[1] @ columns
    result[1:] += blocks[0][1:] @ columns[:-1]
    result[:-1] += blocks[2][:-1] @ columns[1:]
    return result


def _unfold(blocks: list[Array], columns: Array, count: int) -> Array:
    """Return the first `count` block rows of some block columns of a block-tridiagonal matrix: [k, entry, column]."""
    dense = np.zeros((count, blocks[1].shape[1], len(columns), blocks[1].shape[2]), blocks[1].dtype)
    for step, block in zip((-1, 0, 1), blocks, strict=True):
        k = columns - step
        inside = (k >= 0) & (k < count)
        dense[k[inside], :, np.flatnonzero(inside)] = block[k[inside]]
    return dense.reshape(*dense.shape[:2], -1)
