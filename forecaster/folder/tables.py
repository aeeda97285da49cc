"""Tables of the database that stand in for the dicts and the heaps of a store in memory."""

import json
import math
import zlib
from collections.abc import Callable, Iterator, MutableMapping
from typing import Any, NamedTuple, TypeVar

from forecaster.folder.database import Database

Value = TypeVar("Value")


class Form(NamedTuple):
    """How a value becomes bytes, and back."""

    dump: Callable[[Any], bytes]
    load: Callable[[bytes], Any]


BYTES = Form(bytes, bytes)
TEXT = Form(str.encode, bytes.decode)
JSON = Form(lambda value: json.dumps(value, separators=(",", ":")).encode(), json.loads)  # which keeps Infinity


class _Rows(MutableMapping[str, Value]):
    """By name. Make a new one after a transaction has failed, since it may have counted rows that are now gone."""

    def __init__(self, database: Database, table: str) -> None:
        self._database, self._run, self._table = database, database.run, table
        self._length: int | None = None  # SQLite would count them at each asking

    def _stored(self, value: Value) -> object:
        return value

    def _loaded(self, name: str, stored: Any) -> Value:
        return stored  # type: ignore[no-any-return]

    def get(self, name: str, default: Any = None) -> Any:
        rows = self._run(f"SELECT value FROM {self._table} WHERE name = ?", [name])
        return self._loaded(name, rows[0][0]) if rows else default

    def __getitem__(self, name: str) -> Value:
        value: Value | None = self.get(name)
        if value is None:
            raise KeyError(name)
        return value

    def __contains__(self, name: object) -> bool:
        return bool(self._run(f"SELECT 1 FROM {self._table} WHERE name = ?", [name]))

    def __setitem__(self, name: str, value: Value) -> None:
        if self._length is not None:
            self._length += name not in self
        # A row that would stay the same is not written, so that an idle process leaves the disk alone.
        update = "ON CONFLICT (name) DO UPDATE SET value = excluded.value WHERE value IS NOT excluded.value"
        self._run(f"INSERT INTO {self._table} VALUES (?, ?) {update}", [name, self._stored(value)])

    def __delitem__(self, name: str) -> None:
        """A name that is not there is passed over."""
        if self._length is not None:
            self._length -= name in self
        self._run(f"DELETE FROM {self._table} WHERE name = ?", [name])

    def __iter__(self) -> Iterator[str]:
        return (name for (name,) in self._run(f"SELECT name FROM {self._table}"))

    def __len__(self) -> int:
        if self._length is None or not self._database.writes:
            [(self._length,)] = self._run(f"SELECT count(*) FROM {self._table}")
        return self._length or 0

    def items(self) -> list[tuple[str, Value]]:  # type: ignore[override]
        rows = self._run(f"SELECT name, value FROM {self._table}")
        return [(name, self._loaded(name, stored)) for name, stored in rows]

    def clear(self) -> None:
        self._run(f"DELETE FROM {self._table}")
        self._length = None


class Table(_Rows[Value]):
    """Each value begins with its CRC-32, as SQLite notices only damage to its own structures."""

    def __init__(self, database: Database, table: str, form: Form) -> None:
        super().__init__(database, table)
        self._form = form

    @staticmethod
    def schema(table: str) -> list[str]:
        return [f"CREATE TABLE {table} (name TEXT PRIMARY KEY, value BLOB NOT NULL)"]

    def _stored(self, value: Value) -> bytes:
        content = self._form.dump(value)
        return zlib.crc32(content).to_bytes(4) + content

    def _loaded(self, name: str, stored: Any) -> Value:
        if type(stored) is not bytes or zlib.crc32(content := stored[4:]).to_bytes(4) != stored[:4]:
            raise self._database.damaged(f"the checksum of {name!r:.80} among its {self._table} is wrong")
        return self._form.load(content)  # type: ignore[no-any-return]


class SortedTable:
    """A `SortedSet`."""

    def __init__(self, database: Database, table: str) -> None:
        self.scores, self._run, self._table = _Rows[float](database, table), database.run, table

    @staticmethod
    def schema(table: str) -> list[str]:
        return [
            f"CREATE TABLE {table} (name TEXT PRIMARY KEY, value REAL NOT NULL) WITHOUT ROWID",
            f"CREATE INDEX {table}_by_value ON {table} (value)",
        ]

    def set(self, name: str, score: float) -> None:
        self.scores[name] = score

    def discard(self, name: str) -> None:
        del self.scores[name]

    def lowest(self) -> float:
        [(lowest,)] = self._run(f"SELECT min(value) FROM {self._table}")
        return math.inf if lowest is None else float(lowest)

    def first(self, up_to: float, most: float = math.inf) -> list[tuple[str, float]]:
        query = f"SELECT name, value FROM {self._table} WHERE value <= ? ORDER BY value, name LIMIT ?"
        return self._run(query, [up_to, -1 if most == math.inf else int(most)])

    def last(self, count: int) -> list[str]:
        return [name for (name,) in self._run(f"SELECT name FROM {self._table} ORDER BY value DESC LIMIT ?", [count])]

    def take(self, up_to: float = math.inf, most: float = math.inf) -> list[tuple[str, float]]:
        taken = self.first(up_to, most)
        for name, _ in taken:
            self.discard(name)
        return taken
