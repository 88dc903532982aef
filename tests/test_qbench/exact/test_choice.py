"""A new solver needs one line in the list, and the choice among solvers names none."""

import pytest

import comparisons
import qbench
from comparisons import methods
from qbench.exact.choice.direct import Wigner
from qbench.exact.choice.solver import Plan
from qbench.exact.choice.solvers import SOLVERS
from tests.reference import STEADY, SYSTEMS

SYSTEM, N_F = SYSTEMS["fig4-100"], STEADY["fig4-100"]["n_f"]


class Newcomer(Wigner):
    name = "newcomer"
    seconds, complaint, runs = 0.0, "", 0

    def why_unsupported(self, equation):
        return self.complaint

    def plan_steady_state(self, problem):
        def run():
            self.runs += 1
            return Wigner.plan_steady_state(self, problem).run()

        return Plan(lambda: self.seconds, run)


@pytest.fixture
def newcomer(monkeypatch):
    monkeypatch.setattr(methods, "METHODS", dict(methods.METHODS))
    SOLVERS.append(Newcomer())
    yield SOLVERS[-1]
    SOLVERS.pop()


@pytest.mark.parametrize(("seconds", "complaint", "runs"), [(0, "", 1), (100, "", 0), (0, "Not this one.", 0)])
def test_exact_picks_it_where_it_is_willing_and_cheapest(newcomer, seconds, complaint, runs):
    newcomer.seconds, newcomer.complaint = seconds, complaint
    assert qbench.steady_state(SYSTEM).n_f == pytest.approx(N_F, rel=1e-5)
    assert newcomer.runs == runs


def test_a_table_takes_its_name_and_shows_its_objection(newcomer):
    assert comparisons.compare(SYSTEM, "newcomer").n_f[0] == pytest.approx(N_F, rel=1e-5)
    newcomer.complaint = "Not this one."
    row = comparisons.compare(SYSTEM, "newcomer").iloc[0]
    assert (row.status, row.message[:13]) == ("not-applicable", "Not this one.")


def test_the_table_of_methods_says_what_the_solvers_say():
    for name, described in methods.solver_methods().items():
        listed = methods.METHODS.get(name, described)
        assert (listed.answers, listed.sizes) == (described.answers, described.sizes)


@pytest.mark.parametrize("method", ["fock", "wigner"])
def test_a_curve_by_each_direct_solver(method):
    table = comparisons.compare_curves(SYSTEM.replace(n_th=1), [30], ["qutip", method])
    assert abs(table.n[0] - table.n[1]) <= table.n_error.sum()
