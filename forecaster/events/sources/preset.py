"""Reading the description of a site's records, whether built in or the user's own."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from forecaster.common.errors import InputError
from forecaster.common.toml_files import read_toml
from forecaster.events.event import (
    AMOUNT,
    AUTHOR,
    DELETED_TS,
    FIELDS,
    HIDDEN,
    SIGNAL,
    SIGNAL_TS,
    SNAPSHOT_TS,
    STATED_REPLIES,
    STATED_TOTAL,
    THREAD_COUNT,
    TITLE,
)
from forecaster.events.signals import checked_signals
from forecaster.events.sources import BUILT_IN
from forecaster.events.sources.values import Test, Value, at_path, first_of, parse_test, parse_value

_FOLDER = Path(__file__).parent
KINDS = ("skip", "post", "comment", "close", "delete", "private", "snapshot", "vote")  # of rule
# The fields that are looked for in every record: those of a post or a comment, and then those of the other events.
USUAL = (*FIELDS, AUTHOR, THREAD_COUNT, DELETED_TS)
READ = (*USUAL, SNAPSHOT_TS, SIGNAL_TS, HIDDEN, SIGNAL, AMOUNT)
WARNING = "warning"  # beside a rule's fields: what to tell the user when it holds
FILE, DISTINCT_FILE = "$file", "$distinct_file"  # a file's name, alone and with the folders that tell it from others
_TYPE_NAMES = {list: "a list of names", str: "text", bool: "true or false"}
_SETTINGS: dict[str, type] = {
    **dict.fromkeys(("inside", "each", "ignore", "features", "signals"), list),
    **dict.fromkeys(("post_prefix", "comment_prefix"), str),
    **dict.fromkeys(("follow_parents", "first_is_post", "null_parent_is_post", "inherit", "total_includes_post"), bool),
}


class Rule(NamedTuple):
    when: Mapping[str, Test]  # by one of our fields, or by a path
    fields: Mapping[str, Value]


@dataclass(frozen=True)
class Preset:
    """The default reads our own events."""

    fields: Mapping[str, Value] = field(default_factory=lambda: {name: at_path(name) for name in READ})
    rules: Mapping[str, tuple[Rule, ...]] = field(default_factory=lambda: dict.fromkeys(KINDS, ()))
    inside: tuple[str, ...] = ()
    each: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    inherit: bool = True
    total_includes_post: bool = False
    features: tuple[str, ...] = ()
    signals: tuple[str, ...] = ()
    post_prefix: str = ""
    comment_prefix: str = ""
    follow_parents: bool = False
    first_is_post: bool = False
    null_parent_is_post: bool = False
    unmatched_posts: set[str] = field(default_factory=set)  # the names in --posts that no record has come from so far

    @property
    def names(self) -> list[str]:
        """Of all the fields that it gives."""
        in_rules = (name for rules in self.rules.values() for rule in rules for name in rule.fields if name != WARNING)
        return list(dict.fromkeys([*self.fields, *in_rules]))

    @property
    def safe_features(self) -> list[str]:
        """What is known when a post is made, and so can be learned from."""
        has_title = TITLE in self.names and TITLE not in self.features
        return [*self.features, TITLE] if has_title else list(self.features)

    @property
    def containers(self) -> list[str]:
        """The fields of a record that may hold others."""
        return list(dict.fromkeys([*self.inside, *(path.partition(".")[0] for path in self.each)]))

    @cached_property
    def states_totals(self) -> bool:
        return not {STATED_TOTAL, STATED_REPLIES}.isdisjoint(self.names)

    def with_fields(self, paths: Mapping[str, object]) -> "Preset":
        """These win over the preset's own, except for the id by which a post or its end names its thread."""

        def cleared(kind: str, rule: Rule) -> Rule:
            overridden = paths.keys() if kind == "comment" else paths.keys() - {"thread_id"}
            overridden = overridden - {SNAPSHOT_TS} if kind == "snapshot" else overridden
            return rule._replace(fields={name: value for name, value in rule.fields.items() if name not in overridden})

        rules = {kind: tuple(cleared(kind, rule) for rule in some) for kind, some in self.rules.items()}
        return replace(self, fields={**self.fields, **{name: _given(name, paths[name]) for name in paths}}, rules=rules)

    def with_posts_from(self, sources: list[str]) -> "Preset":
        """For posts that have tables, topics or files of their own, and so are numbered apart from comments."""
        unmatched = set(sources)
        added = [rule for source in sources for rule in _rules_for_posts_from(source, unmatched)]
        return replace(
            self,
            rules={**self.rules, "post": (*added, *self.rules["post"])},
            comment_prefix=self.comment_prefix or "comment:",
            null_parent_is_post=True,
            unmatched_posts=unmatched,
        )

    def taking_first_as_post(self) -> "Preset":
        """Rows are then numbered apart from threads, so one whose id happens to be its thread's is not the post."""
        prefix = self.comment_prefix or "comment:"
        return replace(self, first_is_post=True, comment_prefix=prefix, null_parent_is_post=True)

    def following_parents(self) -> "Preset":
        """With no rule for posts, they are the records with no parent."""
        absent = parse_test({"present": False})
        posts = self.rules["post"] or (Rule({"parent_id": absent, "thread_id": absent}, {}),)
        return replace(self, follow_parents=True, rules={**self.rules, "post": posts})


def preset_content(name: str | os.PathLike[str]) -> dict[str, Any]:
    if name not in BUILT_IN and not os.path.exists(name):
        raise InputError(f"there is no preset {str(name)!r}; give a TOML file, or one of {', '.join(BUILT_IN)}")
    return read_toml(_FOLDER / f"{name}.toml" if name in BUILT_IN else Path(name), "the preset")


def load_preset(name: str | os.PathLike[str] | dict[str, Any] | None) -> Preset:
    """From a name, a file, or what `preset_content` gave."""
    if name is None:
        return Preset()
    content = name if isinstance(name, dict) else preset_content(name)
    try:
        preset = _parse(content)
    except InputError as error:
        raise InputError(f"preset: {error}" if content is name else f"preset {name}: {error}") from None
    preset = preset.taking_first_as_post() if preset.first_is_post else preset
    return preset.following_parents() if preset.follow_parents else preset


def named_features(names: Iterable[str], preset: str | os.PathLike[str] | None) -> list[str]:
    """Beside a preset, the word `preset` stands for the features that it names, and for its title if it has one."""
    expanded: list[str] = []
    for name in names:
        expanded += load_preset(preset).safe_features if preset and name == "preset" else [name]
    return list(dict.fromkeys(expanded))


def named_signals(names: Iterable[str], preset: str | os.PathLike[str] | None) -> list[str]:
    """Beside a preset, the word `preset` stands for the signals that it names."""
    expanded: list[str] = []
    for name in names:
        if name == "preset" and not preset:
            raise InputError(
                "--signals preset needs a --preset; for a copy of a site's records, give the signal's name"
            )
        expanded += load_preset(preset).signals if name == "preset" else [name]
    return checked_signals(expanded)


def _rules_for_posts_from(source: str, unmatched: set[str]) -> list[Rule]:
    """One for each way in which a record says where it is from. When one holds, `source` leaves `unmatched`."""
    name = os.path.basename(source.rstrip("/"))
    specs = {
        "$topic": name,
        "$.source.table|$.source.collection": name,  # Debezium's envelope
        "__table|__collection": name,  # and its flattened form
        FILE: {"matches": rf"^{re.escape(name)}(\.|$)"},
        "$folder": {"matches": rf"(^|/){re.escape(name)}(/|$)"},
    }

    def noting(test: Test) -> Test:
        def holds(value: object) -> bool:
            if found := test(value):
                unmatched.discard(source)
            return found

        return holds

    return [Rule({path: noting(parse_test(spec))}, {}) for path, spec in specs.items()]


def _parse(content: dict[str, Any]) -> Preset:
    if unknown := content.keys() - {"extends", "fields", *KINDS, *_SETTINGS}:
        known = ", ".join([*_SETTINGS, "extends", "[fields]", *(f"[[{kind}]]" for kind in KINDS)])
        raise InputError(f"{min(unknown)!r} is unknown; a preset may have {known}")
    if content.get("extends") not in (None, *BUILT_IN):
        raise InputError(f"it can extend only {', '.join(BUILT_IN)}")
    base, settings = load_preset(content.get("extends")), dict[str, Any]()
    for name in _SETTINGS.keys() & content.keys():
        value, wanted = content[name], _SETTINGS[name]
        if type(value) is not wanted or (type(value) is list and not all(type(item) is str for item in value)):
            raise InputError(f"{name} must be {_TYPE_NAMES[wanted]}")
        settings[name] = tuple(value) if type(value) is list else value
    rules = {}
    for kind in KINDS:
        if not isinstance(tables := content.get(kind, []), list):
            raise InputError(f"write [[{kind}]], with two brackets")
        rules[kind] = (*map(_rule, tables), *base.rules[kind])
    preset = replace(base, fields={**base.fields, **_values(content.get("fields", {}))}, rules=rules, **settings)
    for name in set(preset.names) - {*READ, *preset.features, *preset.signals}:
        for meant in get_close_matches(name, ["when", *FIELDS], n=1, cutoff=0.8):
            raise InputError(f"{name!r} is unknown; did you mean {meant}? If it is a feature, list it in `features`")
    return preset


def _rule(table: Any) -> Rule:
    when = _table(table).get("when", {})
    tests = {path: parse_test(spec) for path, spec in _table(when).items()}
    fields = _values({name: spec for name, spec in table.items() if name not in ("when", WARNING)})
    if WARNING in table:
        fields[WARNING] = Value(lambda _: None, (), str(table[WARNING]))
    return Rule(tests, fields)


def _field(name: str, spec: object) -> Value:
    """Where a whole file is one thread, its name alone may not tell it from a file in another folder."""
    if name == "thread_id" and spec == FILE:
        return Value(at_path(DISTINCT_FILE).get, (FILE,), FILE)
    return parse_value(spec)


def _given(name: str, spec: object) -> Value:
    """From --fields, where a column may also have a bar or braces in its own name."""
    value = _field(name, spec)
    return first_of([value, at_path(spec)], spec) if isinstance(spec, str) and spec not in value.paths else value


def _values(table: Any) -> dict[str, Value]:
    return {name: _field(name, spec) for name, spec in _table(table).items()}


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError("fields, each rule and its `when` must be tables")
    return value
