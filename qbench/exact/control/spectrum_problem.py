"""The problem of a spectrum, and its refinement on the spaces that the estimate sizes. Frequencies are in units of ω_r.

`SpectrumProblem.refined` computes S(ω) on finer and finer spaces, which `resolvents` or the QuTiP reference supplies.
At each frequency,

    error = change between two spaces + both projections' errors + tail + (harmonics + floor + rounding) × S,

and this must fall below rtol × S, plus a small absolute tolerance for the far wings. docs/methods/spectra.md explains
each term.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qbench.aliases import Array
from qbench.distributions.frequency_grid import resolving_grid
from qbench.errors import TooLargeError, UnconvergedError
from qbench.exact.control import sizing
from qbench.exact.control.estimate import Estimate
from qbench.exact.control.harmonics import bessel_bound
from qbench.exact.control.problem import Problem
from qbench.exact.control.sizing import COARSEST_RTOL, MAX_GAIN, Convergence, Resolution
from qbench.exact.solvers.solution import Solution
from qbench.model.equation import Equation
from qbench.model.terms import IDENTITY, LOWERING, Operator, Term

_FLOOR = 1e-10  # of the variance over ω_r: added to rtol × S, so that the far wings can converge
_LEAST_LINE_AREA = 2e-12  # the steady state is itself only good to about this much
_COARSER_CUTOFF = 0.85  # of one that the user has fixed
_WINGS = 100  # a line's wings are this much less accurate than the n_f that a space is sized for
_MAX_REFINEMENTS = 4
_GRID_RTOL = 1e-3
_PROJECTION = 1 / 30  # of rtol
_SPARE_HARMONICS = 2  # past the line that a frequency lies on
_NO_LINE = 1e-24  # the weight of a harmonic whose line no damping is small enough to show
_MOST_SIDEBANDS = 8  # that a grid looks for in the light
_NEAR_TAIL = 10  # the far part of a tail that is cut off weighs on some frequencies this much more than on n_f
_FAR = 1.5  # times the boundary's radius, past which a peak would not show as the domain grows
_SOLVES = 0.25  # of the tolerance, that an iteration's solves may take
_LEAST_RATE = 2e-17  # rounding may add as much to a line's width, and alike on two spaces
_ON_A_LINE = 1000  # half widths
_SIZED_FOR = 10  # no space is credited with more accuracy than this times what it was sized for


@dataclass(frozen=True, eq=False)
class Discretised:
    """The spectrum on one space, as a function of frequency, with the operator's mean and variance."""

    solution: Solution
    variance: float
    mean: complex
    at: Callable[[Array, float, float], tuple[Array, Array]]
    """Given the frequencies, rtol and atol, it returns S and the error of the projection within this space."""


@dataclass(frozen=True, eq=False)
class Lines:
    """A spectrum S(ω) with its errors, and the discretisation that gave its values."""

    omega: Array
    values: Array
    errors: Array
    source: Discretised
    is_converged: bool
    is_metastable: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class SpectrumProblem(Problem):
    """The problem of an operator's spectrum in the steady state. If `omega` is None, the solver chooses the grid."""

    operator: Array | None
    """O, for S(ω) = ∫ dt exp(iωt) ⟨δO†(t) δO⟩. None stands for a + a†. Any other has the norm 1."""
    omega: Array | None
    whole_operator: Operator | None = None
    """An operator that acts on the resonator, in place of `operator`."""

    @property
    def terms(self) -> Operator:
        """The terms of O, however it was given."""
        if self.whole_operator is not None:
            return self.whole_operator
        if self.operator is None:
            return self.equation.on_the_resonator(LOWERING).with_adjoint()
        return (Term(self.operator, (IDENTITY,)),)

    @property
    def own_frame(self) -> Equation | None:
        """The equation as the user wrote it, if `equation` is in another frame. That one then only sizes the spaces."""
        return self.equation.in_users_frame

    def cutoff_at(self, resolution: Resolution) -> int | None:
        """Return the user's cutoff, or at the first resolution a smaller one to compare it with, or None."""
        if self.cutoff is None or resolution.coarser:
            return self.cutoff
        return min(int(_COARSER_CUTOFF * self.cutoff) + 1, self.cutoff - 1)

    @cached_property
    def estimate(self) -> Estimate:
        estimate = Estimate(self.equation, progress=self.progress)
        return estimate.in_frame_of(self.own_frame) if self.own_frame else estimate

    @property
    def _most_quanta(self) -> int:
        """The most quanta that the operator can take, where excitations are conserved."""
        return 1 if self.operator is None else self.equation.level_count - 1

    def _from_a_multiple(self, omega: Array) -> Array:
        """Return the distance to the nearest multiple of ω_r at which a narrow line can lie."""
        if self.own_frame is None:
            return np.abs(omega - np.round(omega))
        lines = abs(self.own_frame.resonator.frequency) * np.arange(self._most_quanta + 1)
        return np.abs(np.subtract.outer(np.abs(omega), lines)).min(axis=-1)

    def _from_a_line(self, omega: Array) -> Array:
        """Return the distance to the nearest of the lines that hold the spectrum's area."""
        return (
            np.abs(np.abs(omega) - abs(self.solved.resonator.frequency))
            if self.operator is None
            else self._from_a_multiple(omega)
        )

    @cached_property
    def narrowest(self) -> float:
        """The half width of the narrowest line that is to be expected. In a ring, the phase diffuses as D/r²."""
        density = self.estimate.density
        typical = density.average(density.diffusion) / density.mean_square / 4
        has_hot_tail = (
            self.equation.damping
            and self.estimate.domain(1e-3 * self.equation.damping / (typical or 1))[1] ** 2 > self.equation.n_th
        )
        return float(max(min(typical, self.equation.damping / 2) if has_hot_tail else typical, 1e-15))

    @cached_property
    def _outer_radius(self) -> float:
        return self.estimate.domain(self.rtol)[1]

    def detail(self, omega: Array) -> Array:
        """Return the scale on which S may vary: the distance to a multiple of ω_r, but at least a linewidth."""
        return np.hypot(self._from_a_multiple(omega), self.narrowest)

    @property
    def _span(self) -> float:
        """The largest frequency of the first grid."""
        equation = self.solved
        return 2.0 if self.operator is None else 2 + equation.scales.splitting + 3 * equation.scales.decoherence_rate

    @property
    def first(self) -> Resolution:
        """The resolution of the first space.

        A small harmonic can hold a tall, narrow line, so all the harmonics are kept that a frequency could lie on.
        """
        highest = self._span if self.omega is None else np.abs(self.omega).max()
        least = min(
            int(highest) + _SPARE_HARMONICS, int(bessel_bound(self.equation, np.array(self._outer_radius), _NO_LINE))
        )
        if self.own_frame:
            least = self._most_quanta + self.equation.level_count
        rtol = float(np.clip(self.rtol, 1e-11, COARSEST_RTOL)) / _WINGS
        return Resolution(rtol, rtol / _NEAR_TAIL, everywhere=True, least_harmonics=least)

    def _grid(self, coarse: Discretised) -> Array:
        """Choose frequencies that resolve the coarse spectrum, by adaptive refinement from the expected lines."""
        sidebands = int(min(2 * self.equation.eta * self._outer_radius + 1, self._span, _MOST_SIDEBANDS))
        quanta = [1] if self.operator is None else range((self._most_quanta if self.own_frame else sidebands) + 1)
        lines = [abs(self.solved.resonator.frequency) * count for count in quanta]
        rtol = min(self.rtol, _GRID_RTOL) * _PROJECTION
        floor = _FLOOR * coarse.variance * _PROJECTION
        return resolving_grid(lambda omega: coarse.at(omega, rtol, floor)[0], lines, self.narrowest, self._span)

    def _tail_error(self, solution: Solution, omega: Array, values: Array) -> Array:
        """Estimate what lies past the boundaries, as an error of S at each frequency.

        What is cut off near a boundary has a spectrum like the rest. A peak far outside may have a line of any width.
        """
        estimate = self.estimate
        equation = self.equation
        radius = solution.boundaries[0][0]
        near = sum(estimate.missing(*boundary) for boundary in solution.boundaries) / (solution.n_f + 0.5)
        far = estimate.missing(_FAR * radius, 0.0, True) / (1 if self.operator is None else 1 + radius**2)
        widest = min(equation.eta, equation.eta**2 / estimate.slowest_rate) + equation.damping + self.narrowest
        offset = self._from_a_line(omega)
        width = equation.damping / 2 or self.narrowest / 100
        return _NEAR_TAIL * near * np.abs(values) + 2 * far / (width + np.maximum(offset - widest, 0) ** 2 / widest)

    def _unresolved_line(self, omega: Array) -> Array:
        """Return the Lorentzian of a line whose area is too small to be known. It adds to both error and tolerance."""
        return 2 * _LEAST_LINE_AREA * self.narrowest / (self._from_a_line(omega) ** 2 + self.narrowest**2)

    @cached_property
    def _half_width(self) -> float:
        """The half width ⟨D⟩/2⟨r²⟩ of the lines that hold the area."""
        density = self.estimate.density
        return density.average(density.diffusion) / density.mean_square / 2

    def tolerable(self, omega: Array) -> Array:
        """Return the relative error that iterative solves may leave in the transfer function T, where S = 2 Re T.

        In a Lorentzian's wings, Re T is only the part half width/distance of |T|, so the solves must be that much more
        accurate.
        """
        if self.operator is not None:
            return np.ones(len(omega))
        distance = np.hypot(self._from_a_line(omega), self._half_width) + 1e-300
        return _SOLVES * (self.rtol * self._half_width / distance + _FLOOR * np.minimum(distance, 1))

    def _rounding(self, omega: Array) -> Array:
        """Return the relative error from rounding, and refuse if it exceeds rtol.

        Rounding adds a tiny rate to a line's width. That counts only on the lines of the displacement.
        """
        is_on_a_line = self._from_a_line(omega) < _ON_A_LINE * self._half_width
        rounding = np.where(is_on_a_line & (self.operator is None), _LEAST_RATE / (self._half_width or 1), 0)
        if rounding.max() > self.rtol:
            raise UnconvergedError(
                f"The line is only about {2 * self._half_width:.1e} omega_r wide, so rounding leaves a relative "
                f"error of {rounding.max():.1e}, not rtol = {self.rtol:g}."
            )
        return rounding

    def refined(self, discretise: Callable[[Resolution], Discretised], convergence: Convergence) -> Lines:
        """Refine the space until the module's error estimate meets the tolerance at every frequency.

        Erratic convergence takes at least three spaces. With a fixed cutoff there are just two, and the result is
        returned even if it has not converged.
        """
        resolution = self.first
        coarse = discretise(resolution)
        omega = self._grid(coarse) if self.omega is None else self.omega
        rounding = self._rounding(omega)
        floor = _FLOOR * coarse.variance + 1e-20
        unresolved = self._unresolved_line(omega)
        tolerances = _PROJECTION * min(self.rtol, _GRID_RTOL), _PROJECTION * floor
        before, earlier_error = coarse.at(omega, *tolerances)
        tail = self._tail_error(coarse.solution, omega, before)
        earlier = np.zeros_like(before)

        for step in range(_MAX_REFINEMENTS):
            resolution = resolution.finer(
                4 * float(np.max(tail / (self.rtol * np.abs(before) + floor))) / sizing.REFINEMENT
            )
            try:
                fine = discretise(resolution)
                values, errors = fine.at(omega, *tolerances)
            except TooLargeError as refusal:
                raise TooLargeError(f"The spectrum needs a finer space: {refusal}") from None
            change = np.abs(values - before)
            tail = self._tail_error(fine.solution, omega, values)
            shared_error = _SIZED_FOR * resolution.rtol + fine.solution.truncation_error / (fine.solution.n_f + 0.5)
            total = np.maximum(change, earlier / MAX_GAIN) + errors + earlier_error + tail
            total += (shared_error + rounding) * np.abs(values)
            excess = float(np.max(total / (self.rtol * np.abs(values) + floor + unresolved)))
            lines = Lines(omega, np.maximum(values, 0), total + unresolved, fine, excess <= 1)
            if self.cutoff or (lines.is_converged and (step or not convergence.is_erratic)):
                return lines
            before = values
            earlier_error = errors
            earlier = change if convergence.is_erratic else np.zeros_like(change)
        raise UnconvergedError(
            f"The spectrum reached a relative error of {excess * self.rtol:.1e}, not rtol = {self.rtol:g}."
        )
