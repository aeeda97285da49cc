"""What is read from a topic, and what is sent to one."""

from typing import NamedTuple, Protocol

Place = tuple[str, int]  # a topic and one of its partitions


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
