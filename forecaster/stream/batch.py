"""A partition that this worker holds, and one turn's work on it."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from forecaster.events import Event
from forecaster.stream.clock import Clock
from forecaster.stream.state import Tracked


class Message(NamedTuple):
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes]] | None = None
    instead: "Message | None" = None  # what to send if Kafka will never take this one


@dataclass
class Partition:
    number: int
    owner: str  # random per claim; with `turn`, what Redis must still hold for a write to pass
    turn: int
    clock: Clock
    offset: int | None  # the next to read; None until the first commit
    landmark: tuple[int, int] | None  # the offset and checksum of the last record read
    source: dict[str, str]  # which topic the state came from
    saved_at: float = -math.inf
    # As of the last commit.
    next_tick: float = -math.inf
    next_check: float = -math.inf
    live: int = 0
    overdue: int = 0
    waiting_checks: int = 0


@dataclass
class Batch:
    partition: Partition
    behind: bool = False
    # Read.
    events: list[tuple[int, Event]] = field(default_factory=list)  # with their offsets
    due: list[tuple[str, float]] = field(default_factory=list)
    checks: list[bytes] = field(default_factory=list)  # sampled forecasts whose horizon has passed
    threads: dict[str, Tracked] = field(default_factory=dict)
    outcomes: Counter[str] = field(default_factory=Counter)
    # To publish.
    dead_letters: list[Message] = field(default_factory=list)
    alerts: list[tuple[str, Message]] = field(default_factory=list)  # with the rule's name
    # To write.
    changed: dict[str, tuple[int, float]] = field(default_factory=dict)  # the row of its last forecast; its next tick
    missing: list[str] = field(default_factory=list)  # due for a tick, but without state
    new_checks: list[tuple[float, bytes]] = field(default_factory=list)
