"""A priority queue in which each name stands once, as in a sorted set of Redis."""

import heapq
import math
from collections.abc import Iterable, Mapping
from typing import Protocol


class SortedSet(Protocol):
    """Names with scores. The lowest score comes first, and of equal scores the lowest name."""

    @property
    def scores(self) -> Mapping[str, float]: ...

    def set(self, name: str, score: float) -> None: ...

    def discard(self, name: str) -> None: ...

    def lowest(self) -> float:
        """Infinity if it is empty."""

    def first(self, up_to: float) -> list[tuple[str, float]]:
        """The names with a score up to this, and their scores."""

    def take(self, up_to: float = math.inf, most: float = math.inf) -> list[tuple[str, float]]:
        """Remove and give the first names with their scores."""


class KeyedHeap:
    """A `SortedSet` whose memory follows the names that it holds.

    >>> heap = KeyedHeap([("a", 3.0), ("b", 2.0), ("c", 9.0)])
    >>> heap.set("a", 1.0)
    >>> heap.take(up_to=5.0), heap.scores
    ([('a', 1.0), ('b', 2.0)], {'c': 9.0})
    """

    def __init__(self, scores: Iterable[tuple[str, float]] = ()) -> None:
        self.scores = dict(scores)
        self._rebuild()

    def set(self, name: str, score: float) -> None:
        self.scores[name] = score
        heapq.heappush(self._entries, (score, name))
        if len(self._entries) > 2 * len(self.scores) + 100:
            self._rebuild()

    def discard(self, name: str) -> None:
        self.scores.pop(name, None)

    def lowest(self) -> float:
        entries = self._entries
        while entries and self.scores.get(entries[0][1]) != entries[0][0]:  # it has since been set again, or discarded
            heapq.heappop(entries)
        return entries[0][0] if entries else math.inf

    def first(self, up_to: float) -> list[tuple[str, float]]:
        taken = self.take(up_to)
        for name, score in taken:
            self.set(name, score)
        return taken

    def take(self, up_to: float = math.inf, most: float = math.inf) -> list[tuple[str, float]]:
        taken: list[tuple[str, float]] = []
        while self.scores and len(taken) < most and self.lowest() <= up_to:
            score, name = heapq.heappop(self._entries)
            del self.scores[name]
            taken.append((name, score))
        return taken

    def _rebuild(self) -> None:
        self._entries = [(score, name) for name, score in self.scores.items()]
        heapq.heapify(self._entries)
