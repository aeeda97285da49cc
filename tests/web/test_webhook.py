import hashlib
import hmac
import json
import socket
import time
from datetime import UTC, datetime
from urllib.parse import urlencode

import pytest

from forecaster.common.errors import InputError
from forecaster.services.embedded import HOST, free_port
from forecaster.web.connections import MOST_BODY_BYTES
from forecaster.web.webhook import is_authentic, records_in
from tests.folder_rig import BEARER, SECRET, post
from tests.rig import T0, Process, until
from tests.services.ingest.stand_ins import DiscourseSite


def signed(header, body):
    return {header: f"sha256={hmac.new(SECRET.encode(), body, hashlib.sha256).hexdigest()}"}


def test_signature_of_the_example_in_githubs_manual_passes_and_nothing_near_it_does():
    secret, body = "It's a Secret to Everybody", b"Hello, World!"
    signature = "sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17"
    for header in ("x-hub-signature-256", "x-discourse-event-signature"):
        assert is_authentic(secret, body, {header: signature})
        assert not is_authentic(secret, body + b" ", {header: signature})
        assert not any(
            is_authentic(secret, body, {header: one}) for one in (signature[:-1], signature[7:], "", "é", secret)
        )
    assert is_authentic(secret, body, {"authorization": f"bearer {secret}"})
    assert not any(is_authentic(secret, body, {"authorization": one}) for one in (secret, "Bearer ", f"Basic {secret}"))


def test_body_is_one_record_a_list_or_lines():
    assert records_in(b'\xef\xbb\xbf{\n "a": 1\n}\n') == [b'{\n "a": 1\n}']
    assert records_in(b" [ ] ") == []
    assert records_in(b'[{"a": 123456789012345678901234567890} ,\nNaN, "\xff"]') == [
        b'{"a": 123456789012345678901234567890}',
        b"NaN",
        b'"\xff"',
    ]
    for body in (b"", b"[", b"[1,]", b"[1 2]", b"[1]\n[2]", b'[{"a": 1}, {"b', b"[" * 100_000):
        with pytest.raises(InputError, match=r"is empty|Nothing was taken"):
            records_in(body)


def test_bad_records_are_named_and_the_good_ones_beside_them_are_kept(folder_rig):
    worker = folder_rig.process()
    good = [{"thread_id": "a", "event_id": name, "ts": T0} for name in ("a", "c1")]
    records = [good[0], {"thread_id": "a"}, 7, good[1], {"thread_id": "a", "ts": time.time() + 1e6}]
    status, answer = post(worker.address, "/events", records, BEARER)
    assert (status, answer["accepted"], folder_rig.counts("a")) == (400, 2, {"a": 1})
    faults = [(one["record"], one["reason"]) for one in answer["refused"]]
    assert faults == [(2, "missing_field"), (3, "not_object"), (5, "future")]
    assert answer["error"].startswith("record 2: ")
    letters = map(json.loads, (folder_rig.folder / "dead-letters.jsonl").read_text().splitlines())
    assert [json.loads(letter["record"]) for letter in letters] == [records[1], records[2], records[4]]
    assert post(worker.address, "/events", good)[0] == 401
    assert worker.get("/events")[0] == 405
    with socket.create_connection((HOST, worker.port), 30) as client:  # the body is never sent
        client.sendall(f"POST /events HTTP/1.1\r\nContent-Length: {MOST_BODY_BYTES + 1}\r\n\r\n".encode())
        assert b" 413 " in client.recv(100)


def test_route_is_off_without_a_secret(folder_rig):
    worker = folder_rig.start("--no-learn", secret="")
    status, answer = post(worker.address, "/events", {"thread_id": "a", "ts": T0}, {"Authorization": "Bearer "})
    assert (status, "FORECASTER_SECRET" in answer["error"], folder_rig.counts("a")) == (403, True, {"a": None})
    until(lambda: "no new event can come in" in worker.output())


def test_second_address_takes_a_followed_forums_webhooks_and_shows_nothing(folder_rig, stack):
    outside = Process([], free_port())
    following = "--follow", "discourse", "--url", stack.enter_context(DiscourseSite().serving())
    worker = folder_rig.process(*following, "--titles", "--events-http", outside.address)
    first = {"id": 5, "topic_id": 9, "post_number": 1, "post_type": 1, "topic_title": "Help"}
    first["created_at"] = datetime.now(UTC).isoformat()
    for event, record in (("ping", {"ping": "OK"}), ("post_created", {"post": first})):
        body, about = (
            json.dumps(record).encode(),
            {"X-Discourse-Event": event, "X-Discourse-Instance": "https://f.example"},
        )
        assert post(outside.address, "/events", body, signed("X-Discourse-Event-Signature", body) | about)[0] == 200
    [row] = worker.json("/top")["threads"]
    assert (row["thread_id"], row["title"], row["link"]) == ("9", "Help", "https://f.example/t/9")
    assert {outside.get(path)[0] for path in ("/", "/top", "/threads/9", "/alerts", "/metrics", "/readyz")} == {404}
    assert post(outside.address, "/threads", {"ids": ["9"]}, BEARER)[0] == 404


def test_githubs_webhooks_come_as_json_or_as_its_default_form(folder_rig):
    worker, now = folder_rig.process("--preset", "github"), datetime.now(UTC).isoformat()
    about = {"repository": {"full_name": "a/b"}, "issue": {"number": 1, "created_at": now, "title": "x + y"}}
    comment = json.dumps({"action": "created", "comment": {"id": 3, "created_at": now}, **about})
    ping = json.dumps({"zen": "Be kind.", "hook_id": 1, "repository": about["repository"]})
    for text in (ping, json.dumps({"action": "opened", **about}), urlencode({"payload": comment})):
        assert post(worker.address, "/events", text.encode(), signed("X-Hub-Signature-256", text.encode()))[0] == 200
    ours = {"thread_id": "a/b#1", "ts": time.time()}
    status, answer = post(worker.address, "/events", [ours, {"thread": "a/b#1", "ts": 1}, {"zen": 1}], BEARER)
    assert (status, answer["accepted"], answer["skipped"], answer["refused"][0]["record"]) == (400, 1, 1, 2)
    assert folder_rig.counts(["a/b#1"]) == {"a/b#1": 2}
