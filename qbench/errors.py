"""The statuses, and the refusals that have them."""

from collections.abc import Sequence
from enum import StrEnum
from typing import ClassVar, Self


class Status(StrEnum):
    OK = "ok"
    UNCONVERGED = "unconverged"
    NO_STEADY_STATE = "no-steady-state"
    NOT_UNIQUE = "not-unique"
    TOO_LARGE = "too-large"
    NOT_APPLICABLE = "not-applicable"
    INVALID_INPUT = "invalid-input"
    INTERNAL_ERROR = "internal-error"


class QbenchError(Exception):
    """A refusal. Its text gives the cause and the remedy."""

    status: ClassVar[Status]

    def __init__(self, *message: object, past_limits: bool = False) -> None:
        super().__init__(*message)
        self.past_limits = past_limits
        """Whether higher `Limits` might give an answer."""

    def advising(self, remedy: str) -> Self:
        """The same refusal, with a remedy that only the caller knows."""
        return type(self)(f"{self} {remedy}", past_limits=self.past_limits)

    @classmethod
    def after(cls, refusals: Sequence["QbenchError"], remedy: str = "") -> Self:
        """One refusal, from those of several attempts."""
        text = " ".join([*dict.fromkeys(map(str, refusals)), remedy]).strip()
        return cls(text, past_limits=any(refusal.past_limits for refusal in refusals))


class UnconvergedError(QbenchError):
    status = Status.UNCONVERGED


class NoSteadyStateError(QbenchError):
    status = Status.NO_STEADY_STATE


class NotUniqueError(QbenchError):
    status = Status.NOT_UNIQUE


class TooLargeError(QbenchError):
    status = Status.TOO_LARGE


class NotApplicableError(QbenchError):
    status = Status.NOT_APPLICABLE


class InvalidInputError(QbenchError, ValueError):
    status = Status.INVALID_INPUT


def check_lapack(routine: str, info: int) -> None:
    """Refuse the result of a LAPACK call whose return code reports a failure."""
    if info:
        raise UnconvergedError(
            f"The equations are singular to rounding (LAPACK's {routine} returned {info}): some rate is too small "
            "beside the others. Raise damping or tls_decay."
        )
