"""A reference solver that shares no code and no estimate with the solvers that it judges.

It is the Lindblad equation in plain complex Fock space, on the entries ρ[m, n] with |m − n| ≤ band, by SciPy's
sparse LU. Its sizes come from the bare parameters. Everything is in units of ω_r.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.interpolate import pade
from scipy.sparse.linalg import splu
from scipy.special import factorial
from scipy.stats import poisson

from qbench.aliases import Array
from qbench.model.few_level import Model
from qbench.model.system import AnySystem, System

_SHIFT = 1e-13  # of the inverse iteration; far below every rate that double precision resolves
_ITERATIONS = 4
_SATURATED = 4  # the ηα past which a TLS pumps only weakly
_RINGING_HARMONICS = 3  # of ω_r, that a long curve follows


@dataclass(frozen=True, eq=False)
class Equation:
    """H = H_s + a†a + V a† + V† a, with jumps on the few-level system and a thermal bath on the resonator."""

    hamiltonian: Array
    jumps: list[Array]
    coupling: Array
    damping: float
    n_th: float
    eta: float

    @classmethod
    def of(cls, system: AnySystem) -> "Equation":
        if isinstance(system, Model):
            return cls(system.hamiltonian, list(system.jumps), system.coupling, system.damping, system.n_th, system.eta)
        return PaperEquation.written_for(system)

    def in_users_order(self, populations: Array) -> Array:
        return populations

    def pumped_quanta(self) -> float:
        """Generously many that the few-level system could add to the bath's."""
        return self.eta**2 / self.damping

    @property
    def is_weakly_coupled(self) -> bool:
        """As far as its parameters alone tell."""
        return True

    @property
    def level_count(self) -> int:
        return len(self.hamiltonian)

    @cached_property
    def free(self) -> Array:
        """The Liouvillian of the few-level system alone, on ρ flattened by rows."""
        one = np.eye(self.level_count)
        effective = -1j * self.hamiltonian - sum(jump.conj().T @ jump for jump in self.jumps) / 2
        refill = sum(np.kron(jump, jump.conj()) for jump in self.jumps)
        return np.kron(effective, one) + np.kron(one, effective.conj()) + refill

    def harmonics(self, amplitude: float) -> int:
        """Generously many for this amplitude. They die off like Bessel functions, past the index of modulation."""
        index = 4 * np.linalg.norm(self.coupling, 2) * (amplitude + 1)
        splitting = np.ptp(np.linalg.eigvalsh(self.hamiltonian))
        return int(index + min(splitting, index) + 3 * np.cbrt(index) + 5)


@dataclass(frozen=True, eq=False)
class PaperEquation(Equation):
    """The paper's model, with the ground state first."""

    system: System

    @classmethod
    def written_for(cls, system: System) -> "PaperEquation":
        sigma_z = np.diag([-1.0, 1.0])
        lowering = np.array([[0, 1.0], [0, 0]])
        jumps = [
            np.sqrt(system.tls_decay * (system.n_tls + 1)) * lowering,
            np.sqrt(system.tls_decay * system.n_tls) * lowering.T,
            np.sqrt(system.tls_dephasing / 2) * sigma_z,
        ]
        hamiltonian = -system.detuning / 2 * sigma_z + system.rabi / 2 * (lowering + lowering.T)
        coupling = system.coupling / 2 * sigma_z
        return cls(hamiltonian, jumps, coupling, system.damping, system.n_th, system.eta, system)

    def in_users_order(self, populations: Array) -> Array:
        return populations[::-1]

    def pumped_quanta(self) -> float:
        system = self.system
        by_saturation = system.relaxation_rate * (abs(system.detuning) + abs(system.rabi) + 1)
        by_linear_theory = system.coupling**2 * (system.n_th + 1) / (system.tls_decay or 1)
        # A red drive pumps only at side lobes of the rate. A reference that proves too small enlarges itself.
        amplitude = _SATURATED / max(self.eta, 1e-12) if system.detuning > 0 else _SATURATED / 2 / max(self.eta, 0.1)
        return min(min(by_saturation, by_linear_theory) / (self.damping or 1e-300), amplitude**2)

    @property
    def is_weakly_coupled(self) -> bool:
        return abs(self.system.coupling) < self.system.tls_decay


class Band:
    """A state is a vector [(m, n) in the band, few-level row, few-level column]."""

    def __init__(self, equation: Equation, cutoff: int) -> None:
        self.equation = equation
        self.cutoff = cutoff
        level = np.arange(cutoff)
        widths = np.array([equation.harmonics(np.sqrt(m)) for m in level])
        m, k = np.meshgrid(level, np.arange(-widths.max(), widths.max() + 1), indexing="ij")
        inside = (m + k >= 0) & (m + k < cutoff) & (np.abs(k) <= widths[np.clip(np.maximum(m, m + k), 0, cutoff - 1)])
        self._m = m[inside]
        self._n = (m + k)[inside]
        self._lowering = sparse.diags_array(np.sqrt(level[1:]), offsets=1, format="csr")

    def _sandwich(self, left: sparse.sparray, right: sparse.sparray) -> sparse.sparray:
        """ρ → left ρ right on the resonator, for operators with one diagonal each."""
        m = self._m
        n = self._n
        keys = self._m * self.cutoff + self._n
        (steps_m, from_left), (steps_n, from_right) = (_one_diagonal(side) for side in (left, right.T))
        wanted = (m + steps_m) * self.cutoff + n + steps_n
        source = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        values = from_left[m] * from_right[n]
        kept = (keys[source] == wanted) & (values != 0)
        return sparse.coo_array((values[kept], (np.flatnonzero(kept), source[kept])), shape=(len(keys),) * 2)

    def _bath(self, down: float, up: float) -> sparse.sparray:
        a = self._lowering
        one = sparse.eye_array(self.cutoff)
        resonator = sum(
            rate * (self._sandwich(c, c.T) - (self._sandwich(c.T @ c, one) + self._sandwich(one, c.T @ c)) / 2)
            for rate, c in ((down, a), (up, a.T))
        )
        return sparse.kron(resonator, sparse.eye_array(self.equation.level_count**2), format="csc")

    @cached_property
    def liouvillian(self) -> sparse.csc_array:
        equation = self.equation
        a = self._lowering
        one = sparse.eye_array(self.cutoff)
        same = np.eye(equation.level_count)
        coupling = equation.coupling
        terms = [
            (self._sandwich(one, one), equation.free),
            (sparse.diags_array(1j * (self._n - self._m)), np.kron(same, same)),
        ]
        for few, ladder in ((coupling, a.T), (coupling.conj().T, a)):
            terms += [(self._sandwich(ladder, one), -1j * np.kron(few, same))]
            terms += [(self._sandwich(one, ladder), 1j * np.kron(same, few.T))]
        bath = self._bath(equation.damping * (equation.n_th + 1), equation.damping * equation.n_th)
        return sum((sparse.kron(first, sparse.coo_array(second), format="csc") for first, second in terms), bath)

    def resolvent(self, shift: complex) -> Callable[[Array], Array]:
        matrix = shift * sparse.eye_array(self.liouvillian.shape[0], format="csc") - self.liouvillian
        return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3).solve

    def thermal(self, occupation: float) -> Array:
        """With the few-level system in its first level."""
        state = np.zeros((len(self._m), self.equation.level_count**2), complex)
        state[self._m == self._n, 0] = (occupation / (occupation + 1)) ** np.arange(self.cutoff)
        return state.ravel() / state.sum()

    def moments(self, state: Array) -> Array:
        """Tr ρ, ⟨a†a⟩, ⟨a⟩ and ⟨a†⟩, then the population of each level."""
        m = self._m
        n = self._n
        level_count = self.equation.level_count
        populations = state.reshape(len(m), -1)[:, :: level_count + 1]
        weights = np.array([m == n, m * (m == n), np.sqrt(m) * (m == n + 1), np.sqrt(n) * (n == m + 1)])
        return np.r_[weights @ populations.sum(axis=1), (m == n) @ populations]

    @cached_property
    def _stationary(self) -> tuple[Callable[[Array], Array], Array]:
        solve = self.resolvent(_SHIFT)
        state = self.thermal(1)
        for _ in range(_ITERATIONS):
            state = solve(state)
            state /= self.moments(state)[0]
        return solve, state

    def statistics(self) -> Array:
        """g2, the probability of the displaced ground state, and g2 about α = 0."""
        state = self._stationary[1]
        n = np.arange(self.cutoff)
        entries = state.reshape(len(self._m), -1)[:, :: self.equation.level_count + 1].sum(axis=1)
        rho = sparse.csr_array((entries, (self._m, self._n)))
        mean = self.moments(state)[2]

        def g2(centre: complex) -> float:
            shifted = self._lowering - centre * sparse.eye_array(self.cutoff)
            once, twice = ((power @ rho @ power.conj().T).trace().real for power in (shifted, shifted @ shifted))
            return twice / once**2 if abs(once) > 1e-100 else np.nan

        ground = np.sqrt(poisson.pmf(n, abs(mean) ** 2)) * np.exp(1j * n * np.angle(mean))
        return np.array([g2(mean), (ground.conj() @ (rho @ ground)).real, g2(0)])

    def steady(self) -> Array:
        """n_f, ∂n_f/∂h and the population of each level."""
        solve, state = self._stationary
        heating = self._bath(1, 1) @ state
        derivative = np.zeros_like(state)
        for _ in range(_ITERATIONS):
            derivative += solve(heating + self.liouvillian @ derivative)
            derivative -= self.moments(derivative)[0] * state
        moments = self.moments(state)
        change = self.moments(derivative)
        return np.r_[_occupation(moments), change[1] - 2 * moments[2] * change[3], moments[4:]].real

    def spectrum(self, omega: Array) -> Array:
        """Of a + a†, by the quantum regression theorem. No frequency may be 0."""
        a = self._lowering
        one = sparse.eye_array(self.cutoff)
        state = self._stationary[1]
        position = self._sandwich(a, one) + self._sandwich(a.T, one)
        load = (position @ state.reshape(len(self._m), -1)).ravel() - self.moments(state)[2:4].sum() * state
        return np.array([2 * self.moments(self.resolvent(-1j * value)(load))[2:4].sum().real for value in omega])

    def curve(self, start: float, step: float, counts: list[int]) -> Array:
        """n after so many steps of the (3, 4) Padé approximant of the exponential, which is L-stable.

        Short steps follow every mode. Steps of many periods keep only the slow modes and wipe out the others, so
        those that turn with each harmonic of ω_r are followed in their own frame, and added.
        """
        numerator, denominator = pade(1 / factorial(np.arange(8)), 4, 3)
        poles = denominator.roots
        residues = -numerator(poles) / denominator.deriv()(poles)
        moments = np.zeros((4, len(counts)), complex)
        for harmonic in range(_RINGING_HARMONICS + 1 if step > 2 * np.pi else 1):
            solves = [self.resolvent(pole / step + 1j * harmonic) for pole in poles]
            state = self.thermal(start)
            found = []
            for count in range(1, max(counts) + 1):
                state = residues / step @ [solve(state) for solve in solves]
                found.append(self.moments(state)[:4] * np.exp(1j * harmonic * step * count))
            part = np.array(found)[np.array(counts) - 1].T
            moments += part + (part[[0, 1, 3, 2]].conj() if harmonic else 0)
        return _occupation(moments / moments[0]).real


def _occupation(moments: Array) -> Array:
    return moments[1] - moments[2] * moments[3]


def _one_diagonal(matrix: sparse.sparray) -> tuple[int, Array]:
    """The offset of its one diagonal, and each row's entry there."""
    rows, columns = matrix.nonzero()
    return int(columns[0] - rows[0]), matrix @ np.ones(matrix.shape[1])
