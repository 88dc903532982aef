"""Are the error bars true? Seeded random systems, each solved twice."""

import math

import numpy as np

import qbench
import semiclassical
from comparisons.report.tables import rounded, rounded_to
from comparisons.workers import Job, Row
from qbench import Limits, QbenchError, SteadyState, System

SYSTEMS = 210
SEED = 2010
REACH = 100
"""The η² max(N_th, n_f) up to which `exact` is expected to answer."""
_REQUIRED_SHARE = 0.95


def draw(seed: int, index: int) -> tuple[System, float | None]:
    """A system, and its N_th/N_th^c if it is one of the third that lie near the crossover."""
    random = np.random.default_rng([seed, index])

    def between(low: float, high: float) -> float:
        return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.4g}")

    near_crossover = index % 3 == 0
    while True:
        decay = between(0.01, 50)
        scale = max(1, decay / 2)
        sign = -1 if near_crossover or random.random() < 0.6 else 1
        system = System(
            detuning=sign * between(0.4 * scale, 2.5 * scale),
            rabi=between(0.05 * scale, 2 * scale),
            coupling=between(1e-4, 1),
            tls_decay=decay,
            tls_dephasing=between(0.05 * decay, 3 * decay) * (random.random() < 0.5),
            n_tls=between(1e-3, 1) * (random.random() < 0.5),
        )
        rate = abs(semiclassical.lamb_dicke_rate(system))
        system = system.replace(damping=max(between(rate / 1000, rate / 3), 1e-12))
        if not near_crossover:
            kind = random.random()
            hottest = 1e8 if kind < 0.2 else min(1e8, REACH / system.eta**2)
            system = system.replace(n_th=between(0.01, hottest) * (kind < 0.9))
            return system.replace(damping=0) if kind > 0.96 else system, None
        try:
            critical = semiclassical.crossover_constants(system).n_critical
        except QbenchError:
            continue
        n_th = between(critical / 1.99, critical * 1.99)
        if n_th <= 1e8:
            return system.replace(n_th=n_th), n_th / critical


def _reference(system: System, answer: SteadyState) -> SteadyState | None:
    other = "wigner" if answer.solver == "fock" else "fock"
    finer = float(np.clip(answer.n_f_error / answer.n_f / 30, 1e-9, 1e-8))
    attempts = (other, finer, 20), (answer.solver, finer, 400), (other, 1e-8, 400), (answer.solver, 1e-8, 400)
    for method, rtol, seconds in attempts:
        try:
            return qbench.steady_state(system, method, rtol, limits=Limits(max_memory=10, max_seconds=seconds))
        except QbenchError:
            continue
    return None


def _saturation(system: System) -> float:
    """η² max(N_th, n_f), by the theory."""
    try:
        n_f = semiclassical.steady_state(system, rtol=1e-2).n_f
    except QbenchError:
        n_f = 0.0
    return system.eta**2 * max(system.n_th, n_f)


def calibrate_one(seed: int, index: int) -> list[Row]:
    system, near = draw(seed, index)
    row: Row = {"index": index, **system.parameters(), "n_th_over_critical": rounded(near, 3)}
    saturation = _saturation(system)
    # Far out of reach, a few systems and their references would take most of the run.
    limits = Limits() if saturation <= 1.5 * REACH else Limits(max_seconds=15)
    try:
        answer = qbench.steady_state(system, limits=limits)
    except QbenchError as refusal:
        exists = refusal.status not in (qbench.Status.NO_STEADY_STATE, qbench.Status.NOT_UNIQUE)
        return [row | {"in_reach": exists and saturation <= REACH, "status": str(refusal.status)}]
    row |= {
        "in_reach": system.eta**2 * max(system.n_th, answer.n_f) <= REACH,
        "status": str(answer.status),
        "solver": answer.solver,
        "n_f": rounded(answer.n_f, 9),
        "n_f_error": rounded(answer.n_f_error, 2),
    }
    if reference := _reference(system, answer):
        rate_error = abs(answer.cooling_rate - reference.cooling_rate)
        row |= {
            "reference_solver": reference.solver,
            "reference_n_f": rounded(reference.n_f, 9),
            "true_over_estimated": rounded_to(abs(answer.n_f - reference.n_f) / answer.n_f_error, 0.01),
            "rate_true_over_estimated": rounded_to(rate_error / answer.cooling_rate_error, 0.01),
        }
    return [row]


def jobs(count: int = SYSTEMS, seed: int = SEED) -> list[Job]:
    return [Job(calibrate_one, (seed, index), 20 if index % 3 == 0 else 3) for index in range(count)]


def summarise(rows: list[Row]) -> Row:
    ratios = [row["true_over_estimated"] for row in rows if "true_over_estimated" in row]
    answered = [row["status"] == "ok" for row in rows]
    in_reach = [ok for ok, row in zip(answered, rows, strict=True) if row["in_reach"]]
    share, worst = sum(in_reach) / len(in_reach) if in_reach else 1.0, max(ratios, default=0.0)
    return {
        "systems": len(rows),
        "answered": sum(answered),
        "checked": len(ratios),
        "checked_by_other_solver": sum(
            row.get("solver") != row.get("reference_solver", row.get("solver")) for row in rows
        ),
        "worst_true_over_estimated": worst,
        "worst_for_the_rate": max((row.get("rate_true_over_estimated", 0.0) for row in rows), default=0.0),
        "in_reach": len(in_reach),
        "share_answered_in_reach": rounded(share, 3),
        "verdict": "pass" if worst <= 1 and share >= _REQUIRED_SHARE and len(ratios) == sum(answered) else "fail",
    }
