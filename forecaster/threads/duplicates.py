"""The ids of a long thread's comments, in buckets that are read and written one at a time.

This is linear hashing: the buckets grow by one at a time, each new one taking about half of an earlier one's ids. So
the work for an event does not grow with the thread, and an id costs little more than its hash.
"""

from collections.abc import Iterable
from hashlib import blake2b

HASH_BYTES, PER_BUCKET = 8, 64
Buckets = dict[int, bytes]


def wanted(count: int, event_ids: Iterable[str]) -> set[int]:
    """The buckets, of a thread with `count` ids in them, that adding these ids may touch."""
    hashes, buckets = list(map(_hash, event_ids)), _buckets(count)
    sources = (_source(new) for new in range(buckets, _buckets(count + len(hashes))))
    return {*(_place(digest, buckets) for digest in hashes), *(source for source in sources if source < buckets)}


def add(buckets: Buckets, count: int, event_id: str) -> bool:
    """Put the id beside the `count` that are there, unless it is one of them."""
    digest = _hash(event_id)
    place = _place(digest, _buckets(count))
    if digest in (bucket := buckets.get(place, b"")):
        return False
    buckets[place] = bucket + digest
    if (new := _buckets(count)) < _buckets(count + 1):
        source, buckets[new] = buckets.get(_source(new), b""), b""
        buckets[_source(new)] = b""
        for first in range(0, len(source), HASH_BYTES):
            moved = source[first : first + HASH_BYTES]
            buckets[_place(moved, new + 1)] += moved
    return True


def _hash(event_id: str) -> bytes:
    return blake2b(event_id.encode(), digest_size=HASH_BYTES).digest()


def _buckets(count: int) -> int:
    return 1 + count // PER_BUCKET


def _place(digest: bytes, buckets: int) -> int:
    place = int.from_bytes(digest) % (1 << buckets.bit_length())
    return place if place < buckets else _source(place)


def _source(bucket: int) -> int:
    """The one that it splits from."""
    return bucket - (1 << bucket.bit_length() - 1)
