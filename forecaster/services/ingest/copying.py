"""What `repartition` and `follow` do with a batch of records: find each event's thread, publish, and count."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from forecaster.events import Decoder, Event, Rejected, encode
from forecaster.events.event import CONNECTS, NO_TIME
from forecaster.kafka.producer import Sink
from forecaster.kafka.records import HISTORY, Message, Record, dead_letter
from forecaster.monitoring.loop_metrics import LoopMetrics
from forecaster.redis.ancestry import Ancestry
from forecaster.services.ingest.notes import SentNotes
from forecaster.services.log_limit import LogLimit

LEFT_OUT = "\0left out"  # the thread of what is not copied, which its replies inherit
_HISTORY = [(HISTORY, b"")]


class Read(NamedTuple):
    record: Record
    outcome: list[Event] | Rejected


def decoded(record: Record, decoder: Decoder) -> Read:
    try:
        if record.value is None:
            return Read(record, [])
        return Read(record, decoder.decode(record.value, record.headers, record.topic, record.timestamp / 1000))
    except Rejected as rejection:
        return Read(record, rejection)


def left_out(record: Record, event_id: str) -> Read:
    """It is skipped with all the replies below it, which would otherwise wait for it and become dead letters."""
    return Read(record, [Event(LEFT_OUT, NO_TIME, event_id, role=CONNECTS)])


class Copier:
    """With `ancestry`, comments that name only their parent find their thread."""

    def __init__(
        self, sink: Sink, target: str, dead_letters: str, ancestry: Ancestry | None, metrics: LoopMetrics
    ) -> None:
        self._sink, self._target, self._dead_letters = sink, target, dead_letters
        self._ancestry, self._metrics, self._log = ancestry, metrics, LogLimit(time.monotonic)
        self._notes = SentNotes(time.monotonic)

    def publish(self, batch: Sequence[Read], caught_up: bool, history_until: float = -math.inf) -> list[Event]:
        """Returns the events once Kafka has them. The caller then commits the ancestry and its own position.

        A comment is given up only when `caught_up`, since a backlog may still hold its parent. Events up to
        `history_until` are marked as history.
        """
        outcomes: Counter[str] = Counter()
        found, letters = [], []
        for record, outcome in batch:
            if isinstance(outcome, Rejected):
                letters.append(dead_letter(record, outcome))
                continue
            found += [(event, record) for event in outcome]
            if all(event.role == CONNECTS for event in outcome):
                outcomes["tombstone" if record.value is None else "skipped"] += 1
            elif all(event.is_note or event.role == CONNECTS for event in outcome):
                outcomes["copied"] += 1  # a note that comes with another event is part of that one
        events = [event for event, _ in found if event.role != CONNECTS]
        if self._ancestry:
            resolved, orphans = self._ancestry.resolve(found, give_up=caught_up)
            events = [event for event in resolved if event.thread_id != LEFT_OUT]
            outcomes["skipped"] += len(resolved) - len(events)
            letters += orphans
        events, shown = self._notes.without_repeats(events)
        copies = [
            Message(one.thread_id.encode(), encode(one), _HISTORY if one.ts <= history_until else None)
            for one in events
        ]
        self._sink.publish({self._target: copies, self._dead_letters: letters})
        self._notes.remember(shown)
        outcomes.update(copied=sum(not event.is_note for event in events), rejected=len(letters))
        for name, count in outcomes.items():
            self._metrics.events.labels(name).inc(count)
        self._log.dead_letters(letters, self._metrics)
        return events
