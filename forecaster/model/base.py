"""What every model offers to the thread state and to the forecast."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.common.errors import InputError
from forecaster.theory.numerics.inversion import Inverter, Mixture

IN_ROUNDS = "Comments appear in rounds."  # ends the `about` of a model of such a site


class Moments(NamedTuple):
    """A batch of threads, each frozen at the moment to forecast from."""

    running: Floats  # (threads, width): the filter's values after each thread's newest comment
    start: Floats  # the post's time
    age: Floats  # of the thread at that moment; never before its newest comment
    comments: Sequence[Floats] = ()  # where `needs_ages`: per thread, (groups, 2) of thread age and count
    inferred: Floats = np.empty(0)  # 1 where the first comment stands in for the post; empty if it does for none
    shifts: Floats = np.empty((0, 0))  # from `Model.shifts`; empty for none
    signals: Floats = np.empty((0, 0, 0))  # (threads, the model's signals, summary); empty if none is known
    # A polled thread is frozen at its last snapshot. These two are zero for any other, and empty if none is polled.
    stretch: Floats = np.empty(0)  # the time from the snapshot before
    gap: Floats = np.empty(0)  # the time since, which nobody has seen; see `gaps.py`

    def take(self, rows: Ints) -> "Moments":
        optional = (part[rows] if len(part) else part for part in self[4:])
        comments = [self.comments[row] for row in rows] if self.comments else ()
        return Moments(self.running[rows], self.start[rows], self.age[rows], comments, *optional)

    def posted_later(self, seconds: Floats) -> "Moments":
        """For running values that count from that age."""
        return self._replace(start=self.start + seconds, age=np.maximum(self.age - seconds, 0))

    def later(self, seconds: Floats) -> "Moments":
        """If no event comes meanwhile."""
        if not self.stretch.size:
            return self._replace(age=self.age + seconds)
        unseen = np.where(self.stretch > 0, seconds, 0.0)
        return self._replace(age=self.age + (seconds - unseen), gap=self.gap + unseen)


@dataclass(frozen=True)
class Provenance:
    """What a model was learned from."""

    about: str = ""
    threads: int = 0
    comments: int = 0
    until: float | None = None  # the time of the last event


class Model(Protocol):
    """A filter over one thread's comments, and the law of what follows them."""

    id: str  # changes whenever the parameters do
    fit_id: str  # stays when a learner only brings its running averages up to date
    provenance: Provenance
    filter_id: str  # changes whenever the running values would
    features: tuple[str, ...]  # the fields of a post that it knows
    signals: tuple[str, ...]  # the running totals that it knows
    width: int  # of the running values, which start as zeros
    heeds_late_starts: bool  # see `threads/late_start.py`
    usual_repeats: int  # the grades of them that it heeds; see `threads/crowd.py`
    needs_ages: bool  # the running values do not sum up the history

    def absorb(self, running: Floats, start: float, age: float, kind: int, count: float) -> None:
        """Add `count` comments made at thread age `age` to `running`, in O(1). A late one is allowed."""

    def fold(self, start: float, comments: Floats, marks: Floats) -> Floats:
        """The running values at each of the ascending thread ages `marks`, from the comments up to and including it.

        `comments` is (n, 3) of age, kind and count, by ascending age.
        """

    def shifts(self, values: Floats, titles: Sequence[bytes] = ()) -> Floats:
        """Per thread, how its prior differs from the site's, given (threads, features) of its post's values.

        `titles` has the hashed words of each thread's title, and may be left out if no title is known.
        """

    def futures(self, moments: Moments, horizons: Sequence[float]) -> list[tuple[Inverter, Mixture]]:
        """The PGF of the new comments within each horizon. An infinite horizon means the final size.

        It counts from `moments.age`, and knows nothing of a gap.
        """

    def sample(self, rng: np.random.Generator, start: float, until: float) -> tuple[Floats, Ints]:
        """One simulated thread up to an age: its comments' ascending ages, and each one's parent, -1 for the post."""


def check_known(model: Model, features: Iterable[str], signals: Iterable[str], remedy: str) -> None:
    """In `remedy`, {kind} stands for the word feature or signal."""
    for kind, asked, known in (("feature", features, model.features), ("signal", signals, model.signals)):
        if unknown := set(asked) - set(known):
            raise InputError(f"the model does not know the {kind} {min(unknown)}; {remedy.format(kind=kind)}")
