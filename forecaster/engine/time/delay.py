"""How late a thread's comments arrive. That much of the latest time is unobserved, and is not the thread's silence.

A comment's *lag* is how far the site's time is past its own when it comes. A *delivery* is all that come together.
The first of a delivery has waited longest, so its lag covers both a slow source and one that is polled. Only a lag that
two deliveries in a row have shown is believed, since one alone may be a straggler or a page of history.
"""

from typing import NamedTuple

SHORTEST, LONGEST = 1.0, 900.0  # a lag under the first is none, and one above the second belongs to history
SAME_DELIVERY = 0.5  # seconds between two arrivals
HALF_LIFE = 10.0  # of a delay that is no longer seen, as a multiple of the delay itself
PROMPT_SHARE, PROMPT_HALF_LIFE = 0.02, 30.0  # lags under this share of the delay halve it in so many seconds
MARGIN = 1.2
STEPS = 1024  # of a second, in which a delay is kept, so that storing it as a 32-bit float does not change it


class Delay(NamedTuple):
    usual: float = 0.0
    first_lag: float = 0.0  # in the latest delivery
    last_lag: float = 0.0  # that the latest comment had, had it come just with that delivery's first

    @property
    def seconds(self) -> float:
        return round(MARGIN * self.usual)

    def with_comment(self, lag: float, gap: float) -> "Delay":
        """After a new latest comment, dated `gap` after the one before it.

        >>> delay, seen = NO_DELAY, []
        >>> for lag in (20, 10, 0) * 2:  # a comment each ten seconds, delivered each thirty
        ...     delay = delay.with_comment(lag, 10)
        ...     seen.append(delay.seconds)
        >>> seen
        [0, 0, 0, 19, 18, 14]
        """
        usual, first_lag, last_lag = self
        if usual:
            usual *= 0.5 ** (gap / (HALF_LIFE * usual))
        last_lag = max(last_lag - gap, 0.0)
        if lag > last_lag + SAME_DELIVERY:
            shown = lag if lag <= LONGEST else 0.0
            usual, first_lag, last_lag = max(usual, min(shown, first_lag)), shown, lag
        if lag < max(SHORTEST, PROMPT_SHARE * usual):  # as after an outage. In a delivery, only the last few are
            kept = 0.5 ** (gap / PROMPT_HALF_LIFE)
            usual, first_lag = usual * kept, first_lag * kept
        if max(usual, first_lag, lag) < SHORTEST:
            return NO_DELAY
        return Delay(round(usual * STEPS) / STEPS if usual >= SHORTEST else 0.0, first_lag, last_lag)


NO_DELAY = Delay()
