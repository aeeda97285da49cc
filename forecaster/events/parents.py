"""Following parents to the thread, in memory. `redis/ancestry.py` does it on a topic."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, Generic, TypeVar

from forecaster.common.keyed_heap import KeyedHeap
from forecaster.events.event import CONNECTS, Event

Tag = TypeVar("Tag")


class Parents(Generic[Tag]):
    """Which thread each id is in. A child that comes first waits for its parent. Each event carries a tag along."""

    def __init__(self) -> None:
        self.threads: dict[str, str] = {}
        self.waiting: dict[str, list[tuple[Tag, Event]]] = defaultdict(list)  # by the parent's id

    def add(self, tag: Tag, event: Event) -> Iterator[tuple[Tag, Event]]:
        """Gives the events whose thread is now known. Those that only connect others are among them."""
        ready = [(tag, event)]
        while ready:
            tag, event = ready.pop()
            if not event.thread_id:
                parent = event.parent_id or ""
                if parent not in self.threads:
                    self.waiting[parent].append((tag, event))
                    continue
                event = event._replace(thread_id=self.threads[parent])
            if event.event_id is not None:
                self.threads[event.event_id] = event.thread_id
                ready += reversed(self.waiting.pop(event.event_id, []))
            yield tag, event


def with_threads(events: Iterable[tuple[Tag, Event]], orphans: list[tuple[Tag, Event]]) -> Iterator[tuple[Tag, Event]]:
    """For files. Those that wait to the end are put in `orphans`.

    >>> events = [Event("", 2.0, "c", "b"), Event("", 1.0, "b", "a"), Event("a", 0.0, "a")]
    >>> [(event.thread_id, event.event_id) for _, event in with_threads(enumerate(events), [])]
    [('a', 'a'), ('a', 'b'), ('a', 'c')]
    """
    parents: Parents[Tag] = Parents()
    for entry in events:
        yield from (found for found in parents.add(*entry) if found[1].role != CONNECTS)
    orphans += [(tag, event) for some in parents.waiting.values() for tag, event in some if event.role != CONNECTS]


class RecentParents:
    """For an endless stream. An id is kept for `keep` seconds after its last reply, and a child waits as long."""

    def __init__(self, keep: float, memory: dict[str, Any] | None = None) -> None:
        memory = memory or {"threads": {}, "waiting": {}, "used": {}}
        self._keep, self._parents, self._used = keep, Parents[None](), KeyedHeap(memory["used"].items())
        self._parents.threads = memory["threads"]
        for parent, children in memory["waiting"].items():
            self._parents.waiting[parent] = [(None, Event(*child)) for child in children]

    def resolve(self, events: Iterable[Event], now: float) -> list[Event]:
        """Those of these events, and of earlier ones, whose thread is now known."""
        found = []
        for event in events:
            known = [one for _, one in self._parents.add(None, event)]
            for one in (event, *known):
                for name in filter(None, (one.event_id, one.parent_id, one.thread_id)):
                    self._used.set(name, max(one.ts, now))
            found += [one for one in known if one.role != CONNECTS]
        return found

    def forget(self, now: float) -> int:
        """Gives the number of comments that have waited in vain."""
        lost = 0
        for name, _ in self._used.take(up_to=now - self._keep):
            self._parents.threads.pop(name, None)
            lost += sum(child.role != CONNECTS for _, child in self._parents.waiting.pop(name, []))
        return lost

    def memory(self) -> dict[str, Any]:
        """As plain data."""
        waiting = {parent: [child for _, child in children] for parent, children in self._parents.waiting.items()}
        return {"threads": self._parents.threads, "waiting": waiting, "used": self._used.scores}
