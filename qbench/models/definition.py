"""Only for released pickles."""

from qbench.readers.definition import Definition, NamedModel

__all__ = ["Definition", "NamedModel"]
