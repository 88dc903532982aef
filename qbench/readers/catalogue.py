"""Finding a model: among those that ship, in a user's file, or in hand."""

from __future__ import annotations

import codecs
import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from qbench.errors import InvalidInputError, QbenchError
from qbench.model import modes
from qbench.model.alternatives import RESONATOR_ALTERNATIVES
from qbench.model.few_level import Model
from qbench.model.parameters import with_heating
from qbench.readers.definition import Definition, NamedModel
from qbench.readers.laboratory import PAPER, Family, laboratory_values
from qbench.readers.model_file import read_model
from qbench.values.checks import known
from qbench.values.quantities import FREQUENCY, RATE, TIME

SHIPPED = {path.stem: path for path in sorted(Path(__file__).with_name("shipped").glob("*.toml"))}
_LARGEST_FILE = 1_000_000  # bytes; every entry of 16 levels and 100 jumps takes less
_SAMPLED = 24  # the cutoff at which a term's factor enters a fingerprint
Source: TypeAlias = str | PathLike[str]


def model_text(source: Source, folder: Path = Path()) -> str:
    """That of a shipped model, or else of the file at this path from `folder`."""
    if not isinstance(source, str | PathLike):
        raise InvalidInputError(
            f"model = {source!r:.60} is not allowed: give a shipped model's name, or a file's path."
        )
    path = SHIPPED[source] if isinstance(source, str) and source in SHIPPED else folder / source
    try:
        if not path.is_file():
            raise FileNotFoundError(0, "There is no such file")
        with path.open("rb") as stream:
            data = stream.read(_LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        if not path.suffix and len(Path(source).parts) < 2:
            known("shipped model", str(source), SHIPPED)
        cause = getattr(error, "strerror", error)
        raise InvalidInputError(f"The model file {str(path)!r:.200} cannot be read: {cause}. Check the path.") from None
    if len(data) > _LARGEST_FILE:
        raise InvalidInputError(f"{path} is over {_LARGEST_FILE:,} bytes, which no model needs. Check the path.")
    try:
        return data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError:
        raise InvalidInputError(f"{path} is not text in UTF-8. Save it in that encoding.") from None


def definition_of(source: Source, folder: Path = Path()) -> Definition:
    text = model_text(source, folder)
    name = source if isinstance(source, str) and source in SHIPPED else str(folder / source)
    try:
        return Definition(name, hashlib.sha256(text.encode()).hexdigest(), file=read_model(text))
    except QbenchError as error:
        raise type(error)(f"{name}: {error}") from None


def load_model(source: Source, /, **inputs: Any) -> NamedModel:
    """A shipped model or a model file, with values for its parameters.

    Parameters
    ----------
    source : str or path
        A name that `qbench models` lists, or the path of a model file.
    **inputs
        The model's parameters, and the resonator's `omega_r`, `damping` (or `quality`), `n_th` (or `temperature`) and
        `heating_rate`. Each is a number, text such as "2 MHz", or a quantity, as for `system_from`. For an atom,
        `mass`, `wavelength` and `angle` may stand for `eta`, and `recoil_wavelength` for `eta_recoil`. Each of
        `other_modes` has a matrix V as its coupling, which with units is in rad/s.

    Returns
    -------
    Model
        Its `replace` takes all these names, and works the matrices out again.

    Raises
    ------
    InvalidInputError
        If the file cannot be read, or a parameter is missing, unknown or not allowed.

    Examples
    --------
    >>> model = qbench.load_model("jaynes-cummings", coupling=0.02, decay=0.1, damping=2e-5, n_th=2000)
    >>> print(model.levels, f"{qbench.steady_state(model).n_f:.2f}")
    ('g', 'e') 164.31
    """
    return definition_of(source).build(inputs)


@dataclass(frozen=True)
class Variations(Family):
    """A model in hand, with some parameters changed. Its own values are the defaults."""

    model: Model = field(kw_only=True)
    name: str = ""
    fingerprint: str = ""

    @property
    def defaults(self) -> Mapping[str, Any]:
        model = self.model
        values = with_heating(model.parameters())
        kinds = {name: model.kind_of(name) for name in values}
        return {
            name: f"{value!r} {kinds[name]}" if model.has_units and kinds[name] in (FREQUENCY, TIME, RATE) else value
            for name, value in values.items()
        }

    @property
    def alternatives(self) -> Mapping[str, str]:
        return RESONATOR_ALTERNATIVES

    def build(self, inputs: Mapping[str, Any]) -> Model:
        self.check_names(inputs)
        kept = {name: self.defaults[name] for name in self.missing(inputs)}
        if "temperature" in inputs:
            kept = {name: value for name, value in kept.items() if (modes.field_of(name) or ("",))[0] != "n_th"}
        return self._with(kept | dict(inputs))

    def _with(self, inputs: Mapping[str, Any]) -> Model:
        values, has_units = laboratory_values(inputs)
        if has_units != self.model.has_units:
            raise InvalidInputError(
                "The model's matrices and these values must all have units, or none. Drop the units, or give the "
                "Model has_units=True."
            )
        return self.model.replace(**values)


@dataclass(frozen=True)
class FileVariations(Variations):
    """The same for a model that came from a file, which gives the matrices for other values."""

    model: NamedModel = field(kw_only=True)

    def kind(self, name: str, given: Any) -> str:
        return self.model.definition.kind(name, given)

    def parse(self, name: str, given: Any) -> tuple[Any, bool]:
        return self.model.definition.parse(name, given)

    def missing(self, given: Collection[str]) -> list[str]:
        return [name for name in super().missing(given) if name not in self.model.following]

    def _with(self, inputs: Mapping[str, Any]) -> Model:
        of_modes = modes.numbered_fields(self.model.other_modes)
        couplings = {name: value for name, value in of_modes.items() if modes.is_a_matrix(value)}
        return self.model.definition.build({**inputs, **couplings})


def _fingerprint(model: Model, of_its_file: str = "") -> str:
    operators = [operator.tolist() for operator in (model.hamiltonian, model.coupling, *model.jumps)]
    operators += [mode.coupling.tolist() for mode in model.other_modes]
    content = operators, model.levels, model.parameters(), model.has_units
    further = [
        (term.matrix.tolist(), {step: one.tolist() for step, one in factor.diagonals(_SAMPLED).items()})
        for term in model._further.terms
        for factor in term.factors
    ]
    # A journal that an earlier release began has the fingerprint of a linear model.
    parts = (content, of_its_file, further, list(map(len, model._further.jumps))) if further else (content, of_its_file)
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def family_of(model: Source | Model | None, folder: Path = Path()) -> Family:
    """None stands for the paper's model."""
    if isinstance(model, NamedModel):
        return FileVariations(model.name, _fingerprint(model, model.definition.fingerprint), model=model)
    if isinstance(model, Model):
        return Variations(model.name, _fingerprint(model), model=model)
    return PAPER if model is None else definition_of(model, folder)
