"""A partition that this worker holds in Redis, and one batch of work on it."""

import math
from dataclasses import dataclass, field

from forecaster.engine.batch import Batch, Partition
from forecaster.kafka.records import Message

CONTENDERS, LEAST_CONTENDERS = 100, 25  # in a ranking of the whole site, and in each partition's part of it


@dataclass(eq=False, kw_only=True)
class HeldPartition(Partition):
    number: int
    owner: str  # random per claim; with `writes`, what Redis must still hold for a write to pass
    writes: int
    offset: int | None  # the next to read; None until the first commit
    last_record: tuple[int, int] | None  # its offset and checksum
    source: dict[str, str]  # which topic the state came from
    leader_epoch: int = -1  # of the last record
    same_topic: bool = False  # its id shows that the state came from this very topic
    moving: bool = False  # Redis is resharding its keys, and took none of the last command
    saved_at: float = -math.inf  # by the monotonic clock
    polled_at: float = -math.inf  # by the wall clock
    caught_up: bool = False  # at that poll, no record was waiting
    # As of the last commit.
    next_tick: float = -math.inf
    next_check: float = -math.inf
    live: int = 0
    overdue: int = 0

    @property
    def contenders(self) -> int:
        """Under --min-change, how many of the first threads in each of its rankings get every tick that is news."""
        return max(math.ceil(CONTENDERS / int(self.source["partitions"])), LEAST_CONTENDERS)

    @property
    def ticks_due(self) -> bool:
        return self.next_tick <= self.clock.now > -math.inf

    @property
    def checks_due(self) -> bool:
        return self.next_check <= self.clock.complete > -math.inf


@dataclass
class HeldBatch(Batch):
    partition: HeldPartition
    dead_letters: list[Message] = field(default_factory=list)
