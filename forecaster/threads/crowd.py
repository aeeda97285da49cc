"""Which comments are evidence of a crowd.

An account's first comment in a thread always is, and earns the thread some credit. So does a comment after a long
pause. Each further comment of an account spends credit, and without any it is a `REPEAT`: it counts in `observed`, but
the model does not see it. A poster who answers everyone never runs out. A few accounts on their own soon do.

On some sites, as in code review, long exchanges among a few are the rule. So a repeat has a *grade*, by how many
comments in a row its account has written, and a model heeds as many grades as are usual on its site. The last grade is
never heeded, so one account on its own cannot keep a thread rising anywhere.
"""

import logging
import zlib
from bisect import bisect_left
from collections import Counter

from forecaster.common.compiled import Floats
from forecaster.events.rejection import shorten
from forecaster.threads.kinds import REPEAT, UNKNOWN

log = logging.getLogger(__name__)

EARNED, MOST_CREDIT = 2, 8
PAUSE_SECONDS, PAUSE_SHARE = 600.0, 0.2  # a long pause lasts both this long and this share of the thread's age
QUICK_SECONDS, QUICK_AMONG = 120.0, 3  # one of the last few accounts that writes again so soon spends double
ACCOUNTS, HASH_BYTES = 32, 3  # the latest are remembered; more than these in turn are a crowd
LONGEST_RUNS = 1, 2, 4, 8, 14  # in each grade but the last
_RUNS = 16  # the first byte of `accounts` is the run times this, plus the credit
SUSPECT, SUSPECT_SHARE = 10, 0.2  # a name may be shared if it has this many repeats, and this share of them all
MOST_NAMES, MOST_TOLD = 1000, 5  # names that are counted, and warnings


def with_comment(accounts: bytes, author: str | None, silence: float, age: float) -> tuple[bytes, bool]:
    """The thread's accounts after a comment that ends this `silence`, and whether the comment is a repeat.

    `accounts` is empty until an author is known. Then it is a byte for the credit and the latest account's run of
    comments, and each account's hash, the latest first.

    >>> accounts, repeats = b"", []
    >>> for number, author in enumerate("aaaaba"):
    ...     accounts, is_repeat = with_comment(accounts, author, 15, 15 * number)
    ...     repeats.append(is_repeat)
    >>> repeats
    [False, False, True, True, False, False]
    """
    if author is None and not accounts:
        return accounts, False
    (run, credit), known = divmod(accounts[0] if accounts else 0, _RUNS), accounts[1:]
    digest = b"" if author is None else zlib.crc32(author.encode()).to_bytes(4)[:HASH_BYTES]
    place = known.find(digest) if digest else -1
    if place < 0:
        change = EARNED
    elif silence >= max(PAUSE_SECONDS, PAUSE_SHARE * age):
        change = EARNED - 1
    else:
        change = -2 if silence < QUICK_SECONDS and place < QUICK_AMONG * HASH_BYTES else -1
    others = known if place < 0 else known[:place] + known[place + HASH_BYTES :]
    is_repeat = credit + change < 0
    credit = credit if is_repeat else min(credit + change, MOST_CREDIT)
    run = min(run + 1, _RUNS - 1) if place == 0 and change < 0 else 1
    return bytes([_RUNS * run + credit]) + (digest + others)[: ACCOUNTS * HASH_BYTES], is_repeat


def kind_of_repeat(accounts: bytes) -> int:
    """Of the comment that has left the accounts so."""
    return REPEAT + bisect_left(LONGEST_RUNS, accounts[0] // _RUNS)


def heeding(comments: Floats, grades: int) -> Floats:
    """Rows of age, kind and count, in which the repeats of so many grades have become plain comments."""
    if not grades:
        return comments
    comments = comments.copy()
    comments[(comments[:, 1] >= REPEAT) & (comments[:, 1] < REPEAT + grades), 1] = UNKNOWN
    return comments


def without_repeats(comments: Floats, grades: int = 0) -> Floats:
    """Those of so many grades stay, as plain comments."""
    return heeding(comments.compress(comments[:, 1] < REPEAT + grades, axis=0), grades)


class SharedNames:
    """Warns of a name that has many of the repeats, which may be what a site calls all its guests."""

    def __init__(self) -> None:
        self._repeats: Counter[str] = Counter()
        self._total = 0
        self._told: set[str] = set()

    def note(self, author: str) -> None:
        """Of a repeat."""
        if len(self._repeats) > MOST_NAMES:
            self._repeats, self._total = Counter(), 0
        self._repeats[author] += 1
        self._total += 1
        own = self._repeats[author]
        is_suspect = own >= SUSPECT and own >= SUSPECT_SHARE * self._total
        if is_suspect and author not in self._told and len(self._told) < MOST_TOLD:
            self._told.add(author)
            log.warning(
                "warning: %d comments by %s were taken for a flood, and so do not raise their threads' forecasts. If "
                "many people write under that name, list it in --shared-names",
                *(own, shorten(author)),
            )
