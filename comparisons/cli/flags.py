"""The flags that several commands share."""

import functools
import inspect
from collections.abc import Callable, Collection
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from comparisons import methods
from comparisons.files.points import Reading
from qbench import InvalidInputError, Limits
from qbench.model.limits import DEFAULT_LIMITS
from qbench.model.system import AnySystem
from qbench.readers.laboratory import PAPER, Family, spread_modes, with_modes_among
from qbench.values.quantities import RULE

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
    "heating_rate": "The quanta that noise adds per unit time, with no 2π. Like '10 /s'. [default: 0]",
    "temperature": "Sets N_th, and never N_TLS. Like '4 K'.",
    "quality": "Q = ω_r/γ, in place of --damping.",
    "t1": "T1, in place of --tls-decay. Like '5 us'.",
    "t2": "T2, in place of --tls-dephasing.",
}
_MODEL: dict[str, tuple[Any, Any]] = {
    "model": (
        Annotated[
            str | None,
            typer.Option(metavar="NAME_OR_FILE", help="A few-level model in place of the TLS; see qbench models."),
        ],
        None,
    ),
    "settings": (
        Annotated[
            list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A parameter of the model; repeatable.")
        ],
        None,
    ),
}


_OTHER_MODE = typer.Option(
    "--other-mode",
    metavar="FIELDS",
    help="One more mode, like 'omega=6.27,coupling=0.01,damping=1e-4,n_th=300'; repeatable. It may have a quality or a "
    "heating_rate, and shares --temperature.",
)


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
    parameters = added + kept if target in ("system", "inputs") else kept + added
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def pairs(flag: str, texts: list[str] | None, example: str) -> dict[str, str]:
    """The names and values of a repeated NAME=VALUE."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value or name in found:
            raise InvalidInputError(f"{flag} {text!r} is not allowed: give each name once, like {flag} {example!r}.")
        found[name] = value
    return found


def _family(model: str | None) -> Family:
    if model is None:
        return PAPER
    from qbench.readers.catalogue import family_of

    return family_of(model)


class Inputs(NamedTuple):
    family: Family
    values: dict[str, str]


def _inputs(
    model: str | None, settings: list[str] | None, other_modes: list[str] | None = None, **flags: str | None
) -> Inputs:
    values = pairs("--set", settings, "rabi=2 MHz")
    listed = [pairs("--other-mode", text.split(","), "omega=6.27,coupling=0.01") for text in other_modes or ()]
    values = spread_modes(values | {"other_modes": listed}) if listed else values
    family = with_modes_among(_family(model), values)
    for name, value in flags.items():
        if value is None:
            continue
        flag = f"--{name.replace('_', '-')}"
        if name in values:
            raise InvalidInputError(f"Both {flag} and --set give {name}. Drop one.")
        if name not in family.inputs:
            raise InvalidInputError(
                f"{flag} belongs to the paper's model, and {family.name} has no such parameter. Use --set NAME=VALUE, "
                f"with NAME one of {', '.join(family.inputs)}."
            )
        values[name] = value
    return Inputs(family, values)


def _system(**flags: Any) -> AnySystem:
    family, values = _inputs(**flags)
    return family.build(values)


def _system_flags(hidden: Collection[str] = ()) -> dict[str, tuple[Any, Any]]:
    options = {name: typer.Option(metavar="VALUE", help=text, hidden=name in hidden) for name, text in _SYSTEM.items()}
    flags: dict[str, tuple[Any, Any]] = {
        name: (Annotated[str | None, option], None) for name, option in options.items()
    }
    return flags | {"other_modes": (Annotated[list[str] | None, _OTHER_MODE], None)} | _MODEL


def takes_system(command: Command) -> Command:
    """Give a command the flags of its `system`."""
    command.__doc__ = f"{command.__doc__}\n\n{_VALUES}"
    return _expand(command, "system", _system, _system_flags())


def takes_inputs(command: Command) -> Command:
    """The same for a command that fills in the drive, and so builds the system itself."""
    command.__doc__ = f"{command.__doc__}\n\n{_VALUES}"
    return _expand(command, "inputs", _inputs, _system_flags(hidden=("detuning", "rabi")))


def takes_limits(command: Command) -> Command:
    memory = Annotated[float, typer.Option(metavar="GB", help="Refuse an answer that would need more memory.")]
    seconds = Annotated[float, typer.Option(help="Refuse an answer that would take longer, and stop one that does.")]
    flags = {
        "max_memory": (memory, DEFAULT_LIMITS.max_memory),
        "max_seconds": (seconds, DEFAULT_LIMITS.max_seconds),
    }
    return _expand(command, "limits", Limits, flags)


def _reading(
    encoding: str | None,
    mappings: list[str] | None,
    carry: list[str] | None,
    model: str | None,
    settings: list[str] | None,
) -> Reading:
    columns: dict[str, str] = {}
    for mapping in mappings or ():
        header, _, name = mapping.rpartition("=")
        if not header or header in columns:
            raise InvalidInputError(f"--map {mapping!r} is not allowed: give each header once, like 'Q_m=quality'.")
        columns[header] = name
    family, values = _inputs(model, settings)
    return Reading(encoding=encoding, columns=columns, carry=carry or (), family=family, settings=values)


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
    return _expand(command, "reading", _reading, flags | _MODEL)
