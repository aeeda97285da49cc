"""What the folder's database holds, beside its alerts: the engine's store, the models, and a few named values."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from forecaster.common.durations import DAY
from forecaster.engine.asking.reader import COVERAGE_DAYS, Tally
from forecaster.engine.batch import Partition
from forecaster.engine.checks import horizon_of_check
from forecaster.engine.memory.host import MemoryHost, Position
from forecaster.engine.memory.store import MemoryStore, sampled_threads
from forecaster.engine.settings import Settings
from forecaster.engine.ticks.plan import Plan
from forecaster.engine.time.clock import Clock
from forecaster.events import Event
from forecaster.events.parents import KEEP_IDS, Parents, RecentParents
from forecaster.folder.alert_log import AlertLog
from forecaster.folder.database import Database
from forecaster.folder.tables import BYTES, JSON, TEXT, Form, SortedTable, Table
from forecaster.learning.online.sample import Sample
from forecaster.learning.online.status import Entry, Status
from forecaster.threads.thread import Thread

_TABLES = "named", "models", "states", "buckets", "scores", "sections", "copies", "parents", "orphans"
_SORTED = "timers", "last_timers", "expiry", "sample_times", "sample_priorities", "checks", "parents_used"
SCHEMA = [
    *(statement for name in _TABLES for statement in Table.schema(name)),
    *(statement for name in _SORTED for statement in SortedTable.schema(name)),
]
_BUCKETS = Form(
    lambda buckets: JSON.dump({number: ids.hex() for number, ids in buckets.items()}),
    lambda stored: {int(number): bytes.fromhex(ids) for number, ids in json.loads(stored).items()},
)
_ORPHANS = Form(
    lambda waiting: JSON.dump([event for _, event in waiting]),
    lambda stored: [(None, Event(*event)) for event in json.loads(stored)],
)


def named(database: Database) -> Table[Any]:
    """Plain data under a few names, such as the engine's clock and each follower's position."""
    return Table(database, "named", JSON)


def store_in(database: Database, settings: Settings, partition: Partition) -> MemoryStore:
    by_time, by_priority = SortedTable(database, "sample_times"), SortedTable(database, "sample_priorities")
    return MemoryStore(
        settings,
        partition,
        states=Table(database, "states", BYTES),
        buckets=Table(database, "buckets", _BUCKETS),
        timers=SortedTable(database, "timers"),
        last_timers=SortedTable(database, "last_timers"),
        expiry=SortedTable(database, "expiry"),
        scores=Table(database, "scores", JSON),
        sections=Table(database, "sections", TEXT),
        sample=Sample(by_time=by_time, by_priority=by_priority),
        copies=Table(database, "copies", BYTES),
        checks=SortedTable(database, "checks"),
    )


def sampled(database: Database) -> Iterator[tuple[str, Thread]]:
    times = SortedTable(database, "sample_times").scores
    return sampled_threads(times, Table(database, "states", BYTES), Table(database, "copies", BYTES))


def parents_in(database: Database) -> RecentParents:
    parents = Parents[None]()
    parents.threads, parents.waiting = Table(database, "parents", TEXT), Table(database, "orphans", _ORPHANS)
    return RecentParents(KEEP_IDS, parents, SortedTable(database, "parents_used"))


def save_engine(database: Database, host: MemoryHost) -> None:
    """All that its store does not write by itself."""
    partition, settings = host.store.partition, host.store.settings
    named(database)["engine"] = {
        "clock": partition.clock.memory(),
        "plan": partition.plan,
        "filled": partition.filled,
        "sections": settings.sections,
        "position": asdict(host.position),
    }
    named(database)["drift"] = host.engine.drift.memory()


def load_engine(database: Database, settings: Settings) -> tuple[MemoryStore, Position, dict[str, Any]]:
    """The store, the position and the memory of drift. The settings may have changed since they were saved."""
    partition, position = Partition(), Position([], [])
    if saved := named(database).get("engine"):
        partition = Partition(clock=Clock.recall(saved["clock"]), plan=Plan(*saved["plan"]), filled=saved["filled"])
        position = Position(**saved["position"])
        if saved["filled"] != settings.rankings:  # a thread's scores are stored in their order
            partition.filled = []
        if saved["sections"] != settings.sections:
            Table(database, "sections", TEXT).clear()
    store = store_in(database, settings, partition)
    partition.open_alerts = AlertLog(database).open_alerts()
    partition.sections = {section for _, section in store.sections.items()}
    partition.waiting_checks = Counter(map(horizon_of_check, store.checks.scores))
    return store, position, named(database).get("drift", {})


def coverage_by_day(database: Database, wall: float) -> dict[str, Tally]:
    days = named(database).get("coverage", {}).items()
    return {day: Counter(tally) for day, tally in days if int(day) > wall // DAY - COVERAGE_DAYS}


def add_coverage(database: Database, tally: Tally, wall: float) -> None:
    days, today = coverage_by_day(database, wall), str(int(wall // DAY))
    named(database)["coverage"] = days | {today: days.get(today, Counter()) + tally}


class Models:
    """The learner's status, and the files of the models that it keeps."""

    def __init__(self, database: Database) -> None:
        self._named, self._texts = named(database), Table[bytes](database, "models", BYTES)

    def status(self) -> Status:
        return Status.of(content) if (content := self._named.get("learner")) else Status()

    def model(self, model_id: str) -> bytes | None:
        text: bytes | None = self._texts.get(model_id)
        return text

    def publish(self, status: Status, entry: Entry | None = None, text: bytes = b"") -> None:
        """Write the status, with a new model at its head if there is an entry."""
        if entry:
            for dropped in status.put_first(entry):
                del self._texts[dropped]
            self._texts[entry["id"]] = text
        self._named["learner"] = {name: value for name, value in asdict(status).items() if name != "stored"}
