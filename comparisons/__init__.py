"""Everything that sets one method against another. Tables come back as pandas DataFrames."""

from comparisons.report.progress import progress_bar
from comparisons.sweep.run import run_sweep
from comparisons.tables.curves import compare_curves, time_to_reach
from comparisons.tables.optimum import optimize
from comparisons.tables.rates import compare_rates
from comparisons.tables.spectra import compare_peaks, compare_spectra
from comparisons.tables.steady import compare
from comparisons.validation.checks import validate
from comparisons.validation.judge import assert_matches_exact, score

__all__ = [
    "assert_matches_exact",
    "compare",
    "compare_curves",
    "compare_peaks",
    "compare_rates",
    "compare_spectra",
    "optimize",
    "progress_bar",
    "run_sweep",
    "score",
    "time_to_reach",
    "validate",
]
