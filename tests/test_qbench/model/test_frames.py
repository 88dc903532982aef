"""A frame that qbench works in never shows."""

import numpy as np
import pytest
import qutip
from qutip import destroy, qeye

import comparisons
import qbench
import semiclassical
from tests import plain_qutip

CUTOFF = 22
A, LOWER = qeye(2) & destroy(CUTOFF), destroy(2) & qeye(CUTOFF)
OMEGA = np.array([-1.3, -0.4, 0, 0.05, 0.4, 1])
FRAMES = [0, -0.4, 1e-6, 0.4]


def script(frequency, coupling=0.5):
    hamiltonian = frequency * A.dag() * A + (frequency + 0.1) * LOWER.dag() * LOWER
    return hamiltonian + coupling * (A.dag() * LOWER + LOWER.dag() * A), [LOWER, 0.5 * A, 0.25 * A.dag()]


@pytest.mark.parametrize("method", ["fock", "wigner"])
@pytest.mark.parametrize("frequency", FRAMES)
def test_spectra(frequency, method):
    given = script(frequency)
    model = qbench.from_qutip(*given)
    pairs = [
        (qbench.displacement_spectrum(model, -OMEGA, method), A + A.dag()),
        (qbench.emission_spectrum(model, OMEGA, method), LOWER),
        (qbench.emission_spectrum(model, OMEGA, method, operator=qutip.sigmax()), LOWER + LOWER.dag()),
    ]
    for found, operator in pairs:
        assert np.all(
            np.abs(found.spectrum - plain_qutip.spectrum(*given, operator, OMEGA)) <= found.spectrum_error + 1e-8
        )


@pytest.mark.parametrize("method", ["exact", "fokker-planck", "lamb-dicke"])
@pytest.mark.parametrize("frequency", [0, -0.3])
def test_narrow_lines_on_the_default_grid(frequency, method):
    """At weak coupling they are Lorentzians at ±ω_r, of width γ + 4g²/Γ."""
    model = qbench.load_model("jaynes-cummings", omega_r=frequency, coupling=1e-3, decay=0.4, damping=1e-5, n_th=2)
    found = (qbench if method == "exact" else semiclassical).displacement_spectrum(model, None, method)
    lines = [area * 2e-5 / ((sign * found.omega - frequency) ** 2 + 1e-10) for sign, area in ((1, 2), (-1, 1))]
    near = np.abs(np.abs(found.omega) - abs(frequency)) < 1e-3
    assert found.spectrum[near] == pytest.approx(np.sum(lines, axis=0)[near], rel=5e-3)
    assert np.trapezoid(found.spectrum, found.omega) / (2 * np.pi) == pytest.approx(3, rel=2e-3)
    peaks = comparisons.compare_peaks(model, method)
    assert list(peaks.peak_centre) == pytest.approx(sorted({frequency, -frequency}), abs=1e-7)
    assert peaks.n_f_from_fit.isna().all()


@pytest.mark.parametrize("frequency", FRAMES)
def test_the_model_and_its_operators_are_the_scripts(frequency):
    hamiltonian, c_ops = script(frequency)
    model = qbench.from_qutip(hamiltonian, c_ops)
    assert model.omega_r == pytest.approx(frequency, abs=1e-15)
    assert qbench.hamiltonian(model, CUTOFF) == hamiltonian
    assert qbench.liouvillian(model, CUTOFF) == qutip.liouvillian(hamiltonian, c_ops)


def test_the_noise_of_the_force():
    model = qbench.from_qutip(*script(0, coupling=0.01))
    assert semiclassical.spectrum(model, OMEGA) == pytest.approx(1e-4 / (0.25 + (OMEGA - 0.1) ** 2))


@pytest.mark.parametrize("method", ["exact", "qutip"])
def test_levels_that_are_not_those_of_the_conserved_number(method):
    turn = (0.4j * qutip.sigmay()).expm() & qeye(CUTOFF)
    hamiltonian, c_ops = script(0)
    hamiltonian, c_ops = turn * hamiltonian * turn.dag(), [turn * jump * turn.dag() for jump in c_ops]
    start, times = qutip.fock_dm(2, 0) & qutip.fock_dm(CUTOFF, 0), [0, 0.7, 2]
    expected = qutip.mesolve(hamiltonian, start, times, c_ops, e_ops=[LOWER.dag() * LOWER]).expect[0]
    model = qbench.from_qutip(hamiltonian, c_ops).replace(initial_level="0")
    assert qbench.evolve(model, times, method, n_initial=0).levels[1] == pytest.approx(expected, abs=2e-4)


def test_every_table_in_a_frame_that_stands_still():
    laboratory = qbench.load_model("jaynes-cummings", coupling=0.02, decay=0.4, damping=1e-3, n_th=2)
    still = laboratory.replace(omega_r=0)
    for table, column in (
        (lambda model: comparisons.compare(model, ["exact", "fokker-planck", "lamb-dicke"]), "cooling_rate"),
        (lambda model: comparisons.compare_curves(model, [100]), "n"),
        (lambda model: comparisons.compare_rates(model, 20), "cooling_rate"),
        (lambda model: comparisons.run_sweep([{"n_th": 1}], model=model, workers=1), "n_f"),
    ):
        assert list(table(still)[column]) == pytest.approx(list(table(laboratory)[column]), rel=2e-3)
    assert set(comparisons.compare_curves(still, methods="lamb-dicke").omega_r) == {0}
    assert set(comparisons.compare_rates(still, methods="floquet").status) == {"ok"}


def test_a_quality_needs_the_devices_frequency():
    with pytest.raises(qbench.InvalidInputError, match="omega_r = 0"):
        qbench.load_model("jaynes-cummings", omega_r=0, coupling=0.02, decay=0.4, quality=1e3)


@pytest.mark.parametrize("size", [1e-29, 1e20])
def test_the_size_of_an_observable_changes_no_relative_error(size):
    model = qbench.from_qutip(*script(1, coupling=0.1))
    plain, sized = (qbench.emission_spectrum(model, OMEGA, operator=factor * destroy(2).full()) for factor in (1, size))
    assert sized.spectrum == pytest.approx(size**2 * plain.spectrum)
    assert sized.spectrum_error == pytest.approx(size**2 * plain.spectrum_error, rel=0.1)


@pytest.mark.parametrize(
    "call",
    [
        qbench.steady_state,
        qbench.displacement_spectrum,
        qbench.emission_spectrum,
        lambda given: qbench.steady_state(given, [A]),
        *(lambda given, one=one: one(given, 5) for one in (qbench.evolve, qbench.cooling_rate, qbench.hamiltonian)),
        *(getattr(semiclassical, name) for name in ("steady_state", "cooling_rate", "lamb_dicke_rate", "bloch_matrix")),
        *(getattr(comparisons, name) for name in comparisons.__all__ if name.startswith(("compare", "optimize"))),
    ],
)
def test_a_qobj_in_place_of_a_system(call):
    with pytest.raises(qbench.InvalidInputError, match=r"is a Qobj.*from_qutip"):
        call(A.dag() * A)
