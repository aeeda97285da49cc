"""A feature whose values have left the range that it was learned on counts as unknown, under any model."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.model.base import Model
from forecaster.model.fitted.effects import CATEGORY, WORDS, Feature
from forecaster.model.fitted.site import SiteModel
from forecaster.model.fitted.spread import WINDOW
from forecaster.threads.corpus import Corpus

log = logging.getLogger(__name__)

LOOK_BACK = 20 * WINDOW  # posts, as many of them may have no value


class Drift:
    """Judges each post by the window of posts that ends with it, and warns once for each feature.

    A category is judged only once it has been seen as usual, since a file or a topic may hold just one of its values.
    """

    def __init__(self) -> None:
        self.features: frozenset[str] = frozenset()  # that are out of range, as of the last post of `follow`
        self._recent: dict[str, Floats] = {}
        self._seen_usual: set[str] = set()
        self._told: dict[str, int] = {}  # with the number of a stream's posts since it was last out of range

    def follow(self, model: Model, values: Mapping[str, Floats]) -> None:
        """Take in each feature's values on a stream's next posts."""
        for name, new in values.items():
            known = new[~np.isnan(new)]
            self._recent[name] = np.append(self._recent.get(name, []), known)[-WINDOW:]
        self.features = frozenset(feature.name for feature in _in_use(model) if self._is_out_of_range_now(feature))
        for name in self._told.keys() & values.keys():
            self._told[name] = 0 if name in self.features else self._told[name] + len(values[name])
            if self._told[name] >= LOOK_BACK:  # that is over, and the next time is news again
                del self._told[name]

    def memory(self) -> dict[str, Any]:
        """What it has seen of a stream, as plain data: by feature, the latest values and whether it was ever usual."""
        return {name: [values.tolist(), name in self._seen_usual] for name, values in self._recent.items()}

    def recall(self, memory: dict[str, Any]) -> None:
        self._recent = {name: np.array(values, float) for name, (values, _) in memory.items()}
        self._seen_usual = {name for name, (_, was_usual) in memory.items() if was_usual}

    def values(self, model: Model, corpus: Corpus, threads: Ints) -> Floats:
        """The model's features on these threads of a file, with NaN for those that are out of range."""
        values = corpus.select(threads).with_features(model.features).features
        first = max(threads.min() - LOOK_BACK, 0)
        for feature in _in_use(model):
            column = corpus.column(feature.name)[first : threads.max() + 1]
            own = values[:, model.features.index(feature.name)]
            is_unusable = ~feature.known(own) & ~np.isnan(own)
            if is_unusable.mean() > 0.5:
                self._tell(feature.name)
            own[self._drifted(feature, column)[threads - first]] = np.nan
        return values

    def _is_out_of_range_now(self, feature: Feature) -> bool:
        recent = self._recent.get(feature.name, np.empty(0))
        return bool(self._drifted(feature, recent)[-1:].any())

    def _drifted(self, feature: Feature, values: Floats) -> np.ndarray:
        drifted = feature.spread.drifted(values)
        if feature.kind == CATEGORY and feature.name not in self._seen_usual:
            is_judged = np.cumsum(~np.isnan(values)) >= WINDOW
            was_usual = np.logical_or.accumulate(is_judged & ~np.isnan(values) & ~drifted)
            drifted &= was_usual
            if was_usual.any():
                self._seen_usual.add(feature.name)
        if drifted.any():
            self._tell(feature.name)
        return drifted

    def _tell(self, name: str) -> None:
        if name not in self._told:
            self._told[name] = 0
            log.warning(
                "warning: the feature %s has left the range that it was learned on, and counts as unknown until it "
                "is back or has been learned again",
                name,
            )


def _in_use(model: Model) -> list[Feature]:
    """The features that have an effect, and a range to leave."""
    if not isinstance(model, SiteModel):
        return []
    return [one for one in model.effects.features if one.has_effect and one.kind != WORDS]
