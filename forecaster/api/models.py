"""Fitting, loading and using a model."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from forecaster.api import arguments
from forecaster.api.arguments import Duration, Durations, Levels
from forecaster.api.asked_rows import AskedRows
from forecaster.api.data_frames import Events, Reading, Table
from forecaster.api.plots import draw
from forecaster.common import validation
from forecaster.common.compiled import Floats
from forecaster.common.errors import InputError
from forecaster.common.outputs import FilePath
from forecaster.events import Event
from forecaster.events.comment_fields import parse_author
from forecaster.events.ids import parse_id
from forecaster.events.times import RECENT_FROM
from forecaster.learning.description import describe_model
from forecaster.learning.fit import fit as fit_corpus
from forecaster.model import base
from forecaster.model.asked import at_ages, at_times
from forecaster.model.fan import fan_of
from forecaster.model.fixed import FixedModel
from forecaster.model.messages import Layout
from forecaster.model.modelfile import load_model, model_text, parse_model, save_model
from forecaster.model.predict import always, moments_at
from forecaster.model.table import columns_of
from forecaster.theory.law import Law
from forecaster.theory.likelihood import history
from forecaster.threads.gather import gather, up_to_age

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Model:
    """What `fit` and `load` give, and `serve --model` takes once it is saved. Use each from one thread at a time."""

    def __init__(self, model: base.Model) -> None:
        self._model = model

    @property
    def id(self) -> str:
        """As in the messages."""
        return self._model.id

    @property
    def features(self) -> tuple[str, ...]:
        """The fields of a post that it knows."""
        return self._model.features

    @property
    def signals(self) -> tuple[str, ...]:
        """The running totals that it knows."""
        return self._model.signals

    def predict(
        self,
        events: Events,
        age: Durations | None = None,
        horizons: Durations = ("1h", "6h", "24h"),
        intervals: Levels = (0.5, 0.8, 0.95),
        *,
        as_of: Any = None,
        at: Any = None,
        **reading: Unpack[Reading],
    ) -> Any:
        """A row for each thread, age and horizon, in the kind of frame that was given. Counts are totals.

        Each thread is forecast from its events up to and including that age; with no age, as of the last event of all.
        With `as_of`, a date or a Unix time, every thread is forecast as it stood then, from nothing dated later.
        With `at`, a frame of `thread_id` and `as_of`, each of its rows is forecast so, in its order. A row whose thread
        had no event by its time gets missing values.
        """
        if sum(one is not None for one in (age, as_of, at)) > 1:
            raise InputError("give only one of age, as_of and at")
        moment = None if as_of is None else arguments.date_or_time("as_of", as_of, reading.get("date_order"))
        ages = None if age is None else arguments.several("age", arguments.duration, age)
        layout = Layout(
            arguments.several("horizons", arguments.horizon, horizons),
            arguments.several("intervals", arguments.level, intervals),
        )
        rows = None if at is None else AskedRows(at, reading.get("date_order"))
        latest = moment if rows is None else max(rows.times, default=None)
        table, models = Table(events, reading, model=self._model, as_of=moment, latest=latest), always(self._model)
        if rows is None:
            return table.like(columns_of(models, at_ages(table.corpus, ages), layout))
        columns = columns_of(models, at_times(table.corpus, rows.ids, rows.times), layout, with_times=True)
        return rows.answered(columns, len(layout.horizons), table)

    def forecast(
        self,
        horizon: Durations,
        comments: Iterable[Any] = (),
        now: Any = None,
        start: Any = None,
        features: Mapping[str, object] | None = None,
        *,
        parents: Iterable[Any] | None = None,
        authors: Iterable[Any] | None = None,
    ) -> Law:
        """The law of the **new** comments within `horizon` of `now`, which defaults to the newest time given.

        The post was made at `start`, by default zero, and the `comments` since: all in seconds or all as dates. A
        model with a daily rhythm needs the real `start`. `features` are the post's.

        `parents` and `authors` have an entry for each comment, which is None where it is not known. A parent is the
        position in `comments` of the one that is replied to, or -1 for the post. `predict` heeds both wherever the
        events have them, so a busy thread's forecast can be far from that of `predict` if they are left out here.

        >>> new = load().forecast(["1h", "6h"], comments=[60, 200, 900], now="1h")
        >>> new.observed, bool(new.mean()[0] < new.mean()[1])
        (3, True)
        """
        features = dict({} if features is None else features)
        begin, times, ages, age = _thread_so_far(list(comments), now, start)
        if unknown := set(features) - set(self.features):
            raise InputError(f"the model does not know the feature {min(unknown)}")
        asked: Any = horizon
        is_single = isinstance(asked, str) or not isinstance(asked, Iterable)
        horizons = list(map(arguments.horizon, [asked] if is_single else asked))
        if not horizons:
            raise InputError("horizon is empty")
        spans = validation.spans("horizon", horizons[0] if is_single else horizons)
        events = _comments(times, parents, authors)
        if isinstance(self._model, FixedModel) and authors is None:
            return self._model.process.forecast(spans, ages, age)
        known = {name: np.asarray(value).tolist() for name, value in features.items()}
        corpus = gather([Event("t", begin, "t", other=known), *events], self.features)
        [(_, moments, _)] = moments_at(self._model, corpus, np.zeros(1, int), np.array([age]))
        return Law(self._model.futures(moments, horizons), spans.shape, len(times))

    def plot(
        self,
        events: Events,
        thread: str | int,
        age: Duration | None = None,
        horizon: Duration = "24h",
        ax: "Axes | None" = None,
        **reading: Unpack[Reading],
    ) -> "Axes":
        """A thread's comments, with the median and the intervals as forecast from that age. It needs matplotlib."""
        corpus = Table(events, reading, model=self._model).corpus
        name = parse_id(arguments.native(thread), "thread")
        if not len(found := np.flatnonzero(corpus.ids == name)):
            raise InputError(f"there is no thread {name!r} in these events")
        if (span := arguments.horizon(horizon)) == np.inf:
            raise InputError("a plot needs a horizon that ends")
        at = float(corpus.watched[found[0]]) if age is None else arguments.duration(age)
        return draw(fan_of(self._model, corpus, int(found[0]), at, span), f"Thread {name}", ax)

    def save(self, path: FilePath) -> None:
        save_model(self._model, path)

    def __repr__(self) -> str:
        return describe_model(self._model)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_text, (model_text(self._model),)  # the tables are rebuilt


def fit(
    events: Events,
    max_age: Duration | None = None,
    features: str | Iterable[str] = (),
    *,
    signals: str | Iterable[str] = (),
    keep_incidents: bool = False,
    **reading: Unpack[Reading],
) -> Model:
    """Learn a site from its past events. `max_age` says that each thread was watched only to that age."""
    limit = arguments.max_age(max_age)
    corpus = up_to_age(Table(events, reading, arguments.names(features), arguments.names(signals)).corpus, limit)
    return Model(fit_corpus(corpus, keep_incidents=keep_incidents))


def load(path: FilePath | None = None) -> Model:
    """A model file; with no path, the built-in model."""
    return Model(load_model(path))


def _thread_so_far(comments: list[Any], now: Any, start: Any) -> tuple[float, list[float], Floats, float]:
    """In seconds: the post's time, the comments' times, their ages, and the thread's age."""
    given = [*comments, start] if now is None else [*comments, start, now]
    if len(set(map(arguments.is_date, given))) > 1:
        raise InputError("give start, comments and now all as dates, or all as seconds or durations")
    begin = 0.0 if start is None else arguments.moment("start", start)
    times = [arguments.moment("comments", one) for one in comments]
    ages, age = history(times, None if now is None else arguments.moment("now", now), begin)
    if start is None and age > RECENT_FROM:
        raise InputError("these look like Unix times; give the post's time as start")
    return begin, times, ages, age


def _comments(times: list[float], parents: Iterable[Any] | None, authors: Iterable[Any] | None) -> list[Event]:
    """Of the thread `t`. A model asks only whether a comment replies to the post or to another comment."""
    columns = _per_comment("parents", parents, len(times)), _per_comment("authors", authors, len(times))
    comments = []
    for time, parent, author in zip(times, *columns, strict=True):
        if parent is not None and (isinstance(parent, bool) or parent not in range(-1, len(times))):
            raise InputError(f"a parent is a position in comments, -1 for the post, or None, and not {parent!r}")
        parent_id = {None: None, -1: "t"}.get(parent, "comment")
        comments.append(Event("t", time, None, parent_id, author=parse_author(author)))
    return comments


def _per_comment(name: str, given: Iterable[Any] | None, count: int) -> list[Any]:
    if given is None:
        return [None] * count
    if isinstance(given, Iterable) and not isinstance(given, str) and len(values := list(given)) == count:
        return list(map(arguments.native, values))
    raise InputError(f"{name} needs one entry for each of the {count} comments")


def _from_text(text: bytes) -> Model:
    return Model(parse_model(text))
