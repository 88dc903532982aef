"""The statuses, and the refusals that have them."""

from collections.abc import Sequence
from enum import StrEnum
from typing import ClassVar, Self


class Status(StrEnum):
    """What became of a question. Each member is also its text, as a table's column `status` has it.

    Attributes
    ----------
    OK
        The error estimate is within the tolerance.
    METASTABLE
        The state outlives any experiment, but is not the final one. It has its values, and a `lifetime`.
    UNCONVERGED
        The error estimate is not within the tolerance. There is a value only if you fixed a size.
    NO_STEADY_STATE, NOT_UNIQUE, TOO_LARGE, NOT_APPLICABLE, INVALID_INPUT
        A refusal. The error of the same name explains each.
    INTERNAL_ERROR
        In a sweep or a score, qbench itself failed on this point.

    Examples
    --------
    >>> qbench.Status.TOO_LARGE == "too-large"
    True
    """

    OK = "ok"
    METASTABLE = "metastable"
    UNCONVERGED = "unconverged"
    NO_STEADY_STATE = "no-steady-state"
    NOT_UNIQUE = "not-unique"
    TOO_LARGE = "too-large"
    NOT_APPLICABLE = "not-applicable"
    INVALID_INPUT = "invalid-input"
    INTERNAL_ERROR = "internal-error"


ANSWERS = (Status.OK, Status.METASTABLE)
"""The statuses whose values can be used."""


class QbenchError(Exception):
    """A refusal. Its text gives the cause and the remedy.

    Attributes
    ----------
    status : Status
        Its kind, as a table would show it.
    past_limits : bool
        Whether higher `Limits` might give an answer.

    Examples
    --------
    >>> try:
    ...     qbench.steady_state(qbench.System(detuning=1, rabi=0.5, coupling=0.1, tls_decay=0.5))
    ... except qbench.QbenchError as refusal:
    ...     print(refusal.status)
    no-steady-state
    """

    status: ClassVar[Status]

    def __init__(self, *message: object, past_limits: bool = False) -> None:
        super().__init__(*message)
        self.past_limits = past_limits
        """Whether higher `Limits` might give an answer."""

    def advising(self, remedy: str) -> Self:
        """The same refusal, with a remedy that only the caller knows."""
        return type(self)(f"{self} {remedy}".strip(), past_limits=self.past_limits)

    @classmethod
    def after(cls, refusals: Sequence["QbenchError"], remedy: str = "") -> Self:
        """One refusal, from those of several attempts."""
        text = " ".join([*dict.fromkeys(map(str, refusals)), remedy]).strip()
        return cls(text, past_limits=any(refusal.past_limits for refusal in refusals))


class UnconvergedError(QbenchError):
    """The tolerance could not be reached. A larger `rtol`, or another method, may answer.

    Examples
    --------
    >>> print(qbench.UnconvergedError.status)
    unconverged
    """

    status = Status.UNCONVERGED


class NoSteadyStateError(QbenchError):
    """The state drifts outward for ever, for want of damping.

    Examples
    --------
    >>> qbench.steady_state(qbench.System(detuning=1, rabi=0.5, coupling=0.1, tls_decay=0.5))
    Traceback (most recent call last):
    qbench.errors.NoSteadyStateError: The TLS heats the resonator, ...
    """

    status = Status.NO_STEADY_STATE


class NotUniqueError(QbenchError):
    """The final state depends on the start: nothing relaxes the resonator, or nothing empties a dark state.

    Examples
    --------
    >>> qbench.steady_state(qbench.System(detuning=-1, rabi=0.5, coupling=0, tls_decay=0.5))
    Traceback (most recent call last):
    qbench.errors.NotUniqueError: With coupling = 0 and damping = 0 nothing exchanges energy ...
    """

    status = Status.NOT_UNIQUE


class TooLargeError(QbenchError):
    """The work is past the `Limits`, or past a fixed limit.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=1e-3, n_th=1)
    >>> qbench.steady_state(system.replace(n_th=2000), "qutip")
    Traceback (most recent call last):
    qbench.errors.TooLargeError: qutip at cutoff ... would take about ...
    """

    status = Status.TOO_LARGE


class NotApplicableError(QbenchError):
    """The method, or the quantity, is not defined for this system.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=1e-3, n_th=1)
    >>> qbench.cooling_rate(system, alpha=0.1)
    Traceback (most recent call last):
    qbench.errors.NotApplicableError: At alpha = 0.1 diffusion hides the cooling rate. ...
    """

    status = Status.NOT_APPLICABLE


class InvalidInputError(QbenchError, ValueError):
    """A value is not allowed. The text names it, and the rule. It is also a `ValueError`.

    Examples
    --------
    >>> qbench.System(detuning=-1, rabi=0.5, coupling=0.1, tls_decay=-1)
    Traceback (most recent call last):
    qbench.errors.InvalidInputError: tls_decay = -1 is not allowed: ...
    """

    status = Status.INVALID_INPUT


class UnknownKeywordError(InvalidInputError, TypeError):
    """A keyword names no parameter. It is also a `TypeError`, as for any Python call."""


def check_lapack(routine: str, info: int) -> None:
    """Refuse the result of a LAPACK call whose return code reports a failure."""
    if info:
        raise UnconvergedError(
            f"The equations are singular to rounding (LAPACK's {routine} returned {info}): some rate is too small "
            "beside the others. Raise damping or tls_decay."
        )


def random_function(name: str, time: float) -> NotApplicableError:
    return NotApplicableError(
        f"{name} gives two different values at t = {time:g}, so it is random or keeps a state, and the equation has no "
        "one solution. Draw the noise once, as an array on tlist; or model it by a jump operator."
    )
