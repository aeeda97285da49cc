"""Reddit's submissions and comments, as its API and its dumps write them."""

from forecaster.events.ids import parse_id

FIELDS = {"thread_id": "link_id", "ts": "created_utc", "event_id": "id"}
POST = "t3_"
COMMENT = "t1_"


def resolve(link: str | None, own: str | None, parent: str | None) -> tuple[str | None, str | None, str | None]:
    """The ids of the thread, the event and its parent.

    Comments keep their prefix: Reddit numbers them apart from submissions, so one may share its bare id with its post.

    >>> resolve(None, "ab12cd", None), resolve("t3_ab12cd", "hx1", "t3_ab12cd")
    (('ab12cd', 'ab12cd', None), ('ab12cd', 't1_hx1', 'ab12cd'))
    """
    if link is None:
        thread = _post(own) if own and not parent else None
        return thread, thread, None
    thread = _post(link)
    if parent:
        parent = _post(parent) if parent == thread or parent.startswith(POST) else _comment(parent)
    return thread, own and _comment(own), parent


def _post(name: str) -> str | None:
    return parse_id(name.removeprefix(POST), "the submission's id")


def _comment(name: str) -> str | None:
    return name if name.startswith(COMMENT) else parse_id(COMMENT + name, "the comment's id")
