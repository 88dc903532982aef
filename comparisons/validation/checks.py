"""Running the checks of a case."""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

import qbench
import semiclassical
from comparisons import methods, spectra
from comparisons.methods import Options
from comparisons.report.hertz import POPULATION
from comparisons.report.tables import data_frame, rounded_to
from comparisons.shapes import distribution_distance
from comparisons.validation.cases import Case, Check, load_cases
from comparisons.validation.closed_forms import closed_form
from comparisons.validation.verdicts import relative, verdict_row
from comparisons.workers import Job, Row, all_rows
from qbench import QbenchError, SteadyState
from qbench.model import AnySystem
from qbench.results import Progress, silent

_SPECTRA = {"spectrum": spectra.DISPLACEMENT, "emission": spectra.EMISSION}
_OF_THE_SIDEBANDS = ("peak_width", "peak_shift", "peak_area", "n_f_from_fit", "spectrum_area")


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
        return system.replace(coupling=system.parameters()["coupling"] / 2, damping=system.damping / 4)

    def _state(self, method: str, halved: bool) -> SteadyState:
        options = Options(cutoff=self.case.cutoff)
        if any(check.against == method for check in self.case.checks):
            options = replace(options, rtol=self.case.reference_rtol)
        return methods.steady_state(self._system(halved), method, options)

    def _spectrum(self, method: str, of: str) -> dict[float, float]:
        omega = sorted({frequency for check in self.case.checks for frequency in check.at})
        found = spectra.Question(self.case.system, of, Options(rtol=1e-4)).answer(method, np.array(omega))
        return dict(zip(omega, found.spectrum.tolist(), strict=True))

    def _sidebands(self, method: str, halved: bool) -> Row:
        """The columns of the peak at +ω_r, with the area of both."""
        system = self._system(halved)
        found = spectra.Question(system, spectra.DISPLACEMENT, Options(rtol=1e-4)).answer(method, None)
        upper = spectra.peak_rows(system, {method: found}, spectra.DISPLACEMENT)[1]
        return upper | {
            "spectrum_area": np.trapezoid(found.spectrum, found.omega) / math.tau,
            "variance": found.variance,
        }

    def _number(self, method: str, quantity: str, halved: bool) -> float:
        if quantity in _OF_THE_SIDEBANDS:
            return float(self.sidebands(method, halved)[quantity])
        state = self.state(method, halved)
        return 1 + (state.g2 - 1) * state.n_f if quantity == "fano_factor" else float(getattr(state, quantity))

    def _curve(self, method: str) -> dict[float, float]:
        times = sorted({time for check in self.case.checks for time in check.at})
        curve = methods.cooling_curve(self.case.system, method, np.array(times), None, Options(rtol=1e-4))
        return dict(zip(times, curve.n.tolist(), strict=True))

    def value(self, method: str, quantity: str, at: float, against: str) -> float:
        system = self.case.system
        if quantity.startswith("order_"):
            return 2.0 if method == "closed-form" else self._order(method, quantity.removeprefix("order_"))
        if method == "closed-form":
            return closed_form(system, quantity)
        if method == "sum-rule":
            return float(self.sidebands("exact", False)["variance"])
        if quantity in _SPECTRA:
            return self.spectrum(method, _SPECTRA[quantity])[at]
        if quantity == "n":
            return self.curve(method)[at]
        if quantity == "rate":
            if method == "exact":
                return qbench.cooling_rate(system, at / system.eta).cooling_rate
            return float(semiclassical.cooling_rate(system, at / system.eta))
        if quantity.startswith(POPULATION):
            return float(self.state(method, False).levels[system.levels.index(quantity.removeprefix(POPULATION))])
        if quantity == "distribution":
            state, other = self.state(method, False), self.state(against, False)
            return (
                distribution_distance(state.wigner, other.wigner, other.n_f, system.n_th) if method != against else 0.0
            )
        return self._number(method, quantity, False)

    def _order(self, method: str, quantity: str) -> float:
        errors = [
            self._number(method, quantity, halved) / self._number("exact", quantity, halved) - 1
            for halved in (False, True)
        ]
        return math.log2(abs(errors[0] / errors[1]))

    def row(self, check: Check, quantity: str, method: str, at: float) -> Row:
        tolerance = self.case.tolerance(check, quantity)
        value = reference = None
        message = ""
        try:
            reference = self.value(check.against, quantity, at, check.against)
            value = self.value(method, quantity, at, check.against)
        except QbenchError as refusal:
            message = f"{refusal.status}: {refusal}"
        deviation = relative(value, reference)
        if quantity == "distribution":
            deviation, value = value, rounded_to(value, tolerance / 100)
        elif quantity == "rate" and value is not None and reference is not None:
            deviation = (value - reference) / abs(semiclassical.lamb_dicke_rate(self.case.system))
        elif quantity.startswith("order_"):
            value = rounded_to(value, 1e-3, 4)
        label = {"rate": f"rate(eta*alpha={at:g})", "n": f"n(t={at:g})"}.get(quantity, quantity)
        label = f"{quantity}(omega={at:g})" if quantity in _SPECTRA else label
        row = verdict_row(
            self.case.name,
            label,
            method,
            value,
            reference,
            deviation,
            tolerance,
            breaks_down=check.breaks_down,
            message=message,
        )
        return row | {"against": check.against} | self.case.columns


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


def validate(full: bool = False, *, progress: Progress = silent) -> Any:
    """The validation run as a DataFrame, with a verdict for each check. `full` adds the slow cases."""
    return data_frame(all_rows(jobs(full), "validation", progress))
