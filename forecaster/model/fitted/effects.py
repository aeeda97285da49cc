"""How a thread's prior differs from the site's: by the site's recent level, and by what is known of its post.

Each effect is a pair: what it adds to log(1 + comments) at a late age, and at an early one. The late sum shifts the
prior, and all of them are inputs to the calibration. So is the site's volatility: by how much more than usual, on a log
scale, its recent threads have overshot the mean, and its posts have come.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.events.features import TEXT_FROM
from forecaster.model.fitted.spread import Spread, category_keys
from forecaster.model.fitted.word_effects import WordEffects

SHIFTS = 5
SITE_LATE, SITE_EARLY, SITE_VOLATILITY, POST_LATE, POST_EARLY = range(SHIFTS)
LARGEST_SHIFT = 4.0
TOP_SHARES = np.geomspace(0.001, 0.999, 31)
LEEWAY = 2.0  # how far past either end of its range a number still counts, in half-widths of the range
NUMBER, BOOLEAN, CATEGORY, WORDS = KINDS = "number", "boolean", "category", "words"


@dataclass(frozen=True)
class Feature:
    """A number's effect is interpolated between `keys`, and a category's looked up in them. A title's is in `words`."""

    name: str
    kind: str
    keys: Floats = field(default_factory=lambda: np.empty(0))  # ascending
    effects: Floats = field(default_factory=lambda: np.empty((0, 2)))
    unseen: Floats = field(default_factory=lambda: np.zeros(2))  # the effect of a category that is not among `keys`
    weights: Floats = field(default_factory=lambda: np.empty((0, 2)))  # from running estimates to the effect
    gain: float = 0.0  # the share of the variance of log size that it explained
    spread: Spread = field(default_factory=Spread)  # of the values that it was learned on
    words: WordEffects | None = None

    @property
    def has_effect(self) -> bool:
        return len(self.keys) > 0 or self.words is not None

    @property
    def identity(self) -> tuple[str | Floats, ...]:
        """All that its effect depends on, for a model's id."""
        return self.name, self.kind, self.keys, self.effects, self.unseen, self.words.checksum if self.words else ""

    def known(self, values: Floats) -> np.ndarray:
        """Where there is a value, of the right kind, and not far outside the range that was learned."""
        if self.kind in (CATEGORY, WORDS):
            return ~np.isnan(values)
        if len(self.keys) < 2:
            return values < TEXT_FROM
        # A range that is skewed, such as that of followers, goes on much further on its long side.
        low, middle, high = self.keys[0], np.median(self.keys), self.keys[-1]
        below, above = middle - low, high - middle
        lowest = low - LEEWAY * below * max(below / above, 1)
        highest = high + LEEWAY * above * max(above / below, 1)
        return np.asarray((values >= lowest) & (values <= highest) & (values < TEXT_FROM))

    def place(self, values: Floats) -> tuple[np.ndarray, np.ndarray]:
        """For a category that has keys: each value's row, and whether it is there."""
        keys = category_keys(values)
        rows = self.keys.searchsorted(keys).clip(max=len(self.keys) - 1)
        return rows, self.keys[rows] == keys

    def tally(self, values: Floats) -> dict[str, int]:
        """Of values that are there: how many are known, of a category never seen, and not a number in the range."""
        known = self.known(values)
        unseen = 0
        if self.kind == CATEGORY and len(self.keys):
            unseen = int((known & ~self.place(values)[1]).sum())
        return {"known": int(known.sum()) - unseen, "unseen": unseen, "malformed": int((~known).sum())}

    def effect(self, values: Floats, titles: Sequence[bytes] = ()) -> Floats:
        """(threads, 2); zero where the value is unknown."""
        if self.words and titles:
            effects = self.words.of(titles)
        elif not len(self.keys):
            return np.zeros((len(values), 2))
        elif self.kind == CATEGORY:
            rows, found = self.place(values)
            effects = np.where(found[:, None], self.effects[rows], self.unseen)
        else:
            effects = np.column_stack([np.interp(values, self.keys, column) for column in self.effects.T])
        return np.where(self.known(values)[:, None], effects, 0.0)


@dataclass(frozen=True)
class Effects:
    level: Floats = field(default_factory=lambda: np.zeros(3))  # late, early and volatility
    features: tuple[Feature, ...] = ()
    # The counts that TOP_SHARES of a polled site's threads reached. Its model is not asked that: of the threads that a
    # listing keeps for long enough to be learned from, nearly all are large.
    sizes: Floats = field(default_factory=lambda: np.empty(0))
    # What the learner needs to bring the level and the categories up to date.
    ages: Floats = field(default_factory=lambda: np.zeros(2))  # the late one and the early one
    means: Floats = field(default_factory=lambda: np.zeros(2))  # of log(1 + comments) at those
    # Of its excess over the mean; zero where volatility is not followed.
    variances: Floats = field(default_factory=lambda: np.zeros(2))
    half_lives: Floats = field(default_factory=lambda: np.empty(0))  # of the site's running averages, in threads
    weights: Floats = field(default_factory=lambda: np.empty((0, 2)))  # from those averages to the level

    def shifts(self, values: Floats, titles: Sequence[bytes] = ()) -> Floats:
        """(threads, SHIFTS), as `Model.shifts`."""
        post = np.zeros((len(values), 2))
        for feature, column in zip(self.features, values.T, strict=True):
            post += feature.effect(column, titles)
        return as_shifts(self.level, post)


def as_shifts(site: Floats, post: Floats) -> Floats:
    """`site` is one row for all posts, or a row for each."""
    shifts = np.empty((len(post), SHIFTS))
    shifts[:, :POST_LATE], shifts[:, POST_LATE:] = site, post
    return np.maximum(np.minimum(shifts, LARGEST_SHIFT), -LARGEST_SHIFT)  # for one row, `clip` is several times slower
