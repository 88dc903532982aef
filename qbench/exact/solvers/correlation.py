"""The transform of a correlation function, T(ω) = c·(−iωM − L)⁻¹b, at many frequencies from a few factorisations.

With K = (σM − L)⁻¹M and z = 1/(σ + iω), it is z c·(z − K)⁻¹(σM − L)⁻¹b. One Arnoldi run on K therefore serves all
frequencies near the shift σ, and gives each its own residual. `control.resolvents` finds the spectra of the solvers for
a linear coupling so, whether their resolvents are direct or iterative.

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


@dataclass(frozen=True)
class _Settings:
    """The tuning numbers of a spectrum. Distances are in units of ω_r, and are those from the imaginary axis."""

    # Safety factors and thresholds of rounding.
    steps_between_checks: int = 4
    max_residual: float = 1e-4
    """No value is accepted above it, so that a slow mode which a run has not yet found cannot pass for convergence."""
    residual_margin: float = 3
    """It multiplies residual × c·vⱼ, which is about what the true error came to in a run that stalled."""
    rounding: float = 3e-14
    """The least error, as a share of |T|. The real part of T may be far smaller than |T|."""
    solve_error_share: float = 0.1
    """Iterative solves leave this share of their tolerance in T. Up to 0.06 was seen."""
    min_solve_error: float = 3e-13
    """Below it, rounding would stall an iterative solve."""
    max_slack: float = 1e5
    """No solve is more than this many times rougher than the first of its run."""
    accurate_quantile: float = 0.8
    """A run's solves are kept accurate enough for this share of its frequencies."""
    iterative_rtol_factor: float = 4
    """The tolerance is loosened by this factor where each step is an iteration of its own."""
    # First guesses, which change the work but not the accuracy.
    max_steps: int = 80
    max_shifts: int = 60
    patience: int = 4
    """After this many checks in which no further frequency converges, a new shift is cheaper."""
    distance_factor: float = 10
    """A shift's distance is this many times the scale on which S changes at its target frequency."""
    max_distance: float = 0.4
    """It keeps lines that lie ω_r apart from merging."""
    distance_shrink: float = 20
    """The distance falls by this factor after a shift has failed at its target frequency."""
    distance_growth: float = 3
    """It recovers by this factor after a success."""
    single_frequency_factor: float = 1e-3
    """It multiplies the distance of an iterative shift that serves only one frequency."""
    iterative_range: float = 25
    """An iterative shift costs next to nothing, so its runs aim only at frequencies within this many distances."""
    frequencies_at_once: int = 2000
    """It bounds the memory, since each frequency holds two numbers for each step."""
    # Machine timings.
    usual_solves: int = 35
    """The iterative solves of one shift take as long as this many real ones without slack."""
    direct_seconds_per_unknown: float = 6e-5
    """The direct solves of one shift take this long."""
    complex_work: float = 3.5
    """A complex factorisation takes this many times as long as a real one."""


_SETTINGS = _Settings()


def shift_cost(space: Resolvents) -> Cost:
    """Estimate the cost of one factorisation, and of its runs for both signs of ω."""
    runs = (
        _SETTINGS.usual_solves * space.solve_seconds
        if space.is_iterative
        else _SETTINGS.direct_seconds_per_unknown * space.length
    )
    return Cost(
        _SETTINGS.complex_work * space.cost.seconds + runs,
        2 * space.cost.gigabytes + 16e-9 * _SETTINGS.max_steps * space.length,
    )


@dataclass(frozen=True, eq=False)
class _Run:
    """The reduced model from one Arnoldi run, which needs none of its vectors."""

    shift: complex
    hessenberg: Array
    outputs: Array
    """c·vⱼ for each basis vector, times the norm of the starting vector."""
    solve_error: float
    """The error that its solves may have left, as a share of |T|."""

    def at(self, omega: Array, detail: Array) -> tuple[Array, Array]:
        """Return T and its error."""
        values = np.empty(len(omega), complex)
        errors = np.empty(len(omega))
        for start in range(0, len(omega), _SETTINGS.frequencies_at_once):
            part = slice(start, start + _SETTINGS.frequencies_at_once)
            recurrence = _Recurrence(self.shift, omega[part], detail[part])
            for step, output in enumerate(self.outputs):
                recurrence.advance(self.hessenberg[: step + 2, step], output)
            values[part], errors[part] = recurrence.result()
        return values, errors


class _Recurrence:
    """Evaluates T at many frequencies while the Hessenberg matrix grows, one column at a time.

    With f_j = c·(z − K)⁻¹v_j, Arnoldi's relation gives h_{j+1,j} f_{j+1} = z f_j − Σ_i h_ij f_i − c·v_j. Hence
    f_j = p_j f_1 − q_j, where p and q follow the same recurrence. So f_1 is q_j/p_j, up to f_j/p_j, and 1/|p_j| is the
    residual. T is z f_1.
    """

    def __init__(self, shift: complex, omega: Array, detail: Array) -> None:
        self._z = 1 / (shift + 1j * omega)
        self._step = 0
        self._p, self._q = np.zeros((2, _SETTINGS.max_steps + 1, len(omega)), complex)
        self._p[0] = 1
        self._residual = np.ones(len(omega))
        self._values = [0 * self._z]
        # A weak line that the run has not found would magnify the residual by this much.
        self._margin = np.maximum(_SETTINGS.residual_margin, np.abs(shift + 1j * omega) / detail)
        self._outputs: list[float] = []

    def advance(self, column: Array, output: complex) -> None:
        """Take in the next column of H and the next c·v_j. Then rescale, so that the newest p has size 1."""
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
        return float(
            np.clip(1 / (np.quantile(self._residual, _SETTINGS.accurate_quantile) + 1e-300), 1, _SETTINGS.max_slack)
        )

    def result(self) -> tuple[Array, Array]:
        """Return T and its error, which is the larger of its recent change and an estimate from the residual."""
        value = self._values[-1]
        recent = np.array(self._values[-1 - _SETTINGS.steps_between_checks : -1])
        change = np.where(self._residual > 0, np.abs(recent - value).max(axis=0), 0)
        # The value can stall for several steps. The residual still shows what is left, as z f_j is about c·v_j.
        from_residual = self._margin * self._residual * max(self._outputs[-_SETTINGS.steps_between_checks :])
        return value, np.where(self._residual < _SETTINGS.max_residual, np.maximum(change, from_residual), np.inf)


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
        """`state` is the steady state, `rhs` is b, and `output` applies c.

        `detail` gives the scale on which S is expected to change near each frequency. `tolerable` gives the error that
        the solves may leave there, as a share of |T|: in a line's wings, S is a tiny part of T. `before_a_shift` is
        called before each factorisation, and may refuse it.
        """
        self._tolerable = tolerable
        self._space = space
        self._state = state
        self._rhs = rhs
        self._output = output
        self._detail = detail
        self._before_a_shift = before_a_shift
        self._weights = space.norm_weights(state)
        self._distance_factor = float(_SETTINGS.distance_factor)
        self._shifts = 0
        self._runs: list[_Run] = []

    def at(self, omega: Array, rtol: float, atol: float) -> tuple[Array, Array]:
        """Return S and the error of its projection.

        The runs at hand are tried first. Each new shift is then put beside the unconverged frequency at which S changes
        fastest, and it serves both signs of ω.
        """
        values = np.zeros(len(omega), complex)
        errors = np.full(len(omega), np.inf)
        solve_errors = np.zeros(len(omega))
        rtol *= _SETTINGS.iterative_rtol_factor if self._space.is_iterative else 1

        def is_unconverged(values: Array, errors: Array) -> Array:
            return ~(errors <= rtol * np.abs(values.real) + atol / 2 + _SETTINGS.rounding * np.abs(values))

        def improve_by(run: _Run) -> None:
            wanted = np.flatnonzero(is_unconverged(values, errors))
            found, error = run.at(omega[wanted], self._detail(omega[wanted]))
            better = error < errors[wanted]
            values[wanted[better]] = found[better]
            errors[wanted[better]] = error[better]
            solve_errors[wanted[better]] = run.solve_error

        for run in self._runs:
            improve_by(run)
        while (unconverged := is_unconverged(values, errors)).any():
            target = np.flatnonzero(unconverged)[np.argmin(self._detail(omega[unconverged]))]
            max_distance = _SETTINGS.max_distance * self._distance_factor / _SETTINGS.distance_factor
            shift = min(self._distance_factor * self._detail(omega[target]), max_distance) - 1j * abs(omega[target])
            if self._space.is_iterative and len(np.unique(np.abs(omega[unconverged]))) == 1:
                shift = complex(_SETTINGS.single_frequency_factor * shift.real, shift.imag)
            solve = self._factorised(complex(shift))
            farthest = _SETTINGS.iterative_range * shift.real if self._space.is_iterative else np.inf
            is_near = np.abs(shift + 1j * np.abs(omega)) < farthest
            for sign in (1, -1) if shift.imag else (0,):
                side = omega[is_near & is_unconverged(values, errors) & (sign * omega >= 0)]
                if len(side) > _SETTINGS.frequencies_at_once:  # a sample steers the run as well as all would
                    side = side[np.argsort(self._detail(side))][:: len(side) // _SETTINGS.frequencies_at_once]
                if len(side):
                    self._runs.append(self._run(solve, complex(shift), sign < 0, side, is_unconverged))
                    improve_by(self._runs[-1])
            if is_unconverged(values, errors)[target]:
                self._distance_factor /= _SETTINGS.distance_shrink
            else:
                self._distance_factor = min(
                    _SETTINGS.distance_growth * self._distance_factor, _SETTINGS.distance_factor
                )
        return 2 * values.real, 2 * (errors + (_SETTINGS.rounding + solve_errors) * np.abs(values))

    def _factorised(self, shift: complex) -> Solve:
        self._shifts += 1
        if self._shifts > _SETTINGS.max_shifts:
            raise UnconvergedError(
                f"The spectrum has more fine structure than {_SETTINGS.max_shifts} factorisations resolve."
            )
        self._before_a_shift()
        return self._space.resolvent(shift)

    def _run(
        self,
        solve: Solve,
        shift: complex,
        mirrored: bool,
        omega: Array,
        is_unconverged: Callable[[Array, Array], Array],
    ) -> _Run:
        """Run Arnoldi's iteration on K = (σM − L)⁻¹M, until these frequencies have converged or no more of them do.

        If `mirrored`, σ is the conjugate of the shift. L is real, so the same factors serve.
        """
        space = self._space
        weights = self._weights
        shift = shift.conjugate() if mirrored else shift
        usual_error = _SETTINGS.solve_error_share * space.iteration_rtol
        solve_error = min(usual_error, max(float(self._tolerable(omega).min()), _SETTINGS.min_solve_error))

        def deflated_solve(rhs: Array, slack: float = 1.0) -> Array:
            slack *= solve_error / usual_error if solve_error else 1
            vector = solve(rhs.conj(), slack).conj() if mirrored else solve(rhs, slack)
            # The steady state has no place here, and a small shift would magnify any rounding along it.
            return (vector - _dot(space.observables[0], vector) * self._state) * weights

        start = deflated_solve(self._rhs).astype(complex, copy=False)
        norm = float(np.linalg.norm(start))
        recurrence = _Recurrence(shift, omega, self._detail(omega))
        outputs = []

        def apply(vector: Array) -> Array:
            state = vector / weights
            outputs.append(norm * self._output(state))
            return deflated_solve(space.mass(state), recurrence.slack)

        orthogonalise = classical_gram_schmidt if space.is_iterative else repeated_gram_schmidt
        hessenberg = np.zeros((_SETTINGS.max_steps + 1, _SETTINGS.max_steps), complex)
        fewest = len(omega)
        idle_checks = 0
        steps = arnoldi_steps(apply, start / (norm or 1), _SETTINGS.max_steps, orthogonalise, _SETTINGS.rounding)
        for index, step in enumerate(steps):
            hessenberg[: index + 1, index] = step.hessenberg[:, -1]
            hessenberg[index + 1, index] = 0 if step.is_invariant else step.residual_norm
            recurrence.advance(hessenberg[: index + 2, index], outputs[-1])
            if len(outputs) % _SETTINGS.steps_between_checks == 0:
                remaining = int(is_unconverged(*recurrence.result()).sum())
                idle_checks = idle_checks + 1 if fewest <= remaining < len(omega) else 0
                fewest = min(fewest, remaining)
                if not remaining or idle_checks >= _SETTINGS.patience:
                    break
        return _Run(shift, hessenberg, np.array(outputs), solve_error)


def _dot(row: Array, vector: Array) -> complex:
    """Multiply a real row by a complex vector, without a complex copy of the row."""
    return complex(*(row @ vector.view(float).reshape(-1, 2)))
