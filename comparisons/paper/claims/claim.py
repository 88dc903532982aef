"""One statement of the paper, and how it is put to the test."""

from collections.abc import Callable
from dataclasses import dataclass

MISPRINT = "A misprint: "


@dataclass(frozen=True)
class Claim:
    place: str
    statement: str
    """What `measure` returns."""
    printed: str
    measure: Callable[[], float] | None = None
    accepted: tuple[float, float] = (0.0, 0.0)
    reason: str = ""

    def __post_init__(self) -> None:
        low, high = self.accepted
        if self.measure and not low < high:
            raise ValueError(f"No value could confirm the claim {self.statement!r}: it accepts {low} to {high}.")


def near(value: float, share: float) -> tuple[float, float]:
    low, high = sorted((value * (1 - share), value * (1 + share)))
    return low, high
