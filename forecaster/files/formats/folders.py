"""The data files under a folder."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from forecaster.common.errors import InputError
from forecaster.files.formats.unsupported import unsupported_format

_DATA = re.compile(r"\.(json|jsonl|ndjson|csv|tsv|parquet|gz|bz2|xz|zst|zstd|zip)$", re.IGNORECASE)
# What lies beside the data in an export or a repository, and is passed over without a word.
_BESIDE = re.compile(
    r"^(readme|licen[cs]e|copying|changelog|makefile|_success|thumbs\.db|desktop\.ini)\b"
    r"|\.(md|rst|toml|ya?ml|lock|crc|py|ipynb|r|sh|js|css|png|jpe?g|gif|webp|svg|ico|mp[34]|webm|pdf)$",
    re.IGNORECASE,
)
# What systems, editors and version control leave in a folder. Some of it is named like the data that it describes.
_OF_TOOLS = re.compile(r"__MACOSX|\.[_~#]|\.(git|github|hg|svn|venv|idea|vscode|ipynb_checkpoints|\w*cache)$")
_LOOKS_LIKE_DATA = re.compile(rb'(\xef\xbb\xbf)?[\s\[]*\{\s*"|PAR1|\x1f\x8b|[\w" ]+([,;\t][\w". ]*)+\r?\n')


class Listing(NamedTuple):
    data: list[str]
    others: list[tuple[str, str]]  # each with what it is


def list_folder(folder: str) -> Listing:
    """In order of name. Where a name does not say that a file holds data, its first bytes decide."""
    listing = Listing([], [])
    try:
        for entry in _entries_under(folder):
            if entry.is_dir():
                if _holds_data(entry.path):
                    listing.others.append((entry.path, "a hidden folder, which is read only if you name it"))
            elif _DATA.search(entry.name):
                listing.data.append(entry.path)
            elif not _BESIDE.search(entry.name):
                _add_by_content(listing, entry)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    return listing


def distinct_names(paths: Sequence[str]) -> dict[str, str]:
    """For the files at these paths that share a name, that name with the folders in which they differ."""
    by_name = defaultdict(list)
    for path in paths:
        for file in list_folder(path).data if os.path.isdir(path) else [path]:
            by_name[os.path.basename(file)].append(file)
    names: dict[str, str] = {}
    for files in by_name.values():
        if len(files) > 1:
            shared = os.path.commonpath([os.path.dirname(os.path.abspath(file)) for file in files])
            names |= {file: os.path.relpath(file, shared).replace(os.sep, "/") for file in files}
    return names


def _add_by_content(listing: Listing, entry: os.DirEntry[str]) -> None:
    with open(entry.path, "rb") as file:
        head = file.read(1000)
    is_hidden = entry.name.startswith(".")
    if not _LOOKS_LIKE_DATA.match(head):
        if not is_hidden:
            listing.others.append((entry.path, unsupported_format(head) or "not CSV, JSON or Parquet"))
    elif is_hidden:  # perhaps an unfinished copy of another file
        listing.others.append((entry.path, "a hidden file of no known type, which is read only if you name it"))
    else:
        listing.data.append(entry.path)


def _holds_data(folder: str) -> bool:
    return any(_DATA.search(name) for _, _, names in os.walk(folder) for name in names)


def _entries_under(top: str) -> Iterator[os.DirEntry[str]]:
    """The files, and the hidden folders, which are not entered. Links are followed, but to each folder only once."""
    waiting, visited = [top], set()
    while waiting:
        folder = waiting.pop()
        if (real := os.path.realpath(folder)) in visited:
            continue
        visited.add(real)
        with os.scandir(folder) as found:
            entries = [entry for entry in found if not _OF_TOOLS.match(entry.name)]
        entries.sort(key=lambda entry: entry.name)
        yield from (entry for entry in entries if entry.is_file() or (entry.is_dir() and entry.name.startswith(".")))
        waiting += [entry.path for entry in reversed(entries) if entry.is_dir() and not entry.name.startswith(".")]
