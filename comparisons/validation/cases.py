"""The validation cases, read from the package's data."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from qbench import load_model, system_from
from qbench.model.parameters import PARAMETERS, RESONATOR
from qbench.model.system import AnySystem
from qbench.readers.catalogue import SHIPPED


@dataclass(frozen=True, kw_only=True)
class Check:
    quantities: Sequence[str]
    methods: Sequence[str]
    tolerance: float | str
    """A number, or the theory whose small parameter sets it."""
    factor: float = 1.0
    against: str = "exact"
    at: Sequence[float] = ()
    breaks_down: bool = False

    @property
    def is_against_exact(self) -> bool:
        """And not against one solver by name, or a closed form."""
        return self.against == Check.against


@dataclass(frozen=True, kw_only=True)
class Case:
    name: str
    reason: str
    system: AnySystem
    checks: Sequence[Check]
    model: str = ""
    """The name of the shipped model, or of the file beside this one, that `system` is. Nothing for the paper's."""
    published: float | None = None
    """Someone else's value."""
    occupation: float = 1.0
    """The rough size of n, which the small parameters depend on."""
    cutoff: int | None = None
    reference_rtol: float = 1e-6
    """For the steady states that others are checked against."""
    pinned: Mapping[str, float] = field(default_factory=dict)
    """Large deviations, each under its "quantity by method"."""
    seconds: float = 1.0
    slow: bool = False

    @property
    def columns(self) -> dict[str, Any]:
        """A model's own parameters share one column, so that the table does not grow with each model."""
        parameters = self.system.parameters()
        if not self.model:
            return parameters
        resonator = {name: parameters.pop(name) for name in RESONATOR}
        own = ", ".join(f"{name} = {self.system.show(value)}" for name, value in parameters.items())
        return dict.fromkeys(PARAMETERS) | resonator | {"model": self.model, "model_parameters": own}

    def tolerance(self, check: Check, quantity: str) -> float:
        """Set by the case's data alone, never by a result."""
        if not isinstance(check.tolerance, str):
            return check.tolerance
        system = self.system.scaled()
        n = self.occupation
        if check.tolerance == "lamb-dicke":
            small = system.eta**2 * (n + 0.5) * max(1, 1 / system.decoherence_rate) ** 2
        else:
            small = system.eta**2 * (1 + 1 / system.parameters()["tls_decay"])
            # The theory errs by this share of n + ½, not of n.
            small *= (n + 0.5) / n if quantity in ("n_f", "n") else 1
        return float(f"{check.factor * small:.2g}")


def _source(model: str) -> str | Path:
    return model if model in SHIPPED else Path(__file__).with_name(f"{model}.toml")


@cache
def load_cases() -> dict[str, Case]:
    data = tomllib.loads(files(__package__).joinpath("cases.toml").read_text(encoding="utf-8"))
    cases = {}
    for entry in data["case"]:
        values = entry.pop("system", {})
        system = (
            load_model(_source(entry["model"]), **values)
            if "model" in entry
            else system_from(**data["drives"][entry.pop("drive")] | values)
        )
        checks = [Check(**check) for check in entry.pop("checks")]
        cases[entry["name"]] = Case(**entry, system=system, checks=checks)
    return cases
