"""The linear master equation on a band of the density matrix in the number basis, in real arithmetic.

The unknowns are the entries R_j[m − k, m] of the operators R_j = Tr_levels(τ_j ρ), for k = 0 … K(m). They decay quickly
once k exceeds about 2η√m. Let x_m hold those of Fock level m. The coupling and the bath change m by at most one, so the
Liouvillian is block tridiagonal:

    dx_m/dt = A_m x_(m−1) + B_m x_m + C_m x_(m+1).

Steady states and resolvents come from block LU elimination, from the cutoff downward, at a cost that is linear in the
cutoff. This is the matrix continued fraction of Risken, "The Fokker-Planck Equation: Methods of Solution and
Applications". `qbench.exact.control.sizing` chooses the cutoff and the band K(m).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qbench.aliases import Array, Progress, RadialFunction, silent
from qbench.exact.linalg.block_tridiagonal import BlockRow, BlockTridiagonalLU, scales
from qbench.exact.solvers.cost import dense_seconds, solve_seconds
from qbench.exact.solvers.joint import FockState
from qbench.exact.solvers.space import DENSITY_FLOOR, Solve, Stationary, truncation_drift
from qbench.exact.superoperators import Couplings, Superoperators, real_form
from qbench.model.limits import Cost
from qbench.values.quantities import radii_of

_STEEPEST_FALL = 2.0  # the most e-folds by which `norm_weights` lets the density fall from level to level
_CHUNK = 100  # Fock levels whose entries are computed together, for a two-level system
_SPARSE = 110  # the block size past which the couplings between levels are kept sparse


class Stencil(NamedTuple):
    """One part of the Liouvillian: dR[m, k]/dt gains coefficient[m, k] × matrix @ R[m + step, k + diagonal_step]."""

    step: int
    diagonal_step: int
    matrix: Array
    """The matrix on the components, in `real_form`."""
    coefficient: Array


class FockSpace:
    """The `Space` of the number basis, in which Fock level m keeps the diagonals k = 0 … bands[m].

    A state is an array [m, k, imaginary or real part, component], flattened, and zero outside the band. M is the
    identity.
    """

    name = "fock"
    is_iterative = False
    iteration_rtol = 0.0

    def __init__(self, maps: Superoperators, bands: Array) -> None:
        self.maps = maps
        self.equation = maps.equation
        self.cutoff = len(bands)
        self._trace = maps.components
        self._block = maps.block
        self.bands = np.minimum(bands, np.arange(self.cutoff))
        self._ends = self._block * (self.bands + 1)
        self._shape = (self.cutoff, max(int(self.bands.max()), 1) + 1, self._block)

    @property
    def sizes(self) -> dict[str, float]:
        return {"cutoff": self.cutoff, "band": int(self.bands.max())}

    @property
    def length(self) -> int:
        return int(np.prod(self._shape))

    @property
    def cost(self) -> Cost:
        blocks = self._ends.astype(float)
        factors = np.where(blocks <= _SPARSE, 3 * blocks**2, blocks * (blocks + self._couplings))
        stored = factors.sum() + 14 * np.prod(self._shape, dtype=float)
        return Cost(dense_seconds(7 * blocks**3 + 500 * blocks**2, self.cutoff), 8e-9 * float(stored))

    @property
    def solve_seconds(self) -> float:
        return solve_seconds(self.cost, self.cutoff)

    @property
    def _couplings(self) -> float:
        """Estimate the memory of one row of the sparse off-diagonal blocks, in floats."""
        return 8 + 6 * np.count_nonzero(real_form(self.maps.raising.left)) / self._block

    def _grid(self, start: int, stop: int, diagonals: int) -> tuple[Array, Array]:
        """Return the column m and the row n = m − k of each entry, as [m, k]. Negative rows are clipped to 0."""
        m = np.arange(start, stop, dtype=float)[:, None]
        return m + np.zeros(diagonals), np.maximum(m - np.arange(diagonals), 0)

    def _bath_stencils(self, m: Array, n: Array, down: float, up: float) -> list[Stencil]:
        """Return the stencils of down 𝒟[a] + up 𝒟[a†], with a a† truncated as QuTiP truncates it."""
        raised = sum(np.where(level < self.cutoff - 1, level + 1, 0) for level in (m, n))
        one = np.eye(self._block)
        return [
            Stencil(0, 0, one, -(down * (m + n) + up * raised) / 2),
            Stencil(+1, 0, one, down * np.sqrt((m + 1) * (n + 1))),
            Stencil(-1, 0, one, up * np.sqrt(m * n)),
        ]

    def _coupling_stencils(self, m: Array, n: Array, couplings: Couplings) -> list[Stencil]:
        """Return the stencils of −i[A ⊗ factor, ρ] for each term.

        From the left a factor changes the row n, and from the right the column m.
        """
        # The diagonal k = −1 is the conjugate of k = 1, and doubles what k = 0 gets from it.
        twice = np.r_[2.0, np.ones(m.shape[1] - 1)]
        stencils = []
        for factor, action in couplings.items():
            step = factor.step
            weight = twice if step > 0 else 1.0
            stencils.append(Stencil(0, step, real_form(-1j * action.left), weight * factor.element(n - step)))
            stencils.append(Stencil(step, step, real_form(1j * action.right), weight * factor.element(m)))
        return stencils

    def _stencils(self, m: Array, n: Array) -> list[Stencil]:
        """Return the stencils of the whole Liouvillian, for the entries R[n, m]."""
        maps = self.maps
        damping = self.equation.damping
        return [
            Stencil(0, 0, real_form(maps.free), np.ones_like(m)),
            Stencil(0, 0, real_form(1j * np.eye(maps.components)), maps.frequency * (m - n)),
            *self._coupling_stencils(m, n, maps.couplings),
            *self._bath_stencils(m, n, damping * (self.equation.n_th + 1), damping * self.equation.n_th),
        ]

    def _rows(self, factor: float, shift: complex | None, progress: Progress) -> Iterator[BlockRow]:
        """Yield the block rows of factor × L + shift, from the highest Fock level down.

        With no shift, they are the rows of the stationary equations. There dP(m)/dt = 0 is replaced by its sum over all
        levels from m up, which says that no net flux passes between the levels m − 1 and m. Rounding then cannot leak
        probability, however small γ is or however high a barrier. The equation of level 0 fixes P(0) instead.
        """
        trace = self._trace
        unit = self._block
        ends = np.r_[unit, self._ends, unit].tolist()
        size = 0
        chunk = max(4 * _CHUNK // trace, 1)
        for stop in range(self.cutoff, 0, -chunk):
            progress(f"fock, {self.cutoff:,} levels", 1 - stop / self.cutoff)
            start = max(stop - chunk, 0)
            if size != (widest := max(*ends[start : stop + 2], 2 * unit)):
                size = widest
                places, scatter = self._pattern(size)
                # Every level fills the same places, so one buffer serves them all, and stays in the cache.
                buffer = np.zeros(3 * size * size, np.result_type(shift or 0.0))
                lower, diagonal, upper = buffer.reshape(3, size, size)
            m, n = self._grid(start, stop, size // unit)
            coefficients = factor * np.concatenate([stencil.coefficient for stencil in self._stencils(m, n)], axis=1)
            values = np.ascontiguousarray((scatter @ coefficients.T).T, buffer.dtype)
            block, row, column = np.unravel_index(places, (3, size, size))
            on_diagonal = (block == 1) & (row == column)
            if shift is None:
                # The row of P(m) becomes the zero-flux condition, which reads nothing from level m + 1.
                down = factor * self.equation.damping * (self.equation.n_th + 1) * m[:, :1]
                values[:, (block == 2) & (row == trace)] = 0
                values[:, on_diagonal & (row == trace)] = np.where(m[:, :1], -down, 1)
            else:
                values[:, on_diagonal] += shift
            for level in range(stop - 1, start - 1, -1):
                buffer[places] = values[level - start]
                below, here, above = ends[level : level + 3]
                rows = slice(trace, here)
                to_lower = lower[rows, trace:below]
                to_upper = upper[rows, trace:above]
                if here > _SPARSE:
                    yield _compressed(to_lower), diagonal[rows, rows], _compressed(to_upper)
                else:
                    yield to_lower, diagonal[rows, rows], to_upper.copy()

    def _pattern(self, size: int) -> tuple[Array, sparse.csr_array]:
        """Return the non-zero positions in a level's three blocks, and the map from its coefficients to them."""
        unit = self._block
        diagonals = size // unit
        places = []
        sources = []
        values = []
        for index, (step, k_step, matrix, _) in enumerate(self._stencils(*self._grid(0, 1, diagonals))):
            k = np.arange(max(0, -k_step), diagonals - max(0, k_step))[:, None]
            row, column = np.nonzero(matrix)
            places.append((((step + 1) * size + unit * k + row) * size + unit * (k + k_step) + column).ravel())
            sources.append(np.repeat(index * diagonals + k, len(row)))
            values.append(np.tile(matrix[row, column], len(k)))
        unique, targets = np.unique(np.concatenate(places), return_inverse=True)
        entries = np.concatenate(values), (targets, np.concatenate(sources))
        return unique, sparse.csr_array(entries, shape=(len(unique), (index + 1) * diagonals))

    @cached_property
    def _inside(self) -> Array:
        """The mask of the unknowns: the entries within the band, less the imaginary parts of k = 0, which vanish."""
        inside = np.arange(self._block * self._shape[1]) < self._ends[:, None]
        inside[:, : self._trace] = False
        return inside

    def _join(self, parts: list[Array]) -> Array:
        state = np.zeros(self._inside.shape, parts[0].dtype)
        state[self._inside] = np.concatenate(parts)
        return state.reshape(self._shape)

    def _split(self, state: Array) -> list[Array]:
        levels = state.reshape(self.cutoff, -1)
        start = self._trace
        return [level[start:end] for level, end in zip(levels, self._ends.tolist(), strict=True)]

    def _apply(self, stencils: list[Stencil], state: Array, growth: Array) -> Array:
        """Apply the stencils to a state whose level m is stored in units growth[m] times those of level m − 1."""
        padded = np.zeros((self.cutoff + 2, self._shape[1] + 2, self._block))
        padded[1:-1, 1:-1] = state
        units = {-1: 1 / growth[:, None], 0: 1.0, 1: np.append(growth[1:], 1)[:, None]}
        result = np.zeros_like(state)
        for step, k_step, matrix, coefficient in stencils:
            read = padded[1 + step : 1 + step + self.cutoff, 1 + k_step : 1 + k_step + self._shape[1]]
            mapped = read.reshape(-1, self._block).dot(matrix.T).reshape(self._shape)
            result += (coefficient * units[step])[..., None] * mapped
        return result * self._inside.reshape(self._shape)

    def stationary(self, progress: Progress, row_scale: float = 1.0) -> Stationary:
        """Solve L x = 0 by the matrix continued fraction, with the zero-flux conditions of `_rows`.

        Each level keeps its own scale, so the state may span more decades than a float can. A perturbation δL changes
        the state by the solution of L δx = −δL x, which reuses the factors. Its right-hand side is written in the same
        flux form.
        """
        factors = BlockTridiagonalLU(self._rows(row_scale, None, progress))
        parts, growth = factors.first_column()
        state = self._join(parts)
        scale = scales(growth)[:, None, None]

        def solve(rhs: Array) -> Array:
            return (self._join(factors.solve(self._split(rhs), growth)) * scale).ravel()

        def per_heating() -> Array:
            m, n = self._grid(0, *self._shape[:2])
            rhs = -self._apply(self._bath_stencils(m, n, row_scale, row_scale), state, growth)
            populations = state[:, 0, self._trace]
            rhs[:, 0, self._trace] = row_scale * m[:, 0] * (populations - np.roll(populations, 1) / growth)
            return solve(rhs)

        def by_truncation() -> Array:
            rhs = np.zeros_like(state)
            rhs[:, 0, self._trace] = -row_scale * 2 * np.sqrt(np.arange(self.cutoff)) * self._truncation_drift(state)
            return solve(rhs)

        return Stationary((state * scale).ravel(), per_heating, by_truncation)

    def _truncation_drift(self, state: Array) -> Array:
        """Return `truncation_drift` at each level m, from its last diagonal and with the radius √m."""
        state = state.reshape(self._shape)
        m = np.arange(self.cutoff)
        drift = truncation_drift(self.equation.eta, np.sqrt(m), state[:, 0, self._trace], state[m, self.bands])
        # Nothing is dropped beside a level that keeps all its diagonals, if the next does too.
        whole = self.bands == m
        return np.where(whole & np.append(whole[1:], True), 0, drift)

    def truncation_source(self, state: Array) -> Array:
        rhs = np.zeros(self._shape)
        from_below = 2 * np.sqrt(np.arange(self.cutoff)) * self._truncation_drift(state)
        rhs[:, 0, self._trace] = -np.diff(from_below, append=0)
        return rhs.ravel()

    def level_truncation(self, state: Array) -> float:
        return float(self._truncation_drift(state).sum() / (self.equation.eta or 1))

    def resolvent(self, shift: complex) -> Solve:
        factors = BlockTridiagonalLU(self._rows(-1.0, shift, silent))
        return lambda rhs, slack=1.0: self._join(factors.solve(self._split(rhs.astype(type(shift))))).ravel()

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        """L as one sparse matrix."""
        index = np.arange(self.length).reshape(self._shape)
        entries = []
        inside = self._inside.reshape(self._shape)
        readable = np.pad(np.where(inside, index, -1), [(1, 1), (1, 1), (0, 0)], constant_values=-1)
        for step, k_step, matrix, coefficient in self._stencils(*self._grid(0, *self._shape[:2])):
            row, column = np.nonzero(matrix)
            read = readable[1 + step : 1 + step + self.cutoff, 1 + k_step : 1 + k_step + self._shape[1], column]
            kept = inside[..., row] & (read >= 0)
            entries.append(((coefficient[..., None] * matrix[row, column])[kept], index[..., row][kept], read[kept]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(self.length, self.length))

    def generator(self, state: Array) -> Array:
        return self._matrix @ state

    def mass(self, state: Array) -> Array:
        return state

    @cached_property
    def observables(self) -> Array:
        rows = np.zeros((4, *self._shape))
        m = np.arange(self.cutoff)
        rows[0, :, 0, self._trace] = 1
        rows[1, :, 0, self._trace] = m
        rows[2, :, 1, self._trace] = np.sqrt(m)
        rows[3, :, 1, 0] = -np.sqrt(m)
        return rows.reshape(4, -1)

    def components(self, state: Array) -> Array:
        return state.reshape(self._shape)[:, 0, self._trace :].sum(axis=0)

    def enforce_continuity(self, state: Array) -> None:
        """Do nothing, since no unknown is stored twice."""

    def weighted(self, state: Array) -> Array:
        return (state.reshape(self.cutoff, -1) * np.arange(1.0, self.cutoff + 1)[:, None] ** 2).ravel()

    def displaced(self, state: Array) -> Array:
        m, n = self._grid(0, *self._shape[:2])
        real, imaginary = (
            self._apply(self._coupling_stencils(m, n, part), state.reshape(self._shape), np.ones(self.cutoff))
            for part in self.maps.position
        )
        return (real + 1j * imaginary).ravel()

    def norm_weights(self, state: Array) -> Array:
        """Return 1/√(the largest entry) for each Fock level, with a limit on how fast that entry may fall with m.

        A level that is empty in ρ need not be empty in δXρ, and without the limit it would outweigh all the others.
        """
        logs = np.log(np.maximum(np.abs(state.reshape(self.cutoff, -1)).max(axis=1), DENSITY_FLOOR))
        ramp = _STEEPEST_FALL * np.arange(self.cutoff)
        return np.repeat(np.exp((ramp - np.maximum.accumulate(logs + ramp)) / 2), self.length // self.cutoff)

    def thermal(self, occupation: float) -> Array:
        state = np.zeros(self._shape)
        state[:, 0, self._trace] = (occupation / (occupation + 1)) ** np.arange(self.cutoff)
        return state.ravel()

    def populations(self, state: Array) -> Array:
        return state.reshape(self._shape)[:, 0, self._trace].copy()

    def boundaries(self, state: Array) -> list[tuple[float, float, bool]]:
        return [(np.sqrt(self.cutoff - 1), top_population(self.populations(state)), True)]

    def joint(self, state: Array) -> FockState:
        return FockState(self.maps.basis, state.reshape(*self._shape[:2], 2, -1))

    def wigner(self, state: Array) -> RadialFunction:
        return FockWigner(self.populations(state))


def _compressed(block: Array) -> sparse.csr_array:
    """Convert a dense block to CSR, several times faster than SciPy's own conversion."""
    rows, columns = np.divmod(np.flatnonzero(block != 0), block.shape[1])
    starts = np.searchsorted(rows, np.arange(len(block) + 1))
    return sparse.csr_array((block[rows, columns], columns, starts), shape=block.shape)


def top_population(populations: Array) -> float:
    """Return the population at the cutoff. The truncation distorts the last level, so its neighbour counts too."""
    return float(np.abs(populations[max(1, len(populations) - 2) :]).max())


@dataclass(frozen=True, eq=False)
class FockWigner:
    """The phase-averaged Wigner function of the populations P(n).

        W(r) = (2/π) Σ (−1)ⁿ P(n) exp(−2r²) Lₙ(4r²)

    The Laguerre polynomials come from their three-term recurrence. It is rescaled as it goes, and the logarithm of the
    scale is kept apart, so that a large r does not overflow.
    """

    populations: Array

    def __call__(self, radius: Array) -> Array:
        x = 4 * np.square(radii_of(radius))
        previous = np.zeros_like(x)
        current = np.ones_like(x)
        total = np.zeros_like(x)
        log_scale = -x / 2
        for n, population in enumerate(self.populations):
            total = total + population * current
            previous, current = current, ((x - 2 * n - 1) * current - n * previous) / (n + 1)
            if n % 8 == 0:
                scale = np.maximum(np.abs(current), 1)
                previous = previous / scale
                current = current / scale
                total = total / scale
                log_scale = log_scale + np.log(scale)
        return 2 / np.pi * total * np.exp(log_scale)
