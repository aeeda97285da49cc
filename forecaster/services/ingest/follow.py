"""Copying a live site to a topic of standard events, keyed by thread."""

import logging
import threading
import time
from contextlib import suppress

from forecaster.common.errors import Unavailable
from forecaster.common.faults import Fenced, StateLost
from forecaster.events import Event
from forecaster.kafka.broker import Broker
from forecaster.kafka.producer import Sink
from forecaster.redis.ancestry import Ancestry
from forecaster.redis.bookmark import LOCK_SECONDS, Bookmark
from forecaster.services.ingest.copying import Copier, Read
from forecaster.services.ingest.feeds.feed import Feed, Page
from forecaster.services.ingest.following import LONGEST_WAIT, Following
from forecaster.services.loop import Fault

log = logging.getLogger(__name__)


class SiteFollower(Following):
    """Copies at least once: the position is saved only after Kafka has the events, and repeats keep their ids.

    Only the holder of the bookmark's lock asks the site anything. With no saved position it begins `since` seconds ago.
    """

    def __init__(
        self,
        feed: Feed,
        since: float,
        broker: Broker,
        topics: tuple[str, str],
        bookmark: Bookmark,
        ancestry: Ancestry | None,
    ) -> None:
        super().__init__(feed)
        self._since, self._broker, self._sink = since, broker, Sink(broker)
        self._bookmark, self._ancestry = bookmark, ancestry
        self._copier = Copier(self._sink, *topics, ancestry, self.metrics)
        self._leading: bool | None = None  # None until the lock has been tried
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
        else:
            super()._poll()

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
        self._start(position, time.time() - self._since, position.get("began", 0.0) if position else time.time())
        log.info("following %s %s", self._feed, "from its saved position" if position else "from --since")
        self._leading = True
        self.metrics.standing_by.set(0)
        return True

    def _copy(self, batch: list[Read], page: Page, history_until: float) -> list[Event]:
        events = self._copier.publish(batch, not page.unread, history_until)
        if self._ancestry:
            self.metrics.waiting.set(self._ancestry.commit({}))
        self._bookmark.save(page.position and page.position | {"began": self._began})
        return events

    def _recover(self, fault: Fault) -> None:
        super()._recover(fault)
        if not (isinstance(fault, Unavailable) and fault.server in ("site", "kafka")):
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
