"""The benchmark's tables and plot."""

from itertools import pairwise

import numpy as np

from comparisons.report import plots
from comparisons.report.formats import rounded, save_csv

BESIDE = "beside"
"""The call that was timed in turn with the work: Y, or a peer."""
PEER = ("cutoff", "qutip gmres tuned", 400)
FOCK = ("cutoff", "fock", 400)
EIT_PEER, EIT_FOCK = ("eit-cold", "qutip gmres tuned", 200), ("eit-cold", "fock", 200)
IMPORT = ("start-up", "import qutip", 1)
ION = ("ion_cooling", "script", 1)
IN_Y = {
    "room-temperature": 1 / 15,
    "fig5": 1 / 8,
    "fig4-10000": 1 / 3,
    "fig4-100000": 2,
    "fig4-10000000": 20,
    "high-q-crossover": 10,
    "broad-line": 2,
    "spin-one-crossover": 1,
    "two-spins": 2,
}
IN_MB = {"fig4-10000": 2000, "fig4-100000": 500, "fig4-10000000": 1000, "high-q-crossover": 1000}
DECADES = [("fig4-" + str(10**power), "exact", 1) for power in range(4, 8)]
SCRIPTS_IN_Y = dict.fromkeys(("kerr", "dispersive", "squared_coupling", "dephased_mode"), 1) | {
    "twelve_levels": 5,
    "ion_cooling": None,
}
HOT = {
    ("hot curve", 100): (1, None),
    ("hot curve", 10_000): (8, 1000),
    ("hot curve", 100_000): (60, 2000),
    ("hot spectrum", 10_000): (8, 1000),
    ("hot spectrum", 100_000): (60, 2000),
}
"""In Y and in MB."""
ATOMS_IN_Y = {"ion_sideband": 0.3, "ion_doppler": 2, "ion_cooling_hot": 30, "optimize for the tutorial's ion": 30}
SMALL_SCRIPT_GRACE = 0.5  # seconds, beyond three times QuTiP's
SPECTRA = {
    "line, beside gmres": "tuned GMRES over exact, 200 frequencies on the line",
    "wide, beside gmres": "tuned GMRES over exact, 200 frequencies within ±1.5",
    "wide, beside lu": "QuTiP's sparse LU over exact, 200 frequencies within ±1.5",
}
# The work, the column, its numerator and denominator, and the bound on their ratio.
TARGETS = [
    ("QuTiP's fastest over steady_state by fock, cutoff 400", "seconds", BESIDE, ("user", "fock", 400), ">=", None),
    ("QuTiP's fastest over fock, cutoff 400: time", "seconds", PEER, FOCK, ">=", 300),
    ("QuTiP's fastest over fock, cutoff 400: memory", "megabytes", PEER, FOCK, ">=", 20),
    ("QuTiP's fastest over fock, cutoff 400: error", "error", PEER, FOCK, ">=", 1),
    ("QuTiP's fastest over fock, eit-cold at cutoff 200: time", "seconds", EIT_PEER, EIT_FOCK, ">=", 100),
    ("QuTiP's fastest over fock, eit-cold at cutoff 200: error", "error", EIT_PEER, EIT_FOCK, ">=", 1),
    ("fock at cutoff 4000 over 400", "seconds", ("cutoff", "fock", 4000), FOCK, "<=", 11),
    *((f"exact, {case}, in Y", "seconds", (case, "exact", 1), BESIDE, "<=", bound) for case, bound in IN_Y.items()),
    *((f"exact, {case}, in MB", "megabytes", (case, "exact", 1), None, "<=", bound) for case, bound in IN_MB.items()),
    *((f"exact, {hot[0]} over {cold[0]}", "seconds", hot, cold, "<=", 10) for cold, hot in pairwise(DECADES)),
    ("optimize for a quantum dot, in Y", "seconds", ("dot", "optimize", 1), BESIDE, "<=", 15),
    ("rate for a quantum dot, in Y", "seconds", ("dot", "compare_rates", 1), BESIDE, "<=", 15),
    *((work, "seconds", BESIDE, (f"spectrum, {group}", "exact", 200), ">=", 100) for group, work in SPECTRA.items()),
    ("default spectrum, fig5, in Y", "seconds", ("spectrum", "exact", 1), BESIDE, "<=", 15),
    ("refusing a spectrum at N_th = 1e6, in Y", "seconds", ("spectrum", "refusal", 1), BESIDE, "<=", None),
    ("fokker-planck, fig5, in Y", "seconds", ("fig5", "fokker-planck", 1), BESIDE, "<=", 1 / 40),
    ("mesolve over exact, curve at N_th = 3", "seconds", ("curve", "mesolve", 3), ("curve", "exact", 3), ">=", 50),
    *(
        (f"{group}, N_th = {n_th:,}, in {unit}", column, (group, "exact", n_th), bottom, "<=", bound)
        for (group, n_th), bounds in HOT.items()
        for (unit, column, bottom), bound in zip(
            (("Y", "seconds", BESIDE), ("MB", "megabytes", None)), bounds, strict=True
        )
    ),
    *((f"{name}, in Y", "seconds", (name, "script", 1), BESIDE, "<=", bound) for name, bound in SCRIPTS_IN_Y.items()),
    *(
        (f"{peer} to t = 300 over ion_cooling to 3000", "seconds", ("ion_cooling", peer, 1), ION, ">=", 10)
        for peer in ("qutip", "dynamiqs")
    ),
    *((f"{name}, in Y", "seconds", (name, "atom", 1), BESIDE, "<=", bound) for name, bound in ATOMS_IN_Y.items()),
    ("exact, beam-cold, in Y", "seconds", ("beam-cold", "exact", 1), BESIDE, "<=", 10),
    ("exact, beam-cold, in MB", "megabytes", ("beam-cold", "exact", 1), None, "<=", 2000),
    (
        "fokker-planck, a cantilever's three modes at 300 K, in Y",
        "seconds",
        ("cantilever", "fokker-planck", 1),
        BESIDE,
        "<=",
        10,
    ),
    ("1,000 Fokker-Planck points, in Y", "seconds", ("sweep", "fokker-planck", 1000), BESIDE, "<=", 30),
    (
        "10,000 points over 1,000",
        "seconds",
        ("sweep", "fokker-planck", 10_000),
        ("sweep", "fokker-planck", 1000),
        "<=",
        11,
    ),
    ("one worker over two", "seconds", ("workers", "exact", 1), ("workers", "exact", 2), ">=", 1.7),
    ("qbench --help over import qutip", "seconds", ("start-up", "help", 1), IMPORT, "<=", 1),
    ("solve --method lamb-dicke over import qutip", "seconds", ("start-up", "lamb-dicke", 1), IMPORT, "<=", 1),
]
GROWING = {"cutoff": "cutoff (Fig. 5, $N_\\mathrm{th}$ = 200)", "temperature": "$N_\\mathrm{th}$ (Fig. 4)"}


def _ratio(found, column, top, bottom):
    """Of the least times, then the least and the most that the rounds gave."""
    if BESIDE in (top, bottom):
        row = found[bottom if top == BESIDE else top]
        ratios = np.array([row["seconds"] / row["beside_seconds"], row["least_ratio"], row["most_ratio"]])
        return (1 / ratios[[0, 2, 1]] if top == BESIDE else ratios).tolist()
    ratio = found[top][column] / (found[bottom][column] if bottom else 1)
    if column != "seconds":
        return ratio, None, None
    slowest = [found[key]["most_seconds"] / found[key]["seconds"] for key in (top, bottom)]
    return ratio, ratio / slowest[1], ratio * slowest[0]


def targets(rows):
    found = {(row["group"], row["solver"], row["size"]): row for row in rows}
    for work, column, top, bottom, relation, bound in TARGETS:
        if {top, bottom} <= {*found, BESIDE, None}:
            ratio, least, most = _ratio(found, column, top, bottom)
            met = bound and (ratio >= bound if relation == ">=" else ratio <= bound)
            yield {
                "work": work,
                "measured": rounded(ratio, 3),
                "target": f"{relation} {bound:.4g}" if bound else "",
                "verdict": "" if not bound else "met" if met else "missed",
                "least": rounded(least, 3),
                "most": rounded(most, 3),
            }


def small_scripts(rows):
    for row in rows:
        if row["solver"] == "small script":
            ratio = row["seconds"] / row["beside_seconds"]
            bound = 3 + SMALL_SCRIPT_GRACE / row["beside_seconds"]
            yield {
                "work": f"{row['group']} over plain QuTiP",
                "measured": rounded(ratio, 3),
                "target": f"<= {bound:.3g}",
                "verdict": "met" if ratio <= bound else "missed",
            }


def growth(rows):
    for group in GROWING:
        for solver in plots.distinct(rows, "solver", group=group):
            size, seconds, memory = (
                np.log(plots.column(rows, name, group=group, solver=solver))
                for name in ("size", "seconds", "megabytes")
            )
            if len(size) > 2:
                exponents = [rounded(np.polyfit(size[1:], values[1:], 1)[0], 2) for values in (seconds, memory)]
                yield {
                    "solver": solver,
                    "against": group,
                    "time_exponent": exponents[0],
                    "memory_exponent": exponents[1],
                }


def figure(rows):
    drawn, axes = plots.new_figure(11, 6.4, 2, 3)
    labels = {"seconds": "time (s)", "megabytes": "peak memory (MB)", "error": "relative error"}
    for panels, (group, across) in zip(axes.reshape(2, 3), GROWING.items(), strict=True):
        for axis, (column, label) in zip(panels, labels.items(), strict=True):
            for index, solver in enumerate(plots.distinct(rows, "solver", group=group)):
                look = plots.line(
                    solver.split()[0],
                    label=solver,
                    linestyle=plots.LINES[index % 4],
                    marker=plots.MARKERS[index % 4],
                    markersize=4,
                )
                size, values = (plots.column(rows, name, group=group, solver=solver) for name in ("size", column))
                axis.loglog(size, np.maximum(values, 1e-16), **look)
            axis.set(xlabel=across, ylabel=label)
        plots.legend(panels[2], handlelength=3.5, loc="lower right" if group == "cutoff" else "center left")
    return drawn


def write(rows, lapack_rate, folder):
    table = [
        {
            name: rounded(value, 3) if isinstance(value, float) and name != "size" else value
            for name, value in row.items()
        }
        | {
            "share_of_lapack": rounded(row["gigaflop"] / row["seconds"] / lapack_rate, 2)
            if row.get("gigaflop") and row["solver"] in ("fock", "wigner")
            else None
        }
        for row in rows
    ]
    table.append(
        {"group": "machine", "solver": "dgetrf", "size": 2000, "seconds": 1, "gigaflop": rounded(lapack_rate, 3)}
    )
    save_csv(table, folder / "measurements.csv")
    save_csv(list(growth(rows)), folder / "growth.csv")
    save_csv(verdicts := [*targets(rows), *small_scripts(rows)], folder / "targets.csv")
    if all(plots.distinct(rows, "solver", group=group) for group in GROWING):
        plots.save(figure(rows), folder / "scaling.png")
    return verdicts
