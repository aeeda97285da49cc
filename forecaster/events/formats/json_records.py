"""One JSON object from bytes, within the limits."""

import json
from typing import Any

import orjson

from forecaster.events.rejection import MAX_DEPTH, MAX_RECORD_BYTES, Rejected, shorten

_TOO_DEEP = f"the record is nested more than {MAX_DEPTH} levels deep"
# Python's own encoder writes NaN for what a data frame lacks.
_LENIENT = json.JSONDecoder(parse_int=str, parse_constant=lambda word: None if word == "NaN" else float(word))


def parse_record(value: bytes | None) -> dict[str, Any] | None:
    """None for null. An integer beyond 64 bits may come back as a float; `parse_exactly` keeps its digits."""
    if not value:
        raise Rejected("empty", "the record has no value")
    size = len(value)
    if size > MAX_RECORD_BYTES:
        raise Rejected("too_large", f"the record has {size} bytes; the limit is {MAX_RECORD_BYTES}")
    try:
        record = orjson.loads(value)
    except orjson.JSONDecodeError:
        record = parse_exactly(value)
    if size > 2 * MAX_DEPTH and value.count(b"{") + value.count(b"[") > MAX_DEPTH and _too_deep(record):
        raise Rejected("too_deep", _TOO_DEEP)
    if type(record) is not dict and record is not None:
        raise Rejected("not_object", f"the record {shorten(value)} is not a JSON object")
    return record


def parse_exactly(value: bytes) -> Any:
    """The slow parser. Integers stay text, and broken Unicode is left to the field that holds it.

    Real dumps have half an emoji at the end of a cut comment, which is no reason to lose the event.
    """
    try:
        return _LENIENT.decode(value.decode("utf-8-sig", "surrogateescape"))
    except RecursionError:
        raise Rejected("too_deep", _TOO_DEEP) from None
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at')} at character {error.pos + 1}"
        raise Rejected("not_json", f"the record {shorten(value)} is not one JSON object: {cause}") from None


def _too_deep(record: object) -> bool:
    level: list[Any] = [record]
    for _ in range(MAX_DEPTH):
        nodes = [node.values() if type(node) is dict else node for node in level if type(node) in (dict, list)]
        level = [child for node in nodes for child in node]
    return any(type(node) in (dict, list) for node in level)
