"""A thread's sleep, as one value. Only `policy.py` changes it."""

from collections.abc import Sequence
from dataclasses import dataclass

# The stages. Stored threads hold these numbers. The middle three occur only under --min-change.
TICKING = 0  # it is woken for its next tick
CONTENDING = 1  # it is near the top of a ranking, and is woken for its first tick that will be news
PARKED = 2  # it is further down, and is woken midway, or when it comes to lead a ranking
DORMANT = 3  # it sleeps past midway, unless it comes to lead, and so is stored in the shortest form
RETIRED = 4  # it has had its last forecast


@dataclass(slots=True)
class Sleep:
    stage: int = TICKING
    # These two are kept only under --min-change.
    silence: float = 0.0  # how long it had been silent when it was last woken; zero after an event
    published: Sequence[float] = ()  # its last message's horizons, each followed by its expected new comments

    @property
    def published_means(self) -> Sequence[float]:
        return self.published[1::2]
