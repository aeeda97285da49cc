"""Events from files, with the format told by content."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from itertools import chain

from forecaster.errors import InputError
from forecaster.events.decoder import Decoder
from forecaster.events.event import FIELDS, Event
from forecaster.events.formats.lines import is_blank, read_lines
from forecaster.events.formats.strays import Row, without_strays
from forecaster.events.formats.tables import read_table
from forecaster.events.rejection import Rejected


def read_events(paths: Sequence[str], decoder: Decoder, encoding: str | None = None) -> Iterator[Event]:
    """Every event of every file, as it is read; `-` is standard input. A bad row raises InputError with its line."""
    return without_strays(_rows(paths, decoder, encoding), time.time())


def _rows(paths: Sequence[str], decoder: Decoder, encoding: str | None) -> Iterator[Row]:
    unseen = decoder.fields.keys() & FIELDS
    for path in paths:
        name = "standard input" if path == "-" else path
        try:
            with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as stream:
                event = None
                for line, event in _read(read_lines(stream, encoding), decoder):
                    if unseen:
                        unseen = {field for field in unseen if getattr(event, field) is None}
                    yield name, line, event
                if event is None:
                    raise InputError("there is a header but no events")
        except OSError as error:
            raise InputError(f"{name}: {error.strerror or error}") from None
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    # A misspelt name for an optional field would otherwise pass as a field left out.
    if unseen:
        field = min(unseen)
        raise InputError(f"no event has a value for {field}={decoder.fields[field]}; correct or drop it in --fields")


def _read(lines: Iterator[str], decoder: Decoder) -> Iterator[tuple[int, Event]]:
    for skipped, first in enumerate(lines):
        if not is_blank(first):
            read = _read_json_lines if first.lstrip().startswith("{") else read_table
            return read(chain([first], lines), skipped, decoder)
    raise InputError("the file is empty")


def _read_json_lines(lines: Iterator[str], skipped: int, decoder: Decoder) -> Iterator[tuple[int, Event]]:
    for number, line in enumerate(lines, skipped + 1):
        try:
            yield number, decoder.decode(line.strip().encode(errors="surrogateescape"))
        except Rejected as rejection:
            if not is_blank(line):
                hint = ". Give other names with --fields or --preset" if rejection.reason == "missing_field" else ""
                raise InputError(f"line {number}: {rejection}{hint}") from None
