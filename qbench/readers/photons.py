"""A trapper's own numbers, as Lamb-Dicke parameters: η = (2π/λ) √(ħ/2mω_r) cos θ."""

import math
from collections.abc import Mapping
from typing import Any

from qbench.errors import InvalidInputError
from qbench.model.alternatives import Formula
from qbench.values import quantities
from qbench.values.checks import positive
from qbench.values.quantities import ANGLE, EXAMPLES, HBAR, LENGTH, MASS

KINDS = {"mass": MASS, "wavelength": LENGTH, "angle": ANGLE, "recoil_wavelength": LENGTH}
PHOTONS = {"absorbed": ("mass", "wavelength", "angle"), "emitted": ("recoil_wavelength",)}
"""What a file may say that a parameter is the η of, and the inputs that then stand in for it."""
FORMULAS = {
    "absorbed": Formula(("mass", "wavelength", "angle"), ("omega_r",)),
    "emitted": Formula(("mass", "wavelength", "recoil_wavelength"), ("omega_r",)),
}


def read(name: str, given: Any) -> float:
    """One of these quantities, in SI."""
    value, has_unit = quantities.read(name, given, KINDS[name])
    if name == "angle":
        if not has_unit and abs(value) > math.tau:
            raise InvalidInputError(f"angle = {given} would be in radians. Give its unit, like {EXAMPLES[ANGLE]}.")
        return value
    if not has_unit:
        raise InvalidInputError(f"{name} = {given} needs a unit, like {EXAMPLES[KINDS[name]]}.")
    return positive(name, value)


def lamb_dicke_parameters(
    parameters: Mapping[str, str], inputs: Mapping[str, Any], omega_r: float, has_units: bool
) -> dict[str, float]:
    """Those that the inputs set. `parameters` has the name of each photon's η."""
    given = {name: inputs[name] for name in KINDS if name in inputs}
    if not given:
        return {}
    for photon, name in parameters.items():
        twice = [other for other in PHOTONS[photon] if other in given]
        if name in inputs and twice:
            raise InvalidInputError(
                f"η is given twice: as {name} = {inputs[name]}, and by {twice[0]} = {given[twice[0]]}. Drop one."
            )
    values = {name: read(name, value) for name, value in given.items()}
    etas = {name: lamb_dicke_parameter(photon, values, omega_r, has_units) for photon, name in parameters.items()}
    return {name: eta for name, eta in etas.items() if name not in inputs}


def lamb_dicke_parameter(photon: str, values: Mapping[str, float], omega_r: float, has_units: bool) -> float:
    """That of the absorbed or of the emitted photon, from values in SI."""
    if missing := [name for name in ("mass", "wavelength") if name not in values]:
        raise InvalidInputError(f"Missing {' and '.join(missing)}: η follows from a mass and a wavelength together.")
    if not has_units:
        raise InvalidInputError("With a mass, omega_r needs its unit, like '1.2 MHz', and so do all other frequencies.")
    extent = math.sqrt(HBAR / (2 * values["mass"] * positive("omega_r", omega_r)))
    if photon == "emitted":
        return math.tau * extent / values.get("recoil_wavelength", values["wavelength"])
    # A right angle must give 0, and not 6e-17.
    projection = round(math.cos(values.get("angle", 0.0)), 15)
    return math.tau * extent / values["wavelength"] * projection
