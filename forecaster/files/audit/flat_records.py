"""A record as its file gave it, with each value under its dotted path."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from forecaster.events.formats.json_records import DOCUMENT, parse_record
from forecaster.events.ids import untagged
from forecaster.events.rejection import Rejected

_DEEPEST = 4  # levels of nesting that are searched


def flattened(raw: Any) -> dict[str, Any]:
    """The outer fields come first. Lists are left as they are.

    >>> flattened(b'{"a": {"b": [1]}, "c": {"$oid": "x"}}')
    {'c': 'x', 'a.b': [1]}
    """
    return dict(sorted(_fields(as_object(raw) or {}, ""), key=lambda field: field[0].count(".")))


def as_object(value: Any) -> dict[str, Any] | None:
    """An object may still be JSON, as a line of a file is, or a document from MongoDB within its record."""
    with suppress(Rejected):
        if type(value) is str and value.startswith("{"):
            value = value.encode(errors="surrogatepass")
        if type(value) is bytes:
            value = parse_record(value, DOCUMENT)
    return value if type(value) is dict else None


def _fields(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        inner = as_object(value)
        if inner is None or untagged(inner) is not inner:
            yield f"{prefix}{name}", untagged(value)
        elif prefix.count(".") < _DEEPEST:
            yield from _fields(inner, f"{prefix}{name}.")
