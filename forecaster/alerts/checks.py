"""What a rule is shown of a thread, and what it answers."""

import hashlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import orjson

from forecaster.alerts.marks import Marks
from forecaster.model.messages import SCHEMA

Tally = tuple[int, int]  # a thread's comments that are evidence of a crowd, and those that are only implied


class Arrival(NamedTuple):
    """One event that a thread has counted."""

    weight: int  # as evidence of a crowd: 1 for most comments, and 0 for a post or one of an account's flood
    implied: int  # comments that it tells of, and that were never seen
    behind: float  # how much earlier it is dated than the thread's latest comment
    lag: float  # and than the latest events of the whole stream

    @classmethod
    def between(cls, before: Tally, after: Tally, behind: float = 0.0, lag: float = 0.0) -> "Arrival":
        """A comment that takes the place of an implied one is no news."""
        (had_evidence, had_implied), (evidence, implied) = before, after
        replaced = max(had_implied - implied, 0)
        weight = max(evidence - had_evidence - replaced, 0)
        return cls(weight, max(implied - had_implied, 0), behind, lag)


class Check(NamedTuple):
    """A thread at the moment of a forecast. The checks of one thread share their marks, and come in order."""

    now: float
    observed: int
    crowd: int  # as `observed`, but without any account's flood
    arrivals: Sequence[Arrival]  # since its last check
    marks: Marks
    count_until: Callable[[float], int]  # its comments up to an earlier time
    section: float = math.nan  # as the value of a feature


class Firing(NamedTuple):
    row: int  # among the checks
    number: int  # among the rule's alerts on this thread, from 1
    details: dict[str, Any]


def alert_message(
    rule: str, number: int, thread_id: str, as_of: float, details: dict[str, Any], forecast: bytes
) -> bytes:
    """The id holds no time and no count, so a redelivery repeats it even if the batches or the model were different."""
    named_by = [rule, thread_id] if number == 1 else [rule, thread_id, number]
    identity = hashlib.sha256(orjson.dumps(named_by)).hexdigest()[:24]
    about = {"schema": SCHEMA, "alert_id": identity, "rule": rule, "thread_id": thread_id, "as_of": as_of}
    return orjson.dumps({**about, **details, "forecast": orjson.Fragment(forecast)})
