"""Forecasts made at the time of asking, with nothing that the stream needs: not its model, nor its threads."""

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from forecaster.engine.frozen import Frozen
from forecaster.engine.stored.codec import Codec
from forecaster.engine.tracked import Tracked
from forecaster.model.base import Model
from forecaster.model.fitted.site import ignored_by, ignoring, successor
from forecaster.model.forecast import WORTH_THREADS, Forecasts
from forecaster.model.messages import Heading
from forecaster.model.modelfile import model_text, parse_model

SLICE = WORTH_THREADS - 1  # any more would queue for the threads that invert the stream's batches


class Stored(NamedTuple):
    thread_id: str
    state: bytes
    clock: float  # of its partition


class Slice(NamedTuple):
    model_id: str
    threads: list[Tracked]
    headings: list[Heading]
    numbers: Forecasts


class Fresh:
    def __init__(self, model_in_use: Callable[[], Model]) -> None:
        self._model_in_use = model_in_use
        self._copy: Model | None = None
        # A model builds its tables as they are needed. The lock also keeps all requests together to one core.
        self._lock = threading.Lock()

    def forecast(
        self, stored: Sequence[Stored], horizons: Sequence[float], probabilities: Sequence[float]
    ) -> Iterator[Slice]:
        """In the order given, and all by one model."""
        model = self._model()
        codec = Codec(model)
        for first in range(0, len(stored), SLICE):
            with self._lock:
                threads, frozen = [], Frozen(model)
                for thread_id, state, clock in stored[first : first + SLICE]:
                    thread = codec.unpack(state)
                    frozen.add(thread, thread.heading(thread_id, max(clock, thread.newest), "request"))
                    threads.append(thread)
                numbers = frozen.forecast(horizons, probabilities)
            yield Slice(model.id, threads, frozen.headings, numbers)

    def _model(self) -> Model:
        with self._lock:
            model = self._model_in_use()
            if self._copy is None or self._copy.id != model.id:
                self._copy = successor(self._copy, parse_model(model_text(model)))
            return ignoring(self._copy, ignored_by(model))
