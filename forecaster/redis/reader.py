"""Reading all of a group's partitions, whoever holds them, to answer questions."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import Any

from forecaster.common.durations import DAY
from forecaster.engine.asking.reader import COVERAGE_DAYS, Ranked, Tally
from forecaster.engine.stored.codec import has_begun
from forecaster.engine.time.pulse import Pulse
from forecaster.redis import alert_log
from forecaster.redis.connection import MOVING
from forecaster.redis.keys import top
from forecaster.redis.store import PULSE_FIELDS, Store, pulse_of, scored


class RedisReader:
    """A `SiteReader`."""

    def __init__(self, store: Store, partitions: int) -> None:
        self._store, self._partitions = store, partitions
        self.peek = store.peek

    def pulses(self) -> list[Pulse]:
        return [pulse_of(*reply) for reply in self._ask_each("HMGET", "meta", *PULSE_FIELDS)]

    def count_live(self) -> int:
        return sum(self._ask_each("ZCARD", "due"))

    def ranked(self, ranking: str, section: str | None, count: int) -> list[Ranked]:
        return self._highest(top(ranking, section), count, math.inf)

    def by_timer(self, count: int, at_most: float = math.inf) -> list[Ranked]:
        return self._highest("due", count, at_most)

    def sections(self) -> list[str]:
        return sorted(set(map(bytes.decode, chain(*self._ask_each("HKEYS", "sections")))))

    def ranked_by_section(self, ranking: str, count: int) -> dict[str, list[Ranked]]:
        keys, names = self._store.keys, self._ask_each("HKEYS", "sections")
        places = [(number, name.decode()) for number, own in enumerate(names) for name in own]
        asked = [
            ("ZREVRANGE", keys.of(number, top(ranking, name)), 0, count - 1, "WITHSCORES") for number, name in places
        ]
        found: dict[str, list[Ranked]] = {}
        for (number, name), reply in zip(places, self._store.connection.run(asked), strict=True):
            found.setdefault(name, []).extend(Ranked(number, *entry) for entry in scored(reply))
        return found

    def alerts(self, count: int, until: float) -> list[tuple[bytes, str]]:
        return alert_log.latest(self._store.connection, self._store.keys, self._partitions, count, until)

    def coverage(self, wall: float) -> Tally:
        keys = [self._store.keys.of("learner", f"coverage:{int(wall // DAY) - back}") for back in range(COVERAGE_DAYS)]
        replies = self._store.connection.run([("ZRANGE", key, 0, -1, "WITHSCORES") for key in keys])
        return sum((Counter({name: int(count) for name, count in scored(reply)}) for reply in replies), Counter())

    def latest(self, count: int) -> list[tuple[int, str]]:
        """Retired threads are listed nowhere but in the learner's sample."""
        each = 1 + count // self._partitions
        replies = [self._ask_each("ZREVRANGE", name, 0, each - 1) for name in ("due", "sample:times")]
        places = ((number, name.decode()) for reply in replies for number, own in enumerate(reply) for name in own)
        return list(dict.fromkeys(places))[:count]

    def find(self, ids: Sequence[str]) -> dict[str, tuple[int, bytes]]:
        """The partition and the state of each thread that exists. Producers choose the partition, so all are asked."""
        if not ids:
            return {}
        prefixes = [self._store.keys.of(number, "thread:") for number in range(self._partitions)]
        commands = [("MGET", *(prefix + thread_id for thread_id in ids)) for prefix in prefixes]
        found: dict[str, tuple[int, bytes]] = {}
        for number, states in enumerate(self._store.connection.run(commands, allow_moving=True)):
            if states is MOVING:  # while a cluster moves a partition, its keys can only be read one by one
                states = self.peek([(number, thread_id) for thread_id in ids])
            for thread_id, state in zip(ids, states, strict=True):
                if state is not None and has_begun(state):
                    found.setdefault(thread_id, (number, state))
        return found

    def _highest(self, name: str, count: int, at_most: float) -> list[Ranked]:
        """The first threads of a sorted set that each partition has, merged, from the score `at_most` downward."""
        replies = self._ask_each("ZREVRANGEBYSCORE", name, at_most, "-inf", "WITHSCORES", "LIMIT", 0, count)
        entries = [Ranked(number, *entry) for number, reply in enumerate(replies) for entry in scored(reply)]
        return sorted(entries, key=lambda entry: (entry.score, entry.thread_id.encode()), reverse=True)[:count]

    def _ask_each(self, command: str, key: str, *arguments: object) -> list[Any]:
        keys = (self._store.keys.of(number, key) for number in range(self._partitions))
        return self._store.connection.run([(command, one, *arguments) for one in keys])
