"""A post or a comment, and its JSON form."""

from typing import NamedTuple

import orjson


class Event(NamedTuple):
    """The post if `event_id` equals `thread_id`, else a comment. Times are Unix seconds."""

    thread_id: str
    ts: float
    event_id: str | None = None
    parent_id: str | None = None
    thread_ts: float | None = None


def encode(event: Event) -> bytes:
    """The record that a default `Decoder` reads back as `event`.

    >>> encode(Event("t1", 9.5, "c7"))
    b'{"thread_id":"t1","ts":9.5,"event_id":"c7"}'
    """
    return orjson.dumps({name: value for name, value in zip(Event._fields, event, strict=True) if value is not None})
