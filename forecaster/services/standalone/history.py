"""Importing a past export, and joining it to what a follower then reads.

The export's ids need not be the site's. So the follower begins a little before the export's end, and a comment that it
reads is left out if the export has covered that thread up to the comment's time.
"""

import hashlib
import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from forecaster.common.durations import HOUR
from forecaster.common.errors import InputError
from forecaster.engine.time.dating import refuse_if_future
from forecaster.events import Event, Rejected
from forecaster.events.event import COUNTS, SNAPSHOT
from forecaster.events.parents import KEEP_IDS
from forecaster.folder import contents
from forecaster.folder.tables import Table
from forecaster.services.standalone.durable import DurableEngine

log = logging.getLogger(__name__)

CHUNK = 4000  # events in one transaction
OVERLAP = HOUR  # that the follower reads again, since an export is seldom of a single moment
FOLLOWING = "follow:"  # begins the name under which a follower keeps its position
STEPS, FEWEST_TIMES = (3600, 60), 5  # to which an export may have cut its times, and the comments that can show it


def import_events(
    engine: DurableEngine, events: Sequence[Event], follows_parents: bool, tell: Callable[[int, int], bool]
) -> bool:
    """`events` are in time order. An import that was cut short goes on where it was. Says whether any were new.

    `tell` gets the number done and the number in all, and says whether to go on.
    """
    _refuse_the_future(events, time.time() + engine.settings.max_future)
    name, named = f"import:{_digest(events)}", contents.named(engine.folder.writer)
    # A follower that began earlier has had the later comments already.
    followed_from = named.get("followed_from", math.inf)
    if (done := named.get(name, 0)) == len(events):
        log.info("these %d events were imported before", done)
        return False
    numbered = list(_with_ids(events))
    end = max((event.ts for event in numbered if event.role in (COUNTS, SNAPSHOT)), default=-math.inf)
    while done < len(events) and tell(done, len(events)):
        chunk = numbered[done : done + CHUNK]
        done += len(chunk)
        with engine.change():
            if follows_parents:
                recent = (event for event in chunk if event.role == COUNTS and event.ts > end - KEEP_IDS)
                engine.parents.resolve(recent, time.time())
            engine.feed([[one] for one in chunk if not _is_comment(one) or one.ts < followed_from], math.inf)
            named[name] = done
            if done == len(events):
                engine.host.store.partition.clock.history_at = math.inf
                if end < followed_from and end >= named.get("export", {"end": -math.inf})["end"]:
                    _join_follower(named, numbered, end)
    return True


def _join_follower(named: Table[Any], events: Sequence[Event], end: float) -> None:
    """One that began after the export's end goes back to there. It knows the comments that it has had by their ids."""
    times = {event.ts for event in events if _is_comment(event)}
    step = next((one for one in STEPS if len(times) >= FEWEST_TIMES and not any(ts % one for ts in times)), 1)
    named["export"] = {"end": min(end, time.time()), "step": step, "threads": _last_comments(events, end, step)}
    for name in [name for name in named if name.startswith(FOLLOWING) or name == "followed_from"]:
        del named[name]


class Export:
    """What the latest export has covered. Make it and use it within one change."""

    def __init__(self, engine: DurableEngine) -> None:
        self._named = contents.named(engine.folder.writer)
        self._saved: dict[str, Any] = self._named.get("export", {"end": -math.inf, "threads": {}})

    @property
    def follow_from(self) -> float | None:
        return self._saved["end"] - OVERLAP if self._saved["end"] > -math.inf else None

    def covers(self, event: Event) -> bool:
        """In the second of a thread's last comment, or its minute if times are so coarse, it covers those it has."""
        if not _is_comment(event) or event.thread_id not in self._saved["threads"]:
            return False
        last, count, matched = self._saved["threads"][event.thread_id]
        if (own := event.ts // self._saved["step"]) != last:
            return bool(own < last)
        if event.event_id not in matched and len(matched) < count:
            matched.append(event.event_id)
            self._named["export"] = self._saved
        return event.event_id in matched


def _is_comment(event: Event) -> bool:
    return event.role == COUNTS and event.event_id != event.thread_id


def _last_comments(events: Sequence[Event], end: float, step: int) -> dict[str, list[Any]]:
    """For the threads that the follower may read again: the last comments' time in steps, and how many they are."""
    late = {(one.thread_id, one.event_id): one.ts for one in events if _is_comment(one) and one.ts > end - 2 * OVERLAP}
    counts = Counter((thread_id, ts // step) for (thread_id, _), ts in late.items())
    return {thread_id: [last, count, []] for (thread_id, last), count in sorted(counts.items())}


def _with_ids(events: Sequence[Event]) -> Iterator[Event]:
    """A comment with no id gets one from its time, so that a later, longer export does not count it again."""
    at_this_time, last = Counter[str](), math.nan
    for event in events:
        if event.role == COUNTS and event.event_id is None:
            if event.ts != last:
                at_this_time, last = Counter(), event.ts
            at_this_time[event.thread_id] += 1
            event = event._replace(event_id=f"at:{event.ts}:{at_this_time[event.thread_id]}")
        yield event


def _digest(events: Sequence[Event]) -> str:
    """Of what happened, and not of the fields that the options ask for."""
    digest = hashlib.sha256()
    for event in events:
        digest.update(repr((event.thread_id, event.ts, event.event_id, event.role, event.thread_count)).encode())
    return digest.hexdigest()


def _refuse_the_future(events: Sequence[Event], latest: float) -> None:
    for event in events:
        try:
            refuse_if_future(event, latest)
        except Rejected as rejection:
            raise InputError(
                f"--events: in thread {event.thread_id!r:.80}, {rejection}; nothing was imported"
            ) from None
