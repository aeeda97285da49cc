"""The command that writes one partition's batch: `scripts/commit.lua`, with its keys and arguments."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
import orjson

from forecaster.engine.asking.ranking import RANKED_IN_SECTION, always_ranked_above
from forecaster.engine.settings import Settings, ranking
from forecaster.engine.stored.codec import Codec
from forecaster.learning.online import sample
from forecaster.redis import alert_log
from forecaster.redis.connection import Command
from forecaster.redis.held import HeldBatch, HeldPartition
from forecaster.redis.keys import Keys, top
from forecaster.redis.script import Script

UNBOUNDED = 1e300  # stands for infinity in a ranking
_SCRIPT = Script("commit")
Lists = dict[str, Sequence[Any]]


def commit_command(keys: Keys, batch: HeldBatch, settings: Settings, codec: Codec) -> Command:
    partition = batch.partition
    retired = batch.retired()
    groups = [(None, list({**batch.changed, **batch.scores})), *batch.sections.items()]
    names, arguments = _states(batch, codec)
    names |= {name: [name] for name in ("meta", "due", "checks", "sections")} | alert_log.NAMES
    names |= {f"sample_{part}": [f"sample:{part}"] for part in ("times", "priorities", "retired")}
    names["rankings"] = [top(name, section) for section, _ in groups for name in settings.rankings]
    arguments |= _sample(batch, retired, settings.learns) | alert_log.arguments_of(batch)
    arguments |= {
        "owner": [partition.owner],
        "writes": [partition.writes],
        "clock": [partition.clock.now],
        "meta": list(chain(*_meta(partition, settings).items())),
        "keep_milliseconds": [math.ceil(settings.keep_retired * 1000)],
        "old_checks": batch.checks,
        "new_checks": list(chain(*batch.new_checks)),
        "check_bands": [partition.clock.now + horizon for horizon in _checked_horizons(settings)[:-1]],
        "deleted_ids": batch.deleted,
    }
    if settings.min_change:
        means = [ranking(horizon, None) for horizon in settings.layout.horizons]
        names["mean_rankings"] = [top(name, section) for section, _ in groups for name in means]
        arguments["contenders"] = [partition.contenders]
        arguments["ranked_above"] = list(map(always_ranked_above, (None, *settings.rank_quantiles))) * len(means)
        arguments["ranked_in_section"] = [RANKED_IN_SECTION]
    prefix = keys.of(partition.number, "")
    full_names = {part: [prefix + name for name in some] for part, some in names.items()}
    return _SCRIPT.command(full_names, arguments, _rankings(batch, groups))


def note_reply(batch: HeldBatch, reply: Sequence[Any], settings: Settings) -> None:
    """Bring the partition up to date with what the script said of a batch that it has written."""
    partition = batch.partition
    emptied, bars, next_tick, next_check, partition.live, partition.overdue, waiting = reply
    partition.waiting_checks = Counter(dict(zip(_checked_horizons(settings), waiting, strict=False)))
    partition.writes += 1
    partition.next_tick, partition.next_check = float(next_tick), float(next_check)
    scores = map(float, bars)
    for section in (None, *batch.sections):
        partition.bars[section] = list(islice(scores, len(settings.layout.horizons)))
    for section in map(bytes.decode, emptied):
        partition.sections.discard(section)
        del partition.bars[section]


def _checked_horizons(settings: Settings) -> list[float]:
    """Ascending. A check that waits counts for the shortest horizon within which it falls due."""
    return sorted(horizon for horizon in settings.horizons if horizon < math.inf)


def _meta(partition: HeldPartition, settings: Settings) -> dict[str, Any]:
    return {
        # The next offset; the last record's offset and checksum; and the topic's name, id and partition count.
        "position": orjson.dumps([partition.offset, partition.last_record, partition.source]),
        "leader_epoch": partition.leader_epoch,
        "clock": partition.clock.now,
        "complete": partition.clock.complete,
        "rankings": " ".join(settings.rankings),
        "sections": settings.sections or "",
        "pulse": partition.pulse(not partition.caught_up, partition.polled_at).pack(),
    }


def _states(batch: HeldBatch, codec: Codec) -> tuple[Lists, Lists]:
    """The keys' names and the arguments for the threads' states, and for long threads' buckets of ids."""
    threads, live, expiring = batch.threads, batch.live_to_write(), batch.expiring()
    long = [name for name in batch.changed if threads[name].bucketed]
    names: Lists = {
        "live": [f"thread:{name}" for name in live],
        "retired": [f"thread:{name}" for name in expiring],
        "buckets": [f"ids:{name}" for name in long],
    }
    arguments: Lists = {
        "live_states": [codec.pack(threads[name]) for name in live],
        "retired_states": [codec.pack(threads[name]) for name in expiring],
        "bucket_counts": [len(threads[name].buckets) for name in long],
        "buckets": [part for name in long for pair in threads[name].buckets.items() for part in pair],
        "buckets_retired": [int(threads[name].retired) for name in long],
    }
    return names, arguments


def _rankings(batch: HeldBatch, groups: Sequence[tuple[str | None, list[str]]]) -> dict[str, Any]:
    """The timers; and the scores of all threads, and then of each section."""
    is_out = {name: thread.retired or thread.hidden for name, thread in batch.threads.items()}
    live = [[one for one in ids if one in batch.scores and not is_out[one]] for _, ids in groups]
    gone = [
        [one for one in ids if is_out[one]] + batch.missing + batch.left.get(name or "", []) for name, ids in groups
    ]
    by_ranking = [np.array([batch.scores[one] for one in ids]).T.ravel() for ids in live]
    timers = {thread_id: time for thread_id, time in batch.next_ticks.items() if time < math.inf}
    return {
        "sections": list(batch.sections),
        "timer_ids": list(timers),
        "timer_times": list(timers.values()),
        "untimed_ids": batch.retired() + batch.missing,
        "live_counts": list(map(len, live)),
        "live_ids": list(chain(*live)),
        "gone_counts": list(map(len, gone)),
        "gone_ids": list(chain(*gone)),
        "scores": np.concatenate(by_ranking).clip(max=UNBOUNDED),
    }


def _sample(batch: HeldBatch, retired: list[str], admit: bool) -> Lists:
    """The arguments for the learner's sample. New threads join it only if `admit`."""
    offered = batch.new_threads if admit else []
    return {
        "sample_size": [sample.MOST_THREADS // int(batch.partition.source["partitions"])],
        "sample_expiry": [max(batch.partition.clock.now - sample.SPAN, -UNBOUNDED)],
        "sample_times": [part for one in offered for part in (float(batch.threads[one].appeared), one)],
        "sample_priorities": [part for one in offered for part in (sample.priority(one), one)],
        "retired_ids": retired,
        "retired_times": [float(batch.threads[one].appeared) - sample.SAME_THREAD_WITHIN for one in retired],
    }
