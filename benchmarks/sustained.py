"""What a real stream costs: python -m benchmarks.sustained EVENTS [PART...] [--beside CHECKOUT] [--quix PYTHON]

The model is fitted on the file's first 60% of threads, each watched for a day. The parts:

  backlog     the file as it is, under --min-change. Most ticks are skipped, as a worker is behind. With --quix, also
              through Quix Streams and LightGBM (see peers/quix.py), which have no ticks
  sustained   its first 40,000 events under --min-change, with all threads posted within two hours as on a busy
              site, and with the ticks of a live stream until the last thread has retired
  every_tick  the same without --min-change
  quiet       how many messages --min-change saves, and what that does to a reader's top 10
  redis       bytes per thread after the first 60,000 events
  workers     two workers against one

The first three give events per second of CPU time, which other load on the machine changes far less than wall time.
The contenders take turns within each round, and each ratio is taken within a round.
"""

import argparse
import json
import signal
import statistics
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.shared.checkouts import HERE, Checkout
from benchmarks.shared.harness import PARTITIONS, brokers, drain, fill, peer, serve, timed
from forecaster.engine.stored.codec import read_state
from forecaster.events import Decoder, Event
from forecaster.files.formats.files import read_events
from forecaster.services.ingest.replay import in_order
from tests.rig import until, write_events

HOUR, DAY = 3600.0, 86400.0
QUIET = "--min-change", "35%"
LAST_POSTS = 6  # in each partition, which is enough for its clock to believe them


class Setup(NamedTuple):
    new_rig: Callable
    events: list[Event]
    checkouts: list[Checkout]  # this one is first
    rounds: int
    quix: Callable | None  # a consumer for `drain`

    @property
    def model(self):
        return "--model", self.checkouts[0].model


def training_events(events):
    """All that happened before the first 60% of threads had been posted."""
    posts = [event.ts for event in events if event.parent_id is None]
    return [event for event in events if event.ts < posts[int(0.6 * len(posts))]]


def quix_consumer(python, events, models):
    """Fit its models on the events, unless an earlier run left them."""
    script = python, HERE / "benchmarks" / "peers" / "quix.py"
    if not models.exists():
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([*script, "fit", write_events(Path(folder, "events.jsonl"), events), models], check=True)
    return partial(peer, [*script, "serve", models])


def crowded(events):
    """Each thread keeps its ages."""
    first, last, shifts = events[0].ts, events[-1].ts, {}
    for event in events:
        shifts.setdefault(event.thread_id, (event.ts - first) * (2 * HOUR / (last - first) - 1))
    return in_order(event._replace(ts=event.ts + shifts[event.thread_id]) for event in events)


def with_an_end(rig, events):
    """Posts that take each partition's clock to where all the other threads have retired."""
    names = (name for number in range(PARTITIONS) for name in islice(rig.names_in(number, "the-end-"), LAST_POSTS))
    return events + [Event(name, events[-1].ts + 3 * DAY, name) for name in names]


def until_all_retire(rig, events, checkout, *options):
    """Serve the events with the ticks of a live stream."""

    def all_retired():
        time.sleep(0.3)  # the worker pays for each reading of its metrics
        return rig.workers[0].metric("live_threads") <= LAST_POSTS * PARTITIONS

    fill(rig, stream := with_an_end(rig, events))
    with checkout.serve(rig, "--every-tick", *options) as running:
        return timed(rig, running, len(stream), all_retired)


def cpu_per_event(rate):
    """Microseconds in the worker, and in Redis."""
    return np.array([rate.own_cpu, rate.redis_cpu]) * rate.messages / rate.events


def compare(part, rates):
    """Print each contender's medians over the rounds, and how the first does against each of the others."""
    first, *others = rates
    for name, own in rates.items():
        worker, redis = np.median([cpu_per_event(rate) for rate in own], axis=0)
        messages = statistics.median(rate.messages / rate.events for rate in own)
        print(
            f"{part}, {name}: {1e6 / worker:.0f} events per CPU second, {1e6 / (worker + redis):.0f} with Redis "
            f"({worker:.0f} and {redis:.0f} µs an event); {messages:.2f} messages an event; "
            f"{statistics.median(rate.events for rate in own):.0f} events a second by the wall clock"
        )
    for name in others:
        costs = [(cpu_per_event(ours), cpu_per_event(its)) for ours, its in zip(rates[first], rates[name], strict=True)]
        alone = sorted(round(float(its[0] / ours[0]), 2) for ours, its in costs)
        with_redis = sorted(round(float(its.sum() / ours.sum()), 2) for ours, its in costs)
        print(f"{part}, {first} against {name}: {alone} times, {with_redis} with Redis", flush=True)


def backlog(setup):
    rates = defaultdict(list)
    for _ in range(setup.rounds):
        for checkout in setup.checkouts:
            rates[checkout.name].append(drain(setup.new_rig, setup.events, checkout.serve, *QUIET))
        if setup.quix:
            rates["Quix Streams"].append(drain(setup.new_rig, setup.events, setup.quix))
    compare("backlog", rates)


def sustained(setup, part="sustained", options=QUIET):
    events, rates = crowded(setup.events[:40_000]), defaultdict(list)
    for checkout in setup.checkouts * setup.rounds:
        with setup.new_rig() as rig:
            rates[checkout.name].append(until_all_retire(rig, events, checkout, *options))
    compare(part, rates)


def every_tick(setup):
    sustained(setup, "every tick", ())


def quiet(setup):
    """A reader ranks threads every hour by the newest message of each."""
    events, found = setup.events[:30_000], []
    for options in ((), QUIET):
        with setup.new_rig() as rig:
            until_all_retire(rig, events, setup.checkouts[0], *options)
            found.append(
                sorted((json.loads(record.value) for record in rig.records(rig.output)), key=lambda one: one["as_of"])
            )
    ends = [len({one["thread_id"] for one in messages if one["retired"]}) for messages in found]
    print(f"{len(found[1])} messages in place of {len(found[0])}; last forecasts {ends[1]} of {ends[0]}")
    compare_readers(*found, events[0].ts + DAY, events[-1].ts)


def compare_readers(all_messages, some_messages, first, last):
    for column in range(3):
        full, fewer = (_hourly_scores(messages, column, first, last) for messages in (all_messages, some_messages))
        worth, errors = [], []
        for true, seen in zip(full, fewer, strict=True):
            best, picked = (sorted(scores, key=scores.get)[-10:] for scores in (true, seen))
            worth.append(sum(map(true.get, picked)) / sum(map(true.get, best)))
            errors += [abs(seen[name] / true[name] - 1) for name in best]
        print(
            f"horizon {column + 1}: its top 10 holds {np.mean(worth):.3f} of the full one's expected comments, "
            f"at worst {min(worth):.3f}; their scores are off by {np.mean(errors):.3f}, "
            f"and {np.quantile(errors, 0.95):.3f} at the 95th percentile"
        )


def _hourly_scores(messages, column, first, last):
    scores, hour = {}, first
    for message in messages:
        while hour < min(message["as_of"], last):
            yield dict(scores)
            hour += HOUR
        scores[message["thread_id"]] = message["horizons"][column]["mean"] - message["observed"]
        if message["retired"]:
            del scores[message["thread_id"]]


def redis(setup):
    events = setup.events[:60_000]
    with setup.new_rig() as rig:
        worker = rig.process(*setup.model, *QUIET)
        until(worker.ready)
        empty = rig.redis.info()["used_memory"]
        fill(rig, events)
        until(lambda: rig.offset() == len(events) and not worker.metric("overdue_ticks"))
        worker.terminate()
        sizes = {key: rig.redis.memory_usage(key) for key in rig.redis.scan_iter("*:thread:*", 1000)}
        total = (rig.redis.info()["used_memory"] - empty) / len(sizes)
        kinds = defaultdict(list)
        for key, size in sizes.items():
            thread = read_state(rig.redis.get(key))
            kinds["retired" if thread.retired else "live" if thread.observed else "live with no comment"].append(size)
    print(f"Redis: {total:.0f} bytes a thread in all, over {len(sizes)} threads")
    for kind, some in kinds.items():
        print(f"  {len(some)} are {kind}, whose state's key takes {np.mean(some):.0f}")


def workers(setup):
    events, rates = setup.events, {1: [], 2: []}
    for count in [*rates] * setup.rounds:
        with setup.new_rig() as rig, serve(rig, *setup.model, "--session-timeout", "45s", workers=count) as running:
            until(lambda: rig.settled(rig.workers))
            for worker in rig.workers:  # so that both start on a backlog
                worker.process.send_signal(signal.SIGSTOP)
            fill(rig, events)
            for worker in rig.workers:
                worker.process.send_signal(signal.SIGCONT)
            rates[count].append(timed(rig, running, len(events)))
    print(
        "two workers against one:",
        sorted(round(two.messages / one.messages, 2) for one, two in zip(*rates.values(), strict=True)),
    )
    for count, some in rates.items():
        print(f"  CPU per message with {count}: {np.median([rate.own_cpu for rate in some]):.0f} µs")


PARTS = {part.__name__: part for part in (backlog, sustained, every_tick, quiet, redis, workers)}


@contextmanager
def fitted_checkouts(events, beside, models):
    """This checkout and any other, with their model files in the folder `models`, or else in a temporary one."""
    folders = {"this": HERE} | ({"other": beside.resolve()} if beside else {})
    with tempfile.TemporaryDirectory() as scratch:
        models = models or Path(scratch)
        models.mkdir(parents=True, exist_ok=True)
        checkouts = [Checkout(name, folder, models / f"{name}.json") for name, folder in folders.items()]
        for checkout in checkouts:
            checkout.fit(training_events(events))
        yield checkouts


def arguments(description, parts, with_quix=False):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("events")
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT", help="another checkout to compare this one with")
    if with_quix:
        parser.add_argument("--quix", metavar="PYTHON", help="an interpreter that has quixstreams and lightgbm")
    parser.add_argument("--broker", choices=["tansu", "apache"], default="apache")
    parser.add_argument("--models", type=Path, metavar="FOLDER", help="keep the fitted models here, and use them again")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part named {min(unknown)}")
    return args


def main():
    args = arguments(__doc__, PARTS, with_quix=True)
    events = in_order(read_events([args.events], Decoder()))
    with fitted_checkouts(events, args.beside, args.models) as checkouts:
        models = checkouts[0].model.parent
        quix = args.quix and quix_consumer(args.quix, training_events(events), models / "quix.pickle")
        with brokers(args.broker) as new_rig:
            for name in args.parts:
                PARTS[name](Setup(new_rig, events, checkouts, args.rounds, quix))


if __name__ == "__main__":
    main()
