"""What a thread remembers of the alert rules."""

import hashlib
import math
from typing import Any

# Per rule: the time of the forecast that a surge is measured against, and its bound.
Marks = dict[bytes, tuple[float, float]]
FIRED = (math.inf, math.inf)
Firing = tuple[int, dict[str, Any]]  # the row, and the alert's own fields


def mark_key(name: str) -> bytes:
    return hashlib.blake2b(name.encode(), digest_size=8).digest()
