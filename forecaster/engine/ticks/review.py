"""Choosing the threads to look at before their timers, where leaving them would mislead.

**The leaders.** Under --min-change a parked thread keeps the score that it had, and comes to lead a ranking when the
threads above it sink, as they do at night. So parked leaders get the ticks that they would miss, and those that sink
make way in turn.

**After a change** of model or of options, the timers and the scores come from forecasts that no longer hold. So all of
a partition's live threads are walked through once, and each is scored and judged again.
"""

from forecaster.engine.batch import Batch
from forecaster.engine.settings import Settings
from forecaster.engine.ticks.plan import NO_PLAN, Plan


def choose(batch: Batch, settings: Settings, plan: Plan) -> None:
    """Note which leaders the store is to give, and whether it is to go on with a walk."""
    partition, progress = batch.partition, batch.partition.review
    if not partition.plan.holds_under(plan):
        partition.plan, batch.walks = NO_PLAN, True
        # A change during a walk does not restart it, or a large partition's last threads might never be reached.
        if not progress.cursor:
            progress.walk_plan = plan
        elif not progress.walk_plan.holds_under(plan):
            progress.walk_plan = NO_PLAN
    time = batch.ticked_until(settings)
    has_moved = abs(time - progress.leaders_at) >= settings.first_tick / 2
    if settings.min_change and has_moved and not progress.sections:
        progress.leaders_at, progress.sections = time, [*partition.sections, None]


def conclude(batch: Batch, settings: Settings) -> None:
    """Go on to the next section's leaders, unless new scores may have brought other threads to the top of this one."""
    partition, progress = batch.partition, batch.partition.review
    if batch.walks and not progress.cursor:
        partition.plan, partition.filled = progress.walk_plan, settings.rankings
    if progress.sections and not batch.woken_early:
        progress.sections.pop()
