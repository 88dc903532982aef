"""The stationary Fokker-Planck equation in two amplitudes, by finite volumes with Scharfetter-Gummel fluxes::

0 = Σ_k (1/r_k) ∂_k [r_k (Γ_k r_k W/2 + D_k ∂_k W/4)]
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import exprel

from qbench.aliases import Array
from qbench.errors import NotApplicableError
from qbench.model.limits import Cost, spend
from semiclassical.modes.members import Member
from semiclassical.modes.table import Table

_CELLS_AN_E_FOLD = 9
_CELLS_A_STRIPE = 4  # for each unit of ηr
_MOST_FOR_STRIPES = 35
_GAUSS = legendre.leggauss(2)
_PANEL = 1.0  # in the index of modulation, against π for the ripple of the rate
_STEEPEST = 300.0  # e-folds from one cell to the next
_NUDGE = 1e-4  # of the least diffusion, for the response to heating


@dataclass(frozen=True)
class Axis:
    member: Member
    core: float
    """The radius within which the cells are even. Past it they are even in ln r."""
    end: float

    def places(self, refinement: int, is_the_partner: bool) -> Array:
        """The faces and the centres in turn. The partner's must resolve the stripes where it stops the cooling."""
        span = math.asinh(self.end / self.core)
        cells = _CELLS_AN_E_FOLD * span
        if is_the_partner:
            cells += min(_CELLS_A_STRIPE * self.member.eta * self.end / self.member.response.width, _MOST_FOR_STRIPES)
        return self.core * np.sinh(np.linspace(0, span, 2 * refinement * math.ceil(cells) + 1))


class _Quadrature(NamedTuple):
    """Along one axis. It resolves the ripple of the rates, which the cells need not."""

    nodes: Array
    over_gaps: sparse.csr_array
    """The integral from each centre to the next."""
    over_cells: sparse.csr_array
    """The mean over each cell."""

    @classmethod
    def of(cls, places: Array, modulation: float) -> "_Quadrature":
        """`modulation` is the index at the radius 1."""
        counts = np.ceil(modulation * np.diff(places) / _PANEL + 1e-9).astype(int)
        halves = np.repeat(np.arange(len(counts)), counts)
        lengths = (np.diff(places) / counts)[halves]
        nodes = (np.cumsum(lengths)[:, None] + lengths[:, None] * (_GAUSS[0] - 1) / 2).ravel()
        weights = np.outer(lengths, _GAUSS[1] / 2).ravel()
        halves = np.repeat(halves, len(_GAUSS[0]))
        columns = np.arange(len(nodes))
        over_gaps = sparse.csr_array((weights, ((halves + 1) // 2, columns)))[1:-1]
        shares = weights * nodes / np.bincount(halves // 2, weights * nodes)[halves // 2]
        return cls(nodes, over_gaps, sparse.csr_array((shares, (halves // 2, columns))))


class Plane:
    """With one axis, the second has a single cell."""

    def __init__(self, table: Table, axes: Sequence[Axis], refinement: int) -> None:
        self._axes = axes
        places = [*(axis.places(refinement, index > 0) for index, axis in enumerate(axes)), np.array([0, 0.5, 1])][:2]
        self.faces = [own[::2] for own in places]
        self.centres = [own[1::2] for own in places]
        self.areas = [np.pi * np.diff(own**2) for own in self.faces]
        self._shape = len(self.centres[0]), len(self.centres[1])
        count = math.prod(self._shape)
        modulations = [*(2 * axis.member.eta / axis.member.response.width for axis in axes), 0.0][:2]
        self._rules = list(map(_Quadrature.of, places, modulations))
        entries = math.prod(len(rule.nodes) for rule in self._rules)
        cost = Cost(3e-8 * count**1.5, 3e-6 * count) + Cost(2e-7, 2e-7).times(entries, entries)
        spend(cost, "The Fokker-Planck equation in two amplitudes")
        self._rows = table.rows(*(rule.nodes for rule in self._rules))

    def _along(self, index: int) -> tuple[Array, Array, Array, Array]:
        """For one axis: the nodes, the integral over each gap, and Γ and D as [node, cell of the other axis]."""
        member = self._axes[index].member
        nodes, summing, _ = self._rules[index]
        mean = self._rules[1 - index].over_cells
        rate, diffusion = ((mean @ np.moveaxis(self._rows[row], index, 1)).T for row in (index, 2 + index))
        diffusion = member.bath_diffusion + diffusion
        if not diffusion.min() > 0:
            raise NotApplicableError(
                f"The theory's diffusion of mode {member.number} is not positive. Give it damping."
            )
        return nodes, summing, member.damping + rate, diffusion

    @cached_property
    def _coefficients(self) -> list[tuple[Array, Array, Array, Array]]:
        return [self._along(index) for index in range(len(self._axes))]

    def _hopping(self, index: int, heating: float = 0.0) -> sparse.csc_array:
        """The part of the generator of the cells' probabilities that moves them along one axis."""
        nodes, summing, rate, diffusion = self._coefficients[index]
        diffusion = diffusion + heating
        rise = np.clip(summing @ (2 * nodes[:, None] * rate / diffusion), -_STEEPEST, _STEEPEST)
        conductance = np.pi * self.faces[index][1:-1, None] / 2 / (summing @ (1 / diffusion))
        areas = self.areas[index][:, None]
        outward = (conductance / exprel(rise) / areas[:-1]).ravel()
        inward = (conductance / exprel(-rise) / areas[1:]).ravel()
        cells = np.moveaxis(np.arange(math.prod(self._shape)).reshape(self._shape), index, 0)
        inner = cells[:-1].ravel()
        outer = cells[1:].ravel()
        places = np.r_[outer, inner, inner, outer], np.r_[inner, inner, outer, outer]
        return sparse.csc_array((np.r_[outward, -outward, inward, -inward], places), shape=(cells.size,) * 2)

    def solved(self) -> tuple[Array, Array]:
        """Each cell's probability, and its derivative by a heating of the first mode."""
        generator = sum((self._hopping(index) for index in range(1, len(self._axes))), self._hopping(0))
        count = generator.shape[0]
        # One likely cell is held at 1. The first guess at it is the one that would be likeliest in detailed balance.
        likeliest = self._likeliest()
        for _ in range(3):
            pin = np.zeros(count)
            pin[likeliest] = -generator[likeliest, likeliest]
            factors = splu(sparse.csc_array(generator - sparse.diags_array(pin)), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
            masses = factors.solve(-pin)
            if np.abs(masses).max() < 1e3:
                break
            likeliest = int(np.argmax(np.abs(masses)))
        masses /= masses.sum()
        nudge = _NUDGE * self._coefficients[0][3].min()
        change = factors.solve((self._hopping(0, -nudge) - self._hopping(0, nudge)) @ masses / (2 * nudge))
        return masses.reshape(self._shape), (change - change.sum() * masses).reshape(self._shape)

    def _likeliest(self) -> int:
        cell = [0, 0]
        for index, (nodes, summing, rate, diffusion) in enumerate(self._coefficients):
            other = cell[1 - index]
            depths = np.r_[0, np.cumsum(summing @ (2 * nodes * rate[:, other] / diffusion[:, other]))]
            cell[index] = int(np.argmax(np.log(self.areas[index]) - depths))
        return int(np.ravel_multi_index(cell, self._shape))

    def averages(self, masses: Array) -> Array:
        first, second = (rule.over_cells for rule in self._rules)
        return np.tensordot(self._rows[4:], first.T @ masses @ second, 2)
