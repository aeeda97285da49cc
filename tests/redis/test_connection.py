import re
import ssl
from itertools import count
from pathlib import Path

import pytest
import trustme

from forecaster.model.modelfile import load_model
from forecaster.model.simulate import simulate
from forecaster.redis.connection import Connection
from forecaster.services.embedded import HOST, free_port, redis_server
from tests.gateway import gateway
from tests.redis.topologies import Replicated, client, replicate, start_cluster
from tests.rig import restart, run, thread, until, without_ids

SECRET = "hunter2-secret"
MANUAL = Path(__file__).parents[2] / "docs" / "configuration.md"
EVENTS = without_ids(thread("a", range(1, 21)))


def test_tls_with_a_password_works_and_no_secret_is_shown(make_rig, stack, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(HOST).configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    valkey = stack.enter_context(redis_server("--requirepass", SECRET))
    url = f"rediss://:{SECRET}@{stack.enter_context(gateway(valkey, context))}?ssl_ca_certs={tmp_path}/ca.pem"
    rig = make_rig(redis=url)
    worker = rig.process()
    rig.send(thread("a", [1, 2]))
    assert rig.forecasts("event", 3)[-1]["observed"] == 2

    shown = []
    for bad in (url.replace(SECRET, f"wrong-{SECRET}"), url.partition("?")[0], f"redis+sentinel://:{SECRET}@{HOST}"):
        result = run(*rig.arguments("--redis", bad))
        assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
        shown.append(result.stderr)
    assert "password" in shown[0]
    assert "CERTIFICATE_VERIFY_FAILED" in shown[1]
    assert "/SERVICE" in shown[2]
    valkey.process.kill()
    until(lambda: not worker.ready())
    shown += [worker.output(), worker.get("/readyz")[1], worker.get("/metrics")[1], worker.get("/top")[1]]
    assert SECRET not in "".join(shown)


@pytest.mark.parametrize("in_cluster", [False, True])
def test_the_manuals_acl_is_enough(make_rig, stack, tmp_path, in_cluster):
    [node] = start_cluster(stack, tmp_path, 1) if in_cluster else [stack.enter_context(redis_server())]
    [rule] = re.findall(r"ACL SETUSER .*", MANUAL.read_text())
    client(node).execute_command(*rule.replace("PASSWORD", SECRET).split())
    rig = make_rig(redis=f"redis://forecaster:{SECRET}@{node.address}/{0 if in_cluster else 3}")
    worker = rig.process("--learn", "--retire-after", "1h", "--sections", "section")
    events = simulate(load_model(), 60, 4, 86400, 3600) + thread("long", range(600))
    rig.send(sorted(events, key=lambda event: event.ts))
    rig.wait_for(len(events))
    until(lambda: "learning in process" in worker.output())
    assert worker.json("/top")["horizon"] == 3600
    assert worker.terminate() == 0
    assert run("reset", "--redis", rig.redis_url, "--group", rig.group).returncode == 0
    refused = {entry["object"] for entry in client(node).acl_log(100)}
    assert {name for name in refused if not name.startswith("client|")} == set()  # redis-py names itself if it may


@pytest.mark.parametrize(
    ("policy", "lost"), [("noeviction", []), ("volatile-lru", ["retired"]), ("allkeys-lfu", ["live"])]
)
def test_eviction_is_warned_of(policy, lost):
    with redis_server("--maxmemory", "1gb", "--maxmemory-policy", policy) as server:
        assert re.findall(r"evict (\w+) threads", "".join(Connection(f"redis://{server.address}").warnings())) == lost


def test_sentinel_leads_the_worker_to_the_new_primary(make_rig, stack, tmp_path):
    redis = Replicated(stack, tmp_path, SECRET)
    rig = make_rig(redis=redis.url)
    rig.worker()
    rig.send(EVENTS[:10])
    rig.wait_for(10)
    redis.replace_primary()
    rig.redis.connection_pool.disconnect()
    rig.send(EVENTS[10:])
    rig.wait_for(21)
    assert rig.counts() == {"a": 20}
    assert client(redis.primary(), password=SECRET, db=2).exists(rig.key("thread:a"))


def test_three_node_cluster_holds_the_same_state_as_one_server(make_rig, stack, tmp_path):
    nodes = start_cluster(stack, tmp_path)
    clients = list(map(client, nodes))
    events = simulate(load_model(), 80, 4, 86400, 86400) + thread("{braces} and spaces", [1, 2])
    cluster = make_rig(redis=f"redis://{nodes[0].address}", partitions=8)
    cluster.group = "spread"  # a fixed name, whose partitions are known to fall on all three nodes
    single = make_rig(partitions=8, input_topic=cluster.input)
    cluster.send(events)
    worker = cluster.process("--retire-after", "10000d")
    single.worker("--retire-after", "10000d")
    for rig in (cluster, single):
        rig.wait_for(len(events))
    assert cluster.states() == single.states()
    assert all(one.dbsize() for one in clients)
    assert len(worker.json("/top?n=1000")["threads"]) == 81
    assert worker.json("/threads/%7Bbraces%7D%20and%20spaces")["observed"] == 2
    assert worker.terminate() == 0
    assert run("reset", "--redis", cluster.redis_url, "--group", "spread").returncode == 0
    assert not any(one.dbsize() for one in clients)


def test_resharding_freezes_one_partition_and_repeats_no_forecast(make_rig, stack, tmp_path):
    servers = start_cluster(stack, tmp_path, 2)
    rig = make_rig(redis=f"redis://{servers[0].address}", partitions=2)
    moved, other = (without_ids(thread(next(rig.names_in(number)), range(1, 21))) for number in range(2))
    worker = rig.worker()
    rig.send(moved[:10] + other[:10])
    rig.wait_for(20)

    slot = rig.redis.keyslot(rig.key("meta"))
    servers.sort(key=lambda server: not client(server).execute_command("CLUSTER", "COUNTKEYSINSLOT", slot))
    source, target = nodes = list(map(client, servers))
    source_id, target_id = (node.execute_command("CLUSTER", "MYID") for node in nodes)

    def move(count):
        keys = source.execute_command("CLUSTER", "GETKEYSINSLOT", slot, count)
        source.execute_command("MIGRATE", HOST, servers[1].port, "", 0, 5000, "KEYS", *keys)

    target.execute_command("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
    source.execute_command("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
    move(3)
    until(lambda: worker.metric("frozen_partitions", cause="resharding"))
    for pair in zip(moved[10:], other[10:], strict=True):
        rig.send(pair)
    assert len(rig.forecasts("event", 31)) == 31
    move(1000)
    for node in (target, source):
        node.execute_command("CLUSTER", "SETSLOT", slot, "NODE", target_id)
    rig.wait_for(42)
    until(worker.ready)
    assert (list(rig.counts().values()), len(rig.forecasts("event"))) == ([20, 20], 42)
    assert worker.metric("server_errors_total", server="redis") == 0


def test_worker_follows_a_cluster_failover(make_rig, stack, tmp_path):
    """The primary that dies is also the one whose address was given."""
    quick = "--cluster-node-timeout", "1500", "--repl-diskless-sync-delay", "0"
    dying, _, _, replica = nodes = start_cluster(stack, tmp_path, 3, spares=1, options=quick)
    replicate(replica, dying, nodes)
    rig = make_rig(redis=f"redis://{dying.address}", partitions=2)

    def dies(group, partition):
        return rig.redis.get_node_from_key(f"{{{group}:{partition}}}").port == dying.port

    # The worker pings partition 0, so with that one unharmed no failed ping makes redis-py look at the slots again.
    rig.group = next(group for group in map(str, count()) if dies(group, 1) and not dies(group, 0))
    names = [next(rig.names_in(number)) for number in range(2)]
    first, second = (without_ids(thread(name, range(1, 21))) for name in names)
    worker = rig.worker()
    rig.send(first[:10] + second[:10])
    rig.wait_for(20)
    until(lambda: client(replica).dbsize())
    dying.stop()
    rig.send(first[10:] + second[10:])
    until(lambda: [one["observed"] for one in rig.newest().values()] == [20, 20] and worker.ready())
    rig.redis = Connection(f"redis://{replica.address}")._redis
    rig.wait_for(42)
    assert rig.counts() == dict.fromkeys(names, 20)


def test_cluster_that_comes_back_at_a_new_address_is_found_by_its_name(make_rig, stack, tmp_path):
    [node] = start_cluster(stack, tmp_path, 1)
    rig = make_rig(redis=f"redis://{stack.enter_context(gateway(node))}")
    worker = rig.worker()
    rig.send(EVENTS[:10])
    rig.wait_for(10)
    node.port = free_port()
    node.command += ["--port", str(node.port)]
    restart(node)
    rig.send(EVENTS[10:])
    assert rig.forecasts("event", 21)
    until(lambda: rig.newest()["a"]["observed"] == 20 and worker.ready())


def test_every_one_of_max_connections_can_be_used(redis_url):
    assert Connection(f"{redis_url}?max_connections=1").run([("ECHO", "a")]) == [b"a"]
