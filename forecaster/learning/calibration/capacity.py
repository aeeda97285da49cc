"""How much freedom a site's own network is given, which grows with the data that it learns from."""

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.learning.activity import FEWEST_DAYS_FOR_WEEK
from forecaster.learning.calibration.examples import Examples
from forecaster.learning.calibration.training import Effort
from forecaster.model.fitted import network_inputs as column
from forecaster.model.fitted.classes import Classes
from forecaster.model.fitted.rhythm import DAY

# The network grows and is trained for longer as the comments past each thread's first few go from few to many.
FIRST_FEW, FEW_COMMENTS, MANY_COMMENTS = 20, 5_000, 40_000
FEW_THREADS, MANY_THREADS = 100, 600  # likewise, since a few threads are learned by heart however large they are
CHECKS = 15  # on held-out threads, in a whole run of training
AGE_EMPHASIS = 3.0  # lets the network place a sharp change at some age, such as the fall from a front page
# The date and the hour single out threads, so among few threads a network would use them to learn each one by heart.
THREADS_FOR_CALENDAR, LEAST_CALENDAR_EMPHASIS = 5_000, 0.3
# Over a short time, a change in how threads grow is mostly the news of the day. Over a year, it is likely to last.
TIME_FOR_DRIFT, DRIFT_EMPHASIS = 365 * DAY, 0.6
LATEST = 0.1  # this share of the threads counts as the present, so that the last few days do not stand for it alone
# So many threads must have been as large, as old or as odd before the network counts in full.
FEWEST_ALIKE = {column.SIZE: 8, column.SURPRISE: 12, column.PAST_OLDEST: 8, column.SILENCE: 8, column.VOLATILITY: 8}


def effort_for(sizes: Ints) -> Effort:
    """Large threads give precise outcomes, which a small network that is held near zero cannot follow."""
    comments = np.maximum(sizes - FIRST_FEW, 0).sum()
    by_comments = np.interp(comments, [FEW_COMMENTS, MANY_COMMENTS], [0, 1])
    freedom = float(min(by_comments, np.interp(len(sizes), [FEW_THREADS, MANY_THREADS], [0, 1])))

    def between(for_few: float, for_many: float) -> float:
        return for_few + freedom * (for_many - for_few)

    check_every = round(between(100, 270))
    return Effort(
        folds=3,
        units=8 * round(between(2, 4)),
        steps=CHECKS * check_every,
        batch=128,
        check_every=check_every,
        learning_rate=between(0.004, 0.006),
        decay=between(0.3, 0.05),
        noise=0.2,
    )


def inputs_used(starts: Floats, classes: Classes) -> Floats:
    """The emphasis on each input, for threads with these starts. Zero leaves one out."""
    span = np.ptp(starts)
    calendar = np.clip(len(starts) / THREADS_FOR_CALENDAR, LEAST_CALENDAR_EMPHASIS, 1)
    used = np.ones(column.CLASS_WEIGHTS + len(classes.share))
    used[column.ERA] = DRIFT_EMPHASIS * min(span / TIME_FOR_DRIFT, 1) if span > TIME_FOR_DRIFT / 4 else 0
    used[column.WALL_AGE] = AGE_EMPHASIS
    used[column.DAY_COS : column.HALF_DAY_SIN + 1] = calendar if classes.activity.size else 0
    used[[column.WEEK_COS, column.WEEK_SIN]] = calendar if span >= FEWEST_DAYS_FOR_WEEK * DAY else 0
    return used


def with_one_present(examples: Examples, starts: Floats) -> Examples:
    """The latest threads all get one date, in place. Forecasts then hold every later thread at that date too."""
    dates = examples.inputs[:, column.ERA]
    np.minimum(dates, np.quantile(starts, 1 - LATEST), out=dates)
    return examples


def inputs_trusted(examples: Examples) -> Floats:
    """The value of each input past which the network's influence fades."""
    trusted = np.full(examples.inputs.shape[1], np.inf)
    for index, fewest in FEWEST_ALIKE.items():
        highest = np.full(examples.thread.max() + 1, -np.inf)
        np.maximum.at(highest, examples.thread, examples.inputs[:, index])
        highest = np.sort(highest[highest > -np.inf])
        trusted[index] = highest[max(len(highest) - fewest, len(highest) // 2)]
    return trusted
