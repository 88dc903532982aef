"""qbench spectrum"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from comparisons import methods
from comparisons.cli import flags, terminal
from comparisons.report import plots, spectrum_plot
from comparisons.report.columns import with_hertz
from comparisons.report.formats import save_csv
from comparisons.tables import spectra
from qbench import InvalidInputError, Limits, Spectrum
from qbench.aliases import Array
from qbench.model.system import AnySystem

_MAX_POINTS = 100_000


@flags.takes_system
@flags.takes_limits
def spectrum(
    system: AnySystem,
    limits: Limits,
    omega: Annotated[
        list[str] | None,
        typer.Option(metavar="W", help="A frequency, or FROM:TO:COUNT; repeatable. [default: a grid for the peaks]"),
    ] = None,
    of: Annotated[str, typer.Option(help="displacement, or emission for the fluorescence.")] = spectra.DISPLACEMENT,
    method: Annotated[list[str] | None, flags.method_flag("spectrum")] = None,
    rtol: flags.Rtol = 1e-4,
    cutoff: flags.Cutoff = None,
    peaks: Annotated[Path | None, typer.Option(metavar="CSV", help="Write the table of peaks to a file.")] = None,
    plot: flags.Plot = None,
    form: flags.FormatFlag = flags.Format.TABLE,
) -> None:
    """The spectrum S(ω). With no --omega, the table shows its peaks, and csv and json hold every value."""
    options = methods.Options(rtol=rtol, cutoff=cutoff, limits=limits)
    asked = np.concatenate([_frequencies(system, text) for text in omega]) if omega else None
    if peaks and omega:
        raise InvalidInputError("--peaks needs the grid that qbench chooses. Drop --omega, or --peaks.")
    plots.check_path(plot)
    terminal.echo_units(system)
    shows_peaks = not omega and form == flags.Format.TABLE
    with terminal.progress_bar() as progress:
        question = spectra.Question(system, of, options, progress)
        names = question.methods(method)
        own = {name: question.attempt(name, None) for name in names if not omega and (shows_peaks or peaks or plot)}
        shared = own if shows_peaks else question.on_one_grid(names, asked, own)
    peak_rows = spectra.peak_rows(system, own, of)
    terminal.show(peak_rows if shows_peaks else spectra.spectrum_rows(system, shared, asked), form)
    if peaks:
        save_csv(list(map(with_hertz, peak_rows)), peaks)
    answers = {name: answer for name, answer in (own or shared).items() if isinstance(answer, Spectrum)}
    if plot and answers:
        plots.save(spectrum_plot.figure(system, answers, peak_rows), plot)
    # A side without a peak is no failure of the spectrum.
    ends = [
        {"method": name, "status": end.status, "message": getattr(end, "message", end)} for name, end in shared.items()
    ]
    terminal.exit_unless_answered(ends, method, form)


def _frequencies(system: AnySystem, text: str) -> Array:
    if ":" not in text:
        return system.read_frequencies(text)
    *ends, count = (part.strip() for part in text.split(":"))
    if len(ends) != 2 or not count.isdecimal() or not 2 <= float(count) <= _MAX_POINTS:
        raise InvalidInputError(
            f"omega = {text!r:.80} is not allowed: give FROM:TO:COUNT, like 0.9:1.1:201, with a COUNT from 2 to "
            f"{_MAX_POINTS:,}."
        )
    first, last = system.read_frequencies(ends)
    return np.linspace(first, last, int(count))
