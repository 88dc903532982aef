"""Running the checks of a case."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import semiclassical
from comparisons import methods
from comparisons.methods import Options, amplitude_rate
from comparisons.parallel.workers import Job, all_rows
from comparisons.report.columns import POPULATION
from comparisons.report.formats import data_frame, rounded, rounded_to
from comparisons.rows import Row
from comparisons.tables import spectra
from comparisons.tables.shapes import distribution_distance
from comparisons.validation.cases import Case, Check, load_cases
from comparisons.validation.closed_forms import LIMITS, closed_form
from comparisons.validation.verdicts import PINNED_WITHIN, relative, verdict_row
from qbench import QbenchError, SteadyState, System
from qbench.aliases import Progress, silent
from qbench.distributions.frequency_grid import AREA_RTOL
from qbench.model.system import AnySystem

if TYPE_CHECKING:
    from pandas import DataFrame

_SPECTRA = {"spectrum": spectra.DISPLACEMENT, "emission": spectra.EMISSION}
_COUPLINGS = ("coupling", "coupling_2", "eta", "eta_recoil")
_ORDER_RESOLUTION = 1e-3
_OF_THE_SIDEBANDS = ("peak_width", "peak_shift", "peak_area", "n_f_from_fit", "spectrum_area")


class _Measured(NamedTuple):
    value: float
    error: float = 0.0


class _Run:
    """One case. Each method is run once, however many checks read it."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.state = cache(self._state)
        self.curve = cache(self._curve)
        self.spectrum = cache(self._spectrum)
        self.sidebands = cache(self._sidebands)

    def _system(self, halved: bool) -> AnySystem:
        system = self.case.system
        if not halved:
            return system
        couplings = {name: value / 2 for name, value in system.parameters().items() if name in _COUPLINGS}
        dampings = {name: value / 4 for name, value in system.parameters().items() if name.startswith("damping")}
        return system.replace(**couplings, **dampings)

    def _state(self, method: str, halved: bool) -> SteadyState:
        options = Options(cutoff=self.case.cutoff)
        if any(check.against == method for check in self.case.checks):
            options = replace(options, rtol=self.case.reference_rtol)
        return methods.steady_state(self._system(halved), method, options)

    def _spectrum(self, method: str, of: str) -> dict[float, _Measured]:
        omega = sorted({frequency for check in self.case.checks for frequency in check.at})
        found = spectra.Question(self.case.system, of, Options(rtol=1e-4)).answer(method, np.array(omega))
        return dict(zip(omega, map(_Measured, found.spectrum.tolist(), found.spectrum_error.tolist()), strict=True))

    def _sidebands(self, method: str, halved: bool) -> Row:
        """The columns of the peak at +ω_r, with the area of both."""
        system = self._system(halved)
        found = spectra.Question(system, spectra.DISPLACEMENT, Options(rtol=1e-4)).answer(method, None)
        upper = spectra.peak_rows(system, {method: found}, spectra.DISPLACEMENT)[1]
        return upper | {
            "spectrum_area": np.trapezoid(found.spectrum, found.omega) / math.tau,
            "spectrum_area_error": np.trapezoid(found.spectrum_error, found.omega) / math.tau
            + AREA_RTOL * found.variance,
            "peak_shift_error": upper["peak_centre_error"],
            "variance": found.variance,
        }

    def _number(self, method: str, quantity: str, halved: bool) -> _Measured:
        if quantity in _OF_THE_SIDEBANDS:
            row = self.sidebands(method, halved)
            return _Measured(float(row[quantity]), float(row[f"{quantity}_error"]))
        state = self.state(method, halved)
        if quantity == "n_f_2":
            return _Measured(state.other_modes[0].n_f, state.other_modes[0].n_f_error)
        if quantity == "fano_factor":
            error = state.g2_error * state.n_f + abs(state.g2 - 1) * state.n_f_error
            return _Measured(1 + (state.g2 - 1) * state.n_f, error)
        return _Measured(float(getattr(state, quantity)), getattr(state, f"{quantity}_error", 0.0))

    def _curve(self, method: str) -> dict[float, _Measured]:
        times = sorted({time for check in self.case.checks for time in check.at})
        curve = methods.cooling_curve(self.case.system, method, np.array(times), None, Options(rtol=1e-4))
        return dict(zip(times, map(_Measured, curve.n.tolist(), curve.n_error.tolist()), strict=True))

    def measured(self, method: str, quantity: str, at: float, against: str) -> _Measured:
        system = self.case.system
        if quantity.startswith("order_"):
            return _Measured(2.0) if method == "closed-form" else self._order(method, quantity.removeprefix("order_"))
        if method == "closed-form":
            return _Measured(closed_form(self.case, quantity))
        if method in LIMITS:
            return _Measured(LIMITS[method](system.parameters()))
        if method == "published" and self.case.published:
            return _Measured(self.case.published)
        if method == "polaron":
            return _excited_in_the_laboratory(system.parameters())
        if method == "sum-rule":
            return _Measured(float(self.sidebands("exact", False)["variance"]))
        if quantity in _SPECTRA:
            return self.spectrum(method, _SPECTRA[quantity])[at]
        if quantity == "n":
            return self.curve(method)[at]
        if quantity == "rate":
            rate = amplitude_rate(system, method, at / system.eta)
            return _Measured(rate.cooling_rate, rate.cooling_rate_error)
        if quantity.startswith(POPULATION):
            level = system.levels.index(quantity.removeprefix(POPULATION))
            return _Measured(float(self.state(method, False).levels[level]))
        if quantity == "distribution":
            if method == against:
                return _Measured(0.0)
            state = self.state(method, False)
            other = self.state(against, False)
            distance = distribution_distance(state.wigner, other.wigner, other.n_f, system.n_th)
            return _Measured(distance, (state.n_f_error + other.n_f_error) / (other.n_f + 0.5))
        return self._number(method, quantity, False)

    def _order(self, method: str, quantity: str) -> _Measured:
        deviations = []
        uncertainty = 0.0
        for halved in (False, True):
            theory = self._number(method, quantity, halved)
            exact = self._number("exact", quantity, halved)
            deviations.append(theory.value / exact.value - 1)
            uncertainty += (theory.error + exact.error) / abs(theory.value - exact.value)
        return _Measured(math.log2(abs(deviations[0] / deviations[1])), uncertainty / math.log(2))

    def row(self, check: Check, quantity: str, method: str, at: float) -> Row:
        label = {"rate": f"rate(eta*alpha={at:g})", "n": f"n(t={at:g})"}.get(quantity, quantity)
        label = f"{quantity}(omega={at:g})" if quantity in _SPECTRA else label
        tolerance = self.case.tolerance(check, quantity)
        pinned = self.case.pinned.get(f"{label} by {method}")
        value = reference = None
        value_error = reference_error = 0.0
        message = ""
        try:
            reference, reference_error = self.measured(check.against, quantity, at, check.against)
            value, value_error = self.measured(method, quantity, at, check.against)
        except QbenchError as refusal:
            message = f"{refusal.status}: {refusal}"
        deviation = relative(value, reference)
        if quantity == "distribution":
            resolution = min(tolerance, math.inf if pinned is None else PINNED_WITHIN) / 100
            deviation = value
            value = rounded_to(value, resolution, 6)
            value_error = value_error + resolution
        elif quantity == "rate" and value is not None and reference is not None:
            deviation = (value - reference) / abs(semiclassical.lamb_dicke_rate(self.case.system))
        elif quantity.startswith("order_"):
            value = rounded_to(value, _ORDER_RESOLUTION, 4)
            value_error = value_error + _ORDER_RESOLUTION
        row = verdict_row(
            self.case.name,
            label,
            method,
            value,
            reference,
            deviation,
            tolerance,
            breaks_down=check.breaks_down,
            pinned=pinned,
            message=message,
        )
        errors = {
            "value_error": _stored_error(value, value_error),
            "reference_error": _stored_error(reference, reference_error),
        }
        return row | {"against": check.against} | self.case.columns | {"pinned_deviation": pinned} | errors


def _excited_in_the_laboratory(atom: dict[str, float]) -> _Measured:
    """By eq:H, and by the solver that works in phase space. The polaron transformation leaves the levels alone."""
    system = System(detuning=atom["detuning"], rabi=atom["rabi"], coupling=atom["eta"], tls_decay=atom["decay"])
    return _Measured((1 + methods.steady_state(system, "wigner", Options(rtol=1e-7)).sigma_z) / 2)


def _stored_error(value: float | None, error: float) -> float | None:
    """With what storing the value rounds away, which also keeps noise out of the table."""
    return None if value is None else rounded(max(error, 5e-6 * abs(value)), 2)


def run_case(name: str) -> list[Row]:
    run = _Run(load_cases()[name])
    return [
        run.row(check, quantity, method, at)
        for check in run.case.checks
        for method in check.methods
        for quantity in check.quantities
        for at in check.at or (0.0,)
    ]


def jobs(full: bool) -> list[Job]:
    return [Job(run_case, (case.name,), case.seconds) for case in load_cases().values() if full or not case.slow]


def validate(full: bool = False, *, progress: Progress = silent) -> DataFrame:
    """Check the solvers against each other, and each theory against exact: the table of `qbench validate`.

    Parameters
    ----------
    full : bool
        Whether to add the slow cases.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done. `progress_bar` gives one.

    Returns
    -------
    pandas.DataFrame
        A row for each check, with its `value`, `reference`, `deviation`, `tolerance` and `verdict`. That is `pass`,
        `fail`, or `breaks-down` where a theory is known not to hold.

    Examples
    --------
    >>> sorted(set(comparisons.validate().verdict))
    ['breaks-down', 'pass']
    """
    return data_frame(all_rows(jobs(full), "validation", progress))
