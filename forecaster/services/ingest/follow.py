"""Copying a live site to a topic of standard events, keyed by thread."""

import logging
import math
import random
import threading
import time
from contextlib import suppress

from forecaster.common.errors import Unavailable
from forecaster.common.faults import Fenced, StateLost
from forecaster.kafka.broker import Broker
from forecaster.kafka.producer import Sink
from forecaster.monitoring.follow_metrics import FollowMetrics
from forecaster.redis.ancestry import Ancestry
from forecaster.redis.bookmark import LOCK_SECONDS, Bookmark
from forecaster.services.ingest.copying import Copier, decoded, left_out
from forecaster.services.ingest.feeds.feed import Feed, Page, SiteTrouble
from forecaster.services.loop import Fault, Loop

log = logging.getLogger(__name__)

FIRST_BACKOFF, LONGEST_BACKOFF = 0.25, 30.0  # from a site that fails, unless it asks for more
NOT_YET_HISTORY = 600.0  # seconds before the first start, within which events still raise alerts
LONGEST_WAIT = 1.0  # in one turn of the loop, which must go on turning to be healthy


class SiteFollower(Loop):
    """Copies at least once: the position is saved only after Kafka has the events, and repeats keep their ids.

    Only the holder of the bookmark's lock asks the site anything. With no saved position it begins `since` seconds ago.
    """

    metrics: FollowMetrics

    def __init__(
        self,
        feed: Feed,
        since: float,
        broker: Broker,
        topics: tuple[str, str],
        bookmark: Bookmark,
        ancestry: Ancestry | None,
    ) -> None:
        super().__init__(time.monotonic)
        self._feed, self._since, self._broker = feed, since, broker
        self._bookmark, self._ancestry = bookmark, ancestry
        self._decoder = feed.decoder()
        self.metrics, self._sink = FollowMetrics(), Sink(broker)
        self._copier = Copier(self._sink, *topics, ancestry, self.metrics)
        self._leading: bool | None = None  # None until the lock has been tried
        self._page: Page | None = None  # read but not yet saved, so that a fault of ours costs the site nothing
        self._began = 0.0  # the time of the first start
        self._read_at = -math.inf  # the earliest time for the next read
        self._renewing = threading.Thread(target=self._renew_lock, daemon=True)

    def run(self) -> None:
        for warning in self._bookmark.connection.warnings():
            log.warning("%s", warning)
        self._renewing.start()
        super().run()

    def _poll(self) -> None:
        if not self._leading and not self._take_over():
            self._report(None)  # or a rolling update would wait for ever for the new process
            self.stopping.wait(LONGEST_WAIT)
        elif not self._page and self._now() < self._read_at:
            self.stopping.wait(min(self._read_at - self._now(), LONGEST_WAIT))
        else:
            self._page = self._page or self._read()
            self._copy(self._page)
            self._page, self._failures = None, 0
            self._report(None)

    def _take_over(self) -> bool:
        if not self._bookmark.lock():
            if self._leading is None:
                log.info("another process follows %s; standing by", self._feed)
            self._leading = False
            self.metrics.standing_by.set(1)
            return False
        position = self._bookmark.load()
        if self._ancestry:
            self._ancestry.let_go()
            self._ancestry.take((self._feed.name, 0))
        self._began = position.get("began", 0.0) if position else time.time()
        self._feed.start(position, time.time() - self._since)
        log.info("following %s %s", self._feed, "from its saved position" if position else "from --since")
        self._leading = True
        self.metrics.standing_by.set(0)
        return True

    def _read(self) -> Page:
        page = self._feed.read()
        self._read_at = self._now() + page.pause
        self.metrics.lag.labels(self._feed.name).set(page.unread)
        for text in page.missed:
            self.metrics.state_faults.labels("history_expired").inc()
            log.warning("%s", text)
        return page

    def _copy(self, page: Page) -> None:
        batch = [left_out(record, str(record.offset)) for record in page.too_old]
        batch += [decoded(record, self._decoder) for record in page.records]
        events = self._copier.publish(batch, not page.unread, self._began - NOT_YET_HISTORY)
        self._feed.copied(events)
        if self._ancestry:
            self.metrics.waiting.set(self._ancestry.commit({}))
        self._bookmark.save(page.position and page.position | {"began": self._began})
        self.metrics.note_times(event.ts for event in events if not event.is_note)

    def _recover(self, fault: Fault) -> None:
        if isinstance(fault, SiteTrouble):
            backoff = self._backoff(FIRST_BACKOFF, LONGEST_BACKOFF) * random.uniform(0.7, 1)
            self._read_at = self._now() + max(backoff, fault.retry_after)
        elif not (isinstance(fault, Unavailable) and fault.server == "kafka"):
            # What Redis holds is in doubt, so go on from there.
            self._leading, self._page = None, None
            self._feed.close()

    def _remedy(self, fault: Fenced | StateLost) -> str:
        return "going back to the saved position"

    def _renew_lock(self) -> None:
        """Apart from the loop, which may wait longer for a server than the lock lasts."""
        while not self.stopping.wait(LOCK_SECONDS / 4):
            if self._leading and not self.stuck:
                with suppress(Unavailable):  # the loop will meet the same fault, and report it
                    self._bookmark.lock()

    def _close(self) -> None:
        self.stopping.set()
        self._renewing.join()
        self._feed.close()
        with suppress(Unavailable):
            self._bookmark.unlock()
        self._sink.close()
        self._broker.close()
