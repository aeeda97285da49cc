"""Reading a live site page by page, at the pace that it allows, wherever its events then go."""

import logging
import math
import random
import time
from abc import abstractmethod

from forecaster.events import Event
from forecaster.monitoring.follow_metrics import FollowMetrics
from forecaster.services.ingest.copying import Read, decoded, left_out
from forecaster.services.ingest.feeds.feed import Feed, Page, Position, SiteTrouble
from forecaster.services.loop import Fault, Loop

log = logging.getLogger(__name__)

FIRST_BACKOFF, LONGEST_BACKOFF = 0.25, 30.0  # from a site that fails, unless it asks for more
NOT_YET_HISTORY = 600.0  # seconds before the first start, within which events still raise alerts
LONGEST_WAIT = 1.0  # in one turn of the loop, which must go on turning to be healthy


class Following(Loop):
    metrics: FollowMetrics

    def __init__(self, feed: Feed) -> None:
        super().__init__(time.monotonic)
        self._feed, self._decoder, self.metrics = feed, feed.decoder(), FollowMetrics()
        self._page: Page | None = None  # read but not yet saved, so that a fault of ours costs the site nothing
        self._began, self._has_position = 0.0, False  # the time of the first start
        self._read_at = -math.inf  # the earliest time for the next read

    @abstractmethod
    def _copy(self, batch: list[Read], page: Page, history_until: float) -> list[Event]:
        """Pass a page's records on, and save its position. Gives the events that they came to."""

    def _start(self, position: Position | None, since: float, began: float) -> None:
        self._began, self._has_position = began, bool(position)
        self._feed.start(position, since)

    def _poll(self) -> None:
        if not self._page and self._now() < self._read_at:
            self.stopping.wait(min(self._read_at - self._now(), LONGEST_WAIT))
            return
        page = self._page = self._page or self._read()
        batch = [left_out(record, str(record.offset)) for record in page.too_old]
        batch += [decoded(record, self._decoder) for record in page.records]
        # What a feed sends before it has found where to begin, such as a site's leading stories, sums up their past.
        is_opening = not (self._has_position or page.position)
        events = self._copy(batch, page, math.inf if is_opening else self._began - NOT_YET_HISTORY)
        self._feed.copied(events)
        self.metrics.note_times(event.ts for event in events if not event.is_note)
        self._page, self._failures, self._has_position = None, 0, not is_opening
        self._report(None)

    def _read(self) -> Page:
        page = self._feed.read()
        self._read_at = self._now() + page.pause
        self.metrics.lag.labels(self._feed.name).set(page.unread)
        for text in page.missed:
            self.metrics.state_faults.labels("history_expired").inc()
            log.warning("%s", text)
        return page

    def _recover(self, fault: Fault) -> None:
        if isinstance(fault, SiteTrouble):
            backoff = self._backoff(FIRST_BACKOFF, LONGEST_BACKOFF) * random.uniform(0.7, 1)
            self._read_at = self._now() + max(backoff, fault.retry_after)

    def _close(self) -> None:
        self._feed.close()
