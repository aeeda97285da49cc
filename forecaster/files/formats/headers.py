"""The header of a table whose columns are not known beforehand."""

import csv
from collections.abc import Sequence
from contextlib import suppress

_LONGEST_NAME = 64  # characters


def likely_header(lines: Sequence[str], delimiters: str) -> tuple[int, str]:
    """Its position and its delimiter. It is the first line with the most names, above a row that fits them.

    >>> likely_header(["Topics, as of today\\n", "id;topic;made\\n", "1;a, b, c, d, e;2024\\n"], ",;")
    (1, ';')
    """
    most, best = 0, (0, delimiters[0])
    for position in range(len(lines)):
        for delimiter in delimiters:
            with suppress(csv.Error):
                rows = filter(any, csv.reader(lines[position:], delimiter=delimiter, skipinitialspace=True))
                header, below = next(rows, []), next(rows, [])
                names = [name for name in map(str.strip, header) if name]
                fits = len(names) / 2 < len(below) and not any(below[len(header) :])
                starts_here = bool(lines[position].strip(f'{delimiter}" \r\n'))
                if len(names) > most and fits and starts_here and all(map(_is_a_name, names)):
                    most, best = len(names), (position, delimiter)
    return best


def _is_a_name(cell: str) -> bool:
    return len(cell) <= _LONGEST_NAME and not cell[0].isdigit() and cell.isprintable()
