"""The analysis of the time-dependent coefficients that comes before any run in time.

`time_evolution` calls `partitions`. It samples the coefficients (`sampling`), checks that H(t) is Hermitian at the
samples, and cuts time into panels on which the coefficients are smooth (`pulses`).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.errors import InvalidInputError
from qbench.exact.control.band import edges, pulses
from qbench.exact.control.band.sampling import Sampler, Samples
from qbench.exact.control.request import Request
from qbench.exact.solvers.stepping import Panel
from qbench.exact.solvers.truncated import on_the_mode
from qbench.model.equation import Equation
from qbench.model.flat import flat_equation

_HERMITIAN_WITHIN = 1e-10
_SHOWS_EVERY_MONOMIAL = 9  # levels, up to the eighth order


class Partitions(NamedTuple):
    panels: tuple[list[Panel], list[Panel]]
    """One partition of time from each set of samples. Successive runs take them in turn."""
    note: str = ""
    warning: str = ""


def _require_hermitian(equation: Equation, samples: Samples) -> None:
    """Refuse an H(t) = H₀ + Σ fₖ(t) Hₖ that is not Hermitian at one of the sampled times.

    A single term need not be Hermitian, so the Frobenius norm ‖H(t) − H(t)†‖ is formed at each sample, on a small Fock
    space. A QR factorisation of the columns Hₖ and −Hₖ† makes the cost of each sample independent of that space's size.
    """
    modes = range(len(equation.modes))
    cutoffs = tuple(max(_SHOWS_EVERY_MONOMIAL, edges.extent(equation.hamiltonian, index)) for index in modes)
    size = equation.level_count * math.prod(cutoffs)
    matrices = dict.fromkeys([None, *equation.coefficients], sparse.csr_array((size, size), dtype=complex))
    for term in flat_equation(equation, cutoffs).hamiltonian:
        matrix = sparse.kron(term.matrix, on_the_mode(term.factors[0], math.prod(cutoffs)), "csr")
        matrices[term.coefficient] = matrices[term.coefficient] + matrix
    pattern = sum((abs(matrix) + abs(matrix.T) for matrix in matrices.values()), abs(matrices[None])).nonzero()
    if not len(pattern[0]):
        return
    parts = np.array([matrix[pattern] for matrix in matrices.values()])
    adjoints = np.array([matrix[pattern[::-1]] for matrix in matrices.values()]).conj()
    weights = np.vstack([np.ones(len(samples.times)), samples.values])
    # The triangular factor has the same norms as the matrices, and only as many rows as there are of them.
    misfit = np.linalg.norm(np.linalg.qr(np.r_[parts, -adjoints].T, "r") @ np.r_[weights, weights.conj()], axis=0)
    scale = np.linalg.norm(parts, axis=1) * np.abs(weights).max(axis=1)
    if misfit.max() > _HERMITIAN_WITHIN * scale.max():
        raise InvalidInputError(
            f"H is not Hermitian at t = {samples.times[np.argmax(misfit)] / equation.unit:g}. Add the conjugate term, "
            "with the conjugate coefficient; losses go in c_ops."
        )


def partitions(equation: Equation, times: Array, request: Request) -> Partitions:
    """Cut the span of the sorted `times` into panels on which every coefficient is smooth.

    That is done once for each set of samples. The result carries a note on the gap between samples, or a warning if the
    two sets disagree.
    """
    if not equation.coefficients or len(times) < 2:
        whole = [Panel(float(times[-1]), True)]
        return Partitions((whole, whole))
    marks = *request.breakpoints, *equation.landmarks
    sampler = Sampler(equation.coefficients, times, marks, equation.knots, request.max_step, equation.unit)
    *sets, agree = sampler.two_sets()
    for samples in sets:
        _require_hermitian(equation, samples)
    first, second = (pulses.panels(*samples, sampler.values) for samples in sets)
    gap = np.diff(np.union1d(sets[0].times, sets[1].times)).max() / equation.unit
    remedy = "give its time among the breakpoints, or a max_step below its length."
    if agree:
        return Partitions(
            (first, second), f"The coefficients were sampled every {gap:.2g}: for a shorter pulse, {remedy}"
        )
    warning = (
        f"A coefficient has pulses shorter than the {gap:.2g} between samples, so some may be missed. "
        f"For each, {remedy}"
    )
    return Partitions((first, second), warning=warning)
