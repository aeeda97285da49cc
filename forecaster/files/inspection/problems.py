"""What looks wrong in records that could be read, each with what to do about it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import median

from forecaster.common.durations import DAY, HOUR
from forecaster.common.utc import utc_text
from forecaster.events.event import COUNTS, Event
from forecaster.events.rejection import shorten
from forecaster.events.times import RECENT_FROM
from forecaster.files.audit.clocks import Clocks
from forecaster.files.inspection.readings import MOST_REUSED, Inspected, Sample

ENOUGH = 20  # events, before anything is said of what they lack
CLOCK_SKEW = 600.0  # seconds by which an event may be dated after its own record


def problems(sample: Sample, partitions: int, now: float) -> Iterator[str]:
    """`partitions` is the most that one of the topics has, or zero for files."""
    pairs = [(record, event) for record, event in sample.events if event.role == COUNTS]
    if sample.orphans:
        yield (
            f"{sample.orphans:,} comments lead to no post among these records. They count only if their parents are "
            "elsewhere."
        )
    if pairs:
        yield from _of_posts([event for _, event in pairs])
        yield from _of_ids(sample)
        yield from _of_times(pairs, now, sample.audit.clocks)
    if partitions and sample.decoder.preset.follow_parents:
        yield "Comments name only their parent, so put `forecaster repartition --redis URL` in front of `serve`."
    elif partitions > 1:
        yield from _of_keys(pairs)


def _of_posts(events: Sequence[Event]) -> Iterator[str]:
    threads = {event.thread_id for event in events}
    known = {event.thread_id for event in events if event.event_id == event.thread_id or event.thread_ts is not None}
    if len(known) < len(threads) / 2:
        yield (
            f"Posts are missing: {len(threads - known):,} of {len(threads):,} threads have none, so their age is "
            "unknown. The post is the event whose event_id equals its thread_id. If posts are in another file, table "
            "or topic, add it and name it with --posts; if comments carry the post's time, map it with --fields "
            "thread_ts=NAME; if each thread's earliest row is its post, give --first-is-post. At the start of a live "
            "feed this is normal."
        )


def _of_ids(sample: Sample) -> Iterator[str]:
    ids, reused = len(sample.times) - sample.without_id, sample.reused
    if not ids:
        yield "No event has an id, so one that comes twice counts twice. Map one with --fields event_id=NAME."
    if posts := [thread for thread, name in reused if thread == name]:
        yield (
            f"Thread {shorten(posts[0])} has posts at different times. If posts and comments are numbered apart, a "
            "comment is being taken for the post: name the posts' file, table or topic with --posts."
        )
    elif len(reused) > MOST_REUSED * ids:
        yield (
            f"The id {shorten(reused[0][1])} and others stand for events at different times, and only the first "
            "counts. Check the field for event_id."
        )


def _of_times(pairs: Sequence[tuple[Inspected, Event]], now: float, clocks: Clocks) -> Iterator[str]:
    middle = median(event.ts for _, event in pairs)
    leads = [event.ts - record.written for record, event in pairs if record.written]
    if middle < RECENT_FROM / 2:
        yield (
            f"The times are around {utc_text(middle)}. That is right if they are seconds from zero. Otherwise the "
            "unit is misread: only Unix seconds, milli-, micro- and nanoseconds are told apart, not days or minutes."
        )
    elif middle > now + DAY:
        yield f"The times are around {utc_text(middle)}, in the future: their unit is misread, or the field is wrong."
    elif ahead := [lead for lead in leads if lead > CLOCK_SKEW]:
        yield (
            f"{len(ahead):,} events are dated after their own records, by about {median(ahead) / HOUR:.1f} h. A time "
            "with no zone is read as UTC."
        )
    if len(pairs) >= ENOUGH and all(event.ts % HOUR == 0 for _, event in pairs) and not clocks.rounding():
        yield "All times are whole hours or days, which is too coarse for a young thread. Look for a finer field."
    ages = [event.ts - event.thread_ts for _, event in pairs if event.thread_ts is not None]
    if ages and not -60 <= median(ages) <= 20 * 365 * DAY and clocks.early_offset() is None:
        yield "thread_ts is after the comments, or decades before them: its unit or its field is wrong."


def _of_keys(pairs: Sequence[tuple[Inspected, Event]]) -> Iterator[str]:
    places: dict[str, set[int | None]] = defaultdict(set)
    for record, event in pairs:
        places[event.thread_id].add(record.partition)
    scattered = sum(len(some) > 1 for some in places.values())
    remedy = "Key the records by thread, all in one encoding, or put `forecaster repartition` in front."
    if wrong := [(record, event) for record, event in pairs if not record.right_key]:
        record, event = wrong[0]
        yield (
            f"{len(wrong):,} keys do not name their thread, such as {shorten(record.key)} for "
            f"{shorten(event.thread_id)}, and {scattered:,} threads are scattered over partitions. `serve` would "
            f"refuse those records. {remedy}"
        )
    elif scattered:
        yield f"The keys are right, but {scattered:,} threads are scattered and would be undercounted. {remedy}"
