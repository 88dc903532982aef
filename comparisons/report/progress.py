"""Progress as a bar in a notebook or on a terminal, and as an occasional line in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from html import escape

from qbench.aliases import Progress

_QUIET_SECONDS = 15  # between lines of progress in a log
_REFRESHES_A_SECOND = 4


def progress_bar(say: Callable[[str], None] | None = None) -> AbstractContextManager[Progress]:
    """A context that shows progress, in a notebook, a terminal or a log.

    Parameters
    ----------
    say : callable, optional
        In a log, it writes the lines. By default they go to standard error.

    Returns
    -------
    context manager
        It gives a callback for any function's `progress`.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=1e-3, n_th=1)
    >>> with comparisons.progress_bar() as progress:
    ...     state = qbench.steady_state(system, progress=progress)
    """
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _in_a_notebook()
    if sys.stderr.isatty():
        return _on_a_terminal()
    say = say or partial(print, file=sys.stderr)
    return nullcontext(_at_most_every(_QUIET_SECONDS, lambda stage, fraction: say(f"{stage}: {fraction:.0%}")))


def _at_most_every(seconds: float, show: Progress) -> Progress:
    last = time.monotonic()

    def progress(stage: str, fraction: float) -> None:
        nonlocal last
        if time.monotonic() - last > seconds:
            last = time.monotonic()
            show(stage, fraction)

    return progress


@contextmanager
def _in_a_notebook() -> Iterator[Progress]:
    """One output that is redrawn, so it needs no widgets."""
    from IPython.display import HTML, display

    def bar(stage: str, fraction: float) -> HTML:
        return HTML(f'<progress value="{fraction:.3f}" max="1"></progress> {escape(stage)}')

    output = display(bar("working", 0), display_id=True)
    try:
        yield _at_most_every(1 / _REFRESHES_A_SECOND, lambda stage, fraction: output.update(bar(stage, fraction)))
    except BaseException:
        output.update(bar("stopped", 0))
        raise
    output.update(bar("done", 1))


@contextmanager
def _on_a_terminal() -> Iterator[Progress]:
    from rich import progress as rich
    from rich.console import Console

    columns = rich.SpinnerColumn(), *rich.Progress.get_default_columns()[:3], rich.TimeElapsedColumn()
    with rich.Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=_REFRESHES_A_SECOND
    ) as bar:
        task = bar.add_task("working", total=1)
        # A bar that reaches its total would stop its clock, and more stages may follow.
        yield lambda stage, fraction: bar.update(task, description=stage, completed=min(fraction, 0.999))
