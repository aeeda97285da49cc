"""A connection to the folder's SQLite database, whose every failure becomes a message that says what to do."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from forecaster.common.errors import Unavailable

BUSY_SECONDS = 20.0  # to wait for another program, such as a backup, that has locked the file
_ADVICE = {
    sqlite3.SQLITE_FULL: "its disk is full",
    sqlite3.SQLITE_IOERR: "its disk fails, or is full",
    sqlite3.SQLITE_BUSY: "another program has locked it",
    **dict.fromkeys(
        (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM),
        "this user may not write there, or the disk is read-only or full",
    ),
}


class Damaged(Unavailable):
    """Trying again will not help."""

    def __init__(self, folder: Path, how: str) -> None:
        advice = "Restore a backup, or move it away and start again with --events"
        super().__init__("disk", f"the folder {folder} is damaged: {how}. {advice}")


class Database:
    """Any thread may use it. A transaction keeps the others out."""

    def __init__(self, path: Path, writes: bool, busy_seconds: float = BUSY_SECONDS) -> None:
        self.path, self.writes, self._lock = path, writes, threading.RLock()
        self.damage: Damaged | None = None  # the first that was met
        address = f"{path.resolve().as_uri()}?mode={'rwc' if writes else 'ro'}"
        try:
            self._connection = sqlite3.connect(
                address, busy_seconds, isolation_level=None, check_same_thread=False, uri=True
            )
        except sqlite3.Error as error:
            raise self._explained(error) from None

    @property
    def changes(self) -> int:
        """Rows that it has written so far."""
        return self._connection.total_changes

    def run(self, statement: str, arguments: Sequence[object] = ()) -> list[Any]:
        """Gives all the rows."""
        with self._lock:
            try:
                return self._connection.execute(statement, arguments).fetchall()
            except sqlite3.Error as error:
                raise self._explained(error) from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All that is written within it is on disk when it ends, or none is. What is read is as of one moment."""
        with self._lock:
            self.run("BEGIN IMMEDIATE" if self.writes else "BEGIN")
            try:
                yield
                self.run("COMMIT")
            except BaseException:
                with suppress(sqlite3.Error):  # SQLite may have rolled back by itself
                    self._connection.rollback()
                raise

    def damaged(self, how: str) -> Damaged:
        self.damage = self.damage or Damaged(self.path.parent, how)
        return self.damage

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def _explained(self, error: sqlite3.Error) -> Unavailable:
        if isinstance(error, sqlite3.ProgrammingError):
            return Unavailable("disk", f"the folder {self.path.parent} cannot be used: {error}")
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # the rest of it only gives details
        if code not in _ADVICE:
            return self.damaged(str(error))
        return Unavailable("disk", f"cannot use the folder {self.path.parent}: {_ADVICE[code]} ({error})")
