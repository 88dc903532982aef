"""The names of types that all the code shares."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
RadialFunction = Callable[[Array], Array]
"""The Wigner function averaged over phase, W(r), normalised so that 2π ∫ r W dr = 1."""
Progress = Callable[[str, float], None]
"""Called with the name of the present stage and the fraction of that stage that is done."""


class _Silent:
    """The progress callback that shows nothing. A function would show its address in every signature."""

    def __call__(self, stage: str, fraction: float) -> None:
        pass

    def __repr__(self) -> str:
        return "silent"


silent: Progress = _Silent()
