"""The figures of the sizing guide: python -m benchmarks.sizing [memory] [--paced EVENTS [--beside CHECKOUT]]

memory   Redis's bytes for a thread, with its timer and rankings, as it goes quiet and retires
--paced  the crowded stream of `benchmarks.sustained`, sent a few minutes at a time as a live site would send it.
         No batch then holds both a thread's event and the ticks that follow, and the rankings are always current
"""

import argparse
import json
import tempfile
from bisect import bisect_right
from pathlib import Path

import numpy as np

from benchmarks import sustained
from benchmarks.shared.harness import PARTITIONS, cpu_seconds, fill, servers
from benchmarks.sustained import DAY, HOUR, LAST_POSTS, QUIET
from forecaster.events import Decoder, Event
from forecaster.files.formats.files import read_events
from forecaster.services.ingest.replay import in_order
from tests.rig import T0, thread, until

THREADS = 10_000
# A site like Bluesky, where few posts get a comment.
RARE_COMMENTS = {
    "background": {"family": "exponential", "rate": 1 / 3600, "mass": 0.2},
    "kernel": {"family": "exponential", "rate": 1 / 600},
    "xi": 0.3,
}


def send_and_wait(rig, events):
    """Until the worker has also done the ticks that they bring."""

    def is_done():
        clocks = rig.store.clocks(PARTITIONS)
        overdue = (rig.redis.zcount(rig.key("due", number), 0, clock) for number, clock in enumerate(clocks))
        return rig.offset() == wanted and not any(overdue)

    wanted = rig.offset() + len(events)
    fill(rig, events)
    until(is_done, 600)


def clock_movers(rig, time):
    """Enough events for each partition to believe the time. They all belong to one thread there."""
    names = (next(rig.names_in(number, "clock-")) for number in range(PARTITIONS))
    return [Event(name, time, f"{time}-{index}", name) for name in names for index in range(LAST_POSTS)]


def bytes_per_thread(comments, *options):
    """When just active, after a day of silence, and once retired."""
    ages = range(60, 60 * comments + 1, 60)
    events = in_order(event for number in range(THREADS) for event in thread(f"t{number:06}", ages))
    with servers() as rig:
        until(rig.process("--conflate", "--score-sample", 0, *options).ready)
        send_and_wait(rig, clock_movers(rig, T0))
        empty, sizes = rig.redis.info()["used_memory"], []
        for some in (events, clock_movers(rig, T0 + DAY), clock_movers(rig, T0 + 3 * DAY)):
            send_and_wait(rig, some)
            memory = rig.redis.memory_stats()
            sizes.append(round((memory["total.allocated"] - memory["clients.normal"] - empty) / THREADS))
    return sizes


def memory():
    with tempfile.TemporaryDirectory() as folder:
        (rare := Path(folder, "rare.json")).write_text(json.dumps(RARE_COMMENTS))
        for comments, model in ((0, ("--model", rare)), (8, ("--model", "default"))):
            for options in ((), QUIET):
                sizes = bytes_per_thread(comments, *model, *options)
                print(f"{comments} comments {' '.join(options)}: active, quiet and retired take {sizes}", flush=True)


def paced_run(events, checkout):
    """The messages, and the worker's CPU seconds. The steps grow from two minutes as the site goes quiet."""
    first, last = events[0].ts, events[-1].ts
    spells = (first, first + 3 * HOUR, 120), (first + 3 * HOUR, last, 900), (last, last + 2 * DAY + HOUR, HOUR)
    times, sent = [event.ts for event in events], 0
    with servers() as rig, checkout.serve(rig, *QUIET) as (processes, _, _):
        until(rig.workers[0].ready)
        before = cpu_seconds(processes)
        for now in np.concatenate([np.arange(*spell) for spell in spells]).tolist():
            reached = bisect_right(times, now)
            send_and_wait(rig, events[sent:reached] + clock_movers(rig, now))
            sent = reached
        return real_forecasts(rig), cpu_seconds(processes) - before


def real_forecasts(rig):
    messages = (one for one in rig.forecasts() if not one["thread_id"].startswith(("clock-", "the-end-")))
    return sorted(messages, key=lambda one: one["as_of"])


def paced(events, checkouts):
    with servers() as rig:
        sustained.until_all_retire(rig, events, checkouts[0])
        full = real_forecasts(rig)
    for checkout in checkouts:
        messages, seconds = paced_run(events, checkout)
        print(
            f"paced, {checkout.name}: {len(events) / seconds:.0f} events per CPU second, "
            f"{len(messages) / len(events):.2f} messages an event",
            flush=True,
        )
        if checkout is checkouts[0]:
            sustained.compare_readers(full, messages, events[0].ts + HOUR, events[-1].ts)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("memory", nargs="?", choices=["memory"])
    parser.add_argument("--paced", metavar="EVENTS")
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT", help="another checkout to compare this one with")
    parser.add_argument("--models", type=Path, metavar="FOLDER", help="keep the fitted models here, and use them again")
    args = parser.parse_args()
    if args.memory or not args.paced:
        memory()
    if args.paced:
        events = in_order(read_events([args.paced], Decoder()))
        with sustained.fitted_checkouts(events, args.beside, args.models) as checkouts:
            paced(sustained.crowded(events[:40_000]), checkouts)


if __name__ == "__main__":
    main()
