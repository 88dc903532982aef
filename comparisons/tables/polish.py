"""A local search for the best drive on the exact equation, from the theories' candidates."""

import math
from collections.abc import Sequence

import numpy as np

import qbench
from qbench import Limits, QbenchError, Status
from qbench.aliases import Array, Progress
from qbench.model.limits import EstimatedLimits
from qbench.model.system import AnySystem
from semiclassical.optimize import loss_of
from semiclassical.search_space import SearchSpace

_RTOL = 1e-4  # in practice good to 1e-6, which is enough to rank drives
_RANKING_SHARE = 1 / 20  # of the time limit, for each solve
_DESCENT_SHARE = 1 / 200  # the same, for the many solves of a descent
_MAX_SOLVES = 120  # of one descent
_FIRST_STEP = 0.2  # in linewidths
_LAST_STEP = 2e-3  # in linewidths

_RIVAL = 0.2  # the loss within which a second candidate is polished too
_NO_ANSWER = 3.0  # added to the start's loss where exact refuses, so that the descent turns back


class ExactSearch:
    """Remembers every drive that it has tried."""

    def __init__(self, space: SearchSpace, objective: str, limits: Limits, progress: Progress) -> None:
        self._space = space
        self._given = space.system
        self.objective = objective
        self.progress = progress
        self.box = {name: (low, high) for name, (low, high) in space.box.items() if low < high}
        self.limits = limits
        self.losses: dict[AnySystem, float] = {}
        self.past_limits: set[AnySystem] = set()
        """The drives that may have a steady state, though exact did not reach it."""

    def record(self, system: AnySystem, outcome: qbench.SteadyState | QbenchError) -> None:
        self.losses[system] = (
            math.inf
            if isinstance(outcome, QbenchError)
            else loss_of(self._given, outcome.n_f, outcome.cooling_rate, self.objective)
        )
        if outcome.status in (Status.TOO_LARGE, Status.UNCONVERGED):
            self.past_limits.add(system)

    def loss(self, system: AnySystem, share: float = _DESCENT_SHARE) -> float:
        if system not in self.losses:
            self.progress("searching by exact", min(len(self.losses) / _MAX_SOLVES, 1))
            limits = EstimatedLimits(max_memory=self.limits.max_memory, max_seconds=share * self.limits.max_seconds)
            try:
                self.record(system, qbench.steady_state(system, rtol=_RTOL, limits=limits))
            except QbenchError as refusal:
                self.record(system, refusal)
        return self.losses[system]

    def rank(self, candidates: Sequence[AnySystem]) -> int:
        """Solve for each, and count those that are past the limits."""
        for candidate in candidates:
            self.loss(candidate, _RANKING_SHARE)
        return len(self.past_limits.intersection(candidates))

    def best(self) -> AnySystem | None:
        best = min(self.losses, key=self.losses.__getitem__, default=None)
        return best if best and self.losses[best] < math.inf else None

    def polish(self, candidates: Sequence[AnySystem]) -> bool:
        """Descend from the best candidate, and from a close rival elsewhere. False if the limits got in the way."""
        ranked = sorted((one for one in candidates if self.loss(one) < math.inf), key=self.loss)
        if not ranked or not self.box:
            return bool(ranked)
        complete = self._descend(ranked[0])
        best = self.best() or ranked[0]
        # Where even the best drive barely cools, every candidate would count as close.
        gain = abs(loss_of(self._given, best.n_th, 0, "n_f") - self.loss(best)) if self.objective == "n_f" else 1
        close = self.loss(best) + _RIVAL * min(gain, 1)
        rivals = [one for one in ranked[1:] if self._apart(one, best) and self.loss(one) < close]
        return all(map(self._descend, rivals[:1])) and complete

    def _units(self, system: AnySystem) -> Array:
        """The change in each parameter that the answer feels: a linewidth, or the whole of a smaller drive."""
        lows, highs = np.transpose(list(self.box.values()))
        widths = self._space.steps(system, highs - lows)
        values = self._values(system)
        return np.where((lows >= 0) & (values > 0), np.minimum(widths, values), widths)

    def _values(self, system: AnySystem) -> Array:
        return np.array([system.parameters()[name] for name in self.box])

    def _apart(self, one: AnySystem, other: AnySystem) -> bool:
        return bool(np.any(np.abs(self._values(one) - self._values(other)) > self._units(other)))

    def _descend(self, start: AnySystem) -> bool:
        from scipy.optimize import minimize

        (lows, highs) = np.transpose(list(self.box.values()))
        origin = self._values(start)
        units = self._units(start)
        visited = []

        def at(point: Array) -> float:
            values = np.clip(origin + units * point, lows, highs)
            visited.append(start.replace(**dict(zip(self.box, values.tolist(), strict=True))))
            return min(self.loss(visited[-1]), self.loss(start) + _NO_ANSWER)

        options = {"initial_tr_radius": _FIRST_STEP, "final_tr_radius": _LAST_STEP, "maxfev": _MAX_SOLVES}
        bounds = list(zip((lows - origin) / units, (highs - origin) / units, strict=True))
        result = minimize(at, np.zeros(len(units)), method="COBYQA", bounds=bounds, options=options)
        # The last points surround the optimum, and show that it is one only if exact answered them.
        return bool(result.success) and self.past_limits.isdisjoint(visited[-2 * len(units) :])
