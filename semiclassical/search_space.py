"""What `optimize` varies, and where it starts. It knows the paper's sidebands, and nothing of a model's parameters."""

import dataclasses
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from qbench.aliases import Array
from qbench.errors import InvalidInputError, NotApplicableError
from qbench.model.few_level import Model
from qbench.model.kicks import beyond_kicks, has_kicks
from qbench.model.parameters import equation_of
from qbench.model.system import AnySystem, System
from qbench.values.checks import known
from semiclassical.entry_point import has_other_modes

Bounds = Mapping[str, tuple[float, float]]
_STARTS = 6
_FEW_STARTS = 2
_LOGARITHMIC_SPAN = 20  # a model's bounds that span this factor are searched on a logarithmic axis
_CHEAP_SEEDS_POWER = 7  # of 2, and one more for each parameter
_COSTLY_SEEDS_POWER = 4
_BORROWED_SEEDS = 8  # the best of linear theory, for a costly one
_BROAD_LINE = 5  # in ω_r
_WEAKER_DRIVES = (0.5, 0.2, 0.05)
_MODEL_STEP = 0.1  # of a parameter's range, in place of a linewidth


class SearchSpace(ABC):
    """A box of parameters around a system. The search runs in the unit cube."""

    def __init__(self, system: AnySystem, given: Mapping[str, Any] | None) -> None:
        self.system = system
        self.box = self._default_bounds(bool(given))
        for name, ends in (given or {}).items():
            kind = system.kind_of(known("bounded parameter", name, self._variables))
            values = system.read_array(name, ends, kind)
            if values.shape != (2,):
                raise InvalidInputError(f"The bounds {ends!r} of {name} are not allowed: give two, as (low, high).")
            low, high = values.tolist()
            if rule := "give the lower first" if low > high else self._broken_rule(name, low, high):
                shown = f"{system.show(low, kind)} to {system.show(high, kind)}"
                raise InvalidInputError(f"The bounds {shown} of {name} are not allowed: {rule}.")
            self.box[name] = low, high

    def at(self, point: Array) -> AnySystem:
        values = {}
        for (name, (low, high)), share in zip(self.box.items(), np.clip(point, 0, 1), strict=True):
            values[name] = low * (high / low) ** share if self._is_logarithmic(name) else low + (high - low) * share
        return self.system.replace(**values)

    @property
    @abstractmethod
    def _variables(self) -> Collection[str]: ...

    @abstractmethod
    def _default_bounds(self, has_others: bool) -> dict[str, tuple[float, float]]: ...

    @abstractmethod
    def _broken_rule(self, name: str, low: float, high: float) -> str: ...

    @abstractmethod
    def _is_logarithmic(self, name: str) -> bool: ...

    @abstractmethod
    def seeds(self, linear_loss: Callable[[Array], float] | None) -> Array:
        """Points to try. A costly theory passes the loss by linear theory, which is cheap enough to find resonances."""

    @abstractmethod
    def starts(self, is_costly: bool) -> int:
        """From how many of the seeds to descend."""

    @abstractmethod
    def steps(self, system: AnySystem, ranges: Array) -> Array:
        """The change in each of these parameters that the answer feels."""

    def for_the_theories(self, system: AnySystem) -> AnySystem:
        """What they can take in its place, to suggest where the exact equation should look."""
        return system

    def weaker_drives(self, system: AnySystem) -> list[AnySystem]:
        """In the ground state the theories hardly see what a strong drive costs."""
        return []


class _DriveSpace(SearchSpace):
    """δ and Ω are always varied, by default over the first sidebands or the Doppler width, and Γ⊥ on request."""

    _variables = ("detuning", "rabi", "tls_decay")

    def _default_bounds(self, has_others: bool) -> dict[str, tuple[float, float]]:
        scale = max(self.system.omega_r, self.system.decoherence_rate)
        return {"detuning": (-5 * scale, -0.02 * scale), "rabi": (0.01 * scale, 3 * scale)}

    def _broken_rule(self, name: str, low: float, high: float) -> str:
        if name == "tls_decay" and low <= 0:
            return "it must be positive"
        return "only the detuning may be negative" if name == "rabi" and low < 0 else ""

    def _is_logarithmic(self, name: str) -> bool:
        return name == "tls_decay"

    @property
    def _is_smooth(self) -> bool:
        """Whether one line covers several sidebands, and a good part of the bounds."""
        tenths = [(high - low) / 10 for low, high in self.box.values()]
        return "tls_decay" not in self.box and self.system.decoherence_rate > max(
            _BROAD_LINE * self.system.omega_r, *tenths
        )

    def seeds(self, linear_loss: Callable[[Array], float] | None) -> Array:
        """A grid, and points on the sidebands, which can be narrower than its mesh."""
        low, high = self.box["detuning"]
        weakest, strongest = self.box["rabi"]
        detunings, drives, sidebands = (11, 6, 0) if self._is_smooth else (21, 12, 6)
        points = list(itertools.product(np.linspace(0, 1, detunings), np.linspace(0, 1, drives + 1)[1:] ** 1.5))
        for phonons in range(1, sidebands + 1):
            splitting = phonons * self.system.omega_r
            for rabi in np.r_[splitting * np.array([0.1, 0.3, 0.5, 0.7, 0.85, 0.95]), weakest, strongest]:
                # The resonance moves from the dressed splitting to the bare one as the amplitude grows.
                for detuning in (-splitting, -math.sqrt(max(splitting**2 - rabi**2, 0))):
                    if low <= detuning <= high and weakest <= rabi <= strongest:
                        points.append(
                            ((detuning - low) / (high - low or 1), (rabi - weakest) / (strongest - weakest or 1))
                        )
        decays = [(share,) for share in (0.0, 0.35, 0.7, 1.0)] if "tls_decay" in self.box else [()]
        return np.array([(*point, *decay) for point in points for decay in decays])

    def starts(self, is_costly: bool) -> int:
        return _FEW_STARTS if self._is_smooth else _STARTS

    def steps(self, system: AnySystem, ranges: Array) -> Array:
        return np.minimum(ranges, 2 * max(system.decoherence_rate, system.eta**2 * system.omega_r))

    def weaker_drives(self, system: AnySystem) -> list[AnySystem]:
        rabi = system.parameters()["rabi"]
        return [system.replace(rabi=float(np.clip(share * rabi, *self.box["rabi"]))) for share in _WEAKER_DRIVES]


class _ModelSpace(SearchSpace):
    """Just the parameters that are given bounds are varied, or without any, those that have bounds in the file."""

    def for_the_theories(self, system: AnySystem) -> AnySystem:
        """An atom without the terms that are no kicks."""
        equation = equation_of(system)
        if not (has_kicks(equation) and beyond_kicks(equation)):
            return system
        model = system.as_model()
        fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(Model)}
        fields["_further"] = model._further.kicks_alone()
        return Model(**fields)

    @property
    def _variables(self) -> Collection[str]:
        return self.system.parameters()

    def _default_bounds(self, has_others: bool) -> dict[str, tuple[float, float]]:
        if not (has_others or self.system._bounds):
            raise InvalidInputError(
                "This model has no default bounds. Name what to vary, like --bounds 'detuning=-2:-0.5' (in Python, "
                f"bounds=). Its parameters are {', '.join(self._variables)}."
            )
        return {} if has_others else self.system._bounds

    def _broken_rule(self, name: str, low: float, high: float) -> str:
        for end in (low, high):
            self.system.replace(**{name: end})  # refuses a bound that makes a rate negative
        return ""

    def _is_logarithmic(self, name: str) -> bool:
        low, high = self.box[name]
        return 0 < _LOGARITHMIC_SPAN * low < high

    def _even_seeds(self, power: int) -> Array:
        """A Sobol sequence, which is spread evenly over the cube, and the same each time."""
        from scipy.stats import qmc

        power += min(len(self.box), 4)
        return qmc.Sobol(len(self.box), scramble=False).random_base2(power) + 0.5 / 2**power

    def seeds(self, linear_loss: Callable[[Array], float] | None) -> Array:
        many = self._even_seeds(_CHEAP_SEEDS_POWER)
        if linear_loss is None:
            return many
        return np.r_[sorted(many, key=linear_loss)[:_BORROWED_SEEDS], self._even_seeds(_COSTLY_SEEDS_POWER)]

    def starts(self, is_costly: bool) -> int:
        return _FEW_STARTS if is_costly else _STARTS

    def steps(self, system: AnySystem, ranges: Array) -> Array:
        return _MODEL_STEP * ranges


def search_space(system: AnySystem, bounds: Mapping[str, Any] | None) -> SearchSpace:
    if has_other_modes(system):
        raise NotApplicableError(
            "optimize covers one mode, and not a second mode. Find the best drive without it, and sweep near that."
        )
    return _DriveSpace(system, bounds) if isinstance(system, System) else _ModelSpace(system, bounds)
