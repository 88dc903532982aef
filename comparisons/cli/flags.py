"""The flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from comparisons import methods
from comparisons.files.points import Reading
from qbench import InvalidInputError, Limits
from qbench.model import DEFAULT_LIMITS
from qbench.quantities import RULE
from qbench.units import system_from

Command = Callable[..., None]
OUTPUT = Path("qbench-out")


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


FormatFlag = Annotated[Format, typer.Option("--format", help="csv and json go to standard output alone.")]
Rtol = Annotated[float, typer.Option(help="The relative error to reach.")]
Cutoff = Annotated[int | None, typer.Option(help="Fix the number of Fock levels.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the result to a PNG, PDF or SVG file.")]
Distributions = Annotated[Path | None, typer.Option(metavar="CSV", help="Write the distributions W(r) to a file.")]
Folder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]

_VALUES = f"Values are bare angular frequencies in any one unit, or all have units. {RULE}"
_SYSTEM = {
    "omega_r": "ω_r, the resonator's frequency. [default: 1]",
    "detuning": "δ; negative cools. Required.",
    "rabi": "Ω, the Rabi frequency. Required.",
    "coupling": "λ, the coupling. Required.",
    "tls_decay": "Γ⊥, the TLS's decay rate. Required, or --t1.",
    "tls_dephasing": "Γ∥, the TLS's excess dephasing rate. [default: 0]",
    "n_tls": "N_TLS, the occupation of the TLS's bath. [default: 0]",
    "damping": "γ, the resonator's energy damping rate. [default: 0]",
    "n_th": "N_th, the occupation of the resonator's bath. [default: 0]",
    "temperature": "Sets N_th, and never N_TLS. Like '4 K'.",
    "quality": "Q = ω_r/γ, in place of --damping.",
    "t1": "T1, in place of --tls-decay. Like '5 us'.",
    "t2": "T2, in place of --tls-dephasing.",
}


def method_flag(command: str, default: str = "") -> Any:
    default = default or ", ".join(methods.DEFAULTS[command])
    return typer.Option(
        "--method", metavar="NAME", help=f"One of {', '.join(methods.names(command))}; repeatable. [default: {default}]"
    )


def _expand(command: Command, target: str, build: Callable[..., Any], flags: dict[str, tuple[Any, Any]]) -> Command:
    """Replace a command's argument `target` by flags (annotation, default), from which `build` makes it."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        built = build(**{name: given.pop(name) for name in flags})
        command(**given, **{target: built})

    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [
        inspect.Parameter(name, keyword, annotation=kind, default=default) for name, (kind, default) in flags.items()
    ]
    kept = [old.replace(kind=keyword) for old in inspect.signature(command).parameters.values() if old.name != target]
    parameters = added + kept if target == "system" else kept + added
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def takes_system(**defaults: str) -> Callable[[Command], Command]:
    """Give a command the flags of its `system`. `defaults` are for parameters that it will replace."""
    flags = {
        name: (
            Annotated[str | None, typer.Option(metavar="VALUE", help=text, hidden=name in defaults)],
            defaults.get(name),
        )
        for name, text in _SYSTEM.items()
    }

    def decorate(command: Command) -> Command:
        command.__doc__ = f"{command.__doc__}\n\n{_VALUES}"
        return _expand(command, "system", system_from, flags)

    return decorate


def takes_limits(command: Command) -> Command:
    memory = Annotated[float, typer.Option(metavar="GB", help="Refuse exact work estimated to need more memory.")]
    seconds = Annotated[float, typer.Option(help="Refuse exact work estimated to take longer.")]
    flags = {
        "max_memory": (memory, DEFAULT_LIMITS.max_memory),
        "max_seconds": (seconds, DEFAULT_LIMITS.max_seconds),
    }
    return _expand(command, "limits", Limits, flags)


def _reading(encoding: str | None, mappings: list[str] | None, carry: list[str] | None) -> Reading:
    columns: dict[str, str] = {}
    for mapping in mappings or ():
        header, _, name = mapping.rpartition("=")
        if not header or header in columns:
            raise InvalidInputError(f"--map {mapping!r} is not allowed: give each header once, like 'Q_m=quality'.")
        columns[header] = name
    return Reading(encoding=encoding, columns=columns, carry=carry or ())


def takes_reading(command: Command) -> Command:
    """Give a command the flags that say how its file is read."""
    encoding = typer.Option(help="The file's code page, if it is neither Unicode nor cp1252.")
    mapping = typer.Option("--map", metavar="HEADER=NAME", help="Read a column as this parameter; repeatable.")
    carry = typer.Option(metavar="HEADER", help="Carry a column through that only looks like a parameter; repeatable.")
    flags: dict[str, tuple[Any, Any]] = {
        "encoding": (Annotated[str | None, encoding], None),
        "mappings": (Annotated[list[str] | None, mapping], None),
        "carry": (Annotated[list[str] | None, carry], None),
    }
    return _expand(command, "reading", _reading, flags)
