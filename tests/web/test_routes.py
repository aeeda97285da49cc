import json
import socket
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from forecaster.engine.labels import MOST_SECTIONS
from forecaster.model.modelfile import load_model
from forecaster.model.simulate import simulate
from forecaster.services.embedded import HOST
from tests import folder_rig
from tests.rig import T0, Rig, thread, until

ODD_ID = "/<b>é//../?#%2F+{x} \n"


def post(worker, path, body):
    return folder_rig.post(worker.address, path, body)


def test_either_of_two_workers_ranks_all_partitions_by_forecasts_made_at_the_time_of_asking(make_rig):
    rig = make_rig(partitions=4)
    workers = [rig.process("--first-tick", "1d") for _ in range(2)]
    until(lambda: all(len(worker.values("live_threads")) == 2 for worker in workers))
    events = simulate(load_model(), 160, 8, 7200, 7200)
    rig.send(events)
    rig.wait_for(len(events))
    until(lambda: max(rig.store.clocks(4, "complete")) == events[-1].ts)

    def agree(by, score):
        fresh = [workers[0].json(f"/threads/{name}?horizons=6h&intervals=0.8") for name in rig.counts()]
        scores = {one["thread_id"]: score(one["horizons"][0]) - one["observed"] for one in fresh}
        answers = [worker.json(f"/top?horizon=6h&n=20&by={by}")["threads"] for worker in workers]
        return all(  # the clocks go on between the requests
            [entry["score"] for entry in answer] == pytest.approx(sorted(scores.values())[:-21:-1], 0.03)
            and all(entry["score"] == pytest.approx(scores[entry["thread_id"]], 0.03) for entry in answer)
            for answer in answers
        )

    until(lambda: agree("mean", lambda horizon: horizon["mean"]))
    until(lambda: agree("0.9", lambda horizon: horizon["intervals"]["0.8"][1]))


def test_top_passes_over_many_threads_that_have_gone_quiet_since_their_last_forecast(either):
    worker = either.process("--first-tick", "1d")
    events = [event for number in range(130) for event in thread(f"over{number}", range(20, 500, 20))]
    either.send(events + thread("rising", range(60, 600, 60), T0 + 20_000))
    either.wait_for(len(events) + 10)
    if isinstance(either, Rig):
        assert min(either.scores(), key=either.scores().get) == "rising"
    until(lambda: worker.json("/top?n=1")["threads"][0]["thread_id"] == "rising")


def test_rankings_by_section_have_a_limit_and_end_with_their_threads(either):
    def posts(name, section, comments, start=T0):
        post, *rest = thread(name, range(60, 60 + 60 * comments, 60), start)
        return [post._replace(other={"board": section}), *rest]

    rig = either
    worker = rig.process("--sections", "board", "--retire-after", "1h")
    events = posts("a", "r/a {b}", 2) + posts("b", "r/a {b}", 9) + posts("c", 7, 20) + posts("d", None, 1)
    events += [event for number in range(MOST_SECTIONS) for event in posts(f"t{number}", f"s{number}", 0)]
    rig.send(events)
    rig.wait_for(len(events))

    def ranked(section):
        return [entry["thread_id"] for entry in worker.json(f"/top?section={quote(section, safe='')}")["threads"]]

    assert [ranked(name) for name in ("r/a {b}", "7", "s0", f"s{MOST_SECTIONS - 1}")] == [["b", "a"], ["c"], ["t0"], []]
    assert not isinstance(rig, Rig) or rig.scores("1h:mean:r%2Fa%20%7Bb%7D").keys() == {"a", "b"}
    until(lambda: worker.metric("unranked_posts_total") == 2)
    rig.send(thread("pace", [], T0 + 9000))
    until(lambda: worker.json("/page/overview")["sections"] == [])
    rig.send(posts("e", "new", 1, T0 + 9000))
    until(lambda: ranked("new") == ["e"])
    worker.terminate()
    until(rig.process().ready)
    assert rig.workers[-1].json("/page/overview")["sections"] is None
    assert not isinstance(rig, Rig) or rig.redis.keys(rig.key("top:*:new")) == []


def test_thread_route_answers_any_horizon_and_bad_requests_name_their_cause(either):
    rig, worker = either, either.process()
    assert worker.json("/top")["threads"] == []
    slow = socket.create_connection((HOST, worker.port))
    with slow:
        slow.sendall(b"GET /metr")
        rig.send(thread(ODD_ID, [10, 20, 30]))
        rig.wait_for(4)
        answer = worker.json(f"/threads/{quote(ODD_ID, safe='')}?horizons=90s,1h,final&intervals=0.99")
    assert (answer["thread_id"], answer["observed"], answer["trigger"]) == (ODD_ID, 3, "request")
    assert [horizon["seconds"] for horizon in answer["horizons"]] == [90, 3600, None]
    uppers = [horizon["intervals"]["0.99"][1] for horizon in answer["horizons"]]
    assert 3 < uppers[0] < uppers[1] < uppers[2]
    for path, status, cause in [
        ("/threads/nobody", 404, "no such thread"),
        ("/threads/a?horizons=soon", 400, "not a duration"),
        ("/threads/a?intervals=95", 400, "not a probability"),
        ("/threads/a?horizon=1h", 400, "unknown parameter"),
        ("/top?horizon=2h", 400, "1h:mean"),
        ("/top?n=0", 400, "n must be"),
        ("/top?section=a", 400, "--sections"),
        ("/elsewhere", 404, "no such route"),
    ]:
        answer = worker.get(path)
        assert answer[0] == status
        assert cause in answer[1]
    assert "Traceback" not in worker.output()
    assert "<b>" not in worker.get("/metrics")[1]


@pytest.mark.parametrize(
    ("options", "shown"),
    [(["--fields", "title=name", "--titles"], {"title": "x" * 199 + "…", "link": "https://site.example/a"}), ([], {})],
)
def test_titles_and_links_reach_top_and_alerts_if_they_are_kept(either, rules, options, shown):
    post, *comments = thread("a", range(10, 900, 10))
    is_served = isinstance(either, Rig)
    worker = either.process("--alerts", rules, *options[: 2 if is_served else 3])  # a mapped title turns them on
    either.send([post._replace(other={"name": "x" * 300, "link": "https://site.example/a"}), *comments])
    either.wait_for(90)
    alerts = worker.json("/alerts")["alerts"]
    if is_served:
        published = [json.loads(record.value) for record in either.records(either.alerts)]
        published = [alert | {"outcome": "came_true"} for alert in published]
        assert alerts == sorted(published, key=lambda alert: -alert["as_of"])
    for entry in (*alerts, *worker.json("/top")["threads"]):
        assert {name: entry[name] for name in ("title", "link") if name in entry} == shown
    assert (len(alerts), worker.json("/alerts?n=1")["alerts"], worker.get("/alerts?n=1001")[0]) == (2, alerts[:1], 400)


@pytest.mark.parametrize("is_served", [True, False])
def test_many_threads_come_in_the_order_asked_each_as_it_would_alone(is_served, request):
    rig = request.getfixturevalue("make_rig")(partitions=3) if is_served else request.getfixturevalue("folder_rig")
    worker = rig.process()
    counts = {ODD_ID: 3, **{str(number): number % 7 for number in range(250)}}
    events = [event for name, count in counts.items() for event in thread(name, range(600, 600 + count))]
    rig.send(events)
    rig.wait_for(len(events))
    # By then the feed has stalled, and its threads stand still.
    until(lambda: min(rig.store.clocks(3) if is_served else worker.values("event_time_seconds")) > T0 + 610)
    ids, query = [5, "nobody", *reversed(counts), "5"], "?horizons=90m,final&intervals=0.99"
    status, answer = post(worker, f"/threads{query}", {"ids": ids})
    found = [one and (one["thread_id"], one["observed"]) for one in answer["threads"]]
    assert (status, found) == (200, [("5", 5), None, *reversed(counts.items()), ("5", 5)])
    for together in answer["threads"][2::50]:
        alone = worker.json(f"/threads/{quote(together['thread_id'], safe='')}{query}")
        assert alone == together
    assert post(worker, "/threads", {"ids": []}) == (200, {"threads": []})
    assert post(worker, "/threads", {"ids": ["nobody"] * 1000}) == (200, {"threads": [None] * 1000})
    assert (rig.counts() if is_served else rig.counts(counts)) == counts

    for path, body, status, cause in [
        ("/threads", b"", 400, "not JSON"),
        ("/threads", b'{"ids": ["\\ud800"]}', 400, "not JSON"),
        ("/threads", ["a"], 400, "must be like"),
        ("/threads", {"ids": "a"}, 400, "must be like"),
        ("/threads", {"ids": ["a"], "horizons": "1h"}, 400, "in the query"),
        ("/threads", {"ids": [None]}, 400, "each id"),
        ("/threads", {"ids": ["a"] * 1001}, 400, "at most 1000"),
        ("/threads?horizon=1h", {"ids": []}, 400, "unknown parameter"),
        ("/top", {"ids": []}, 404, "only /threads"),
    ]:
        answer = post(worker, path, body)
        assert answer[0] == status
        assert cause in answer[1]["error"]


def test_requests_leave_the_stream_its_redis_connections(make_rig, redis_url):
    rig = make_rig()
    rig.redis_url = f"{redis_url}?max_connections=2"  # for the stream, and the thread that follows the learner
    worker = rig.process()
    until(worker.ready, 600)  # or the requests would meet its compilation, and be over before the stream began
    events = thread("a", range(1, 60))
    with ThreadPoolExecutor(8) as clients:
        for event in events:
            answers = clients.map(worker.get, ["/alerts"] * 8)
            rig.send([event])
            assert {status for status, _ in answers} <= {200, 503}
    rig.wait_for(len(events))
    assert worker.metric("server_errors_total", server="redis") == 0
