"""Events from files, with the format told by content."""

import logging
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import chain
from typing import IO

from forecaster.common.errors import InputError, optional
from forecaster.common.outputs import FilePath
from forecaster.events.decoder import Decoder
from forecaster.events.event import Event
from forecaster.events.formats.json_records import DOCUMENT
from forecaster.events.rejection import Rejected
from forecaster.events.sources.preset import DISTINCT_FILE, FILE
from forecaster.events.sources.values import Record
from forecaster.files.audit.outliers import NO_DATES, Trusted
from forecaster.files.audit.screening import screened
from forecaster.files.formats.archives import CHUNK, Unpacked, seekable
from forecaster.files.formats.folders import distinct_names, list_folder
from forecaster.files.formats.json_files import json_values, read_json
from forecaster.files.formats.lines import is_blank, lines_of, text_of
from forecaster.files.formats.rows import NoEvents, Row
from forecaster.files.formats.tables import read_table
from forecaster.files.formats.unsupported import HEAD, unsupported_format

log = logging.getLogger(__name__)

Progress = Callable[[str], None]
PARQUET = b"PAR1"
# An array of objects, or an object that goes on past its first line.
_SPREAD_JSON = re.compile(r"\[[\s\[]*(\{|\]|null)|\{([^\n]*[,:\[{])?[ \t]*\n")
_FIRST_CHARACTERS = 200  # that tell the format
_REPORT_EVERY = 5000  # rows
_MOST_HELD = 50_000  # rows of a file in a folder, while none has the fields of an event


def read_events(
    paths: Sequence[str],
    decoder: Decoder,
    encoding: str | None = None,
    skip_bad_rows: bool = False,
    progress: Progress = lambda _: None,
    trusted: Trusted = NO_DATES,
) -> Iterator[Event]:
    """Every event of every file or folder, as it is read; `-` is standard input. A bad row raises InputError."""
    warn = partial(log.warning, "warning: %s")
    names = distinct_names(paths) if FILE in decoder.paths("thread_id") else None
    inputs = chain.from_iterable(inputs_at(path, decoder, encoding, warn, progress, names) for path in paths)
    return screened(inputs, decoder, skip_bad_rows, trusted)


def name_of(path: str) -> str:
    return "standard input" if path == "-" else path


def short_name_of(path: FilePath) -> str:
    """For a report.

    >>> [short_name_of(path) for path in ("data/events.csv", "data/export/", "-")]
    ['events.csv', 'export', 'standard input']
    """
    return name_of(os.path.basename(os.path.normpath(path)))


def inputs_at(
    path: str,
    decoder: Decoder,
    encoding: str | None,
    warn: Callable[[str], None] | None,
    progress: Progress = lambda _: None,
    names: Mapping[str, str] | None = None,
) -> Iterator[tuple[str, Iterator[Row]]]:
    """The name and the rows of a file, or of each data file under a folder. Read one's rows before taking the next.

    Given a way to `warn`, it leaves out a folder's files that hold nothing like an event, and counts them. `names`
    are from `distinct_names`.
    """

    def context_of(file: str, folder: str = "") -> Record:
        name = os.path.basename(file)
        return {FILE: name, DISTINCT_FILE: (names or {}).get(file, name), "$folder": folder.replace(os.sep, "/")}

    if path == "-" or not os.path.isdir(path):
        yield name_of(path), _read_rows(path, decoder, encoding, progress, context_of(path))
        return
    progress(f"listing {path}")
    files, others = list_folder(path)
    left_out = [f"{file}: this is {format_name}" for file, format_name in others]
    for number, file in enumerate(files, 1):
        progress(f"reading {path}, file {number:,} of {len(files):,}")
        within = os.path.basename(os.path.abspath(path)) + "/" + os.path.dirname(file)[len(path) :]
        rows = _read_rows(file, decoder, encoding, lambda _: None, context_of(file, within))
        yield file, _unless_unrelated(file, rows, left_out) if warn else rows
    total = len(files) + len(others)
    if len(left_out) == total:
        raise NoEvents(f"{path}: no file in this folder holds events" + (f"; see {left_out[0]}" if left_out else ""))
    if left_out and warn:
        warn(f"{path}: {len(left_out)} of {total} files are left out as unreadable; see {left_out[0]}")


def _unless_unrelated(file: str, rows: Iterator[Row], left_out: list[str]) -> Iterator[Row]:
    """An export has other files beside its events, such as a list of users. No row of those has the needed fields."""
    held: list[Row] = []
    try:
        for row in rows:
            held.append(row)
            _, _, outcome = row
            lacks_fields = isinstance(outcome, Rejected) and outcome.reason in ("missing_field", "not_object")
            if not lacks_fields or len(held) > _MOST_HELD:
                yield from chain(held, rows)
                return
    except NoEvents as error:
        left_out.append(f"{file}: {error}")
    if held:
        line, _, rejection = held[0]
        left_out.append(f"{file}: line {line}: {rejection}")


def _read_rows(path: str, decoder: Decoder, encoding: str | None, progress: Progress, context: Record) -> Iterator[Row]:
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as stream:
            size = os.path.getsize(path) if path != "-" else 0

            def done(share: float) -> None:
                progress(f"reading {name_of(path)}" + (f", {min(share, 1):.0%}" if size else ""))

            head = stream.read(4)
            if head == PARQUET:
                parquet = optional(f"{__package__}.parquet", "parquet", "reading Parquet")
                with seekable(stream, head) as file:
                    yield from parquet.read_parquet(file, decoder, context, done)
                return
            yield from _text_rows(stream, head, decoder, encoding, context, lambda read: done(read / max(size, 1)))
    except OSError as error:
        raise InputError(error.strerror or str(error)) from None


def _text_rows(
    stream: IO[bytes], head: bytes, decoder: Decoder, encoding: str | None, context: Record, done: Callable[[int], None]
) -> Iterator[Row]:
    unpacked, first_bytes = Unpacked(stream, head), bytearray()

    def chunks() -> Iterator[bytes]:
        for chunk in unpacked:
            first_bytes.extend(chunk[: HEAD - len(first_bytes)])
            yield chunk

    try:
        for count, row in enumerate(_parse(text_of(chunks(), encoding), decoder, context)):
            _, _, events = row
            if type(events) is list and events:
                unpacked.note_event()
            if count % _REPORT_EVERY == 0:
                done(unpacked.read)
            yield row
    except InputError:
        if name := unsupported_format(bytes(first_bytes)):
            raise InputError(f"this is {name}") from None
        raise


def _parse(texts: Iterator[str], decoder: Decoder, context: Record) -> Iterator[Row]:
    beginning = ""
    for text in texts:
        beginning += text
        if len(beginning.lstrip()) >= _FIRST_CHARACTERS or len(beginning) > CHUNK:
            break
    texts = chain([beginning], texts)
    if _SPREAD_JSON.match(beginning.lstrip()):
        return read_json(json_values(texts), decoder, context)
    is_json = beginning.lstrip().lstrip("\ufeff").startswith(("{", "null\n"))
    lines = lines_of(texts, DOCUMENT.size) if is_json else lines_of(texts)
    for skipped, first in enumerate(lines):
        if not is_blank(first):
            if first.lstrip().startswith("{") or first.strip() == "null":
                return read_json(enumerate(chain([first], lines), skipped + 1), decoder, context)
            return read_table(chain([first], lines), skipped, decoder, context)
    raise NoEvents("the file is empty")
