"""The response of the paper's TLS, from its Bloch equations."""

from decimal import Context, Decimal, localcontext
from functools import cached_property
from typing import Any

import numpy as np

from qbench.aliases import Array
from qbench.errors import InvalidInputError
from qbench.model.equation import Oscillator
from qbench.model.scales import Scales
from qbench.model.system import System
from semiclassical import bloch
from semiclassical.harmonics import Harmonics
from semiclassical.response import Response

_MANY_DIGITS = Context(prec=200)


class TwoLevelResponse(Response):
    """Its one average is ⟨σz⟩."""

    relaxation_name = "Γ⊥"
    cooling_advice = "Set detuning < 0."

    def __init__(self, system: System) -> None:
        self.given = self._system = system
        self.unit = system.omega_r
        mode = Oscillator.heated(system.omega_r, system.damping, system.n_th, system.heating_rate).in_units_of(
            self.unit
        )
        self.scales = Scales(
            eta=system.eta,
            damping=mode.damping,
            n_th=mode.n_th,
            heating=mode.heating,
            level_count=2,
            splitting=system.splitting / self.unit,
            relaxation_rate=system.relaxation_rate / self.unit,
            decoherence_rate=system.decoherence_rate / self.unit,
        )

    @cached_property
    def _scaled(self) -> System:
        return self._system.scaled()

    @property
    def relaxation(self) -> float:
        return self._system.tls_decay / self.unit

    @property
    def detuning(self) -> float:
        return abs(self._system.detuning)

    @property
    def linewidth(self) -> float:
        return self.scales.decoherence_rate

    @property
    def is_at_rest(self) -> bool:
        return not (self._system.rabi or self._system.n_tls)

    def sidebands(self) -> tuple[float, float, float, float]:
        return *_sidebands(self._system), 0.0, 0.0

    def noise(self, omega: Array) -> Array:
        return bloch.noise(self._scaled, omega)

    def driven(self, alpha: Array, harmonics: int) -> Harmonics:
        return Harmonics(self._scaled, alpha, harmonics)

    def nudged(self, change: float) -> "TwoLevelResponse":
        try:
            return TwoLevelResponse(self._system.replace(omega_r=self.unit * (1 + change)))
        except InvalidInputError:  # a parameter lies at the very bottom of its range
            return TwoLevelResponse(self._system.replace(omega_r=self.unit * (1 - change)))

    def at_rest(self) -> Array:
        return bloch.bloch_steady_state(self._system)[2:].real

    def at_infinity(self) -> Array:
        return np.array([bloch.undriven_sigma_z(self._system)])

    def far_diffusion(self) -> float:
        """A large amplitude takes the drive out of resonance, and leaves the thermal flips."""
        return _sidebands(self._system.replace(rabi=0))[1]

    def displacement(self, averages: Array) -> float:
        return abs(self.scales.eta * float(averages[0]) / 2)

    def level_fields(self, averages: Array) -> dict[str, Any]:
        return {"sigma_z": float(averages[0])}

    def crossover_integral(self, i1: float, rate: float) -> float:
        return i1 * rate * self.relaxation / self.scales.eta**2


def _sidebands(system: System) -> tuple[float, float]:
    """S(ω_r) − S(−ω_r) and S(−ω_r), over ω_r: eq:Spectrum multiplied out, in its parts odd and even in ω.

    For a far detuning or a very broad line its terms cancel to more digits than a float has.
    """
    bloch.require_decay(system)
    with localcontext(_MANY_DIGITS):
        omega = Decimal(system.omega_r)
        detuning = Decimal(system.detuning)
        decay = Decimal(system.tls_decay)
        drive = Decimal(system.rabi) ** 2
        dephasing = Decimal(system.tls_dephasing)
        relaxation = decay * (2 * Decimal(system.n_tls) + 1)
        decoherence = relaxation / 2 + dephasing
        line, red, blue = (decoherence**2 + (detuning + shift) ** 2 for shift in (0, omega, -omega))
        saturation = relaxation * line + decoherence * drive  # −det A
        real = saturation - (relaxation + 2 * decoherence) * omega**2  # of −det(A + iω_r)
        imaginary = omega * (line + drive + 2 * relaxation * decoherence - omega**2)
        weight = 2 * dephasing * line + decoherence * drive + relaxation * (omega**2 + 4 * decoherence**2)
        odd = -decay * drive * detuning * omega * weight
        even = saturation * (relaxation * red * blue + decoherence * drive * (line + omega**2))
        even -= decay**2 * line * (red * blue + drive * (detuning**2 - decoherence**2 - omega**2))
        scale = Decimal(system.coupling) ** 2 / (2 * omega * saturation * (real**2 + imaginary**2))
        # Without drive or a warm bath nothing fluctuates, and only rounding would be left.
        heating = (even - odd) * scale if drive or system.n_tls else 0
        return float(2 * odd * scale) + 0.0, float(heating)
