"""Following a site into the folder. A page's events and the position after it are saved together."""

import logging
import math
import time

from forecaster.common.utc import utc_datetime
from forecaster.engine.time.dating import refuse_if_future
from forecaster.events import Decoder, Event, Rejected, encode
from forecaster.folder import contents
from forecaster.services.ingest.copying import Read
from forecaster.services.ingest.feeds.feed import Feed, Page, SiteTrouble
from forecaster.services.ingest.following import Following
from forecaster.services.loop import Fault
from forecaster.services.standalone.durable import DurableEngine
from forecaster.services.standalone.history import FOLLOWING, Export
from forecaster.services.standalone.intake import Intake, with_threads

log = logging.getLogger(__name__)

TROUBLE_AFTER = 20.0  # seconds for which the site has failed, before /status says so


class FolderFollower(Following):
    """`standard` reads our own form of an event, as a worker would from the topic that `follow` writes."""

    def __init__(self, feed: Feed, since: float, engine: DurableEngine, intake: Intake, standard: Decoder) -> None:
        super().__init__(feed)
        self._since, self._engine, self._intake, self._standard = since, engine, intake, standard
        self._name, self._is_started = f"{FOLLOWING}{feed}", False
        self._failing: tuple[float, str] | None = None  # since when, and the latest cause
        self._asked_at = -math.inf  # by the wall clock, when the last page was asked for
        self.follows_parents = self._decoder.preset.follow_parents
        engine.behind = True

    @property
    def trouble(self) -> str | None:
        since, cause = self._failing or (math.inf, "")
        return f"the site cannot be read: {cause}" if self._now() - since > TROUBLE_AFTER else None

    def _poll(self) -> None:
        if not self._is_started:
            self._resume()
        super()._poll()

    def _resume(self) -> None:
        """The first start is saved at once, so that it is the same however often the process is ended."""
        named, now = contents.named(self._engine.folder.writer), time.time()
        with self._engine.change():
            if not (saved := named.get(self._name)) or (not saved["position"] and Export(self._engine).follow_from):
                if "followed_from" in named:
                    log.warning("this folder has followed another address before; their threads' ids may collide")
                after_export = None if "followed_from" in named else Export(self._engine).follow_from
                saved = named[self._name] = {"since": after_export or now - self._since, "began": now, "position": None}
        self._start(saved["position"], saved["since"], saved["began"])
        start = "its saved position" if saved["position"] else f"{utc_datetime(saved['since']):%Y-%m-%d %H:%M} UTC"
        log.info("following %s from %s", self._feed, start)
        self._is_started = True

    def _read(self) -> Page:
        self._asked_at = time.time()
        page, self._failing = super()._read(), None
        return page

    def _copy(self, batch: list[Read], page: Page, history_until: float) -> list[Event]:
        engine, named = self._engine, contents.named(self._engine.folder.writer)
        refused = [(record.value, outcome) for record, outcome in batch if isinstance(outcome, Rejected)]
        events = [event for _, outcome in batch if isinstance(outcome, list) for event in outcome]
        with engine.change():
            events = with_threads(engine, events) if self.follows_parents else events
            export = Export(engine)
            new = [event for event in events if not export.covers(event)]
            engine.feed([self._as_served(event, refused) for event in new], history_until)
            if page.position:
                saved = named[self._name] = named[self._name] | {"position": page.position}
                named.setdefault("followed_from", saved["since"])
            engine.behind = page.unread > 0
            has_read_all = not page.unread and page.pause > 0  # a stream never pauses, and cannot tell
            engine.tick(self._asked_at if has_read_all else -math.inf)
        self.metrics.events.labels("copied").inc(len(new))
        self._intake.refuse(str(self._feed), refused)
        return events

    def _as_served(self, event: Event, refused: list[tuple[bytes | None, Rejected]]) -> list[Event]:
        record, now = encode(event), time.time()
        try:
            refuse_if_future(event, now + self._engine.settings.max_future)
            return self._standard.decode(record, written=now)
        except Rejected as rejection:
            refused.append((record, rejection))
            return []

    def _recover(self, fault: Fault) -> None:
        """Time in which the site cannot be read is no silence, so the clock stands still."""
        super()._recover(fault)
        self._engine.behind = True
        if isinstance(fault, SiteTrouble):
            self._failing = self._failing[0] if self._failing else self._now(), str(fault)
