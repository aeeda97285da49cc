import sys
import threading

import pytest

from forecaster.cli import build_parser, main
from forecaster.kafka.records import Message
from forecaster.kafka.topics import ensure
from forecaster.services.embedded import HOST, free_port
from forecaster.services.notifier.courier import MOST_HELD
from tests.rig import Process, thread, until
from tests.services.notifier.stand_ins import SECRET, SLACK, Service, alert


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


def test_refusals_are_counted_and_block_nothing_and_retry_after_is_kept(rig, stack, notify):
    busy = [(429, {"Retry-After": "2"})]
    statuses = {"malformed": 400, "forbidden": 403}
    webhook = Service(stack, lambda sent: busy.pop() if busy else statuses.get(sent["thread_id"], 200))
    others = [b"\xff", b"[]", b'{"rule": "big"}', alert("other", "surge")]
    publish(rig, [alert("first"), *others, alert("malformed"), alert("forbidden"), alert("last")])
    notifier = notify(f"hook={webhook.url}", options=["--rules", "big"])
    until(lambda: counted(notifier, "hook", "refused") == 2)
    assert [counted(notifier, "hook", outcome) for outcome in ("delivered", "unreadable", "filtered")] == [2, 3, 1]
    assert webhook.threads() == ["first", "last"]
    assert webhook.tries[1].at - webhook.tries[0].at >= 2
    until(lambda: "dropped alert 'id-forbidden', which it refused: HTTP 403" in notifier.output())
    assert notifier.output().count("is not an alert") == 3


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
