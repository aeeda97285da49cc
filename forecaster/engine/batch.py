"""A partition, which is a set of threads with one clock, and one batch of work on it."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from forecaster.alerts.watch import Watch
from forecaster.common.compiled import Floats
from forecaster.engine.alerts.open_alerts import OpenAlert, OpenAlerts
from forecaster.engine.checks import thread_of_check
from forecaster.engine.settings import Settings
from forecaster.engine.ticks.plan import NO_PLAN, Plan
from forecaster.engine.time.clock import Clock
from forecaster.engine.time.pulse import Pulse
from forecaster.engine.tracked import Tracked
from forecaster.events import Event
from forecaster.threads import duplicates


class Admitted(NamedTuple):
    """An event as it came in."""

    offset: int
    event: Event
    stream_time: float  # how far the events had come by then
    lag: float  # how far the site's time was past its own


class Output(NamedTuple):
    """A forecast or an alert."""

    thread_id: str
    json: bytes


@dataclass
class Review:
    """How far `ticks/review.py` has come with a partition. It is not stored: a new holder begins afresh."""

    leaders_at: float = -math.inf  # by the partition's clock
    sections: list[str | None] = field(default_factory=list)  # whose leaders are still to be seen; None is the site
    cursor: int = 0  # of the walk through all live threads; the store moves it, and back to 0 at the end
    walk_plan: Plan = NO_PLAN  # the plan that has been in force since the walk began


@dataclass(eq=False, kw_only=True)
class Partition:
    clock: Clock = field(default_factory=Clock)
    sections: set[str] = field(default_factory=set)  # those that have rankings of their own
    plan: Plan = NO_PLAN  # that its threads' timers and scores rest on
    filled: list[str] = field(default_factory=list)  # the rankings that all of its live threads have been scored for
    heard_until: float = math.inf  # while the site's feed has stalled, the time of its last event
    review: Review = field(default_factory=Review)
    open_alerts: OpenAlerts | None = None  # None where no alerts are kept, and so no outcomes
    # As of the last commit.
    waiting_checks: Counter[float] = field(default_factory=Counter)  # about how many there are of each horizon
    bars: dict[str | None, list[float]] = field(default_factory=dict)  # by section and horizon; see `ticks/policy.py`

    def pulse(self, behind: bool = False, wall: float = -math.inf) -> Pulse:
        clock = self.clock
        return Pulse(clock.now, clock.own, clock.witnessed, clock.pace, behind, wall, self.plan, self.filled)


@dataclass
class Batch:
    partition: Partition
    behind: bool = False  # more events are waiting
    history_until: float = -math.inf  # the latest time of its events that are marked as history, which raise no alert
    site_time: float = -math.inf  # when its events came, if that is known and they had not been waiting
    # From the feed.
    events: list[Admitted] = field(default_factory=list)
    # From the store.
    due: list[tuple[str, float]] = field(default_factory=list)  # threads whose timers have passed, with those
    more_due: bool = False  # than it could take
    leaders: list[str] = field(default_factory=list)  # to wake before their timers, if they are parked
    walks: bool = False  # the store is to give the next threads of a walk
    walked: dict[str, float] = field(default_factory=dict)  # with their timers
    timers: dict[str, float] = field(default_factory=dict)  # under --every-tick, the next tick of threads with events
    checks: list[bytes] = field(default_factory=list)  # sampled forecasts whose horizon has passed
    judged: list[str] = field(default_factory=list)  # threads with an alert whose deadline has passed
    threads: dict[str, Tracked] = field(default_factory=dict)
    # To publish.
    forecasts: list[Output] = field(default_factory=list)
    alerts: list[tuple[str, Output]] = field(default_factory=list)  # with the rule's name
    # To write.
    changed: dict[str, None] = field(default_factory=dict)  # the threads that were forecast, as an ordered set
    scores: dict[str, list[float]] = field(default_factory=dict)  # by thread, its new score in each ranking
    noted: list[str] = field(default_factory=list)  # changed with no forecast
    next_ticks: dict[str, float] = field(default_factory=dict)  # the timers to set; infinite for a retired thread
    new_threads: list[str] = field(default_factory=list)
    deleted: list[str] = field(default_factory=list)  # or hidden
    left: dict[str, list[str]] = field(default_factory=dict)  # the threads that have moved out of each section
    sections: dict[str, list[str]] = field(default_factory=dict)  # the threads of `changed` and `scores` in each
    described: list[dict[str, Any]] = field(default_factory=list)  # the fields of each post, or of its stand-in
    samples: list[tuple[str, Floats]] = field(default_factory=list)  # of signals; see `signal_checks.py`
    missing: list[str] = field(default_factory=list)  # due for a tick, but without state
    new_checks: list[tuple[float, bytes]] = field(default_factory=list)
    opened: list[OpenAlert] = field(default_factory=list)  # one for each of `alerts`
    settled: list[tuple[OpenAlert, str]] = field(default_factory=list)  # with their outcomes
    # To report.
    outcomes: Counter[str] = field(default_factory=Counter)
    misdated: list[int] = field(default_factory=list)  # offsets
    unranked: int = 0  # posts of a section past the limit
    dropped_alerts: list[str] = field(default_factory=list)  # their rules' names
    flooders: list[str] = field(default_factory=list)  # the author of each repeat
    posts: tuple[int, dict[str, Floats]] | None = None  # what `Engine.conclude` gave, if the host notes it
    ticks: int = 0  # among the forecasts
    skipped_ticks: int = 0
    woken_early: bool = False  # whether any thread had a tick before its timer
    # Between the engine's steps.
    watches: dict[str, Watch] = field(default_factory=dict)  # of the threads with events, if there are rules

    def thread_ids(self) -> list[str]:
        """Those that the store has to put in `threads`."""
        with_events = [admitted.event.thread_id for admitted in self.events]
        with_ticks = [thread_id for thread_id, _ in self.due]
        with_checks = map(thread_of_check, self.checks)
        return list(dict.fromkeys([*with_events, *with_ticks, *with_checks, *self.leaders, *self.walked, *self.judged]))

    def wanted_buckets(self) -> dict[str, list[int]]:
        """A long thread keeps most ids beside its state. The store gives the buckets that could hold a new one."""
        new_ids = defaultdict(list)
        for _, event, _, _ in self.events:
            if self.threads[event.thread_id].bucketed and event.event_id is not None:
                new_ids[event.thread_id].append(event.event_id)
        return {name: list(duplicates.wanted(self.threads[name].bucketed, ids)) for name, ids in new_ids.items()}

    def live_to_write(self) -> list[str]:
        noted = [name for name in dict.fromkeys(self.noted) if name not in self.changed and self.threads[name].is_live]
        return noted + [name for name in self.changed if self.threads[name].unsaved and not self.threads[name].retired]

    def retired(self) -> list[str]:
        return [name for name in self.changed if self.threads[name].retired]

    def expiring(self) -> list[str]:
        """The threads to keep for --keep-retired from now on. Those that have retired come first."""
        noted = (name for name in dict.fromkeys(self.noted) if name not in self.changed)
        return self.retired() + [name for name in noted if not self.threads[name].is_live]

    def skips_ticks(self, settings: Settings) -> bool:
        """Whether a thread gets only the latest of several ticks that are due."""
        return (self.behind or self.more_due or settings.conflate) and not settings.every_tick

    def ticked_until(self, settings: Settings) -> float:
        """The time that the ticks have reached with this batch. Under --every-tick they can trail the clock."""
        return self.due[-1][1] if self.more_due and settings.every_tick else self.partition.clock.now
