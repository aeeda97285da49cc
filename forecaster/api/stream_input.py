"""What is given to a `Stream`, read as events."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from forecaster.api.data_frames import Reading, as_record, checked_reading, eager_frame, frame_rows, in_pythons_words
from forecaster.common.errors import InputError
from forecaster.engine.time.dating import refuse_if_future
from forecaster.events import Decoder, Event, Rejected
from forecaster.events.decoder import WRITTEN
from forecaster.events.parents import KEEP_IDS, RecentParents
from forecaster.events.sources import BUILT_IN
from forecaster.events.sources.preset import preset_content
from forecaster.files.first_posts import ONLY_FOR_FILES

log = logging.getLogger(__name__)


def plain_reading(reading: Reading) -> dict[str, Any]:
    """The options as a checkpoint holds them. A preset's file is read now, so that the checkpoint does not need it."""
    options = checked_reading(reading)
    if options.keys() & {"encoding", "posts"}:
        raise InputError("encoding and posts are for files; a Stream takes records, and tells a post by its fields")
    if options.pop("keep_outliers", False):
        raise InputError("keep_outliers is for files and frames; a Stream keeps every event that is dated in the past")
    if (preset := options.get("preset")) is not None and preset not in BUILT_IN:
        options["preset"] = preset_content(preset)
    return options | {"fields": dict(options.get("fields") or {})}


class StreamInput:
    """`options` are from `plain_reading` or from `memory`. `fields` are all the others that are wanted of a record."""

    def __init__(self, options: dict[str, Any], fields: Sequence[str]) -> None:
        self._options = options
        of_decoder = {name: value for name, value in options.items() if name not in ("bad_rows", "parents")}
        self.decoder = Decoder(features=fields, **of_decoder)
        if self.decoder.preset.first_is_post:
            raise InputError(ONLY_FOR_FILES)
        follows = self.decoder.preset.follow_parents
        self._parents = RecentParents.recall(KEEP_IDS, options.pop("parents", None)) if follows else None

    def memory(self) -> dict[str, Any]:
        return self._options | ({"parents": self._parents.memory()} if self._parents else {})

    def read(self, given: Any, now: float, latest: float) -> list[list[Event]]:
        """Each record's events, as they came at the time `now`. It changes nothing. One after `latest` is a bad one."""
        records: list[list[Event]] = []
        is_single = isinstance(given, Mapping | str | bytes | bytearray)
        for position, events in enumerate([self._decoded(now, given)] if is_single else self._each_decoded(now, given)):
            try:
                if isinstance(events, Rejected):
                    raise events
                for event in events:
                    refuse_if_future(event, latest)
                records.append(events)
            except Rejected as rejection:
                which = "the event" if is_single else f"the event at position {position}"
                cause = f"{which}: {in_pythons_words(str(rejection))}"
                if self._options.get("bad_rows") != "skip":
                    raise InputError(f'{cause}; nothing was changed, and bad_rows="skip" goes on past it') from None
                log.warning("warning: skipped %s", cause)
                records.append([])
        return records

    def with_threads(self, events: list[Event], now: float) -> list[Event]:
        """Where comments name only their parent, a record gives the events whose thread it has shown."""
        if not self._parents:
            return events
        if lost := self._parents.forget(now):
            log.warning("warning: %d comments are left out, as their parents have led to no post in 14 days", lost)
        return self._parents.resolve(events, now)

    def _each_decoded(self, now: float, given: Any) -> Iterator[list[Event] | Rejected]:
        if not isinstance(given, list) and (frame := eager_frame(given)) is not None:
            try:
                return (events for _, _, events in (frame_rows(frame, self.decoder) if len(frame) else ()))
            except InputError as error:
                raise InputError(in_pythons_words(str(error))) from None
        if isinstance(given, os.PathLike) or not isinstance(given, Iterable):
            raise InputError(
                f"give a dict or its JSON, several of them, or a data frame, and not {type(given).__name__}"
            )
        return (self._decoded(now, record) for record in given)

    def _decoded(self, now: float, record: Any) -> list[Event] | Rejected:
        try:
            if isinstance(record, str | bytes | bytearray):
                text = record.encode(errors="surrogatepass") if isinstance(record, str) else bytes(record)
                return self.decoder.decode(text, written=now)
            return self.decoder.read(as_record(record), {WRITTEN: now})
        except Rejected as rejection:
            return rejection
        except RecursionError:
            return Rejected("too_deep", "it is nested too deeply")
