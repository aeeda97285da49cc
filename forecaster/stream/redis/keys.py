"""The names of a group's keys."""

from urllib.parse import quote


class Keys:
    """The first braces are the hash tag, so nothing in a thread id can move a key to another slot.

    >>> Keys("my group").of(3, "meta")
    'forecaster:{my%20group:3}:meta'
    """

    def __init__(self, group: str) -> None:
        self.prefix = "forecaster:{" + quote(group, safe="") + ":"

    def of(self, partition: int, name: str) -> str:
        return f"{self.prefix}{partition}}}:{name}"
