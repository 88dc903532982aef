"""The users' functions of time, made safe for an integrator to call."""

import cmath
from collections.abc import Callable
from dataclasses import dataclass, replace

from qbench.errors import InvalidInputError, QbenchError
from qbench.model.equation import Equation
from qbench.model.terms import Operator

_NUDGE = 1e-13  # of the whole time: a step off a removable singularity, such as that of sin(t)/t


@dataclass(frozen=True, eq=False)
class Guarded:
    """A coefficient that is never called outside the user's times, and whose failure is a refusal."""

    function: Callable[[float], complex]
    start: float
    end: float
    unit: float
    """The equation's unit of frequency."""

    def __call__(self, time: float) -> complex:
        time = self.start if time < self.start else self.end if time > self.end else time
        try:
            value = self.function(time)
            return value if cmath.isfinite(value) else self._beside(time, "is not finite")
        except (QbenchError, MemoryError):
            raise
        except Exception as error:
            return self._beside(time, f"fails with {type(error).__name__}: {error},")

    def _beside(self, time: float, fault: str) -> complex:
        step = _NUDGE * max(self.end - self.start, abs(time))
        try:
            value = self.function(time + step if time + step <= self.end else max(time - step, self.start))
            if cmath.isfinite(value):
                return value
        except Exception as error:
            fault = f"fails with {type(error).__name__}: {error},"
        raise InvalidInputError(f"A coefficient {fault} at t = {time / self.unit:g}. Check it there.") from None


def guarded(equation: Equation, start: float, end: float) -> Equation:
    """With each coefficient `Guarded` for these times."""
    safe = {one: Guarded(one, float(start), float(end), equation.unit) for one in equation.coefficients}

    def of(terms: Operator) -> Operator:
        return tuple(replace(term, coefficient=safe[term.coefficient]) if term.coefficient else term for term in terms)

    return (
        replace(equation, hamiltonian=of(equation.hamiltonian), jumps=tuple(map(of, equation.jumps)))
        if safe
        else equation
    )
