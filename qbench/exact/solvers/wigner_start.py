"""Time evolution by the method `wigner`, from an arbitrary initial state.

The state is given on a `Band` of the number basis. Its Wigner function is projected on the finite elements of a
`WignerSpace`, where M dx/dt = L x is advanced by Krylov steps of exp(t M⁻¹L). At each output time the state is
transformed back to the band, so that it is read like that of any other solver. `qbench.exact.choice.direct` calls
`states`.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qbench.aliases import Array
from qbench.distributions import number_basis
from qbench.exact.linalg.expmv import KrylovPropagator
from qbench.exact.linalg.matrix import Matrix
from qbench.exact.solvers.band import Band
from qbench.exact.solvers.element import Element
from qbench.exact.solvers.wigner import WignerSpace
from qbench.exact.superoperators import Superoperators
from qbench.model.equation import Equation
from qbench.model.limits import Cost, spend

_RADIANS_AN_ELEMENT = 16  # of the Wigner function of the last Fock level, whose wave number is 4√n
_WORK = "The curve by wigner"


def _space(equation: Equation, band: Band, tolerance: float) -> WignerSpace:
    """Choose a uniform mesh that resolves every Fock level of the band. Each decade of the tolerance adds a degree."""
    decades = -math.log10(tolerance)
    radius = math.sqrt(band.cutoff) + math.sqrt(decades) / 2
    count = math.ceil(radius * 4 * math.sqrt(band.cutoff) / _RADIANS_AN_ELEMENT)
    degree = 4 + math.ceil(decades)
    space = WignerSpace(
        Superoperators.of(equation), np.linspace(0, radius, count + 1), degree, np.full(count, band.width)
    )
    entries = 3.0 * space.length * space.maps.block * (degree + 2)
    spend(Cost(3e-8, 4e-8).times(entries, entries), _WORK)
    return space


def _assembly(space: WignerSpace) -> Matrix:
    """Return the matrix A that copies the global unknowns to the elements' local states, which share their vertices.

    A block-diagonal matrix K of the elements is assembled as AᵀKA.
    """
    block = space.maps.block
    harmonics = int(space.harmonics[0]) + 1
    vertices = np.full((len(space.edges), harmonics * block), -1)
    count = 0
    for vertex, free in zip(vertices, space.unknowns, strict=True):
        vertex[free] = count + np.arange(len(free))
        count += len(free)
    places = []
    for element, (left, right) in zip(space.elements, pairwise(vertices), strict=True):
        is_free = element.active[:, 2 * block :] > 0
        bubbles = np.where(is_free, count - 1 + np.cumsum(is_free).reshape(is_free.shape), -1)
        count += int(is_free.sum())
        places.append(np.hstack([left.reshape(-1, block), right.reshape(-1, block), bubbles]).ravel())
    columns = np.concatenate(places)
    rows = np.flatnonzero(columns >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns[rows])), shape=(space.length, count))


def _local_matrices(element: Element) -> tuple[Matrix, Matrix]:
    """Return the element's L and M as sparse matrices over all its harmonics."""
    count = element.harmonics + 1
    grid: list[list[Matrix | None]] = [[None] * count for _ in range(count)]
    for step, blocks in zip((-1, 0, 1), element.blocks(element.generator()), strict=True):
        for k in range(max(-step, 0), count - max(step, 0)):
            grid[k][k + step] = sparse.csr_array(blocks[k])
    radial = (element.shapes.T * element.weights * element.radii) @ element.shapes
    mass = sparse.kron(sparse.eye_array(count), sparse.csr_array(np.kron(radial, np.eye(element.block))))
    return sparse.block_array(grid), mass


def _projection_rhs(space: WignerSpace, band: Band, state: Array) -> Array:
    """Return ∫ φ_i W^k r dr on each element, for the Wigner function W of a state of the band.

    Once it is assembled, solving with M gives the Galerkin projection of W.
    """
    d = band.level_count
    is_upper = band.n >= band.m
    blocks = band.entries(state).reshape(-1, d, d)[is_upper]
    components = np.zeros((band.cutoff, band.width + 1, d**2), complex)
    components[band.m[is_upper], (band.n - band.m)[is_upper]] = np.einsum(
        "cji,pij->pc", space.maps.basis.operators, blocks
    )
    parts = []
    for element in space.elements:
        kernels = np.array(list(number_basis.kernels(element.radii, band.width + 1, band.cutoff)))
        harmonics = np.einsum("nkr,nkc->krc", kernels, components) / np.pi
        tested = np.einsum("rf,krc->kfc", element.shapes * (element.weights * element.radii)[:, None], harmonics)
        parts.append(np.concatenate([tested.imag, tested.real], axis=-1).ravel())
    return np.concatenate(parts)


def _on_the_band(space: WignerSpace, band: Band, state: Array) -> Array:
    """Transform a finite-element state back to the number basis, as a state of the band."""
    diagonals = space.joint(state).diagonals(band.cutoff, slice(None))
    entries = diagonals[np.minimum(band.m, band.n), np.abs(band.m - band.n)]
    entries = np.where((band.n >= band.m)[:, None], entries, entries.conj())
    return band.from_entries(space.maps.basis.density_matrix(entries).ravel()).real


def states(equation: Equation, band: Band, start: Array, times: Array, tolerance: float) -> Iterator[Array]:
    """Yield the state on the band at each of the sorted times, of which the first is the time of `start`."""
    space = _space(equation, band, tolerance)
    assembly = _assembly(space)
    local = [_local_matrices(element) for element in space.elements]
    generator, mass = (assembly.T @ sparse.block_diag(parts, "csr") @ assembly for parts in zip(*local, strict=True))
    solve_mass = splu(sparse.csc_array(mass)).solve
    state = solve_mass(assembly.T @ _projection_rhs(space, band, start))
    product_cost = Cost(1e-9 * generator.nnz + 5e-8 * len(state), 3e-8 * generator.nnz)
    krylov = KrylovPropagator(lambda vector: solve_mass(generator @ vector), product_cost, tolerance / 300, _WORK)
    time = times[0]
    for stop in times.tolist():
        while time < stop:
            step = krylov.step(state, stop - time)
            time = stop if step.length == stop - time else time + step.length
            state = step.samples(1)[0]
        spend(Cost(2e-5 * band.cutoff**2 + 5e-3, 0), _WORK)
        yield _on_the_band(space, band, assembly @ state)
