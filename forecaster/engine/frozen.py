"""Threads frozen at the moments to forecast from, while their events go on."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.engine.tracked import Tracked
from forecaster.events.features import unpack_features
from forecaster.model.base import Model, Moments
from forecaster.model.forecast import Forecasts, forecast
from forecaster.model.messages import Heading


class Frozen:
    """Each thread as it was when added. Add them all before asking for anything."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.headings: list[Heading] = []
        self._frozen: list[tuple[bytes, float, bytes]] = []  # running values, start and features
        self._comments: list[Floats] = []

    def add(self, thread: Tracked, heading: Heading) -> None:
        self.headings.append(heading)
        self._frozen.append((thread.running.tobytes(), thread.start, thread.features))
        if self._model.needs_ages:
            self._comments.append(np.ascontiguousarray(thread.history()[:, ::2]))

    def forecast(self, horizons: Sequence[float], probabilities: Sequence[float]) -> Forecasts:
        return forecast(self._model, self.moments, horizons, probabilities).without_growth(self.headings)

    @cached_property
    def moments(self) -> Moments:
        packed, start, features = zip(*self._frozen, strict=True)
        running = np.frombuffer(bytearray().join(packed)).reshape(len(start), self._model.width)
        ages = np.array([heading.age for heading in self.headings])
        inferred = np.array([not heading.posted for heading in self.headings], float)
        return Moments(running, np.array(start), ages, self._comments, inferred, self._shifts(features))

    def _shifts(self, features: Sequence[bytes]) -> Floats:
        """A busy thread is here many times, and its post's features are unpacked only once."""
        names = self._model.features
        if not names:
            return self._model.shifts(np.empty((len(features), 0)))
        places = {packed: place for place, packed in enumerate(dict.fromkeys(features))}
        values, titles = unpack_features(list(places), names)
        shifts = self._model.shifts(np.array(values).reshape(len(places), len(names)), titles)
        return shifts.take([places[packed] for packed in features], axis=0)
