"""Choosing the threads to wake before their timers, where sleeping on under --min-change would mislead.

**The leaders.** A parked thread keeps the score that it had, and comes to lead a ranking when the threads above it
sink, as they do at night. So parked leaders get the ticks that they would miss, and those that sink make way in turn.

**After a change** of fit or of options, the timers were set by forecasts that no longer hold. So all of a partition's
live threads are walked through once, and each is judged again.
"""

from forecaster.engine.batch import Batch
from forecaster.engine.settings import Settings
from forecaster.model.base import Model

NO_SLEEPERS, MIXED = "", "mixed"  # in place of a plan's name


def plan_of(settings: Settings, model: Model) -> str:
    """A name for all that decides when a thread wakes. A learner's small updates between fits do not count."""
    if not settings.min_change:
        return NO_SLEEPERS
    schedule = settings.min_change, settings.first_tick, settings.retire_after
    return " ".join(map(str, (model.fit_id, *schedule, settings.sections, *settings.rankings)))


def choose(batch: Batch, settings: Settings, plan: str) -> None:
    """Note which leaders the store is to give, and whether it is to go on with a walk."""
    partition, progress = batch.partition, batch.partition.review
    if partition.plan != plan:
        partition.plan = plan if partition.plan == NO_SLEEPERS else MIXED
    if partition.plan == MIXED:
        # A change during a walk does not restart it, or a large partition's last threads might never be reached.
        progress.walk_plan = plan if not progress.cursor or progress.walk_plan == plan else MIXED
        batch.walks = True
    time = batch.ticked_until(settings)
    has_moved = abs(time - progress.leaders_at) >= settings.first_tick / 2
    if settings.min_change and has_moved and not progress.sections:
        progress.leaders_at, progress.sections = time, [*partition.sections, None]


def conclude(batch: Batch) -> None:
    """Go on to the next section's leaders, unless new scores may have brought other threads to the top of this one."""
    partition, progress = batch.partition, batch.partition.review
    if batch.walks and not progress.cursor:
        partition.plan = progress.walk_plan
    if progress.sections and not batch.woken_early:
        progress.sections.pop()
