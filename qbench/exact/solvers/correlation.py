"""The transform of a correlation function, T(ω) = c·(−iωM − L)⁻¹b, at many frequencies from a few factorisations.

With K = (σM − L)⁻¹M and z = 1/(σ + iω), it is z c·(z − K)⁻¹(σM − L)⁻¹b. One Arnoldi run on K therefore serves all
frequencies near the shift σ, and gives each its own residual.

For Arnoldi's iteration on a shifted inverse, see Lehoucq, Sorensen and Yang, "ARPACK Users' Guide". For rough solves
in it, see Simoncini and Szyld, "Theory of inexact Krylov subspace methods and applications to scientific computing".
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.exact.linalg.arnoldi import arnoldi_steps, classical_gram_schmidt, repeated_gram_schmidt
from qbench.exact.solvers.space import Resolvents, Solve
from qbench.model.limits import Cost

_MAX_STEPS = 80
_AT_ONCE = 2000  # frequencies, each of which holds two numbers for each step
_CHECK_EVERY = 4
_PATIENCE = 4  # checks in which no further frequency converges, after which a new shift is cheaper
_REACH = 10  # a shift's distance from the axis, over that of its first frequency from the nearest line
_FARTHEST = 0.4  # from the axis, so that the lines one ω_r apart stay apart
_CLOSER = 20  # the factor by which that distance shrinks after a shift has failed its first frequency
_MAX_SHIFTS = 60
_RESIDUAL = 1e-4  # at the most, so that a slow mode which the run has not yet found cannot pass for convergence
_MARGIN = 3  # in a run that stalled, the true error came to about 1 times residual × c·v_j
_ROUNDING = 3e-14  # of |T|, whose real part may be far smaller
_SHORT_RANGE = 25  # of a run, in distances of its shift from the axis, where a new shift costs next to nothing
_DEAR_STEPS = 4  # times the tolerance that is asked for, where each step is an iteration of its own
_ALONE = 1e-3  # times the usual distance from the axis, for a shift that serves one frequency
_LEFT_BY_A_SOLVE = 0.1  # of an iteration's tolerance, in T. Up to 0.06 was seen
_LEAST_DOUBT = 3e-13  # below it, rounding would stall the iteration
_MOST_SLACK = 1e5
_NEAR_SHARE = 0.8  # of the open frequencies, for which a run's solves are kept accurate
_USUAL_SOLVES = 35  # for one shift, counted as real ones without slack
_COMPLEX = 3.5  # the time of a complex factorisation over that of a real one


def shift_cost(space: Resolvents) -> Cost:
    """Of one factorisation, and the runs for both signs of ω."""
    runs = _USUAL_SOLVES * space.solve_seconds if space.is_iterative else 6e-5 * space.length
    return Cost(
        _COMPLEX * space.cost.seconds + runs,
        2 * space.cost.gigabytes + 16e-9 * _MAX_STEPS * space.length,
    )


@dataclass(frozen=True, eq=False)
class _Run:
    """What is left of an Arnoldi run once its vectors are gone."""

    shift: complex
    hessenberg: Array
    outputs: Array
    """c on each vector, times the size of the first."""
    doubt: float
    """What its solves may have left, as a share of |T|."""

    def at(self, omega: Array, detail: Array) -> tuple[Array, Array]:
        """T and its error."""
        values = np.empty(len(omega), complex)
        errors = np.empty(len(omega))
        for start in range(0, len(omega), _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            sums = _Sums(self.shift, omega[part], detail[part])
            for step, output in enumerate(self.outputs):
                sums.advance(self.hessenberg[: step + 2, step], output)
            values[part], errors[part] = sums.result()
        return values, errors


class _Sums:
    """With f_j = c·(z − K)⁻¹v_j, Arnoldi's relation gives f_j = p_j f_1 − q_j by one recurrence.

    So f_1 is q_j/p_j, up to f_j/p_j, and 1/|p_j| is the residual.
    """

    def __init__(self, shift: complex, omega: Array, detail: Array) -> None:
        self._z = 1 / (shift + 1j * omega)
        self._step = 0
        self._p, self._q = np.zeros((2, _MAX_STEPS + 1, len(omega)), complex)
        self._p[0] = 1
        self._residual = np.ones(len(omega))
        self._values = [0 * self._z]
        # A faint line that the run has not found would magnify the residual by this much.
        self._margin = np.maximum(_MARGIN, np.abs(shift + 1j * omega) / detail)
        self._outputs: list[float] = []

    def advance(self, column: Array, output: complex) -> None:
        """Each step rescales, so that the newest p has size 1."""
        p = self._p
        q = self._q
        j = self._step
        p[j + 1] = self._z * p[j] - column[:-1] @ p[: j + 1]
        q[j + 1] = self._z * q[j] - column[:-1] @ q[: j + 1] + output * self._residual
        size = np.maximum(np.abs(p[j + 1]), 1e-300)
        shrink = abs(column[-1]) / size
        p[: j + 1] *= shrink
        q[: j + 1] *= shrink
        p[j + 1] /= size
        q[j + 1] /= size
        self._residual = self._residual * shrink
        self._step = j + 1
        self._outputs.append(abs(output))
        self._values.append(self._z * q[j + 1] * p[j + 1].conj())

    @property
    def slack(self) -> float:
        """The next vector weighs only as much as the residual, so an iteration may find it that much more roughly."""
        return float(np.clip(1 / (np.quantile(self._residual, _NEAR_SHARE) + 1e-300), 1, _MOST_SLACK))

    def result(self) -> tuple[Array, Array]:
        value = self._values[-1]
        recent = np.array(self._values[-1 - _CHECK_EVERY : -1])
        change = np.where(self._residual > 0, np.abs(recent - value).max(axis=0), 0)
        # The value can stall for several steps. The residual still shows what is left, as z f_j is about c·v_j.
        left = self._margin * self._residual * max(self._outputs[-_CHECK_EVERY:])
        return value, np.where(self._residual < _RESIDUAL, np.maximum(change, left), np.inf)


class Correlation:
    """S(ω) = 2 Re T(ω) on one space. Only one factorisation is held at a time."""

    def __init__(
        self,
        space: Resolvents,
        state: Array,
        rhs: Array,
        output: Callable[[Array], complex],
        detail: Callable[[Array], Array],
        tolerable: Callable[[Array], Array],
        before_a_shift: Callable[[], None],
    ) -> None:
        """`detail` gives the scale on which S is expected to change near each frequency.

        `tolerable` gives the share of |T| that may be in doubt there. In a line's wings, S is a tiny part of T.
        """
        self._tolerable = tolerable
        self._space = space
        self._state = state
        self._load = rhs
        self._output = output
        self._detail = detail
        self._before_a_shift = before_a_shift
        self._weights = space.norm_weights(state)
        self._reach = float(_REACH)
        self._shifts = 0
        self._runs: list[_Run] = []

    def at(self, omega: Array, rtol: float, atol: float) -> tuple[Array, Array]:
        """S, and the error of the projection."""
        values = np.zeros(len(omega), complex)
        errors = np.full(len(omega), np.inf)
        doubts = np.zeros(len(omega))
        rtol *= _DEAR_STEPS if self._space.is_iterative else 1

        def is_open(values: Array, errors: Array) -> Array:
            return ~(errors <= rtol * np.abs(values.real) + atol / 2 + _ROUNDING * np.abs(values))

        def take(run: _Run) -> None:
            wanted = np.flatnonzero(is_open(values, errors))
            found, left = run.at(omega[wanted], self._detail(omega[wanted]))
            better = left < errors[wanted]
            values[wanted[better]] = found[better]
            errors[wanted[better]] = left[better]
            doubts[wanted[better]] = run.doubt

        for run in self._runs:
            take(run)
        while (waiting := is_open(values, errors)).any():
            first = np.flatnonzero(waiting)[np.argmin(self._detail(omega[waiting]))]
            shift = min(self._reach * self._detail(omega[first]), _FARTHEST * self._reach / _REACH) - 1j * abs(
                omega[first]
            )
            if self._space.is_iterative and len(np.unique(np.abs(omega[waiting]))) == 1:
                shift = complex(_ALONE * shift.real, shift.imag)
            solve = self._factorised(complex(shift))
            farthest = _SHORT_RANGE * shift.real if self._space.is_iterative else np.inf
            is_near = np.abs(shift + 1j * np.abs(omega)) < farthest
            for sign in (1, -1) if shift.imag else (0,):
                side = omega[is_near & is_open(values, errors) & (sign * omega >= 0)]
                if len(side) > _AT_ONCE:  # a sample steers the run as well as all would
                    side = side[np.argsort(self._detail(side))][:: len(side) // _AT_ONCE]
                if len(side):
                    self._runs.append(self._run(solve, complex(shift), sign < 0, side, is_open))
                    take(self._runs[-1])
            self._reach = self._reach / _CLOSER if is_open(values, errors)[first] else min(3 * self._reach, _REACH)
        return 2 * values.real, 2 * (errors + (_ROUNDING + doubts) * np.abs(values))

    def _factorised(self, shift: complex) -> Solve:
        self._shifts += 1
        if self._shifts > _MAX_SHIFTS:
            raise UnconvergedError(f"The spectrum has more fine structure than {_MAX_SHIFTS} factorisations resolve.")
        self._before_a_shift()
        return self._space.resolvent(shift)

    def _run(
        self,
        solve: Solve,
        shift: complex,
        mirrored: bool,
        omega: Array,
        is_open: Callable[[Array, Array], Array],
    ) -> _Run:
        """L is real, so the same factors serve the conjugate shift."""
        space = self._space
        weights = self._weights
        shift = shift.conjugate() if mirrored else shift
        usual_doubt = _LEFT_BY_A_SOLVE * space.iteration_rtol
        doubt = min(usual_doubt, max(float(self._tolerable(omega).min()), _LEAST_DOUBT))

        def image(rhs: Array, slack: float = 1.0) -> Array:
            slack *= doubt / usual_doubt if doubt else 1
            vector = solve(rhs.conj(), slack).conj() if mirrored else solve(rhs, slack)
            # The steady state has no place here, and a small shift would magnify any rounding along it.
            return (vector - _dot(space.observables[0], vector) * self._state) * weights

        start = image(self._load).astype(complex, copy=False)
        norm = float(np.linalg.norm(start))
        sums = _Sums(shift, omega, self._detail(omega))
        outputs = []

        def apply(vector: Array) -> Array:
            state = vector / weights
            outputs.append(norm * self._output(state))
            return image(space.mass(state), sums.slack)

        orthogonalise = classical_gram_schmidt if space.is_iterative else repeated_gram_schmidt
        hessenberg = np.zeros((_MAX_STEPS + 1, _MAX_STEPS), complex)
        least = len(omega)
        waited = 0
        for index, step in enumerate(arnoldi_steps(apply, start / (norm or 1), _MAX_STEPS, orthogonalise, _ROUNDING)):
            hessenberg[: index + 1, index] = step.hessenberg[:, -1]
            hessenberg[index + 1, index] = 0 if step.is_invariant else step.residual_norm
            sums.advance(hessenberg[: index + 2, index], outputs[-1])
            if len(outputs) % _CHECK_EVERY == 0:
                left = int(is_open(*sums.result()).sum())
                waited = waited + 1 if least <= left < len(omega) else 0
                least = min(least, left)
                if not left or waited >= _PATIENCE:
                    break
        return _Run(shift, hessenberg, np.array(outputs), doubt)


def _dot(row: Array, vector: Array) -> complex:
    """Without a complex copy of the row."""
    return complex(*(row @ vector.view(float).reshape(-1, 2)))
