"""Opening the folder: its lock, its version, and whether it is whole.

It holds a SQLite database, whose `user_version` is the version of the whole folder's format. `contents.py` and
`alert_log.py` say what is in the tables.
"""

import logging
import os
import threading
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import orjson

from forecaster.common.errors import InputError, Unavailable
from forecaster.folder import alert_log, contents
from forecaster.folder.database import Damaged, Database

log = logging.getLogger(__name__)

VERSION = 1
APPLICATION_ID = int.from_bytes(b"fcst")
DATABASE, LOCK, README, DEAD_LETTERS = "forecaster.sqlite", "lock", "README.txt", "dead-letters.jsonl"
LARGE = 100e6  # bytes. Checking takes about a second for so many, so a larger database is checked after the start
_README = f"""This folder belongs to `forecaster run`. Its state is in the files whose names begin with {DATABASE}.
Copy them together, and only while it is stopped. {DEAD_LETTERS} holds any records and alerts that were refused.
"""
_SETTINGS = (
    "journal_mode = WAL",  # readers and the writer do not wait for each other
    "synchronous = FULL",  # a commit outlives a loss of power
    "fullfsync = ON",  # on macOS too
    "secure_delete = ON",  # an erased title does not stay in the file
    "journal_size_limit = 16000000",
    "cache_size = -16000",  # in kilobytes
)


class Folder:
    """`writer` is for transactions, and `reader` for questions, which see what has been committed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with ExitStack() as stack:
            self._make()
            stack.callback(self._locked().close)
            self._is_large = (path / DATABASE).exists() and (path / DATABASE).stat().st_size > LARGE
            is_new = self._check()
            self.writer = Database(path / DATABASE, writes=True)
            stack.callback(self.writer.close)
            for setting in _SETTINGS:
                self.writer.run(f"PRAGMA {setting}")
            if is_new:
                self._create()
            self._explain_itself()
            self.reader = Database(path / DATABASE, writes=False)
            stack.callback(self.reader.close)
            if self._is_large:
                threading.Thread(target=self._check_meanwhile, name="check", daemon=True).start()
            self.close = stack.pop_all().close

    @property
    def damage(self) -> Damaged | None:
        return self.writer.damage or self.reader.damage

    def keep_dead_letters(self, source: str, records: Sequence[tuple[bytes | None, str]]) -> None:
        """Each with its cause. If the file cannot take them, the log does."""
        lines = b"".join(_dead_letter(source, record, cause) for record, cause in records)
        try:
            if lines:
                with open(self.path / DEAD_LETTERS, "ab") as file:
                    file.write(lines)
        except OSError as error:
            log.error(
                "cannot add to %s: %s. The lines are %s", self.path / DEAD_LETTERS, error.strerror, lines.decode()
            )

    def _make(self) -> None:
        try:
            self.path.mkdir(0o700, parents=True, exist_ok=True)  # it may hold a private forum's titles
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"cannot make the folder {self.path}: {cause}; choose another --data") from None
        if not all(os.access(one, os.W_OK) for one in (self.path, *self.path.glob(f"{DATABASE}*"))):
            raise InputError(f"cannot write in the folder {self.path}; check its owner and its permissions")

    def _locked(self) -> Database:
        """SQLite's lock on an empty file works on every system, and ends with the process however that ends."""
        lock = Database(self.path / LOCK, writes=True, busy_seconds=1.0)
        try:
            lock.run("PRAGMA journal_mode = OFF")
            lock.run("BEGIN EXCLUSIVE")
        except Unavailable as fault:
            lock.close()
            if isinstance(fault, Damaged):
                raise InputError(f"{self.path / LOCK} should be an empty file; delete it") from None
            if "has locked it" in str(fault):
                raise InputError(f"another `forecaster run` is using the folder {self.path}") from None
            raise
        return lock

    def _check(self) -> bool:
        """Says whether the folder is new. It only reads, so a folder that is refused stays as it was."""
        path = self.path / DATABASE
        application = version = tables = 0
        if path.exists() and path.stat().st_size:
            database = Database(path, writes=False)
            try:
                application, version = (_one(database, f"PRAGMA {name}") for name in ("application_id", "user_version"))
                tables = _one(database, "SELECT count(*) FROM sqlite_master")
                if application == APPLICATION_ID and version > VERSION:
                    raise InputError(
                        f"the folder {self.path} has version {version} and this release reads up to {VERSION}; "
                        "upgrade forecaster"
                    )
                if not self._is_large:
                    _check_pages(database)
            finally:
                database.close()
        if not tables and self._has_been_used():
            raise Damaged(self.path, f"{DATABASE} is missing or empty")
        if tables and (application != APPLICATION_ID or version < 1):
            raise Damaged(self.path, f"{DATABASE} is not a database of forecaster's")
        return not tables

    def _check_meanwhile(self) -> None:
        with suppress(Unavailable), closing(Database(self.path / DATABASE, writes=False)) as database:
            with suppress(Damaged):
                _check_pages(database)
            self.reader.damage = self.reader.damage or database.damage

    def _has_been_used(self) -> bool:
        with suppress(OSError):
            return (self.path / README).read_bytes().startswith(_README[:40].encode())
        return False

    def _create(self) -> None:
        with self.writer.transaction():
            for statement in (*contents.SCHEMA, *alert_log.SCHEMA):
                self.writer.run(statement)
            self.writer.run(f"PRAGMA application_id = {APPLICATION_ID}")
            self.writer.run(f"PRAGMA user_version = {VERSION}")

    def _explain_itself(self) -> None:
        """Only once the database is whole. The file then also shows that there must be one."""
        with suppress(OSError), open(self.path / README, "x") as file:
            file.write(_README)


def _dead_letter(source: str, record: bytes | None, cause: str) -> bytes:
    letter = {"source": source, "error": cause.encode(errors="backslashreplace").decode()}
    return orjson.dumps(letter | {"record": (record or b"").decode(errors="backslashreplace")}) + b"\n"


def _check_pages(database: Database) -> None:
    if (finding := _one(database, "PRAGMA quick_check(1)")) != "ok":
        raise database.damaged(" ".join(finding.split()))


def _one(database: Database, query: str) -> Any:
    return database.run(query)[0][0]
