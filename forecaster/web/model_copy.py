"""Requests are answered by a copy of the model, so that they use nothing that the stream needs."""

import threading
from collections.abc import Callable, Iterator, Sequence

from forecaster.engine.asking.fresh import Fresh, Stored, forecast_stored
from forecaster.model.base import Model
from forecaster.model.fitted.site import ignored_by, ignoring, successor
from forecaster.model.forecast import WORTH_THREADS
from forecaster.model.modelfile import model_text, parse_model

SLICE = WORTH_THREADS - 1  # any more would queue for the threads that invert the stream's batches


class ModelCopy:
    def __init__(self, model_in_use: Callable[[], Model]) -> None:
        self._model_in_use = model_in_use
        self._copy: Model | None = None
        # A model builds its tables as they are needed. The lock also keeps all requests together to one core.
        self._lock = threading.Lock()

    def forecast(
        self, stored: Sequence[Stored], horizons: Sequence[float], probabilities: Sequence[float]
    ) -> Iterator[Fresh]:
        """In the order given, and all by one model."""
        model = self._model()
        for first in range(0, len(stored), SLICE):
            with self._lock:
                fresh = forecast_stored(model, stored[first : first + SLICE], horizons, probabilities)
            yield fresh

    def _model(self) -> Model:
        with self._lock:
            model = self._model_in_use()
            if self._copy is None or self._copy.id != model.id:
                self._copy = successor(self._copy, parse_model(model_text(model)))
            return ignoring(self._copy, ignored_by(model))
