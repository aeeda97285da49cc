"""What a worker shares with the whole site: the present moment, the live checks, and the posts' latest features."""

import json
import math
from collections.abc import Sequence

from forecaster.common.durations import DAY
from forecaster.engine.asking.reader import COVERAGE_DAYS
from forecaster.engine.engine import Engine
from forecaster.engine.time.clock import LONGEST_IDLE
from forecaster.engine.time.present import STATES, Present
from forecaster.monitoring.metrics import Metrics
from forecaster.redis.held import HeldPartition
from forecaster.redis.reader import RedisReader
from forecaster.redis.store import Store

DRIFT_VERSION = 1


class SiteWatch:
    def __init__(self, store: Store, partitions: int, engine: Engine, metrics: Metrics) -> None:
        self._store, self._reader, self._engine, self._metrics = store, RedisReader(store, partitions), engine, metrics
        self._drift_key, self._drift = store.keys.of("learner", "drift"), ""
        self._clock, self._clock_at = -math.inf, -math.inf  # the site's, and when it was read

    def recall_drift(self) -> None:
        """Call it once, before any event. It only remembers the latest posts, so a later version is passed over."""
        [stored] = self._store.connection.run([("GET", self._drift_key)])
        content = json.loads(stored or "{}")
        if content.get("version") == DRIFT_VERSION:
            self._engine.recall_drift(content["drift"])

    def tend(self, partitions: Sequence[HeldPartition], monotonic: float, wall: float) -> None:
        """Call every second or so, between batches."""
        present = Present(self._reader.pulses())
        self._clock, self._clock_at = present.clock, monotonic
        for partition in partitions:
            partition.clock.carry(present.clock, monotonic)
            partition.heard_until = present.moment if present.is_stalled else math.inf
        status = present.status(wall, self._engine.settings.rankings)
        self.show(status.state)
        if status.newest_event_ts is not None:
            self._metrics.newest_event.set(status.newest_event_ts)
        self._save_coverage(wall)
        if memory := self._engine.drift.memory():
            drift = json.dumps({"version": DRIFT_VERSION, "drift": memory})
            if drift != self._drift:
                self._store.connection.run([("SET", self._drift_key, drift)])
                self._drift = drift

    def _save_coverage(self, wall: float) -> None:
        """If Redis fails, these few are lost rather than counted twice."""
        if tally := self._metrics.take_tally():
            key = self._store.keys.of("learner", f"coverage:{int(wall // DAY)}")
            commands = [("ZINCRBY", key, count, name) for name, count in tally.items()]
            self._store.connection.run([*commands, ("PEXPIRE", key, int((COVERAGE_DAYS + 1) * DAY * 1000))])

    def time_at(self, monotonic: float) -> float:
        """The site's time, by which a late comment is told from one that is merely in a quiet partition."""
        return self._clock + min(monotonic - self._clock_at, LONGEST_IDLE)

    def forget_time(self) -> None:
        """After a fault, records may be read again, and are not late for that."""
        self._clock = -math.inf

    def show(self, state: str) -> None:
        for one in STATES:
            self._metrics.status.labels(one).set(one == state)
