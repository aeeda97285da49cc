"""Events from CSV and TSV, as spreadsheets, databases and data frames write them."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from operator import itemgetter

from forecaster.errors import InputError
from forecaster.events.decoder import Decoder
from forecaster.events.event import FIELDS, Event
from forecaster.events.formats.lines import is_blank
from forecaster.events.ids import tidy_cell
from forecaster.events.rejection import MAX_RECORD_BYTES, shorten

_DELIMITERS = ",\t;|"
_HEADER_WITHIN = 50
_IDS = [index for index, name in enumerate(FIELDS) if name.endswith("_id")]
# The years 2000 to 2049 as a spreadsheet counts days. Seconds that count from zero do not all fall in this range.
_SERIAL_FROM, _SERIAL_BELOW = 36526, 54789
# A table has no null, so each exporter has a word for it.
_NULLS = frozenset({"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "None", "\\N", "-"})


def read_table(lines: Iterator[str], skipped: int, decoder: Decoder) -> Iterator[tuple[int, Event]]:
    """The line and the event of each row below the header. `skipped` lines of the file came before `lines`."""
    # The setting is process-wide, and its default is below the size of a long comment.
    csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_BYTES))
    top, delimiter, header = _find_header(lines, skipped, decoder.required)
    width = len(header)
    pick = itemgetter(*(_column(header, name, top) for name in decoder.names))
    features = [_column(header, name, top) for name in decoder.features.values()]
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    used = {_plain(name) for name in decoder.names}
    others = {name.strip(): index for index, name in enumerate(header) if decoder.carry and _plain(name) not in used}
    done, serial = 0, None
    try:
        for row in rows:
            try:
                if len(row) != width:
                    row = _fit(row, width)
                values = list(pick([*row, None]))
                if not _NULLS.isdisjoint(values):
                    values = [None if value in _NULLS else value for value in values]
                for index in _IDS:
                    if values[index] and not values[index].isalnum():
                        values[index] = tidy_cell(values[index])
                event = decoder.build(values)
                if event.event_id == event.thread_id and (features or decoder.carry):
                    cells = [None if cell in _NULLS else cell for cell in (*row, None)]
                    rest = {name: cells[index] for name, index in others.items()}
                    event = decoder.with_other(event, (cells[index] for index in features), rest)
                if serial is not False:
                    serial = _SERIAL_FROM <= event.ts < _SERIAL_BELOW
                yield top + done + 1, event
            except InputError as error:
                # Joined files repeat their header.
                if not is_blank("".join(row)) and list(map(_plain, row)) != list(map(_plain, header)):
                    shown = shorten(delimiter.join(row))
                    raise InputError(f"line {top + done + 1}: {error}; the row is {shown}") from None
            done = rows.line_num
    except csv.Error as error:
        cause = f"a quote is misplaced or left open, or a cell is longer than {MAX_RECORD_BYTES} characters ({error})"
        raise InputError(f"line {top + done + 1}: {cause}") from None
    if serial:
        raise InputError(
            f"line {top + 1}: every {decoder.names[1]} looks like a spreadsheet's day number; "
            "format the column as yyyy-mm-dd hh:mm:ss or, if these are seconds, count them from zero"
        )


def _find_header(lines: Iterator[str], skipped: int, required: Sequence[str]) -> tuple[int, str, list[str]]:
    """The number, delimiter and cells of the first line that names the required columns."""
    wanted, delimiters, first = set(map(_plain, required)), _DELIMITERS, ""
    for number, line in enumerate(islice(lines, _HEADER_WITHIN), skipped + 1):
        if declared := re.fullmatch(r'"?sep=([^"\s]|\t)"?\s*', line):
            delimiters = declared[1] + _DELIMITERS
            continue
        first = first or line.strip()
        if re.match(r"\[\s*(\{|$)", first):
            raise InputError(f"line {number}: this is a JSON array; give one object a line, as jq -c '.[]' does")
        for delimiter in delimiters:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if wanted <= set(map(_plain, cells)):
                return number, delimiter, cells
        if line.startswith('{"'):
            raise InputError(f"line {skipped + 1}: {shorten(first)} is not a JSON object; remove it")
    raise InputError(
        f"line {skipped + 1}: no header names the columns {' and '.join(required)}; the file begins {shorten(first)}. "
        "Give other names with --fields or --preset"
    )


def _column(header: list[str], name: str, line: int) -> int:
    """The index of the named column, or -1: the None that follows each row."""
    found = [index for index, cell in enumerate(header) if _plain(cell) == _plain(name)]
    if len(found) > 1:
        found = [index for index in found if header[index].strip() == name] or found
    if len(found) > 1:
        raise InputError(f"line {line}: columns {found[0] + 1} and {found[1] + 1} are both {name}; rename one")
    return found[0] if found else -1


def _plain(name: str) -> str:
    """One spelling for Thread ID, threadId and thread_id."""
    return re.sub(r"[\W_]", "", name.casefold()) or name.strip()


def _fit(row: list[str], width: int) -> list[str]:
    """Exporters add and drop empty cells at the end of a row; any other extra cell means the columns have shifted."""
    if not is_blank("".join(row[width:])):
        raise InputError(f"the row has {len(row)} cells and the header {width}; quote a cell that holds the delimiter")
    return row[:width] + [""] * (width - len(row))
