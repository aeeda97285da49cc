"""Rows of CSV and TSV, as spreadsheets, databases and data frames write them."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from forecaster.common.errors import InputError
from forecaster.events.decoder import Decoder
from forecaster.events.ids import tidy_cell
from forecaster.events.rejection import MAX_RECORD_BYTES, Rejected, shorten
from forecaster.events.sources.values import Record
from forecaster.files.formats.headers import likely_header
from forecaster.files.formats.lines import encoding_hint, is_blank
from forecaster.files.formats.rows import (
    HINT,
    NoEvents,
    NoHeader,
    Row,
    columns,
    has_required,
    plain,
    required_columns,
    required_names,
)

DELIMITERS = ",\t;|"
_HEADER_WITHIN = 50  # lines, since a spreadsheet may have a title and notes above it
# The years 2000 to 2049 as a spreadsheet counts days. Seconds that count from zero do not all fall in this range.
_FIRST_DAY_NUMBER, _END_DAY_NUMBER = 36526, 54789
# A table has no null, so each exporter has a word for it.
NULLS = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "None", "\\N", "-"})


def read_table(lines: Iterator[str], skipped: int, decoder: Decoder, context: Record) -> Iterator[Row]:
    """Each row below the header. `skipped` lines of the file came before `lines`."""
    # The setting is process-wide, and its default is below the size of a long comment.
    csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_BYTES))
    if required_columns(decoder):
        top, delimiter, header = _find_header(lines, skipped, decoder)
    else:
        first = list(islice(lines, _HEADER_WITHIN))
        position, delimiter = likely_header(first, DELIMITERS)
        header = next(csv.reader([first[position]], delimiter=delimiter, skipinitialspace=True))
        top, lines = skipped + position + 1, chain(first[position + 1 :], lines)
    try:
        chosen = list(columns(header, decoder).items())
    except InputError as error:
        raise InputError(f"line {top}: {error}") from None
    ids = [name for name, _ in chosen if name in decoder.paths("thread_id", "event_id", "parent_id")]
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    width, lines_read, is_first = len(header), 0, True
    all_day_numbers: bool | None = None  # whether every time so far looks like one
    try:
        for row in rows:
            number, lines_read = top + lines_read + 1, rows.line_num  # a row may span lines
            if not any(row):
                continue
            try:
                cells = row if len(row) == width else _fit(row, width)
                record: dict[str, Any] = {name: None if cells[at] in NULLS else cells[at] for name, at in chosen}
                for name in ids:
                    if record[name] and not record[name].isalnum():
                        record[name] = tidy_cell(record[name])
                events = decoder.read(record, context)
            except Rejected as error:
                is_header = list(map(plain, row)) == list(map(plain, header))  # which joined files repeat
                if not is_header and not is_blank("".join(row)):
                    rejection = Rejected(error.reason, f"{error}; the row is {shorten(delimiter.join(row))}")
                    yield number, dict(zip(header, row, strict=False)), rejection
                    is_first = False
                continue
            if all_day_numbers is not False and events:
                all_day_numbers = _FIRST_DAY_NUMBER <= events[0].ts < _END_DAY_NUMBER
            # The first row is given whole, so that a warning can name a column that is not read.
            yield number, dict(zip(header, row, strict=False)) if is_first else record, events
            is_first = False
    except csv.Error as error:
        cause = f"a quote is misplaced or left open, or a cell is longer than {MAX_RECORD_BYTES} characters ({error})"
        raise InputError(f"line {top + lines_read + 1}: {cause}") from None
    if is_first:
        raise NoEvents("there is a header but no events")
    if all_day_numbers:
        raise InputError(
            f"line {top + 1}: every {decoder.paths('ts')[0]} looks like a spreadsheet's day number; "
            "format the column as yyyy-mm-dd hh:mm:ss or, if these are seconds, count them from zero"
        )


def _find_header(lines: Iterator[str], skipped: int, decoder: Decoder) -> tuple[int, str, list[str]]:
    """The number, delimiter and cells of the first line that names the required columns."""
    delimiters, first = DELIMITERS, ""
    for number, line in enumerate(islice(lines, _HEADER_WITHIN), skipped + 1):
        if declared := re.fullmatch(r'"?sep=([^"\s]|\t)"?\s*', line):
            delimiters = declared[1] + DELIMITERS
            continue
        first = first or line.strip()
        for delimiter in delimiters:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if has_required(cells, decoder):
                return number, delimiter, cells
        if line.startswith('{"'):
            raise InputError(f"line {skipped + 1}: {shorten(first)} is not a JSON object; remove it")
    raise NoHeader(
        f"line {skipped + 1}: no header names the columns {required_names(decoder)}; "
        f"the file begins {shorten(first)}{encoding_hint(first)}. {HINT}",
        first,
    )


def _fit(row: list[str], width: int) -> list[str]:
    """Exporters add and drop empty cells at the end of a row; any other extra cell means the columns have shifted."""
    if not is_blank("".join(row[width:])):
        cause = f"the row has {len(row)} cells and the header {width}; quote a cell that holds the delimiter"
        raise Rejected("bad_row", cause)
    return row[:width] + [""] * (width - len(row))
