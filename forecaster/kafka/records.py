"""What is read from a topic, and what is sent to one."""

from typing import NamedTuple, Protocol

from forecaster.events import Rejected

Place = tuple[str, int]  # a topic and one of its partitions
HISTORY = "forecaster-history"  # a header on the events from before a follower's first start
_NOTES = "reason", "error", "topic", "partition", "offset"  # a dead letter's headers


class Record(Protocol):
    topic: str
    partition: int
    offset: int
    leader_epoch: int  # negative where the broker gives none
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes]]


class Message(NamedTuple):
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes]] | None = None
    instead: "Message | None" = None  # what to send if Kafka will never take this one


def dead_letter(record: Record, rejection: Rejected) -> Message:
    """The record as it came, with the reason and its place in headers."""
    notes = rejection.reason, rejection, record.topic, record.partition, record.offset
    headers = [(name, str(note).encode(errors="backslashreplace")) for name, note in zip(_NOTES, notes, strict=True)]
    # They may hold the schema's id, without which the record cannot be read.
    own = [(name, value) for name, value in record.headers if name not in _NOTES and value is not None]
    return with_stand_in(Message(record.key, record.value, [*headers, *own]))


def with_stand_in(letter: Message) -> Message:
    """If Kafka refuses a dead letter, our headers go alone."""
    notes = [(name, value) for name, value in letter.headers or () if name in _NOTES]
    omitted = "omitted", b"Kafka refused a copy; read it from the input topic"
    return letter._replace(instead=Message(b"", b"", [*notes, omitted]))
