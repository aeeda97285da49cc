"""The kinds of comment that a thread tells apart. Stored records hold these numbers."""

from forecaster.events import Event

UNKNOWN = 0  # it does not say what it replies to
DIRECT = 1  # it replies to the post
REPLY = 2  # it replies to another comment
REPEAT = 3  # it is part of a flood by a few accounts. This and the next few are its grades; see `crowd`


def kind_of(comment: Event) -> int:
    if comment.parent_id is None:
        return UNKNOWN
    return DIRECT if comment.parent_id == comment.thread_id else REPLY
