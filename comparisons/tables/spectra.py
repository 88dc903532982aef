"""One spectrum by several methods: its values, and what its peaks would be taken to say."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

import qbench
import semiclassical
from comparisons import methods as table
from comparisons.methods import Options
from comparisons.report.columns import beside_parameters, parameter_columns, unit_column
from comparisons.report.formats import data_frame, require_rows
from comparisons.rows import Row
from comparisons.tables.deviations import refusal_row, with_deviations
from qbench import InvalidInputError, Limits, NotApplicableError, QbenchError, Spectrum
from qbench.aliases import Array, Progress, silent
from qbench.errors import ANSWERS
from qbench.model.limits import DEFAULT_LIMITS
from qbench.model.parameters import equation_of, require_system
from qbench.model.system import AnySystem
from qbench.values.checks import one_of

if TYPE_CHECKING:
    from pandas import DataFrame

    from comparisons.tables.peaks import Peak

DISPLACEMENT, EMISSION = KINDS = ("displacement", "emission")
COLUMNS = ("method", "omega", "spectrum", "spectrum_error", "deviation", "status", "message")
_MEASURED = ("peak_centre", "peak_width", "peak_area")
_SIDEBAND = ("peak_shift", "n_f", "n_f_from_fit", "n_f_from_fit_error")
_ASYMMETRY = ("n_f_from_asymmetry", "n_f_from_asymmetry_error")
Outcomes = Mapping[str, Spectrum | QbenchError]


@dataclass(frozen=True)
class Question:
    """Which spectrum is wanted, and how well."""

    system: AnySystem
    of: str
    options: Options
    progress: Progress = silent

    def __post_init__(self) -> None:
        require_system(self.system)
        one_of("of", self.of, KINDS)

    def methods(self, given: str | Iterable[str] | None) -> list[str]:
        default = table.DEFAULTS["spectrum"] if self.of == DISPLACEMENT else "exact"
        return table.chosen(default if given is None else given, "spectrum")

    def answer(self, method: str, omega: Array | None) -> Spectrum:
        system = self.system
        options = self.options
        if table.METHODS[method].exact:
            solve = qbench.displacement_spectrum if self.of == DISPLACEMENT else qbench.emission_spectrum
            sizes = table.fixed_sizes(method, options)
            spectrum = solve(
                system, omega, method, options.rtol, **sizes, limits=options.limits, progress=self.progress
            )
        elif self.of == EMISSION:
            raise NotApplicableError("The theories give only the resonator's spectrum. Use exact.")
        else:
            spectrum = semiclassical.displacement_spectrum(
                system, omega, method, options.rtol, limits=options.limits, progress=self.progress
            )
        return table.with_unused_sizes(spectrum, method, options)

    def attempt(self, method: str, omega: Array | None) -> Spectrum | QbenchError:
        try:
            return self.answer(method, omega)
        except InvalidInputError:
            raise
        except QbenchError as refusal:
            return refusal

    def on_one_grid(self, names: Sequence[str], omega: Array | None, known: Outcomes | None = None) -> Outcomes:
        """With no `omega`, the grid is that of the first method that answers. `known` are on grids of their own."""
        outcomes = {}
        require_rows(0 if omega is None else len(omega) * len(names), self.options.limits)
        for name in names:
            before = (known or {}).get(name)
            is_usable = before is not None and (omega is None or isinstance(before, QbenchError))
            outcomes[name] = outcome = before if before is not None and is_usable else self.attempt(name, omega)
            omega = outcome.omega if omega is None and isinstance(outcome, Spectrum) else omega
        return outcomes


def spectrum_rows(system: AnySystem, outcomes: Outcomes, omega: Array | None) -> list[Row]:
    """For each frequency, a row for each method. On a chosen grid, a refusal has only one row."""
    blank = parameter_columns(system) | dict.fromkeys(COLUMNS) | unit_column(system)
    if system.has_units:
        blank |= beside_parameters(system, {"spectrum_unit": "1/Hz"})
    refusals = {name: blank | refusal_row(name, why) for name, why in outcomes.items() if isinstance(why, QbenchError)}
    answers = {name: answer for name, answer in outcomes.items() if isinstance(answer, Spectrum)}

    def row(name: str, index: int, frequency: float) -> Row:
        if name in refusals:
            return refusals[name] | {"omega": frequency}
        answer = answers[name]
        values = {"spectrum": float(answer.spectrum[index]), "spectrum_error": float(answer.spectrum_error[index])}
        labels = {"method": name, "omega": frequency, "status": str(answer.status), "message": answer.message}
        return blank | values | labels

    grid: list[float] = (
        next((answer.omega.tolist() for answer in answers.values()), []) if omega is None else omega.tolist()
    )
    rows = list(refusals.values()) if omega is None else []
    for index, frequency in enumerate(grid):
        rows += with_deviations(
            [row(name, index, frequency) for name in (answers if omega is None else outcomes)], "spectrum"
        )
    return rows


def _measured(peak: Peak) -> Row:
    return dict(zip(_MEASURED, peak.values, strict=False)) | {
        f"{name}_error": error for name, error in zip(_MEASURED, peak.errors, strict=False)
    }


def _asymmetry(lower: Peak, upper: Peak) -> Row:
    """n = A₋/(A₊ − A₋) from the fitted areas. Both sides share a grid, so its error largely cancels."""
    ratio, coarse = (
        getattr(lower, part).fitted_area / getattr(upper, part).fitted_area for part in ("values", "coarse")
    )
    error = abs(coarse - ratio) + ratio * sum(
        peak.by_the_spectrum.fitted_area / peak.values.fitted_area for peak in (lower, upper)
    )
    if abs(1 - ratio) <= 2 * error:
        return {"message": "The sidebands differ by less than their errors, so their asymmetry gives no occupation."}
    return dict(zip(_ASYMMETRY, (ratio / (1 - ratio), error / abs(1 - ratio) / (abs(1 - ratio) - error)), strict=True))


def _sideband_columns(system: AnySystem, spectrum: Spectrum) -> list[Row]:
    from comparisons.tables.peaks import other_tops, sidebands

    if equation_of(system).frame or system.omega_r <= 0:
        note = "In this frame the sidebands may overlap, so the peaks are only listed, and give no occupation."
        return [{"n_f": spectrum.n_f, "message": note} | row for row in _emission_columns(spectrum)]
    lower, upper = sidebands(spectrum)
    rows = []
    for name, sign, vacuum, peak in (("negative", -1, 0, lower), ("positive", 1, 1, upper)):
        row: Row = {"peak": name, "n_f": spectrum.n_f}
        if peak is None:
            row |= {"status": str(NotApplicableError.status), "message": f"No peak stands out at {name} frequencies."}
        else:
            row |= _measured(peak) | (_asymmetry(lower, upper) if lower and upper else {})
            row |= {"peak_centre": sign * peak.values.centre, "peak_shift": peak.values.centre - system.omega_r}
            row |= {"n_f_from_fit": peak.values.fitted_area - vacuum, "n_f_from_fit_error": peak.errors.fitted_area}
            if others := ", ".join(map(system.show, other_tops(spectrum, sign))):
                row["message"] = f"This is the tallest of several peaks, and the area is theirs too: see also {others}."
        rows.append(row)
    return rows


def _emission_columns(spectrum: Spectrum) -> list[Row]:
    from comparisons.tables.peaks import all_peaks

    rows = [{"peak": str(number)} | _measured(peak) for number, peak in enumerate(all_peaks(spectrum), start=1)]
    return rows or [{"status": str(NotApplicableError.status), "message": "No peak stands out."}]


def peak_rows(system: AnySystem, outcomes: Outcomes, of: str) -> list[Row]:
    """Each spectrum must be on the grid that its own method chose."""
    measured = [name + ending for name in _MEASURED for ending in ("", "_error")]
    columns = (
        "method",
        "peak",
        *measured,
        *((*_SIDEBAND, *_ASYMMETRY) if of == DISPLACEMENT else ()),
        "status",
        "message",
    )
    blank = parameter_columns(system) | dict.fromkeys(columns) | unit_column(system)
    rows = []
    for name, outcome in outcomes.items():
        if isinstance(outcome, QbenchError):
            rows.append(blank | refusal_row(name, outcome))
            continue
        for found in _sideband_columns(system, outcome) if of == DISPLACEMENT else _emission_columns(outcome):
            cells = {key: value if isinstance(value, str) else float(value) for key, value in found.items()}
            status = cells.get("status", outcome.status) if outcome.status in ANSWERS else outcome.status
            message = f"{outcome.message} {cells.get('message', '')}".strip()
            rows.append(blank | cells | {"method": name, "status": str(status), "message": message})
    return rows


def compare_spectra(
    system: AnySystem,
    omega: ArrayLike | None = None,
    methods: str | Iterable[str] | None = None,
    rtol: float = 1e-4,
    *,
    of: str = DISPLACEMENT,
    cutoff: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> DataFrame:
    """One spectrum by several methods: the values of `qbench spectrum`.

    Parameters
    ----------
    system : System or Model
        What to solve.
    omega : array, optional
        The frequencies. By default, the grid of the first method that answers.
    methods : str or list of str, optional
        By default `exact`, and for the displacement also `fokker-planck` and `lamb-dicke`.
    rtol : float
        The relative error of each value to reach.
    of : {"displacement", "emission"}
        The spectrum of a + a†, or that of the light.
    cutoff : int, optional
        Fix the number of Fock levels, for the methods that have one.
    limits : Limits
        The most memory and time that each answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done. `progress_bar` gives one.

    Returns
    -------
    pandas.DataFrame
        A row for each frequency and method, with `spectrum`, its error, and the relative `deviation` from exact.

    Raises
    ------
    InvalidInputError
        If an argument is not allowed. A refusal by one method is a row, with its status and message.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=1e-3, n_th=1)
    >>> table = comparisons.compare_spectra(system, [1], ["exact", "lamb-dicke"])
    >>> table[["method", "omega", "spectrum"]].round()
           method  omega  spectrum
    0       exact    1.0     951.0
    1  lamb-dicke    1.0     933.0
    """
    question = Question(system, of, Options(rtol=rtol, cutoff=cutoff, limits=limits), progress)
    asked = None if omega is None else system.read_frequencies(omega)
    return data_frame(spectrum_rows(system, question.on_one_grid(question.methods(methods), asked), asked))


def compare_peaks(
    system: AnySystem,
    methods: str | Iterable[str] | None = None,
    rtol: float = 1e-4,
    *,
    of: str = DISPLACEMENT,
    cutoff: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> DataFrame:
    """The peaks of one spectrum by several methods, and the occupation that an experiment would read from them.

    Parameters
    ----------
    system : System or Model
        What to solve.
    methods : str or list of str, optional
        By default `exact`, and for the displacement also `fokker-planck` and `lamb-dicke`.
    rtol : float
        The relative error of the spectrum to reach.
    of : {"displacement", "emission"}
        The spectrum of a + a†, or that of the light.
    cutoff : int, optional
        Fix the number of Fock levels, for the methods that have one.
    limits : Limits
        The most memory and time that each answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done. `progress_bar` gives one.

    Returns
    -------
    pandas.DataFrame
        A row for each method and peak, with `peak_centre`, `peak_width` and `peak_area`. The displacement also has
        `n_f_from_fit` and `n_f_from_asymmetry`, beside the true `n_f`.

    Raises
    ------
    InvalidInputError
        If an argument is not allowed. A refusal by one method is a row, with its status and message.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=1e-3, n_th=1)
    >>> comparisons.compare_peaks(system, "exact")[["peak", "peak_centre", "n_f", "n_f_from_fit"]].round(2)
           peak  peak_centre   n_f  n_f_from_fit
    0  negative         -1.0  0.22          0.22
    1  positive          1.0  0.22          0.23
    """
    question = Question(system, of, Options(rtol=rtol, cutoff=cutoff, limits=limits), progress)
    return data_frame(peak_rows(system, {name: question.attempt(name, None) for name in question.methods(methods)}, of))
