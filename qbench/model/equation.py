"""The Lindblad equation as a sum of terms. Every solver reads this, and none asks what it was made from."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from qbench.aliases import Array
from qbench.errors import InvalidInputError, NotApplicableError
from qbench.model import algebra, scales
from qbench.model.frame import Frame
from qbench.model.reading import ModeReading, Reading
from qbench.model.scales import Scales
from qbench.model.terms import IDENTITY, LOWERING, NUMBER, RAISING, Factor, Operator, Term
from qbench.values.matrices import spread, traceless

STANDING_STILL = 1e-12
"""Of its couplings and its damping: a resonator's frequency that is too small to serve as the unit."""
Jump = Operator
"""It carries the square root of its rate."""


@dataclass(frozen=True)
class Oscillator:
    """A mode by itself: ω a†a, with the jumps √(γ(N_th + 1)) a and √(γ N_th) a†.

    These stay apart from the other terms. At room temperature, γ is the ninth digit of either jump's rate.
    """

    frequency: float
    damping: float
    n_th: float
    heating: float = 0.0
    """The rate of two more jumps, a and a†. The solvers need it to be 0 unless γ is."""
    cutoff: int | None = None
    """The number of its levels on which the terms are known, if they are not known on all."""
    is_finite: bool = False
    """Whether it truly ends at that cutoff, so that nothing is lost there."""

    @classmethod
    def heated(cls, frequency: float, damping: float, n_th: float, heating_rate: float) -> "Oscillator":
        """Beside any damping, a heating is exactly a warmer bath."""
        if damping:
            return cls(frequency, damping, n_th + heating_rate / damping)
        return cls(frequency, damping, n_th, heating_rate)

    @property
    def bath_rates(self) -> dict[Factor, float]:
        """Of its jumps."""
        return {
            LOWERING: self.damping * (self.n_th + 1) + self.heating,
            RAISING: self.damping * self.n_th + self.heating,
        }

    def in_units_of(self, frequency: float) -> "Oscillator":
        rates = self.frequency / frequency, self.damping / frequency, self.n_th, self.heating / frequency
        return Oscillator(*rates, self.cutoff, self.is_finite)


@dataclass(frozen=True, kw_only=True, eq=False)
class Equation:
    """dρ/dt = −i[H, ρ] + Σ 𝒟[jump]ρ, for a few levels and some modes."""

    level_names: tuple[str, ...]
    initial_level: int
    modes: tuple[Oscillator, ...]
    """The first is the resonator, which n_f is about."""
    hamiltonian: tuple[Term, ...]
    jumps: tuple[Jump, ...]
    landmarks: tuple[float, ...] = ()
    """Times at which a coefficient may do something."""
    knots: tuple[float, ...] = ()
    """The times of the tables that the coefficients interpolate."""
    reading: Reading | None = None
    """For a script, how its subsystems were read."""
    unit: float = 1.0
    """Its unit of frequency, in the user's."""
    frame: Frame | None = None
    """The one that it is written in, if that is not the user's."""
    in_users_frame: "Equation | None" = None
    """The same equation in the same unit, in that case."""

    @classmethod
    def linear(
        cls,
        level_names: tuple[str, ...],
        initial_level: int,
        resonator: Oscillator,
        hamiltonian: Array,
        coupling: Array,
        jumps: Sequence[Array],
    ) -> "Equation":
        """H = H_s + ω_r a†a + V a† + V† a, with jumps on the levels."""
        return cls(
            level_names=level_names,
            initial_level=initial_level,
            modes=(resonator,),
            hamiltonian=(Term(hamiltonian, (IDENTITY,)), *Term(coupling, (RAISING,)).with_adjoint()),
            jumps=tuple((Term(jump, (IDENTITY,)),) for jump in jumps),
        )

    @property
    def level_count(self) -> int:
        return len(self.level_names)

    @property
    def resonator(self) -> Oscillator:
        return self.modes[0]

    @property
    def damping(self) -> float:
        return self.resonator.damping

    @property
    def n_th(self) -> float:
        return self.resonator.n_th

    def _matrix_of(self, terms: Sequence[Term], factor: Factor) -> Array:
        """What multiplies this factor of the resonator, in the constant terms that leave the other modes alone."""
        factors = (factor, *[IDENTITY] * (len(self.modes) - 1))
        matrices = (term.matrix for term in terms if term.factors == factors and not term.coefficient)
        return sum(matrices, np.zeros((self.level_count, self.level_count), complex))

    def in_hamiltonian(self, factor: Factor) -> Array:
        """The matrix on the levels that multiplies this factor of the resonator."""
        return self._matrix_of(self.hamiltonian, factor)

    @cached_property
    def level_hamiltonian(self) -> Array:
        """H_s."""
        return self.in_hamiltonian(IDENTITY)

    @cached_property
    def coupling(self) -> Array:
        """V, which multiplies a†."""
        return self.in_hamiltonian(RAISING)

    @cached_property
    def level_jumps(self) -> tuple[Array, ...]:
        """The jumps that leave the modes alone."""
        on_levels = [jump for jump in self.jumps if all(term.leaves_the_modes_alone for term in jump)]
        return tuple(self._matrix_of(jump, IDENTITY) for jump in on_levels)

    @cached_property
    def scales(self) -> Scales:
        """For an equation in units of ω_r."""
        return Scales(
            eta=scales.coupling_strength(self.coupling),
            damping=self.damping,
            n_th=self.n_th,
            heating=self.resonator.heating,
            level_count=self.level_count,
            splitting=spread(self.level_hamiltonian),
            relaxation_rate=scales.relaxation_rate(self.level_jumps, self.level_count),
            decoherence_rate=scales.decoherence_rate(self.level_jumps, self.level_count),
        )

    @property
    def settling_rate(self) -> float:
        """The least at which the jumps destroy a coherence of the levels, whatever they do to the modes."""
        matrices = [max((term.matrix for term in jump), key=np.linalg.norm) for jump in self.jumps if jump]
        return scales.decoherence_rate(matrices, self.level_count) if self.level_count > 1 else 0.0

    @property
    def eta(self) -> float:
        return self.scales.eta

    def on_the_resonator(self, factor: Factor, weight: complex = 1.0) -> Term:
        """A term that is the same on every level."""
        return self.on_mode(0, factor, weight)

    def on_mode(self, index: int, factor: Factor, weight: complex = 1.0) -> Term:
        return Term(weight * np.eye(self.level_count), (*[IDENTITY] * index, factor)).among(len(self.modes))

    @property
    def whole_hamiltonian(self) -> Operator:
        """With each mode's own ω a†a."""
        own = (self.on_mode(index, NUMBER, mode.frequency) for index, mode in enumerate(self.modes))
        return algebra.gathered([*self.hamiltonian, *own])

    @property
    def all_jumps(self) -> tuple[Jump, ...]:
        """With those of the baths, and without those that are zero."""
        baths = [
            (self.on_mode(index, factor, math.sqrt(rate)),)
            for index, mode in enumerate(self.modes)
            for factor, rate in mode.bath_rates.items()
        ]
        return tuple(filter(None, map(algebra.gathered, (*self.jumps, *baths))))

    def with_modes(self, others: Sequence[tuple[Oscillator, Array]]) -> "Equation":
        """From the equation of the resonator, with further modes and their V."""
        if not others:
            return self
        count = 1 + len(others)
        hamiltonian = list(self.hamiltonian)
        for index, (_, coupling) in enumerate(others, start=1):
            hamiltonian += Term(coupling, (*[IDENTITY] * index, RAISING)).with_adjoint()
        return replace(
            self,
            modes=(self.resonator, *(mode for mode, _ in others)),
            hamiltonian=tuple(term.among(count) for term in hamiltonian),
            jumps=tuple(tuple(term.among(count) for term in jump) for jump in self.jumps),
        )

    def alone(self, index: int) -> "Equation":
        """The levels and one mode, without the terms that act on any other."""

        def own(terms: Sequence[Term]) -> Operator:
            spared = [term for term in terms if not set(modes_of(term)) - {index}]
            return tuple(replace(term, factors=(term.factors[index],)) for term in spared)

        jumps = tuple(filter(None, map(own, self.jumps)))
        return replace(self, modes=(self.modes[index],), hamiltonian=own(self.hamiltonian), jumps=jumps)

    @property
    def terms(self) -> Operator:
        """Those of H and of the jumps."""
        return (*self.hamiltonian, *(term for jump in self.jumps for term in jump))

    @property
    def coefficients(self) -> list[Callable[[float], complex]]:
        """Each function of time, once."""
        return list(dict.fromkeys(term.coefficient for term in self.terms if term.coefficient))

    def beyond_linear(self) -> str:
        """Names the first part that `linear` could not have made, or is empty."""
        if len(self.modes) > 1:
            return "a second mode"
        if self.resonator.is_finite:
            return "a system without an oscillator"
        for term in self.hamiltonian:
            if term.coefficient or term.factors[0] not in (IDENTITY, RAISING, LOWERING):
                return f"{term} in H"
        for term in (term for jump in self.jumps for term in jump):
            if term.coefficient or not term.leaves_the_modes_alone:
                return f"{term} in a jump"
        if self.resonator.heating:
            return "a heating rate without damping"
        if self.level_count == 1:
            return "an oscillator with no few-level system"
        if self.resonator.frequency <= STANDING_STILL:
            return "a frame in which the resonator stands still or turns backwards, with no conserved number"
        return ""

    def cut_at(self, cutoffs: Sequence[int | None], is_finite: bool) -> "Equation":
        """With a cutoff for each mode for which one is given."""
        pairs = zip(self.modes, [*cutoffs, *[None] * len(self.modes)], strict=False)
        modes = (replace(mode, cutoff=cutoff, is_finite=is_finite) if cutoff else mode for mode, cutoff in pairs)
        return replace(self, modes=tuple(modes))

    def read_as(self, reading: Reading) -> "Equation":
        """With the cutoffs that a script's operators need."""
        if not reading.modes:
            return replace(self, reading=reading).cut_at([math.prod(reading.dims)], is_finite=True)
        cutoffs = [mode.cutoff if mode.as_given else None for mode in reading.modes]
        return replace(self, reading=reading).cut_at(cutoffs, is_finite=False)

    @property
    def read_modes(self) -> list[tuple[int, ModeReading]]:
        """How each of a script's oscillators was read, with its index among the modes."""
        return list(enumerate(self.reading.modes[: len(self.modes)])) if self.reading else []

    def as_given(self, index: int) -> ModeReading | None:
        """How this mode was read, if an operator cannot be continued past its cutoff."""
        return next((mode for own, mode in self.read_modes if own == index and mode.as_given), None)

    def require_known_up_to(self, cutoff: int | None) -> None:
        """For a cutoff that the user has fixed."""
        if cutoff and self.resonator.is_finite:
            raise InvalidInputError(f"cutoff = {cutoff} does not apply: this model has no oscillator. Drop it.")
        for _, mode in self.read_modes:
            if cutoff and mode.as_given and cutoff > mode.cutoff:
                raise mode.refusal(f"So cutoff = {cutoff} cannot be met.")

    def require_an_oscillator(self, question: str) -> None:
        if self.resonator.is_finite:
            raise NotApplicableError(
                f"This model has no oscillator, which {question} needs. Name one by resonator=, or use QuTiP itself, "
                "which is exact on a finite space."
            )

    def with_bath(self, damping: float, n_th: float) -> "Equation":
        return replace(self, modes=(replace(self.resonator, damping=damping, n_th=n_th, heating=0.0), *self.modes[1:]))

    def plus(self, matrix: Array, factor: Factor = IDENTITY) -> "Equation":
        """With one more term of the resonator in H, and its adjoint unless it acts on the levels alone."""
        term = Term(matrix, (factor, *[IDENTITY] * (len(self.modes) - 1)))
        added = (term,) if term.leaves_the_modes_alone else term.with_adjoint()
        return replace(self, hamiltonian=(*self.hamiltonian, *added))

    def in_units_of(self, frequency: float) -> "Equation":
        in_time = {coefficient: partial(_slowed, coefficient, frequency) for coefficient in self.coefficients}

        def rescaled(term: Term, by: float) -> Term:
            return replace(term.over(by), coefficient=in_time[term.coefficient] if term.coefficient else None)

        return replace(
            self,
            modes=tuple(mode.in_units_of(frequency) for mode in self.modes),
            hamiltonian=tuple(rescaled(term, frequency) for term in self.hamiltonian),
            jumps=tuple(tuple(rescaled(term, math.sqrt(frequency)) for term in jump) for jump in self.jumps),
            landmarks=tuple(time * frequency for time in self.landmarks),
            knots=tuple(time * frequency for time in self.knots),
            unit=self.unit * frequency,
        )

    def in_frame(self, frame: Frame) -> "Equation":
        """From the user's frame and unit to this frame, in units of its frequency."""
        turning = replace(self, modes=(replace(self.resonator, frequency=frame.frequency),))
        turning = turning.plus(frame.shift * frame.excitations).in_units_of(frame.frequency)
        return replace(turning, frame=frame, in_users_frame=self.in_units_of(frame.frequency))

    def without_force(self, force: complex) -> tuple["Equation", complex]:
        """For a linear equation, that of b = a − α₀, and the origin α₀ at which this much of V is balanced.

        The substitution is exact. V loses the force, and H_s gains V α₀* + V† α₀.
        """
        origin = -force / (self.resonator.frequency - 0.5j * self.damping)
        pull = traceless(self.coupling) * origin.conjugate()
        return self.plus(pull + pull.conj().T).plus(-force * np.eye(self.level_count), RAISING), origin

    def about(self, origin: complex) -> "Equation":
        """For one mode, the equation of b = a − origin. The substitution is exact, and leaves the bath as it is."""
        pull = (self.resonator.frequency - 0.5j * self.damping) * origin
        hamiltonian = *algebra.displaced(self.hamiltonian, origin), *self.on_the_resonator(RAISING, pull).with_adjoint()
        jumps = tuple(algebra.displaced(jump, origin) for jump in self.jumps)
        return replace(self, hamiltonian=algebra.gathered(hamiltonian), jumps=jumps)


def modes_of(term: Term) -> list[int]:
    """The indices of those that it acts on."""
    return [index for index, factor in enumerate(term.factors) if factor != IDENTITY or (term.recoil and not index)]


def _slowed(coefficient: Callable[[float], complex], frequency: float, time: float) -> complex:
    return coefficient(time / frequency)
