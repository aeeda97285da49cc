import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest

from forecaster.common.errors import InputError, Unavailable
from forecaster.kafka.broker import Broker
from forecaster.kafka.topics import describe, ensure
from forecaster.services.embedded import HOST, free_port, kafka_server, redis_server
from tests.rig import T0, restart, run, thread, until, without_ids

EVENTS = without_ids(thread("a", range(1, 21)))


class Crash(Exception):
    pass


def recreate(rig):
    rig.admin("delete_topics", [rig.input])
    until(lambda: describe(rig.broker, rig.input) is None)
    ensure(rig.broker, rig.input, 1)


def many(count, comments, start=T0):
    return [event for number in range(count) for event in thread(f"t{start}-{number}", range(1, comments + 1), start)]


@pytest.mark.parametrize("step", ["load", "forecast", "publish", "commit", "offsets"])
def test_crash_after_any_step_counts_once_and_publishes_at_least_once(rig, step):
    def crash(done):
        if done == step and (first.worker._assignment.partitions[0].offset or 0) > 10:
            raise Crash

    rig.send(EVENTS[:10])
    first = rig.worker()
    rig.wait_for(10)
    first.worker._after_step = crash
    rig.send(EVENTS[10:])
    assert isinstance(first.failure(), Crash)
    assert rig.offset() == (21 if step in ("commit", "offsets") else 10)
    rig.worker()
    rig.wait_for(21)
    assert rig.counts() == {"a": 20}
    observed = [message["observed"] for message in rig.forecasts("event")]
    assert observed == [*range(21), *(range(10, 21) if step == "publish" else ())]


def test_workers_join_leave_die_and_outnumber_partitions(make_rig):
    rig = make_rig(partitions=2)
    workers = [rig.process() for _ in range(3)]

    def holdings():
        return sorted(len(worker.values("live_threads")) for worker in workers if worker.ready())

    until(lambda: holdings() == [0, 1, 1])
    for stage, end in enumerate(("kill", "terminate")):
        rig.send(many(20, 30, T0 + stage))
        holder = until(lambda: next((worker for worker in workers if worker.values("live_threads")), None))
        getattr(holder.process, end)()
        workers.remove(holder)
        rig.wait_for(620 * (stage + 1))
        until(lambda: rig.settled(workers))
    until(lambda: holdings() == [2])
    assert list(rig.counts().values()) == [30] * 40
    assert {message["observed"] for message in rig.newest().values()} == {30}


def test_worker_that_wakes_after_losing_its_partition_does_not_write(rig):
    seen = {}

    def freeze(step):
        if step == "publish" and sleeper.worker._assignment.partitions[0].offset == 21 and not seen:
            # What a successor does while this worker is frozen between its publish and its commit.
            rig.store.claim([0], [])
            seen["before"] = rig.states(), rig.offset()

    def rejoin():
        seen.setdefault("after", (rig.states(), rig.offset()))
        leave()

    rig.send(EVENTS[:10])
    sleeper = rig.worker()
    rig.wait_for(10)
    leave = sleeper.worker._leave
    sleeper.worker._after_step, sleeper.worker._leave = freeze, rejoin
    rig.send(EVENTS[10:])
    rig.wait_for(21)
    assert sleeper.metric("state_faults_total", fault="fenced") == 1
    assert seen["after"] == seen["before"]
    assert rig.counts() == {"a": 20}


def test_frozen_process_is_replaced_and_rejoins_without_harm(rig):
    frozen = rig.process()
    rig.send(EVENTS[:10])
    rig.wait_for(10)
    frozen.process.send_signal(signal.SIGSTOP)
    rig.send(EVENTS[10:15])
    successor = rig.worker()
    rig.wait_for(15)
    frozen.process.send_signal(signal.SIGCONT)
    rig.send(EVENTS[15:])
    rig.wait_for(21)
    until(lambda: frozen.metric("rebalances_total") > 1 and frozen.ready() and successor.ready())
    assert rig.counts() == {"a": 20}
    assert rig.newest()["a"]["observed"] == 20


@pytest.mark.parametrize("server", ["kafka", "redis"])
def test_paused_server_makes_the_worker_unready_until_it_resumes(make_rig, stack, server):
    servers = {"kafka": stack.enter_context(kafka_server()), "redis": stack.enter_context(redis_server())}
    rig = make_rig(servers["kafka"].address, f"redis://{servers['redis'].address}")
    worker = rig.process()
    rig.send(EVENTS[:10])
    rig.wait_for(10)
    until(worker.ready)
    servers[server].process.send_signal(signal.SIGSTOP)
    until(lambda: not worker.ready())
    assert worker.get("/healthz")[0] == 200
    servers[server].process.send_signal(signal.SIGCONT)
    rig.send(EVENTS[10:])
    rig.wait_for(21)
    until(worker.ready)
    assert worker.metric("server_errors_total", server=server) > 0
    assert rig.counts() == {"a": 20}


@pytest.mark.parametrize("copy", ["none", "older", "current"])
def test_redis_restarted_from_any_copy_ends_on_true_counts(make_rig, stack, tmp_path, copy):
    redis = stack.enter_context(
        redis_server("--dir", str(tmp_path), "--appendonly", "yes" if copy == "current" else "no")
    )
    rig = make_rig(redis=f"redis://{redis.address}")
    worker = rig.worker()
    rig.send(EVENTS[:5])
    rig.wait_for(5)
    if copy == "older":
        rig.redis.save()
    rig.send(EVENTS[5:10])
    rig.wait_for(10)
    restart(redis)
    rig.redis.connection_pool.disconnect()
    until(lambda: not rig.redis.info()["loading"])
    rig.send(EVENTS[10:])
    until(lambda: rig.forecasts("event") and rig.forecasts("event")[-1]["observed"] >= 20)
    rig.wait_for(21)
    until(worker.ready)
    assert rig.counts() == {"a": 20}


def test_emptied_redis_is_noticed_without_any_new_event(rig):
    rig.send(EVENTS)
    worker = rig.worker()
    rig.wait_for(21)
    before = rig.states()
    rig.redis.delete(*rig.redis.keys(rig.key("*")))
    until(lambda: worker.metric("state_faults_total", fault="lost"))
    rig.wait_for(21)
    assert rig.states() == before


def test_deleted_thread_is_reported_and_a_deleted_offset_stops_the_worker(rig):
    rig.send(EVENTS)
    worker = rig.worker("--first-tick", "1s")
    rig.wait_for(21)
    until(
        lambda: (
            rig.redis.delete(rig.key("thread:a")) + 1 and worker.metric("state_faults_total", fault="thread_missing")
        )
    )
    rig.send(thread("b", [], T0 + 30))
    rig.wait_for(22)
    rig.redis.delete(rig.key("meta"))
    assert "forecaster reset" in str(worker.failure())


def test_restart_with_a_new_model_and_horizons_keeps_live_threads(make_rig, fixed_model):
    rig = make_rig()
    rig.send(EVENTS[:15])
    old = rig.worker()
    rig.wait_for(15)
    old.stop()
    rig.send(EVENTS[15:])
    fresh = make_rig(input_topic=rig.input)
    for each in (rig, fresh):
        each.worker("--model", fixed_model, "--horizons", "30m,final")
        each.wait_for(21)
    assert rig.forecasts("event")[15:] == fresh.forecasts("event")[15:]
    assert not rig.redis.exists(rig.key("top:1h:mean"))
    assert rig.redis.exists(rig.key("top:final:mean"))


@pytest.mark.parametrize("part", ["meta", "thread"])
def test_state_of_a_newer_version_is_refused_and_left_alone(rig, part):
    if part == "meta":
        rig.redis.hset(rig.key("meta"), "version", 5)
    rig.redis.set(rig.key("thread:a"), b"\x05 from a later release")
    rig.send(EVENTS)
    error = rig.worker().failure()
    assert isinstance(error, InputError)
    assert "version 5" in str(error)
    assert rig.states() == {"a": b"\x05 from a later release"}


@pytest.mark.parametrize("has_id", [True, False])
def test_recreated_topic_stops_the_worker_until_a_reset(rig, has_id):
    rig.send(EVENTS[:10])
    worker = rig.worker()
    rig.wait_for(10)
    worker.stop()
    if not has_id:  # as from a broker before 2.8
        *position, source = json.loads(rig.redis.hget(rig.key("meta"), "position"))
        rig.redis.hset(rig.key("meta"), "position", json.dumps([*position, source | {"id": ""}]))
    recreate(rig)
    rig.sink.close()
    rig.send(thread("b", range(1, 30)))
    cause = "deleted and created again" if has_id else "not the one that the state was built from"
    with pytest.raises(InputError, match=f"{cause}.*forecaster reset"):
        raise rig.worker().failure()
    assert rig.counts() == {"a": 9}
    assert run("reset", "--redis", rig.redis_url, "--group", rig.group).returncode == 0
    rig.worker()
    rig.wait_for(30)
    assert rig.counts() == {"b": 29}


def test_topic_recreated_under_a_running_worker_stops_it(rig):
    rig.send(EVENTS)
    worker = rig.worker()
    rig.wait_for(21)
    recreate(rig)
    assert "forecaster reset" in str(worker.failure())


def test_liveness_tells_stuck_from_idle(rig):
    skew, verdicts = [0.0], []

    def hang(step):
        if step == "load" and not verdicts:
            verdicts.append(running.worker.stuck)
            skew[0] += 600
            verdicts.append(running.worker.stuck)

    running = rig.worker(now=lambda: time.monotonic() + skew[0])
    running.worker._after_step = hang
    until(lambda: len(verdicts) == 2 and not running.worker.stuck)
    assert verdicts == [False, True]


def test_dead_letter_that_is_too_large_to_send_is_named_and_blocks_nothing(rig, tmp_path):
    (tmp_path / "kafka.toml").write_text("max_request_size = 5000")
    rig.send_raw([(b"a", b"x" * 9000)])
    rig.send(EVENTS)
    rig.worker("--kafka-config", tmp_path / "kafka.toml")
    rig.wait_for(22)
    [letter] = rig.records(rig.dead)
    assert {"omitted", "reason", "offset"} <= dict(letter.headers).keys()


def test_commit_script_that_fails_midway_counts_nothing(rig):
    rig.redis.set(rig.key("top:1h:mean"), "not a sorted set")
    rig.send(EVENTS)
    worker = rig.worker()
    until(lambda: worker.metric("server_errors_total", server="redis") > 2)
    rig.redis.delete(rig.key("top:1h:mean"))
    rig.wait_for(21)
    assert rig.counts() == {"a": 20}


def test_failed_attempts_to_reach_kafka_leave_no_threads_behind():
    broker, before = Broker(f"{HOST}:{free_port()}"), set(threading.enumerate())
    for kind in ("admin", "consumer", "producer"):
        with pytest.raises(Unavailable):
            broker.client(kind, bootstrap_timeout_ms=200)
    until(lambda: set(threading.enumerate()) <= before)


def test_silent_bootstrap_servers_do_not_hide_one_that_answers(rig, stack):
    silent = [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(2)]
    broker = Broker(",".join([*(f"{HOST}:{port}" for port in silent), rig.brokers]), rig.kafka_config)
    broker._bootstrap.sort(key=lambda server: server in rig.brokers)
    assert describe(broker, rig.input).partitions == 1
    broker.close()


def test_without_a_writable_cache_folder_numerics_compile_with_one_warning(tmp_path):
    (tmp_path / "file").touch()
    nowhere = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator", "NUMBA_CACHE_DIR": f"{tmp_path}/file/cache"}
    code = "from forecaster.services.worker.warmup import ages; print(ages._cost(ages._unpack(b''), 0, 0, 0, 0))"
    result = subprocess.run([sys.executable, "-c", code], env=os.environ | nowhere, capture_output=True, text=True)
    assert (result.stdout, result.stderr.count("NUMBA_CACHE_DIR"), len(result.stderr.splitlines())) == ("inf\n", 1, 1)
