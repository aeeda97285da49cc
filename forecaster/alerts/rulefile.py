"""Reading a file of alert rules."""

import os
from pathlib import Path
from typing import Any

from forecaster.alerts.surge import Surge
from forecaster.alerts.threshold import Threshold
from forecaster.common.durations import parse_duration, parse_horizon
from forecaster.common.errors import InputError
from forecaster.common.outputs import FilePath
from forecaster.common.toml_files import read_toml

DEFAULT = Path(__file__).with_name("default.toml")
MOST_RULES = 16
Rule = Threshold | Surge
KINDS: dict[str, type[Rule]] = {"threshold": Threshold, "surge": Surge}


def load_rules(path: FilePath | None) -> tuple[Rule, ...]:
    """Read a TOML file of `[[threshold]]` and `[[surge]]` tables.

    `default` names the built-in rules, unless a file has the name.
    """
    if path is None:
        return ()
    content = read_toml(DEFAULT if path == "default" and not os.path.isfile(path) else path, "the alert rules")
    try:
        if content.keys() - KINDS.keys() or not all(isinstance(tables, list) for tables in content.values()):
            raise InputError("it may hold only [[threshold]] and [[surge]] tables")
        rules = tuple(_rule(kind, table) for kind, tables in content.items() for table in tables)
        if len({rule.name for rule in rules}) < len(rules) or len(rules) > MOST_RULES:
            raise InputError(f"it may hold up to {MOST_RULES} rules, each with a name of its own")
    except ValueError as error:
        raise InputError(f"alert rules {path}: {error}") from None
    return rules


def _rule(kind: str, table: Any) -> Rule:
    try:
        fields = {**table, "within": parse_horizon(str(table["within"]))}
        if "again_after" in table:
            fields["again_after"] = parse_duration(str(table["again_after"]))
        rule = KINDS[kind](**fields)
    except (KeyError, TypeError):
        raise InputError(f"a {kind} rule takes {', '.join(KINDS[kind].__annotations__)}; got {table}") from None
    if not isinstance(rule.name, str) or not 0 < len(rule.name) <= 100:
        raise InputError(f"a rule's name is text of 1 to 100 characters, not {rule.name!r}")
    if kind == "threshold" and ("at_least" in fields) == ("top" in fields):
        raise InputError(f"rule {rule.name!r}: a threshold takes either at_least, a count, or top, a share of threads")
    for field, value in fields.items():
        if field in ("at_least", "min_new") and not (type(value) is int and value > 0):
            raise InputError(f"rule {rule.name!r}: {field} must be a positive whole number, not {value!r}")
        if field in ("probability", "quantile", "top") and not (type(value) is float and 0.001 <= value <= 0.999):
            raise InputError(f"rule {rule.name!r}: {field} must lie between 0.001 and 0.999, not {value!r}")
        if field == "again_after" and not value > 0:
            raise InputError(f"rule {rule.name!r}: again_after must be longer than zero")
    return rule
