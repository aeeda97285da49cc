"""The engine inside a program of one's own."""

import gc
import logging
import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Unpack

import orjson

from forecaster.alerts.rulefile import load_rules, with_section
from forecaster.api import arguments
from forecaster.api.arguments import Duration, Durations, Levels
from forecaster.api.data_frames import Reading, in_pythons_words
from forecaster.api.models import Model, load
from forecaster.api.stream_input import StreamInput, plain_reading
from forecaster.common.errors import InputError
from forecaster.common.outputs import FilePath
from forecaster.engine.asking.answers import Wanted
from forecaster.engine.asking.ranking import Question
from forecaster.engine.batch import Batch
from forecaster.engine.labels import MOST_SECTIONS
from forecaster.engine.memory import checkpoint
from forecaster.engine.memory.host import MemoryHost
from forecaster.engine.memory.store import MemoryStore
from forecaster.engine.settings import Settings
from forecaster.events.event import LINK, TITLE
from forecaster.events.ids import parse_id
from forecaster.events.sources.preset import named_features, named_signals
from forecaster.model.messages import Layout

log = logging.getLogger(__name__)

_MISDATED = (
    "warning: %d events so far had a time that cannot be right, and it was replaced or ignored. One is the stream's "
    "record number %d. If you gave `now`, check that it is the present, and in UTC"
)
_UNRANKED = "warning: %d posts so far have a section that is past the limit of %d, or is no short text"


class Published(NamedTuple):
    """What `serve` would have sent to its topics, in order."""

    forecasts: list[dict[str, Any]]
    alerts: list[dict[str, Any]]


class Stream:
    """What `serve` does, in memory. It reads no clock, starts no process and opens no socket.

    The options are those of `serve`, and those for reading. Use a stream from one thread at a time.

    >>> stream = Stream()
    >>> post = {"thread_id": "t1", "event_id": "t1", "ts": 1700000000}
    >>> [one["observed"] for one in stream.update([post, {"thread_id": "t1", "ts": 1700000060}]).forecasts]
    [0, 1]
    >>> [(one["trigger"], one["age"]) for one in stream.advance(1700000400).forecasts]
    [('tick', 180.0), ('tick', 300.0)]
    """

    def __init__(
        self,
        model: Model | FilePath | None = None,
        learn: bool = False,
        alerts: FilePath | None = None,
        *,
        horizons: Durations = ("1h", "6h", "24h"),
        intervals: Levels = (0.5, 0.8, 0.95),
        features: str | Iterable[str] = (),
        signals: str | Iterable[str] = (),
        sections: str | None = None,
        titles: bool | None = None,
        rank_quantiles: Levels = (0.9,),
        max_alert_age: Duration | None = None,
        conflate: bool = False,
        every_tick: bool = False,
        min_change: str | float = 0,
        first_tick: Duration = "2m",
        retire_after: Duration = "2d",
        keep_retired: Duration = "7d",
        max_future: Duration = "1d",
        max_skew: Duration = "1m",
        **reading: Unpack[Reading],
    ) -> None:
        if not isinstance(alerts, str | os.PathLike | None):
            raise InputError(f'alerts must be "default" or the path of a file of rules, and not {alerts!r}')
        first_model = (model if isinstance(model, Model) else load(model))._model
        try:
            options = plain_reading(reading)
            field = None if sections is None else arguments.fields("sections", [sections])[0]
            names = named_features(arguments.fields("features", features), reading.get("preset"))
            settings = Settings(
                horizons=tuple(arguments.several("horizons", arguments.horizon, horizons)),
                intervals=tuple(arguments.several("intervals", arguments.level, intervals)),
                rank_quantiles=tuple(arguments.rank_quantiles(rank_quantiles)),
                conflate=bool(conflate),
                every_tick=bool(every_tick),
                min_change=arguments.any_share("min_change", min_change),
                first_tick=arguments.span("first_tick", first_tick),
                retire_after=arguments.span("retire_after", retire_after),
                keep_retired=arguments.span("keep_retired", keep_retired),
                max_future=arguments.span("max_future", max_future),
                max_skew=arguments.span("max_skew", max_skew),
                score_sample=0.0,
                max_alert_age=math.inf if max_alert_age is None else arguments.span("max_alert_age", max_alert_age),
                sections=field,
                titles=bool(options["fields"].keys() & {TITLE, LINK}) if titles is None else bool(titles),
                features=tuple(with_section(names, field, first_model) if learn else names),
                signals=tuple(named_signals(arguments.names(signals), reading.get("preset"))),
                learns=bool(learn),
                rules=load_rules(alerts, field),
            )
            settings.check_model(first_model)
            self._open(MemoryHost(MemoryStore(settings), first_model), options)
        except InputError as error:
            raise InputError(in_pythons_words(str(error))) from None

    @property
    def model(self) -> Model:
        """The one in use, which changes as the stream learns."""
        return Model(self._host.learner.model)

    def update(self, events: Any, now: Any = None) -> Published:
        """Take one event or several, and give their forecasts and alerts, and those of the threads that retire.

        An event is a dict or its JSON. If one is bad, none is taken. `now` is the time of day, if the events are live;
        without it, nothing can show that an event is dated in the future.
        """
        wall = math.inf if now is None else arguments.date_or_time("now", now, None)
        written = wall if wall < math.inf else max(self._host.store.partition.clock.now, 1.0)  # never goes back
        records = self._input.read(events, written, latest=wall + self._host.store.settings.max_future)
        return self._published(self._host.feed(records, wall, self._input.with_threads))

    def advance(self, now: Any) -> Published:
        """Say that all events up to `now` have come, and give the ticks that are due by then."""
        return self._published(self._host.advance(arguments.date_or_time("now", now, None)))

    def forecast(
        self,
        thread_id: str | int,
        horizons: Durations | None = None,
        intervals: Levels | None = None,
        *,
        at_least: int | None = None,
        explain: bool = False,
    ) -> dict[str, Any] | None:
        """A thread's forecast as of the stream's present, or None if it is unknown or has been forgotten.

        With `at_least`, each horizon has the chance of that many comments. With `explain`, there is an `explanation`.
        """
        settings = self._host.store.settings
        layout = Layout(
            settings.horizons if horizons is None else arguments.several("horizons", arguments.horizon, horizons),
            settings.intervals if intervals is None else arguments.several("intervals", arguments.level, intervals),
        )
        wanted = Wanted(layout, None if at_least is None else arguments.count("at_least", at_least), bool(explain))
        message = self._host.forecast(parse_id(arguments.native(thread_id), "thread_id") or "", wanted)
        return None if message is None else orjson.loads(message)

    def top(
        self, n: int = 10, horizon: Duration | None = None, by: str | float = "mean", section: str | None = None
    ) -> list[dict[str, Any]]:
        """The live threads that expect the most new comments, by their mean or by a quantile such as 0.9.

        With `by="relative"`, each mean is measured against what is usual in its thread's section.
        """
        settings = self._host.store.settings
        if section is not None and not settings.sections:
            raise InputError("there are no rankings by section; name a field with sections=")
        question = Question(
            settings.horizons[0] if horizon is None else arguments.horizon(horizon),
            None if by in ("mean", "relative") else arguments.level(by),
            None if section is None else str(section),
            arguments.count("n", n),
            is_relative=by == "relative",
        )
        try:
            found: list[dict[str, Any]] = orjson.loads(orjson.dumps(self._host.top(question)))  # unbounded becomes None
        except InputError as error:
            raise InputError(in_pythons_words(str(error))) from None
        return found

    def dumps(self) -> bytes:
        """A checkpoint: the options, the model, the threads and the learner's progress. Later releases read it."""
        return checkpoint.dumps(self._host, self._input.memory())

    @classmethod
    def loads(cls, data: bytes) -> "Stream":
        """A stream that goes on exactly as the one that was dumped would have."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputError(f"a checkpoint is the bytes that dumps() gave, and not {type(data).__name__}")
        stream = cls.__new__(cls)
        stream._open(*checkpoint.loads(bytes(data)))
        return stream

    def __reduce__(self) -> tuple[Any, ...]:
        return Stream.loads, (self.dumps(),)

    def __repr__(self) -> str:
        return f"<Stream of {self._host.store.count_live():,} live threads, with model {self._host.engine.model.id}>"

    def _open(self, host: MemoryHost, reading: dict[str, Any]) -> None:
        features, labels, signals = host.engine.features, host.store.settings.labels, host.engine.signals
        self._host, self._input = host, StreamInput(reading, [*features, *labels, *signals])
        self._input.decoder.keep(features, labels, signals)
        self._times_seen: Counter[str] = Counter()  # by warning

    def _published(self, batches: Iterator[Batch]) -> Published:
        """Batches make many small objects and no cycle, so the collector would walk the program's in vain.

        A learner's old models do lie in cycles.
        """
        pauses = gc.isenabled() and not self._host.store.settings.learns
        if pauses:
            gc.disable()
        try:
            return self._messages_of(batches)
        finally:
            if pauses:
                gc.enable()

    def _messages_of(self, batches: Iterator[Batch]) -> Published:
        published = Published([], [])
        for batch in batches:
            published.forecasts.extend([orjson.loads(forecast.json) for forecast in batch.forecasts])
            published.alerts.extend(orjson.loads(alert.json) for _, alert in batch.alerts)
            if batch.misdated:
                self._warn(len(batch.misdated), _MISDATED, batch.misdated[0])
            if batch.unranked:
                self._warn(batch.unranked, _UNRANKED, MOST_SECTIONS)
        return published

    def _warn(self, times: int, text: str, detail: int) -> None:
        """The first time, and whenever the count has gained a digit."""
        before = self._times_seen[text]
        self._times_seen[text] = total = before + times
        if not before or len(str(total)) > len(str(before)):
            log.warning(text, total, detail)
