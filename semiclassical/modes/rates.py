"""Γ_c(α) of the resonator, as a mean over the thermal motion of the other modes."""

import numpy as np
from numpy.polynomial import legendre

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.model.system import AnySystem
from semiclassical.entry_point import two_level_system
from semiclassical.modes.choice import partner_of, torus_of
from semiclassical.modes.members import Member, members_of, memory_warning, resonance_warning
from semiclassical.modes.torus import Torus
from semiclassical.validity import fokker_planck_conditions

_E_FOLDS = 20  # of a thermal distribution, that the mean covers
_RTOL = 1e-6  # of the mean of |Γ_c|
_ACCEPTABLE = 1e-3
_DOUBLINGS = 4
_ONLY_A_BLUR = 100  # the x past which a mode enters by its mean sidebands, since the cost of the full mean grows as x
_SAMPLES = 64  # amplitudes at which the error of that is read. They span its decades, and do not resolve its ripple
_SAMPLING_MARGIN = 2  # for the ripple that they miss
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


def _sideband_error(torus: Torus, blurred: Torus, alpha: Array, rates: Array) -> Array:
    """How far the `rates` of the `blurred` line may lie from the mean of Γ_c(α, r) over the second mode of `torus`.

    The stand-in `far_rows` is z̄ times a function that is linear in the line's shape. With z̄ held at its value for the
    blurred line, it is therefore a control variate c(r), whose mean is the stand-in of the blurred line. So

        |⟨Γ_c⟩ − rates| ≤ ⟨|Γ_c − c|⟩ + |⟨c⟩ − rates|.

    Both terms vanish faster than the rate as the drive weakens. The first has no cancellation, so few samples give it.
    """
    width = np.sqrt(torus.members[1].thermal + 0.5)
    core = 1 / (2 * torus.eta[1])
    edges = core * np.sinh(np.linspace(0, np.arcsinh(width * np.sqrt(_E_FOLDS) / core), _SAMPLES + 1))
    weights = -np.diff(np.exp(-((edges / width) ** 2)))
    radii = (edges[:-1] + edges[1:]) / 2
    sampled = torus.rows(alpha, radii)[0]
    far = torus.far_rows(alpha, radii)
    far_blurred = blurred.far_rows(alpha, np.zeros(1))
    assert far is not None and far_blurred is not None
    control = far[0] / far[4] * far_blurred[4]
    return _SAMPLING_MARGIN * np.abs(sampled - control) @ weights + np.abs(far_blurred[0, :, 0] - rates)


def _warnings(members: list[Member], rates: Array) -> list[str]:
    moved = [str(one.number) for one in members[1:] if abs(one.linear_rates[0]) > _MOVED * one.damping]
    return [
        fokker_planck_conditions(members[0].response),
        resonance_warning(members),
        memory_warning(members[1:], float(np.abs(rates).max(initial=0)) + members[0].damping),
        f"Mode {' and '.join(moved)} is taken at its n_th, though the drive would move it from there." if moved else "",
    ]


def mean_rate(system: AnySystem, alpha: Array, needs_error: bool = True) -> tuple[Array, Array, str]:
    """In the user's unit, for a flat array of amplitudes. With its error, and what to say of it.

    An error that costs more than the rate is NaN, unless it is needed.
    """
    members = members_of(system)
    resonance_warning(members)
    occupations = {member: member.thermal for member in members}
    partner = partner_of(members, occupations)
    torus = torus_of(system, [members[0], partner], occupations)
    notes = ["This is the mean over the other modes' thermal motion."]
    if partner.blur(partner.thermal) > _ONLY_A_BLUR and two_level_system(system):
        blurred = torus_of(system, members[:1], occupations)
        rates = blurred.rows(alpha, np.zeros(1))[0, :, 0]
        errors = _RTOL * np.abs(rates) + (_sideband_error(torus, blurred, alpha, rates) if needs_error else np.nan)
        notes.append(f"Mode {partner.number} enters by its mean sidebands, which is exact only at weak drive.")
    else:
        rates, errors = _mean(torus, alpha, partner.thermal)
    message = " ".join(filter(None, [*notes, *_warnings(members, rates)]))
    return system.omega_r * rates, system.omega_r * errors, message
