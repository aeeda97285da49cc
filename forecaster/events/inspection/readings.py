"""The first records of an input, as one decoder reads them."""

from collections.abc import Callable
from typing import Any, NamedTuple

from forecaster.events.audit.auditor import Audit
from forecaster.events.decoder import Decoder
from forecaster.events.event import COUNTS, SNAPSHOT, VOTE, Event
from forecaster.events.parents import with_threads
from forecaster.events.rejection import Rejected


class Inspected(NamedTuple):
    where: str
    raw: Any
    outcome: list[Event] | Rejected
    # On a topic.
    partition: int | None = None
    right_key: bool = True
    key: bytes | None = None
    written: float | None = None


class Sample:
    """`read` gives the same records to any decoder, so that other options can be tried on them."""

    def __init__(self, decoder: Decoder, read: Callable[[Decoder], list[Inspected]]) -> None:
        self.decoder, self.audit = decoder, Audit(decoder)
        self.records = read(decoder)
        self.bad = [record.outcome for record in self.records if isinstance(record.outcome, Rejected)]
        found = ((one, event) for one in self.records if not isinstance(one.outcome, Rejected) for event in one.outcome)
        orphans: list[tuple[Inspected, Event]] = []
        self.events = list(with_threads(found, orphans))  # each beside its record
        self.orphans = len(orphans)  # comments whose parents lead to no post

        counted = [event for _, event in self.events if event.role == COUNTS]
        for record in self.records:
            self.audit.record(record.raw)
        for _, event in self.events:
            self.audit.event(event)
        dated = {(event.thread_id, event.event_id or number, event.ts) for number, event in enumerate(counted)}
        distinct = {(thread, own) for thread, own, _ in dated}
        self.posts = sum(thread == own for thread, own in distinct)
        self.comments = len(distinct) - self.posts
        self.readings = sum(
            event.role == VOTE or event.thread_count is not None
            for _, event in self.events
            if event.role in (SNAPSHOT, VOTE)
        )
        self.reused = len(dated) - len(distinct)  # events that have the id of one at another time

    @property
    def is_read_in_full(self) -> bool:
        is_flawed = self.bad or self.orphans or self.reused or self.audit.unread.lists()
        return bool((self.posts and self.comments) or self.readings) and not is_flawed

    @property
    def score(self) -> float:
        """How much was read. A wrong preset may take everything for a post, so a comment counts for far more.

        An orphan counts for less, and a reading that finds posts beats one that finds none.
        """
        comments = self.comments * (1 if self.posts else 0.6) + self.orphans / 2
        return comments + self.readings + self.posts / 100 - len(self.bad) - self.reused
