"""The alerts in the order raised, and how far each receiver has got among them."""

from collections.abc import Iterable, Sequence

import orjson

from forecaster.common.durations import DAY
from forecaster.engine.batch import Output
from forecaster.events.event import LINK, TITLE
from forecaster.folder.database import Database

KEPT_FOR = 30 * DAY  # by the wall clock, and longer while a receiver has not had it
SCHEMA = [
    "CREATE TABLE alerts (number INTEGER PRIMARY KEY AUTOINCREMENT, thread_id TEXT, raised_at REAL, alert BLOB)",
    "CREATE INDEX alerts_by_thread ON alerts (thread_id)",
    "CREATE TABLE receivers (name TEXT PRIMARY KEY, next INTEGER NOT NULL)",
]


class AlertLog:
    def __init__(self, database: Database) -> None:
        self._run = database.run

    def add(self, alerts: Iterable[Output], wall: float) -> None:
        for thread_id, alert in alerts:
            self._run("INSERT INTO alerts (thread_id, raised_at, alert) VALUES (?, ?, ?)", [thread_id, wall, alert])

    def erase_titles(self, thread_ids: Iterable[str]) -> None:
        """And links. An alert that has not been read for delivery yet is delivered without them."""
        for thread_id in thread_ids:
            for number, alert in self._run("SELECT number, alert FROM alerts WHERE thread_id = ?", [thread_id]):
                kept = {name: value for name, value in orjson.loads(alert).items() if name not in (TITLE, LINK)}
                self._run("UPDATE alerts SET alert = ? WHERE number = ?", [orjson.dumps(kept), number])

    def latest(self, count: int) -> list[bytes]:
        return [alert for (alert,) in self._run("SELECT alert FROM alerts ORDER BY number DESC LIMIT ?", [count])]

    def starting_at(self, number: int, count: int) -> list[tuple[int, bytes]]:
        """With their numbers."""
        return self._run("SELECT number, alert FROM alerts WHERE number >= ? ORDER BY number LIMIT ?", [number, count])

    def count_from(self, number: int) -> int:
        return int(self._run("SELECT count(*) FROM alerts WHERE number >= ?", [number])[0][0])

    def next_for(self, receiver: str) -> int:
        """The number of the first alert that it may not have had. A new receiver begins with the next to be raised."""
        self._run("INSERT OR IGNORE INTO receivers SELECT ?, coalesce(max(number), 0) + 1 FROM alerts", [receiver])
        return int(self._run("SELECT next FROM receivers WHERE name = ?", [receiver])[0][0])

    def note_delivered(self, receiver: str, before: int) -> None:
        self._run("UPDATE receivers SET next = ? WHERE name = ?", [before, receiver])

    def forget_old(self, wall: float, receivers: Sequence[str]) -> None:
        first_undelivered = min(map(self.next_for, receivers), default=2**62)
        self._run("DELETE FROM alerts WHERE raised_at < ? AND number < ?", [wall - KEPT_FOR, first_undelivered])
