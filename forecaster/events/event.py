"""A post, a comment, a snapshot, a vote, or the closing or deletion of a thread, and its JSON form."""

import json
from typing import Any, NamedTuple

import orjson

FIELDS = ("thread_id", "ts", "event_id", "parent_id", "thread_ts")
CLOSED_TS = "closed_ts"  # in place of `ts`, on a record that closes its thread
DELETED_TS = "deleted_ts"  # likewise, on one that deletes it
SNAPSHOT_TS = "snapshot_ts"  # likewise, on one that says what the site showed for the thread at that moment
SIGNAL_TS, SIGNAL, AMOUNT = "signal_ts", "signal", "amount"  # likewise on a vote, with what it adds to, and how much
NO_TIME = 0.0  # of a deletion that the site reports without saying when it happened
THREAD_COUNT, HIDDEN = "thread_count", "hidden"
# What a record says, on the day of its export, of its thread's comments and of its own direct replies.
STATED_TOTAL, STATED_REPLIES = "stated_total", "stated_replies"
AUTHOR, TITLE, LINK = "author", "title", "link"  # fields of a post that are known by their names

# What an event does.
COUNTS = 0
CLOSES = 1
CONNECTS = 2  # it is skipped, but replies to it must still find their thread
DELETES = 3
SNAPSHOT = 4
VOTE = 5


class Event(NamedTuple):
    """The post if `event_id` equals `thread_id`, else a comment. Times are Unix seconds.

    `thread_id` is empty until the thread of a comment that names only its parent has been found.
    """

    thread_id: str
    ts: float
    event_id: str | None = None
    parent_id: str | None = None
    thread_ts: float | None = None
    other: dict[str, Any] | None = None  # on a post or a snapshot, the other fields that were asked for, as written
    role: int = COUNTS
    author: str | None = None  # of a comment; a post's is among its other fields
    thread_count: int | None = None  # the thread's comments at a snapshot, or up to and including a comment
    totals: dict[str, float] | None = None  # by signal, its running total at this time; on a vote, what is added
    hidden: bool | str | None = None  # on a snapshot; `sources/observations.py` has the words that it may be

    @property
    def is_note(self) -> bool:
        """Whether it is a snapshot of the post alone. That says nothing of how far the thread or the site has come."""
        return self.role == SNAPSHOT and self.thread_count is None and self.thread_ts is None and not self.totals


def encode(event: Event) -> bytes:
    """The record that a default `Decoder` reads back as `event`.

    >>> encode(Event("t1", 9.5, "t1", other={"author": "ann"})), encode(Event("t1", 20.0, role=CLOSES))
    (b'{"thread_id":"t1","ts":9.5,"event_id":"t1","author":"ann"}', b'{"thread_id":"t1","closed_ts":20.0}')
    """
    if event.role in (CLOSES, DELETES):
        return orjson.dumps({"thread_id": event.thread_id, CLOSED_TS if event.role == CLOSES else DELETED_TS: event.ts})
    if event.role == VOTE:
        [(signal, amount)] = (event.totals or {}).items()
        return orjson.dumps({"thread_id": event.thread_id, SIGNAL_TS: event.ts, SIGNAL: signal, AMOUNT: amount})
    record = {name: value for name, value in zip(FIELDS, event, strict=False) if value is not None}
    if event.role == SNAPSHOT:
        record[SNAPSHOT_TS] = record.pop("ts")
    if event.author is not None:
        record[AUTHOR] = event.author
    if event.thread_count is not None:
        record[THREAD_COUNT] = event.thread_count
    record |= (event.other or {}) | (event.totals or {})
    if event.hidden is not None:
        record[HIDDEN] = event.hidden
    try:
        return orjson.dumps(record, default=str)
    except orjson.JSONEncodeError:  # broken Unicode in another field, which this parser can at least escape
        return json.dumps(record, default=str).encode()
