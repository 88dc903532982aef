"""qbench models"""

from typing import Annotated

import typer

from comparisons.cli import flags, terminal


def models(
    name: Annotated[str | None, typer.Argument(help="Print this model's file, to start your own from.")] = None,
    form: flags.FormatFlag = flags.Format.TABLE,
) -> None:
    """The few-level models that ship, with their parameters. Use one by --model NAME and --set NAME=VALUE."""
    from qbench.readers.catalogue import SHIPPED, definition_of, model_text

    files = {one: definition_of(one).file for one in ([name] if name else SHIPPED)}
    if form != flags.Format.TABLE:
        rows = [
            {"model": one, "parameter": key, "default": parameter.default, "help": parameter.help}
            for one, file in files.items()
            for key, parameter in file.parameters.items()
        ]
        return terminal.show(rows, form)
    if name:
        return terminal.print_text(model_text(name).rstrip())
    for one, file in files.items():
        lines = [f"{one}: {file.title}", f"  {'levels':<12}{', '.join(file.levels)}"]
        for key, parameter in file.parameters.items():
            default = "" if parameter.default is None else f" [default: {parameter.default}]"
            lines.append(f"  {key:<12}{parameter.help}{default}")
        terminal.print_text("\n".join([*lines, ""]))
    terminal.print_text(
        "Each also takes --omega-r, --damping or --quality, --n-th or --temperature, and --heating-rate."
    )
