"""Only for released pickles."""

from qbench.readers.model_file import ModelFile, Parameter

__all__ = ["ModelFile", "Parameter"]
