"""A site's daily rhythm, as a clock that runs fast at busy hours and slowly at quiet ones."""

import numpy as np

from forecaster.compiled import Floats, compiled

DAY = 86400.0
STEPS = 96


@compiled
def elapsed(clock: Floats, start: float, age: float) -> float:
    """The age of a thread by the site's clock. An empty clock is the ordinary one."""
    if clock.size == 0 or age == np.inf:
        return age
    phase = start % DAY
    return max(_reading(clock, phase + age) - _reading(clock, phase), 0.0)


@compiled
def _reading(clock: Floats, time: float) -> float:
    days = np.floor(time / DAY)
    position = (time - days * DAY) / DAY * STEPS
    step = min(max(int(position), 0), STEPS - 1)
    return float(days * DAY + clock[step] + (position - step) * (clock[step + 1] - clock[step]))


def clock_of(activity: Floats) -> Floats:
    """The clock's readings through one day, from the relative activity in each of its steps."""
    if activity.size == 0:
        return activity
    return np.concatenate([[0.0], np.cumsum(activity) * (DAY / activity.sum())])


def wall_ages(clock: Floats, start: float, ages: Floats) -> Floats:
    """The inverse of `elapsed`."""
    if clock.size == 0:
        return ages
    steps = np.linspace(0, DAY, STEPS + 1)
    days, within = np.divmod(np.interp(start % DAY, steps, clock) + ages, DAY)
    return np.maximum(days * DAY + np.interp(within, clock, steps) - start % DAY, 0)
