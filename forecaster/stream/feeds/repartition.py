"""Copying a topic to another, keyed by thread, for producers that set no key or key by something else."""

import logging
import threading

from forecaster.errors import InputError
from forecaster.events import Decoder, Rejected, encode
from forecaster.stream.faults import OutOfRange, Unavailable
from forecaster.stream.intake import dead_letter
from forecaster.stream.kafka.broker import Broker
from forecaster.stream.kafka.consumer import Source
from forecaster.stream.kafka.producer import Sink
from forecaster.stream.kafka.records import Message, Record

log = logging.getLogger(__name__)

BATCH = 2000


class Repartitioner:
    """Copies at least once. An event without an id gets its place in the source as one, so a repeat is a duplicate."""

    def __init__(self, broker: Broker, decoder: Decoder, source: str, target: str, dead_letters: str) -> None:
        self._broker, self._decoder = broker, decoder
        self._source, self._target, self._dead_letters = source, target, dead_letters
        self.stopping = threading.Event()

    def run(self, group: str, session_timeout: float) -> None:
        while not self.stopping.is_set():
            try:
                self._copy(Source(self._broker, [self._source], group, session_timeout), Sink(self._broker))
            except Unavailable as fault:
                log.warning("%s; trying again", fault)
                self.stopping.wait(2)
            except OutOfRange as error:
                raise InputError(
                    f"partition {error.number} of {self._source} no longer holds group {group}'s offset; "
                    "use a new --group to copy what it does hold"
                ) from None

    def _copy(self, source: Source, sink: Sink) -> None:
        assigned, waiting = None, set()
        try:
            while not self.stopping.is_set():
                polled = source.poll(0.1, BATCH)
                if source.assigned is not assigned:
                    assigned, waiting = source.assigned, set(source.assigned or ())
                for place, first in source.first_offsets(waiting).items():
                    source.start(place, source.committed(place) or first)
                    waiting.remove(place)
                    log.info("copying partition %d of %s to %s", place[1], place[0], self._target)
                if polled:
                    sink.publish(self._route([record for records in polled.values() for record in records]))
                    source.commit({place: records[-1].offset + 1 for place, records in polled.items()}, wait=True)
        finally:
            source.close()
            sink.close()

    def _route(self, records: list[Record]) -> dict[str, list[Message]]:
        routed: dict[str, list[Message]] = {self._target: [], self._dead_letters: []}
        for record in records:
            if record.value is None:
                continue
            try:
                event = self._decoder.decode(record.value)
            except Rejected as rejection:
                routed[self._dead_letters].append(dead_letter(record, rejection))
                continue
            event = event._replace(event_id=event.event_id or f"@{record.partition}:{record.offset}")
            routed[self._target].append(Message(event.thread_id.encode(), encode(event)))
        return routed
