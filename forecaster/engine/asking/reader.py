"""What a store has to offer for questions to be answered from it."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from forecaster.engine.time.pulse import Pulse

ALERTS_KEPT_FOR = 30 * 86400.0  # seconds, and longer while one is open
COVERAGE_DAYS = 7  # by the wall clock, over which the live checks are summed
Tally = Counter[str]  # of live checks, by horizon, interval and outcome, with spaces between


class Ranked(NamedTuple):
    partition: int
    thread_id: str
    score: float


class Reader(Protocol):
    def pulses(self) -> list[Pulse]:
        """By partition."""

    def count_live(self) -> int: ...

    def ranked(self, ranking: str, section: str | None, count: int) -> list[Ranked]:
        """The first threads of a ranking, by the scores that they last had."""

    def ranked_by_section(self, ranking: str, count: int) -> dict[str, list[Ranked]]:
        """Likewise, in each section."""

    def by_timer(self, count: int, at_most: float = math.inf) -> list[Ranked]:
        """Live threads, with their timers for scores, from the latest that is not after `at_most`."""

    def peek(self, places: Sequence[tuple[int, str]]) -> list[bytes | None]:
        """The stored thread at each partition and id, if a post or a comment of it has come."""


class SiteReader(Reader, Protocol):
    """What the routes need beside that."""

    def sections(self) -> list[str]:
        """Those that have a live thread."""

    def alerts(self, count: int, until: float) -> list[tuple[bytes, str]]:
        """The latest up to a time, the newest first, each with its outcome."""

    def coverage(self, wall: float) -> Tally: ...

    def latest(self, count: int) -> list[tuple[int, str]]:
        """The partitions and ids of about the latest threads, live or not, for a search among their titles."""

    def find(self, ids: Sequence[str]) -> dict[str, tuple[int, bytes]]:
        """The partition and the state of each thread that exists."""
