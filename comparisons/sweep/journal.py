"""The finished points of a sweep, in an SQLite file beside its table.

Each point is committed as it arrives, under a key made of everything that its answer depends on. So a kill or
a full disk loses nothing finished, and a changed point never finds an old answer.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from comparisons.report.formats import FORMAT_VERSION, check_version
from comparisons.rows import Row
from qbench import InvalidInputError

_APPLICATION = int.from_bytes(b"qbnc")


class Journal:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def is_final(self, key: str) -> bool:
        return bool(self._database.execute("SELECT 1 FROM points WHERE key = ? AND final", (key,)).fetchone())

    def rows(self, key: str) -> list[Row]:
        return json.loads(self._database.execute("SELECT rows FROM points WHERE key = ?", (key,)).fetchone()[0])

    def record(self, key: str, rows: list[Row], final: bool) -> None:
        """A point that is not final is tried again when the sweep resumes."""
        self._database.execute("REPLACE INTO points VALUES (?, ?, ?)", (key, json.dumps(rows), final))

    def wrote(self, digest: str, study: str) -> bool:
        """Whether a file with this digest is this study's own table."""
        return bool(self._database.execute("SELECT 1 FROM tables WHERE id = ?", (digest + study,)).fetchone())

    def record_table(self, digest: str, study: str) -> None:
        self._database.execute("REPLACE INTO tables VALUES (?)", (digest + study,))


@contextmanager
def open_journal(path: Path | None) -> Iterator[Journal]:
    """The journal at `path`, locked against a second sweep; with no path, one in memory."""
    try:
        with closing(sqlite3.connect(path or ":memory:", isolation_level=None, timeout=3)) as database:
            # An exclusive lock also spares the write-ahead log shared memory, which network disks lack.
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            is_new = not database.execute("SELECT 1 FROM sqlite_master").fetchone()
            if not is_new and database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
                raise InvalidInputError(f"{path} is not a qbench journal. Move it, or choose another --out.")
            if not is_new:
                check_version(database.execute("PRAGMA user_version").fetchone()[0], Path(path or ""))
            database.executescript(
                f"""PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; BEGIN EXCLUSIVE;
                PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {FORMAT_VERSION};
                CREATE TABLE IF NOT EXISTS points (key TEXT PRIMARY KEY, rows TEXT, final INTEGER);
                CREATE TABLE IF NOT EXISTS tables (id TEXT PRIMARY KEY); COMMIT;"""
            )
            yield Journal(database)
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # the higher bits only refine it
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise InvalidInputError(f"Another sweep is writing {path}. Wait for it, or choose another --out.") from None
        if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
            raise InvalidInputError(f"{path} is not a readable journal. Move it, or choose another --out.") from None
        raise OSError(
            f"{path} cannot be written ({error}). Finished points are kept: free some space, or check the "
            "folder, and run the same command again."
        ) from None
