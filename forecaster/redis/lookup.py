"""Finding threads by id alone. Producers choose a thread's partition, so all partitions are asked."""

from collections.abc import Sequence

from forecaster.engine.stored.codec import has_begun
from forecaster.redis.connection import MOVING
from forecaster.redis.store import Store


def find_threads(store: Store, partitions: int, ids: Sequence[str]) -> dict[str, tuple[int, bytes]]:
    """The partition and the state of each thread that exists."""
    if not ids:
        return {}
    prefixes = [store.keys.of(number, "thread:") for number in range(partitions)]
    commands = [("MGET", *(prefix + thread_id for thread_id in ids)) for prefix in prefixes]
    found: dict[str, tuple[int, bytes]] = {}
    for number, states in enumerate(store.connection.run(commands, allow_moving=True)):
        if states is MOVING:  # while a cluster moves a partition, its keys can only be read one by one
            states = store.peek([(number, thread_id) for thread_id in ids])
        for thread_id, state in zip(ids, states, strict=True):
            if state is not None and has_begun(state):
                found.setdefault(thread_id, (number, state))
    return found
