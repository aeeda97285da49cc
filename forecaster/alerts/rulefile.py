"""Reading a file of alert rules."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from forecaster.alerts.surge import Surge
from forecaster.alerts.threshold import Threshold
from forecaster.common.durations import parse_duration, parse_horizon
from forecaster.common.errors import InputError
from forecaster.common.outputs import FilePath
from forecaster.common.toml_files import read_toml
from forecaster.model.base import Model

DEFAULT = Path(__file__).with_name("default.toml")
MOST_RULES, AUTO = 16, "auto"
Rule = Threshold | Surge
KINDS: dict[str, type[Rule]] = {"threshold": Threshold, "surge": Surge}


def load_rules(path: FilePath | None, sections: str | None = None) -> tuple[Rule, ...]:
    """Read a TOML file of `[[threshold]]` and `[[surge]]` tables.

    `default` names the built-in rules, unless a file has the name. `sections` is the field that names a section.
    """
    if path is None:
        return ()
    content = read_toml(DEFAULT if path == "default" and not os.path.isfile(path) else path, "the alert rules")
    try:
        if content.keys() - KINDS.keys() or not all(isinstance(tables, list) for tables in content.values()):
            raise InputError("it may hold only [[threshold]] and [[surge]] tables")
        rules = tuple(_rule(kind, table, sections) for kind, tables in content.items() for table in tables)
        if len({rule.name for rule in rules}) < len(rules) or len(rules) > MOST_RULES:
            raise InputError(f"it may hold up to {MOST_RULES} rules, each with a name of its own")
    except ValueError as error:
        raise InputError(f"alert rules {path}: {error}") from None
    return rules


def check_sections(rules: Sequence[Rule], model: Model) -> None:
    """For a model that nothing will replace."""
    for rule in rules:
        if rule.per_section and rule.field not in model.features:
            raise InputError(
                f"rule {rule.name!r} needs a model that knows each section; add --learn, or fit it with --features "
                f"{rule.field}"
            )


def with_section(features: Sequence[str], sections: str | None, start: Model | None) -> list[str]:
    """For a learner, which goes on with the features of its `start` unless it is given some.

    It learns what is usual in each section, as `per_section` and the relative ranking need.
    """
    if not sections:
        return list(features)
    return list(dict.fromkeys([*(features or (start.features if start else ())), sections]))


def _rule(kind: str, table: Any, sections: str | None) -> Rule:
    try:
        is_automatic = kind == "threshold" and table["within"] == AUTO
        fields = {**table, "within": None if is_automatic else parse_horizon(str(table["within"]))}
        if "again_after" in table:
            fields["again_after"] = parse_duration(str(table["again_after"]))
        if "section" in table:
            fields["section"] = _section_names(table["section"])
        rule = KINDS[kind](**fields, field=sections or "")
    except (KeyError, TypeError):
        keys = ", ".join(one.name for one in dataclasses.fields(KINDS[kind]) if one.name != "field")
        raise InputError(f"a {kind} rule takes {keys}; got {table}") from None
    if not isinstance(rule.name, str) or not 0 < len(rule.name) <= 100:
        raise InputError(f"a rule's name is text of 1 to 100 characters, not {rule.name!r}")
    if kind == "threshold" and ("at_least" in fields) == ("top" in fields):
        raise InputError(f"rule {rule.name!r}: a threshold takes either at_least, a count, or top, a share of threads")
    if type(rule.per_section) is not bool or (rule.per_section and not rule.top):
        raise InputError(f"rule {rule.name!r}: per_section is true or false, and needs top")
    if (rule.section or rule.per_section) and not sections:
        raise InputError(f"rule {rule.name!r} goes by section, so name the posts' field for that with --sections")
    for field, value in fields.items():
        if field in ("at_least", "min_new") and not (type(value) is int and value > 0):
            raise InputError(f"rule {rule.name!r}: {field} must be a positive whole number, not {value!r}")
        if field in ("probability", "quantile", "top") and not (type(value) is float and 0.001 <= value <= 0.999):
            raise InputError(f"rule {rule.name!r}: {field} must lie between 0.001 and 0.999, not {value!r}")
        if field == "again_after" and not value > 0:
            raise InputError(f"rule {rule.name!r}: again_after must be longer than zero")
    return rule


def _section_names(given: Any) -> tuple[str, ...]:
    names = given if isinstance(given, list) else [given]
    if not names or any(type(name) not in (str, int) or not str(name).strip() for name in names):
        raise InputError(f"section is a section's name or a list of them, and not {given!r}")
    return tuple(str(name).strip() for name in names)
