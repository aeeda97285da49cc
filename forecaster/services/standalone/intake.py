"""Records that are sent straight in, as by a webhook or a script."""

import logging
import re
import threading
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from forecaster.engine.time.dating import refuse_if_future
from forecaster.events import Decoder, Event, Rejected
from forecaster.events.formats.schema_registry.frames import Headers
from forecaster.services.ingest.copying import LEFT_OUT
from forecaster.services.log_limit import LogLimit
from forecaster.services.standalone.durable import DurableEngine

log = logging.getLogger(__name__)

# A site's preset would skip such a record in silence, though it is one of ours with a field missing or misspelt.
_OF_OUR_FORM = re.compile(rb"""^[^{]*\{[^{]*"(?:thread_id|ts|snapshot_ts|signal_ts)"\s*:""")


class Taken(NamedTuple):
    skipped: int  # records in which the preset finds nothing to count, such as a ping
    rejected: dict[int, Rejected]  # by index


class Intake:
    """`decoder` reads what the options describe. Beside it, `site` reads the records of a built-in preset."""

    def __init__(self, engine: DurableEngine, decoder: Decoder, site: Decoder | None) -> None:
        self._engine, self._decoder, self._site, self._lock = engine, decoder, site, threading.Lock()
        self._log = LogLimit(time.monotonic)

    def take(self, records: Sequence[bytes], headers: Headers) -> Taken:
        """Returns once the good ones are on disk."""
        engine, now, decoded, rejected = self._engine, time.time(), [], {}
        with self._lock:
            for index, record in enumerate(records):
                try:
                    decoded.append(self._decoded(record, headers, now))
                except Rejected as rejection:
                    rejected[index] = rejection
        with engine.change():
            engine.feed([with_threads(engine, events) if follows else events for events, follows in decoded])
        engine.metrics.events.labels("skipped").inc(skipped := sum(not events for events, _ in decoded))
        self.refuse("POST /events", [(records[index], fault) for index, fault in rejected.items()])
        return Taken(skipped, rejected)

    def refuse(self, source: str, records: Sequence[tuple[bytes | None, Rejected]]) -> None:
        """Keep bad records, since nobody may be reading the answer."""
        self._engine.folder.keep_dead_letters(source, [(record, str(rejection)) for record, rejection in records])
        self._engine.metrics.events.labels("rejected").inc(len(records))
        for _, rejection in records:
            self._engine.metrics.dead_letters.labels(rejection.reason).inc()
            self._log.warn(rejection.reason, "a record from %s is a dead letter: %s", source, rejection)

    def _decoded(self, record: bytes, headers: Headers, now: float) -> tuple[list[Event], bool]:
        """Also says whether they may name only their parents."""
        decoder = self._decoder
        try:
            events = decoder.decode(record, headers, written=now)
        except Rejected as rejection:
            if not self._site or rejection.reason != "missing_field" or _OF_OUR_FORM.search(record):
                raise
            decoder, events = self._site, self._site.decode(record, headers, written=now)
        for event in events:
            refuse_if_future(event, now + self._engine.settings.max_future)
        return events, decoder.preset.follow_parents


def with_threads(engine: DurableEngine, events: Iterable[Event]) -> list[Event]:
    """Within a change: those of these events, and of earlier ones, whose parents have led to their thread."""
    parents, now = engine.parents, time.time()
    if lost := parents.forget(now):
        log.warning("%d comments are left out, as their parents have led to no post in 14 days", lost)
    # What a follower finds too old may have come with an export, and then its replies count.
    wanted = (event for event in events if event.thread_id != LEFT_OUT or not parents.knows(event.event_id))
    return [event for event in parents.resolve(wanted, now) if event.thread_id != LEFT_OUT]
