"""The number of harmonics in the phase φ, or equally of diagonals of ρ, that the state needs at an amplitude r.

The resonator's motion modulates a transition with the index 2ηr, so the harmonics die off as the Bessel functions
Jₖ(2ηr) do. `bessel_bound` gives that count, and `Harmonics` lowers it by measurement. Both size the spaces of `sizing`
and `subdomains`.
"""

import numpy as np

from qbench.aliases import Array
from qbench.exact.solvers.floquet import FloquetSolver
from qbench.exact.superoperators import Superoperators
from qbench.model.equation import Equation
from qbench.values.matrices import eigenspaces

# Fitted to the least band that met each tolerance, over the validation cases.
_AIRY_WIDTH = 0.8  # of the Bessel functions' edge, which grows as decades^(2/3) × index^(1/3)
_GEOMETRIC = 1.3  # harmonics a decade, for each unit of index over linewidth
_DECADES_A_HARMONIC = 4  # at the most, however weak the coupling

_FIRST_PROBE = 0.25  # the ηr of the first measurement; each further one lies √2 further out
_SAMPLES = np.array([0.83, 0.91, 1.0])  # of a measurement's radius, since a resonance can need more than its neighbours
_LAST_AMPLITUDE = 0.5  # times √rtol/(1 + ηr/4): the error is about its square, and far out the drift is small
_MEASURED_RTOL = 1e-14  # the finest that a measurement serves
_SAFETY = 1.05


def bessel_bound(equation: Equation, radius: Array, rtol: Array | float) -> Array:
    """Return the number of harmonics for an accuracy of d = −log₁₀ rtol decades, from the modulation index x = 2ηr.

        K = min(x + min(splitting, x), 1.3 d x / linewidth) + 0.8 d^(2/3) x^(1/3) + d/4.

    The second term is the width of the Airy transition of Jₖ(x) at k = x. The numbers are fitted. The bound is tight
    for one transition that the amplitude detunes.
    """
    index = 2 * equation.eta * radius
    decades = -np.log10(rtol)
    edge = _AIRY_WIDTH * decades ** (2 / 3) * np.cbrt(index)
    # Bessel functions die off past their argument; a detuned transition rings faster than that by its splitting.
    ringing = index + np.minimum(equation.scales.splitting, index)
    # A broad line does not ring, and its harmonics fall geometrically.
    smooth = _GEOMETRIC * decades * index / max(equation.scales.decoherence_rate, 1e-30)
    return np.ceil(np.minimum(ringing, smooth) + edge + decades / _DECADES_A_HARMONIC).astype(int)


class Harmonics:
    """The count of `bessel_bound`, lowered where the Floquet solution on circles shows that fewer harmonics suffice.

    That happens where upper levels are empty, or a symmetry holds. The circles are solved as they are needed, at radii
    in geometric progression. Nothing is measured for two levels with a Hermitian V, where the bound is tight.
    """

    def __init__(self, maps: Superoperators, farthest: float) -> None:
        """Nothing is measured past ηr = `farthest`."""
        self._maps = maps
        self._equation = maps.equation
        self._is_tight = not self._equation.eta or (
            self._equation.level_count == 2 and eigenspaces(self._equation.coupling)
        )
        probes = int(2 * np.log2(farthest / _FIRST_PROBE)) + 1
        self._radii = _FIRST_PROBE * np.sqrt(2) ** np.arange(probes) / (self._equation.eta or 1)
        self._profiles: list[Array] = []

    def needed(self, radius: Array, rtol: Array | float) -> Array:
        bound = bessel_bound(self._equation, radius, rtol)
        return bound if self._is_tight else np.minimum(bound, self._measured(radius, float(np.min(rtol))))

    def _measured(self, radius: Array, rtol: float) -> Array:
        """Interpolate the measured counts to these radii, extrapolate them linearly past the last, and add a margin."""
        probes = int(np.clip(np.searchsorted(self._radii, radius.max()) + 1, 3, len(self._radii)))
        while len(self._profiles) < probes:
            self._profiles.append(self._profile(len(self._profiles)))
        radii = self._radii[:probes]
        counts = np.maximum.accumulate([self._count(probe, rtol) for probe in range(probes)])
        slope = (counts[-1] - counts[-3]) / (radii[-1] - radii[-3])
        measured = np.interp(radius, radii, counts) + slope * np.maximum(radius - radii[-1], 0)
        return (_SAFETY * np.maximum(measured, 1)).astype(int) + 1

    def _least(self, probe: int, rtol: float) -> float:
        """Return the relative size below which a harmonic may be dropped, at the radius of this measurement."""
        return _LAST_AMPLITUDE * np.sqrt(max(rtol, _MEASURED_RTOL)) / (1 + self._equation.eta * self._radii[probe] / 4)

    def _count(self, probe: int, rtol: float) -> int:
        return int(np.count_nonzero(self._profiles[probe] > self._least(probe, rtol)))

    def _profile(self, probe: int) -> Array:
        """Return, for k = 1, 2, …, the largest harmonic from k on, divided by the largest of them all."""
        radius = self._radii[probe]
        least = self._least(probe, 0)
        bound = int(bessel_bound(self._equation, radius, _MEASURED_RTOL))
        guess = 2 * self._count(probe - 1, 0) + 2 if probe else bound
        for top in (min(guess, bound), bound):
            sizes = np.abs(FloquetSolver(self._maps, radius * _SAMPLES, top).state[1:]).max(axis=(1, 2))
            profile = np.maximum.accumulate(sizes[::-1])[::-1] / (sizes.max() or 1)
            if profile[-1] <= least or top == bound:
                break
        return profile
