"""When a receiver may next be sent something."""

import math
import random
from collections.abc import Callable

from forecaster.common.http_client import LONGEST_RETRY_AFTER

FIRST_BACKOFF, LONGEST_BACKOFF = 0.5, 30.0
# Behind a load balancer the next try may well succeed. So a few refused notices in a row are sent again at once, and
# the wait then grows slowly.
RETRIES_AT_ONCE, FIRST_RETRY_WAIT, RETRY_WAIT_GROWTH = 10, 0.2, 1.25
BURST, SECONDS_PER_MESSAGE = 10, 30.0  # for people: this many messages at once, and then one at this interval


class Pace:
    def __init__(self, now: Callable[[], float], read_by_people: bool) -> None:
        self._now, self._limited = now, read_by_people
        self._backoff, self._away_until = FIRST_BACKOFF, -math.inf
        self._tokens, self._counted_at = float(BURST), now()
        self._refusals, self._refused_until = 0, -math.inf

    def allowance(self) -> float:
        """How many messages may go now."""
        if self._now() < self._away_until:
            return 0
        return math.floor(self._refilled()) if self._limited else math.inf

    def may_retry(self) -> bool:
        """Whether a refused notice may go again. New ones need not wait, or one bad alert would delay them all."""
        return self._now() >= self._refused_until

    def sent(self) -> None:
        self._tokens, self._counted_at = self._refilled() - 1, self._now()
        self._backoff = FIRST_BACKOFF
        self._refusals, self._refused_until = 0, -math.inf

    def refused_again(self) -> None:
        self._refusals += 1
        if (beyond := self._refusals - RETRIES_AT_ONCE) >= 0:
            wait = FIRST_RETRY_WAIT * RETRY_WAIT_GROWTH ** min(beyond, 100)  # the power must not overflow
            self._refused_until = self._now() + min(wait, LONGEST_BACKOFF)

    def failed(self, retry_after: float | None) -> float:
        """The receiver is away or busy. Returns the seconds until the next try."""
        asked_for = min(retry_after or 0, LONGEST_RETRY_AFTER)
        wait = max(self._backoff * random.uniform(0.8, 1), asked_for)
        self._backoff, self._away_until = min(2 * self._backoff, LONGEST_BACKOFF), self._now() + wait
        return wait

    def _refilled(self) -> float:
        return min(self._tokens + (self._now() - self._counted_at) / SECONDS_PER_MESSAGE, BURST)
