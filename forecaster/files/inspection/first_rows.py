"""The first rows of files, folders and standard input, which are read again for each guess at the options."""

import csv
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path

from forecaster.common.errors import InputError
from forecaster.events.decoder import Decoder
from forecaster.events.formats.json_records import DOCUMENT
from forecaster.events.rejection import Rejected
from forecaster.files.formats.archives import ZIP
from forecaster.files.formats.files import PARQUET, inputs_at, name_of
from forecaster.files.formats.folders import distinct_names
from forecaster.files.formats.rows import HINT, NoEvents, NoHeader
from forecaster.files.formats.tables import DELIMITERS
from forecaster.files.inspection.readings import Inspected

FEW_FILES = 8  # of a folder, each of which gets a share of rows even when there are enough


class FirstRows:
    """Up to `most` of each input. Standard input is copied to the folder `scratch`."""

    def __init__(self, paths: Sequence[str], encoding: str | None, most: int, scratch: str) -> None:
        self._paths, self._encoding, self._most = paths, encoding, most
        self._copy = Path(scratch, "-")
        if "-" in paths:
            self._copy.write_bytes(_start_of_input(most))
        # Of the latest reading.
        self.is_whole = True
        self.warnings: list[str] = []

    def read(self, decoder: Decoder) -> list[Inspected]:
        self.is_whole, self.warnings = True, []
        return [record for path in self._paths for record in self._first(path, decoder)]

    @cached_property
    def _names(self) -> dict[str, str]:
        return distinct_names(self._paths)

    def _first(self, path: str, decoder: Decoder) -> list[Inspected]:
        """If no file of a folder is readable, their rows are still needed, to show and to guess from."""
        found = []
        with suppress(NoEvents):
            found = self._of_files(path, decoder, lambda text: self.warnings.append(f"in {_without_hint(text)}"))
        found = found or self._of_files(path, decoder, None)
        self.is_whole &= len(found) < self._most
        return found

    def _of_files(self, path: str, decoder: Decoder, warn: Callable[[str], None] | None) -> list[Inspected]:
        """A long file must not hide the next few, as one of comments would that of their posts."""
        found: list[Inspected] = []
        files = inputs_at(str(self._copy) if path == "-" else path, decoder, self._encoding, warn, names=self._names)
        for number, (file, rows) in enumerate(islice(files, self._most)):
            room = max(self._most - len(found), self._most // FEW_FILES if number < FEW_FILES else 0)
            if not room:
                break
            name = name_of(path) if path == "-" else file
            try:
                found += (Inspected(f"{name}, line {line}", name, raw, read) for line, raw, read in islice(rows, room))
            except NoHeader as error:
                cells = max((next(csv.reader([error.first_line], delimiter=one)) for one in DELIMITERS), key=len)
                header, cause = dict.fromkeys(map(str.strip, cells)), _without_hint(str(error))
                found.append(Inspected(f"{name}, its header", name, header, Rejected("missing_field", cause)))
            except InputError as error:
                if file == path or not isinstance(error, NoEvents):
                    raise InputError(f"{name}: {error}") from None
        return found


def _without_hint(message: str) -> str:
    """Which would send the user to the command that is running."""
    return message.replace(f". {HINT}", "")


def _start_of_input(lines: int) -> bytes:
    """Standard input may be endless, so it is read to its end only where its start alone cannot be read."""
    first = sys.stdin.buffer.readline(DOCUMENT.size + 1)
    if first.startswith((PARQUET, ZIP)):
        return first + sys.stdin.buffer.read()
    if first.rstrip().endswith((b"[", b"{")):  # JSON whose records are spread over lines
        return first + sys.stdin.buffer.read(DOCUMENT.size)
    return b"".join([first, *islice(sys.stdin.buffer, lines)])
