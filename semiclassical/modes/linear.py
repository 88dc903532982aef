"""Lamb-Dicke theory for several modes. Those of nearly one frequency share the few-level system's noise.

With ȧ = −A a + noise, the matrix N_kl = ⟨a_k† a_l⟩ obeys dN/dt = −A* N − N Aᵀ + Q.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from qbench.aliases import Array
from qbench.distributions.radial import ThermalMixture
from qbench.errors import NoSteadyStateError, NotUniqueError
from qbench.model.parameters import equation_of
from qbench.model.system import AnySystem
from qbench.results import CoolingCurve, ModeCurve, ModeState, SteadyState
from semiclassical import lamb_dicke
from semiclassical.few_level.free import FreeSystem, liouvillian
from semiclassical.modes.members import Member, members_of
from semiclassical.validity import SMALL, lamb_dicke_conditions

_APART = 1000  # two modes' mismatch over their mutual coupling, past which that moves under 1e-6 of n
_NEAR = 0.2  # of their frequency. Further apart, the terms in a a that the theory drops would count as much
_ROUNDING = 1e-12


def _transform(free: FreeSystem, later: Array, source: Array, omega: float) -> complex:
    """∫₀^∞ dτ exp(iωτ) Tr[later exp(𝓛τ) source], without the part of the source that is stationary."""
    load = (source - np.trace(source) * free.state).ravel()
    load[free.trace_row] = 0
    return complex(-later.T.ravel() @ free.to_entries @ np.linalg.solve(free.shifted(np.array(omega)), load))


class _Cluster(NamedTuple):
    """Modes that are not independent."""

    indices: Array
    drift: Array
    """A, less their mean frequency."""
    noise: Array
    """Q."""

    def occupations(self, start: Array, noise: Array, times: Array) -> tuple[Array, Array]:
        """[mode, time], with their errors. A time may be infinite."""
        values, vectors = np.linalg.eig(self.drift)
        inverse = np.linalg.inv(vectors)
        rates = (values.conj()[:, None] + values)[..., None]
        scale = np.abs(self.drift).max()
        slowest = 2 * values.real.min()
        if np.isinf(times).any():
            _require_decay(slowest, scale, self.indices + 1)
            remembered, gathered = np.zeros(rates.shape), 1 / rates
        else:
            remembered = np.exp(-rates * times)
            gathered = np.where(rates == 0, times, -np.expm1(-rates * times) / np.where(rates == 0, 1, rates))
        first, source = (inverse.conj() @ matrix @ inverse.T for matrix in (np.diag(start), noise))
        turned = first[..., None] * remembered + source[..., None] * gathered
        n = np.einsum("ki,ijt,kj->kt", vectors.conj(), turned, vectors).real
        doubt = _ROUNDING * np.linalg.cond(vectors) ** 2 * (1 + scale * np.abs(gathered).max(axis=(0, 1)))
        return n, np.broadcast_to(doubt * np.maximum(n.max(axis=0), start.max()), n.shape)


def _require_decay(slowest: float, scale: float, numbers: Array) -> None:
    names = " and ".join(map(str, numbers))
    if abs(slowest) <= _ROUNDING * scale:
        raise NotUniqueError(f"A dark combination of the modes {names} is never cooled. Give them damping.")
    if slowest < 0:
        raise NoSteadyStateError(f"The drive amplifies the modes {names}, and linear theory does not saturate.")


def _clusters(system: AnySystem, members: list[Member]) -> list[_Cluster]:
    equation = equation_of(system)
    levels = equation.alone(0)
    free = FreeSystem(levels, liouvillian(levels))
    couplings = [equation.alone(index).coupling for index in range(len(members))]
    omega = np.array([member.omega for member in members])
    pull = np.diag([0j] * len(members))
    noise = pull.copy()
    mismatch = np.abs(omega - omega[:, None])
    for k, other in np.argwhere(mismatch < _NEAR * np.minimum(omega, omega[:, None])):
        middle = (omega[k] + omega[other]) / 2
        adjoint = couplings[other].conj().T
        pull[k, other] = _transform(free, couplings[k], adjoint @ free.state - free.state @ adjoint, middle)
        noise[k, other] = _transform(free, couplings[k].conj().T, couplings[other] @ free.state, -middle)
    damping = np.array([member.damping for member in members])
    noise += noise.conj().T + np.diag([member.bath_diffusion for member in members] - damping / 2)
    count, labels = connected_components(_APART * np.abs(pull) > mismatch, directed=False)
    clusters = []
    for indices in (np.flatnonzero(labels == label) for label in range(count)):
        drift = pull + np.diag(1j * (omega - omega[indices].mean()) + damping / 2)
        clusters.append(_Cluster(indices, drift[np.ix_(indices, indices)], noise[np.ix_(indices, indices)]))
    return [cluster for cluster in clusters if len(cluster.indices) > 1]


def _message(members: list[Member], occupations: list[float]) -> str:
    blur = sum(member.blur(n) for member, n in zip(members[1:], occupations[1:], strict=True))
    notes = [lamb_dicke_conditions(members[0].response, occupations[0])]
    if blur > SMALL / 10:
        notes.append(f"Warning: linear theory ignores that the other modes blur the drive, by x = {blur:.2g}.")
    return " ".join(filter(None, notes))


def _alone(member: Member) -> SteadyState:
    try:
        return lamb_dicke.steady_state(member.response)
    except NoSteadyStateError as refusal:
        raise NoSteadyStateError(f"Mode {member.number}: {refusal}") from None


def steady_state(system: AnySystem) -> SteadyState:
    members = members_of(system)
    states = {}
    for cluster in _clusters(system, members):
        count = len(cluster.indices)
        for place, index in enumerate(cluster.indices.tolist()):
            loads = cluster.noise, np.diag(np.eye(count)[place])
            (n, error), (response, _) = (
                cluster.occupations(np.zeros(count), load, np.array([math.inf])) for load in loads
            )
            total = system.omega_r / float(response[place, 0])
            rate = total - members[index].system.damping
            found = max(float(n[place, 0]), 0.0), float(error[place, 0])
            states[index] = lamb_dicke.thermal_state(
                members[index].response, *found, rate, total * found[1] / (n.max() or 1)
            )
    first, *others = (states.get(index) or _alone(member) for index, member in enumerate(members))
    return replace(
        first,
        other_modes=tuple(ModeState(n_f=one.n_f, n_f_error=one.n_f_error, n_lab=one.n_lab) for one in others),
        message=_message(members, [one.n_f for one in (first, *others)]),
    )


def evolve(system: AnySystem, times: Array, n_initial: float) -> CoolingCurve:
    members = members_of(system)
    starts = np.array([n_initial, *(mode.n_th for mode in system.other_modes)])
    curves = [lamb_dicke.evolve(member.response, times, start) for member, start in zip(members, starts, strict=True)]
    for cluster in _clusters(system, members):
        found = cluster.occupations(starts[cluster.indices], cluster.noise, times * system.omega_r)
        for index, n, error in zip(cluster.indices.tolist(), *found, strict=True):
            wigner = tuple(ThermalMixture((value,)) for value in n.tolist())
            curves[index] = replace(
                curves[index], n=n, n_error=error, n_lab=n + _lab(curves[index]) - curves[index].n, wigner=wigner
            )
    return replace(
        curves[0],
        other_modes=tuple(ModeCurve(n=one.n, n_error=one.n_error, n_lab=_lab(one)) for one in curves[1:]),
        message=_message(members, [max(start, one.n.max()) for start, one in zip(starts, curves, strict=True)]),
    )


def _lab(curve: CoolingCurve) -> Array:
    assert curve.n_lab is not None
    return curve.n_lab
