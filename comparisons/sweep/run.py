"""A sweep from its points to its table."""

from __future__ import annotations

import hashlib
import json
import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qbench
import semiclassical
from comparisons import methods as table
from comparisons.files.points import Point, Points
from comparisons.files.sources import read_points, reading_of, reported
from comparisons.methods import Options
from comparisons.parallel import dispatch
from comparisons.parallel.cluster import PATIENCE
from comparisons.parallel.workers import cores
from comparisons.report.columns import IN_HERTZ, POPULATION, PREFIX, SUFFIX, UNIT, with_hertz, with_late_parameters_last
from comparisons.report.formats import FORMAT_VERSION, data_frame, replacing, write_csv
from comparisons.rows import Row
from comparisons.sweep.journal import Journal, open_journal
from comparisons.tables.deviations import refusal_row
from comparisons.tables.steady import COLUMNS, LAB_COLUMNS
from qbench import InvalidInputError, Limits
from qbench.aliases import Progress, silent
from qbench.model import modes
from qbench.model.limits import DEFAULT_LIMITS
from qbench.values.checks import at_least, positive

if TYPE_CHECKING:
    from pandas import DataFrame


@cache
def _solver_digest() -> str:
    """Of the solvers' source, so that a corrected solver never serves its old answers."""
    sources = [path for package in (qbench, semiclassical) for path in sorted(Path(package.__path__[0]).rglob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def _file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@dataclass(frozen=True)
class Sweep:
    points: Points
    methods: tuple[str, ...]
    options: Options
    patience: float

    @classmethod
    def of(
        cls, points: Points, methods: Iterable[str] | None, rtol: float | None, limits: Limits, wait: float = PATIENCE
    ) -> Sweep:
        """What the caller gives goes before what the study says."""
        named = methods or points.methods or "exact"
        options = Options(rtol=points.rtol or 1e-6, limits=limits)
        return cls(
            points,
            tuple(table.chosen(named, "solve")),
            options if rtol is None else replace(options, rtol=rtol),
            positive("wait", wait),
        )

    @cached_property
    def _parameters(self) -> Row:
        """The columns that every row has, even that of a point that is no system."""
        family = self.points.family
        columns = [
            PREFIX + name if name in family.defaults else name
            for name in COLUMNS
            if name != "sigma_z" or not family.name
        ]
        numbers = [number for number in modes.NUMBERS if f"n_th_{number}" in family.defaults]
        columns += [f"n_f_{number}{ending}" for number in numbers for ending in ("", "_error")]
        return ({"model": family.name} if family.name else {}) | dict.fromkeys([*family.defaults, *columns])

    @property
    def _model(self) -> tuple[str, ...]:
        family = self.points.family
        return (family.name, family.fingerprint) if family.name else ()

    def _own_columns(self, found: Iterable[str]) -> list[str]:
        """qbench's own, in their order. Of a model's populations, those that are among the names found."""
        family = self.points.family
        populations = [name for name in found if family.name and name.startswith(POPULATION)]
        results = [
            name for column in self._parameters for name in ([column, *populations] if column == "n_lab" else [column])
        ]
        in_hertz = dict.fromkeys([*family.defaults, *IN_HERTZ] if family.name else [*IN_HERTZ, *family.defaults])
        units = [name + UNIT for name in family.defaults if family.name]
        copies = [name + SUFFIX for name in in_hertz]
        return with_late_parameters_last([*results, *LAB_COLUMNS, "format_version", *copies, *units])

    def key(self, point: Point) -> str:
        return _digest(_solver_digest(), self.methods, self.options.rtol, point.inputs, point.fault, *self._model)

    def fingerprint(self) -> str:
        digest = hashlib.sha256(_digest(self.methods, self.options.rtol, *self._model[:1]).encode())
        for point in self.points.each():
            digest.update(_digest(point.inputs, point.carried).encode())
        return digest.hexdigest()

    def compute(self, journal: Journal, workers: int | None, executor: Executor | None, progress: Progress) -> None:
        count = min(cores() if workers is None else at_least("workers", workers, 1), self.points.count)
        done = 0
        waiting = Counter[str]()

        def record(key: str, rows: list[Row], final: bool) -> None:
            journal.record(key, rows, final)
            advance(waiting.pop(key))

        def advance(points: int) -> None:
            nonlocal done
            done += points
            progress(f"{self.points.count:,} points", done / self.points.count)

        def tasks() -> Iterator[dispatch.Task]:
            for point in self.points.each():
                key = self.key(point)
                if journal.is_final(key):
                    advance(1)
                    continue
                waiting[key] += 1
                if waiting[key] > 1:
                    continue
                try:
                    system = point.system()
                except InvalidInputError as error:
                    record(key, [point.inputs | refusal_row(method, error) for method in self.methods], True)
                else:
                    yield dispatch.Task(key, system, self.methods, self.options)

        advance(0)
        if executor:
            if workers is not None:
                logging.getLogger("qbench").warning("workers = %s has no effect: the executor has its own.", workers)
            dispatch.on_executor(executor, tasks(), record, self.patience)
        else:
            dispatch.on_this_machine(count, tasks(), record)

    def rows(self, journal: Journal) -> Iterator[Row]:
        alternatives = self.points.family.alternatives
        for number, point in enumerate(self.points.each(), start=1):
            own: Row = {"point": number}
            reserved = {*alternatives, *self._own_columns(point.carried)}
            for label, value in point.carried.items():
                while label in reserved or label in own:
                    label = f"input_{label}"
                own[label] = value
            own |= {name: value for name, value in point.inputs.items() if name in alternatives}
            for row in journal.rows(self.key(point)):
                if row["status"] == InvalidInputError.status and point.place:
                    row["message"] = f"{point.place}: {row['message']}"
                yield own | with_hertz(self._parameters | row | {"format_version": FORMAT_VERSION})

    def columns(self, journal: Journal) -> list[str]:
        found = dict.fromkeys(name for row in self.rows(journal) for name in row)
        last = [name for name in self._own_columns(found) if name in found]
        return [name for name in found if name not in last] + last

    @contextmanager
    def finished(
        self,
        out: Path | None,
        overwrite: bool,
        workers: int | None,
        executor: Executor | None,
        progress: Progress,
    ) -> Iterator[Journal]:
        """Compute what is missing and write the table; the journal then holds every point."""
        if out is None:
            with open_journal(None) as journal:
                self.compute(journal, workers, executor, progress)
                yield journal
            return
        if out.is_dir():
            raise InvalidInputError(f"--out {out} is a folder. Name a file, like {out / 'results.csv'}.")
        study = self.fingerprint()
        beside = out.with_name(out.name + ".journal")
        taken = InvalidInputError(
            f"{out} exists, and is not this sweep's own table. Choose another --out, or give --overwrite."
        )
        if out.exists() and not overwrite and not beside.exists():
            raise taken
        out.parent.mkdir(parents=True, exist_ok=True)
        with open_journal(beside) as journal:

            def require_ours() -> None:
                if out.exists() and not overwrite and not journal.wrote(_file_digest(out), study):
                    raise taken

            require_ours()
            self.compute(journal, workers, executor, progress)
            require_ours()
            with replacing(out) as scratch:
                # The byte-order mark tells a spreadsheet that the text is UTF-8.
                with scratch.open("w", encoding="utf-8-sig", newline="") as stream:
                    write_csv(self.rows(journal), self.columns(journal), stream)
                journal.record_table(_file_digest(scratch), study)
            yield journal


def output_path(source: Any, out: str | PathLike[str]) -> Path:
    if isinstance(source, str | PathLike) and Path(out).exists() and Path(out).samefile(source):
        raise InvalidInputError(f"--out {out} is the input itself. Choose another file.")
    if Path(out).suffix.lower() in (".xlsx", ".toml", ".json", ".tsv"):
        raise InvalidInputError(f"--out {out} would hold CSV. Give it the ending .csv.")
    return Path(out)


def run_sweep(
    source: Any,
    out: str | PathLike[str] | None = None,
    methods: Iterable[str] | None = None,
    rtol: float | None = None,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    wait: float = PATIENCE,
    overwrite: bool = False,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    carry: str | Collection[str] = (),
    model: Any = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> DataFrame:
    """The steady state at every point of a study or a table: the table of `qbench sweep`.

    Parameters
    ----------
    source : path, DataFrame or list of dict
        A TOML study, or a table with a point a row: CSV, TSV, xlsx or JSON.
    out : path, optional
        Where to write the table. The same call then resumes an interrupted run.
    methods : list of str, optional
        By default, the study's, or else those of `compare`.
    rtol : float, optional
        By default, the study's, or else 1e-6.
    workers : int, optional
        The number of processes. By default, one a core.
    executor : concurrent.futures.Executor, optional
        Run the points there instead, as on a cluster.
    wait : float
        The seconds for which a Dask scheduler may be silent, or without workers.
    overwrite : bool
        Whether to replace an `out` that holds another run.
    encoding : str, optional
        That of a text file, if it cannot be told.
    columns : dict, optional
        Maps headers to the parameters that they hold.
    carry : str or list of str, optional
        Headers that only look like parameters, and are copied through.
    model : str, path or Model, optional
        A shipped name, a model file, or a `Model` whose own values are the defaults. By default, the paper's.
    limits : Limits
        The most memory and time that each answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done. `progress_bar` gives one.

    Returns
    -------
    pandas.DataFrame
        A row for each point and method, in the order of the source. A point that is refused is a row too.

    Raises
    ------
    InvalidInputError
        If the source cannot be read, or `out` holds another run.

    Examples
    --------
    >>> drive = {"detuning": -0.866, "rabi": 0.5, "coupling": 0.1, "tls_decay": 0.5, "damping": 1e-3}
    >>> table = comparisons.run_sweep([drive | {"n_th": n} for n in (1, 10)], methods=["exact"], workers=1)
    >>> table[["n_th", "status", "n_f"]].round(3)
       n_th status    n_f
    0   1.0     ok  0.218
    1  10.0     ok  2.170
    """
    sweep = Sweep.of(read_points(source, reading_of(encoding, columns, carry, model)), methods, rtol, limits, wait)
    path = None if out is None else output_path(source, out)
    with sweep.finished(path, overwrite, workers, executor, progress) as journal:
        return reported(data_frame(list(sweep.rows(journal)))[sweep.columns(journal)], sweep.points)
