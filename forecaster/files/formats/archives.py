"""The bytes inside a compressed file, told by content, and a guard against archives that only expand."""

import bz2
import lzma
import os
import re
import shutil
import stat
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import IO, Any

import zstandard

from forecaster.common.errors import InputError

CHUNK = 1 << 16
# zlib and zstd return all that their input holds, and a KiB of zstd can hold 32 MiB.
_COMPRESSED_CHUNK = 1 << 10
_LARGEST_WINDOW = 1 << 31  # which Reddit's dumps use
_FRAMES: dict[bytes, Callable[[], Any]] = {
    rb"\x1f\x8b": partial(zlib.decompressobj, wbits=31),
    # A frame, or the skippable one that parallel compressors write first.
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda: zstandard.ZstdDecompressor(
        max_window_size=_LARGEST_WINDOW
    ).decompressobj(),
    rb"BZh[1-9]": bz2.BZ2Decompressor,
    rb"\xfd7zX": partial(lzma.LZMADecompressor, memlimit=_LARGEST_WINDOW),
}
ZIP, _EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WORKBOOK = "this is an Excel workbook; save the sheet as CSV"
# An archive is refused once it has given this many bytes with no event, unless it is packed no tighter than real data.
_MOST_WITHOUT_EVENT = 32 << 20
_HIGHEST_RATIO = 100
_LINE_COST = 16  # bytes that a line counts for beside its own, since even an empty one takes time to read


class Unpacked:
    """`head` is the first four bytes, which have been read from the stream. Call `note_event` at each event."""

    def __init__(self, stream: IO[bytes], head: bytes) -> None:
        self._stream, self._head = stream, head
        self.read = 0  # bytes of the stream
        self._read_at_event = self._expanded_since_event = 0

    def note_event(self) -> None:
        self._read_at_event, self._expanded_since_event = self.read, 0

    def __iter__(self) -> Iterator[bytes]:
        if self._head == _EXCEL:
            raise InputError(_WORKBOOK)
        new_frame = next((new for magic, new in _FRAMES.items() if re.match(magic, self._head)), None)
        if new_frame is None and self._head != ZIP:
            yield from self._chunks(CHUNK)
            return
        for data in _decompress(self._chunks(_COMPRESSED_CHUNK), new_frame) if new_frame else self._unzip():
            self._expanded_since_event += len(data) + _LINE_COST * data.count(b"\n")
            read_since_event = self.read - self._read_at_event
            if self._expanded_since_event > max(_MOST_WITHOUT_EVENT, _HIGHEST_RATIO * read_since_event):
                raise InputError("the archive keeps expanding, but holds no more events")
            yield data

    def _chunks(self, size: int) -> Iterator[bytes]:
        read = getattr(self._stream, "read1", self._stream.read)  # a pipe gives what it has
        for chunk in chain([self._head], iter(partial(read, size), b"")):
            self.read += len(chunk)
            yield chunk

    def _unzip(self) -> Iterator[bytes]:
        try:
            with seekable(self._stream, self._head) as file, zipfile.ZipFile(file) as archive:
                names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
                if "[Content_Types].xml" in names or "mimetype" in names:
                    raise InputError(_WORKBOOK)
                if len(names) != 1:
                    raise InputError(f"the zip archive holds {len(names)} files; unpack it, and name those to read")
                with archive.open(names[0]) as member:
                    while data := member.read(CHUNK):
                        self.read = file.tell()
                        yield data
        except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError) as error:
            raise InputError(f"the archive is damaged, truncated or encrypted: {error}") from None


@contextmanager
def seekable(stream: IO[bytes], head: bytes) -> Iterator[IO[bytes]]:
    """Zip and Parquet are read from their end, so a pipe is copied to a file first."""
    if stream.seekable() and stat.S_ISREG(os.fstat(stream.fileno()).st_mode):  # on Windows, pipes claim to seek
        stream.seek(0)
        yield stream
        return
    with tempfile.TemporaryFile() as copy:
        copy.write(head)
        shutil.copyfileobj(stream, copy)
        yield copy


def _decompress(chunks: Iterator[bytes], new_frame: Callable[[], Any]) -> Iterator[bytes]:
    """Frame by frame, because zstandard's stream reader takes a cut archive for a whole one."""
    frame = new_frame()
    for chunk in chunks:
        while chunk:
            if frame.eof:
                if not (chunk := chunk.lstrip(b"\0")):  # padding
                    break
                frame = new_frame()
            try:
                yield from _expand(frame, chunk)
            except (zlib.error, zstandard.ZstdError, lzma.LZMAError, OSError) as error:
                raise InputError(f"the archive is damaged: {error}") from None
            chunk = frame.unused_data
    if not frame.eof:
        raise InputError("the archive is truncated")


def _expand(frame: Any, chunk: bytes) -> Iterator[bytes]:
    if hasattr(frame, "needs_input"):  # bzip2 and xz, whose KiB can hold a GiB
        yield frame.decompress(chunk, CHUNK)
        while not (frame.needs_input or frame.eof):
            yield frame.decompress(b"", CHUNK)
    else:
        data = frame.decompress(chunk)
        yield from (data[start : start + CHUNK] for start in range(0, len(data), CHUNK))
