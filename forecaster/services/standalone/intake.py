"""Records that are sent straight in, as by a webhook or a script."""

import logging
import threading
import time
from collections.abc import Iterable, Sequence

from forecaster.engine.time.dating import refuse_if_future
from forecaster.events import Decoder, Event, Rejected
from forecaster.events.formats.schema_registry.frames import Headers
from forecaster.services.ingest.copying import LEFT_OUT
from forecaster.services.log_limit import LogLimit
from forecaster.services.standalone.durable import DurableEngine

log = logging.getLogger(__name__)


class Intake:
    """A record is read by the first of the `decoders` that finds its fields."""

    def __init__(self, engine: DurableEngine, decoders: Sequence[Decoder]) -> None:
        self._engine, self._decoders, self._lock = engine, decoders, threading.Lock()
        self._log = LogLimit(time.monotonic)

    def take(self, records: Sequence[bytes], headers: Headers) -> dict[int, Rejected]:
        """Returns once the good ones are on disk, and gives the others' faults by their index."""
        engine, now, decoded, rejected = self._engine, time.time(), [], {}
        with self._lock:
            for index, record in enumerate(records):
                try:
                    decoded.append(self._decoded(record, headers, now))
                except Rejected as rejection:
                    rejected[index] = rejection
        with engine.change():
            engine.feed([with_threads(engine, events) if follows else events for events, follows in decoded])
        engine.metrics.events.labels("skipped").inc(sum(not events for events, _ in decoded))
        for index, fault in rejected.items():
            self.refuse("POST /events", fault, records[index])
        return rejected

    def refuse(self, source: str, rejection: Rejected, record: bytes | None) -> None:
        """Keep a bad record, since nobody may be reading the answer."""
        self._engine.folder.keep_dead_letter(source, str(rejection), record)
        self._engine.metrics.events.labels("rejected").inc()
        self._engine.metrics.dead_letters.labels(rejection.reason).inc()
        self._log.warn(rejection.reason, "a record from %s is a dead letter: %s", source, rejection)

    def _decoded(self, record: bytes, headers: Headers, now: float) -> tuple[list[Event], bool]:
        """Also says whether they may name only their parents."""
        rejections = []
        for decoder in self._decoders:
            try:
                events = decoder.decode(record, headers, written=now)
            except Rejected as rejection:
                rejections.append(rejection)
                # A record that the first finds its fields in, or that names a thread as ours do, was meant for it.
                if rejection.reason != "missing_field" or b'"thread_id"' in record:
                    raise
                continue
            for event in events:
                refuse_if_future(event, now + self._engine.settings.max_future)
            return events, decoder.preset.follow_parents
        raise rejections[-1]


def with_threads(engine: DurableEngine, events: Iterable[Event]) -> list[Event]:
    """Within a change: those of these events, and of earlier ones, whose parents have led to their thread."""
    parents, now = engine.parents, time.time()
    if lost := parents.forget(now):
        log.warning("%d comments are left out, as their parents have led to no post in 14 days", lost)
    # What a follower finds too old may have come with an export, and then its replies count.
    wanted = (event for event in events if event.thread_id != LEFT_OUT or not parents.knows(event.event_id))
    return [event for event in parents.resolve(wanted, now) if event.thread_id != LEFT_OUT]
