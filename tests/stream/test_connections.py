import ssl

import pytest
import redis
import trustme

from forecaster.errors import InputError
from forecaster.model.modelfile import load_model
from forecaster.model.simulate import simulate
from forecaster.stream.embedded import HOST, free_port, kafka_server, redis_server
from forecaster.stream.kafka.broker import Broker
from tests.rig import run, thread, until
from tests.stream.gateway import gateway

SECRET = "hunter2-secret"


def test_tls_with_passwords_works_and_no_secret_is_shown(make_rig, stack, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(HOST).configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    kafka_port, redis_port = free_port(), free_port()
    kafka = kafka_server()
    kafka.command[-1] = f"tcp://{HOST}:{kafka_port}"  # advertise the gateway
    stack.enter_context(gateway(kafka_port, stack.enter_context(kafka).port, context, SECRET))
    valkey = stack.enter_context(redis_server("--requirepass", SECRET))
    stack.enter_context(gateway(redis_port, valkey.port, context))
    config = tmp_path / "kafka.toml"
    config.write_text(
        f'security_protocol = "SASL_SSL"\nssl_cafile = "{tmp_path}/ca.pem"\nsasl_mechanism = "PLAIN"\n'
        f'sasl_plain_username = "me"\nsasl_plain_password = "{SECRET}"\n[producer]\ncompression_type = "lz4"\n'
    )
    url = f"rediss://:{SECRET}@{HOST}:{redis_port}?ssl_ca_certs={tmp_path}/ca.pem"
    rig = make_rig(f"{HOST}:{kafka_port}", url, kafka_config=config)
    worker = rig.process()
    rig.send(thread("a", [1, 2]))
    assert rig.forecasts("event", 3)[-1]["observed"] == 2

    shown = []
    config.write_text(config.read_text().replace(SECRET, f"wrong-{SECRET}"))
    for bad in (url, url.replace(SECRET, f"wrong-{SECRET}"), url.partition("?")[0]):
        result = run(*rig.arguments("--redis", bad))
        assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
        shown.append(result.stderr)
    assert "SASL" in shown[0]
    assert "password" in shown[1]
    assert "CERTIFICATE_VERIFY_FAILED" in shown[2]
    valkey.process.kill()
    until(lambda: not worker.ready())
    shown += [worker.output(), worker.get("/readyz")[1], worker.get("/metrics")[1], worker.get("/top")[1]]
    assert SECRET not in "".join(shown)


@pytest.mark.parametrize("setting", ["sasl_password", "enable_auto_commit", "[producer]\nacks"])
def test_unknown_or_reserved_kafka_setting_is_named_without_its_value(tmp_path, setting):
    (tmp_path / "kafka.toml").write_text(f'{setting} = "{SECRET}"')
    with pytest.raises(InputError, match=setting.split()[-1]) as error:
        Broker(f"{HOST}:{free_port()}", tmp_path / "kafka.toml")
    assert SECRET not in str(error.value)


def test_three_node_cluster_holds_the_same_state_as_one_server(make_rig, stack, tmp_path):
    buses = [free_port() for _ in range(3)]
    options = "--cluster-enabled", "yes", "--dir", str(tmp_path), "--cluster-config-file"
    nodes = [stack.enter_context(redis_server(*options, f"{bus}.conf", "--cluster-port", str(bus))) for bus in buses]
    clients = [redis.Redis(HOST, node.port) for node in nodes]
    for index, client in enumerate(clients):
        client.execute_command("CLUSTER", "ADDSLOTSRANGE", 16384 * index // 3, 16384 * (index + 1) // 3 - 1)
        client.execute_command("CLUSTER", "MEET", HOST, nodes[0].port, buses[0])
    until(lambda: all(b"cluster_state:ok" in client.execute_command("CLUSTER", "INFO") for client in clients))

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
    assert all(client.dbsize() for client in clients)
    assert len(worker.json("/top?n=1000")["threads"]) == 81
    assert worker.json("/threads/%7Bbraces%7D%20and%20spaces")["observed"] == 2
    assert worker.terminate() == 0
    assert run("reset", "--redis", cluster.redis_url, "--group", "spread").returncode == 0
    assert not any(client.dbsize() for client in clients)
