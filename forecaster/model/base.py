"""What every model offers to the thread state and to the forecast."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from forecaster.compiled import Floats, Ints
from forecaster.events import Event
from forecaster.theory.numerics.inversion import Inverter, Mixture

# What a comment replies to.
UNKNOWN, DIRECT, REPLY = 0, 1, 2


def kind_of(comment: Event) -> int:
    if comment.parent_id is None:
        return UNKNOWN
    return DIRECT if comment.parent_id == comment.thread_id else REPLY


class Moments(NamedTuple):
    """A batch of threads, each frozen at the moment to forecast from."""

    running: Floats  # (threads, width): the filter's values after each thread's newest comment
    start: Floats  # the post's time
    age: Floats  # of the thread at that moment; never before its newest comment
    comments: Sequence[Floats] = ()  # where `needs_ages`: per thread, (groups, 2) of thread age and count


class Model(Protocol):
    """A filter over one thread's comments, and the law of what follows them."""

    id: str  # changes whenever the parameters do
    width: int  # of the running values, which start as zeros
    needs_ages: bool  # the running values do not sum up the history

    def absorb(self, running: Floats, start: float, age: float, kind: int, count: float) -> None:
        """Add `count` comments made at thread age `age` to `running`, in O(1). A late one is allowed."""

    def fold(self, start: float, comments: Floats, marks: Floats) -> Floats:
        """The running values at each of the ascending thread ages `marks`, from the comments up to and including it.

        `comments` is (n, 3) of age, kind and count, by ascending age.
        """

    def futures(self, moments: Moments, horizons: Sequence[float]) -> list[tuple[Inverter, Mixture]]:
        """The PGF of the new comments within each horizon. An infinite horizon means the final size."""

    def sample(self, rng: np.random.Generator, start: float, until: float) -> tuple[Floats, Ints]:
        """One simulated thread up to an age: its comments' ascending ages, and each one's parent, -1 for the post."""
