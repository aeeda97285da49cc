"""Snapshots of the running totals that a feed comes across, such as a story's score."""

import time

from forecaster.common.durations import DAY
from forecaster.events.event import SNAPSHOT_TS
from forecaster.services.ingest.feeds.feed import SiteRecord
from forecaster.services.ingest.feeds.site_api import encoded

REMEMBERED = 5000  # threads
AGAIN_AFTER, YOUNG = 0.2, DAY  # a young thread's total is also sent unchanged, once its age has grown by this share


class Totals:
    """Each is dated when it was read. They wait until they are taken, and are lost if the process ends before."""

    def __init__(self, source: str, id_field: str, signal: str) -> None:
        """`id_field` is where the source's preset looks for a thread's id."""
        self._source, self._id_field, self._signal = source, id_field, signal
        self._sent: dict[int, tuple[float, int]] = {}  # by thread, the time and the total; the latest come last
        self._waiting: dict[int, SiteRecord] = {}

    def note(self, thread: int, posted: float | None, total: object) -> None:
        if type(total) is not int:
            return
        now = time.time()
        before, total_before = self._sent.get(thread, (now, None))
        is_due = posted is not None and before - posted < YOUNG and now - before > AGAIN_AFTER * (before - posted)
        if total != total_before or is_due:
            snapshot = {self._id_field: thread, SNAPSHOT_TS: round(now, 3), self._signal: total}
            self._sent.pop(thread, None)
            self._sent[thread], self._waiting[thread] = (
                (now, total),
                SiteRecord(self._source, thread, encoded(snapshot)),
            )
        if len(self._sent) > REMEMBERED:
            del self._sent[oldest := next(iter(self._sent))]
            self._waiting.pop(oldest, None)

    def take(self) -> list[SiteRecord]:
        """Call it only when the feed has caught up, or a worker would take the comments still unread for silence."""
        records, self._waiting = list(self._waiting.values()), {}
        return records
