"""The stated ranges of the approximations. Each function names the conditions that fail."""

import math

from qbench.distributions.radial import Density
from qbench.distributions.rings import has_a_rival, skew
from qbench.errors import UnconvergedError
from semiclassical.response import Response

SMALL = 1 / 3
"""The ratio up to which we read the paper's ≪ as met."""

_ACCEPTABLE = 1e-3  # an error that is still small beside the theory's own
_LARGE_SHARE = 0.05
_NEARLY_COHERENT = 1.5  # g2 halfway between a ring and a thermal state
_DIFFUSION_ERROR = 0.4  # twice that of D in a limit cycle: it counts on the way down and on the way up


def _failed(ratios: dict[str, float]) -> str:
    failed = [f"{condition} fails (ratio {ratio:.2g})" for condition, ratio in ratios.items() if ratio > SMALL]
    return f"Outside its stated range: {'; '.join(failed)}." if failed else ""


def lamb_dicke_conditions(response: Response, occupation: float) -> str:
    return _failed(response.small_ratios(max(occupation, response.scales.n_th if response.scales.damping else 0)))


def fokker_planck_conditions(response: Response) -> str:
    return _failed(response.small_ratios())


def fokker_planck_warning(response: Response, occupation: float) -> str:
    """The theory errs by a share of n + ½, which near the ground state can be most of n."""
    own_error = response.own_error(occupation)
    if own_error <= _LARGE_SHARE * occupation or response.is_at_rest:
        return ""
    return (
        f"Warning: the theory's own error, of order η²(n + ½), may be {own_error:.1g} here, "
        f"beside n = {occupation:.2g}. Use exact."
    )


def caveats(response: Response, occupation: float, reached: float, rtol: float) -> str:
    """The message of an answer with this least n and relative error. A useless one is refused."""
    if not reached <= max(rtol, _ACCEPTABLE):
        raise UnconvergedError(
            f"The Fokker-Planck equation reached a relative error of {reached:.1e}, not rtol = {rtol:g}: it depends "
            "on amplitudes too large, or on features too sharp, to follow. Raise rtol."
        )
    shortfall = f"Converged to {reached:.0e} only." if reached > rtol else ""
    return " ".join(
        filter(None, (shortfall, fokker_planck_conditions(response), fokker_planck_warning(response, occupation)))
    )


def bimodal_conditions(response: Response, cooling_factor: float) -> str:
    n_ld = response.scales.n_th / cooling_factor
    return _failed(
        response.small_ratios() | {"1 ≪ ζ_LD": 1 / cooling_factor, "1 ≪ n_LD": 1 / n_ld if n_ld else math.inf}
    )


def limit_cycle_warning(occupation: float, g2: float) -> str:
    """The paper's D and M drop the oscillating part of the mean force, which matters only at a large amplitude."""
    if not (occupation > 1 and g2 < _NEARLY_COHERENT):
        return ""
    return "Warning: in a limit cycle, the theory's g2 − 1 and linewidth may err by 20%, however small η is."


def rival_ring_warning(density: Density) -> str:
    """Which of several limit cycles holds the state depends exponentially on the noise between them."""
    # The noise's skew only deepens a cold peak, which then wins by more than the theory says.
    is_a_ring = density.number_spread < density.mean_square / 2
    if not has_a_rival(density, _DIFFUSION_ERROR + (skew(density) if is_a_ring else 0)):
        return ""
    return "Warning: several limit cycles compete, and the theory may favour the wrong one. Use exact."
