"""A thread as the engine holds it: what happened in it, the model's summary of that, and what has been said of it."""

import math
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np
import orjson

from forecaster.common.compiled import Floats
from forecaster.engine.ticks.sleep import RETIRED, Sleep
from forecaster.engine.time.delay import NO_DELAY, Delay
from forecaster.events.event import LINK, THREAD_COUNT, TITLE, Event
from forecaster.model.base import Model
from forecaster.model.messages import Heading
from forecaster.threads import ages
from forecaster.threads.crowd import kind_of_repeat
from forecaster.threads.kinds import REPEAT, UNKNOWN, kind_of
from forecaster.threads.late_start import CROWD, FEW, SILENCE, from_age, late_start
from forecaster.threads.readings.series import EMPTY
from forecaster.threads.readings.summary import summary
from forecaster.threads.thread import FIRST_COMMENT, LATE_ROW, NEWEST_ROW, OTHER_HISTORY, Thread

# A long thread's filter is run again once this share of its comments, or this many, have come late.
LATE_SHARE, MOST_LATE = 0.02, 60_000
FEW_COMMENTS = 12  # up to which adding them one by one is quicker than folding them as an array
_ALL = np.array([math.inf])


@dataclass(slots=True, kw_only=True)
class Tracked(Thread):
    running: Floats  # the model's filter values
    late_by: float = 0.0  # the age from which they count; see `threads/late_start.py`
    late: int = 0  # comments that the filter has taken out of order
    sequence: int = -1  # the input offset of the last event counted
    sleep: Sleep = field(default_factory=Sleep)
    delay: Delay = NO_DELAY
    marks: bytes = b""  # what the alert rules remember; they alone can read it
    labels: bytes = b""  # a JSON object of the post's fields that are shown as text, or nothing
    later_parts: bytes = b""  # of its stored form, which a later release has written; see `stored/codec.py`
    unsaved: bool = False  # it differs from what the store holds, which after a mere tick it may not

    @property
    def retired(self) -> bool:
        return self.sleep.stage == RETIRED

    @property
    def is_live(self) -> bool:
        return self.sequence >= 0 and self.sleep.stage != RETIRED

    @property
    def newest(self) -> float:
        """The time of its latest event. A snapshot or a vote vouches only for the comments that would have come."""
        written = self.start if self.start > self.last_comment else self.last_comment
        return max(written, self.looked - self.delay.seconds) if self.looked > written else written

    def count(self, event: Event, model: Model) -> int:
        """As `add`, and the running values follow."""
        repeats = self.repeats
        change = self.add(event)
        is_repeat = self.repeats > repeats
        if is_repeat and change != OTHER_HISTORY and kind_of_repeat(self.accounts) < REPEAT + model.usual_repeats:
            change = LATE_ROW if event.ts < self.last_comment else NEWEST_ROW
        if change == OTHER_HISTORY or (change == LATE_ROW and self._is_worth_rebuilding()):
            self.rebuild(model)
        elif change in (NEWEST_ROW, LATE_ROW):
            age = event.ts - self.start
            if (age >= SILENCE and self._is_deciding_its_start(model)) or age < self.late_by:
                self.rebuild(model)
            else:
                self.late += change == LATE_ROW
                kind = UNKNOWN if is_repeat else kind_of(event)
                model.absorb(self.running, self.start + self.late_by, max(age - self.late_by, 0.0), kind, 1.0)
        return change

    def rebuild(self, model: Model) -> None:
        """Recompute the running values from the record."""
        self.late, self.late_by = 0, 0.0
        is_plain = ages.group_count(self.record) == self.evidence == self.observed and not self.overtaken
        if is_plain and self.observed <= FEW_COMMENTS and not self._may_have_started_late():
            self.running = np.zeros(model.width)
            for time, kind, _ in sorted(ages.groups_of(self.record), key=itemgetter(0)):
                model.absorb(self.running, self.start, max(time - self.start, 0.0), kind, 1.0)
        else:
            history = self.history(spread=True, grades=model.usual_repeats)
            self.late_by = late_start(history)[0] if model.heeds_late_starts else 0.0
            self.running = model.fold(self.start + self.late_by, from_age(history, self.late_by), _ALL)[0]

    def seen_until(self, clock: float) -> float:
        """The time up to which its comments have come, when the clock says this."""
        return max(clock - self.delay.seconds, self.newest)

    def heading(self, thread_id: str, as_of: float, trigger: str) -> Heading:
        age, posted, retired = as_of - self.start, self.source != FIRST_COMMENT, self.sleep.stage == RETIRED
        gap = as_of - max(self.readings[THREAD_COUNT].last[0], self.start) if self.readings and self.is_polled else 0.0
        fields = thread_id, as_of, age, self.observed, trigger, posted, self.closed, self.sequence, retired, gap
        return tuple.__new__(Heading, fields)  # the named tuple's own constructor is written in Python

    def summary(self, signal: str) -> Floats:
        """See `threads/readings/summary.py`."""
        start = math.nan if self.source == FIRST_COMMENT else self.start
        return summary(self.readings.get(signal, EMPTY).readings(), start, self.observed)

    def shown(self) -> dict[str, str]:
        """Its title and link, if they are kept."""
        labels = orjson.loads(self.labels) if self.labels else {}
        return {name: labels[name] for name in (TITLE, LINK) if name in labels}

    def _may_have_started_late(self) -> bool:
        """A quick test that nearly all threads fail, since they had more than a few comments in their first hours."""
        if self.observed < CROWD:
            return False
        is_plain = self.evidence == self.observed and not self.overtaken
        return not is_plain or ages.count_between(self.record, -math.inf, self.start + SILENCE - 1) <= FEW

    def _is_deciding_its_start(self, model: Model) -> bool:
        is_young = self.evidence <= FEW + CROWD and self.heeded(model.usual_repeats) <= FEW + CROWD
        return is_young and self._may_have_started_late()

    def _is_worth_rebuilding(self) -> bool:
        """The running values know more than a merged record does, so a few late comments just join them."""
        return not self.is_merged or self.late >= min(LATE_SHARE * self.seen, MOST_LATE)
