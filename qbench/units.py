"""Only for released pickles, which look for this class here."""

from qbench.readers.laboratory import LabSystem

__all__ = ["LabSystem"]
