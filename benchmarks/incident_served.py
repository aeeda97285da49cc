"""An outage through `serve`, on 64 partitions: python -m benchmarks.incident_served

A simulated site loses its comments for 36 hours. The events are sent four hours at a time, and the learner is given
time to look in between. Under `python -m tests.apache_kafka.cluster`, this runs on Apache Kafka.
"""

import os
import time
from collections import Counter

from benchmarks.shared.harness import servers
from forecaster.redis.registry import Registry
from tests.incidents import Incident, is_post, spliced
from tests.rig import T0, until
from tests.sites import DAY, HOUR, site

PARTITIONS, STEP, HORIZON = 64, 4 * HOUR, 6 * HOUR
OUTAGE = Incident("comments_lost", T0 + 7 * DAY, 36 * HOUR, 1.0)


def forecast_over_actual(rig, events, since):
    posts = {event.thread_id: event.ts for event in events if is_post(event) and since <= event.ts < since + DAY}
    new = Counter(one.thread_id for one in events if 0 < one.ts - posts.get(one.thread_id, one.ts) <= HORIZON)
    first = {one["thread_id"]: one for one in rig.forecasts("event") if not one["observed"]}
    return sum(first[name]["horizons"][0]["mean"] for name in posts) / new.total()


def main():
    whole = site(1000, 1, days=10, start=T0)
    events, sent = spliced(whole, OUTAGE), 0
    with servers(os.environ.get("FORECASTER_TEST_BROKERS"), partitions=PARTITIONS) as rig:
        worker, registry = rig.process("--learn", "--horizons", "6h", "--first-tick", "1d"), Registry(rig.store)
        now, flagged = OUTAGE.began - DAY, []
        while now <= OUTAGE.ended + DAY:
            batch = [event for event in events[sent:] if event.ts < now]
            rig.send(batch)
            rig.wait_for(sent := sent + len(batch))
            until(lambda now=now: registry.status().progress.looked_at > now - 2 * STEP, 900)
            time.sleep(2)  # for the worker to fetch the model
            if worker.metric("learner_incident"):
                flagged.append((now - OUTAGE.began) / HOUR)
            now += STEP
        for name, since in (("before", OUTAGE.began - DAY), ("after", OUTAGE.ended)):
            print(f"the day {name}: {forecast_over_actual(rig, whole, since):.2f} of what came")
        print(f"the metric was 1 from hour {flagged[0]:.0f} to hour {flagged[-1]:.0f}")
        print("/models:", *(one["text"] for one in worker.json("/models")["learner"]["incidents"]))
        print(f"warnings in the log: {worker.output().count('warning: comments')}")
        worker.terminate()


if __name__ == "__main__":
    main()
