"""Reading the learner's sample of threads. The workers keep it, as part of each commit."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from forecaster.engine.stored.codec import read_state
from forecaster.learning.online.sample import corpus_of, is_same_thread
from forecaster.redis.store import Store, scored
from forecaster.threads.corpus import Corpus
from forecaster.threads.thread import Thread

CHUNK = 500  # states in one call, which must not hold up the workers


class Glance(NamedTuple):
    threads: int
    new: int
    oldest: float
    complete: float


def glance(store: Store, complete: Sequence[float], since: float = -math.inf) -> Glance:
    """How many threads there are, how many of them appeared after `since`, and the times that they span."""
    commands = []
    for number in range(len(complete)):
        key = store.keys.of(number, "sample:times")
        commands += [
            ("ZCOUNT", key, "-inf", complete[number]),
            ("ZCOUNT", key, f"({since}", complete[number]),
            ("ZRANGE", key, 0, 0, "WITHSCORES"),
        ]
    replies = store.connection.run(commands)
    oldest = min((float(reply[1]) for reply in replies[2::3] if reply), default=math.inf)
    return Glance(sum(replies[::3]), sum(replies[1::3]), oldest, max(complete))


def read_sample(
    store: Store, complete: Sequence[float], features: Sequence[str], signals: Sequence[str] = ()
) -> Corpus:
    """Each thread is watched up to the time at which its partition was `complete` before this call."""
    return corpus_of(_newest_first(store, complete), features, max(complete), signals)


def _newest_first(store: Store, complete: Sequence[float]) -> Iterator[tuple[str, Thread, float]]:
    run, key, partitions = store.connection.run, store.keys.of, len(complete)
    replies = run([("ZRANGE", key(number, "sample:times"), 0, -1, "WITHSCORES") for number in range(partitions)])
    entries = [(time, number, name) for number, reply in enumerate(replies) for name, time in scored(reply)]
    entries.sort(reverse=True)
    for chunk in (entries[first : first + CHUNK] for first in range(0, len(entries), CHUNK)):
        live = store.peek([(number, name) for _, number, name in chunk])
        retired = run([("HGET", key(number, "sample:retired"), name) for _, number, name in chunk])
        for (time, number, name), *states in zip(chunk, live, retired, strict=True):
            threads = (read_state(packed) for packed in states if packed)
            if thread := next((one for one in threads if is_same_thread(one, time)), None):
                yield name, thread, complete[number]
