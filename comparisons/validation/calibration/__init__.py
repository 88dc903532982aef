"""Are the error bars true? Seeded random systems, each answer beside a reference."""

import math
import time
from collections.abc import Iterable
from itertools import product

import qbench
from comparisons.parallel.workers import Job
from comparisons.report.formats import rounded
from comparisons.rows import Row
from qbench import QbenchError, Status
from qbench.errors import ANSWERS
from qbench.model.limits import EstimatedLimits
from qbench.model.system import AnySystem

SYSTEMS = 300
"""For each seed. Random models and spectra come on top."""
SEEDS = (5806, 8147)
_SYSTEMS_A_MODEL = 6
_SYSTEMS_A_HOT_MODEL = 15
_SYSTEMS_A_SPECTRUM = 10
_SYSTEMS_A_SCRIPT = 3
_SYSTEMS_A_HOT_CURVE = 25
_SYSTEMS_AN_ATOM = 12
_SYSTEMS_A_PAIR_OF_MODES = 15
_SYSTEMS_AN_AWKWARD_DRAW = 30  # for each of the awkward families
AWKWARD_FAMILIES = (
    "tiny cutoff",
    "projectors",
    "whole periods",
    "pulse train",
    "large kick",
    "unrecognised observable",
    "bistable",
    "linear on the band",
)
_MOST_WARNED = 0.3  # of the awkward draws. A warning excuses a value, so they must not all get one
# The least share of each kind of question that must be answered. Some draws have no steady state, or no well-defined
# rate, and marching by name is tried on cold states that it is not meant for.
_LEAST_ANSWERED = {
    "status": 0.9,
    "amplitude_status": 0.7,
    "curve_status": 0.85,
    "spectrum_status": 0.9,
    "marching_status": 0.1,
    "script_status": 0.97,
    "atom_status": 0.95,
    "modes_status": 0.95,
    "awkward_status": 0.95,
}
_FAMILIES_OF_SYSTEMS = ("wide", "plain", "special")
_REQUIRED_SHARE = 0.97  # of the systems that have a steady state, that must be answered promptly
_PROMPT = 20  # in Y
_YARDSTICK = qbench.System(detuning=-1, rabi=0.1, coupling=0.1, tls_decay=0.15, damping=1e-5, n_th=200)
_YARDSTICK_ROUNDS = 3
_HOPELESS = 30  # times the work that a draw allows its independent reference
# For each kind of answer: the column of its status, that of its true over estimated error, and the summary's name.
_KINDS = (
    ("status", "true_over_estimated", "worst_true_over_estimated"),
    ("status", "rate_true_over_estimated", "worst_for_the_rate"),
    ("amplitude_status", "amplitude_true_over_estimated", "worst_for_an_amplitude"),
    ("curve_status", "curve_true_over_estimated", "worst_for_a_curve"),
    ("status", "statistics_true_over_estimated", "worst_for_g2_and_p_ground"),
    ("marching_status", "marching_true_over_estimated", "worst_for_marching_by_name"),
    ("spectrum_status", "spectrum_true_over_estimated", "worst_for_a_spectrum"),
    ("script_status", "script_true_over_estimated", "worst_for_a_script"),
    ("atom_status", "atom_true_over_estimated", "worst_for_an_atom"),
    ("modes_status", "modes_true_over_estimated", "worst_for_two_modes"),
    ("awkward_status", "awkward_true_over_estimated", "worst_for_an_awkward_script"),
    ("", "floquet_true_over_estimated", "worst_for_floquet"),
    ("", "levels_true_over_rtol", "worst_for_the_levels"),
)


def yardstick() -> float:
    """Y: the processor time of `qutip.steadystate` at cutoff 100, for the paper's Fig. 5 at N_th = 200."""
    import qutip

    from qbench.exact.linalg.threads import one_thread

    generator = qbench.liouvillian(_YARDSTICK, 100)
    seconds = []
    with one_thread():
        for _ in range(_YARDSTICK_ROUNDS):
            started = time.process_time()
            qutip.steadystate(generator)
            seconds.append(time.process_time() - started)
    return min(seconds)


def _timed(system: AnySystem, method: str) -> tuple[qbench.SteadyState | None, Row]:
    started = time.process_time()
    try:
        answer = qbench.steady_state(system, method, limits=EstimatedLimits())
    except QbenchError as refusal:
        return None, {"status": str(refusal.status)}
    columns: Row = {"status": str(answer.status), "solver": answer.solver}
    columns["seconds"] = rounded(time.process_time() - started, 2)
    return answer, columns | {"n_f": rounded(answer.n_f, 9), "n_f_error": rounded(answer.n_f_error, 2)}


def steady_row(seed: int, index: int) -> Row:
    from comparisons.validation.calibration import draws, states

    drawn = draws.draw(seed, index)
    system = drawn.system
    row: Row = {"seed": seed, "index": index, "family": drawn.family, "special": drawn.special, **system.parameters()}
    row["n_th_over_critical"] = rounded(drawn.n_th_over_critical, 3)
    answer, columns = _timed(system, "exact")
    if answer is None:
        return row | columns
    # A draw's test of cost can miss a narrow ring far out.
    is_far = drawn.family == "wide" or draws.reference_work(system, int(answer.n_f)) > _HOPELESS * draws.MAX_WORK
    check = states.against_finer if is_far else states.against_band
    return row | columns | check(system, answer)


def calibrate_one(seed: int, index: int) -> list[Row]:
    """The steady state. Outside the wide family, also one of a rate, a short curve and a long one."""
    from comparisons.validation.calibration import draws, probes

    row = steady_row(seed, index)
    drawn = draws.draw(seed, index)
    dice = draws.Dice(seed, index, 1)
    if drawn.family == "wide":
        return [row]
    if drawn.special.startswith(draws.ZERO_OF_THE_RATE) or (dice.chance(0.45) and probes.has_a_rate(drawn.system)):
        return [row | probes.amplitude_rates(drawn, dice)]
    return [row | probes.curve(drawn, dice, long=dice.chance(0.5))]


def model_row(seed: int, index: int) -> Row:
    """Half are solved by `wigner`, which `exact` would seldom pick for them."""
    from comparisons.validation.calibration import draws, models, states

    drawn = models.draw(seed, index)
    dice = draws.Dice(seed, index, 3)
    model = drawn.system
    row: Row = {"seed": seed, "index": index, "family": drawn.family, "special": drawn.special}
    row |= {"levels": len(model.levels), "eta": rounded(model.eta, 4), **model.parameters()}
    answer, columns = _timed(model, "wigner" if dice.chance(0.5) else "exact")
    return row | columns | (states.against_band(model, answer) if answer else {})


def calibrate_model(seed: int, index: int) -> list[Row]:
    """The steady state. For the smaller models, also a rate or a curve."""
    from comparisons.validation.calibration import draws, models, probes

    row = model_row(seed, index)
    drawn = models.draw(seed, index)
    dice = draws.Dice(seed, index, 4)
    # The references start about α = 0, and the solvers about the centre to which a static force moves the state.
    if len(drawn.system.levels) > 3 or drawn.special == models.STATIC_FORCE:
        return [row]
    if dice.chance(0.5) and probes.has_a_rate(drawn.system):
        return [row | probes.amplitude_rates(drawn, dice)]
    return [row | probes.curve(drawn, dice, long=dice.chance(0.5))]


def calibrate_hot_model(seed: int, index: int) -> list[Row]:
    from comparisons.validation.calibration import models, states

    drawn = models.hot_draw(seed, index)
    model = drawn.system
    row: Row = {"seed": seed, "index": index, "family": drawn.family, "special": drawn.special}
    row |= {"levels": len(model.levels), "eta": rounded(model.eta, 4), **model.parameters()}
    answer, columns = _timed(model, "exact")
    return [row | columns | (states.against_finer(model, answer) if answer else {})]


def calibrate_hot_spectrum(seed: int, index: int) -> list[Row]:
    from comparisons.validation.calibration import spectra
    from qbench.exact.linalg.threads import one_thread

    with one_thread():
        return [spectra.hot_spectrum_row(seed, index)]


def calibrate_spectrum(seed: int, index: int) -> list[Row]:
    from comparisons.validation.calibration import spectra
    from qbench.exact.linalg.threads import one_thread

    with one_thread():
        return [spectra.spectrum_row(seed, index)]


def calibrate_script(seed: int, index: int) -> list[Row]:
    from comparisons.validation.calibration import scripts
    from qbench.exact.linalg.threads import one_thread

    with one_thread():
        return [scripts.script_row(seed, index)]


def calibrate_atom(seed: int, index: int) -> list[Row]:
    from comparisons.validation.calibration import atoms
    from qbench.exact.linalg.threads import one_thread

    with one_thread():
        return [atoms.atom_row(seed, index)]


def calibrate_two_modes(seed: int, index: int) -> list[Row]:
    from comparisons.validation.calibration import two_modes
    from qbench.exact.linalg.threads import one_thread

    with one_thread():
        return [two_modes.two_mode_row(seed, index)]


def calibrate_hot_curve(seed: int, index: int) -> list[Row]:
    from comparisons.validation.calibration import hot_curves

    return [hot_curves.hot_curve_row(seed, index)]


def calibrate_awkward(family: str, seed: int, index: int) -> list[Row]:
    from comparisons.validation.calibration import awkward_scripts, awkward_states
    from qbench.exact.linalg.threads import one_thread

    states = {"bistable": awkward_states.bistable_row, "linear on the band": awkward_states.linear_on_the_band_row}
    with one_thread():
        return [states[family](seed, index) if family in states else awkward_scripts.script_row(family, seed, index)]


def jobs(count: int = SYSTEMS, seeds: Iterable[int] = SEEDS) -> list[Job]:
    listed = []
    seeds = list(seeds)
    for seed in seeds:
        listed += [Job(calibrate_one, (seed, index), 20 if index % 9 == 0 else 3) for index in range(count)]
        listed += [Job(calibrate_model, (seed, index), 10) for index in range(count // _SYSTEMS_A_MODEL)]
    for function, share in (
        (calibrate_spectrum, _SYSTEMS_A_SPECTRUM),
        (calibrate_hot_spectrum, _SYSTEMS_A_SPECTRUM),
        (calibrate_hot_model, _SYSTEMS_A_HOT_MODEL),
        (calibrate_script, _SYSTEMS_A_SCRIPT),
        (calibrate_hot_curve, _SYSTEMS_A_HOT_CURVE),
        (calibrate_atom, _SYSTEMS_AN_ATOM),
        (calibrate_two_modes, _SYSTEMS_A_PAIR_OF_MODES),
    ):
        listed += [Job(function, (seed, index), 10) for seed in seeds for index in range(count // share)]
    draws = product(AWKWARD_FAMILIES, seeds, range(count // _SYSTEMS_AN_AWKWARD_DRAW))
    return listed + [Job(calibrate_awkward, draw, 10) for draw in draws]


def _worst(rows: list[Row], ratio: str) -> float:
    """A ratio that is no number is as bad as can be."""
    ratios = [row[ratio] for row in rows if ratio in row]
    return max((math.inf if one is None or math.isnan(one) else one for one in ratios), default=0.0)


def _answered(rows: list[Row], status: str) -> float:
    asked = [row[status] for row in rows if status in row]
    return sum(one in ANSWERS for one in asked) / len(asked) if asked else 1.0


def summarise(rows: list[Row], y_seconds: float) -> Row:
    """It passes if no answer lies outside its error bar, none lacks a reference, and few are slow or refused.

    A value that came with a warning may lie outside.
    """
    systems = [row for row in rows if row["family"] in _FAMILIES_OF_SYSTEMS]
    states = [row for row in rows if "status" in row]
    solvable = [row for row in states if row["status"] not in (Status.NO_STEADY_STATE, Status.NOT_UNIQUE)]
    prompt = sum(row["status"] == "ok" and row["seconds"] <= _PROMPT * y_seconds for row in solvable)
    share = prompt / len(solvable) if solvable else 1.0
    awkward = [row for row in rows if "awkward_status" in row]
    unwarned = [row for row in rows if not row.get("awkward_warned")]
    warned = len(rows) - len(unwarned)
    worst = {name: _worst(unwarned, ratio) for _, ratio, name in _KINDS}
    answered = {status: _answered(rows, status) for status in _LEAST_ANSWERED}
    are_enough = share >= _REQUIRED_SHARE and all(answered[name] >= least for name, least in _LEAST_ANSWERED.items())
    are_enough = are_enough and warned <= _MOST_WARNED * len(awkward)
    unchecked = sum(row.get(status) in ANSWERS and ratio not in row for row in rows for status, ratio, _ in _KINDS)
    references = [(row["solver"], row["reference_solver"]) for row in rows if "reference_solver" in row]
    return {
        "systems": len(systems),
        "special": sum(bool(row.get("special")) for row in systems),
        "models": len(states) - len(systems),
        "answered": sum(row["status"] == "ok" for row in states),
        "checked": sum("true_over_estimated" in row for row in rows),
        "checked_by_other_solver": sum(solver != reference for solver, reference in references),
        "checked_independently": sum(reference == "independent" for _, reference in references),
        "marching_checked_by_itself": references.count(("marching", "marching")),
        "marching_by_name_checked": sum("marching_true_over_estimated" in row for row in rows),
        "amplitudes_checked": sum("amplitude_true_over_estimated" in row for row in rows),
        "curves_checked": sum("curve_true_over_estimated" in row for row in rows),
        "spectra": sum("spectrum_status" in row for row in rows),
        "spectra_checked": sum("spectrum_true_over_estimated" in row for row in rows),
        "scripts_checked": sum("script_true_over_estimated" in row for row in rows),
        "atoms_checked": sum("atom_true_over_estimated" in row for row in rows),
        "two_modes_checked": sum("modes_true_over_estimated" in row for row in rows),
        "awkward_checked": sum("awkward_true_over_estimated" in row for row in rows),
        "awkward_warned_of": warned,
        "unchecked": unchecked,
        **worst,
        "with_a_steady_state": len(solvable),
        "y_seconds": rounded(y_seconds, 3),
        f"share_answered_within_{_PROMPT}_y": rounded(share, 3),
        **{f"share_of_{status}_ok": rounded(share, 3) for status, share in answered.items()},
        "verdict": "pass" if max(worst.values()) <= 1 and are_enough and not unchecked else "fail",
    }
