"""A table that names a thread and a time in each row, as `predict --at` takes it."""

from collections.abc import Iterable

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.common.errors import InputError
from forecaster.events.decoder import Decoder
from forecaster.events.event import COUNTS
from forecaster.events.rejection import Rejected
from forecaster.events.sources.preset import READ
from forecaster.files.formats.files import inputs_at
from forecaster.files.formats.rows import HINT, Row

AS_OF = "as_of"
_ABSENT = "-"  # the name of no column, so that a table's other columns are not read as an event's fields


def moments_decoder(date_order: str | None) -> Decoder:
    """It reads each row as if it were a comment, with any of the ids and times that a comment may have."""
    fields = dict.fromkeys(READ, _ABSENT) | {"thread_id": "thread_id", "ts": AS_OF}
    return Decoder(fields, date_order=date_order)


def moments_in_file(path: str, encoding: str | None, date_order: str | None) -> tuple[list[str], Floats]:
    return moments_of(inputs_at(path, moments_decoder(date_order), encoding, None))


def moments_of(inputs: Iterable[tuple[str, Iterable[Row]]]) -> tuple[list[str], Floats]:
    """The ids and the times. No row is ever left out, since the answer must line up with them."""
    ids, times = [], []
    for name, rows in inputs:
        try:
            for line, _, events in rows:
                if isinstance(events, Rejected) or not events or events[0].role != COUNTS:
                    cause = events if isinstance(events, Rejected) else f"thread_id and {AS_OF} are needed"
                    raise InputError(f"line {line}: {cause}")
                ids.append(events[0].thread_id)
                times.append(events[0].ts)
        except InputError as error:
            raise InputError(f"{name}: {error}".replace(f". {HINT}", "")) from None
    return ids, np.array(times, float)
