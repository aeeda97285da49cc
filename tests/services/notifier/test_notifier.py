import json
import random
import sys
import threading

import pytest

from forecaster.cli import build_parser, main
from forecaster.kafka.records import Message
from forecaster.kafka.topics import ensure
from forecaster.services.embedded import HOST, free_port
from forecaster.services.notifier import pacing
from forecaster.services.notifier.notifier import from_topic, open_receivers
from forecaster.services.notifier.outbox import MOST_HELD
from forecaster.services.notifier.topic_courier import Subscription
from tests.rig import Process, Running, thread, until
from tests.services.notifier.stand_ins import SECRET, SLACK, Service, alert, point_apprise_at


@pytest.fixture
def slack(stack):
    return Service(stack)


@pytest.fixture
def notify(rig, slack):
    def start(*receivers, options=()):
        port = free_port()
        command = [sys.executable, "-m", "tests.services.notifier.stand_ins", slack.address, "notify", *options]
        command += [*rig.kafka_options, "--topic", rig.alerts, "--group", rig.group, "--session-timeout", "6s"]
        command += ["--http", f"{HOST}:{port}", *(f"--to={receiver}" for receiver in receivers)]
        rig.workers.append(process := Process(command, port, patience=300))
        process.start()
        return process

    return start


def publish(rig, values):
    rig.sink.publish({rig.alerts: [Message(b"key", value) for value in values]})


def counted(notifier, receiver, outcome):
    return notifier.metric("notifier_alerts_total", receiver=receiver, outcome=outcome)


def test_workers_alert_reaches_slack_and_a_webhook(rig, rules, stack, slack, notify):
    webhook = Service(stack)
    notifier = notify(SLACK, webhook.url, options=["--rules", "big"])
    post, *comments = thread("a", range(10, 900, 10))
    rig.send([post._replace(other={"title": "A busy one", "link": "https://site.example/a"}), *comments])
    rig.worker("--alerts", rules, "--titles")
    until(lambda: slack.taken() and webhook.taken())
    [sent], [shown] = webhook.taken(), slack.taken()[0]["attachments"]
    title, size, reason, link = shown["text"].splitlines()
    assert (sent["rule"], title, link) == ("big", "“A busy one”", "https://site.example/a")
    assert size.startswith(f"{sent['forecast']['observed']} comments so far. Forecast in 6h")
    assert "reaching 60 in 6h" in reason
    until(notifier.ready)
    assert notifier.terminate() == 0


def test_dead_and_hanging_receivers_starve_nobody_and_lose_nothing_across_a_kill(rig, stack, slack, notify):
    names = [f"t{number}" for number in range(MOST_HELD + 50)]
    under_way, killed = threading.Event(), threading.Event()

    def hang_on_the_second(sent):
        if sent["thread_id"] != names[1] or killed.is_set():
            return 200
        under_way.set()
        killed.wait(120)
        return 503

    publish(rig, map(alert, [*names, names[0]]))  # a worker may publish an alert twice
    live, dead, hanging = Service(stack), Service(stack, lambda _: 503), Service(stack, hang_on_the_second)
    receivers = f"live={live.url}", f"dead={dead.url}", f"hanging={hanging.url}", f"chat={SLACK}"
    notifier, published = notify(*receivers), [*names, names[0]]
    until(lambda: live.threads() == published and slack.taken() and dead.tries and under_way.is_set())
    until(lambda: sorted(notifier.values("notifier_lag_records")) == [0, 0, len(published) - 1, len(published)])
    assert [counted(notifier, "chat", outcome) for outcome in ("summarised", "repeated")] == [len(names), 1]
    assert notifier.metric("notifier_waiting_seconds", receiver="dead") > 0
    assert (notifier.get("/healthz")[0], notifier.ready()) == (200, True)
    told = notifier.output() + notifier.get("/metrics")[1]
    assert "dead: HTTP 503" in told
    assert [secret for secret in (SECRET, dead.address.partition("//")[2]) if secret in told] == []

    notifier.process.kill()
    notifier.process.wait()
    killed.set()
    dead.answer = lambda _: 200
    publish(rig, [alert("after")])
    notify(*receivers)
    until(lambda: all("after" in one.threads() for one in (live, dead, hanging)) and len(slack.taken()) == 2)
    assert live.threads() == dead.threads() == hanging.threads() == [*published, "after"]
    assert [one["attachments"][0]["title"] for one in slack.taken()] == [f"{len(names)} alerts", "Alert: big"]


@pytest.mark.parametrize("partitions", [1, 8])
def test_lag_counts_all_that_waits_for_a_dead_receiver(rig, stack, notify, partitions):
    def publish_more(count):
        rig.sink.publish({rig.alerts: [Message(b"%d" % number, alert("t")) for number in range(count)]})

    rig.alerts = ensure(rig.broker, f"{rig.alerts}-wide", partitions).name
    publish_more(2000)
    notifier = notify(Service(stack, lambda _: 503).url)
    until(lambda: notifier.metric("notifier_lag_records") == 2000)
    publish_more(3000)  # while the reading is paused
    until(lambda: notifier.metric("notifier_lag_records") == 5000)


def test_bad_alerts_become_dead_letters_and_block_nothing_and_retry_after_is_kept(rig, stack, notify):
    busy = [(429, {"Retry-After": "2"})]
    statuses = {"malformed": 400, "forbidden": 403, "fatal": 500}
    webhook = Service(stack, lambda sent: busy.pop() if busy else statuses.get(sent["thread_id"], 200))
    others, later = [b"\xff", b"[]", b'{"rule": "big"}', alert("other", "surge")], [f"t{n}" for n in range(100)]
    publish(rig, [alert("first"), *others, *map(alert, [*statuses, *later])])
    notifier = notify(f"hook={webhook.url}", options=["--rules", "big"])
    outcomes = {"refused": 3, "delivered": 101, "unreadable": 3, "filtered": 1}
    until(lambda: {outcome: counted(notifier, "hook", outcome) for outcome in outcomes} == outcomes)
    assert webhook.threads() == ["first", *later]
    assert webhook.tries[1].at - webhook.tries[0].at >= 2
    assert notifier.output().count("is not an alert") == 3
    letters = {one.value: dict(one.headers) for one in rig.records(f"{rig.alerts}-dead-letter")}
    assert letters.keys() == set(map(alert, statuses))
    assert letters[alert("forbidden")] == {
        "reason": b"refused",
        "error": b"hook: HTTP 403 Forbidden",
        "topic": rig.alerts.encode(),
        "partition": b"0",
        "offset": b"6",
    }

    assert notifier.terminate() == 0
    tries = len(webhook.tries)
    publish(rig, [alert("after")])
    notify(f"hook={webhook.url}")
    until(lambda: "after" in webhook.threads())
    assert len(webhook.tries) == tries + 1


def test_bad_backends_and_a_receiver_that_refuses_everything_for_a_while_lose_nothing(rig, stack, notify):
    def flaky(share, status, rng):
        return Service(stack, lambda _: status if rng.random() < share else 200)

    names = [f"t{number}" for number in range(150)]
    publish(rig, map(alert, names))
    broken = Service(stack, lambda _: 400)
    kinds = (0.25, 404), (0.5, 400), (0.75, 422)
    webhooks = [broken, *(flaky(share, status, random.Random(1)) for share, status in kinds)]
    notifier = notify(*(webhook.url for webhook in webhooks))
    until(lambda: len(broken.tries) > len(names) + 10)
    broken.answer = lambda _: 200
    until(lambda: all(sorted(webhook.threads()) == sorted(names) for webhook in webhooks), 240)
    assert notifier.metric("notifier_alerts_total", outcome="refused") == 0


def test_bad_alert_is_logged_whole_where_it_can_have_no_dead_letter_topic(rig, stack, notify):
    rig.alerts = ensure(rig.broker, rig.alerts.ljust(249, "s"), 1).name  # no topic's name may be longer
    webhook = Service(stack, lambda sent: 400 if sent["thread_id"] == "bad" else 200)
    publish(rig, [alert("bad").replace(b", ", b",\n"), *(alert(f"t{number}") for number in range(100))])
    notifier = notify(f"hook={webhook.url}")
    until(lambda: counted(notifier, "hook", "refused") == 1 and len(webhook.taken()) == 100)
    [line] = [line for line in notifier.output().splitlines() if " ERROR forecaster" in line]
    assert "hook: it refuses partition 0, offset 0 (HTTP 400" in line
    assert line.endswith(f"The alert is {alert('bad').decode()}")
    assert notifier.ready()


def test_summary_that_a_title_makes_unacceptable_arrives_without_its_titles(rig, stack, monkeypatch):
    monkeypatch.setattr(pacing, "SECONDS_PER_MESSAGE", 0.001)
    slack = Service(stack, lambda sent: 400 if "Spam" in json.dumps(sent) else 200)
    point_apprise_at(monkeypatch, slack.address)
    publish(rig, [alert("bad", observed=99, title="Spam"), *(alert(f"t{number}") for number in range(19))])
    subscription = Subscription(rig.alerts, rig.group, 6, None)
    running = Running(from_topic(open_receivers([SLACK]), rig.broker, subscription))
    running.start()
    rig.workers.append(running)
    until(lambda: slack.tries)

    def shown():
        return {one["attachments"][0]["title"]: one["attachments"][0]["text"] for one in slack.taken()}

    def summary_after_one_more_alert():
        publish(rig, [alert(name := f"later{len(slack.tries)}")])
        until(lambda: name in json.dumps(slack.taken()))
        return shown().get("20 alerts")

    assert until(summary_after_one_more_alert) == "By rule: big 20.\n\n20 of them are not listed here."


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--to", SLACK, SLACK], "unrecognized arguments: <URL>"),
        (["--to", SLACK, f"chat.example/hook/{SECRET}"], "unrecognized arguments: <URL>"),
        (["--to", SLACK, f"--receiver={SLACK}"], "(see --help)"),
        (["--to", SLACK, "--topic", SLACK], "not a topic name"),
        (["--to", SLACK, "--log-format", SLACK], "invalid choice"),
        (["--to", SLACK, "--kafka-config", SLACK], "--kafka-config takes no URL"),
        (["--to", SECRET], "number 1 is not a URL"),
        (["--to", SLACK, "--to", f"nothing://{SECRET}"], "number 2: Apprise does not take"),
        (["--to", f"slack://{SECRET}"], "Apprise does not take"),
        (["--to", f"{SLACK}/#one/#two"], "a --to of its own"),
        (["--to", f"https://user:{SECRET}/x@{HOST}"], "must be like"),
        (["--to", f"https://hooks.slack.com/services/T0/B0/{SECRET}"], "as slack://A/B/C"),
        (["--to", f"a={SLACK}", "--to", f"a={SLACK}2"], "name of an earlier one"),
    ],
)
def test_mistake_names_its_cause_and_no_url(arguments, cause, capsys, caplog):
    with pytest.raises(SystemExit) as end:
        main(["notify", "--brokers", f"{HOST}:{free_port()}", *arguments])
    said = f"{end.value.code} {capsys.readouterr()} {caplog.text}"
    assert cause in said
    assert SECRET not in said


def test_environment_gives_several_receivers_and_the_command_line_replaces_them(monkeypatch, capsys):
    monkeypatch.setenv("FORECASTER_TO", f"{SLACK}?a=b,c ops=json://{HOST},http://{HOST}\n")

    def receivers(*arguments):
        return build_parser().parse_args(["notify", "--brokers", "-", *arguments]).to

    assert receivers() == [f"{SLACK}?a=b,c", f"ops=json://{HOST}", f"http://{HOST}"]
    assert receivers("--to", "a://1", "--to", "b://2") == ["a://1", "b://2"]
    with pytest.raises(SystemExit):
        receivers("--help")
    assert SECRET not in capsys.readouterr().out
