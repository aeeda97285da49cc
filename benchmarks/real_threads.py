"""One site's real threads through the service: python -m benchmarks.real_threads EVENTS [--counts]

Fits on the first 60% of threads, each watched for 24 hours. Then it replays the whole file and checks every count,
and replays the later threads to set live coverage beside the backtest's.
Under `python -m tests.apache_kafka.cluster`, the counts are checked on Apache Kafka. `--counts` stops after them.
"""

import os
import sys
import tempfile
from pathlib import Path

from benchmarks.shared.harness import servers
from forecaster.backtesting.evaluation import evaluate, split
from forecaster.common.durations import format_duration
from forecaster.events import Decoder
from forecaster.files.formats.files import read_events
from forecaster.learning.fit import fit
from forecaster.model.modelfile import save_model
from forecaster.model.predict import always
from forecaster.threads.gather import gather
from tests.rig import run, until, write_events

HOUR, DAY = 3600.0, 86400.0
HORIZONS, LEVELS = [HOUR, 6 * HOUR, 20 * HOUR], [0.5, 0.8, 0.95]


def replayed(rig, path, events, *options):
    worker = rig.process(*options)
    run("replay", path, *rig.kafka_options, "--topic", rig.input, check=True)
    until(lambda: rig.offset() == events and not worker.metric("overdue_ticks"), 1200)
    return worker


def counts(path, events, corpus):
    with servers(os.environ.get("FORECASTER_TEST_BROKERS")) as rig:
        replayed(rig, path, len(events))
        last = {message["thread_id"]: message["observed"] for message in rig.forecasts()}
    right = sum(last.get(name) == size for name, size in zip(corpus.ids, corpus.sizes, strict=True))
    print(f"{right} of {len(corpus)} threads' last forecasts are on their true count")


def coverage(model, events, train, test):
    later = set(test.ids)
    events = [event for event in events if event.thread_id in later]
    with tempfile.TemporaryDirectory() as folder, servers() as rig:
        save_model(model, Path(folder, "model.json"))
        options = "--model", Path(folder, "model.json"), "--horizons", "1h,6h,20h", "--score-sample", 0.25
        worker = replayed(rig, write_events(Path(folder, "later.jsonl"), events), len(events), *options)
        complete = rig.store.clocks(rig.partitions, "complete")
        until(lambda: not any(rig.redis.zcount(rig.key("checks", n), 0, time) for n, time in enumerate(complete)))
        for cell in evaluate(always(model), train, test, [], HORIZONS, LEVELS)[0]["cells"]:
            horizon = format_duration(cell["horizon"])
            scored = worker.metric("scored_forecasts_total", horizon=horizon)
            for level, offline in cell["coverage"].items():
                live = worker.metric("interval_outcomes_total", horizon=horizon, interval=level, outcome="inside")
                print(f"{horizon} {level}: live {live / scored:.3f} of {scored:.0f}, backtest {offline:.3f}")


def main(path, *options):
    events = list(read_events([path], Decoder()))
    corpus = gather(events)
    counts(path, events, corpus)
    if "--counts" in options:
        return
    model = fit(split(corpus.cut(DAY), 0.6)[0])
    train, test = split(corpus, 0.6)  # not cut, since `serve` cannot know where a file stops following a thread
    coverage(model, events, train, test)


if __name__ == "__main__":
    main(*sys.argv[1:])
