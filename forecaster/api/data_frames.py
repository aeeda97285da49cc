"""Events from a data frame, from dicts or from files, and results as the same kind of frame."""

import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date
from importlib.util import find_spec
from numbers import Real
from typing import Any, Literal, TypedDict

import narwhals.stable.v2 as nw
import numpy as np

from forecaster.api.arguments import native
from forecaster.common.errors import InputError
from forecaster.common.outputs import FilePath
from forecaster.events import DATE_ORDERS, Decoder, Event, Rejected
from forecaster.events.decoder import parse_fields
from forecaster.events.event import SIGNAL_TS, SNAPSHOT_TS
from forecaster.events.ids import parse_id
from forecaster.events.sources.preset import named_features, named_signals
from forecaster.events.sources.values import follow
from forecaster.files.audit.outliers import Trusted
from forecaster.files.audit.screening import screened
from forecaster.files.formats.files import read_events, short_name_of
from forecaster.files.formats.rows import Row, parsed_rows, typed_columns, typed_rows
from forecaster.model.base import Model
from forecaster.model.table import Columns
from forecaster.threads.corpus import Corpus
from forecaster.threads.gather import checked_corpus

log = logging.getLogger(__name__)

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]*")  # which reads back as the same text, as 007 does not
Events = Any  # a pandas or Polars frame, a list of dicts, a path, or several paths


class Reading(TypedDict, total=False):
    """As the commands' options of the same names."""

    fields: Mapping[str, object] | str
    preset: FilePath
    posts: Sequence[str] | str
    follow_parents: bool
    first_is_post: bool
    shared_names: Sequence[str] | str
    date_order: str
    encoding: str
    bad_rows: Literal["stop", "skip"]
    keep_outliers: bool


class Table:
    """The events that a function was given, with the `features` and `signals` asked for, and those of a `model`.

    `latest` is the last time from which they are to be forecast.
    """

    def __init__(
        self,
        events: Events,
        reading: Reading,
        features: Sequence[str] = (),
        signals: Sequence[str] = (),
        model: Model | None = None,
        as_of: float | None = None,
        latest: float | None = None,
    ) -> None:
        self._backend: Any = None  # the library of the frame that was given
        self._numeric_ids = False
        self._id_columns: list[Any] = []  # of the frame that was given
        try:
            options = checked_reading(reading)
            self.features = named_features(features, reading.get("preset"))
            self.signals = named_signals(signals, reading.get("preset"))
            kept = list(dict.fromkeys([*self.features, *(model.features if model else ())]))
            heeded = options["signals"] = list(dict.fromkeys([*self.signals, *(model.signals if model else ())]))
            read = self._read(events, kept, options, latest)
            self.corpus: Corpus = checked_corpus(read, kept, heeded, [*features, *signals], as_of)
        except InputError as error:
            raise InputError(in_pythons_words(str(error))) from None

    def _read(
        self, events: Events, features: Sequence[str], options: dict[str, Any], latest: float | None
    ) -> Iterator[Event]:
        encoding, skip = options.pop("encoding", None), options.pop("bad_rows", None) == "skip"
        trusted = Trusted(options.pop("keep_outliers", False), latest)
        decoder = Decoder(features=features, **options)
        items = [events] if isinstance(events, str | os.PathLike) else events
        items = list(items) if isinstance(items, Iterator) else items
        if not isinstance(items, list | tuple):
            self.names = ["The data frame"]
            return screened([("the data frame", self._frame_rows(_frame(events), decoder))], decoder, skip, trusted)
        if items and all(isinstance(path, str | os.PathLike) for path in items):
            self.names = list(map(short_name_of, items))
            return read_events(list(map(os.fspath, items)), decoder, encoding, skip, trusted=trusted)
        self.names = ["The list"]
        return screened([("the list", self._list_rows(items, decoder))], decoder, skip, trusted)

    def _frame_rows(self, frame: Any, decoder: Decoder) -> Iterator[Row]:
        self._backend, chosen = frame.implementation, _columns_to_read(frame, decoder)
        id_paths, *_ = decoder.required
        self._id_columns = [chosen[path].drop_nulls() for path in id_paths if path in chosen]
        self._numeric_ids = bool(self._id_columns) and isinstance(_first(self._id_columns[0]), Real)
        return _rows_of(chosen, decoder)

    def _list_rows(self, items: Sequence[Any], decoder: Decoder) -> Iterator[Row]:
        """Each is read as a JSON record would be."""
        id_paths, *_ = decoder.required
        ids = (follow(as_record(item), path) for item in items[:1] for path in id_paths)
        self._numeric_ids = isinstance(next((one for one in ids if one is not None), None), Real)
        return parsed_rows(map(as_record, items), decoder, {})

    def like(self, columns: Columns, own: Mapping[str, list[Any]] | None = None) -> Any:
        """As the kind of frame that was given, or else as any that is installed. Ids keep their type.

        `own` are columns of the caller's, which stand in for ours as they are.
        """
        backend: Any = self._backend or next(filter(find_spec, ("pandas", "polars")), None)
        if backend is None:
            return {**columns, **(own or {})}
        ids = self._as_given(columns["thread_id"].tolist())
        return as_frame({**columns, "thread_id": ids, **(own or {})}, backend).to_native()

    def _as_given(self, ids: list[str]) -> Any:
        """In the type of the column that holds them all. Ids that a preset has composed or cut are in no column."""
        for column in self._id_columns:
            distinct = column.unique()
            places = _places_by_text(distinct.to_list())
            if all(one in places for one in ids):
                return nw.maybe_reset_index(distinct[[places[one] for one in ids]]).to_native()
        if self._numeric_ids and all(_WHOLE_NUMBER.fullmatch(one) for one in ids):
            return list(map(int, ids))
        return ids


def _places_by_text(ids: list[Any]) -> dict[str | None, int]:
    """The position of each id, under the text that it is read as."""
    places = {}
    for place, one in enumerate(ids):
        with suppress(Rejected):  # its row was skipped
            places[parse_id(native(one), "thread_id")] = place
    return places


def as_frame(columns: Mapping[str, Any], backend: Any) -> Any:
    """Of narwhals. NaN stands for a missing value, which each library then writes in its own way."""
    frame = nw.from_dict(dict(columns), backend=backend)
    floats = [name for name, dtype in frame.schema.items() if dtype == nw.Float64]
    gaps = [name for name in floats if frame.get_column(name).is_nan().any()]
    return frame.with_columns(*(nw.when(~nw.col(name).is_nan()).then(nw.col(name)).alias(name) for name in gaps))


def checked_reading(reading: Reading) -> dict[str, Any]:
    """With `fields` and the lists parsed, if they were given as a command takes them."""
    if unknown := reading.keys() - Reading.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if reading.get("bad_rows", "stop") not in ("stop", "skip"):
        raise InputError('bad_rows must be "stop" or "skip"')
    if reading.get("date_order") not in (None, *DATE_ORDERS):
        raise InputError('date_order must be "dmy", "mdy" or "ymd"')
    options: dict[str, Any] = dict(reading)
    if isinstance(fields := options.get("fields"), str):
        options["fields"] = parse_fields(fields)
    elif fields is not None and not isinstance(fields, Mapping):
        raise InputError(f'fields must be like {{"ts": "created"}} or "ts=created", and not {type(fields).__name__}')
    for name in {"posts", "shared_names"} & options.keys():
        options[name] = options[name].split(",") if isinstance(options[name], str) else list(map(str, options[name]))
    return options


def frame_rows(frame: Any, decoder: Decoder) -> Iterator[Row]:
    return _rows_of(_columns_to_read(frame, decoder), decoder)


def _columns_to_read(frame: Any, decoder: Decoder) -> dict[str, Any]:
    header = frame.columns
    chosen = {name: frame.get_column(header[at]) for name, at in typed_columns(list(map(str, header)), decoder).items()}
    for path in chosen.keys() & decoder.paths("ts", SNAPSHOT_TS, SIGNAL_TS):
        _warn_if_coarse(path, chosen[path])
    return chosen


def _rows_of(columns: dict[str, Any], decoder: Decoder) -> Iterator[Row]:
    return typed_rows(list(columns), zip(*map(_values, columns.values()), strict=True), decoder, {})


def in_pythons_words(message: str) -> str:
    """The readers' errors speak of options and lines."""
    message = message.replace(" --learn", " learn=True")
    message = re.sub(r"(?<= )--([a-z-]+)", lambda option: f"{option[1].replace('-', '_')}=", message)
    row = re.match(r"the (?:data frame|list): line (\d+): (.*)", message, re.DOTALL)
    return f'the row at position {int(row[1]) - 1}: {row[2]}; bad_rows="skip" goes on past it' if row else message


def _warn_if_coarse(name: str, column: Any) -> None:
    if column.dtype == nw.Float32 or type(_first(column)) is date:
        log.warning("%s holds dates or 32-bit floats, which lose the minutes that forecasts depend on", name)


def _first(column: Any) -> Any:
    return next(iter(column.head(1).to_list()), None)


def as_record(item: Any) -> Any:
    return {str(name): native(value) for name, value in item.items()} if isinstance(item, Mapping) else item


def eager_frame(given: Any) -> Any:
    """As narwhals wraps it, or None if it is no data frame."""
    try:
        frame = nw.from_native(given, pass_through=True)
    except ValueError as error:  # such as two columns of one name
        raise InputError(f"cannot read the data frame: {error}") from None
    if isinstance(frame, nw.LazyFrame):
        return frame.collect()
    return frame if isinstance(frame, nw.DataFrame) else None


def _frame(events: Events) -> Any:
    if (frame := eager_frame(events)) is None:
        raise InputError(
            f"events must be a pandas or Polars frame, a list of dicts, or paths, and not {type(events).__name__}"
        )
    return frame


def _values(column: Any) -> list[Any]:
    """As Python's own, with times in seconds."""
    nulls = column.is_null().to_list()
    if column.dtype == nw.Datetime:
        column = column.dt.timestamp("us") / 1e6
    elif column.dtype == nw.Duration:
        column = column.dt.total_microseconds() / 1e6
    values = [None if null else value for value, null in zip(column.to_list(), nulls, strict=True)]
    if column.dtype == nw.Object:
        return [one.item() if isinstance(one, np.generic) else one for one in values]
    return values
