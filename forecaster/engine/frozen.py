"""Threads frozen at the moments to forecast from, while their events go on."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.engine.tracked import Tracked
from forecaster.events.event import THREAD_COUNT
from forecaster.events.features import unpack_features
from forecaster.model.base import Model, Moments
from forecaster.model.forecast import Forecasts, forecast
from forecaster.model.messages import Heading
from forecaster.threads.readings.stand_ins import last_stretch
from forecaster.threads.readings.summary import WIDTH


class Frozen:
    """Each thread as it was when added. Add them all before asking for anything."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.headings: list[Heading] = []
        self._frozen: list[tuple[bytes, float, bytes]] = []  # running values, start and features
        self._comments: list[Floats] = []
        # These are by row, since most threads have none.
        self._late_by: dict[int, float] = {}
        self._signals: dict[int, list[Floats]] = {}
        self._last_stretches: dict[int, tuple[float, float]] = {}

    def add(self, thread: Tracked, heading: Heading) -> None:
        if thread.late_by:
            self._late_by[len(self.headings)] = thread.late_by
        if thread.readings:
            self._add_readings(thread, len(self.headings))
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
        moments = Moments(running, np.array(start), ages, self._comments, inferred, self._shifts(features))
        if self._signals:
            moments = moments._replace(signals=np.full((len(ages), len(self._model.signals), WIDTH), np.nan))
            moments.signals[list(self._signals)] = list(self._signals.values())
        if self._last_stretches:
            rows, stretch = list(self._last_stretches), np.zeros(len(ages))
            ages[rows], stretch[rows] = np.transpose(list(self._last_stretches.values()))
            moments = moments._replace(stretch=stretch, gap=np.array([heading.gap for heading in self.headings]))
        if self._late_by:
            late_by = np.zeros(len(ages))
            late_by[list(self._late_by)] = list(self._late_by.values())
            moments = moments.posted_later(late_by)
        return moments

    def _add_readings(self, thread: Tracked, row: int) -> None:
        if self._model.signals:
            self._signals[row] = list(map(thread.summary, self._model.signals))
        if thread.is_polled:
            self._last_stretches[row] = last_stretch(thread.readings[THREAD_COUNT].readings(), thread.start)

    def _shifts(self, features: Sequence[bytes]) -> Floats:
        """A busy thread is here many times, and its post's features are unpacked only once."""
        names = self._model.features
        if not names:
            return self._model.shifts(np.empty((len(features), 0)))
        places = {packed: place for place, packed in enumerate(dict.fromkeys(features))}
        values, titles = unpack_features(list(places), names)
        shifts = self._model.shifts(np.array(values).reshape(len(places), len(names)), titles)
        return shifts.take([places[packed] for packed in features], axis=0)
