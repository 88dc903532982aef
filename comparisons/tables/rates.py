"""The cooling rate at an amplitude, exact beside Floquet theory."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from comparisons import methods as table
from comparisons.report.columns import parameter_columns, unit_column
from comparisons.report.formats import data_frame, require_rows
from comparisons.rows import Row
from comparisons.tables.deviations import with_deviations
from qbench import InvalidInputError, Limits, QbenchError, Status
from qbench.aliases import Array, Progress, silent
from qbench.model.limits import DEFAULT_LIMITS
from qbench.model.parameters import require_system
from qbench.model.system import AnySystem
from qbench.values.checks import non_negative
from qbench.values.quantities import read_array, require_few
from semiclassical.entry_point import resonator_response

if TYPE_CHECKING:
    from pandas import DataFrame

_LINEAR = 0.03  # of the amplitude at which the modulation spans the line


def saturating_amplitudes(system: AnySystem) -> Array:
    """Through the onset of saturation, and well past it."""
    response = resonator_response(system)
    saturation = max(1.0, response.scales.decoherence_rate, response.detuning / 2)
    return np.array([0.3, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5]) * saturation / (response.scales.eta or 1)


def default_amplitudes(system: AnySystem) -> Array:
    """Those, after two or more that begin in the linear regime, and with the thermal amplitude √N_th."""
    scales = resonator_response(system).scales
    saturating = saturating_amplitudes(system)
    first = _LINEAR * max(scales.decoherence_rate, 1e-3) / (scales.eta or 1)
    linear = np.geomspace(first, saturating[0], 3 + int(np.log10(saturating[0] / first / 10 + 1)))[:-1]
    return np.unique(np.r_[linear, saturating, np.sqrt([system.n_th] if system.n_th else [])])


def _row(system: AnySystem, method: str, alpha: float, limits: Limits, progress: Progress) -> Row:
    row: Row = parameter_columns(system) | {"method": method, "alpha": alpha}
    row |= dict.fromkeys(("cooling_rate", "cooling_rate_error", "deviation", "status", "message")) | unit_column(system)
    try:
        rate = table.amplitude_rate(system, method, alpha, limits, progress)
    except QbenchError as refusal:
        return row | {"status": str(refusal.status), "message": str(refusal)}
    row |= {"cooling_rate": rate.cooling_rate, "cooling_rate_error": rate.cooling_rate_error}
    return row | {"status": str(Status.OK), "message": rate.message}


def rate_rows(
    system: AnySystem,
    alphas: ArrayLike | None,
    names: Iterable[str],
    limits: Limits,
    progress: Progress = silent,
) -> list[Row]:
    require_system(system)
    names = table.chosen(names, "rate")
    require_few("alpha", alphas)
    given = read_array("alpha", default_amplitudes(system) if alphas is None else alphas).ravel().tolist()
    require_rows(len(given) * len(names), limits)
    if not given:
        raise InvalidInputError("No alpha was given: pass at least one.")
    return [
        row
        for alpha in [non_negative("alpha", alpha) for alpha in given]
        for row in with_deviations([_row(system, name, alpha, limits, progress) for name in names], "cooling_rate")
    ]


def compare_rates(
    system: AnySystem,
    alphas: ArrayLike | None = None,
    methods: str | Iterable[str] = table.DEFAULTS["rate"],
    *,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> DataFrame:
    """The cooling rate against the amplitude, exact beside Floquet theory: the table of `qbench rate`.

    Parameters
    ----------
    system : System or Model
        What to solve.
    alphas : array, optional
        The amplitudes. By default they run from the linear regime to well past saturation.
    methods : str or list of str
        `exact`, `floquet`, or both.
    limits : Limits
        The most memory and time that each answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done. `progress_bar` gives one.

    Returns
    -------
    pandas.DataFrame
        A row for each amplitude and method, with `cooling_rate`, its error, and the relative `deviation` from exact.

    Raises
    ------
    InvalidInputError
        If an argument is not allowed. A refusal by one method is a row, with its status and message.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=1e-3, n_th=1)
    >>> comparisons.compare_rates(system, [10])[["method", "alpha", "cooling_rate"]].round(5)
        method  alpha  cooling_rate
    0    exact   10.0       0.00073
    1  floquet   10.0       0.00075
    """
    return data_frame(rate_rows(system, alphas, methods, limits, progress))
