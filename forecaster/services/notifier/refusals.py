"""Telling an alert that a receiver will never take from a receiver that refuses some or all of what it is sent.

No status tells them apart, since a broken backend can answer 400 as well as 404. So each refused alert is compared
with those that get through. A refusal is a *strike* if it is the alert's first, or if the receiver has taken another
since its last. A burst of refusals, however long, is therefore one strike.

An alert that crashes the receiver looks like an outage. So a long outage is also tried with later alerts, and a failure
counts as a refusal once another alert has got through meanwhile.
"""

import random
from collections import deque
from collections.abc import Sequence

from forecaster.services.notifier.outbox import Parcel

# An alert is at fault once it has this many strikes for each try that the unluckiest of the latest deliveries needed.
# Whatever share of requests is refused at random, a good alert then has at most about one chance in a million.
STRIKES_PER_TRY, DELIVERIES_COMPARED = 10, 100
BROKEN_AFTER = 20  # refusals in a row, after which the log blames the receiver
OLDEST_RETRIED = 10  # refused parcels that take turns, which keeps them roughly in order
FAILURES_ALONE = 4  # of the oldest parcel in an outage, after which every other try is a later one's


class Refusals:
    def __init__(self) -> None:
        self._deliveries = self._in_a_row = self._failures = 0
        self._tries_needed = deque([1], DELIVERIES_COMPARED)

    @property
    def seems_broken(self) -> bool:
        return self._in_a_row >= BROKEN_AFTER

    def choose(self, parcels: Sequence[Parcel], may_retry: bool) -> Parcel | None:
        """The oldest that was never refused, or one that was.

        It is drawn at random, or an alert could fall into step with a load balancer and always meet its bad backend.
        Each refusal in a row lets one more into the draw, so that bad alerts cannot keep out those behind them.
        """
        new = [parcel for parcel in parcels if not parcel.strikes]
        turns, is_oldest_turn = divmod(self._failures - FAILURES_ALONE, 2)
        if turns >= 0 and not is_oldest_turn and len(new) > 1:
            return new[1 + turns % (len(new) - 1)]
        refused = [parcel for parcel in parcels if parcel.strikes and may_retry]
        candidates = new[:1] + refused[: OLDEST_RETRIED + self._in_a_row]
        return random.choice(candidates) if candidates else None

    def delivered(self, parcel: Parcel) -> None:
        self._deliveries, self._in_a_row, self._failures = self._deliveries + 1, 0, 0
        self._tries_needed.append(parcel.strikes + 1)

    def failed(self, parcel: Parcel) -> bool:
        """As in an outage. Returns whether the parcel itself is the cause."""
        self._failures += 1
        if parcel.deliveries_at_last_strike is None:
            parcel.deliveries_at_last_strike = self._deliveries
        return parcel.deliveries_at_last_strike != self._deliveries and self.refused(parcel)

    def refused(self, parcel: Parcel) -> bool:
        """Returns whether the parcel itself is the cause."""
        self._in_a_row += 1
        if parcel.deliveries_at_last_strike != self._deliveries:
            parcel.strikes, parcel.deliveries_at_last_strike = parcel.strikes + 1, self._deliveries
        return parcel.strikes >= STRIKES_PER_TRY * max(self._tries_needed)
