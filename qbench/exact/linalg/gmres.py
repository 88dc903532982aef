"""Saad's flexible GMRES, whose preconditioner may change from step to step, as SciPy's may not."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import get_blas_funcs

from qbench.aliases import Array
from qbench.errors import UnconvergedError

Map = Callable[[Array], Array]
_CONTRACTION_MARGIN = 1.5  # a step gains less on the residual than on the vector before it


class StalledError(UnconvergedError):
    """An iteration has stopped gaining, as where more is slow than its preconditioner knows."""


def gmres(apply: Map, precondition: Map | None, rhs: Array, rtol: float, most: int) -> tuple[Array, float]:
    """The solution, and its relative residual.

    Without `precondition`, the operator is taken to be near 1. The last residual is then a free correction.
    """
    norm = float(np.linalg.norm(rhs))
    if not norm:
        return np.zeros_like(rhs), 0.0
    add = get_blas_funcs("axpy", (rhs,))

    def combined(weights: Array, vectors: list[Array]) -> Array:
        total = np.zeros_like(rhs)
        for weight, vector in zip(norm * weights, vectors, strict=False):
            total = add(vector, total, a=weight)
        return total

    basis = [rhs * (1 / norm)]
    directions: list[Array] = []
    hessenberg = np.zeros((most + 1, most), rhs.dtype)
    for step in range(most):
        directions.append(precondition(basis[-1]) if precondition else basis[-1])
        rest = apply(directions[-1])
        for index, vector in enumerate(basis):
            hessenberg[index, step] = np.vdot(vector, rest)
            rest = add(vector, rest, a=-hessenberg[index, step])
        size = hessenberg[step + 1, step] = np.sqrt(np.vdot(rest, rest).real)
        if not np.isfinite(size):
            raise StalledError("The iteration overflowed.")
        small = hessenberg[: step + 2, : step + 1]
        weights = np.linalg.lstsq(small, np.eye(step + 2)[0], rcond=1e-15)[0]
        left = np.eye(step + 2)[0] - small @ weights
        residual = float(np.linalg.norm(left))
        if not size:
            break
        rest *= 1 / size
        basis.append(rest)
        contraction = _CONTRACTION_MARGIN * float(np.linalg.norm(small[:, -1] - np.eye(step + 2)[step]))
        if not precondition and contraction < 1 and contraction * residual <= rtol:
            return combined(np.r_[weights, 0] + left, basis), contraction * residual
        if residual <= rtol:
            break
    return combined(weights, directions), residual
