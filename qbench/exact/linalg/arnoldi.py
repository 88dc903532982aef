"""Arnoldi's iteration, which builds an orthonormal basis of the Krylov space span{v, Av, A²v, …}.

The Krylov methods of the exact solvers differ only in the operator A, and in what they do with its projection. `expmv`
takes the generator itself. `shift_invert`, `transfer_function` and the spectra take a shifted inverse of it, and
`gmres` takes a preconditioned matrix.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_blas_funcs

from qbench.aliases import Array

Operator = Callable[[Array], Array]
"""It must return a new array of its argument's type, since the iteration overwrites that array."""
GramSchmidt = Callable[[Array, Array], tuple[Array, Array, float]]
"""From an orthonormal basis and a vector: the vector's coefficients in the basis, the remainder, and its norm."""


@dataclass(frozen=True)
class _Settings:
    """Thresholds of rounding. Both bound the norm of a remainder, relative to that of the part taken away."""

    reorthogonalise_below: float = 0.1
    breakdown: float = 1e-14
    """A remainder this small shows that the space is invariant."""


_SETTINGS = _Settings()


class ArnoldiStep(NamedTuple):
    """The relation A V = V H + r eₘᵀ after m steps. The rows of `basis` are the columns of V."""

    basis: Array
    hessenberg: Array
    residual: Array
    residual_norm: float
    is_invariant: bool


def _norm(vector: Array) -> float:
    return math.sqrt(np.vdot(vector, vector).real)


def _project_out(basis: Array, vector: Array) -> Array:
    """Subtract V Vᴴ w from w in place, and return Vᴴ w."""
    coefficients = (basis @ vector.conj()).conj() if np.iscomplexobj(basis) else basis @ vector
    vector -= coefficients @ basis
    return coefficients


def classical_gram_schmidt(basis: Array, vector: Array) -> tuple[Array, Array, float]:
    """Orthogonalise against the whole basis at once, and again only if most of the vector has cancelled."""
    coefficients = _project_out(basis, vector)
    norm = _norm(vector)
    if norm < _SETTINGS.reorthogonalise_below * _norm(coefficients):
        coefficients += _project_out(basis, vector)
        norm = _norm(vector)
    return coefficients, vector, norm


def repeated_gram_schmidt(basis: Array, vector: Array) -> tuple[Array, Array, float]:
    """Orthogonalise twice, which keeps the basis orthonormal to rounding.

    A single pass magnifies the basis's loss of orthogonality by the factor that cancels, and that compounds from step
    to step. Where A is a direct solve, the second pass costs little beside it.
    """
    coefficients = _project_out(basis, vector)
    coefficients += _project_out(basis, vector)
    return coefficients, vector, _norm(vector)


def modified_gram_schmidt(basis: Array, vector: Array) -> tuple[Array, Array, float]:
    """Orthogonalise against one vector after another. For GMRES, one such pass is enough."""
    axpy = get_blas_funcs("axpy", (basis,))
    coefficients = np.empty(len(basis), basis.dtype)
    for index, direction in enumerate(basis):
        coefficients[index] = np.vdot(direction, vector)
        vector = axpy(direction, vector, a=-coefficients[index])
    return coefficients, vector, _norm(vector)


def arnoldi_steps(
    apply: Operator,
    start: Array,
    max_dimension: int,
    orthogonalise: GramSchmidt = classical_gram_schmidt,
    breakdown: float = _SETTINGS.breakdown,
) -> Iterator[ArnoldiStep]:
    """Yield Arnoldi's relation A V = V H + r eₘᵀ for m = 1, 2, …, from the unit vector `start`.

    Each step orthogonalises A vₘ against V. The coefficients are column m of the Hessenberg matrix H, and the remainder
    r, once normalised, is the next vector (Lehoucq, Sorensen and Yang, "ARPACK Users' Guide"). The iteration ends early
    if the space is invariant. A is applied only when the next step is asked for, so it may depend on the earlier ones.
    """
    count = min(max_dimension, len(start))
    basis = np.empty((count, len(start)), start.dtype)
    hessenberg = np.zeros((count, count), start.dtype)
    basis[0] = start
    for size in range(1, count + 1):
        coefficients, residual, norm = orthogonalise(basis[:size], apply(basis[size - 1]))
        hessenberg[:size, size - 1] = coefficients
        is_invariant = size == len(start) or norm <= breakdown * _norm(coefficients)
        yield ArnoldiStep(basis[:size], hessenberg[:size, :size], residual, norm, is_invariant)
        if size == count or is_invariant:
            return
        hessenberg[size, size - 1] = norm
        np.multiply(residual, 1 / norm, out=basis[size])


def arnoldi(
    apply: Operator, start: Array, max_dimension: int, orthogonalise: GramSchmidt = classical_gram_schmidt
) -> ArnoldiStep:
    """Run `arnoldi_steps` to its end, and return the last relation."""
    return deque(arnoldi_steps(apply, start, max_dimension, orthogonalise), maxlen=1)[0]
