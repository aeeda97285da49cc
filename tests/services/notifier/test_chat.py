import json
import logging
import random
import re
import ssl
import unicodedata

import pytest
import trustme

from forecaster.common.errors import InputError
from forecaster.services.embedded import HOST, free_port
from forecaster.services.notifier.chat import LONGEST_SLEEP, Chat
from forecaster.services.notifier.notices import Summary, read_alert
from forecaster.services.notifier.notifier import open_receivers
from forecaster.services.notifier.plain_text import inert, inert_link
from forecaster.services.notifier.receivers import Undelivered, Webhook
from forecaster.services.notifier.wording import word
from tests.services.notifier.stand_ins import SECRET, SLACK, Service, alert, mail_server, point_apprise_at

LINK = "https://site.example/t/a_b-c?d=1&e=2#f"
HOSTILE = (
    "<!channel> <@U1> @everyone <at>Ann</at> **bold** [a](http://evil.example) www.evil.example <b>x</b> &lt;!here&gt;"
    "\r\nBcc: c@evil.example\u202e\x1b[2J `code`"
)
ACTIVE = (
    "<!",
    "<@",
    "@every",
    "<at>",
    "**",
    "](",
    "evil.example",
    "http://",
    "<b>x",
    "&lt;",
    "\nBcc",
    "\u202e",
    "\x1b",
    "`",
)
DISCORD = f"discord://{'1' * 18}/{SECRET}"


@pytest.fixture
def service(stack, monkeypatch):
    service = Service(stack)
    point_apprise_at(monkeypatch, service.address)
    return service


def send(url, **fields):
    [receiver] = open_receivers([url])
    receiver.send(read_alert(alert("t1", **fields)))


def texts(content):
    if isinstance(content, dict | list):
        return "\n".join(map(texts, content.values() if isinstance(content, dict) else content))
    return str(content)


def test_message_has_the_title_the_count_the_forecast_and_the_link(service):
    send(SLACK, title="Is C# 4.5% faster?", link="https://site.example/1")
    [shown] = service.taken()[0]["attachments"]
    assert (shown["title"], *shown["text"].splitlines()) == (
        "Alert: big",
        "“Is C# 4.5% faster?”",
        "40 comments so far. Forecast in 6h: 1,200 (80% interval 700 to 2,000).",
        "At 2023-11-14 22:13 UTC its chance of reaching 200 in 6h was 85%.",
        "https://site.example/1",
    )


def test_surges_unbounded_sizes_and_unknown_kinds_are_worded():
    final = {"observed": 3, "horizons": [{"seconds": None, "median": 9, "intervals": {"0.95": [3, None]}}]}
    assert word(read_alert(alert("t1", kind="surge", bound=18, forecast=final)), 1000).body.splitlines() == [
        "Thread “t1”",
        "3 comments so far. Forecast in the end: 9 (95% interval 3 to unbounded).",
        "At 2023-11-14 22:13 UTC it had outrun its forecast, which allowed for 18.",
    ]
    counted = alert("t1", kind="surge", bound=18, new=25, forecast=final)
    assert word(read_alert(counted), 1000).body.endswith("allowed for 18. The surge brought 25 new comments.")
    other = alert("t1", kind="other", probability=None, forecast={"observed": 3})
    assert word(read_alert(other), 1000).body == "Thread “t1”\n3 comments so far."


@pytest.mark.parametrize(
    "url",
    [
        *(SLACK, f"{SLACK}?format=markdown", f"{SLACK}?blocks=yes", DISCORD, f"{DISCORD}?format=markdown"),
        f"tgram://123456789:{SECRET}/42",
        f"mmost://{HOST}:PORT/{SECRET}",
        f"workflow://{HOST}:TLS/{'a' * 32}/{SECRET}?verify=no",
    ],
    ids=lambda url: url.partition(":")[0] + url.partition("?")[2],
)
def test_title_id_and_rule_stay_text_on_each_service(service, stack, url):
    if "TLS" in url:
        trustme.CA().issue_cert(HOST).configure_cert(tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
        service = Service(stack, tls=tls)
    url = re.sub("PORT|TLS", service.address.rpartition(":")[2], url)
    send(url, title=HOSTILE, link=LINK)
    send(url, thread_id=HOSTILE, rule=HOSTILE, link="https://site.example/@everyone>**")
    with_title, with_id = (texts(one).replace("http://adaptivecards.io", "") for one in service.taken())
    for sent in (with_title, with_id):
        assert "(at)everyone" in sent.replace("\\", "")
        assert [part for part in ACTIVE if part in sent] == []
    assert LINK in with_title.replace("&amp;", "&").replace("\\", "")


def test_title_adds_no_header_or_markup_to_a_mail():
    with mail_server() as (url, mails):
        send(url, title=HOSTILE, link=LINK)
    [mail] = mails
    assert mail["Subject"] == "Alert: big"
    assert "evil" not in str(mail.items())
    parts = [part.get_content() for part in mail.walk() if not part.is_multipart()]
    assert all("(at)everyone" in text and not any(part in text for part in ACTIVE) for text in parts)


@pytest.mark.parametrize(("verdict", "is_outage"), [(b"451 later", True), (b"554 spam", False)])
def test_mail_servers_verdict_is_understood(verdict, is_outage):
    with mail_server(verdict) as (url, _), pytest.raises(Undelivered, match=verdict[:3].decode()) as failure:
        send(url)
    assert failure.value.is_outage is is_outage


@pytest.mark.parametrize("chat", [True, False], ids=["slack", "webhook"])
def test_answers_are_understood_and_no_redirect_is_followed_or_url_logged(service, caplog, chat):
    caplog.set_level(logging.WARNING)
    elsewhere = {"Location": f"{service.address}/elsewhere"}
    for answer, is_outage, wait in [
        ((429, {"Retry-After": "7"}), True, 7),
        ((503, {"Retry-After": "soon"}), True, None),
        ((403, {"Retry-After": "7"}), True, 7),
        (500, False, None),
        (400, False, None),
        (404, False, None),
        ((302, elsewhere), False, None),
        ((307, elsewhere), False, None),
    ]:
        service.answer = lambda _, answer=answer: answer
        with pytest.raises(Undelivered) as failure:
            send(f"{SLACK}?redirect=yes" if chat else service.url)
        assert (failure.value.is_outage, failure.value.retry_after) == (is_outage, wait)
        assert SECRET not in str(failure.value)
    assert [SECRET in one.path for one in service.tries] == [True] * 8
    with pytest.raises(Undelivered) as failure:
        send(f"{'json' if chat else 'http'}://{HOST}:{free_port()}/{SECRET}")
    assert (failure.value.is_outage, HOST in str(failure.value), caplog.text) == (True, False, "")


def test_summary_lists_the_largest_threads_that_fit_and_counts_the_rest():
    summary = Summary()
    for number in range(1500):
        summary.add(read_alert(alert(f"t{number}", "surge" if number % 3 else "big", number, link=LINK)))
    subject, body = word(summary, 500)
    assert (subject, re.findall("“(.*)”", body)) == ("1,500 alerts", ["t1499", "t1498", "t1497"])
    assert body.startswith("By rule: surge 1,000, big 500.")
    assert body.endswith("1,497 of them are not listed here.")


def test_summary_lists_a_thread_once_however_many_rules_it_fired():
    summary = Summary()
    for name, rule, observed in [("a", "big", 30), ("b", "big", 40), ("a", "surge", 50)]:
        summary.add(read_alert(alert(name, rule, observed)))
    assert [(one.thread_id, one.observed) for one in summary.largest] == [("a", 50), ("b", 40)]


def test_no_mixture_of_pieces_makes_a_mention_markup_or_a_link():
    pieces = [*"<>[]*_`~|\\@#&;:/. \n\u200b\u200d\u202e\u2066\x00\x85。＠", "here", "com", "http", "lt", "1", "é"]
    active = re.compile(r"[<>\[\]*_`~|\\@＠\n]|&(#|\w+;)|:/|\w[.。][a-z]{2}|#\w|\d\.\d+\.\d")
    rng = random.Random(0)
    for _ in range(5000):
        text = "".join(rng.choices(pieces, k=8))
        assert not active.search(inert(text).replace("\u200d", "")), json.dumps(text)
        assert not {unicodedata.category(one) for one in inert(text).replace("\u200d", "")} & {"Cc", "Cf"}
        link = inert_link(f"https://site.example/{text}")
        assert re.fullmatch(r"[\w/?#&=%+,:.@;-]+", link, re.ASCII)
        assert not re.search(r"(?<!/)@here(?![a-z\d])|@here(?![._-]*[a-z\d])|&(lt|#\w+);|;$", link)


@pytest.mark.parametrize(
    "title", ["می\u200cخواهم", "你好。世界", "Rust 1.80: $5 or $6 and/or more… e.g. this", "👩\u200d🔬"]
)
def test_ordinary_titles_are_unchanged(title):
    assert inert(title) == title


@pytest.mark.parametrize(
    "link",
    ["https://toots.example/@ann/900", "https://git.example/?p=a.git;a=commit;h=1", "https://x.example/@allen/a!b$c"],
)
def test_link_keeps_the_characters_that_name_its_page(link):
    assert inert_link(link) == link


@pytest.mark.parametrize(
    "address",
    [
        "discord.com/api/v10/webhooks/1/a",
        "canary.discord.com/api/webhooks/1/a",
        "ptb.discordapp.com:443/api/webhooks/1/a",
        "chat.googleapis.com/v1/spaces/A/messages?key=k&token=t",
        "team.webhook.office365.us/webhookb2/a",
        "slack.com/api/chat.postMessage",
        "team.webhook.office.com/webhookb2/a",
        "hooks.slack-gov.com/services/A/B/C",
        "hooks.slack.com/triggers/A/B/C",
    ],
)
def test_chat_services_own_address_is_refused_as_a_json_webhook(address):
    with pytest.raises(InputError, match="does not take an alert's JSON"):
        Webhook("team", f"https://{address}")  # which sends nothing


@pytest.mark.parametrize(
    "address",
    [
        "prod-1.westus.logic.azure.com:443/workflows/a/triggers/manual/paths/invoke",
        "a.b.environment.api.powerplatform.com/powerautomate/automations/direct/workflows/a/triggers",
    ],
)
def test_workflow_is_taken_as_a_json_webhook_with_a_warning_that_keeps_its_address_secret(caplog, address):
    assert Webhook("team", f"https://{address}").name == "team"  # which sends nothing
    assert ("if it posts to Teams" in caplog.text, "triggers" in caplog.text) == (True, False)


@pytest.mark.parametrize("name", ["all_news", "here.now", "channel-4"])
def test_account_whose_name_only_begins_like_a_mention_keeps_its_link(name):
    assert inert_link(f"https://x.example/@{name}/1?by=@{name}") == f"https://x.example/@{name}/1?by=%40{name}"


def test_no_plugin_sleeps_for_as_long_as_a_server_says(monkeypatch):
    slept = []
    monkeypatch.setattr("apprise.url.time.sleep", slept.append)
    plugin = Chat("team", f"discord://{'1' * 18}/{'a' * 64}")._plugin
    plugin.throttle()
    plugin.throttle(wait=1500.0)
    assert slept == [LONGEST_SLEEP]
