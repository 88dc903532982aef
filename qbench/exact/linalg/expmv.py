"""The action of the matrix exponential, exp(tL) x, for a constant sparse L.

Each step projects on a Krylov space of L, and a bound on the residual sets its length. The work grows with ‖L‖t, so
`propagator` uses these steps for transients, and hands long times over to `shift_invert`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.exact.linalg.arnoldi import arnoldi
from qbench.exact.linalg.matrix import Matrix
from qbench.model.limits import Cost, spend


@dataclass(frozen=True)
class _Settings:
    """The tuning numbers of a Krylov step."""

    # First guesses, which change the work but not the accuracy.
    dimension: int = 30
    # Safety factors.
    samples_per_octave: int = 8
    """The residual is read this often each time that t doubles."""
    time_rounding: float = 1e-13
    """A time may be moved by this share of itself, so that evenly spaced times share one exponential."""
    phase_rounding: float = 1e-11
    """Nor may it be moved by more than this many radians at the fastest rate."""
    # Machine timings, of one Arnoldi step.
    overhead_seconds: float = 1.5e-5
    seconds_per_basis_entry: float = 3e-10
    seconds_per_nonzero: float = 7e-10
    gigabytes_per_basis_entry: float = 4e-8


_SETTINGS = _Settings()


@dataclass(frozen=True, eq=False)
class KrylovStep:
    """The solution on one step. Its coefficients in `basis` are exp(t × projected) @ path[0], for t ≤ `length`."""

    length: float
    basis: Array
    projected: Array
    path: Array
    """The coefficients at the start, at some times on the way, and at the end."""

    @cached_property
    def fastest_rate(self) -> float:
        """The 1-norm of the projected generator, which bounds its eigenvalues."""
        return float(np.abs(self.projected).sum(axis=0).max()) + 1e-300

    def samples(self, count: int) -> Array:
        """Return up to `count` states, about two for each doubling of t. The last is at the end of the step."""
        return self.path[:: -(_SETTINGS.samples_per_octave // 2)][:count][::-1] @ self.basis

    def at(self, times: Array) -> Array:
        """Return the states, as [time, unknown], at sorted times that count from the start of the step."""
        coefficients = np.empty((len(times), len(self.basis)), self.path.dtype)
        current = self.path[0]
        reached = 0.0
        step = 0.0
        propagator = np.eye(len(current))
        for index, time in enumerate(times.tolist()):
            # Evenly spaced times, as nearly as rounding leaves them, share one exponential.
            if abs(time - reached - step) > min(
                _SETTINGS.time_rounding * time, _SETTINGS.phase_rounding / self.fastest_rate
            ):
                step = time - reached
                propagator = expm(step * self.projected)
            current = propagator @ current
            reached += step
            coefficients[index] = current
        return coefficients @ self.basis


def _step_length(projected: Array, residual: Array, max_length: float, tolerance: float) -> tuple[float, Array]:
    """Find the time up to which ∫ |residual @ exp(tH) e₁| dt stays within the tolerance.

    If exp(tL) is a contraction, that integral bounds the relative error. It is summed on a grid whose spacing doubles
    with t, so that one small exponential and its squares serve every point. The coefficients exp(tH) e₁ on that grid
    are returned too.
    """
    radians = max_length * np.abs(projected).sum(axis=0).max()
    octaves = max(math.ceil(math.log2(radians / _SETTINGS.samples_per_octave + 1e-300)), 0)
    step = max_length / _SETTINGS.samples_per_octave / 2**octaves
    propagator = expm(step * projected)
    path = [np.eye(1, len(projected), dtype=projected.dtype)[0]]
    time = 0.0
    error = 0.0
    last_residual = abs(residual[0])
    for octave in range(octaves + 1):
        if octave > 1:
            propagator = propagator @ propagator
            step *= 2
        for _ in range(_SETTINGS.samples_per_octave):
            coefficients = propagator @ path[-1]
            new_residual = abs(residual @ coefficients)
            error += step * max(last_residual, new_residual)
            if not error <= tolerance:
                return time, np.array(path)
            path.append(coefficients)
            time += step
            last_residual = new_residual
    return max_length, np.array(path)


@dataclass(frozen=True)
class KrylovPropagator:
    """Takes Krylov steps under the generator that `apply` multiplies by.

    `cost` is that of one Arnoldi step, and `work` names the task in a refusal. `tolerance` is the error allowed in one
    step, relative to the norm of the state.
    """

    apply: Callable[[Array], Array]
    cost: Cost
    tolerance: float
    work: str

    @classmethod
    def of(cls, generator: Matrix, tolerance: float, work: str) -> "KrylovPropagator":
        entries = _SETTINGS.dimension * generator.shape[0]
        seconds = _SETTINGS.overhead_seconds + _SETTINGS.seconds_per_basis_entry * entries
        seconds += _SETTINGS.seconds_per_nonzero * generator.nnz
        cost = Cost(seconds, _SETTINGS.gigabytes_per_basis_entry * entries)
        return cls(generator.dot, cost, tolerance, work)

    @property
    def seconds(self) -> float:
        """The estimated time of one step."""
        return _SETTINGS.dimension * self.cost.seconds

    def step(self, state: Array, max_length: float) -> KrylovStep:
        """Advance dx/dt = L x by projection on a Krylov space of L.

        Arnoldi's iteration gives L V = V H + r eₘᵀ, and then x(t) ≈ ‖x‖ V exp(tH) e₁. The step ends where the integral
        of the residual ‖r‖ |eₘᵀ exp(tH) e₁| reaches the tolerance, so it may be shorter than `max_length` (Botchev,
        Grimm and Hochbruck, "Residual, restarting, and Richardson iteration for the matrix exponential", 2013).
        """
        spend(self.cost.times(_SETTINGS.dimension), self.work)
        norm = float(np.linalg.norm(state)) or 1.0
        basis, projected, _, residual_norm, _ = arnoldi(self.apply, state / norm, _SETTINGS.dimension)
        with np.errstate(all="ignore"):
            length, path = _step_length(projected, residual_norm * np.eye(len(basis))[-1], max_length, self.tolerance)
        if not length:
            raise UnconvergedError("The curve cannot be stepped at this tolerance. Raise rtol.")
        return KrylovStep(length, basis, projected, norm * path)
