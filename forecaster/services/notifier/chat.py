"""A receiver that people read, such as a chat channel or a mailbox, reached through Apprise.

Apprise says only whether a message went, and logs URLs and answers as it goes. So its log is turned off, and the two
libraries that nearly all of its plugins send with are watched for the server's answer.
"""

import logging
import smtplib
import threading
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from urllib3.exceptions import InsecureRequestWarning

from forecaster.common.errors import InputError, optional
from forecaster.common.http_client import retry_after_seconds
from forecaster.services.notifier.notices import Notice
from forecaster.services.notifier.receivers import Undelivered, http_failure
from forecaster.services.notifier.wording import word

LONGEST_SLEEP = 2.0  # seconds
MOST_CHARACTERS = 3000
SHARE_FOR_TEXT = 0.8  # of a service's limit; the rest is for the subject and for Apprise's escapes
_watched = threading.local()  # `failure` is the meaning of this thread's last answer, should Apprise report one


class Chat:
    read_by_people = True

    def __init__(self, name: str, url: str) -> None:
        apprise = _load_apprise()
        # Apprise's own icons would have each reader fetch them from its site.
        asset = apprise.AppriseAsset(app_id="forecaster", app_desc="forecaster", image_url_mask="", image_url_logo="")
        try:
            self.name, self._plugin = name, apprise.Apprise.instantiate(url, asset=asset)
        except Exception:  # its text could quote the URL
            self._plugin = None
        if self._plugin is None:
            raise InputError("Apprise does not take this URL; its manual gives the form for each service")
        if len(self._plugin) > 1:  # while one of them failed, the others would get the message at every try
            raise InputError("this URL names several channels or people; give each a --to of its own")
        self._plugin.throttle = partial(_throttle, self._plugin.throttle)

    def send(self, notice: Notice) -> None:
        text = word(notice, min(int(SHARE_FOR_TEXT * self._plugin.body_maxlen), MOST_CHARACTERS))
        _watched.failure = Undelivered("Apprise could not send it", is_outage=False)
        try:
            sent = self._plugin.notify(body=text.body, title=text.subject, body_format="text")
        except Exception as error:
            raise Undelivered(f"Apprise raised {type(error).__name__}", is_outage=False) from None
        if not sent:
            raise _watched.failure


def _throttle(throttle: Callable[..., None], last_io: object = None, wait: float | None = None) -> None:
    """A plugin sleeps for as long as a server says, even if that meant milliseconds. Longer waits are the courier's."""
    throttle(last_io, wait and min(max(wait, 0), LONGEST_SLEEP))


@cache
def _load_apprise() -> Any:
    apprise = optional("apprise", "notify", "a URL other than http or https")
    logging.getLogger("apprise").setLevel(logging.CRITICAL + 1)
    logging.getLogger("apprise").propagate = False
    warnings.simplefilter("ignore", InsecureRequestWarning)  # it names the host of a URL that has verify=no
    _watch_http(optional("requests", "notify", "Apprise").Session)
    _watch_mail(smtplib.SMTP)
    return apprise


def _watch_http(session_class: Any) -> None:
    """This also keeps every plugin from following a redirect, whatever its URL asks for."""
    send = session_class.send

    def send_and_watch(session: Any, request: Any, **options: Any) -> Any:
        try:
            response = send(session, request, **options | {"allow_redirects": False})
        except OSError as error:
            _watched.failure = Undelivered(f"no answer ({type(error).__name__})", is_outage=True)
            raise
        status, wait = response.status_code, retry_after_seconds(response.headers.get("Retry-After", ""))
        cause = f"HTTP {status}" if status >= 300 else f"HTTP {status}, but not the answer that Apprise expects"
        _watched.failure = http_failure(cause, status, wait)
        return response

    session_class.send = send_and_watch


def _watch_mail(client_class: Any) -> None:
    read_reply = client_class.getreply

    def read_and_watch(client: Any) -> Any:
        code, text = read_reply(client)
        if code >= 400:
            _watched.failure = Undelivered(f"SMTP {code}", is_outage=code < 500)
        return code, text

    client_class.getreply = read_and_watch
