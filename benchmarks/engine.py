"""The engine in each of its homes: python -m benchmarks.engine EVENTS [PART...] [--beside CHECKOUT]

The model is fitted as in `benchmarks.sustained`. The parts:

  stream  events per CPU second of a worker on a backlog, and of a `Stream` in batches of 1,000, one at a time, and one
          at a time on threads of several sizes. All have --min-change 35%, and then none has
  at      a table of 200,000 rows in one call of `predict`, against a call for each row
  files   the CPU time of the file commands, against those of the other checkout
  same    whether a `Stream`, `predict` and a worker give the same forecast at each event

The contenders take turns within each round, and each ratio is taken within a round.
"""

import json
import logging
import resource
import subprocess
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

import forecaster
from benchmarks.shared.harness import WARM, brokers, drain, fill
from benchmarks.sustained import DAY, QUIET, Setup, arguments, cpu_per_event, fitted_checkouts
from forecaster.events import Decoder
from forecaster.files.formats.files import read_events
from forecaster.services.ingest.replay import in_order
from tests.messy import as_dicts
from tests.rig import thread, write_events

ONE_BY_ONE = 5000  # events that are timed
SIZES = 10, 1000, 100_000  # of a thread that gets a comment each second


def rate(stream, before, timed, size):
    """Events per CPU second, in calls of this size."""
    stream.update(before)
    began = time.process_time()
    for first in range(0, len(timed), size):
        stream.update(timed[first] if size == 1 else timed[first : first + size])
    return len(timed) / (time.process_time() - began)


def stream(setup):
    ours, events = setup.checkouts[0], as_dicts(setup.events)
    model, long_thread = forecaster.load(ours.model), as_dicts(thread("long", range(1, SIZES[-1] + 501)))
    for options, keywords in ((QUIET, {"min_change": QUIET[1]}), ((), {})):
        rates = defaultdict(list)
        for _ in range(setup.rounds):
            worker = drain(setup.new_rig, setup.events, ours.serve, *options)
            rates["a worker"].append(1e6 / cpu_per_event(worker)[0])
            cases = {"batches of 1,000": (events[:WARM], events[WARM:], 1000)}
            cases["one at a time"] = events[:WARM], events[WARM : WARM + ONE_BY_ONE], 1
            cases |= {
                f"one at a time from {size:,}": (long_thread[:size], long_thread[size:][:500], 1) for size in SIZES
            }
            for name, case in cases.items():
                rates[name].append(rate(forecaster.Stream(model, **keywords), *case))
        print(" ".join(options) or "without --min-change")
        for name, own in rates.items():
            ratios = np.sort(np.divide(own, rates["a worker"])).round(3).tolist()
            print(f"  {name}: {np.median(own):.0f} events per CPU second, {ratios} times the worker's", flush=True)


def at(setup):
    rng, model, events = (
        np.random.default_rng(0),
        forecaster.load(setup.checkouts[0].model),
        pd.DataFrame(as_dicts(setup.events)),
    )
    posts = events[events.thread_id == events.event_id].sample(200_000, replace=True, random_state=0)
    asked = pd.DataFrame({"thread_id": posts.thread_id, "as_of": posts.ts + rng.uniform(0, DAY, len(posts))})
    for _ in range(setup.rounds):
        began = time.process_time()
        model.predict(events, at=asked)
        whole, began = time.process_time() - began, time.process_time()
        for row in asked[:200].itertuples():  # each call is given the events of that thread alone, which is quickest
            model.predict(events[events.thread_id == row.thread_id], as_of=row.as_of)
        each = (time.process_time() - began) / 200
        print(
            f"at: {len(asked):,} rows in {whole:.1f} s, {each * len(asked) / whole:.0f} times as quick as a call each"
        )


def files(setup):
    def seconds(checkout, *command):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(checkout.command(*command), check=True, capture_output=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

    with tempfile.TemporaryDirectory() as folder:
        path = write_events(Path(folder, "events.jsonl"), setup.events)
        commands = {
            "predict": ["predict", path],
            "fit": ["fit", path, "--max-age", "1d", "--out", Path(folder, "model.json")],
            "backtest": ["backtest", path, "--max-age", "1d", "--model", "default"],
        }
        for checkout in setup.checkouts:  # each compiles what it has to
            seconds(checkout, *commands["predict"])
        for name, command in commands.items():
            rounds = np.array([[seconds(one, *command) for one in setup.checkouts] for _ in range(setup.rounds)])
            ratios = np.sort(rounds[:, 0] / rounds[:, -1]).round(2).tolist()
            print(f"{name}: {np.median(rounds[:, 0]):.1f} s, {ratios} times the other checkout's", flush=True)


def same(setup):
    def by_event(forecasts):
        """Of several events in one instant, the last."""
        in_order = sorted((one for one in forecasts if one["trigger"] != "tick"), key=lambda one: one["observed"])
        return {(one["thread_id"], one["as_of"]): one["horizons"] for one in in_order}

    ours = setup.checkouts[0]
    streamed = by_event(forecaster.Stream(ours.model).update(as_dicts(setup.events)).forecasts)
    with setup.new_rig() as rig, ours.serve(rig):
        fill(rig, setup.events)
        rig.wait_for(len(setup.events))
        others = {"serve": by_event(rig.forecasts())}
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(list(streamed), columns=["thread_id", "as_of"]).to_csv(
            asked := Path(folder, "at.csv"), index=False
        )
        path = write_events(Path(folder, "events.jsonl"), setup.events)
        printed = subprocess.check_output(ours.command("predict", path, "--at", asked, "--model", ours.model))
        others["predict"] = by_event(map(json.loads, printed.splitlines()))
    for name, theirs in others.items():
        pairs = [pair for key, horizons in streamed.items() for pair in zip(horizons, theirs[key], strict=True)]
        error = max(abs(one["mean"] / other["mean"] - 1) for one, other in pairs)
        differing = sum(
            (one["median"], one["intervals"]) != (other["median"], other["intervals"]) for one, other in pairs
        )
        print(
            f"{name} against Stream: {len(theirs):,} and {len(streamed):,} forecasts; means differ by {error:.1e}, "
            f"and the median or an interval at {differing} of {len(pairs):,} horizons"
        )


PARTS = {part.__name__: part for part in (stream, at, files, same)}


def main():
    args = arguments(__doc__, PARTS)
    logging.getLogger("forecaster").setLevel(logging.ERROR)
    events = in_order(read_events([args.events], Decoder()))
    with fitted_checkouts(events, args.beside, args.models) as checkouts, brokers(args.broker) as new_rig:
        for name in args.parts:
            PARTS[name](Setup(new_rig, events, checkouts, args.rounds, None))


if __name__ == "__main__":
    main()
