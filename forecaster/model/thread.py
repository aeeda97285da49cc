"""One thread's state, and how an event changes it."""

import math
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from forecaster.compiled import Floats
from forecaster.events import Event
from forecaster.model import ages
from forecaster.model.base import Model, kind_of

# Where the thread's start comes from, in rising order of trust.
FIRST_COMMENT, THREAD_TS, POST = 0, 1, 2
REMEMBERED_IDS, ID_BYTES = 500, 6
_ALL = np.array([math.inf])


@dataclass(slots=True)
class Thread:
    running: Floats  # the model's filter values
    start: float = math.inf
    source: int = FIRST_COMMENT
    last_comment: float = -math.inf
    observed: int = 0
    record: bytes = b""  # see `ages`
    recent_ids: bytes = b""  # hashes, oldest first

    @property
    def newest(self) -> float:
        """The time of the latest event."""
        return max(self.start, self.last_comment)

    def add(self, event: Event, model: Model) -> bool:
        """Count an event, unless it is a duplicate. The cost does not grow with the thread."""
        if event.event_id == event.thread_id:
            if self.source == POST:
                return False
            self._begin(event.ts, POST, model)
            return True
        if event.event_id is not None:
            digest = blake2b(event.event_id.encode(), digest_size=ID_BYTES).digest()
            if digest in self.recent_ids:
                return False
            self.recent_ids = self.recent_ids[-(REMEMBERED_IDS - 1) * ID_BYTES :] + digest
        if self.source == FIRST_COMMENT:
            if event.thread_ts is not None:
                self._begin(event.thread_ts, THREAD_TS, model)
            else:
                self._begin(min(self.start, event.ts), FIRST_COMMENT, model)
        kind, late = kind_of(event), event.ts < self.last_comment
        self.record = ages.with_comment(self.record, event.ts, kind)
        self.observed += 1
        if not late:
            self.last_comment = event.ts
        if late and ages.group_count(self.record) == self.observed:
            self.rebuild(model)
        else:  # once the record is merged, the running values know more than a rebuild would
            model.absorb(self.running, self.start, max(event.ts - self.start, 0.0), kind, 1.0)
        return True

    def comments(self) -> Floats:
        return ages.comments_of(self.record, self.start)

    def rebuild(self, model: Model) -> None:
        """Recompute the running values from the record."""
        self.running = model.fold(self.start, ages.spread(self.comments()), _ALL)[0]

    def _begin(self, start: float, source: int, model: Model) -> None:
        moved = start != self.start
        self.start, self.source = start, source
        if moved and self.observed:
            self.rebuild(model)
