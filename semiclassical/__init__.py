"""The approximations of P. Rabl, "Cooling of mechanical motion with a two level system: the high
temperature regime". Equations go by their labels in the paper's source, which docs/theory.md lists."""

from semiclassical.bloch import bloch_matrix, bloch_steady_state
from semiclassical.crossover import Crossover, crossover_constants
from semiclassical.floquet import bessel_rate, cooling_rate, diffusion_terms, frequency_shift
from semiclassical.lamb_dicke import ideal_occupation, lamb_dicke_rate, minimal_occupation, sideband_rate, spectrum
from semiclassical.methods import displacement_spectrum, evolve, steady_state
from semiclassical.multimode import multimode_beta, rate_reduction, single_mode_limit, with_higher_modes

__all__ = [
    "Crossover",
    "bessel_rate",
    "bloch_matrix",
    "bloch_steady_state",
    "cooling_rate",
    "crossover_constants",
    "diffusion_terms",
    "displacement_spectrum",
    "evolve",
    "frequency_shift",
    "ideal_occupation",
    "lamb_dicke_rate",
    "minimal_occupation",
    "multimode_beta",
    "rate_reduction",
    "sideband_rate",
    "single_mode_limit",
    "spectrum",
    "steady_state",
    "with_higher_modes",
]
