"""Dating the closings of a file before its events are put in the order of their times."""

from collections import defaultdict
from collections.abc import Hashable, Iterable

from forecaster.events import Event
from forecaster.events.event import CLOSES
from forecaster.threads.thread import Thread


def closing_times(events: Iterable[tuple[Hashable, Event]]) -> list[float]:
    """The time of each closing, as a stream would take it that brought the events in this order.

    Each event comes with a name for its thread. Leave out the threads that have no closing, to save time.

    >>> events = Event("a", 0.0, "a"), Event("a", 20.0), Event("a", 0.0, role=CLOSES), Event("a", 30.0)
    >>> closing_times(("a", event) for event in events)
    [20.0]
    """
    threads: dict[Hashable, Thread] = defaultdict(Thread)
    times = []
    for name, event in events:
        if event.role == CLOSES:
            times.append(threads[name].closing_time(event.ts))
        threads[name].add(event)
    return times
