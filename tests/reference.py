"""Values computed outside the project, with ω_r = 1.

In reference_steady.csv, n_f, n_lab and sigma_z are good to 2e-7, and fokker_planck_n_f to about 1e-4.
"""

import csv
import json
from pathlib import Path

import numpy as np

from qbench import Mode, Model, System
from qbench.model.parameters import PARAMETERS

ROOT = Path(__file__).parent.parent
STEADY_TABLE = ROOT / "tests" / "reference_steady.csv"
STEADY = {
    row.pop("case"): {name: float(cell) if cell else None for name, cell in row.items()}
    for row in csv.DictReader(STEADY_TABLE.read_text(encoding="utf-8").splitlines())
}
SYSTEMS = {case: System(**{name: row[name] for name in PARAMETERS if name in row}) for case, row in STEADY.items()}
FIG4 = SYSTEMS["fig4-0"]
PLAIN = System(detuning=-0.8, rabi=0.6, coupling=0.05, tls_decay=0.1, damping=1e-4, n_th=1)
# Here the drift vanishes at every amplitude, and the TLS acts by diffusion alone.
RESONANT = System(detuning=0, rabi=0.7, coupling=0.08, tls_decay=0.5, damping=1e-4, n_th=60)
RESONANT_N_F, RESONANT_SIGMA_Z = 67.9336780, -0.40574071

# Fig. 4's drive at N_th = 100 and γ = 2.5e-4 λ². For each λ: the exact rate, the Lamb-Dicke rate, and n_f by
# exact, Lamb-Dicke and Fokker-Planck.
RATES = {
    0.1: (4.04735e-3, 4.179482e-3, 0.0852403, 0.0829901, 0.094259),
    0.03: (3.75077e-4, 3.761533e-4, 0.0831890, 0.0829901, 0.083982),
    0.01: (4.17815e-5, 4.179482e-5, 0.0830121, 0.0829901, 0.083100),
}
# Fig. 4 at γ = 0. For each α: Γ_c, Δ and D + Re M.
FLOQUET = {
    1: (4.070069e-3, -2.594263e-4, 2.161537e-3),
    3: (3.358003e-3, -1.110590e-4, 2.001189e-3),
    10: (7.482543e-4, -2.237037e-4, 1.246094e-3),
    20: (3.663234e-5, 1.821961e-5, 2.186883e-4),
    50: (-2.761565e-6, -8.825875e-6, 6.603375e-5),
}
# Fig. 4 at N_th = 3: n(t), good to 1e-4.
CURVE = {50: 2.54063, 100: 2.11824, 300: 1.00170, 600: 0.32045}


def rate_system(coupling):
    return FIG4.replace(coupling=coupling, damping=2.5e-4 * coupling**2, n_th=100)


def flags(system, **changes):
    return [f"--{name.replace('_', '-')}={value}" for name, value in (system.parameters() | changes).items()]


def _model(entry):
    def matrix(parts):
        return np.array(parts["re"]) + 1j * np.array(parts["im"])

    operators = {name: matrix(entry[name]) for name in ("hamiltonian", "coupling")}
    return Model(**operators, jumps=list(map(matrix, entry["jumps"])), damping=entry["damping"], n_th=entry["n_th"])


# Each by two routes that agree to 1e-6 or better; cavity-limit-cycle to 7e-6.
WIDER = json.loads((ROOT / "tests" / "reference_models.json").read_text(encoding="utf-8"))
MODELS = {name: _model(entry) for name, entry in WIDER.items()}


def _systems(name):
    entries = json.loads((ROOT / "tests" / name).read_text(encoding="utf-8"))
    return {case: entry | {"system": System(**entry["system"])} for case, entry in entries.items()}


HOT = _systems("reference_hot.json")
SPECTRA = _systems("reference_spectra.json")
# A quantum dot at 5 K, with T1 = 1 ns, in a 530 kHz resonator.
DOT = System(detuning=-100, rabi=130, coupling=0.849, tls_decay=300.3, damping=1 / 3000, n_th=196571)


# Two modes. A drive is δ, Ω and Γ⊥, and a mode is ω, λ, γ and N_th.
BEAMS = {
    "beam-cold": {
        "modes": [(1, 0.1, 1e-3, 1), (2.76, 0.3, 1e-3, 0.3)],
        "n_f": [0.220548743, 0.339235773],
        "excited": 0.066726123,
        "agreement": 2e-7,
    },
    "beam-harmonic": {
        "modes": [(1, 0.1, 1e-3, 2), (3, 0.3, 2e-3, 0.6)],
        "n_f": [0.425860106, 0.579044976],
        "excited": 0.068083212,
        "agreement": 3e-7,
    },
    "beam-degenerate": {
        "modes": [(1, 0.1, 1e-3, 0.5), (1, 0.05, 1e-3, 0.5)],
        "n_f": [0.182363898, 0.420590921],
        "excited": 0.066978946,
        "agreement": 4e-6,
    },
}
# At Fig. 5's drive, with λ = 0.01 for both modes and ω = 6.267 for the second: its N_th, α, and Floquet's mean rate.
SPECTATOR_RATES = [
    (19637.144, 1, 5.90228e-06),
    (19637.144, 50, 3.98269e-06),
    (196375.945, 1, 3.04547e-06),
    (196375.945, 50, 2.12912e-06),
    (981881.725, 1, 1.20464e-06),
    (981881.725, 50, 8.68282e-07),
]
# The same, with γ = 1e-3: the second mode's η and N_th, x, and the exact rate over that of one mode.
EXACT_REDUCTIONS = [
    (0.2, 2, 0.1996, 0.828466),
    (0.3, 5, 0.9872, 0.46752),
    (0.4, 6, 2.0788, 0.29625),
    (0.5, 9.5, 5.0032, 0.173873),
]


def beam(name):
    first, second = (
        dict(zip(("omega", "coupling", "damping", "n_th"), mode, strict=True)) for mode in BEAMS[name]["modes"]
    )
    return System(
        detuning=-(0.75**0.5),
        rabi=0.5,
        tls_decay=0.5,
        omega_r=first.pop("omega"),
        **first,
        other_modes=[Mode(**second)],
    )
