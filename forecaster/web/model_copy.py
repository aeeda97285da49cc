"""Requests are answered by a copy of the model, so that they use nothing that the stream needs."""

import threading
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import TypeVar

from forecaster.engine.asking.answers import Wanted, answers
from forecaster.engine.asking.fresh import Fresh, Stored, forecast_stored
from forecaster.engine.asking.relative import yardstick
from forecaster.engine.tracked import Tracked
from forecaster.model.base import Model
from forecaster.model.fitted.site import ignored_by, ignoring, successor
from forecaster.model.forecast import WORTH_THREADS
from forecaster.model.modelfile import model_text, parse_model

SLICE = WORTH_THREADS - 1  # any more would queue for the threads that invert the stream's batches
Result = TypeVar("Result")


class ModelCopy:
    def __init__(self, model_in_use: Callable[[], Model]) -> None:
        self._model_in_use = model_in_use
        self._copy: Model | None = None
        # A model builds its tables as they are needed. The lock also keeps all requests together to one core.
        self._lock = threading.Lock()

    def forecast(
        self, stored: Sequence[Stored], horizons: Sequence[float], probabilities: Sequence[float]
    ) -> Iterator[Fresh]:
        return self._in_slices(stored, SLICE, lambda model, some: forecast_stored(model, some, horizons, probabilities))

    def answers(self, stored: Sequence[Stored], wanted: Wanted) -> Iterator[tuple[Tracked, bytes]]:
        size = 1 if wanted.explain else SLICE  # an explanation takes long, and other requests wait for a slice
        return chain.from_iterable(self._in_slices(stored, size, lambda model, some: answers(model, some, wanted)))

    def yardstick(self, field: str, section: str | None) -> float:
        model = self._model()
        with self._lock:
            return yardstick(model, field, section)

    def _in_slices(
        self, stored: Sequence[Stored], size: int, work: Callable[[Model, Sequence[Stored]], Result]
    ) -> Iterator[Result]:
        """In the order given, and all by one model."""
        model = self._model()
        for first in range(0, len(stored), size):
            with self._lock:
                result = work(model, stored[first : first + size])
            yield result

    def _model(self) -> Model:
        with self._lock:
            model = self._model_in_use()
            if self._copy is None or self._copy.id != model.id:
                self._copy = successor(self._copy, parse_model(model_text(model)))
            self._copy = ignoring(self._copy, ignored_by(model))  # kept, as what is worked out for it is kept with it
            return self._copy
