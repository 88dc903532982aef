"""The theories for several modes."""

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson, simpson
from scipy.special import i0e, ive, j0

import comparisons
import qbench
import semiclassical
from qbench import Mode
from semiclassical.modes.choice import torus_of
from semiclassical.modes.members import members_of
from tests.reference import SPECTATOR_RATES, SYSTEMS, beam

FIG5_DRIVE = {"detuning": -1, "rabi": 0.1, "tls_decay": 0.15}
STRONG = qbench.System(
    detuning=-0.8,
    rabi=0.5,
    coupling=0.1,
    tls_decay=0.4,
    tls_dephasing=0.03,
    n_tls=0.1,
    other_modes=[Mode(omega=2.76, coupling=-0.3)],
)
WEAK = qbench.System(
    detuning=-1.2,
    rabi=0.5,
    coupling=0.01,
    tls_decay=0.6,
    damping=1e-5,
    n_th=0.3,
    other_modes=[Mode(omega=1.7, coupling=0.015, damping=4e-5, n_th=0.2)],
)


def occupations(state):
    return np.array([one.n_f for one in (state, *state.other_modes)])


@pytest.mark.parametrize(("n_th", "alpha", "expected"), SPECTATOR_RATES)
def test_the_mean_rate(n_th, alpha, expected):
    system = qbench.System(**FIG5_DRIVE, coupling=0.01, other_modes=[Mode(omega=6.267, coupling=0.01, n_th=n_th)])
    assert semiclassical.cooling_rate(system, alpha) == pytest.approx(expected, rel=3e-5)


@pytest.mark.parametrize(("rabi", "x", "widest"), [(1e-3, 150, 1e-4), (0.1, 150, 0.3), (0.3, 150, 1), (0.1, 1e4, 0.1)])
def test_the_error_bar_of_a_very_hot_mode_holds_its_saturation(rabi, x, widest):
    """A mode so fast only takes the factor J₀(2ηr) from Ω, so the mean is one over systems with a single mode."""
    alone = qbench.System(**FIG5_DRIVE, coupling=0.01)
    drives = np.polynomial.Chebyshev.interpolate(
        np.vectorize(lambda share: semiclassical.cooling_rate(alone.replace(rabi=rabi * share**0.5), 1)), 30, [0, 1]
    )
    radii = np.linspace(0, 5, 20001)
    expected = simpson(2 * radii * np.exp(-(radii**2)) * drives(j0(np.sqrt(2 * x) * radii) ** 2), x=radii)
    system = alone.replace(rabi=rabi, other_modes=[Mode(omega=3000.3, coupling=30.003, n_th=x / 2e-4 - 0.5)])
    row = comparisons.compare_rates(system, [1], "floquet").iloc[0]
    assert abs(row.cooling_rate - expected) <= row.cooling_rate_error < widest * expected
    assert "mean sidebands" in row.message


def test_the_bloch_vector_and_the_matrices_agree_and_begin_as_one_mode():
    alpha = np.array([0, 12.0])
    bloch, matrices = (
        torus_of(one, members_of(one), {}).rows(alpha, np.array([0, 9.0])) for one in (STRONG, STRONG.as_model())
    )
    assert bloch[:4] == pytest.approx(matrices[:4], rel=1e-5)
    alone = STRONG.replace(other_modes=[])
    expected = [semiclassical.cooling_rate(alone, alpha), sum(semiclassical.diffusion_terms(alone, alpha)).real]
    assert bloch[[0, 2], :, 0] == pytest.approx(np.array(expected), rel=1e-6)


@pytest.mark.parametrize("blurs", [(1, 0.3), (0.3, 2, 0.5), (400,)])
def test_at_weak_drive_each_fast_mode_takes_its_own_factor(blurs):
    alone = qbench.System(detuning=-1, rabi=1e-3, tls_decay=0.01, coupling=0.01)
    others = [
        Mode(omega=omega, coupling=0.01 * omega, n_th=x / 2e-4)
        for x, omega in zip(blurs, (23.3, 41.77, 87.1), strict=False)
    ]
    ratio = semiclassical.cooling_rate(alone.replace(other_modes=others)) / semiclassical.cooling_rate(alone)
    assert ratio == pytest.approx(np.prod(i0e(blurs)), rel=1e-2)


@pytest.mark.parametrize("method", ["lamb-dicke", "fokker-planck"])
def test_the_theories_meet_exact_at_weak_coupling(method):
    exact = qbench.steady_state(WEAK, rtol=1e-4)
    for system in (WEAK, WEAK.as_model()):
        theory = semiclassical.steady_state(system, method, 1e-4)
        assert occupations(theory) == pytest.approx(occupations(exact), rel=2e-3)
        assert (theory.cooling_rate, theory.other_modes[0].n_lab) == pytest.approx(
            (exact.cooling_rate, exact.other_modes[0].n_lab), rel=2e-3
        )
        assert theory.number_distribution([0, 1]) == pytest.approx(exact.number_distribution([0, 1]), abs=1e-3)


@pytest.mark.parametrize("mismatch", [0, 3e-5])
def test_linear_theory_knows_the_dark_mode(mismatch):
    system = WEAK.replace(omega_2=1 + mismatch, damping_2=1e-5, n_th=0.15)
    assert occupations(semiclassical.steady_state(system, "lamb-dicke")) == pytest.approx(
        occupations(qbench.steady_state(system, rtol=1e-4)), rel=2e-3
    )
    with pytest.raises(qbench.NotApplicableError, match="dark combination"):
        semiclassical.steady_state(system)


def test_linear_theory_follows_two_equal_modes_in_time():
    both = beam("beam-degenerate")
    times = np.array([0, 200, 1e5])
    bright = semiclassical.evolve(both.replace(other_modes=[], coupling=np.hypot(0.1, 0.05)), times, "lamb-dicke").n
    curve = semiclassical.evolve(both, times, "lamb-dicke")
    assert [curve.n, curve.other_modes[0].n] == pytest.approx(
        np.array([0.8 * bright + 0.1, 0.2 * bright + 0.4]), rel=1e-9
    )
    with pytest.raises(qbench.NotUniqueError, match="dark combination"):
        semiclassical.steady_state(both.replace(damping=0, damping_2=0), "lamb-dicke")


def test_a_faint_second_mode_leaves_the_crossover_alone():
    state = semiclassical.steady_state(
        SYSTEMS["fig5"].replace(omega_2=6.267, coupling_2=1e-9, damping_2=1e-4, n_th_2=300)
    )
    alone = semiclassical.steady_state(SYSTEMS["fig5"])
    for name in ("n_f", "cooling_rate", "g2", "p_ground"):
        assert abs(getattr(state, name) - getattr(alone, name)) <= getattr(state, f"{name}_error") + getattr(
            alone, f"{name}_error"
        )
    assert state.other_modes[0].n_f == pytest.approx(300)


def test_swapping_two_hot_modes_swaps_the_answers():
    first, second = {"coupling": 0.03, "damping": 2e-6, "n_th": 300}, {"coupling": 0.05, "damping": 1e-5, "n_th": 500}
    drive = {"detuning": -1.2, "rabi": 0.4, "tls_decay": 0.8}
    one = semiclassical.steady_state(
        qbench.System(**drive, **first, other_modes=[Mode(omega=1.7, **second)]), rtol=1e-4
    )
    other = semiclassical.steady_state(
        qbench.System(**drive, omega_r=1.7, **second, other_modes=[Mode(omega=1, **first)]), rtol=1e-4
    )
    assert occupations(one) == pytest.approx(occupations(other)[::-1], rel=2e-4)


@pytest.mark.parametrize(("damping", "is_slow"), [(1e-4, False), (1e-17, True)])
def test_a_slow_spectator_is_averaged_after_the_cooling_and_a_fast_one_before(damping, is_slow):
    """The rate is Γ J₀², for a resonator that stays linear. The spectator is too fast for the drive to move it."""
    alone = qbench.System(detuning=-1, rabi=0.01, tls_decay=0.1, coupling=1e-4, damping=1e-12, n_th=1e3)
    system = alone.replace(other_modes=[Mode(omega=3000.3, coupling=3.0003e-3, damping=damping, n_th=0.25e12)])
    squares, weights = np.polynomial.laguerre.laggauss(150)
    rates = semiclassical.lamb_dicke_rate(alone) * j0(np.sqrt(squares)) ** 2
    expected = weights @ (1e-9 / (1e-12 + rates)) if is_slow else 1e-9 / (1e-12 + weights @ rates)
    state = semiclassical.steady_state(system, rtol=1e-3)
    assert state.n_f == pytest.approx(expected, rel=0.015)
    assert ("keeps its amplitude" in state.message) == is_slow
    assert ("keeps its amplitude" in comparisons.compare_rates(system, [1], "floquet").message[0]) == is_slow


def test_a_third_mode_by_its_sidebands_is_near_the_same_mode_in_full():
    hot = {"omega": 6.267, "coupling": 0.03, "damping": 1e-2, "n_th": 2000}
    alone = qbench.System(**FIG5_DRIVE, coupling=0.03, damping=1e-6, n_th=300)
    in_full = semiclassical.steady_state(alone.replace(other_modes=[Mode(**hot)]), rtol=1e-3)
    # Its blur exceeds the other's, but it is so fast that it only takes the factor exp(−x) I₀(x) from Ω².
    partner = Mode(omega=500.3, coupling=0.05003, damping=1e-2, n_th=0.5e7)
    as_third = semiclassical.steady_state(
        alone.replace(rabi=0.1 / i0e(0.1) ** 0.5, other_modes=[Mode(**hot), partner]), rtol=1e-3
    )
    assert occupations(as_third)[:2] == pytest.approx(occupations(in_full), rel=5e-3)
    assert "modes 1 and 3" in as_third.message


def classical_occupations(first, second, factor):
    """Of two systems of one mode each, at weak drive, where each mode splits the other's line into thermal sidebands.

    `factor` multiplies the rates. The baths are so hot that they make all of the diffusion.
    """
    pair, orders, shares = (first, second), np.arange(-8, 9), np.linspace(0, 6, 401)
    rates = [
        [
            semiclassical.cooling_rate(one.replace(detuning=one.detuning + j * other.omega_r), shares * one.n_th**0.5)
            for j in orders
        ]
        for one, other in (pair, pair[::-1])
    ]
    n = [one.n_th for one in pair]
    for k in [0, 1] * 20:
        rate = factor * ive(orders, 2 * pair[1 - k].eta ** 2 * n[1 - k]) @ rates[k]
        weights = shares * np.exp(-cumulative_simpson(2 * shares * (1 + rate / pair[k].damping), x=shares, initial=0))
        n[k] = pair[k].n_th * simpson(shares**2 * weights, x=shares) / simpson(weights, x=shares)
    return np.array(n)


def test_the_error_bars_hold_what_is_unsettled_in_a_third_mode():
    drive = {"detuning": -1.2, "rabi": 1e-4, "tls_decay": 0.8}
    first = {"coupling": 1e-6, "damping": 3e-21, "n_th": 1.2e9}
    third = {"coupling": 1.7e-6, "damping": 1e-20, "n_th": 3e11}
    # It is followed, as its x is the largest. It is so fast and so damped that it only takes exp(−x) I₀(x) from Ω².
    partner = Mode(omega=3000.3, coupling=3.0003e-3, damping=1e-13, n_th=0.35e12)
    system = qbench.System(**drive, **first, other_modes=[partner, Mode(omega=1.7, **third)])
    expected = classical_occupations(
        qbench.System(**drive, **first), qbench.System(**drive, omega_r=1.7, **third), i0e(0.7)
    )
    state = semiclassical.steady_state(system)
    for mode, n_f in zip((state, state.other_modes[1]), expected, strict=True):
        assert abs(mode.n_f - n_f) <= mode.n_f_error < 1e-3 * n_f


def test_a_low_resonance_is_named():
    assert "resonance 1:3" in semiclassical.steady_state(beam("beam-harmonic"), rtol=1e-3).message
    assert "resonance" not in semiclassical.steady_state(beam("beam-cold"), rtol=1e-3).message


@pytest.mark.parametrize(
    "ask",
    [
        semiclassical.displacement_spectrum,
        semiclassical.diffusion_terms,
        semiclassical.frequency_shift,
        semiclassical.crossover_constants,
        comparisons.optimize,
        lambda system: semiclassical.steady_state(system, "bimodal"),
        lambda system: semiclassical.evolve(system, [1]),
        lambda system: semiclassical.bessel_rate(system, 1),
    ],
)
def test_no_theory_drops_a_mode(ask):
    with pytest.raises(qbench.NotApplicableError, match="a second mode"):
        ask(WEAK)


@pytest.mark.parametrize("method", ["lamb-dicke", "fokker-planck", "bimodal"])
def test_a_mode_without_coupling_changes_nothing(method):
    state = semiclassical.steady_state(SYSTEMS["fig5"].replace(omega_2=1, coupling_2=0), method)
    assert state.n_f == semiclassical.steady_state(SYSTEMS["fig5"], method).n_f
    assert np.isnan(state.other_modes[0].n_f) and "no n_f" in state.message
