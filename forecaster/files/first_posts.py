"""Exports in which nothing marks a thread's post, except that it comes first."""

from collections.abc import Iterable, Iterator

from forecaster.events.event import COUNTS, Event

SAME_MOMENT = 10.0  # seconds by which a table of topics and a table of their posts may differ
ONLY_FOR_FILES = "first_is_post is for files and frames; a stream cannot tell which row of a thread is its first"


def is_same_moment(time: float, other: float) -> bool:
    """The earlier may have been written without its seconds.

    >>> is_same_moment(600, 645), is_same_moment(601, 645), is_same_moment(600, 660)
    (True, False, False)
    """
    gap = abs(time - other)
    return gap <= SAME_MOMENT or (gap < 60 and min(time, other) % 60 == 0)


def with_first_as_post(events: Iterable[Event]) -> Iterator[Event]:
    """One event for each that is given, in their order. Of a thread's earliest comments, the first becomes its post.

    A thread that is known to have begun before that comment keeps it, as its post is then elsewhere or missing.

    >>> events = [Event("t", 9.0, "b", "a"), Event("t", 5.0, "a")]
    >>> [(event.event_id, event.parent_id) for event in with_first_as_post(events)]
    [('b', 't'), ('t', None)]
    """
    held: list[Event] = []
    earliest: dict[str, Event] = {}
    starts: dict[str, float] = {}
    for event in events:
        thread, is_comment = event.thread_id, _is_comment(event)
        if is_comment and (thread not in earliest or event.ts < earliest[thread].ts):
            earliest[thread] = event
        start = event.ts if event.event_id == thread else event.thread_ts
        if start is not None:
            starts[thread] = min(start, starts.get(thread, start))
        # Any comment may prove to be the post, so each has come with the fields that only a post keeps.
        held.append(event._replace(other=None) if is_comment and event.other else event)

    posts = {thread: one for thread, one in earliest.items() if not _is_later(one.ts, starts.get(thread, one.ts))}
    found: set[str] = set()
    for event in held:
        thread, post = event.thread_id, posts.get(event.thread_id)
        if post is None or not _is_comment(event):
            yield event
        elif _is_copy(event, post, thread in found):
            found.add(thread)
            yield post._replace(event_id=thread, parent_id=None, author=None, thread_count=None)
        elif post.event_id is not None and event.parent_id == post.event_id:
            yield event._replace(parent_id=thread)
        else:
            yield event


def _is_later(time: float, start: float) -> bool:
    return time > start and not is_same_moment(time, start)


def _is_comment(event: Event) -> bool:
    return event.role == COUNTS and event.event_id != event.thread_id


def _is_copy(event: Event, post: Event, is_found: bool) -> bool:
    """With no ids, a second row of the same instant is a comment."""
    if post.event_id is None:
        return event.event_id is None and event.ts == post.ts and not is_found
    return event.event_id == post.event_id
