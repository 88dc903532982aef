"""qbench evolve"""

from typing import Annotated

import typer

from comparisons import methods
from comparisons.cli import flags, terminal
from comparisons.report import distributions, plots
from comparisons.report.formats import save_csv
from comparisons.rows import Row
from comparisons.tables import curves
from qbench import CoolingCurve, Limits
from qbench.model.system import AnySystem
from qbench.values.checks import non_negative


@flags.takes_system
@flags.takes_limits
def evolve(
    system: AnySystem,
    limits: Limits,
    time: Annotated[
        list[str] | None, typer.Option(metavar="T", help="Repeatable. [default: until the steady state]")
    ] = None,
    reach: Annotated[float | None, typer.Option(metavar="N", help="Give the time at which n reaches this.")] = None,
    n_initial: Annotated[float | None, typer.Option(help="The initial thermal occupation. [default: N_th]")] = None,
    method: Annotated[list[str] | None, flags.method_flag("evolve")] = None,
    rtol: flags.Rtol = 1e-4,
    cutoff: flags.Cutoff = None,
    plot: flags.Plot = None,
    distribution: flags.Distributions = None,
    form: flags.FormatFlag = flags.Format.TABLE,
) -> None:
    """The curve n(t), from a thermal resonator and the TLS in its ground state, or a model in its initial level."""
    names = methods.chosen(method or methods.DEFAULTS["evolve"], "evolve")
    options = methods.Options(rtol=rtol, cutoff=cutoff, limits=limits)
    times = system.read_times(time) if time else curves.default_times(system, n_initial)
    for name, value in (("reach", reach), ("n_initial", n_initial)):
        non_negative(name, value or 0)
    plots.check_path(plot)
    terminal.echo_units(system)
    rows: list[Row] = []
    outcomes: curves.Outcomes = {}
    with terminal.progress_bar() as progress:
        if reach is None or time or plot or distribution:
            outcomes = curves.attempts(system, times, names, n_initial, options, progress)
            rows += curves.curve_rows(system, times, n_initial, outcomes)
        if reach is not None:
            rows += curves.reach_rows(system, reach, names, n_initial, options, progress)
    terminal.show(rows, form)
    answered = {name: curve for name, curve in outcomes.items() if isinstance(curve, CoolingCurve)}
    if answered and (plot or distribution):
        profiles = distributions.of_curves(system, answered)
        if distribution:
            save_csv(profiles, distribution)
        if plot:
            plots.save(plots.curve_figure(system, answered, profiles), plot)
    terminal.exit_unless_answered(rows, method, form)
