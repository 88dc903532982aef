"""Γ_c(α) of the resonator, as a mean over the thermal motion of the other modes."""

import numpy as np
from numpy.polynomial import legendre

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.model.system import AnySystem
from semiclassical.door import two_level_system
from semiclassical.modes.choice import partner_of, torus_of
from semiclassical.modes.members import Member, members_of, memory_warning, resonance_warning
from semiclassical.modes.torus import Torus
from semiclassical.validity import fokker_planck_conditions

_E_FOLDS = 20  # of a thermal distribution, that the mean covers
_RTOL = 1e-6  # of the mean of |Γ_c|
_ACCEPTABLE = 1e-3
_DOUBLINGS = 4
_ONLY_A_BLUR = 100  # the x past which a mode spreads the line so thinly that its own fluctuations hardly count
_MOVED = 0.1  # the drive's rate on a mode, over its damping


def _mean(torus: Torus, alpha: Array, occupation: float) -> tuple[Array, Array]:
    """Over the second mode's Wigner function, by Gauss's rule. With its error."""
    width = np.sqrt(occupation + 0.5)
    count = 14 + int(2 * torus.eta[1] * width * np.sqrt(_E_FOLDS))
    before = np.full(len(alpha), np.inf)
    for _ in range(_DOUBLINGS):
        nodes, weights = legendre.leggauss(count)
        radii = np.sqrt(_E_FOLDS) * (nodes + 1) / 2
        weights = weights * radii * np.exp(-(radii**2))
        rates = torus.rows(alpha, width * radii)[0]
        mean = rates @ weights / weights.sum()
        scale = np.abs(rates) @ weights / weights.sum()
        change = np.abs(mean - before)
        if np.all(change <= _RTOL * scale):
            break
        before = mean
        count *= 2
    if not np.all(change <= _ACCEPTABLE * scale):
        raise UnconvergedError("The mean over the second mode does not converge: the line is too narrow or saturated.")
    return mean, change + _RTOL * scale


def _warnings(members: list[Member], rates: Array) -> list[str]:
    moved = [str(one.number) for one in members[1:] if abs(one.linear_rates[0]) > _MOVED * one.damping]
    return [
        fokker_planck_conditions(members[0].response),
        resonance_warning(members),
        memory_warning(members[1:], float(np.abs(rates).max(initial=0)) + members[0].damping),
        f"Mode {' and '.join(moved)} is taken at its n_th, though the drive would move it from there." if moved else "",
    ]


def mean_rate(system: AnySystem, alpha: Array) -> tuple[Array, Array, str]:
    """In the user's unit, for a flat array of amplitudes. With its error, and what to say of it."""
    members = members_of(system)
    resonance_warning(members)
    occupations = {member: member.thermal for member in members}
    partner = partner_of(members, occupations)
    if partner.blur(partner.thermal) > _ONLY_A_BLUR and two_level_system(system):
        rates = torus_of(system, members[:1], occupations).rows(alpha, np.zeros(1))[0, :, 0]
        errors = _RTOL * np.abs(rates)
    else:
        rates, errors = _mean(torus_of(system, [members[0], partner], occupations), alpha, partner.thermal)
    message = " ".join(
        filter(None, ["This is the mean over the other modes' thermal motion.", *_warnings(members, rates)])
    )
    return system.omega_r * rates, system.omega_r * errors, message
