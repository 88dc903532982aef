"""qbench optimize"""

from typing import Annotated

import typer

from comparisons.cli import flags, terminal
from comparisons.methods import Options
from comparisons.tables.optimum import optimum
from qbench import InvalidInputError, Limits, Status
from semiclassical.search_space import search_space

Range = tuple[str, str] | None
_DERIVED_FROM = {"tls_decay": ("t2",), "omega_r": ("temperature", "quality", "mass")}
"""Inputs that become parameters once, with the help of another parameter."""


@flags.takes_inputs
@flags.takes_limits
def optimize(
    inputs: flags.Inputs,
    limits: Limits,
    objective: Annotated[str, typer.Option(help="n_f or time to minimise it, or rate to maximise it.")] = "n_f",
    detuning_bounds: Annotated[Range, typer.Option(metavar="LOW HIGH", help="[default: −5 to −0.02 scales]")] = None,
    rabi_bounds: Annotated[Range, typer.Option(metavar="LOW HIGH", help="[default: 0.01 to 3 scales]")] = None,
    tls_decay_bounds: Annotated[Range, typer.Option(metavar="LOW HIGH", help="Vary Γ⊥ too.")] = None,
    bounds: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LOW:HIGH", help="Vary a parameter of a model; repeatable.")
    ] = None,
    rtol: flags.Rtol = 1e-6,
    form: flags.FormatFlag = flags.Format.TABLE,
) -> None:
    """The detuning and Rabi frequency that cool best, or a model's parameters within --bounds.

    The scale of the default bounds is the larger of ω_r and 1/T2. An atom's file has its own.
    """
    given = {"detuning": detuning_bounds, "rabi": rabi_bounds, "tls_decay": tls_decay_bounds}
    ranges = _ranges({name: ends for name, ends in given.items() if ends}, bounds)
    # What is varied needs no value of its own.
    family = inputs.family
    placeholders = {name: ends[1] for name, ends in ranges.items()}
    if not (family.name and ranges):
        placeholders |= dict.fromkeys(family.varied, "0")
    missing = family.missing(inputs.values)
    for varied, derived in _DERIVED_FROM.items():
        if varied in ranges and (given_names := [name for name in derived if name in inputs.values]):
            raise InvalidInputError(
                f"{given_names[0]} would not stay as given while {varied} is varied. Give "
                f"{family.alternatives[given_names[0]]} in its place."
            )
    system = family.build({name: value for name, value in placeholders.items() if name in missing} | inputs.values)
    options = Options(rtol=rtol, limits=limits)
    space = search_space(system, ranges)
    box = space.box
    terminal.echo_units(system, varied=box)
    with terminal.progress_bar() as progress:
        rows, is_confirmed = optimum(space, objective, options, progress, unset=missing)
    terminal.show(rows, form, also=box)
    if system.has_units and rows[0]["status"] not in (Status.NO_STEADY_STATE, Status.NOT_UNIQUE):
        values = {name: system.read(name, rows[0][name], system.kind_of(name)) for name in box}
        drive = [f"{name} = {system.show(value, system.kind_of(name), 7)}" for name, value in values.items()]
        doubt = "" if is_confirmed else ", not confirmed by exact"
        terminal.note(f"Best drive{doubt}: {', '.join(drive)}.")
    terminal.exit_unless_answered(rows[:1], None, form)


def _ranges(by_flag: dict[str, tuple[str, str]], bounds: list[str] | None) -> dict[str, tuple[str, str]]:
    ranges = dict(by_flag)
    for name, text in flags.pairs("--bounds", bounds, "detuning=-2:-0.5").items():
        low, _, high = text.partition(":")
        if not low or not high or name in ranges:
            raise InvalidInputError(
                f"--bounds '{name}={text}' is not allowed: give each once, like '{name}=1 MHz:3 MHz'."
            )
        ranges[name] = low, high
    return ranges
