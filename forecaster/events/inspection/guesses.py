"""Options under which unreadable records might be read."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from forecaster.events.formats.json_records import parse_record
from forecaster.events.inspection.readings import Seen
from forecaster.events.rejection import Rejected

# Per field, patterns for the last part of a path, the likeliest first.
_NAMES = {
    "thread_id": [
        "thread(id)?",
        "(topic|link|story|conversation|discussion|submission|root|post|article|issue|question|video)id",
    ],
    "ts": ["ts", "(created|creation|published|posted)(at|on|utc|date|time)?", "(event)?(timestamp|time|date|datetime)"],
    "event_id": ["eventid", "(comment|message|reply)id", "id"],
    "parent_id": ["parent(comment)?(id)?", "(in)?replyto(id)?"],
}


def paths_in(records: Sequence[Seen]) -> list[str]:
    paths: list[str] = []
    for record in records[:50]:
        with suppress(Rejected):
            paths += _paths(parse_record(record.raw) if isinstance(record.raw, bytes) else record.raw, "")
    return sorted(dict.fromkeys(paths), key=lambda path: path.count("."))


def guess_fields(paths: Sequence[str]) -> dict[str, str]:
    """By their names alone.

    >>> guess_fields(["id", "Topic ID", "meta.createdAt", "body"])
    {'thread_id': 'Topic ID', 'ts': 'meta.createdAt', 'event_id': 'id'}
    """
    found: dict[str, str] = {}
    for field, patterns in _NAMES.items():
        for pattern in patterns:
            for path in paths:
                endings = path.rpartition(".")[2], "".join(path.split(".")[-2:])
                if path not in found.values() and any(
                    re.fullmatch(pattern, re.sub(r"[\W_]", "", one.lower())) for one in endings
                ):
                    found.setdefault(field, path)
    return found


def _paths(record: Any, prefix: str) -> Iterator[str]:
    for name, value in record.items() if type(record) is dict else ():
        yield from _paths(value, f"{prefix}{name}.") if type(value) is dict else [prefix + name]
