"""The text of the notes and refusals for a steady state on a band, shared by the solvers for one mode and several."""

from typing import NamedTuple

from qbench.errors import NoSteadyStateError, QbenchError, TooLargeError
from qbench.model.system import AnySystem
from qbench.values.quantities import TIME

DRIFT = "it would drift outward"
UNBOUNDED = "H is unbounded below"
CLIPPED = "The cutoff or the band clips the state: raise it."
RARE_SWITCHING = "It switches between two wells so rarely that rounding, and not rtol, sets the error."


class Lifetime(NamedTuple):
    """The lifetime of a metastable state, and how it was measured."""

    time: float
    """The lifetime, in the user's unit of time."""
    is_bound: bool
    """Whether it is only a lower bound."""
    cutoff: int
    """The absorbing cutoff through which the probability flux was measured."""


def unweighed_well(refusal: QbenchError) -> str:
    """Say what lies past the barrier, given the refusal of the solve that included both wells."""
    if isinstance(refusal, TooLargeError):
        return "lies another state, too large to weigh"
    return "lies another state, to and from which it switches too rarely for the two to be weighed"


def metastable_note(system: AnySystem, lifetime: Lifetime, fate: str) -> str:
    return (
        f"This is the metastable state inside a barrier, past which {fate}. Its lifetime is "
        f"{'at least' if lifetime.is_bound else 'about'} {system.show(lifetime.time, TIME, 2)}, which is the time to "
        f"reach n = {lifetime.cutoff}."
    )


def no_steady_state(cold_lifetime: str = "") -> NoSteadyStateError:
    lasts = f" A cold state lasts only for a time of about {cold_lifetime}." if cold_lifetime else ""
    return NoSteadyStateError(
        f"The state drifts outward for ever, so there is no steady state.{lasts} Add damping, or follow it in time "
        "with mesolve."
    )


def unbounded_below(opening: float, refusal: QbenchError) -> QbenchError:
    """Restate a refusal so that it names its cause: an H whose energy contours are open past n = `opening`."""
    cause = f"H is unbounded below: past n ≈ {opening:.3g} its highest power outweighs the well"
    remedy = "Add the next term of the potential, or use its closed form, such as a cosine."
    if isinstance(refusal, TooLargeError):
        return refusal.advising(f"{cause}. {remedy}")
    return NoSteadyStateError(f"{cause}, and the state leaks out too fast to settle. {remedy}")
