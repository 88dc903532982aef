"""Higher modes of the beam (Sec. VI)."""

from comparisons.paper.claims.claim import Claim, near
from semiclassical import (
    multimode_beta,
)
from semiclassical.multimode import beam_modes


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
        "sec:MultiMode",
        "A two-mode cooling scheme can remove the effect of higher modes",
        "can be sufficient",
        reason="No scheme is specified.",
    ),
)
