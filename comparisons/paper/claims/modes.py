"""Higher modes of the beam (Sec. VI)."""

import math
from functools import partial

from scipy.optimize import brentq

from comparisons.paper import modes
from comparisons.paper.claims.claim import Claim, near
from comparisons.paper.common import FIGURE_5
from semiclassical import cooling_rate, lamb_dicke_rate, multimode_beta, single_mode_limit
from semiclassical.multimode import beam_modes, with_real_modes

_BEAMS = {"cantilever": 4, "clamped": 4, "high-stress": 12}
"""Each with the number of higher modes that make up over 99% of its β."""
_WHY = "The paper squares the mean of the drive. But a mode keeps its amplitude, so the mean of the square counts."


def exact_over_the_estimate(eta: float, n_th: float) -> float:
    x, ratio = modes.by_the_noise(eta, n_th)
    return ratio / math.exp(-x)


def limit_over_the_paper_s(beam: str, e_folds: float) -> float:
    """The N_th at which the rate has fallen by so much, by Floquet theory at Figure 5's drive."""
    alone = FIGURE_5.replace(coupling=1e-3)
    printed = e_folds * single_mode_limit(alone, multimode_beta(beam))

    def excess(share: float) -> float:
        system = with_real_modes(alone.replace(n_th=share * printed), beam, _BEAMS[beam])
        return float(cooling_rate(system)) / lamb_dicke_rate(alone) - math.exp(-e_folds)

    return float(brentq(excess, 0.3, 6, rtol=1e-6))


def share_of_two_modes(beam: str) -> float:
    return multimode_beta(beam_modes(beam)[:2]) / multimode_beta(beam)


CLAIMS = (
    Claim(
        "sec:MultiMode",
        "β of the cantilever, with λ_k following the mode shape alone",
        "0.0085",
        lambda: multimode_beta("cantilever"),
        near(0.0085, 0.01),
    ),
    Claim(
        "sec:MultiMode",
        "The same, with the zero-point factor",
        "0.0085",
        lambda: multimode_beta("cantilever", "zero-point"),
        near(0.0085, 0.01),
        "The printed value leaves out ω_k^(−1/2).",
    ),
    Claim(
        "sec:MultiMode",
        "β of the clamped beam, with λ_k following the mode shape alone",
        "0.011",
        lambda: multimode_beta("clamped"),
        near(0.011, 0.046),
    ),
    Claim(
        "sec:MultiMode",
        "The same, with the zero-point factor",
        "0.011",
        lambda: multimode_beta("clamped", "zero-point"),
        near(0.011, 0.046),
        "The printed value leaves out ω_k^(−1/2).",
    ),
    Claim(
        "sec:MultiMode",
        "The share of β from the first two higher modes, for the cantilever or clamped beam, whichever is less",
        "only one or two modes contribute",
        lambda: min(map(share_of_two_modes, ("cantilever", "clamped"))),
        (0.95, 1),
    ),
    Claim(
        "sec:MultiMode",
        "β of the high-stress beam, with λ_k following the mode shape alone",
        "0.096",
        lambda: multimode_beta("high-stress"),
        near(0.096, 0.01),
        "The printed value is the sum of the first three terms.",
    ),
    Claim(
        "sec:MultiMode",
        "The same, with the zero-point factor",
        "0.096",
        lambda: multimode_beta("high-stress", "zero-point"),
        near(0.096, 0.01),
        "The printed value leaves out ω_k^(−1/2).",
    ),
    Claim(
        "eq:ReducedRc",
        "The exact rate over the estimate, for a second mode with x = 0.2",
        "1",
        partial(exact_over_the_estimate, *modes.SECOND_MODES[0]),
        (0.5, 2),
    ),
    Claim(
        "eq:ReducedRc",
        "The same at x = 5",
        "1",
        partial(exact_over_the_estimate, *modes.SECOND_MODES[-1]),
        (0.5, 2),
        _WHY,
    ),
    *(
        Claim(
            "eq:ReducedRc",
            f"The temperature at which the {beam} beam's higher modes cut the rate {fall}, over the paper's",
            "1",
            partial(limit_over_the_paper_s, beam, e_folds),
            (0.5, 2),
            _WHY if e_folds > 1 else "",
        )
        for fall, e_folds in (("by e", 1), ("tenfold", math.log(10)))
        for beam in _BEAMS
    ),
    Claim(
        "sec:MultiMode",
        "A two-mode cooling scheme can remove the effect of higher modes",
        "can be sufficient",
        reason="No scheme is specified.",
    ),
)
