"""A forum's real times through the Discourse stand-in: python -m benchmarks.forum EVENTS

The file is moved so that its last post is made now. A follower with `--since 1d` and a worker then read it, and every
ranked topic is compared with the file.
"""

import sys
import time
from collections import Counter

from benchmarks.shared.harness import servers
from forecaster.events import Decoder
from forecaster.files.formats.files import read_events
from forecaster.services.embedded import HOST, free_port
from forecaster.services.ingest.replay import in_order
from tests.rig import FORECASTER, Process, until
from tests.services.ingest.stand_ins import DiscourseSite, Post


def posts_until_now(events, share):
    events = events[: int(share * len(events))]
    shift, numbers, posts = time.time() - events[-1].ts, {}, []
    for number, event in enumerate(events, 1):
        if event.event_id == event.thread_id:
            numbers[event.thread_id] = number
        if topic := numbers.get(event.thread_id):
            posts.append(Post(number, (event.ts + shift) // 1, topic, None if topic == number else topic))
    return posts


def check(posts):
    site, sizes = DiscourseSite(posts), Counter(post.thread for post in posts)
    starts = {post.thread: post.ts for post in posts if not post.parent}
    with servers() as rig, site.serving() as url:
        worker, port = rig.process("--model", "default", "--titles", "--alerts", "default"), free_port()
        follow = "follow", "discourse", "--url", url, "--since", "1d", "--topic", rig.input, "--http", f"{HOST}:{port}"
        with Process([*FORECASTER, *follow, *rig.kafka_options, "--redis", rig.redis_url], port) as follower:
            until(lambda: follower.metric("follow_events_total") and not follower.metric("follow_lag_records"), 300)
            time.sleep(3)
        ranked, wrong = worker.json("/top?n=1000")["threads"], Counter()
        for row in ranked:
            topic, forecast = int(row["thread_id"]), worker.json(f"/threads/{row['thread_id']}")
            wrong["titles"] += row.get("title") != f"Story {topic}"
            wrong["links"] += row.get("link") != f"{url}/t/{topic}"
            wrong["ages"] += abs(forecast["as_of"] - forecast["age"] - starts[topic]) > 1
            wrong["counts"] += row["observed"] != sizes[topic] - 1
        old = sum(starts[int(row["thread_id"])] < time.time() - 86400 for row in ranked)
        asked = sum(path.startswith("/t/") for path, _ in site.asked)
        alerts = len(worker.json("/alerts")["alerts"])
        print(f"{len(ranked)} topics, {old} of them older, {asked} asked about; {alerts} alerts; wrong: {dict(wrong)}")


if __name__ == "__main__":
    in_time = in_order(read_events(sys.argv[1:], Decoder()))
    for part in (0.5, 0.7, 0.9):
        check(posts_until_now(in_time, part))
