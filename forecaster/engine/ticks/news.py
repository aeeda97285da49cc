"""Under --min-change, whether a tick is news, and which of a silent thread's ticks will be the first that is."""

from collections.abc import Sequence

import numpy as np

from forecaster.engine.frozen import Frozen
from forecaster.engine.settings import Settings
from forecaster.engine.ticks.schedule import Schedule
from forecaster.engine.tracked import Tracked
from forecaster.model.base import Model
from forecaster.model.forecast import means_to_come

FEW_ROWS = 32  # up to which a call of the model costs more than its rows, so each thread looks several ticks ahead


def is_news(expected: Sequence[float], published: Sequence[float], share: float) -> bool:
    """Whether the expected new comments at any horizon have moved by `share` of those published, and of one comment.

    >>> [is_news([new], [old], 0.1) for new, old in ((19, 20), (17, 20), (0.01, 0.05))]
    [False, True, False]
    """
    for new, old in zip(expected, published, strict=True):
        if new != old and abs(new - old) >= (share * old if old > 1 else share):
            return True
    return False


def first_news(
    threads: Sequence[tuple[Tracked, int]], schedule: Schedule, settings: Settings, model: Model
) -> list[int]:
    """For each thread and tick's number, the first tick from there on that will be news, or else the last of all.

    What a silent thread's mean will be at each tick is known already, and needs no inversion.
    """
    frozen = Frozen(model)
    for thread, _ in threads:
        frozen.add(thread, thread.heading("", thread.newest, "tick"))
    at_newest, silences = frozen.moments, np.array(schedule.silences)
    published = [thread.sleep.published_means for thread, _ in threads]
    found = [schedule.last] * len(threads)
    untried = {row: range(first, schedule.last) for row, (_, first) in enumerate(threads)}
    while untried:
        stride = max(FEW_ROWS // len(untried), 1)
        trials = [(row, number) for row, numbers in untried.items() for number in numbers[:stride]]
        rows, numbers = np.array(trials).T
        means = means_to_come(model, at_newest.take(rows).later(silences[numbers]), settings.horizons)
        for (row, number), expected in zip(trials, means.tolist(), strict=True):
            if row in untried and is_news(expected, published[row], settings.min_change):
                found[row] = number
                del untried[row]
        untried = {row: rest[stride:] for row, rest in untried.items() if len(rest) > stride}
    return found
