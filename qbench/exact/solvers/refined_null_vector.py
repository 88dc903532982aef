"""The stationary state where a rate is too slow for double precision, by mixed-precision iterative refinement.

A high quality factor makes all populations slow, and rare switching between wells makes a few modes slower still. The
factorisation Ã of a matrix A stays in double precision. Only the residual in

    x ← x + Ã⁻¹(b − A x)

is formed in double-double arithmetic, with the matrix from `extended_generator`. `band_state` and `bands_state` call
`solved_accurately`, which tries the plain solver of `null_vector` first.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.errors import NotUniqueError, TooLargeError
from qbench.exact.linalg.banded_lu import SingularError, factorised, lu_cost
from qbench.exact.linalg.double_double import DoubleDouble, DoubleDoubleMatrix
from qbench.exact.linalg.gmres import StalledError
from qbench.exact.linalg.matrix import Matrix
from qbench.exact.solvers.null_vector import (
    EPSILON,
    INVERSE_ITERATIONS,
    LOOSE_RTOL,
    TIGHT_RTOL,
    NullVector,
    Solve,
    Solver,
    Stationary,
    not_unique,
    random_signs,
    spend_if_allowed,
)
from qbench.exact.solvers.schur_preconditioner import level_sums
from qbench.model.limits import Cost, spend

_STIFF = 1e12  # a condition number from which a first-order bound on the rounding is not relied on
_SINGULAR = 1e14  # one from which double precision cannot tell the slowest rate from none
_MOST_PINS = 5  # one for each well. More slow modes than this are a conservation law
_LEAST_GAIN = 10  # the factor by which the correction must fall in two steps, or the refinement has stalled
_MOST_PROBE_STEPS = 7  # to reach TIGHT_RTOL, at a digit each. A slower refinement may stall on another right-hand side
_POPULATION_PIN = 0.3  # of a mode's largest entry, above which a population is preferred to a coherence
_PIVOT_SHIFT = 16 * EPSILON  # of the diagonal, where rounding has made a pivot exactly zero
_NOISE = 30 * EPSILON**2  # of Σ|L||x|: the rounding of a row of some tens of entries in double-double
_NOISE_SAMPLES = 2  # so that random signs do not cancel by chance
_RESOLVED = 0.2  # the relative error of a switching rate, above which it may be rounding alone
_ENTRY_COST = Cost(6e-8, 1.5e-7)  # of one entry of the generator, in one residual


class _Refined(NamedTuple):
    solution: DoubleDouble
    correction: Array
    """The last correction, which serves as a bound on the error that is left."""
    is_converged: bool
    steps: int


@dataclass(frozen=True, eq=False)
class _Pinned:
    """The regular matrix A = L − diag(sinks), with its solve in double precision. The sinks include the pins."""

    generator: DoubleDoubleMatrix
    sinks: Array
    solve: Solve
    work: str

    def refined(self, rhs: DoubleDouble, rtol: float) -> _Refined:
        """Solve A x = b by x ← x + Ã⁻¹(b − A x), until the relative correction falls to rtol or stops falling."""
        entry_count = len(self.generator.rows)
        correction = self.solve(rhs.high, TIGHT_RTOL)
        solution = DoubleDouble.of(correction)
        sizes = [np.inf, np.abs(correction).max()]
        while True:
            spend(_ENTRY_COST.times(entry_count, entry_count), self.work)
            residual = rhs - self.generator @ solution + solution.times(self.sinks)
            correction = self.solve(residual.high, TIGHT_RTOL)
            solution += DoubleDouble.of(correction)
            sizes.append(np.abs(correction).max())
            is_converged = bool(sizes[-1] <= rtol * np.abs(solution.high).max())
            if is_converged or not _LEAST_GAIN * sizes[-1] < sizes[-3]:
                return _Refined(solution, correction, is_converged, len(sizes) - 2)


@dataclass(frozen=True, kw_only=True, eq=False)
class RefinedStationary(Stationary):
    """The problem L x = 0 in extended precision, with one unknown pinned in each well.

    Refinement converges only if the factorised matrix has no slow mode. With the pins as the columns of P, and f the
    fastest rate, A = L − f PPᵀ has none, so refinement gives X = −f A⁻¹P to 32 digits. Each column of X is the state of
    one well. Then LX = f PS with the Schur complement S = PᵀX − 1, which holds the rates of switching between the wells
    in units of f. The state is Xc, where Sc = 0.
    """

    extended: DoubleDoubleMatrix
    extended_heating: DoubleDoubleMatrix

    @cached_property
    def summed_generator(self) -> Matrix:
        """L in double precision, with each first level's equation replaced by the sum over the levels, dP(n)/dt.

        The sum is taken in extended precision. So the levels' fast rates cancel before rounding, and the slow ones
        survive.
        """
        matrix = self.extended
        populations = self.lattice.populations
        targets = np.full(matrix.size, -1)
        targets[populations[:, 1:]] = populations[:, :1]
        moved = targets[matrix.rows] >= 0
        added = DoubleDoubleMatrix(
            matrix.values[moved], targets[matrix.rows[moved]], matrix.columns[moved], matrix.size
        )
        return DoubleDoubleMatrix.sum_of([matrix, added]).rounded()

    def _factorised(self, sinks: Array) -> Solve:
        """Factorise L − diag(sinks) with the summed equations, after scaling each row by its largest entry."""
        summing = sparse.eye_array(len(sinks)) + level_sums(self.lattice.populations, len(sinks))
        matrix = Matrix(self.summed_generator - summing @ sparse.diags_array(sinks))
        largest = abs(matrix).max(axis=1).toarray().ravel()
        if not largest.all():
            raise not_unique()
        # Without row equilibration, pivoting would neglect the slow rows.
        matrix = Matrix(sparse.diags_array(1 / largest) @ matrix)
        for shift in (0.0, _PIVOT_SHIFT):
            spend_if_allowed(lu_cost(matrix), self.work)
            try:
                solve = factorised(Matrix(matrix + sparse.diags_array(shift * matrix.diagonal())))
            except SingularError:
                continue
            return lambda rhs, rtol: solve(summing @ rhs / largest)
        raise not_unique()

    def _pinned(self, solver: Solver) -> tuple[_Pinned, list[int]]:
        """Add pins until refinement converges quickly on the probe, and return A with the indices of its pins.

        Where it converges slowly, the last correction is dominated by a well without a pin, and the next pin goes to
        its largest entry. If it does not converge and no further pin is possible, the steady state counts as not
        unique.
        """
        pins = [int(np.argmax(np.abs(self._guess(solver)) * self.trace))]
        while True:
            sinks = self.absorption + self.fastest * np.bincount(pins, minlength=len(self.trace))
            pinned = _Pinned(self.extended, sinks, solver(sinks), self.work)
            probed = pinned.refined(DoubleDouble.of(self.probe), TIGHT_RTOL)
            sizes = np.abs(probed.correction) * np.maximum(self.trace, _POPULATION_PIN)
            pin = int(np.argmax(sizes))
            is_last = len(pins) == _MOST_PINS or pin in pins or self.absorption.any()
            if probed.is_converged and (is_last or probed.steps <= _MOST_PROBE_STEPS):
                return pinned, pins
            if is_last:
                raise not_unique()
            pins.append(pin)

    def _column(self, pinned: _Pinned, pin: int, rtol: float) -> tuple[_Refined, float]:
        """Return one column of X, and its escape rate. With absorption, both come from inverse iteration."""
        source = DoubleDouble.of(-self.fastest * np.bincount([pin], minlength=len(self.trace)))
        column = pinned.refined(source, rtol)
        if not self.absorption.any():
            return column, 0.0
        for _ in range(INVERSE_ITERATIONS - 1):
            column = pinned.refined(source - column.solution.times(self._escape_rate(column.solution.high)), rtol)
        return column, self._escape_rate(column.solution.high)

    def _noise(self, pinned: _Pinned, column: _Refined) -> Array:
        """Estimate the error of each entry of a column: its last correction, plus the response to rounding.

        The rounding of the double-double residual is modelled by a uniform leak, and by sources with random signs.
        """
        sizes = _NOISE * self._absolute_flow(column.solution.high)
        patterns = [self.trace, *(random_signs(len(sizes), seed) for seed in range(_NOISE_SAMPLES))]
        return np.abs(column.correction) + np.max(
            [np.abs(pinned.solve(sizes * one, LOOSE_RTOL)) for one in patterns], axis=0
        )

    def _schur_complement(self, pinned: _Pinned, pins: list[int], columns: list[_Refined]) -> tuple[Array, Array]:
        """Return S and its error, without the first row, which the conservation of probability makes redundant."""
        if len(pins) == 1:
            return np.zeros((0, 1)), np.zeros((0, 1))
        units = map(DoubleDouble.of, np.eye(len(pins)))
        rates = np.transpose([(one.solution[pins] - unit).high for one, unit in zip(columns, units, strict=True)])
        noise = np.transpose([self._noise(pinned, column)[pins] for column in columns])
        # What leaves one well arrives in the others. Their sum subtracts nothing, and so loses no digits.
        is_population = self.trace[pins]
        for index in np.flatnonzero(is_population):
            others = is_population * (np.arange(len(pins)) != index)
            rates[index, index] = -others @ rates[:, index]
            noise[index, index] = others @ noise[:, index]
        # The operators are only doubles. Their rounding adds an amplitude, which interferes with that of the switching.
        errors = noise + np.sqrt(noise) * np.sqrt(np.abs(rates))
        return rates[1:], errors[1:]

    def _by(self, solver: Solver, rtol: float) -> NullVector:
        """Find the columns X, and the weights c for which Sc = 0 and Tr Xc = 1.

        If the errors of S leave the weights undetermined, the steady state counts as not unique. The error of the state
        adds the columns' last corrections, the effect of the errors of S, and the rounding of the operators.
        """
        trace = self.trace
        pinned, pins = self._pinned(solver)
        precision = EPSILON if len(pins) == 1 else EPSILON**2
        found = [self._column(pinned, pin, precision) for pin in pins]
        columns = [column for column, _ in found]
        basis = np.transpose([column.solution.high for column in columns])
        rates, errors = self._schur_complement(pinned, pins, columns)
        inverse = _inverse(np.vstack([trace @ basis, rates]))
        if not np.all(np.abs(inverse[:, 1:]) @ errors < _RESOLVED):
            raise not_unique()
        weights = inverse[:, 0]
        state = DoubleDouble.of(np.zeros(len(trace)))
        for column, weight in zip(columns, weights, strict=True):
            state += column.solution.times(weight)

        def response(rhs: DoubleDouble, rtol: float) -> Array:
            """Return the y for which L y = −rhs and Tr y = 0."""
            change = pinned.refined(-rhs, rtol).solution.high
            return change - basis @ (inverse @ np.r_[trace @ change, change[pins[1:]]])

        unrefined = np.transpose([column.correction for column in columns]) @ weights
        rounding_bound = np.abs(unrefined - (trace @ unrefined) * state.high)
        rounding_bound += np.abs(basis @ inverse[:, 1:]) @ (errors @ np.abs(weights))
        # Each rate of the ladder is itself rounded, and P(n) is a product of n ratios of them.
        rounding_bound += 4 * EPSILON * len(self.lattice.populations) * np.abs(state.high)
        time = self._relaxation_time(lambda rhs: response(DoubleDouble.of(rhs), LOOSE_RTOL), state.high)
        per_heating = response(self.extended_heating @ state, precision)
        return NullVector(state.high, per_heating, rounding_bound, found[0][1], time, time * self.fastest)


def _inverse(matrix: Array) -> Array:
    """Invert a small matrix whose rows differ by many decades, by scaling the rows first."""
    largest = np.abs(matrix).max(axis=1)
    try:
        return np.linalg.inv(matrix / largest[:, None]) / largest
    except np.linalg.LinAlgError:
        raise not_unique() from None


def solved_accurately(
    stationary: Stationary,
    extend: Callable[[], tuple[DoubleDoubleMatrix, DoubleDoubleMatrix]],
    is_accurate: Callable[[NullVector], bool],
) -> NullVector:
    """Solve in double precision, and refine in extended precision if that is not enough.

    The plain solution is accepted if it is well conditioned and `is_accurate`. Otherwise `extend` is called for the
    generator and the heating in double-double. If the refinement fails or is too costly, the plain solution is returned
    with its larger error, unless it is numerically singular.
    """
    try:
        plain = stationary.solved()
    except NotUniqueError:
        plain = None
    if plain and plain.condition < _STIFF and is_accurate(plain):
        return plain
    given = {field.name: getattr(stationary, field.name) for field in fields(stationary)}
    if plain and np.all(np.isfinite(plain.state)):
        given["guess"] = plain.state
    try:
        extended, heating = extend()
        return RefinedStationary(**given, extended=extended, extended_heating=heating).solved()
    except (NotUniqueError, StalledError, TooLargeError):
        if plain and plain.condition < _SINGULAR:
            return plain
        raise
