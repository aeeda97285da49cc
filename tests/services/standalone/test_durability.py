import json
import resource
import subprocess
import time

import numpy as np
import pytest

import forecaster
from forecaster.events import encode
from forecaster.events.event import SNAPSHOT, Event
from tests.folder_rig import BEARER, post
from tests.rig import T0, thread, until, without_ids
from tests.services.notifier.stand_ins import Service
from tests.services.standalone import chaos
from tests.sites import DAY, site


def test_kills_leave_the_counts_and_alerts_of_an_undisturbed_run(tmp_path):
    assert chaos.compare(4, 1, tmp_path).startswith("4 kills")


def test_numbers_and_alerts_are_those_of_a_stream_across_a_kill(folder_rig, rules, stack):
    events, receiver = without_ids(site(60, 3, days=1, start=T0, mass=20)), Service(stack)
    stream = forecaster.Stream(alerts=rules)
    alerts = stream.update(list(map(encode, events))).alerts
    for part in (events[:1000], events[1000:]):
        worker = folder_rig.process("--alerts", rules, "--to", receiver.url)
        folder_rig.send(part)
        if part[-1] is not events[-1]:
            folder_rig.kill()
    until(lambda: len({alert["alert_id"] for alert in receiver.taken()}) >= len(alerts) > 5)
    delivered = {alert["alert_id"]: alert for alert in receiver.taken()}
    assert delivered == {alert["alert_id"]: alert for alert in alerts}
    ranked = worker.json("/top?n=5")["threads"]
    assert [row["score"] for row in ranked] == pytest.approx([row["score"] for row in stream.top(5)], 0.1)


def test_model_and_year_old_thread_outlive_a_kill_and_a_second_process_is_refused(folder_rig):
    now = time.time()
    old = thread("old", range(600, 6000, 600), now - 400 * DAY)
    worker = folder_rig.start()
    until(worker.ready, 300)
    folder_rig.send(old + site(150, 2, days=4, start=now - 4 * DAY))
    until(lambda: worker.json("/models")["in_use"]["threads"], 300)
    second = subprocess.run(folder_rig.command("--http", "127.0.0.1:0"), capture_output=True, text=True)
    assert (second.returncode, second.stderr.count("\n")) == (1, 1)
    assert "another `forecaster run` is using" in second.stderr
    fit = worker.json("/models")["kept"][0]["fit"]
    folder_rig.kill()
    models = (worker := folder_rig.start()).json("/models")
    assert (models["kept"][0]["fit"], models["kept"][0]["id"]) == (fit, models["in_use"]["id"])
    assert json.loads(worker.get("/model")[1])
    folder_rig.send([Event("old", now, "late")])
    woken = worker.json("/threads/old")
    assert (woken["observed"], woken["origin"], woken["age"] > 399 * DAY) == (10, "post", True)
    assert worker.terminate() == 0


def test_full_disk_refuses_events_and_says_so_and_takes_them_once_there_is_room(folder_rig):
    worker, first = folder_rig.process(), without_ids(thread("a", range(1, 30)))
    folder_rig.send(first)
    more = without_ids([event for number in range(300) for event in thread(f"t{number}", [1, 2])] + first[1:])
    unlimited = resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE)
    # No file may then grow past this, and the log of writes is longer already.
    resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, (20_000, unlimited[1]))
    status, answer = post(worker.address, "/events", b"\n".join(map(encode, more)), BEARER)
    assert (status, "is full" in answer["error"]) == (503, True)
    until(lambda: "is full" in worker.json("/status")["reason"])
    assert (worker.get("/readyz")[0], folder_rig.counts(["a", "t1"])) == (503, {"a": 29, "t1": None})
    resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, unlimited)
    until(worker.ready)
    folder_rig.send(more)
    assert folder_rig.counts(["a", "t1"]) == {"a": 58, "t1": 2}


def test_other_options_after_a_restart_are_right_at_once(folder_rig):
    events = [
        event._replace(other={"x": number % 2, "y": "all"}) if not event.parent_id else event
        for number in range(12)
        for event in thread(f"t{number}", np.linspace(600, 1800, 1 + 3 * number).tolist())
    ]
    worker = folder_rig.process("--sections", "x", "--retire-after", "1h")
    folder_rig.send(events)
    worker.terminate()
    worker = folder_rig.process("--sections", "y", "--horizons", "10m,3d", "--retire-after", "1d")
    assert [row["thread_id"] for row in worker.json("/top?horizon=3d&n=2")["threads"]] == ["t11", "t10"]
    assert worker.json("/page/overview")["sections"] == []
    folder_rig.send(thread("later", range(12), T0 + 7200))
    assert len(worker.json("/top?n=100")["threads"]) == 13


def test_alert_waits_for_its_receiver_across_a_kill_and_loses_a_hidden_title(folder_rig, rules, stack):
    receiver, later = Service(stack, lambda _: 503), Service(stack)
    options = "--alerts", rules, "--rules", "big", "--titles", "--to", receiver.url
    first, *comments = thread("a", range(10, 900, 10))
    folder_rig.process(*options)
    folder_rig.send([first._replace(other={"title": "A private matter"}), *comments])
    until(lambda: receiver.tries)
    folder_rig.send([Event("a", T0 + 900, role=SNAPSHOT, hidden=True)])
    folder_rig.kill()
    receiver.answer = lambda _: 200
    worker = folder_rig.process(*options, "--to", later.url)
    [alert] = until(receiver.taken)
    assert (alert["rule"], "title" in alert, later.tries) == ("big", False, [])
    assert worker.terminate() == 0
    assert not [path for path in folder_rig.folder.iterdir() if b"private matter" in path.read_bytes()]
