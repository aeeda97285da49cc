"""The threads and times that `Model.predict` is given in `at`."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from forecaster.api.data_frames import Table, as_frame, as_record, eager_frame, frame_rows
from forecaster.common.errors import InputError
from forecaster.files.formats.rows import parsed_rows
from forecaster.files.moments import AS_OF, moments_decoder, moments_in_file, moments_of
from forecaster.model.table import Columns


class AskedRows:
    """From a frame, dicts or a file, each row of which has `thread_id` and `as_of`."""

    def __init__(self, at: Any, date_order: str | None) -> None:
        self._frame, self._dicts, decoder = eager_frame(at), [], moments_decoder(date_order)
        if isinstance(at, str | os.PathLike):
            self.ids, self.times = moments_in_file(os.fspath(at), None, date_order)
            return
        if self._frame is not None:
            if not {"thread_id", AS_OF} <= set(self._frame.columns):
                found = ", ".join(map(str, self._frame.columns))
                raise InputError(f"at needs the columns thread_id and {AS_OF}, but has {found or 'none'}")
            rows = frame_rows(self._frame, decoder)
        elif isinstance(at, Iterable) and not isinstance(at, Mapping):
            self._dicts = list(at)
            rows = parsed_rows(map(as_record, self._dicts), decoder, {})
        else:
            raise InputError(f"at must be a pandas or Polars frame, dicts or a path, and not {type(at).__name__}")
        try:
            self.ids, self.times = moments_of([("at", rows)])
        except InputError as error:
            raise InputError(re.sub(r"^at: line (\d+)", _as_position, str(error))) from None

    def answered(self, columns: Columns, horizons: int, events: Table) -> Any:
        """As the kind of frame that `at` was, with its own ids and times, so that the two can be joined."""
        if self._frame is None:
            own = {name: [row[name] for row in self._dicts for _ in range(horizons)] for name in ("thread_id", AS_OF)}
            # A column has one type, so values of several types come back as they were read.
            return events.like(columns, {name: some for name, some in own.items() if len(set(map(type, some))) == 1})
        rows = np.repeat(np.arange(len(self.ids)), horizons)
        given = self._frame.select("thread_id", AS_OF)[rows]
        numbers = {name: values for name, values in columns.items() if name not in given.columns}
        parts = [nw.maybe_reset_index(given), as_frame(numbers, self._frame.implementation)]
        return nw.concat(parts, how="horizontal").to_native()


def _as_position(line: re.Match[str]) -> str:
    return f"at: the row at position {int(line[1]) - 1}"
