"""qbench optimize"""

from typing import Annotated

import typer

from comparisons.cli import flags, terminal
from comparisons.methods import Options
from comparisons.optimum import optimum_rows
from qbench import Limits, Status, System
from semiclassical.optimize import search_bounds

Range = tuple[str, str] | None


@flags.takes_system(detuning="0", rabi="0")
@flags.takes_limits
def optimize(
    system: System,
    limits: Limits,
    objective: Annotated[str, typer.Option(help="n_f to minimise it, or rate to maximise cooling_rate.")] = "n_f",
    detuning_bounds: Annotated[Range, typer.Option(metavar="LOW HIGH", help="[default: −5 to −0.02 scales]")] = None,
    rabi_bounds: Annotated[Range, typer.Option(metavar="LOW HIGH", help="[default: 0.01 to 3 scales]")] = None,
    tls_decay_bounds: Annotated[Range, typer.Option(metavar="LOW HIGH", help="Vary Γ⊥ too.")] = None,
    rtol: flags.Rtol = 1e-6,
    form: flags.FormatFlag = flags.Format.TABLE,
) -> None:
    """The detuning and Rabi frequency that cool best. Their scale is the larger of ω_r and 1/T2."""
    given = {"detuning": detuning_bounds, "rabi": rabi_bounds, "tls_decay": tls_decay_bounds}
    bounds = {name: ends for name, ends in given.items() if ends}
    options = Options(rtol=rtol, limits=limits)
    box = search_bounds(system, bounds)
    terminal.echo_units(system, varied=box)
    with terminal.progress_bar() as progress:
        rows = optimum_rows(system, objective, box, options, progress)
    terminal.show(rows, form, also=box)
    if system.has_units and rows[0]["status"] not in (Status.NO_STEADY_STATE, Status.NOT_UNIQUE):
        drive = [f"{name} = {system.show(rows[0][name], digits=7)}" for name in box]
        doubt = ", not confirmed by exact" * ("Not confirmed" in rows[0]["message"])
        terminal.note(f"Best drive{doubt}: {', '.join(drive)}.")
    terminal.exit_unless_answered(rows[:1], None, form)
