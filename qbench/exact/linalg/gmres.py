"""Flexible GMRES, the iterative linear solver behind the Schur-complement preconditioner and the marching resolvent.

SciPy's `gcrotmk` is flexible too. But it does not return its residual, and it lacks the free last correction, without
which the marching resolvent needs about two thirds more products.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import get_blas_funcs

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.exact.linalg.arnoldi import Operator, arnoldi_steps, modified_gram_schmidt

_CONTRACTION_MARGIN = 1.5  # a safety factor: I − A may shrink the residual less than it did the last basis vector


class StalledError(UnconvergedError):
    """An iteration has stopped converging, as it does if the equation has slow modes that its preconditioner lacks."""


def _linear_combination(weights: Array, vectors: Sequence[Array]) -> Array:
    """Sum the weighted vectors without copying them into one array."""
    total = np.zeros_like(vectors[0], weights.dtype)
    axpy = get_blas_funcs("axpy", (total,))
    for weight, vector in zip(weights, vectors, strict=True):
        total = axpy(vector, total, a=weight)
    return total


def gmres(
    apply: Operator, precondition: Operator | None, rhs: Array, rtol: float, max_steps: int
) -> tuple[Array, float]:
    """Solve A x = b without restarts, and return x and its relative residual, which may still exceed `rtol`.

    With the preconditioned directions zⱼ = Pⱼ vⱼ, Arnoldi's iteration gives A Z = V H̄, where H̄ has one more row than
    columns. Then x = ‖b‖ Z y, where y minimises ‖e₁ − H̄ y‖. Since Z is stored, P may change from step to step (Saad,
    "A flexible inner-outer preconditioned GMRES algorithm", 1993).

    Without `precondition`, A is taken to be near the identity. Adding the residual r to x then costs no product, and
    leaves the residual (I − A) r. Its size is estimated from what I − A made of the last basis vector.
    """
    norm = float(np.linalg.norm(rhs))
    if not norm:
        return np.zeros_like(rhs), 0.0
    directions: list[Array] = []

    def apply_preconditioned(vector: Array) -> Array:
        directions.append(precondition(vector) if precondition else vector)
        return apply(directions[-1])

    # A nearly singular preconditioner leaves remainders that are tiny but still of use, so only zero is a breakdown.
    for step in arnoldi_steps(apply_preconditioned, rhs * (1 / norm), max_steps, modified_gram_schmidt, breakdown=0):
        if not np.isfinite(step.residual_norm):
            raise StalledError("The iteration overflowed.")
        identity = np.eye(len(directions) + 1)
        hessenberg = np.vstack([step.hessenberg, step.residual_norm * identity[-1, 1:]])
        weights = np.linalg.lstsq(hessenberg, identity[0], rcond=1e-15)[0]
        residual_weights = identity[0] - hessenberg @ weights
        residual = float(np.linalg.norm(residual_weights))
        if not precondition and step.residual_norm:
            contraction = _CONTRACTION_MARGIN * float(np.linalg.norm(hessenberg[:, -1] - identity[-2]))
            if contraction < 1 and contraction * residual <= rtol:
                corrected = np.r_[weights + residual_weights[:-1], residual_weights[-1] / step.residual_norm]
                return _linear_combination(norm * corrected, [*directions, step.residual]), contraction * residual
        if residual <= rtol:
            break
    return _linear_combination(norm * weights, directions), residual
