"""What users hold, `System`, `Model` and `Limits`, and the `Equation` that every solver reads."""

from qbench.model.few_level import Model
from qbench.model.limits import Limits
from qbench.model.system import System

# Released pickles look for them here.
__all__ = ["Limits", "Model", "System"]
