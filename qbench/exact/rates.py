"""The exact cooling rate at an amplitude, by QuTiP in the displaced frame.

Writing a = α exp(−iω_r t) + b is exact. It leaves the few-level system the classical drive
α V exp(iω_r t) + h.c., or a kick's phase, and b stays near its vacuum, so a few levels serve at any α.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import qutip

from qbench.aliases import Array, Progress, silent
from qbench.errors import NotApplicableError, TooLargeError, UnconvergedError
from qbench.exact.linalg.threads import one_thread
from qbench.exact.reference import moving_frame, operators
from qbench.exact.reference.integration import integration_cost, product_state, states
from qbench.exact.reference.lindblad import few_level_state, resonator_populations
from qbench.exact.solvers.fock import top_population
from qbench.exact.superoperators import Superoperators, centred
from qbench.model.algebra import normal_order
from qbench.model.equation import Equation
from qbench.model.few_level import Model
from qbench.model.kicks import at_the_centre, has_kicks, strongest_kick
from qbench.model.limits import DEFAULT_LIMITS, Limits, within
from qbench.model.parameters import equation_of, require_system
from qbench.model.system import AnySystem, System
from qbench.model.terms import NUMBER
from qbench.results import AmplitudeRate
from qbench.theories import FLOQUET, theories_for
from qbench.values.checks import non_negative
from qbench.values.matrices import spread

_PERIOD = 2 * np.pi
_TRANSIENT = 9  # e-folds of the few-level system's slowest decay that pass before the rate is read
_AMPLITUDE_MISS = 2e-5  # in ηα over the width of the response, and relative to α
_FIRST_CUTOFF = 5  # of b; too few levels still help to find the start
_FURTHER_LEVELS = 2  # for the second reading
_TOP = 1e-6  # the population that b's last levels may hold
_MAX_RUNS = 16
_DENSE_KICKS = 50  # the square of the cutoff at which a kick's many diagonals double the time of a step
_NOISE = 1e-11  # what the integrator may leave in d⟨a†a⟩/dt, however weak the coupling
_HIDDEN = 0.2  # the share of the energy flow past which diffusion hides the rate


@dataclass(frozen=True)
class _Reading:
    start: float
    cutoff: int
    amplitude: float
    """|⟨a⟩| when the rate is read."""
    rate: float
    diffusion: float
    """The part of the rate that comes from the growth of the variance, not from the amplitude."""
    top: float
    """The population of b's last level."""
    populations: Array
    """[level, time] while the rate is read."""
    slope: float = 0.0
    """Of the rate against the amplitude, if the search for the start has seen it."""


def cooling_rate(
    system: System | Model, alpha: float, *, limits: Limits = DEFAULT_LIMITS, progress: Progress = silent
) -> AmplitudeRate:
    """The exact cooling rate at an amplitude, without the damping γ::

        Γ_c(α) = −(d⟨a†a⟩/dt)/|α|²

    It is averaged over a period, once the few-level system has settled. The run starts further out or in, so that the
    amplitude is α when the rate is read.

    Parameters
    ----------
    system : System or Model
        With linear coupling or kicks. Its damping, N_th and heating rate play no part.
    alpha : float
        The amplitude, in units of the zero-point motion. It must be at least 1.
    limits : Limits
        The most memory and time that the answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    AmplitudeRate
        Its error covers the cutoff, the rest of the transient, and the rate's drift as the state spreads.

    Raises
    ------
    NotApplicableError
        If no rate is well defined: the coupling outruns the decay, or diffusion hides the drift.
    TooLargeError
        If the work is past the limits.
    UnconvergedError
        If the amplitude moves too fast to be held.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5)
    >>> print(f"{qbench.cooling_rate(system, alpha=10).cooling_rate:.1e}")
    7.3e-04
    """
    require_system(system)
    system = system._without_idle_modes
    if system.other_modes:
        remedy = _floquet_or(system, "the cooling_rate of solve")
        raise NotApplicableError(f"The exact rate covers one mode, and not a second mode. {remedy}")
    undamped = equation_of(system).with_bath(0.0, 0.0)
    beyond = undamped.beyond_linear()
    if beyond and not _is_an_atom(undamped):
        raise NotApplicableError(f"The exact rate covers one mode with linear coupling or kicks, and not {beyond}.")
    alpha = non_negative("alpha", alpha)
    scaled = centred(undamped)[0]
    slowest = _settling_rate(system, at_the_centre(scaled))
    eta = _eta(scaled)
    _require_a_phase(system, scaled, alpha, slowest)
    too_small = (
        f"At alpha = {alpha:g} diffusion hides the cooling rate. Use a larger alpha, or the cooling_rate of "
        "solve, which is the limit of small amplitudes."
    )
    if alpha < 1:
        raise NotApplicableError(too_small)
    # The transient's force does not shrink with ηα, as the cooling force does, and so must fade further.
    e_folds = _TRANSIENT + 1.5 * np.log(0.04 / np.clip(eta * alpha, 1e-8, 0.04))
    periods = int(np.ceil(e_folds / slowest / _PERIOD))
    with one_thread(), within(limits):
        reading = _read_at(system, scaled, alpha, periods, _FIRST_CUTOFF, alpha, limits, progress)
        later = periods + (periods + 1) // 2
        further_loss = alpha * (reading.rate + reading.diffusion) / 2 * _PERIOD * (later - periods)
        guess = max(reading.start + alpha - reading.amplitude + further_loss, reading.start / 2)
        check = _read_at(system, scaled, alpha, later, reading.cutoff + _FURTHER_LEVELS, guess, limits, progress)
    spreading = abs(reading.diffusion) > _HIDDEN * abs(reading.rate)
    if spreading and alpha * eta < 0.5:
        raise NotApplicableError(too_small)
    # The drift between the two readings is extrapolated back to the start.
    # Both miss α a little, which matters most at a zero of the rate.
    missed = max(abs(one.slope) for one in (reading, check)) * sum(
        abs(one.amplitude - alpha) for one in (reading, check)
    )
    drift = (abs(check.rate - reading.rate) + missed) * (periods + 1) / (later - periods) + missed
    error = drift + 5 * _AMPLITUDE_MISS * abs(reading.rate) + 1e-9 * eta / alpha + _NOISE / alpha**2
    added = system.show(-reading.diffusion * scaled.unit, digits=2)
    note = f"At alpha = {alpha:g}, diffusion adds {added} to the rate of the drift."
    return AmplitudeRate(
        alpha=alpha,
        cooling_rate=reading.rate * scaled.unit,
        cooling_rate_error=error * scaled.unit,
        message=f"{note if spreading else ''} {system.remark(reading.populations)}".strip(),
    )


def _is_an_atom(equation: Equation) -> bool:
    """With kicks, and perhaps polynomials beside them, as in a tweezer."""
    orders = [normal_order(term.factors[0]) for term in equation.terms]
    are_known = all(order and not order[1].imag for order in orders) and not equation.coefficients
    turns = equation.resonator.frequency == 1 and len(equation.modes) == 1
    return has_kicks(equation) and are_known and turns and equation.level_count > 1


def _eta(equation: Equation) -> float:
    return max(equation.eta, strongest_kick(equation.terms))


def _floquet_or(system: AnySystem, other: str) -> str:
    return f"Use the method {FLOQUET}, or {other}." if FLOQUET in theories_for(system) else f"Use {other}."


def _require_a_phase(system: AnySystem, equation: Equation, alpha: float, settling: float) -> None:
    """A frequency that depends on the level turns the phase at random, and b must stay small."""
    swing = alpha * spread(equation.in_hamiltonian(NUMBER)) / settling
    if swing > 1:
        raise NotApplicableError(
            f"The mode's frequency depends on the level, so past alpha = {alpha / swing:.2g} each jump scrambles its "
            f"phase, and no amplitude can be followed. {_floquet_or(system, 'evolve')}"
        )


def _settling_rate(system: AnySystem, scaled: Equation) -> float:
    """Refused unless the few-level system settles before the amplitude changes."""
    gap = Superoperators.of(scaled).gap
    remedy = "settles, and no rate is well defined. Use evolve."
    if isinstance(system, System):
        if not abs(system.coupling) < system.tls_decay:
            raise NotApplicableError(
                f"With coupling = {system.show(system.coupling)} not below tls_decay = "
                f"{system.show(system.tls_decay)}, the amplitude changes before the TLS {remedy}"
            )
        # No decay is slower than both 1/T1 and 1/T2, whatever rounding makes of the eigenvalues.
        return max(gap, min(scaled.scales.relaxation_rate, scaled.scales.decoherence_rate))
    if not scaled.eta < 2 * gap:
        raise NotApplicableError(
            f"With a coupling of {system.show(scaled.eta * scaled.unit)}, not below twice the slowest relaxation "
            f"rate, {system.show(gap * scaled.unit)}, the amplitude changes before the few-level system {remedy}"
        )
    return gap


def _read_at(
    system: AnySystem,
    equation: Equation,
    alpha: float,
    periods: int,
    cutoff: int,
    start: float,
    limits: Limits,
    progress: Progress,
) -> _Reading:
    """Find the start that leads to the amplitude α, with enough levels."""
    previous: _Reading | None = None
    maps = Superoperators.of(at_the_centre(equation))
    eta = _eta(equation)
    allowed_miss = _AMPLITUDE_MISS / (eta / max(1, maps.gap / 2) + 1 / alpha)
    for _ in range(_MAX_RUNS):
        fastest = cutoff + 2 * eta * start + maps.fastest_rate
        try:
            cost = integration_cost(equation.level_count * cutoff, 3 * fastest, 5 * _PERIOD * (periods + 2))
            cost = cost.times(1 + cutoff**2 / _DENSE_KICKS if has_kicks(equation) else 1)
            cost.require(limits, f"The exact rate at alpha = {alpha:g}")
        except TooLargeError as refusal:
            raise refusal.advising(_floquet_or(system, "a smaller alpha")) from None
        reading = _read(equation, start, periods, cutoff, progress)
        miss = reading.amplitude - alpha
        gain = 1 + (reading.rate + reading.diffusion) / -2 * _PERIOD * (periods + 1)
        if previous and abs(moved := reading.amplitude - previous.amplitude) > allowed_miss / 2:
            reading = replace(reading, slope=(reading.rate - previous.rate) / moved)
            gain = moved / (start - previous.start) if previous.cutoff == cutoff else gain
        elif previous:
            reading = replace(reading, slope=previous.slope)
        if reading.top > _TOP:
            cutoff += cutoff // 2
        elif abs(miss) < allowed_miss:
            return reading
        start = max(start - miss / max(gain, 0.05), start / 2)
        previous = reading
    raise UnconvergedError(
        f"The amplitude moves too fast to be held at alpha = {alpha:g} while the levels settle. Use evolve."
    )


def _read(equation: Equation, start: float, periods: int, cutoff: int, progress: Progress) -> _Reading:
    samples = 32
    times = _PERIOD * (periods + np.arange(2 * samples) / samples)
    b = operators.as_operator(operators.annihilation(equation, cutoff), cutoff)
    generator = moving_frame.generator(equation, start, cutoff)
    initial = product_state(equation, qutip.fock_dm(cutoff, 0))
    size = float(np.clip(100 * _eta(equation), 1e-12, 1))  # ⟨b⟩ is of order η
    path = list(states(generator, initial, times, 1e-10, f"exact rate at alpha = {start:.4g}", progress, size))
    mean = np.asarray(qutip.expect(b, path)) * np.exp(1j * times)
    number = np.real(qutip.expect(b.dag() * b, path))

    def slope(values: np.ndarray) -> float:
        """From the means over two periods, which drops what oscillates with the static displacement."""
        return float(np.diff(values.reshape(2, -1).mean(axis=1))[0] / _PERIOD)

    amplitude = float(np.abs(start + mean.mean()))
    return _Reading(
        start,
        cutoff,
        amplitude,
        -slope(2 * start * mean.real + number) / amplitude**2,
        slope(number - np.abs(mean) ** 2) / amplitude**2,
        top_population(resonator_populations(path[-1].full(), cutoff)),
        np.transpose([few_level_state(state.full(), cutoff).diagonal().real for state in path]),
    )
