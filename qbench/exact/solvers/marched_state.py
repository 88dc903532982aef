"""The joint state that marching has found, put together from its radial subdomains.

The Wigner function is W = w(r) u(r, φ), with the density w from the whole domain and the shape u from each subdomain.
Far out, a subdomain keeps only a few harmonics of u, and past the last subdomain only harmonic 0 is known.
`MarchedState.unknown` estimates what the missing harmonics could add to an expectation value.
`qbench.exact.control.march` builds the state.
"""

from dataclasses import dataclass

import numpy as np

from qbench.aliases import Array
from qbench.distributions.radial import Density
from qbench.exact.solvers.joint import Field, PhaseSpaceState
from qbench.exact.solvers.marching import COMPONENTS, WHOLE_STATE_UNTIL
from qbench.model.algebra import normal_order
from qbench.model.terms import LOWERING, RAISING, Factor, Operator

_SAMPLES = 64  # radii in the last subdomain, whose harmonics are taken to bound those further out
_SAFETY_FACTOR = 2


@dataclass(frozen=True, eq=False)
class MarchedField:
    """The `Field` W = w u, where shapes[i] gives u out to outer_radii[i]."""

    density: Density
    outer_radii: list[float]
    shapes: list[Field]

    @property
    def harmonics(self) -> int:
        return max(
            shape.harmonics
            for shape, inner in zip(self.shapes, [0, *self.outer_radii], strict=False)
            if inner < WHOLE_STATE_UNTIL
        )

    def __call__(self, radii: Array, count: int, components: slice) -> Array:
        owners = np.searchsorted(self.outer_radii, radii)
        parts = {
            i: self.shapes[i](radii[owners == i], count, components) for i in np.unique(owners) if i < len(self.shapes)
        }
        u = np.zeros((count, len(radii), parts[0].shape[2]), complex)
        far = [self.density.interpolate(row, radii) for row in self.density.rows[COMPONENTS][: u.shape[2] - 1]]
        u[0] = np.transpose([np.ones_like(radii), *far])
        for index, part in parts.items():
            u[:, owners == index] = part
        return u * self.density(radii)[:, None]


@dataclass(frozen=True, eq=False)
class MarchedState(PhaseSpaceState):
    """A `PhaseSpaceState` whose higher harmonics are known only out to some radius."""

    field: MarchedField
    mean: complex
    """⟨a⟩, from the mean force."""

    def averages(self, factor: Factor) -> Array:
        averages = super().averages(factor)
        if factor in (LOWERING, RAISING):
            averages[0] = self.mean if factor == LOWERING else np.conj(self.mean)
        return averages

    def unknown(self, operator: Operator) -> float:
        """Estimate what the missing harmonics could add to ⟨O⟩.

        A kick reads every harmonic. Its error is taken as the norm of its matrix, times the mean of its power of r over
        the region where harmonics are missing. A monomial a†^p a^q reads only the harmonic |p − q|. Past the last
        subdomain, that harmonic of u is assumed to stay below a multiple of its largest value in that subdomain.
        """
        field = self.field
        radii = field.density.radii
        inner, outer = [0.0, *field.outer_radii][-2:]
        total = 0.0
        for term in operator:
            raisings, eta, lowerings = normal_order(term.factors[0]) or (0, 0, 0)
            step = abs(raisings - lowerings)
            size = radii ** (raisings + lowerings)
            if eta:
                is_far = radii > min(outer, WHOLE_STATE_UNTIL)
                total += field.density.average(is_far * size) * np.linalg.norm(term.matrix, 2)
            elif step:
                weights = self.basis.expand(term.matrix)
                if term.factors[0] in (LOWERING, RAISING):
                    weights[0] = 0
                last = field.shapes[-1](np.linspace(inner, outer, _SAMPLES)[1:], step + 1, slice(None))[step]
                largest = (np.abs(last) @ np.abs(weights)).max()
                total += _SAFETY_FACTOR * largest * field.density.average((radii > outer) * size)
        return float(total)
