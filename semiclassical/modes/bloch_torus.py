"""The paper's TLS on two frequencies, with any further modes as a blur of its line.

The modes only turn the coherence s = ⟨σ₋⟩ by the phase φ = Σ 2ηα sin θ. With E = exp(iφ), and with the resolvents
G = (∂ₜ + 1/T2 − iδ)⁻¹ and R = (∂ₜ + 1/T1)⁻¹, which are diagonal in the harmonics, the Bloch equations become

    s = (iΩ/2) E* G E z,        z + Ω² R Re(E* G E z) = z₀.

The second is solved by iteration, with a Fourier transform on either side of each factor.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.model.limits import Cost, spend
from qbench.model.system import System
from semiclassical import bloch
from semiclassical.modes.members import Member
from semiclassical.modes.sidebands import Lines
from semiclassical.modes.torus import Shape, Torus, last_harmonics

_RESIDUAL = 1e-8  # times the lesser index of modulation, which is the size of the harmonic that is read
_MOST_STEPS = 150
_REMEMBERED = 4
_BESSELS_AT_ONCE = 1e6


def _conjugate_residuals(apply: Callable[[Array], Array], load: Array, rtols: Array) -> Array:
    """Eisenstat, Elman and Schultz's method, for a batch of equations that are linear over the real numbers."""

    def dot(first: Array, second: Array) -> Array:
        return np.einsum("pij,pij->p", first.view(float), second.view(float))[:, None, None]

    solution = np.zeros_like(load)
    residual = load.copy()
    allowed = rtols[:, None, None] ** 2 * dot(load, load)
    earlier: list[tuple[Array, Array]] = []
    while np.any(dot(residual, residual) > allowed):
        if len(earlier) == _MOST_STEPS:
            raise UnconvergedError("Floquet theory on two frequencies does not converge for so saturated a line.")
        direction = residual.copy()
        image = apply(direction)
        for old_direction, old_image in earlier:
            overlap = dot(old_image, image)
            direction -= overlap * old_direction
            image -= overlap * old_image
        scale = 1 / np.maximum(np.sqrt(dot(image, image)), 1e-150)
        earlier.append((scale * direction, scale * image))
        step = scale**2 * dot(image, residual)
        solution += step * direction
        residual -= step * image
    return solution


def _bessels(modulation: Array, count: int) -> Array:
    """J_n as [modulation, n], in the order of a Fourier transform."""
    # cos(z sin θ) has the even orders, and sin(z sin θ) the odd ones.
    both = math.sqrt(2) * np.sin(np.outer(modulation, np.sin(2 * np.pi * np.arange(count) / count)) + np.pi / 4)
    harmonics = fft.rfft(both, norm="forward")
    negative = (harmonics.real + harmonics.imag)[:, (count - 1) // 2 : 0 : -1]
    return np.hstack([harmonics.real - harmonics.imag, negative])


class BlochTorus(Torus):
    def __init__(self, members: Sequence[Member], system: System, blurring: Sequence[tuple[float, float]]) -> None:
        """`system` is in units of the resonator. `blurring` has ω and x of each further mode."""
        super().__init__(members)
        self._system = system
        self._lines = Lines.of(blurring, system.decoherence_rate)
        self._resolvents: dict[Shape, Array] = {}
        self._far: dict[tuple[bytes, bytes], Array] = {}

    def _a_point(self, shape: Shape) -> Cost:
        return Cost(2.5e-6, 1e-6).times(math.prod(shape), math.prod(shape))

    def own_averages(self, averages: Array, index: int) -> Array:
        return averages

    def _frequencies(self, shape: Shape) -> Array:
        return np.add.outer(
            *(omega * fft.fftfreq(count, 1 / count) for omega, count in zip(self.omega, shape, strict=True))
        )

    def _resolvent(self, shape: Shape) -> Array:
        """G."""
        if shape not in self._resolvents:
            system = self._system
            self._resolvents[shape] = self._lines.blurred(
                system.decoherence_rate + 1j * (self._frequencies(shape) - system.detuning)
            )
        return self._resolvents[shape]

    def _solved(self, shape: Shape, radii: Array) -> tuple[Array, Array]:
        system = self._system
        rabi = system.rabi
        phases = np.meshgrid(*(2 * np.pi * np.arange(count) / count for count in shape), indexing="ij", sparse=True)
        modulation = 2 * self.eta * radii
        first, second = (np.exp(1j * modulation[:, k, None, None] * np.sin(phases[k])) for k in range(2))
        turning = first * second
        back = turning.conj()
        resolvent = self._resolvent(shape)
        half = shape[1] // 2 + 1
        relaxing = 1 / (system.relaxation_rate + 1j * self._frequencies(shape)[:, :half])

        def coherence(field: Array) -> Array:
            """E* G E."""
            return back * fft.ifft2(resolvent * fft.fft2(turning * field, overwrite_x=True), overwrite_x=True)

        # The preconditioner is the diagonal of the equation for z, among the harmonics.
        mean_line = fft.ifft2(fft.fft2(resolvent) * fft.fft2(np.abs(fft.fft2(turning, norm="forward")) ** 2).conj())
        diagonal = fft.fft2(fft.ifft2(mean_line).real)[..., :half]
        weight = 1 / (1 + rabi**2 * relaxing * diagonal)
        rtols = _RESIDUAL * np.minimum(modulation[:, self.eta > 0], 1).min(axis=1, initial=1)

        def apply(harmonics: Array) -> Array:
            pumped = fft.rfft2(coherence(fft.irfft2(harmonics, shape)).real)
            return weight * (harmonics + rabi**2 * relaxing * pumped)

        def driven_by(source: Array) -> Array:
            """The harmonics of z, if this is added to its rate of change."""
            return _conjugate_residuals(apply, np.ascontiguousarray(weight * relaxing * fft.rfft2(source)), rtols)

        undriven = bloch.undriven_sigma_z(system)
        harmonics = driven_by(-(rabi**2) * undriven * coherence(np.ones(shape)).real)
        change = fft.irfft2(harmonics, shape)
        z = undriven + change
        shift = change.mean(axis=(1, 2), keepdims=True)
        mean = undriven + shift
        # 1 − z̄z, without the cancellation of a weak drive.
        variance = bloch.undriven_variance(system) - undriven * (shift + change) - shift * change
        pumped = coherence(z)
        rows = np.zeros((5, len(radii)))
        rows[4] = mean.ravel()
        for k in np.flatnonzero(self.eta).tolist():
            coupling = self.eta[k] * self.omega[k]
            sine = np.sin(phases[k])
            cosine = np.cos(phases[k])
            rows[k] = -coupling * (change * sine).mean(axis=(1, 2)) / radii[:, k]
            # The source of eq:B5. In its part on s, G sin θ G is (G cos θ − cos θ G)/ω, for a blurred line too.
            twice = (coherence(cosine * z) - cosine * pumped).real / self.omega[k]
            response = fft.irfft2(driven_by(-2 * coupling * (sine * variance + rabi**2 * mean * twice)), shape)
            rows[2 + k] = -coupling / 2 * (response * sine).mean(axis=(1, 2))
        numbers = fft.fftfreq(shape[0], 1 / shape[0]), np.arange(half)
        return rows, last_harmonics(np.abs(harmonics), numbers)

    def far_rows(self, first: Array, second: Array) -> Array:
        """With z̄ in place of z on the right of the equation for z. That holds wherever the TLS is not saturated."""
        key = first.tobytes(), second.tobytes()
        if key not in self._far:
            # A finer table asks again for the same radii, after some of its own.
            self._far = dict([*list(self._far.items())[-_REMEMBERED:], (key, self._far_rows(first, second))])
        return self._far[key]

    def _far_rows(self, first: Array, second: Array) -> Array:
        system = self._system
        radii = self.floored(first, 0), self.floored(second, 1)
        counts = [self._counts(own.max(keepdims=True), k)[0] for k, own in enumerate(radii)]
        shape = counts[0], counts[1]
        entries = len(first) * shape[0] + len(second) * shape[1]
        spend(
            Cost(4e-8 * entries + 1e-9 * math.prod(shape) * len(second), 5e-8 * entries),
            "The rates at large amplitudes",
        )
        resolvent = self._resolvent(shape)
        bessels = [self._in_parts(2 * eta * own, count) for eta, own, count in zip(self.eta, radii, shape, strict=True)]

        def summed(kernel: Array, factors: Sequence[Array]) -> Array:
            return np.linalg.multi_dot([factors[0], np.ascontiguousarray(kernel), factors[1].T])

        squares = [own**2 for own in bessels]
        pumping = system.rabi**2 * summed(resolvent.real, squares)
        mean = -system.tls_decay / (system.relaxation_rate + pumping)
        rows = np.zeros((5, len(first), len(second)))
        rows[4] = mean
        for k in np.flatnonzero(self.eta).tolist():
            coupling = self.eta[k] * self.omega[k]
            relaxing = 1 / (system.relaxation_rate + 1j * self.omega[k])
            factors = list(squares)
            factors[k] = bessels[k] * np.roll(bessels[k], -1, axis=1) / radii[k][:, None]
            kernel = (relaxing * (np.roll(resolvent, -1, axis=k) + resolvent.conj())).imag
            rows[k] = -coupling * system.rabi**2 / 2 * mean * summed(kernel, factors)
            rows[2 + k] = coupling**2 / 2 * (1 - mean**2) * relaxing.real
        return rows

    def _in_parts(self, modulation: Array, count: int) -> Array:
        parts = np.array_split(modulation, min(1 + int(len(modulation) * count / _BESSELS_AT_ONCE), len(modulation)))
        return np.concatenate([_bessels(part, count) for part in parts])
