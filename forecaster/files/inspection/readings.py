"""The first records of an input as one decoder reads them, and whether that makes sense."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from forecaster.events.decoder import Decoder
from forecaster.events.event import COUNTS, SNAPSHOT, VOTE, Event
from forecaster.events.parents import with_threads
from forecaster.events.rejection import Rejected
from forecaster.files.audit.auditor import Audit
from forecaster.files.first_posts import is_same_moment, with_first_as_post

MOST_REUSED = 0.05  # the share of ids that may come again at another time, as those of edited comments do
MOST_EARLY = 0.2  # the share of threads whose comments may come before their post, as after an edit or a merge
LIKELY_REPEATS = 0.25  # the share of rows with no id that are feared to be repeats


class Inspected(NamedTuple):
    where: str
    source: str  # its file or topic
    raw: Any
    outcome: list[Event] | Rejected
    # On a topic.
    partition: int | None = None
    right_key: bool = True
    key: bytes | None = None
    written: float | None = None


Read = Callable[[Decoder], list[Inspected]]  # gives the same records to any decoder


class Sample:
    def __init__(self, decoder: Decoder, read: Read) -> None:
        self.decoder, self.audit = decoder, Audit(decoder)
        self.records = _with_posts_marked(read(decoder)) if decoder.preset.first_is_post else read(decoder)
        self.bad = [record.outcome for record in self.records if isinstance(record.outcome, Rejected)]
        orphans: list[tuple[Inspected, Event]] = []
        self.events = list(with_threads(_each_event(self.records), orphans))  # each beside its record
        self.orphans = len(orphans)  # comments whose parents lead to no post
        for record in self.records:
            self.audit.record(record.raw)
        for _, event in self.events:
            self.audit.event(event)

        counted = [event for _, event in self.events if event.role == COUNTS]
        self.times: dict[tuple[str, str | int], list[float]] = defaultdict(list)  # by thread and id, each once
        for number, event in enumerate(counted):
            times = self.times[event.thread_id, event.event_id or number]
            # A table of topics and the first of a topic's rows may date one post a little differently.
            may_differ = decoder.preset.first_is_post and event.event_id == event.thread_id
            if not any(is_same_moment(event.ts, time) if may_differ else event.ts == time for time in times[:2]):
                times.append(event.ts)
        self.threads = len({event.thread_id for _, event in self.events if event.role in (COUNTS, SNAPSHOT)})
        self.posts = sum(thread == own for thread, own in self.times)
        self.comments = len(self.times) - self.posts
        self.repeats = len(counted) - len(self.times)
        self.without_id = sum(event.event_id is None for event in counted)
        self.readings = sum(event.role == VOTE or _is_a_count(event) for _, event in self.events)

    @property
    def reused(self) -> list[tuple[str, str | int]]:
        """The ids that stand for events at different times, each with its thread."""
        return [key for key, times in self.times.items() if len(times) > 1]

    def contradiction(self, copies_drift: bool = False) -> str | None:
        """Why this cannot be how the records were meant, as the end of a sentence that begins with "it"."""
        reused = [] if copies_drift else self.reused
        if len(self.bad) > len(self.records) / 2:
            return "cannot read most of the records"
        if not (self.comments or self.orphans or self.readings):
            return "finds no count of comments" if self.audit.snapshots else "finds no comment"
        if sum(thread == own for thread, own in reused) > MOST_REUSED * self.posts:
            return "gives threads more than one post"
        if len(reused) > MOST_REUSED * len(self.times):
            return "gives one id to comments of different times"
        if self._early_threads() > MOST_EARLY * self.posts and self.audit.clocks.early_offset() is None:
            return "has comments that come before their post"
        return None

    @property
    def doubt(self) -> float:
        """About the share of the records that it may have wrong. Without an id, a repeat would count again."""
        unreadable = len(self.bad) / max(len(self.records), 1)
        return unreadable + LIKELY_REPEATS * self.without_id / max(len(self.times), 1)

    @property
    def outcome(self) -> Counter[object]:
        """Equal for two readings that give the same forecasts, however they name things."""
        found: Counter[object] = Counter((thread == own, times[0]) for (thread, own), times in self.times.items())
        posted = {event.thread_id for _, event in self.events if event.thread_ts or event.event_id == event.thread_id}
        found.update(threads=self.threads, posted=len(posted), readings=self.readings, no_ids=self.without_id)
        return found

    def _early_threads(self) -> int:
        posted = {thread: times[0] for (thread, own), times in self.times.items() if thread == own}
        return len({thread for (thread, _), times in self.times.items() if times[0] < posted.get(thread, 0) - 60})


def _is_a_count(event: Event) -> bool:
    return event.role == SNAPSHOT and event.thread_count is not None


def _each_event(records: list[Inspected]) -> Iterator[tuple[Inspected, Event]]:
    return ((one, event) for one in records if not isinstance(one.outcome, Rejected) for event in one.outcome)


def _with_posts_marked(records: list[Inspected]) -> list[Inspected]:
    marked = with_first_as_post(event for _, event in _each_event(records))
    return [
        one if isinstance(one.outcome, Rejected) else one._replace(outcome=[next(marked) for _ in one.outcome])
        for one in records
    ]
