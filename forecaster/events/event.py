"""A post or a comment, and its JSON form."""

import json
from typing import Any, NamedTuple

import orjson

FIELDS = ("thread_id", "ts", "event_id", "parent_id", "thread_ts")


class Event(NamedTuple):
    """The post if `event_id` equals `thread_id`, else a comment. Times are Unix seconds."""

    thread_id: str
    ts: float
    event_id: str | None = None
    parent_id: str | None = None
    thread_ts: float | None = None
    other: dict[str, Any] | None = None  # on a post, the other fields that were asked for, as they were written


def encode(event: Event) -> bytes:
    """The record that a default `Decoder` reads back as `event`.

    >>> encode(Event("t1", 9.5, "t1", other={"author": "ann"}))
    b'{"thread_id":"t1","ts":9.5,"event_id":"t1","author":"ann"}'
    """
    record = {name: value for name, value in zip(FIELDS, event, strict=False) if value is not None}
    try:
        return orjson.dumps(record | (event.other or {}))
    except orjson.JSONEncodeError:  # broken Unicode in another field, which this parser can at least escape
        return json.dumps(record | (event.other or {})).encode()
