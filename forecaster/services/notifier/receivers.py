"""Where alerts go, and what it means when one does not arrive. A URL is a secret, so a receiver goes by its name."""

import hashlib
import logging
import re
from collections.abc import Sequence
from typing import Protocol

from forecaster.common.errors import InputError
from forecaster.common.http_client import Endpoint, NoAnswer
from forecaster.services.notifier.notices import Alert, Notice

log = logging.getLogger(__name__)

TIMEOUT = 10.0
_RECEIVER = re.compile(r"(?:(?P<name>[\w-]{1,50})=)?(?P<url>(?P<scheme>[a-z][a-z\d]{0,19})://.*)", re.I | re.A | re.S)
_WORKFLOW_FORM = "workflows://HOST/ID/SIGNATURE"
# These take only messages of their own form. They would refuse each alert's JSON for good.
_CHAT_WEBHOOKS = {
    r"hooks\.slack\.com/services/": "write the end of its address as slack://A/B/C",
    r"hooks\.slack(-gov)?\.com/": "give it an Apprise URL that begins with slack://",
    r"([\w-]+\.)?discord(app)?\.com/api/(v\d+/)?webhooks/": "write the end of its address as discord://ID/TOKEN",
    r"chat\.googleapis\.com/": "write its space, key and token as gchat://SPACE/KEY/TOKEN",
    r"([\w-]+\.)*slack(-gov)?\.com/api/": "give it an Apprise URL that begins with slack://",
    r"([\w-]+\.)*(webhook|outlook)\.office(365)?\.(com|us)/": f"make a workflow, and give it as {_WORKFLOW_FORM}",
    r"api\.telegram\.org/": "write it as tgram://TOKEN/CHAT",
}
# A workflow of Azure or Power Automate takes any JSON, unless it is one that posts to Teams. Its address does not say.
_WORKFLOW = r"[\w.-]+\.(logic\.azure|powerplatform)\.\w+(:\d+)?/.*workflows/"


class Undelivered(Exception):
    """The cause is safe to log. In an outage the receiver is away or busy. Otherwise it has refused this notice."""

    def __init__(self, cause: str, *, is_outage: bool, retry_after: float | None = None) -> None:
        super().__init__(cause)
        self.is_outage, self.retry_after = is_outage, retry_after


class Receiver(Protocol):
    name: str
    read_by_people: bool  # and so not to be flooded

    def send(self, notice: Notice) -> None:
        """Raises `Undelivered`."""


class Webhook:
    read_by_people = False

    def __init__(self, name: str, url: str) -> None:
        for pattern, advice in _CHAT_WEBHOOKS.items():
            if _is_at(url, pattern):
                raise InputError(f"this service does not take an alert's JSON; {advice}")
        if _is_at(url, _WORKFLOW):
            log.warning("%s is sent each alert's JSON; if it posts to Teams, write it as %s", name, _WORKFLOW_FORM)
        self.name, self._endpoint = name, Endpoint(url, timeout=TIMEOUT)

    def send(self, notice: Notice) -> None:
        assert isinstance(notice, Alert)
        try:
            self._endpoint.post(notice.json)
        except NoAnswer as error:
            raise http_failure(str(error), error.status, error.retry_after) from None


def _is_at(url: str, pattern: str) -> bool:
    plain = re.sub(r"(?<=\w)\.?(:443)?/", "/", url, count=1)  # without the host's final dot or the usual port
    return bool(re.match(f"https?://{pattern}", plain, re.IGNORECASE))


def http_failure(cause: str, status: int | None, retry_after: float | None) -> Undelivered:
    """A 500 counts as a refusal, since the receiver may have broken over this notice."""
    is_outage = status is None or status in (408, 423, 425, 429) or status > 500 or bool(retry_after)
    return Undelivered(cause, is_outage=is_outage, retry_after=retry_after)


def name_receivers(texts: Sequence[str]) -> dict[str, str]:
    """Each URL by its name. That is the one given as NAME=URL, or else its scheme and a hash."""
    urls: dict[str, str] = {}
    for number, text in enumerate(texts, 1):
        if not (parts := _RECEIVER.fullmatch(text)):
            raise InputError(f"--to number {number} is not a URL, such as https://HOST/PATH or slack://A/B/C")
        # A slow hash, so that the name is of little use in guessing a password.
        digest = hashlib.pbkdf2_hmac("sha256", parts["url"].encode(errors="replace"), b"forecaster", 100_000)
        name = parts["name"] or f"{parts['scheme'].lower()}-{digest[:4].hex()}"
        if urls.setdefault(name, parts["url"]) != parts["url"]:
            raise InputError(f"--to number {number} has the name of an earlier one")
    return urls
