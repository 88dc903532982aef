"""What counts from a displaced origin, or drops a phase, says so."""

import re
import warnings

import numpy as np
import pytest
import qutip

import qbench
import semiclassical
from tests.reference import PLAIN, SYSTEMS

FORCED = """
format_version = 2
title = "A forced mode"
levels = ["g", "e"]
[parameters]
force = { default = 3 }
[hamiltonian]
"e,e" = 1
[coupling]
"g,g" = "force"
"e,e" = "force"
"g,e" = 0.1
[[jumps]]
rate = 0.1
operator = { "g,e" = 1 }
"""


def script(cutoff, force=3):
    a, s = qutip.destroy(cutoff) & qutip.qeye(2), qutip.qeye(cutoff) & qutip.destroy(2)
    exchange = 0.1 * (a.dag() * s + s.dag() * a)
    return 0.5 * (a.dag() * a + s.dag() * s) + exchange + force * (a + a.dag()), [a, 0.3 * s]


QUESTIONS = [
    qbench.steady_state,
    lambda model, **fixed: qbench.evolve(model, [1], **fixed),
    lambda model, **fixed: qbench.displacement_spectrum(model, [0.5], **fixed),
    lambda model, **fixed: qbench.emission_spectrum(model, [0.5], **fixed),
]


@pytest.mark.parametrize("ask", QUESTIONS)
def test_a_fixed_cutoff_warns_only_if_it_counts_from_a_displaced_origin(ask):
    model = qbench.from_qutip(*script(8))
    with pytest.warns(UserWarning, match="cutoff = 15 .* origin .* vacuum") as caught:
        message = ask(model, cutoff=15).message
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert str(caught[0].message) in message
    with warnings.catch_warnings(action="error"):
        assert "vacuum" not in ask(model).message + ask(qbench.from_qutip(*script(5, force=0)), cutoff=15).message


@pytest.mark.parametrize("cutoff", [5, 15])
def test_the_count_from_the_vacuum_suffices_for_qutip(cutoff):
    with pytest.warns(UserWarning, match="origin"):
        state = qbench.steady_state(qbench.from_qutip(*script(5)), cutoff=cutoff)
    count = int(re.search(r"up to (\d+) levels", state.message)[1])
    enough, half = (
        qutip.expect(qutip.num(n) & qutip.qeye(2), qutip.steadystate(*script(n))) for n in (count, count // 2)
    )
    assert enough == pytest.approx(state.n_lab, rel=1e-6)
    assert half != pytest.approx(state.n_lab, rel=1e-4)


@pytest.mark.parametrize("command", [["solve"], ["evolve", "--time=1"], ["spectrum", "--omega=1"]])
def test_the_command_line_warns_of_the_origin(run, tmp_path, command):
    (tmp_path / "forced.toml").write_text(FORCED)
    result = run(*command, "--model=forced.toml", "--damping=1", "--method=exact", "--cutoff=15", "--format=csv")
    assert re.fullmatch(r"Warning: cutoff = 15 .* origin .* levels\.\n", result.stderr)
    assert "vacuum" in result.rows[0]["message"]


WARM = PLAIN.replace(n_th=0.5)
KERR = qbench.load_model("kerr", detuning=-1, rabi=0.5, coupling=0.1, decay=0.5, kerr=0.01, damping=0.01)


@pytest.mark.parametrize(
    "wigner_of",
    [
        *(lambda method=method: qbench.steady_state(WARM, method, 1e-3).wigner for method in ("fock", "wigner")),
        lambda: qbench.steady_state(SYSTEMS["fig5"], "marching", 1e-3).wigner,
        lambda: qbench.steady_state(KERR).wigner,
        lambda: qbench.evolve(WARM, [1]).wigner[0],
        lambda: qbench.evolve(KERR, [1]).wigner[0],
        lambda: semiclassical.steady_state(WARM).wigner,
        lambda: semiclassical.evolve(WARM, [1]).wigner[0],
        lambda: semiclassical.evolve(WARM, [1], "lamb-dicke").wigner[0],
    ],
)
def test_wigner_warns_that_it_drops_the_phase(wigner_of):
    wigner = wigner_of()
    with warnings.catch_warnings(action="error"):
        expected = wigner([0.0, 1.0])
    with pytest.warns(UserWarning, match="only the modulus"):
        assert wigner(np.array([0, 0.6 + 0.8j])) == pytest.approx(expected)
