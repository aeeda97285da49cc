"""The threads and times that `Model.predict` is given in `at`."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from forecaster.api.data_frames import Table, as_frame, as_record, frame_rows
from forecaster.common.errors import InputError
from forecaster.events.formats.rows import parsed_rows
from forecaster.events.moments import AS_OF, moments_decoder, moments_in_file, moments_of
from forecaster.model.table import Columns


class AskedRows:
    """From a frame, dicts or a file, each row of which has `thread_id` and `as_of`."""

    def __init__(self, at: Any, date_order: str | None) -> None:
        frame, decoder = nw.from_native(at, pass_through=True), moments_decoder(date_order)
        self._frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
        if isinstance(at, str | os.PathLike):
            self.ids, self.times = moments_in_file(os.fspath(at), None, date_order)
            return
        if not isinstance(self._frame, nw.DataFrame) and (isinstance(at, Mapping) or not isinstance(at, Iterable)):
            raise InputError(
                f"at must be a pandas or Polars frame, a list of dicts, or a path, and not {type(at).__name__}"
            )
        if isinstance(self._frame, nw.DataFrame) and not {"thread_id", AS_OF} <= set(self._frame.columns):
            raise InputError(
                f"at needs the columns thread_id and {AS_OF}, but has {', '.join(map(str, self._frame.columns))}"
            )
        is_frame = isinstance(self._frame, nw.DataFrame)
        rows = frame_rows(self._frame, decoder) if is_frame else parsed_rows(map(as_record, at), decoder, {})
        try:
            self.ids, self.times = moments_of([("at", rows)])
        except InputError as error:
            raise InputError(
                re.sub(r"line (\d+)", lambda line: f"the row at position {int(line[1]) - 1}", str(error), count=1)
            ) from None

    def answered(self, columns: Columns, horizons: int, events: Table) -> Any:
        """As the kind of frame that `at` was, with its own ids and times, so that the two can be joined."""
        if not isinstance(self._frame, nw.DataFrame):
            return events.like(columns)
        rows = np.repeat(np.arange(len(self.ids)), horizons)
        own = self._frame.select("thread_id", AS_OF)[rows]
        numbers = {name: values for name, values in columns.items() if name not in own.columns}
        parts = [nw.maybe_reset_index(own), as_frame(numbers, self._frame.implementation)]
        return nw.concat(parts, how="horizontal").to_native()
