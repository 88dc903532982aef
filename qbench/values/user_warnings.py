"""Warnings that point at the user's own line, however deep in qbench they arise."""

import inspect
import warnings

_PACKAGES = ("qbench", "semiclassical", "comparisons")
# These put frames of their own between two of qbench's.
_WRAPPERS = ("contextlib", "dataclasses", "functools")


def warn(text: str) -> None:
    """Issue a `UserWarning` from the innermost frame outside qbench's packages."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES + _WRAPPERS:
        frame = frame.f_back
        level += 1
    warnings.warn(text, stacklevel=level)


def warned(text: str) -> str:
    """Issue the warning, if there is a text. Returns it as a result's message has it."""
    if not (text := text.removeprefix("Warning: ")):
        return ""
    warn(text[0].upper() + text[1:])
    return f"Warning: {text[0].lower()}{text[1:]}"
