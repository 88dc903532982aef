"""qbench rate"""

from typing import Annotated

import typer

from comparisons import methods
from comparisons.cli import flags, terminal
from comparisons.report import plots
from comparisons.tables.rates import rate_rows, saturating_amplitudes
from qbench import Limits
from qbench.model.system import AnySystem


@flags.takes_system
@flags.takes_limits
def rate(
    system: AnySystem,
    limits: Limits,
    alpha: Annotated[
        list[float] | None, typer.Option(metavar="A", help="|α|; repeatable. [default: linear to saturated, and √N_th]")
    ] = None,
    method: Annotated[list[str] | None, flags.method_flag("rate")] = None,
    plot: flags.Plot = None,
    form: flags.FormatFlag = flags.Format.TABLE,
) -> None:
    """The cooling rate Γ_c(α) at an amplitude."""
    plots.check_path(plot)
    terminal.echo_units(system)
    with terminal.progress_bar() as progress:
        rows = rate_rows(system, alpha or None, method or methods.DEFAULTS["rate"], limits, progress)
    terminal.show(rows, form)
    if plot:
        plots.save(plots.rate_figure(system, rows), plot)
    # The exact rate is often undefined at the smallest amplitudes, or too costly at the thermal one.
    required = alpha or saturating_amplitudes(system).tolist()
    terminal.exit_unless_answered([row for row in rows if row["alpha"] in required], method, form)
