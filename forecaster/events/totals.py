"""The comments that records say their threads have, beside those that the files hold."""

from array import array
from collections import defaultdict
from functools import partial

from forecaster.events.comment_fields import parse_count
from forecaster.events.event import Event
from forecaster.events.rejection import shorten


class Totals:
    """A stated total is from the day of the export, so it serves this comparison and never a forecast.

    >>> totals = Totals()
    >>> totals.state_total("t", 3), totals.count(Event("t", 9.0, "c"))
    (None, None)
    >>> totals.shortfalls()
    {'t': (3, 1)}
    """

    def __init__(self) -> None:
        self._totals: dict[str, int] = {}  # by thread
        self._replies: dict[int, int] = {}  # direct ones, by the hash of a post's or comment's id
        self._comments: dict[str, array[int]] = defaultdict(partial(array, "q"))  # the hashes of their ids, by thread
        self._skipped: dict[str, set[int]] = defaultdict(set)  # likewise

    def state_total(self, thread: str, value: object, includes_post: bool = False) -> None:
        total = _number(value) - (1 if includes_post else 0)
        if total > self._totals.get(thread, 0):
            self._totals[thread] = total

    def state_replies(self, event_id: str, value: object) -> None:
        if (replies := _number(value)) > self._replies.get(hash(event_id), 0):
            self._replies[hash(event_id)] = replies

    def skip(self, thread: str, event_id: str) -> None:
        """A notice or a deleted comment is in the file, and the site's total may include it."""
        self._skipped[thread].add(hash(event_id))

    def count(self, event: Event) -> None:
        comments = self._comments[event.thread_id]
        if event.event_id != event.thread_id:
            # One with no id cannot be a repeat, so its number stands in for a hash.
            comments.append(len(comments) if event.event_id is None else hash(event.event_id))

    def shortfalls(self) -> dict[str, tuple[int, int]]:
        """The stated and the found number, for each thread that lacks comments."""
        short = {}
        for thread, hashes in self._comments.items():
            found = set(hashes)
            replies = sum(self._replies.get(one, 0) for one in (hash(thread), *found)) if self._replies else 0
            stated = max(self._totals.get(thread, 0), replies)
            if stated > len(found.union(self._skipped.get(thread, ()))):
                short[thread] = stated, len(found)
        return short

    def warning(self) -> str | None:
        if not (short := self.shortfalls()):
            return None
        worst = max(short, key=lambda thread: short[thread][0] - short[thread][1])
        stated, found = short[worst]
        text = f"thread {shorten(worst)} says that it has {stated} comments, and the input holds {found}"
        if len(short) > 1:
            stated, found = map(sum, zip(*short.values(), strict=True))
            text += f"; in all, {len(short)} of {len(self._comments)} threads are short, with {found} of {stated}"
        return f"{text}. The rest may be on pages that were not fetched, later than the export, or removed"


def _number(value: object) -> int:
    """A list, such as one of ids, stands for its length."""
    return len(value) if type(value) is list else parse_count(value) or 0
