"""Everything that sets one method against another. Tables come back as pandas DataFrames."""

from comparisons.curves import compare_curves, time_to_reach
from comparisons.optimum import optimize
from comparisons.rates import compare_rates
from comparisons.report.progress import progress_bar
from comparisons.spectra import compare_peaks, compare_spectra
from comparisons.steady import compare
from comparisons.sweep.run import run_sweep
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
