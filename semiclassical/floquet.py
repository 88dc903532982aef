"""The TLS driven by a classical oscillation of amplitude α (eq:DrivenBloch to eq:GammacAnalytic)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Array
from qbench.errors import InvalidInputError, TooLargeError
from qbench.model.few_level import Model
from qbench.model.limits import DEFAULT_LIMITS, Cost, Limits, spend, within
from qbench.model.system import AnySystem, System, working
from qbench.results import AmplitudeRate
from qbench.values.matrices import eigenspaces
from qbench.values.quantities import read_amplitudes, read_array
from semiclassical.bloch import bloch_matrix, require_tls, solve_static, static_inverse, undriven_sigma_z
from semiclassical.few_level.driven import DrivenModel, relative_cost
from semiclassical.few_level.free import free_system
from semiclassical.validity import fokker_planck_conditions

MAX_HARMONICS = 20_000
_LAST_HARMONIC = 1e-6  # relative to the first; the error of the first is about its square
_TRUNCATION = 1e-9  # what that leaves, at most, of the larger of the rate and the frequency shift
_NUDGES = (0, 1e-14, 3e-14, 7e-14)
_BATCH = 400_000  # harmonics × amplitudes held at once, for two levels
_MAX_ENTRIES = 1e8  # of the factors at one amplitude
_HARMONICS_A_WIDTH = 4  # for each unit of that index over the width of the response
_BLOCK_SECONDS, _STEP_SECONDS = 7e-7, 6e-5  # measured, for one harmonic: at each amplitude, and once
_AS_MATRICES = 4  # two levels take so much longer as matrices than as a Bloch vector
_VECTORS = 6  # as large as the state, held at once
_FEW_HARMONICS = 4  # enough where a symmetry holds, as Jaynes and Cummings's does


class Harmonics:
    """The Floquet components Sⁿ, n ≥ 0, of the Bloch vector, by the continued fraction eq:ContFrac.

    The system is in units of ω_r and α is real. Arrays are indexed [n, component, amplitude]. Since the
    Bloch vector is real, S⁻ⁿ is the conjugate of Sⁿ with σ₋ and σ₊ exchanged. The oscillation does not
    act on σz directly, so for n > 0 it is eliminated and the fraction is one of 2 × 2 matrices.
    """

    def __init__(self, system: System, alpha: Array, count: int) -> None:
        self.system, self.alpha = system, alpha
        self._matrix = matrix = bloch_matrix(system)
        shifts = 1j * np.arange(count + 1)
        self._z_diagonal = matrix[2, 2] + shifts
        reduced = matrix[:2, :2] + shifts[:, None, None] * np.eye(2)
        reduced -= np.outer(matrix[:2, 2], matrix[2, :2]) / self._z_diagonal[:, None, None]
        self._drive = -1j * system.coupling * alpha * np.array([[1], [-1]])
        both = self._drive[:, None] * self._drive
        self._inverses = np.empty((count + 1, 2, 2, len(alpha)), complex)
        above = np.zeros_like(both)
        for n in range(count, 0, -1):
            block, inverse = reduced[n, :, :, None] - above, self._inverses[n]
            inverse[0, 0], inverse[1, 1] = block[1, 1], block[0, 0]
            inverse[0, 1], inverse[1, 0] = -block[0, 1], -block[1, 0]
            inverse *= 1 / (block[0, 0] * block[1, 1] - block[0, 1] * block[1, 0])
            above = both * inverse
        static = np.tile(matrix, (len(alpha), 1, 1))
        static[:, :2, :2] -= (above + above[::-1, ::-1].conj()).transpose(2, 0, 1)
        self._static_inverse = static_inverse(static)
        source = np.zeros((count + 1, 3, len(alpha)), complex)
        source[0, :2] = -undriven_sigma_z(system) * matrix[:2, 2, None]
        self.driven = self.solve(source)
        """Sⁿ less the undriven state, so that a weak drive is not lost to rounding."""

    def solve(self, source: Array) -> Array:
        """The periodic solution of eq:ContFrac with another real right-hand side."""
        matrix, inverses, drive = self._matrix, self._inverses, self._drive
        z_alone = source[:, 2] / self._z_diagonal[:, None]
        result = np.empty_like(source)
        pair = result[:, :2]
        pair[:] = source[:, :2] - matrix[:2, 2, None] * z_alone[:, None]
        above = np.zeros_like(drive)
        for n in range(int(np.flatnonzero(np.r_[1, source[1:].any(axis=(1, 2))])[-1]), 0, -1):
            rest = pair[n] - above
            pair[n] = inverses[n, :, 0] * rest[0] + inverses[n, :, 1] * rest[1]
            above = drive * pair[n]
        mean = solve_static(self._static_inverse, np.r_[source[0, :2] - above - above[::-1].conj(), source[0, 2:]])
        pair[0] = mean[:2]
        for n in range(1, len(source)):
            below = drive * pair[n - 1]
            pair[n] -= inverses[n, :, 0] * below[0] + inverses[n, :, 1] * below[1]
        fed = matrix[2, 0] * pair[:, 0] + matrix[2, 1] * pair[:, 1]
        result[:, 2] = z_alone - fed / self._z_diagonal[:, None]
        result[0, 2] = mean[2]
        return result

    def converged(self) -> bool:
        first, last = np.abs(self.driven[1]).max(axis=0), np.abs(self.driven[-2:]).max(axis=(0, 1))
        return bool(np.all(last <= _LAST_HARMONIC * first))

    def complex_rate(self) -> Array:
        """Γ_c(α) + iΔ(α) = iλ S_z¹/α (App. B, and eq:SlowCooling)."""
        return 1j * self.system.coupling * self.driven[1, 2] / self.alpha


def response_width(system: AnySystem) -> float:
    """The ηα over which Γ_c changes: 1, or half the width of a broad line."""
    linewidth = system.decoherence_rate / system.omega_r if isinstance(system, System) else free_system(system).gap
    return max(1.0, linewidth / 2)


def complex_rate(harmonics: Harmonics | DrivenModel) -> Array:
    return harmonics.complex_rate()


def over_amplitudes(system: AnySystem, alpha: ArrayLike, rows: Callable[[Any], Array]) -> Array:
    """Evaluate `rows` on the `Harmonics`, or the `DrivenModel`, at every |α|, in batches that need about as many."""
    splitting, batch = system.splitting / system.omega_r, 16 * _BATCH // len(system.levels) ** 4
    amplitudes = np.abs(read_amplitudes("alpha", alpha))
    flat = np.maximum(amplitudes.ravel(), 1e-12)  # α → 0 is a limit: the rate divides by α
    order = np.argsort(flat) if flat.size else np.zeros(1, int)
    flat = flat if flat.size else np.ones(1)
    index = 2 * system.eta * flat[order]
    # They die off past the index of modulation, or geometrically if the line is too broad to ring.
    needed = np.minimum(index + np.minimum(splitting, index), _HARMONICS_A_WIDTH * index / response_width(system))
    needed += 5 * np.cbrt(index / response_width(system)) + 6
    parts, stop = [], len(order)
    while stop:
        count = int(needed[stop - 1])
        start = int(np.searchsorted(needed, count / 2)) if count > 80 else 0
        start = max(start, stop - max(1, batch // count))
        parts.append(rows(_converged_harmonics(system, flat[order[start:stop]], count)))
        stop = start
    values = np.concatenate(parts[::-1], axis=-1)[..., np.argsort(order)]
    return values[..., : amplitudes.size].reshape(values.shape[:-1] + amplitudes.shape)


def _pay_for(system: AnySystem, alpha: Array, count: int) -> None:
    blocks, size = count * len(alpha), len(system.levels) ** 2
    seconds = _BLOCK_SECONDS * (1 if isinstance(system, System) else _AS_MATRICES * relative_cost(system))
    cost = Cost(blocks * seconds + count * _STEP_SECONDS, 16e-9 * blocks * size * (size + _VECTORS))
    spend(cost, f"Floquet theory with {count:,} harmonics")


def _converged_harmonics(system: AnySystem, alpha: Array, count: int) -> Harmonics | DrivenModel:
    limit = min(MAX_HARMONICS, int(_MAX_ENTRIES) // len(system.levels) ** 4)
    if isinstance(system, Model) and eigenspaces(system.coupling) is None:
        _pay_for(system, alpha, _FEW_HARMONICS)
        few = DrivenModel(system, alpha, _FEW_HARMONICS)
        if few.converged():
            return few
    while count <= limit:
        _pay_for(system, alpha, count)
        harmonics = (
            DrivenModel(system, alpha, count) if isinstance(system, Model) else Harmonics(system.scaled(), alpha, count)
        )
        if harmonics.converged():
            return harmonics
        count += 4 + count // 3
    raise TooLargeError(
        f"alpha = {alpha.max():g} needs {count:,} Floquet harmonics, past the limit of {limit:,}. "
        f"Keep ηα below {limit // 3:,}."
    )


def cooling_rate(system: AnySystem, alpha: ArrayLike = 0.0) -> Array:
    """Γ_c(α) of eq:SlowCooling, without γ, for a scalar or an array of amplitudes."""
    system = working(system)
    return over_amplitudes(system, alpha, complex_rate).real * system.omega_r


def rate_with_error(system: AnySystem, alpha: float, limits: Limits = DEFAULT_LIMITS) -> AmplitudeRate:
    """Γ_c(α) with its error. Rounding is read from the scatter when the last digits of ω_r change."""
    given, system = system, working(system)
    try:
        nearby = [system.replace(omega_r=system.omega_r * (1 + change)) for change in _NUDGES]
    except InvalidInputError:  # a parameter lies at the very bottom of its range
        nearby = [system.replace(omega_r=system.omega_r * (1 - change)) for change in _NUDGES]
    with within(limits):
        value, *others = (system.omega_r * complex(over_amplitudes(one, alpha, complex_rate)) for one in nearby)
    error = _TRUNCATION * abs(value) + 10 * max(abs((other - value).real) for other in others)
    message = f"{fokker_planck_conditions(system)} {ladder_warning(given, alpha)}".strip()
    return AmplitudeRate(alpha=alpha, cooling_rate=value.real, cooling_rate_error=error, message=message)


def ladder_warning(system: AnySystem, alpha: ArrayLike) -> str:
    """If a ladder that the model cuts off fills to its top at one of these amplitudes."""
    return system.remark(over_amplitudes(working(system), alpha, DrivenModel.averages)[2:]) if system._tops else ""


def frequency_shift(system: AnySystem, alpha: ArrayLike = 0.0) -> Array:
    """Δ(α) of eq:FPEquation."""
    system = working(system)
    return over_amplitudes(system, alpha, complex_rate).imag * system.omega_r


def bessel_rate(system: System, alpha: ArrayLike, phonons: int = 1) -> Array:
    """eq:GammacAnalytic: Γ_c(α) at weak drive on the resonance δ = −Δn ω_r, with Δn = `phonons`."""
    from scipy.special import jv

    require_tls(system, "The Bessel rate")
    x = np.maximum(system.eta * np.abs(read_amplitudes("alpha", alpha)), 1e-12)
    order = read_array("phonons", phonons)
    return (system.eta * system.rabi) ** 2 / system.tls_decay * order * (jv(order, 2 * x) / x) ** 2
