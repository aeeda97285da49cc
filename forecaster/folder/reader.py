"""Answering questions from what the folder has committed, while the engine goes on."""

from collections.abc import Callable, Sequence

from forecaster.engine.asking.reader import ALERTS_KEPT
from forecaster.engine.batch import Partition
from forecaster.engine.settings import Settings
from forecaster.engine.time.pulse import Pulse
from forecaster.folder.alert_log import AlertLog
from forecaster.folder.contents import store_in
from forecaster.folder.database import Database


class FolderReader:
    """A `SiteReader`. The pulse comes from the process, which would otherwise have to write it every second."""

    def __init__(self, database: Database, settings: Settings, pulse: Callable[[], Pulse]) -> None:
        self._store, self._log, self._pulse = store_in(database, settings, Partition()), AlertLog(database), pulse
        self.count_live, self.ranked = self._store.count_live, self._store.ranked
        self.by_timer, self.peek = self._store.by_timer, self._store.peek

    def pulses(self) -> list[Pulse]:
        return [self._pulse()]

    def sections(self) -> list[str]:
        return sorted({section for _, section in self._store.sections.items()})

    def alerts(self) -> list[bytes]:
        return self._log.latest(ALERTS_KEPT)

    def find(self, ids: Sequence[str]) -> dict[str, tuple[int, bytes]]:
        states = self.peek([(0, thread_id) for thread_id in ids])
        return {thread_id: (0, state) for thread_id, state in zip(ids, states, strict=True) if state}
