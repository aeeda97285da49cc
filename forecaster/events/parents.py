"""Following parents to the thread, in memory. `redis/ancestry.py` does it on a topic."""

from collections.abc import Iterable, Iterator, MutableMapping
from typing import Any, Generic, TypeVar

from forecaster.common.keyed_heap import KeyedHeap, SortedSet
from forecaster.events.event import CONNECTS, Event

Tag = TypeVar("Tag")
KEEP_IDS = 14 * 86400.0  # as `repartition` does by default


class Parents(Generic[Tag]):
    """Which thread each id is in. A child that comes first waits for its parent. Each event carries a tag along."""

    def __init__(self) -> None:
        self.threads: MutableMapping[str, str] = {}
        self.waiting: MutableMapping[str, list[tuple[Tag, Event]]] = {}  # by the parent's id

    def add(self, tag: Tag, event: Event) -> Iterator[tuple[Tag, Event]]:
        """Gives the events whose thread is now known. Those that only connect others are among them."""
        ready = [(tag, event)]
        while ready:
            tag, event = ready.pop()
            if not event.thread_id:
                parent = event.parent_id or ""
                if parent not in self.threads:
                    siblings = self.waiting.get(parent, [])
                    siblings.append((tag, event))
                    self.waiting[parent] = siblings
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

    def __init__(self, keep: float, parents: Parents[None], used: SortedSet) -> None:
        self._keep, self._parents, self._used = keep, parents, used

    @classmethod
    def recall(cls, keep: float, memory: dict[str, Any] | None) -> "RecentParents":
        """From what `memory` gave, or else empty."""
        memory, parents = memory or {"threads": {}, "waiting": {}, "used": {}}, Parents[None]()
        parents.threads = memory["threads"]
        for parent, children in memory["waiting"].items():
            parents.waiting[parent] = [(None, Event(*child)) for child in children]
        return cls(keep, parents, KeyedHeap(memory["used"].items()))

    def knows(self, event_id: str | None) -> bool:
        return event_id is not None and event_id in self._parents.threads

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
