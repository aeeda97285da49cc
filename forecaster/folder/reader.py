"""Answering questions from what the folder has committed, while the engine goes on."""

from collections import Counter
from collections.abc import Callable, Sequence

from forecaster.engine.asking.reader import Tally
from forecaster.engine.batch import Partition
from forecaster.engine.settings import Settings
from forecaster.engine.time.pulse import Pulse
from forecaster.folder.alert_log import AlertLog
from forecaster.folder.contents import coverage_by_day, store_in
from forecaster.folder.database import Database
from forecaster.folder.tables import SortedTable


class FolderReader:
    """A `SiteReader`. The pulse comes from the process, which would otherwise have to write it every second."""

    def __init__(self, database: Database, settings: Settings, pulse: Callable[[], Pulse]) -> None:
        self._database, self._store, self._pulse = database, store_in(database, settings, Partition()), pulse
        store, self.alerts = self._store, AlertLog(database).latest
        self.count_live, self.ranked, self.ranked_by_section = store.count_live, store.ranked, store.ranked_by_section
        self.by_timer, self.peek = store.by_timer, store.peek

    def pulses(self) -> list[Pulse]:
        return [self._pulse()]

    def sections(self) -> list[str]:
        return sorted({section for _, section in self._store.sections.items()})

    def coverage(self, wall: float) -> Tally:
        return sum(coverage_by_day(self._database, wall).values(), Counter())

    def latest(self, count: int) -> list[tuple[int, str]]:
        """A thread's expiry follows its last event."""
        return [(0, name) for name in SortedTable(self._database, "expiry").last(count)]

    def find(self, ids: Sequence[str]) -> dict[str, tuple[int, bytes]]:
        states = self.peek([(0, thread_id) for thread_id in ids])
        return {thread_id: (0, state) for thread_id, state in zip(ids, states, strict=True) if state}
