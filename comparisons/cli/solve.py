"""qbench solve"""

from pathlib import Path
from typing import Annotated

import typer

import semiclassical
from comparisons import methods
from comparisons.cli import flags, terminal
from comparisons.report import distributions, plots
from comparisons.report.formats import save_csv
from comparisons.rows import Row
from comparisons.tables import steady
from qbench import InvalidInputError, Limits, NotApplicableError, SteadyState, System
from qbench.model.system import AnySystem
from qbench.readers.laboratory import parse
from semiclassical.multimode import BEAMS, CONVENTIONS, with_real_modes

_ESTIMATE = (
    "This rests on the paper's estimate of the higher modes (eq:ReducedRc), which overstates their effect. "
    "--real-modes solves for them."
)


@flags.takes_system
@flags.takes_limits
def solve(
    system: AnySystem,
    limits: Limits,
    method: Annotated[list[str] | None, flags.method_flag("solve")] = None,
    rtol: flags.Rtol = 1e-6,
    cutoff: flags.Cutoff = None,
    band: Annotated[int | None, typer.Option(help="Fix how many diagonals of ρ the method fock keeps.")] = None,
    modes: Annotated[
        str | None,
        typer.Option(
            help=f"Let the beam's higher modes weaken the drive, by the paper's estimate: one of {', '.join(BEAMS)}, "
            "or your own as frequency:shape pairs relative to the fundamental, like '6.27:1,17.5:1'."
        ),
    ] = None,
    real_modes: Annotated[
        int | None,
        typer.Option(metavar="COUNT", help="For --modes: in place of that estimate, solve for so many higher modes."),
    ] = None,
    convention: Annotated[
        str | None, typer.Option(help=f"For --modes: {' (the default) or '.join(CONVENTIONS)}.")
    ] = None,
    plot: flags.Plot = None,
    distribution: flags.Distributions = None,
    populations: Annotated[Path | None, typer.Option(metavar="CSV", help="Write P(n) to a file.")] = None,
    form: flags.FormatFlag = flags.Format.TABLE,
) -> None:
    """One steady state by each method."""
    names = methods.chosen(method or methods.DEFAULTS["solve"], "solve")
    options = methods.Options(rtol=rtol, cutoff=cutoff, band=band, limits=limits)
    plots.check_path(plot)
    if real_modes is not None:
        if not modes:
            raise InvalidInputError("--real-modes needs --modes, which names the beam.")
        system = with_real_modes(_of_the_paper(system), _modes(modes), real_modes, convention or CONVENTIONS[0])
    terminal.echo_units(system)
    if modes and real_modes is None:
        outcomes, rows = _with_higher_modes(system, modes, convention or CONVENTIONS[0], names, options)
    else:
        terminal.note_unused("--convention", None if modes else convention, "without --modes")
        outcomes = _outcomes(system, names, options)
        rows = _rows(system, outcomes)
    terminal.show(rows, form)
    states = {name: state for name, state in outcomes.items() if isinstance(state, SteadyState)}
    if states and (plot or distribution):
        profiles = distributions.of_steady_states(system, states)
        if distribution:
            save_csv(profiles, distribution)
        if plot:
            plots.save(plots.steady_figure(profiles), plot)
    if states and populations:
        save_csv(distributions.number_rows(system, states), populations)
    terminal.exit_unless_answered(rows, method, form)


def _outcomes(system: AnySystem, names: list[str], options: methods.Options) -> dict[str, steady.Outcome]:
    with terminal.progress_bar() as progress:
        return {name: steady.attempt(system, name, options, progress) for name in names}


def _rows(system: AnySystem, outcomes: dict[str, steady.Outcome]) -> list[Row]:
    return steady.with_deviations([steady.outcome_row(system, *item) for item in outcomes.items()])


def _of_the_paper(system: AnySystem) -> System:
    if not isinstance(system, System):
        raise InvalidInputError(
            "--modes weakens the drive of the paper's model, and knows no other. Drop it, or --model."
        )
    if system.other_modes:
        raise InvalidInputError("Both --modes and --other-mode give the higher modes. Drop one.")
    return system


def _with_higher_modes(
    system: AnySystem, modes: str, convention: str, names: list[str], options: methods.Options
) -> tuple[dict[str, steady.Outcome], list[Row]]:
    system = _of_the_paper(system)
    beta = semiclassical.multimode_beta(_modes(modes), convention)
    try:
        outcomes = _outcomes(semiclassical.with_higher_modes(system, beta), names, options)
    except NotApplicableError as refusal:
        outcomes = dict.fromkeys(names, refusal)
    reduction = semiclassical.rate_reduction(system, beta)
    terminal.note(f"Higher modes: β = {beta:.3g}, which multiplies Ω² by {reduction:.3g}.")
    limit = semiclassical.single_mode_limit(system, beta)
    rows = _rows(system, outcomes)
    for row in rows:
        row["beta"] = beta
        row["message"] = f"{row['message']} {_ESTIMATE}".strip()
        if system.n_th > limit and row["n_f"] is not None:
            row["message"] += (
                f" Warning: n_th is past 1/(βη²) = {limit:.3g}, where one mode no longer describes the beam."
            )
    return outcomes, rows


def _modes(text: str) -> str | list[tuple[float, float]]:
    if ":" not in text:
        return text
    pairs = [pair.split(":") for pair in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise InvalidInputError(f"modes = {text!r} is not allowed: give frequency:shape pairs, like '6.27:1,17.5:1'.")
    return [(parse("mode frequency", frequency)[0], parse("mode shape", shape)[0]) for frequency, shape in pairs]
