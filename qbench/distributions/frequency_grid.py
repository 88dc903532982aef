"""A grid of frequencies that resolves narrow lines on broad pedestals. Everything is in units of ω_r."""

from collections.abc import Callable, Sequence

import numpy as np

from qbench.aliases import Array

MAX_POINTS = 4000
_SEED_RATIO = 2.5  # between the distances from a line at which it is first sampled
_BACKGROUND_POINTS = 8
_SAG = 0.08  # of ln S at the middle of an interval, below which a plot looks smooth
AREA_RTOL = 4e-4  # of the trapezoid rule, summed without signs
_WING = 1e-4  # the share of the area that may lie past the grid
_MAX_ROUNDS = 60
_FINEST = 1e-14


def resolving_grid(spectrum: Callable[[Array], Array], lines: Sequence[float], narrowest: float, span: float) -> Array:
    """Sorted and symmetric about 0. `lines` are the frequencies ≥ 0 near which narrow ones may lie.

    A line that is shifted by many widths shows in its wings, and bisection closes in on it. The background is
    sampled between the multiples of ω_r, where faint lines would cost much and add no area.
    """
    narrowest = float(np.clip(narrowest, 100 * _FINEST, 0.1))
    offsets = np.geomspace(narrowest / 2, 0.3, int(np.log(0.6 / narrowest) / np.log(_SEED_RATIO)) + 2)
    near = np.add.outer(lines, np.r_[-offsets, 0, offsets]).ravel()
    background = _between_lines(np.linspace(0, span, _BACKGROUND_POINTS, endpoint=False))
    grid = np.unique(np.r_[np.abs(near), background])

    def both_sides(omega: Array) -> Array:
        return np.maximum(spectrum(np.r_[omega, -omega]).reshape(2, -1), 1e-300)

    values = both_sides(grid)
    wings = max(span - 0.25, grid[-1])
    for _ in range(_MAX_ROUNDS):
        added = _wanted(grid, values, wings)[: max(MAX_POINTS // 2 - len(grid), 0)]
        if not len(added):
            break
        order = np.argsort(np.r_[grid, added])
        grid = np.r_[grid, added][order]
        values = np.c_[values, both_sides(added)][:, order]
    return np.unique(np.r_[-grid, grid])


def _wanted(grid: Array, values: Array, wings: float) -> Array:
    """The middles of the intervals that are too long, and a point further out if the wings hold too much.

    From `wings` on, points stay between the multiples of ω_r.
    """
    steps = np.diff(grid)
    areas = np.trapezoid(values, grid)
    # The weaker sideband counts for itself, unless it is all but empty.
    scale = np.maximum(areas, 1e-3 * areas.sum())[:, None]
    errors = (_curvature(grid, values) * steps**3 / 12 / scale).max(axis=0)
    visible = np.maximum(values, 1e-12 * values.max())
    rough = (_curvature(grid, np.log(visible)) * steps**2 / 8).max(axis=0) > _SAG
    if errors.sum() > AREA_RTOL:
        rough |= errors > 2 * AREA_RTOL / len(errors)
    rough &= steps > _FINEST * np.maximum(grid[1:], 1)
    further = [2 * grid[-1]] if values[:, -1].sum() * grid[-1] > _WING * areas.sum() and values.max() > 1e-300 else []
    added = np.r_[(grid[:-1] + steps / 2)[rough], further]
    return np.setdiff1d(np.where(added > wings, _between_lines(added), added), grid)


def _between_lines(omega: Array) -> Array:
    return np.floor(2 * omega) / 2 + 0.25


def _curvature(grid: Array, values: Array) -> Array:
    """For each interval, the mean size of the second derivative at its ends."""
    second = np.abs(2 * np.diff(np.diff(values) / np.diff(grid)) / (grid[2:] - grid[:-2]))
    second = np.pad(second, [(0, 0), (1, 1)], mode="edge")
    return (second[:, 1:] + second[:, :-1]) / 2
