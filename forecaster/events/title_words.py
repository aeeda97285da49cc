"""A title as a set of 16-bit hashes: of its words, of parts and pairs of them, and of its form.

Model files hold a weight for each hash, so a change to what is hashed here changes the meaning of those files.
"""

import math
import re
import struct
from functools import lru_cache
from unicodedata import normalize
from zlib import crc32

from forecaster.events.event import TITLE
from forecaster.events.features import TEXT_FROM, feature_value, is_plainly_text

HASHES = 2**16  # that there can be
MOST_HASHES = 128  # of one title
LONGEST_TITLE = 300  # characters; the rest is not read
STEM = 5  # letters at the start of a word that is longer than a PIECE, which its other forms share
LONGEST_WORD = 20  # letters; a longer run is taken for several words without spaces
PIECE = 4  # letters in each of the overlapping pieces of such a run

# Letters of one kind in a row make a word. The ranges are written out since what Unicode calls a letter leaves out
# combining marks, and differs between its versions.
_SPACED = (
    "0-9a-z\u00df-\u00f6\u00f8-\u05ff"  # Latin, Greek, Cyrillic, Armenian and Hebrew
    "\u0620-\u06d3\u06d5-\u0963\u0966-\u0dff"  # Arabic and the scripts of India, less punctuation
    "\u10a0-\u10ff\u1200-\u135f\u1e00-\u1fff"  # Georgian, Ethiopic, and more of Latin and Greek
)
_UNSPACED = "\u0e00-\u109f\u1780-\u17ff"  # Thai, Lao, Tibetan, Burmese and Khmer
# Any other character is a word by itself. That suits Chinese, Japanese, Korean, emoji and punctuation.
_WORD = re.compile(f"[{_SPACED}]+|[{_UNSPACED}]+|[^ ]")
_IS_UNSPACED = re.compile(f"[{_UNSPACED}]").match
_DIGIT = re.compile("[0-9]")


def title_words(raw: object) -> bytes:
    """The hashes of a title's words. As with its value, it does not matter whether a number came as text.

    >>> title_words(1984) == title_words("1984.0") != title_words(None) == title_words(" ") == b""
    True
    """
    if type(raw) is str and is_plainly_text(text := raw.strip()):
        return hash_title(text)
    value = feature_value(TITLE, raw)
    if math.isnan(value):
        return b""
    return hash_title(str(raw).strip() if value >= TEXT_FROM else f"{value:.16g}")


def hash_title(title: str) -> bytes:
    """The distinct hashes, two bytes each. They are sorted, and so do not follow the order of the words.

    >>> len(hash_title("Is it safe?")) // 2  # four words, four pairs and four facts of form
    12
    >>> hash_title("Ｉs  it safe？") == hash_title("Is it safe?")
    True
    """
    title = title[:LONGEST_TITLE]
    if not title.isascii():
        title = normalize("NFKC", title.encode(errors="replace").decode())  # half an emoji becomes a question mark
    title = " ".join(title.split())
    words = _WORD.findall(title.casefold())
    encoded = [word.encode() for word in words]
    alone = list(map(crc32, encoded))
    parts = [crc32(part.encode()) for word in words if len(word) > PIECE for part in _parts(word)]
    # A checksum that goes on from that of the word before is the pair's. The first says how the title begins.
    pairs = map(crc32, encoded, [1, *alone])
    distinct = list(dict.fromkeys([*_form(title), *alone, *parts, *pairs]))
    hashes = sorted({checksum % HASHES for checksum in distinct[:MOST_HASHES]})
    return struct.pack(f"<{len(hashes)}H", *hashes)


def _parts(word: str) -> list[str]:
    if len(word) > LONGEST_WORD or _IS_UNSPACED(word):
        return [word[first : first + PIECE] for first in range(len(word) - PIECE + 1)]
    return [word[:STEM]]


def _form(title: str) -> tuple[int, ...]:
    """Checksums of its length, its use of capitals and digits, and how it ends."""
    length = (len(title) ** 2).bit_length()  # in steps of √2
    case = title[:1].isupper(), title.isupper(), title.istitle(), title[1:].islower()
    ending = "" if title[-1:].isalnum() else title[-1:]
    return _checksums_of_form(length, case, bool(_DIGIT.search(title)), ending)


@lru_cache(maxsize=1024)
def _checksums_of_form(length: int, case: tuple[bool, ...], has_digits: bool, ending: str) -> tuple[int, ...]:
    """No word has a colon in it, as these facts do."""
    digits = b"digits:yes" if has_digits else b"digits:no"
    return tuple(map(crc32, (b"length:%d" % length, b"case:%d%d%d%d" % case, digits, b"end:" + ending.encode())))
