"""The master equation of Rabl's paper, written a second time for the reference solvers.

The other solvers receive the `Equation` that `qbench.model` makes of a `System`. If the reference used the same one, a
mistake in that translation would go unnoticed. So it is built again here from QuTiP's operators:

    H = −(δ/2) σz + (Ω/2) σx + ω_r a†a + (λ/2) σz (a + a†),

with the TLS's decay, thermal excitation and dephasing, and the resonator's bath. Each further mode couples to σz in the
same way. The labels in the comments are those of the paper's equations.
"""

import numpy as np
import qutip

from qbench.model.equation import Equation, Oscillator
from qbench.model.system import AnySystem, System
from qbench.model.terms import IDENTITY, LOWERING, RAISING, Term


def for_the_reference(system: AnySystem, equation: Equation) -> Equation:
    """Return the equation that the reference solves in place of `equation`.

    For a `System` it is written independently, in the unit of `equation`. For any other model it is `equation` itself,
    in the user's frame if it has one.
    """
    if not isinstance(system, System):
        return equation.in_users_frame or equation
    sigma_x = qutip.sigmax().full()
    sigma_z = qutip.sigmaz().full()
    # eq:H
    hamiltonian = (
        Term(-system.detuning / 2 * sigma_z, (IDENTITY,)),
        Term(system.rabi / 2 * sigma_x, (IDENTITY,)),
        Term(system.coupling / 2 * sigma_z, (LOWERING,)),
        Term(system.coupling / 2 * sigma_z, (RAISING,)),
    )
    # eq:ME
    channels = (
        (system.tls_decay * (system.n_tls + 1), qutip.sigmam().full()),
        (system.tls_decay * system.n_tls, qutip.sigmap().full()),
        (system.tls_dephasing / 2, sigma_z),
    )
    written = Equation(
        level_names=("e", "g"),
        initial_level=1,
        modes=(Oscillator(system.omega_r, system.damping, system.n_th, system.heating_rate),),
        hamiltonian=hamiltonian,
        jumps=tuple((Term(np.sqrt(rate) * jump, (IDENTITY,)),) for rate, jump in channels if rate),
    )
    # eq:HMM
    others = [
        (Oscillator(mode.omega, mode.damping, mode.n_th, mode.heating_rate), mode.coupling / 2 * sigma_z)
        for mode in system.other_modes
    ]
    return written.with_modes(others).in_units_of(equation.unit)
