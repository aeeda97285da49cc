import json
import os
import re
import signal
import subprocess
from collections import Counter
from contextlib import contextmanager, suppress

import pytest

from forecaster.common.faults import Fenced
from forecaster.model.modelfile import load_model, model_text
from forecaster.redis.registry import LOCK_SECONDS, Registry, Status
from forecaster.services.learner import supervisor
from forecaster.services.learner.service import STUCK_AFTER
from tests.rig import FORECASTER, T0, run, thread, until, write_events
from tests.sites import DAY, site

FAR = {"mass": 25, "shape": 10, "xi": 0.1, "pace": 0.05}  # from the built-in model: 28 comments, nearly all in 15 min
CHANGED = {"mass": 3, "shape": 10, "xi": 0.1, "pace": 0.6}
QUIET = "--first-tick", "1d"
# A worker's learner runs at a low priority, so on a busy machine a fit of seconds takes many minutes.
FOR_A_FIT = STUCK_AFTER


def learners(workers):
    """The process id of each learner that the workers have started and that is still there."""
    found = []
    for number in (int(one) for worker in workers for one in re.findall(r"learning in process (\d+)", worker.output())):
        with suppress(ProcessLookupError):
            os.kill(number, 0)
            found.append(number)
    return found


@contextmanager
def hanging(learner, registry):
    """It keeps its lock however long this takes, or another learner would take over."""
    os.kill(learner, signal.SIGSTOP)
    try:
        assert registry.lock(registry.holder(), FOR_A_FIT)
        yield
    finally:
        os.kill(learner, signal.SIGCONT)


def test_two_workers_learn_a_site_then_its_change_although_the_learner_is_killed_during_a_fit(make_rig):
    """No learner runs while threads are fed, so which model forecasts them is not a race."""
    rig, sent = make_rig(partitions=2), []
    registry = Registry(rig.store)
    registry.lock("test", FOR_A_FIT)
    options = "--learn", "--horizons", "10m", "--intervals", "0.95", "--score-sample", "1", *QUIET
    workers = [rig.process(*options) for _ in range(2)]
    until(lambda: rig.settled(workers))

    def feed(threads, shape):
        """The coverage of the forecasts at these threads' posts, and the live coverage of all forecasts meanwhile."""
        before = outcomes()
        start = sent[-1].ts + 1 if sent else T0
        events = site(threads, len(sent), threads / 50, start, **shape)
        sent.extend(events)
        rig.send(events)
        rig.wait_for(len(sent))
        posts = {event.thread_id: event.ts for event in events if not event.parent_id}
        new = Counter(event.thread_id for event in events if 0 < event.ts - posts[event.thread_id] <= 600)
        first = [one for one in rig.forecasts("event") if one["thread_id"] in posts and not one["observed"]]
        bounds = {one["thread_id"]: one["horizons"][0]["intervals"]["0.95"] for one in first}
        until(lambda: sum(outcomes()) - sum(before) > 0.8 * len(events))
        live = [now - then for now, then in zip(outcomes(), before, strict=True)]
        return sum(low <= new[name] <= high for name, (low, high) in bounds.items()) / threads, live[0] / sum(live)

    def outcomes():
        return [
            sum(one.metric("interval_outcomes_total", outcome=way) for one in workers)
            for way in ("inside", "above", "below")
        ]

    def all_use_a_fit_of(threads):
        return all(worker.metric("model_threads") >= threads for worker in workers)

    def fits_begun():
        return sum(worker.output().count("fitting a candidate") for worker in workers)

    assert feed(100, FAR)[0] < 0.6
    registry.lock("test", 0)
    until(lambda: all_use_a_fit_of(25), FOR_A_FIT)

    [learner] = learners(workers)
    with hanging(learner, registry):  # which delays no forecast
        assert min(feed(40, FAR)) >= 0.85
        begun, fit = fits_begun(), workers[0].json("/models")["kept"][0]["fit"]
        assert max(feed(150, CHANGED)) < 0.7
    until(lambda: fits_begun() > begun, FOR_A_FIT)
    os.kill(learner, signal.SIGKILL)
    until(lambda: learners(workers) not in ([], [learner]), FOR_A_FIT)

    def recovered():
        states = [worker.json("/models") for worker in workers]
        newest = states[0]["kept"][0]
        return newest["until"] > sent[-1].ts - DAY and all(state["in_use"]["id"] == newest["id"] for state in states)

    until(recovered, FOR_A_FIT)
    assert workers[0].json("/models")["kept"][0]["fit"] != fit
    [successor] = learners(workers)
    assert successor != learner
    with hanging(successor, registry):
        assert min(feed(60, CHANGED)) >= 0.88
    truth = {name: count - 1 for name, count in Counter(event.thread_id for event in sent).items()}
    assert rig.counts() == truth == {name: one["observed"] for name, one in rig.newest().items()}

    for worker in workers:
        until(lambda: rig.settled([one for one in workers if one.process.poll() is None]))
        assert worker.terminate() == 0
    assert learners(workers) == []
    assert registry.holder() is None


def test_learner_apart_learns_features_and_its_model_can_be_fetched_pinned_and_agrees_with_predict(
    rig, stack, tmp_path, rules
):
    def post(rng):
        author = rng.integers(8)
        return {"user": {"name": f"writer-{author}"}}, 0.3 * 1.5**author

    learn = [*FORECASTER, "learn", "--redis", rig.redis_url, "--group", rig.group, "--features", "author"]
    learner = stack.enter_context(subprocess.Popen(learn))
    stack.callback(learner.terminate)
    until(lambda: Registry(rig.store).status().features)
    options = "--fields", "author=user.name", *QUIET
    worker = rig.process("--alerts", rules, *options)
    events = site(200, 1, 4, T0, mass=4, shape=10, post=post)
    spanning = thread("spanning", [600, 1200, 1800], events[-1].ts - 1200)
    rig.send(events + spanning[:3])
    until(lambda: worker.metric("model_threads") > 100 and worker.metric("learner_up"), FOR_A_FIT)
    state = worker.json("/models")
    assert (state["in_use"]["features"], state["learner"]["last"]["outcome"]) == (["author"], "adopted")
    assert worker.metric("learner_verdict", cause="better") == 1
    assert "switching to model" in worker.output()
    learner.terminate()
    assert learner.wait() == 0
    until(lambda: worker.metric("model_info", model=Registry(rig.store).status().models[0]["id"]))
    (pinned := tmp_path / "pinned.json").write_text(worker.get("/model")[1])
    assert worker.get(f"/model?id={load_model(pinned).id}")[1] == pinned.read_text()
    assert worker.get("/model?id=nothing")[0] == 404
    assert not any(b"writer-" in rig.redis.dump(key) for key in rig.redis.scan_iter(f"forecaster:{{{rig.group}:*"))

    # The post comes after its comment, and brings its author with it.
    late = thread("late", [60], events[-1].ts)[::-1]
    late[1] = late[1]._replace(other={"user": {"name": "writer-7"}})
    rig.send([spanning[3], *late, *thread("anonymous", [60], events[-1].ts)])
    rig.wait_for(len(events) + 8)
    path = write_events(tmp_path / "events.jsonl", [*spanning, *late, *thread("anonymous", [60], events[-1].ts)])
    printed = run("predict", path, "--model", pinned, "--fields", "author=user.name", "--age", "60,1800").stdout
    offline = {(one["thread_id"], one["age"]): one for one in map(json.loads, printed.splitlines())}
    for name, age in (("spanning", 1800), ("late", 60), ("anonymous", 60)):
        assert rig.newest()[name].items() >= (offline[name, age] | {"trigger": "event"}).items()
    assert offline["late", 60]["horizons"][2]["mean"] > 1.5 * offline["anonymous", 60]["horizons"][2]["mean"]
    assert "spanning" not in {record.key.decode() for record in rig.records(rig.alerts)}
    assert worker.metric("feature_values_total", feature="author", outcome="missing") == 2

    worker.terminate()
    restarted = rig.process(*options)
    until(restarted.ready)
    assert restarted.json("/models")["in_use"]["id"] == load_model(pinned).id
    restarted.terminate()
    rolled_back = rig.process("--model", "default")
    until(rolled_back.ready)
    assert (rolled_back.json("/models")["learner"], rolled_back.json("/threads/late")["model"]) == (
        None,
        load_model().id,
    )


def test_learning_that_starts_from_a_file_takes_no_model_learned_from_another(rig, fixed_model, fitted):
    registry = Registry(rig.store)
    registry.lock("earlier")
    entry = {"id": fitted.id, "fit": fitted.fit_id, "adopted_at": 0, "about": ""}
    registry.publish("earlier", Status(), entry, model_text(fitted))
    registry.lock("earlier", 0)
    worker, start = rig.process("--model", fixed_model, "--learn"), load_model(fixed_model).id
    rig.send(thread("a", [60]))
    until(lambda: registry.status().origin == start)
    assert [kept["id"] for kept in worker.json("/models")["kept"]] == [start, fitted.id]
    assert {one["model"] for one in rig.forecasts(at_least=2)} == {start}
    worker.process.kill()
    until(lambda: registry.holder() is None, LOCK_SECONDS / 2)  # its learner ends with it, and frees the lock


def test_switch_to_a_far_more_modest_model_sets_off_no_surge(rig, fixed_model, tmp_path):
    (rules := tmp_path / "rules.toml").write_text('[[surge]]\nname = "surge"\nwithin = "1h"\nmin_new = 2')
    (modest := tmp_path / "modest.json").write_text(fixed_model.read_text().replace('"mass": 12', '"mass": 0.01'))
    events = thread("a", range(200, 3000, 300))
    running = rig.worker("--model", fixed_model, "--alerts", rules)
    rig.send(events[:5])
    rig.wait_for(5)
    running.worker.offer(load_model(modest), 0.0)
    until(lambda: running.metric("model_switches_total"))
    rig.send(events[5:])
    assert [one["model"] for one in rig.forecasts("event", 11)].count(load_model(modest).id) == 6
    assert rig.records(rig.alerts) == []


@pytest.mark.parametrize("trouble", ["memory", "interpreter"])
def test_worker_that_cannot_run_a_learner_warns_and_leaves_the_lock_free(rig, monkeypatch, tmp_path, caplog, trouble):
    (limit := tmp_path / "memory.max").write_text("536870912" if trouble == "memory" else "max")
    monkeypatch.setattr(supervisor, "MEMORY_LIMITS", [limit])
    monkeypatch.setattr(supervisor.sys, "executable", str(tmp_path / "missing"))
    supervisor.Supervisor(Registry(rig.store), {}).tend()
    assert {"memory": "limit of 537 MB", "interpreter": "cannot start the learner"}[trouble] in caplog.text
    assert Registry(rig.store).holder() is None


def test_only_the_holder_of_the_lock_publishes_and_the_last_few_fits_are_kept(rig):
    registry, status = Registry(rig.store), Status()
    assert (registry.lock("first"), registry.lock("second")) == (True, False)
    for fit in range(7):
        for update in range(2):
            registry.publish("first", status, {"id": f"{fit}.{update}", "fit": fit}, b"text")
    assert [entry["id"] for entry in registry.status().models] == ["6.1", "5.1", "4.1", "3.1", "2.1"]
    assert rig.redis.hlen(rig.key("models", "learner")) == 5
    with pytest.raises(Fenced):
        registry.publish("second", status)
    with pytest.raises(Fenced):
        registry.publish("first", Status())


def test_feature_that_no_post_has_is_a_warning_in_the_service(rig, caplog):
    rig.send([event for number in range(12) for event in thread(f"t{number}", [60])])
    running = rig.worker("--features", "auhtor")
    until(lambda: "no post has had the feature 'auhtor'" in caplog.text)
    assert running.metric("feature_values_total", feature="auhtor", outcome="missing") >= 10
