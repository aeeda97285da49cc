"""The alerts in the order raised, their outcomes, and how far each receiver has got among them."""

from collections.abc import Iterable, Sequence

import orjson

from forecaster.alerts.outcome import OPEN
from forecaster.engine.alerts.open_alerts import OpenAlert, OpenAlerts
from forecaster.engine.asking.reader import ALERTS_KEPT_FOR
from forecaster.engine.batch import Batch
from forecaster.events.event import LINK, TITLE
from forecaster.folder.database import Database

SCHEMA = [
    # `settled_at` is by the wall clock, and null while the alert is open.
    "CREATE TABLE alerts (number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT, thread_id TEXT, as_of REAL, alert BLOB,"
    " outcome TEXT, settled_at REAL)",
    "CREATE INDEX alerts_by_thread ON alerts (thread_id)",
    "CREATE INDEX alerts_by_time ON alerts (as_of, id)",
    "CREATE TABLE receivers (name TEXT PRIMARY KEY, next INTEGER NOT NULL)",
]


class AlertLog:
    def __init__(self, database: Database) -> None:
        self._run = database.run

    def write(self, batch: Batch, wall: float) -> None:
        for alert, (_, message) in zip(batch.opened, batch.alerts, strict=True):
            values = alert.alert_id, alert.thread_id, alert.as_of, message.json, OPEN
            self._run("INSERT INTO alerts (id, thread_id, as_of, alert, outcome) VALUES (?, ?, ?, ?, ?)", values)
        for alert, outcome in batch.settled:
            which = "thread_id = ? AND id = ? AND settled_at IS NULL"
            self._run(
                f"UPDATE alerts SET outcome = ?, settled_at = ? WHERE {which}",
                [outcome, wall, alert.thread_id, alert.alert_id],
            )
        self._erase_titles(batch.deleted)

    def open_alerts(self) -> OpenAlerts:
        rows = self._run("SELECT alert FROM alerts WHERE settled_at IS NULL")
        return OpenAlerts(OpenAlert.unpack(alert) for (alert,) in rows)

    def _erase_titles(self, thread_ids: Iterable[str]) -> None:
        """And links. An alert that has not been read for delivery yet is delivered without them."""
        for thread_id in thread_ids:
            for number, alert in self._run("SELECT number, alert FROM alerts WHERE thread_id = ?", [thread_id]):
                kept = {name: value for name, value in orjson.loads(alert).items() if name not in (TITLE, LINK)}
                self._run("UPDATE alerts SET alert = ? WHERE number = ?", [orjson.dumps(kept), number])

    def latest(self, count: int, until: float) -> list[tuple[bytes, str]]:
        query = "SELECT alert, outcome FROM alerts WHERE as_of <= ? ORDER BY as_of DESC, id DESC LIMIT ?"
        return self._run(query, [until, count])

    def starting_at(self, number: int, count: int) -> list[tuple[int, bytes]]:
        """With their numbers."""
        return self._run("SELECT number, alert FROM alerts WHERE number >= ? ORDER BY number LIMIT ?", [number, count])

    def count_from(self, number: int) -> int:
        return int(self._run("SELECT count(*) FROM alerts WHERE number >= ?", [number])[0][0])

    def next_for(self, receiver: str) -> int:
        """The number of the first alert that it may not have had. A new receiver begins with the next to be raised."""
        self._run("INSERT OR IGNORE INTO receivers SELECT ?, coalesce(max(number), 0) + 1 FROM alerts", [receiver])
        return int(self._run("SELECT next FROM receivers WHERE name = ?", [receiver])[0][0])

    def waiting(self) -> dict[str, int]:
        """For each receiver that has ever been given, the alerts that it has not had."""
        return {name: self.count_from(number) for name, number in self._run("SELECT name, next FROM receivers")}

    def note_delivered(self, receiver: str, before: int) -> None:
        self._run("UPDATE receivers SET next = ? WHERE name = ?", [before, receiver])

    def forget_old(self, wall: float, receivers: Sequence[str]) -> None:
        first_undelivered = min(map(self.next_for, receivers), default=2**62)
        self._run("DELETE FROM alerts WHERE settled_at < ? AND number < ?", [wall - ALERTS_KEPT_FOR, first_undelivered])
