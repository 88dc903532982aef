"""The `options` of `qutip.mesolve`: those that are honoured, those that mean nothing here, and the unknown."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import qutip
from qutip.ui.progressbar import progress_bars

from qbench.aliases import Progress
from qbench.errors import InvalidInputError
from qbench.values.checks import known, non_negative

_HONOURED = ("store_states", "store_final_state", "progress_bar", "progress_kwargs", "max_step")
_BAR_STEPS = 100


def _of_the_integrator() -> set[str]:
    """Every other option that this QuTiP knows, and those of its other releases."""
    integrators = [*qutip.MESolver.avail_integrators().values(), *qutip.SESolver.avail_integrators().values()]
    names = {name for integrator in integrators for name in integrator.integrator_options}
    return names | {*qutip.MESolver.solver_options, "matrix_form"}


@dataclass(frozen=True)
class Options:
    store_states: bool | None = None
    store_final_state: bool = False
    progress_bar: Any = ""
    progress_kwargs: Mapping[str, Any] = field(default_factory=dict)
    max_step: float = math.inf
    ignored: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: Any, progress_bar: Any = None) -> "Options":
        if not isinstance(given, Mapping | None):
            raise InvalidInputError(f"options = {given!r:.60} is not allowed: it must be a dict, as in QuTiP.")
        given = dict(given or {})
        if progress_bar is not None and given.setdefault("progress_bar", progress_bar) != progress_bar:
            raise InvalidInputError(f"progress_bar is {progress_bar!r:.40}, and another in the options. Give it once.")
        for name in given:
            known("QuTiP option", name, sorted({*_HONOURED, *_of_the_integrator()}))
        honoured = {name: value for name, value in given.items() if name in _HONOURED and value is not None}
        if honoured.get("max_step", math.inf) != math.inf:
            honoured["max_step"] = non_negative("max_step", honoured["max_step"]) or math.inf
        bar = honoured.get("progress_bar", "")
        if not isinstance(bar, str | bool) or bar not in progress_bars:
            raise InvalidInputError(f"progress_bar = {bar!r:.40} is unknown: use True, 'text', 'enhanced' or 'tqdm'.")
        return cls(**honoured, ignored=tuple(name for name in given if name not in _HONOURED))

    def with_defaults(self, given: Mapping[str, Any] | None) -> dict[str, Any]:
        """As QuTiP's result has them: the user's, and QuTiP's defaults for all the others."""
        method = (given or {}).get("method", qutip.MESolver.solver_options["method"])
        integrator = qutip.MESolver.avail_integrators().get(method) if isinstance(method, str) else None
        defaults = qutip.MESolver.solver_options | (integrator.integrator_options if integrator else {})
        own = {name: getattr(self, name) for name in ("store_states", "store_final_state", "progress_bar")}
        return {**defaults, **(given or {}), **own}

    @property
    def note(self) -> str:
        if not self.ignored:
            return ""
        return f"The options {', '.join(self.ignored)} are ignored: qbench picks its own steps, to meet its own rtol."

    @contextmanager
    def shown(self, progress: Progress) -> Iterator[Progress]:
        """A callback that also moves QuTiP's bar. Each run takes half of what is left: their number is not known."""
        bar = progress_bars[self.progress_bar](_BAR_STEPS, **self.progress_kwargs)
        runs = 0
        last = 0.0
        steps = 0

        def update(stage: str, fraction: float) -> None:
            nonlocal runs, last, steps
            runs += fraction < last
            last = fraction
            while steps < _BAR_STEPS * (1 - 0.5**runs * (1 - fraction / 2)):
                bar.update()
                steps += 1
            progress(stage, fraction)

        yield update
        for _ in range(_BAR_STEPS - steps):
            bar.update()
        bar.finished()
