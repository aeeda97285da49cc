"""A feature or a signal whose values have left the range that it was learned on counts as unknown, under any model."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.model.base import Model, Moments
from forecaster.model.fitted import signal_checks
from forecaster.model.fitted.effects import CATEGORY, WORDS, Feature
from forecaster.model.fitted.signals import Signal
from forecaster.model.fitted.site import SiteModel
from forecaster.model.fitted.spread import WINDOW
from forecaster.threads.corpus import Corpus

log = logging.getLogger(__name__)

LOOK_BACK = 20 * WINDOW  # posts, as many of them may have no value
_OF_FEATURE = "the feature %s has left the range that it was learned on"
_OF_SIGNAL = "the signal %s has left the range that it was learned on, as when its feed freezes or changes scale"


class Drift:
    """Judges each post by the window of posts that ends with it, and warns once for each feature.

    A category is judged only once it has been seen as usual, since a file or a topic may hold just one of its values.
    """

    def __init__(self) -> None:
        self.features: frozenset[str] = (
            frozenset()
        )  # and signals, that are out of range as of the last call of `follow`
        self._samples: dict[str, Floats] = {}  # of each signal, the latest in a stream
        self._in_files: dict[tuple[int, str], tuple[Signal, Corpus, Floats, np.ndarray]] = {}  # by id and name
        self._drifted_signals: set[str] = set()
        self._recent: dict[str, Floats] = {}
        self._seen_usual: set[str] = set()
        self._told: dict[str, int] = {}  # with the number of a stream's posts since it was last out of range

    def follow(self, model: Model, values: Mapping[str, Floats], samples: Iterable[tuple[str, Floats]] = ()) -> None:
        """Take in each feature's values on a stream's next posts, and its next samples of signals."""
        new_samples = defaultdict(list)
        for name, sample in samples:
            new_samples[name].append(sample)
        signals = {one.name: one for one in _signals_in_use(model)}
        for name in {*new_samples, *(self._samples.keys() & signals.keys())}:
            self._follow_signal(name, signals.get(name), new_samples.get(name, []))
        for name, new in values.items():
            known = new[~np.isnan(new)]
            self._recent[name] = np.append(self._recent.get(name, []), known)[-WINDOW:]
        self.features = frozenset(feature.name for feature in _in_use(model) if self._is_out_of_range_now(feature))
        self.features |= self._drifted_signals & signals.keys()
        counts = {name: len(values.get(name, ())) + len(new_samples.get(name, ())) for name in (*values, *new_samples)}
        for name in self._told.keys() & counts.keys():
            self._told[name] = 0 if name in self.features else self._told[name] + counts[name]
            if self._told[name] >= LOOK_BACK:  # that is over, and the next time is news again
                del self._told[name]

    def memory(self) -> dict[str, Any]:
        """What it has seen of a stream, as plain data. Empty if that is nothing."""
        features = {name: [values.tolist(), name in self._seen_usual] for name, values in self._recent.items()}
        signals = {name: [some.tolist(), name in self._drifted_signals] for name, some in sorted(self._samples.items())}
        return {"features": features, "signals": signals} if features or signals else {}

    def recall(self, memory: dict[str, Any]) -> None:
        features, signals = memory.get("features", {}), memory.get("signals", {})
        self._recent = {name: np.array(values, float) for name, (values, _) in features.items()}
        self._seen_usual = {name for name, (_, was_usual) in features.items() if was_usual}
        self._samples = {name: np.array(samples, float) for name, (samples, _) in signals.items()}
        self._drifted_signals = {name for name, (_, has_drifted) in signals.items() if has_drifted}

    def with_usual_signals(self, model: Model, corpus: Corpus, moments: Moments) -> Moments:
        """Of threads in a file. Each signal becomes unknown, in place, at the times when it had drifted."""
        for signal in _signals_in_use(model):
            if signal.name in corpus.readings:
                sampled_at, drifted = self._course_of(signal, corpus)
                times = moments.start + moments.age + (moments.gap if moments.gap.size else 0)
                if (is_off := drifted[sampled_at.searchsorted(times, "right")]).any():
                    moments.signals[is_off, model.signals.index(signal.name)] = np.nan
                    self._tell(signal.name, _OF_SIGNAL)
        return moments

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

    def _course_of(self, signal: Signal, corpus: Corpus) -> tuple[Floats, np.ndarray]:
        """The times of a file's samples, and whether the signal had drifted before the first and from each one on."""
        key = id(corpus), signal.name
        if key not in self._in_files or self._in_files[key][0] is not signal:
            times, samples = signal_checks.samples_in(corpus, signal.name)
            self._in_files[key] = signal, corpus, times, np.append(False, signal_checks.drifted(signal, samples))
        return self._in_files[key][2:]

    def _follow_signal(self, name: str, signal: Signal | None, new: list[Floats]) -> None:
        samples = np.vstack([*([self._samples[name]] if name in self._samples else []), *new])
        self._samples[name] = samples[-signal_checks.WINDOW :]
        if signal and signal_checks.drifted(signal, samples, name in self._drifted_signals)[-1]:
            self._drifted_signals.add(name)
            self._tell(name, _OF_SIGNAL)
        else:
            self._drifted_signals.discard(name)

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

    def _tell(self, name: str, what: str = _OF_FEATURE) -> None:
        if name not in self._told:
            self._told[name] = 0
            log.warning("warning: %s, and counts as unknown until it is back or has been learned again", what % name)


def _in_use(model: Model) -> list[Feature]:
    """The features that have an effect, and a range to leave."""
    if not isinstance(model, SiteModel):
        return []
    return [one for one in model.effects.features if one.has_effect and one.kind != WORDS]


def _signals_in_use(model: Model) -> list[Signal]:
    return [one for one in model.heeded.each if one.has_effect] if isinstance(model, SiteModel) else []
