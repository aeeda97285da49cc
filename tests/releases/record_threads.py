"""Record how a release stores threads of the rarer kinds, and how it goes on with them:

    PYTHONPATH=CHECKOUT python -m tests.releases.record_threads tests/releases/VERSION/threads

CHECKOUT holds the release, which runs in processes of its own. `test_threads.py` holds later commits to the result.
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

from tests.releases.deployment import Deployment, run
from tests.releases.dump import dump
from tests.releases.record import DAY, HOUR, NOW, write_events
from tests.rig import until
from tests.sites import site

OPTIONS = "--features", "title", "--titles", "--min-change", "35%", "--every-tick", "--retire-after", "1d"
LOUD, DULL = "A scandal", "Weekly notes"  # titles; the first draws more comments
BUSY = 130  # threads that fill the rankings, so that quieter ones are parked
CLOCKS = "long", "t1"  # one of these threads lies in each partition


def post(name, time, title=DULL):
    return {"thread_id": name, "event_id": name, "ts": time, "title": title}


def comment(name, time, **more):
    return {"thread_id": name, "event_id": f"{name}-{time}", "parent_id": name, "ts": time, **more}


def comments(name, times, **more):
    return [comment(name, time, **more) for time in times]


def fit(folder):
    def titled(rng):
        """No two are the same, or the fit would take a title for a category and not read its words."""
        words, factor = (LOUD, 2.0) if rng.random() < 0.4 else (DULL, 0.3)
        return {"title": f"{words} of w{rng.integers(10**6)}"}, factor

    past = [
        {"thread_id": one.thread_id, "event_id": one.event_id, "parent_id": one.parent_id, "ts": one.ts}
        | (one.other or {})
        for one in site(1500, 1, start=NOW - 30 * DAY, post=titled)
    ]
    model = folder / "model.json"
    run("fit", write_events(folder / "past.jsonl", past), "--max-age", "24h", "--features", "title", "--out", model)
    return model


def rare_threads():
    """Each has events on both sides of `NOW`, when the dump is taken. The later ones depend on what was stored."""
    began = NOW - HOUR
    return [
        # Two accounts quarrel after a few others have written, and go on. A third earns them some credit.
        post("flood", began),
        *(comment("flood", began + 60 * number, author=f"u{number}") for number in range(1, 6)),
        *(comment("flood", time, author=f"u{time // 20 % 2}") for time in range(NOW - 800, NOW + 200, 20)),
        comment("flood", NOW + 110, author="newcomer"),
        # The stream shows only a few of its comments.
        post("implied", began),
        *(comment("implied", began + 60 * count, thread_count=count) for count in (10, 30)),
        comment("implied", NOW + 30),
        comment("implied", NOW + 60, thread_count=45),
        # The first `thread_ts` stands against another, until the post comes.
        *comments("dated", range(began, NOW, 600), thread_ts=began - 900),
        comment("dated", NOW + 30),
        comment("dated", NOW + 60, thread_ts=began - 300),
        post("deleted", began, LOUD),
        *comments("deleted", [began + 60, began + 90, NOW + 30]),
        {"thread_id": "deleted", "deleted_ts": NOW - 600},
        {"thread_id": "only-deleted", "deleted_ts": NOW - 600},
        # These two differ only in their titles.
        *(post(name, NOW - 60, title) for name, title in (("loud", LOUD), ("dull", DULL))),
        *(comment(name, NOW + 30) for name in ("loud", "dull")),
        # Both fall silent and are parked. Then both surge, but one has had its alerts already.
        *(post(name, NOW - 6 * HOUR) for name in ("alerted", "watched")),
        *comments("alerted", range(NOW - 6 * HOUR + 10, NOW - 6 * HOUR + 610, 10)),
        *comments("watched", [NOW - 3 * HOUR, NOW - 1500]),
        *(one for name in ("alerted", "watched") for one in comments(name, range(NOW + 10, NOW + 610, 10))),
    ]


def stream():
    """The records before the dump, and those after it."""
    events = rare_threads()
    for number in range(BUSY):
        name, began = f"busy{number}", NOW - 2400 + number
        events += [post(name, began, LOUD), *comments(name, range(began + 100, began + 500, 100))]
    events.sort(key=time_of)
    before, after = [e for e in events if time_of(e) <= NOW], [e for e in events if time_of(e) > NOW]
    late = [
        comment("implied", NOW - HOUR + 900),  # it takes the place of one that was implied
        post("dated", NOW - HOUR - 1000),
        post("deleted", NOW - HOUR, LOUD),
        post("only-deleted", NOW - HOUR, LOUD),
        comment("only-deleted", NOW + 30),
        *(event for event in before if event["thread_id"] == "flood"),  # each counts once
    ]
    # These move the clocks on, until every other thread has retired.
    later = [comment(name, NOW + hours * HOUR) for hours in range(2, 28, 2) for name in CLOCKS]
    return before, after + late + later


def time_of(event):
    return event.get("ts") or event["deleted_ts"]


def going_on(deployment, model, after):
    """The forecasts and alerts that the later records bring, until only the threads of `CLOCKS` are live."""
    earlier = {topic: len(deployment.records(topic)) for topic in ("forecasts", "alerts")}
    deployment.send(after)
    deployment.serve("--model", model, *OPTIONS)
    until(lambda: sum(map(deployment.redis.zcard, deployment.redis.keys("*:due"))) == len(CLOCKS))
    return {topic: deployment.messages(topic)[count:] for topic, count in earlier.items()}


def record(target):
    with tempfile.TemporaryDirectory() as name, Deployment(Path(name)) as deployment:
        model, (before, after) = fit(Path(name)), stream()
        files = {"model": json.loads(model.read_text()), "events": {"before": before, "after": after}}
        # In two parts, since a worker parks a thread by the rankings that it has already stored.
        worker = None
        for part in ([e for e in before if time_of(e) <= NOW - 1800], [e for e in before if time_of(e) > NOW - 1800]):
            deployment.send(part)
            worker = worker or deployment.serve("--model", model, *OPTIONS)
            until(deployment.caught_up)
        worker.terminate()
        files["redis"] = dump(deployment.redis)
        files["last_messages"] = {message["thread_id"]: message for message in deployment.messages("forecasts")}
        files["published"] = going_on(deployment, model, after)
    target.mkdir(exist_ok=True)
    (target / "recorded.json.gz").write_bytes(gzip.compress(json.dumps(files).encode(), mtime=0))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
