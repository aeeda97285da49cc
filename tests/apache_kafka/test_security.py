"""SCRAM and OAUTHBEARER over TLS, for a user who has only the rights that the manual lists."""

import base64
import json
import re
import time
from pathlib import Path
from urllib.parse import parse_qs

import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from kafka.admin import (
    ACL,
    ACLFilter,
    ACLOperation,
    ACLPermissionType,
    ResourcePattern,
    ResourceType,
    UserScramCredentialUpsertion,
)

from forecaster.kafka.records import Message
from forecaster.kafka.topics import ensure
from forecaster.services.embedded import HOST, free_port
from tests.apache_kafka.cluster import WITH_ZOOKEEPER, apache_kafka
from tests.http_service import http_service
from tests.rig import FORECASTER, Process, run, thread, until
from tests.services.notifier.stand_ins import Service, alert

SECRET = "hunter2-secret"
LOGIN = f'sasl_mechanism = "SCRAM-SHA-512"\nsasl_plain_username = "forecaster"\nsasl_plain_password = "{SECRET}"\n'
AUTHORIZER = "org.apache.kafka.metadata.authorizer.StandardAuthorizer"
ZOOKEEPER_AUTHORIZER = "kafka.security.authorizer.AclAuthorizer"
MANUAL = Path(__file__).parents[2] / "docs" / "configuration.md"


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """The cluster, whose plain listener is the superuser's; its secure address; and the settings that lead there."""
    folder, authority, address = tmp_path_factory.mktemp("tls"), trustme.CA(), f"{HOST}:{free_port()}"
    authority.cert_pem.write_to_path(folder / "ca.pem")
    issued = authority.issue_cert(HOST)
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    modules, listener = "org.apache.kafka.common.security", "listener.name.sasl_ssl"
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.key": key.decode().replace("\n", " "),
        "ssl.keystore.certificate.chain": issued.cert_chain_pems[0].bytes().decode().replace("\n", " "),
        "sasl.enabled.mechanisms": "SCRAM-SHA-512,OAUTHBEARER",
        f"{listener}.scram-sha-512.sasl.jaas.config": f"{modules}.scram.ScramLoginModule required;",
        f"{listener}.oauthbearer.sasl.jaas.config": f"{modules}.oauthbearer.OAuthBearerLoginModule required "
        'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";',
        f"{listener}.oauthbearer.connections.max.reauth.ms": 3000,
        "authorizer.class.name": ZOOKEEPER_AUTHORIZER if WITH_ZOOKEEPER else AUTHORIZER,
        "super.users": "User:ANONYMOUS",
    }
    with apache_kafka(settings=settings, listener=f",SASL_SSL://{address}") as cluster:
        user = UserScramCredentialUpsertion("forecaster", "SCRAM-SHA-512", SECRET)
        assert cluster.broker.ask(lambda admin: admin.alter_user_scram_credentials([user])) == {"forecaster": None}
        yield cluster, address, f'security_protocol = "SASL_SSL"\nssl_cafile = "{folder}/ca.pem"\n'


@pytest.fixture
def rig(secure, make_rig):
    return make_rig(secure[0].address)


def rights(rig):
    """From the manual's table."""
    resources = {"input": [rig.input], "output": [rig.output, rig.alerts, rig.dead], "group": [rig.group]}
    rows = re.findall(r"^\| `(\w+)` \| The (input|output|group)[^|]* \| Yes", MANUAL.read_text(), re.MULTILINE)
    assert len(rows) == 3
    return [
        ("User:forecaster", "*", ACLOperation[operation.upper()], ACLPermissionType.ALLOW, ResourcePattern(kind, name))
        for operation, what in rows
        for kind in [ResourceType.GROUP if what == "group" else ResourceType.TOPIC]
        for name in resources[what]
    ]


def options(secure, path, text):
    path.write_text(secure[2] + text)
    return "--brokers", secure[1], "--kafka-config", path


def test_scram_works_with_the_manuals_rights_and_needs_each_of_them(secure, rig, rules, tmp_path):
    wrong = run(*rig.arguments(*options(secure, tmp_path / "wrong.toml", LOGIN.replace(SECRET, f"not-{SECRET}"))))
    assert (wrong.returncode, len(wrong.stderr.splitlines()), "SASL" in wrong.stderr) == (1, 1, True)
    right = *options(secure, tmp_path / "kafka.toml", LOGIN), "--alerts", rules
    denied = run(*rig.arguments(*right))
    assert (denied.returncode, "TopicAuthorizationFailed" in denied.stderr) == (1, True)

    rig.admin("create_acls", [ACL(*right) for right in rights(rig)])
    worker = rig.process(*right)
    rig.send_raw([(b"a", b"not JSON")])
    rig.send(thread("a", range(1, 200)))
    rig.wait_for(201)
    assert all(map(rig.records, (rig.output, rig.alerts, rig.dead)))
    assert worker.metric("server_errors_total") == 0

    for index, right in enumerate(one for one in rights(rig) if one[4].resource_name not in (rig.alerts, rig.dead)):
        rig.admin("delete_acls", [ACLFilter(*right)])
        until(lambda: not rig.admin("describe_acls", ACLFilter(*right))[0])  # noqa: B023  (called at once)
        rig.send(thread(f"b{index}", []))
        until(lambda: "AuthorizationFailed" in worker.get("/readyz")[1])
        rig.admin("create_acls", [ACL(*right)])
        rig.wait_for(202 + index)
        until(worker.ready)
    assert SECRET not in wrong.stderr + worker.output()


def test_oauth_tokens_are_fetched_and_renewed_before_they_expire(secure, rig, stack, tmp_path):
    issued = []

    def issue(path, headers, body):
        form = parse_qs(body.decode())
        if headers["Authorization"] != "Basic " + base64.b64encode(f"forecaster:{SECRET}".encode()).decode():
            return 401, {"error": "invalid_client"}
        assert (path, form["grant_type"]) == ("/token", ["client_credentials"])
        claims = {"sub": "forecaster", "scope": form["scope"][0], "iat": time.time() - 1, "exp": time.time() + 6}
        parts = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in ({"alg": "none"}, claims))
        issued.append(b".".join([*parts, b""]).decode())
        return 200, {"access_token": issued[-1], "token_type": "Bearer", "expires_in": 5}

    url = stack.enter_context(http_service(issue))
    table = f'[oauth]\ntoken_url = "{url}/token"\nclient_id = "forecaster"\nclient_secret = "{SECRET}"\nscope = "kafka"'
    wrong = run(*rig.arguments(*options(secure, tmp_path / "wrong.toml", table.replace(SECRET, f"not-{SECRET}"))))
    assert wrong.stderr == f"forecaster: cannot get a token from {url}/token: HTTP 401 Unauthorized\n"

    rig.admin("create_acls", [ACL(*right) for right in rights(rig)])
    worker = rig.process(*options(secure, tmp_path / "kafka.toml", table))
    rig.send(thread("a", [1, 2]))
    rig.wait_for(3)
    before = len(issued)
    until(lambda: len(issued) >= before + 3)
    rig.send(thread("b", [1, 2]))
    rig.wait_for(6)
    assert worker.metric("server_errors_total") == 0
    assert not any(secret in worker.output() for secret in (SECRET, *issued))


def test_notifier_that_may_only_read_logs_a_bad_alert_and_uses_the_dead_letter_topic_once_it_may(
    secure, rig, stack, tmp_path
):
    def allow(operation, kind, name):
        pattern = ResourcePattern(kind, name)
        rig.admin("create_acls", [ACL("User:forecaster", "*", operation, ACLPermissionType.ALLOW, pattern)])

    def publish_a_bad_one(name):
        before = notifier.metric("notifier_alerts_total")
        rig.sink.publish({rig.alerts: [Message(b"key", alert(one)) for one in [name, *["good"] * 100]]})
        until(lambda: notifier.metric("notifier_alerts_total") == before + 101)

    allow(ACLOperation.READ, ResourceType.TOPIC, rig.alerts)
    allow(ACLOperation.READ, ResourceType.GROUP, f"{rig.group}-hook")
    webhook, port = Service(stack, lambda sent: 200 if sent["thread_id"] == "good" else 400), free_port()
    command = [*FORECASTER, "notify", *map(str, options(secure, tmp_path / "kafka.toml", LOGIN))]
    command += ["--topic", rig.alerts, "--group", rig.group, "--to", f"hook={webhook.url}", "--http", f"{HOST}:{port}"]
    notifier = stack.enter_context(Process(command, port, patience=300))
    publish_a_bad_one("first")
    assert alert("first").decode() in notifier.output()

    dead_letters = ensure(rig.broker, f"{rig.alerts}-dead-letter", 1).name
    allow(ACLOperation.DESCRIBE, ResourceType.TOPIC, dead_letters)
    publish_a_bad_one("second")
    assert alert("second").decode() in notifier.output()

    allow(ACLOperation.WRITE, ResourceType.TOPIC, dead_letters)
    publish_a_bad_one("third")
    assert [letter.value for letter in rig.records(dead_letters)] == [alert("third")]
