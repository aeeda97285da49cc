"""A thread as Redis holds it. docs/architecture.md describes the layout."""

import struct
from dataclasses import dataclass, field

import numpy as np

from forecaster.alerts.marks import Marks
from forecaster.alerts.rulefile import MOST_RULES
from forecaster.errors import InputError
from forecaster.messages import Heading
from forecaster.model.base import Model
from forecaster.model.thread import FIRST_COMMENT, Thread

VERSION = 1
RESET = "Stop the workers and run `forecaster reset`; they then rebuild from what the topic holds"
# version, source of the start, retired, model id, start, last comment, observed, sequence, then three lengths in bytes
_HEAD = struct.Struct("<BB?12sddQqHHH")
_MARK = struct.Struct("<8sdd")


@dataclass(slots=True)
class Tracked(Thread):
    sequence: int = -1  # the input offset of the last event counted
    retired: bool = False
    marks: Marks = field(default_factory=dict)

    def heading(self, thread_id: str, as_of: float, trigger: str) -> Heading:
        age, posted = as_of - self.start, self.source != FIRST_COMMENT
        return Heading(thread_id, as_of, age, self.observed, trigger, posted, self.sequence, self.retired)


def newer_version(what: str, version: int | str) -> InputError:
    return InputError(
        f"{what} in Redis has version {version} and this release reads {VERSION}; it is left as it is. "
        "Run the newer release, or use another --group"
    )


class Codec:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._tag = model.id.encode()[:12].ljust(12)

    def pack(self, thread: Tracked) -> bytes:
        running, record, ids = thread.running.tobytes(), thread.record, thread.recent_ids
        fields = (
            thread.start,
            thread.last_comment,
            thread.observed,
            thread.sequence,
            len(running),
            len(record),
            len(ids),
        )
        parts = [_HEAD.pack(VERSION, thread.source, thread.retired, self._tag, *fields), running, record, ids]
        if thread.marks:  # only those of rules that were since removed can push the count past the limit
            parts += [_MARK.pack(key, *mark) for key, mark in thread.marks.items()][-2 * MOST_RULES :]
        return b"".join(parts)

    def unpack(self, packed: bytes | None) -> Tracked:
        """Nothing gives a new thread. Running values of another model are rebuilt from the record of ages."""
        if packed is None:
            return Tracked(np.zeros(self._model.width))
        if packed[0] != VERSION:
            raise newer_version("a thread's state", packed[0])
        _, source, retired, tag, start, last, observed, sequence, *lengths = _HEAD.unpack_from(packed)
        record = _HEAD.size + lengths[0]
        ids = record + lengths[1]
        marks = ids + lengths[2]
        running = np.frombuffer(bytearray(packed[_HEAD.size : record]))
        thread = Tracked(
            running, start, source, last, observed, packed[record:ids], packed[ids:marks], sequence, retired
        )
        if marks < len(packed):
            thread.marks = {key: (since, bound) for key, since, bound in _MARK.iter_unpack(packed[marks:])}
        if tag != self._tag:
            thread.rebuild(self._model)
        return thread
