"""What a Kafka record's key may say, as the standard serializers write one."""

import re
from collections.abc import Iterator
from contextlib import suppress
from uuid import UUID

from forecaster.events.formats.json_records import parse_exactly
from forecaster.events.formats.schema_registry.frames import KEY_HEADER, Frames, Headers
from forecaster.events.ids import parse_id
from forecaster.events.rejection import Rejected

_STRUCT = re.compile(r"Struct\{[^=,]+=(.*)\}", re.DOTALL)  # Kafka Connect's StringConverter


def names_in_key(key: bytes, headers: Headers, frames: Frames) -> Iterator[str | None]:
    """Every reading of it, the cheap ones first.

    >>> [name for key in (b"\\0\\0\\0\\7", b'{"id": 8}') for name in names_in_key(key, (), Frames()) if name.isdigit()]
    ['7', '8']
    """
    text = key.decode(errors="replace")
    yield text
    if len(key) in (4, 8):
        yield str(int.from_bytes(key, signed=True))
    if len(key) == 16:
        yield str(UUID(bytes=key))
    if struct := _STRUCT.fullmatch(text):
        yield struct[1]
    with suppress(Rejected):
        value = frames.open(key, headers, KEY_HEADER)
        value = parse_exactly(value) if isinstance(value, bytes) else value
        if type(value) is dict and value.keys() == {"schema", "payload"}:
            value = value["payload"]
        if type(value) is dict and len(value) == 1:
            [value] = value.values()
        yield parse_id(value, "the key")
