"""One way in which an input might be read, and how a user would ask for it."""

import json
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from forecaster.events.decoder import Decoder


@dataclass(frozen=True)
class Guess:
    meaning: str = ""  # what it takes the rows for, in a sentence
    fields: Mapping[str, object] = field(default_factory=dict)
    preset: str | dict[str, Any] | None = None  # a name, a file, or the content of one that is still to be saved
    posts: tuple[str, ...] = ()
    follow_parents: bool = False
    first_is_post: bool = False
    date_order: str | None = None
    shares_ids: bool = False  # a post is told by having its thread's id
    copies_drift: bool = False  # the repeats of a comment are known to differ in their times
    unrelated: frozenset[str] = frozenset()  # the files of other tables, whose rows are no comments

    def decoder(self, schema_registry: str | None) -> Decoder:
        return Decoder(
            self.fields,
            self.preset,
            self.date_order,
            posts=self.posts,
            follow_parents=self.follow_parents,
            schema_registry=schema_registry,
            first_is_post=self.first_is_post,
        )

    def options(self, encoding: str | None = None, saved_as: str = "") -> str:
        """For a shell. They stand in place of all those that were given for reading.

        >>> Guess(fields={"ts": "Made At", "thread_id": "thread_id"}, first_is_post=True).options()
        "--fields 'ts=Made At' --first-is-post"
        """
        pairs = (f"{ours}={_as_option(theirs)}" for ours, theirs in self.fields.items() if ours != theirs)
        values: dict[str, str | bool | None] = {
            "preset": saved_as if isinstance(self.preset, dict) else self.preset,
            "fields": ",".join(pairs),
            "posts": ",".join(self.posts),
            "follow-parents": self.follow_parents,
            "first-is-post": self.first_is_post,
            "date-order": self.date_order,
            "encoding": encoding,
        }
        words = (f"--{name}" if one is True else f"--{name} {shlex.quote(one)}" for name, one in values.items() if one)
        return " ".join(words)


def either(*specs: object) -> object:
    """A field's value that is the first of these which a record has.

    >>> either("a", None, "b|a"), either("c{a}", "b")
    ('a|b', ['c{a}', 'b'])
    """
    given = [spec for spec in specs if spec]
    paths = [spec for spec in given if isinstance(spec, str) and "{" not in spec]
    if len(paths) == len(given):
        return "|".join(dict.fromkeys("|".join(paths).split("|")))
    flat = [one for spec in given for one in (spec if isinstance(spec, list) else [spec])]
    distinct = [one for place, one in enumerate(flat) if one not in flat[:place]]
    return distinct if len(distinct) > 1 else distinct[0]


def as_toml(content: Mapping[str, object]) -> str:
    """
    >>> print(as_toml({"post": [{"when": {"a": True}}], "each": ["b"]}))
    post = [{ when = { a = true } }]
    each = ["b"]
    """
    return "\n".join(f"{name} = {_inline(value)}" for name, value in content.items())


def _as_option(spec: object) -> str:
    """A comma would end a plain name."""
    if isinstance(spec, str):
        return _inline([spec]) if "," in spec else spec
    return _inline(spec)


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else json.dumps(name)


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(name)} = {_inline(inner)}' for name, inner in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return json.dumps(value, ensure_ascii=not str(value).isprintable())
