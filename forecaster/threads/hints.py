"""What comments say of their thread's start, in `thread_ts`.

They may disagree, and earlier comments may show that one is wrong. The hint of the earliest comment counts, among those
that are not shown to be wrong, so the order of arrival does not matter.
"""

from typing import NamedTuple

MOST_HINTS = 4  # that a thread remembers


class Hint(NamedTuple):
    given_at: float  # the comment's own time
    start: float


def with_hint(hints: tuple[Hint, ...], given_at: float, start: float) -> tuple[Hint, ...]:
    """The hints that could ever count, the best first. The same object comes back if the new one is not among them.

    Comments that contradict a start contradict every later one too. So a hint matters only if its start is earlier than
    those of all the hints before it.

    >>> hints = with_hint(with_hint((), 20.0, 5.0), 10.0, 8.0)
    >>> [hint.start for hint in hints], with_hint(hints, 30.0, 5.0) is hints
    ([8.0, 5.0], True)
    """
    for known in hints:
        if known.given_at <= given_at and known.start <= start:
            return hints
    others = [known for known in hints if known.given_at < given_at or known.start < start]
    updated = tuple(sorted([*others, Hint(given_at, start)])[:MOST_HINTS])
    return hints if updated == hints else updated
