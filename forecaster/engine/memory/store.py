"""One partition's threads in a dict, and their timers in a heap. It keeps what `redis/scripts/commit.lua` does.

Threads are held in their stored form. That is small, gives the very numbers that a worker gets, and leaves the store as
it was until a batch is committed. `run` gives it tables on disk in place of the dicts and the heaps.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

from forecaster.common.keyed_heap import KeyedHeap, SortedSet
from forecaster.engine.asking.reader import Ranked
from forecaster.engine.batch import Batch, Partition
from forecaster.engine.checks import horizon_of_check
from forecaster.engine.settings import Settings
from forecaster.engine.stored.codec import Codec, has_begun, read_state
from forecaster.engine.time.pulse import Pulse
from forecaster.learning.online.sample import Sample, is_same_thread
from forecaster.threads.duplicates import Buckets
from forecaster.threads.thread import Thread


@dataclass
class MemoryStore:
    """It is also a `Reader`. It gives no bars, so under --min-change every thread gets each tick that is news."""

    settings: Settings
    partition: Partition = field(default_factory=Partition)
    states: MutableMapping[str, bytes] = field(default_factory=dict)
    buckets: MutableMapping[str, Buckets] = field(default_factory=dict)  # of the long threads
    timers: SortedSet = field(default_factory=KeyedHeap)  # of the live threads
    last_timers: SortedSet = field(default_factory=KeyedHeap)  # likewise, of the ticks that will retire them
    expiry: SortedSet = field(default_factory=KeyedHeap)  # of all threads, in event time
    scores: MutableMapping[str, list[float]] = field(default_factory=dict)  # of the live threads, in each ranking
    sections: MutableMapping[str, str] = field(default_factory=dict)  # of those that are ranked in one
    sample: Sample = field(default_factory=Sample)
    copies: MutableMapping[str, bytes] = field(default_factory=dict)  # of the sample's threads that have retired
    checks: SortedSet = field(default_factory=KeyedHeap)  # see `engine/checks.py`

    def __post_init__(self) -> None:
        self._section_sizes = Counter(section for _, section in self.sections.items())

    def timers_for(self, batch: Batch) -> SortedSet:
        """Where more events are to come, a quiet thread is woken only to retire."""
        return self.last_timers if batch.skips_ticks(self.settings) and batch.behind else self.timers

    def find_due(self, batch: Batch) -> None:
        clock = self.partition.clock
        batch.due = self.timers_for(batch).first(up_to=clock.now)
        if self.settings.score_sample:
            batch.checks = [check.encode() for check, _ in self.checks.take(up_to=clock.complete)]

    def load(self, batch: Batch, codec: Codec) -> None:
        """A walk takes all live threads at once."""
        timers = self.timers.scores
        if batch.walks:
            batch.walked = dict(timers.items())
        batch.threads = {name: codec.unpack(self.states.get(name)) for name in batch.thread_ids()}
        if self.settings.every_tick:
            batch.timers = {name: timers[name] for name in batch.threads if name in timers}
        for name, numbers in batch.wanted_buckets().items():
            stored = self.buckets[name]
            batch.threads[name].buckets = {number: stored.get(number, b"") for number in numbers}

    def commit(self, batch: Batch, codec: Codec) -> None:
        threads, expiring = batch.threads, batch.expiring()
        self.states.update({name: codec.pack(threads[name]) for name in batch.live_to_write() + expiring})
        for name in batch.changed:
            if threads[name].bucketed:
                self.buckets[name] = self.buckets.get(name, {}) | threads[name].buckets
        for name, timer in batch.next_ticks.items():
            if timer < math.inf:
                self.timers.set(name, timer)
        self._rank(batch)
        if self.settings.learns:
            self._keep_sample(batch)
        for name in expiring:
            self._unrank(name)
        self._set_expiry(batch)
        self._keep_checks(batch)

    def forget(self, spared: Container[str]) -> None:
        """The threads that have been retired for --keep-retired, but for those with events yet to be counted."""
        for name, expiry in self.expiry.take(up_to=self.partition.clock.now):
            if name in spared:
                self.expiry.set(name, expiry)
            else:
                del self.states[name]
                self.buckets.pop(name, None)
                self._unrank(name)

    def sampled(self) -> Iterator[tuple[str, Thread]]:
        return sampled_threads(self.sample.times, self.states, self.copies)

    def pulses(self) -> list[Pulse]:
        return [self.partition.pulse()]

    def count_live(self) -> int:
        return len(self.timers.scores)

    def ranked(self, ranking: str, section: str | None, count: int) -> list[Ranked]:
        column = self.settings.rankings.index(ranking)
        scored = [(scores[column], name) for name, scores in self.scores.items()]
        if section is not None:
            members = {name for name, own in self.sections.items() if own == section}
            scored = [(score, name) for score, name in scored if name in members]
        return _highest(scored, count)

    def ranked_by_section(self, ranking: str, count: int) -> dict[str, list[Ranked]]:
        column, scores, scored = self.settings.rankings.index(ranking), dict(self.scores.items()), defaultdict(list)
        for name, section in self.sections.items():
            if name in scores:
                scored[section].append((scores[name][column], name))
        return {section: _highest(some, count) for section, some in scored.items()}

    def by_timer(self, count: int, at_most: float = math.inf) -> list[Ranked]:
        return _highest([(timer, name) for name, timer in self.timers.scores.items() if timer <= at_most], count)

    def peek(self, places: Sequence[tuple[int, str]]) -> list[bytes | None]:
        states = (self.states.get(name) for _, name in places)
        return [state if state and has_begun(state) else None for state in states]

    def _set_expiry(self, batch: Batch) -> None:
        """It follows from the thread's last event alone, and not from when a batch happens to bring its last tick."""
        arrivals = {event.thread_id: event.ts + lag for _, event, _, lag in batch.events}
        for name, arrival in arrivals.items():
            thread = batch.threads[name]
            # A deletion may have no time, and before the clock has one there is then nothing to count from.
            if name in self.states and (thread.has_begun or arrival > -math.inf):
                last_event = max(thread.closed_at, thread.newest) if thread.has_begun else arrival
                silence = 0.0 if thread.closed else thread.delay.seconds + self.settings.retire_after
                self.expiry.set(name, max(last_event + silence, arrival) + self.settings.keep_retired)
        for name in {**arrivals, **batch.walked}:  # a walk follows a change of --retire-after
            if (thread := batch.threads[name]).is_live:
                self.last_timers.set(name, thread.newest + self.settings.retire_after + thread.delay.seconds)

    def _keep_checks(self, batch: Batch) -> None:
        for check in batch.checks:
            self.partition.waiting_checks[horizon_of_check(check.decode())] -= 1
        for due, check in batch.new_checks:
            self.checks.set(check.decode(), due)

    def _rank(self, batch: Batch) -> None:
        self.scores.update(batch.scores)
        for name in chain(*batch.left.values()):
            if section := self.sections.pop(name, None):
                self._section_sizes[section] -= 1
        for section, names in batch.sections.items():
            joining = [name for name in names if name not in self.sections]
            self.sections.update(dict.fromkeys(joining, section))
            self._section_sizes[section] += len(joining)
            if not self._section_sizes[section]:
                del self._section_sizes[section]
                self.partition.sections.discard(section)

    def _unrank(self, name: str) -> None:
        self.timers.discard(name)
        self.last_timers.discard(name)
        self.scores.pop(name, None)
        if section := self.sections.pop(name, None):
            self._section_sizes[section] -= 1
            if not self._section_sizes[section]:
                del self._section_sizes[section]
                self.partition.sections.discard(section)

    def _keep_sample(self, batch: Batch) -> None:
        leaving = list(batch.deleted)  # a copy can outlive its thread's state, and holds the title
        for name in batch.new_threads:
            leaving += self.sample.add(name, batch.threads[name].appeared, self.partition.clock.now)
        for name in leaving:
            self.copies.pop(name, None)
        for name in batch.retired():
            if name in self.sample.times and is_same_thread(batch.threads[name], self.sample.times[name]):
                self.copies[name] = self.states[name]


def sampled_threads(
    times: Mapping[str, float], states: Mapping[str, bytes], copies: Mapping[str, bytes]
) -> Iterator[tuple[str, Thread]]:
    """The sample's threads, the newest first."""
    for name, time in sorted(times.items(), key=lambda entry: entry[::-1], reverse=True):
        threads = (read_state(packed) for held in (states, copies) if (packed := held.get(name)))
        if thread := next((one for one in threads if is_same_thread(one, time)), None):
            yield name, thread


def _highest(scored: list[tuple[float, str]], count: int) -> list[Ranked]:
    return [Ranked(0, name, score) for score, name in heapq.nlargest(count, scored)]
