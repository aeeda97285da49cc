"""What is read from a topic, and what is sent to one."""

from typing import NamedTuple, Protocol


class Record(Protocol):
    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


class Message(NamedTuple):
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes]] | None = None
    instead: "Message | None" = None  # what to send if Kafka will never take this one
