"""A rule in words, for the page and the backtest's report."""

import math

from forecaster.alerts.rulefile import Rule
from forecaster.alerts.threshold import Threshold
from forecaster.common.durations import format_duration
from forecaster.model.base import Model


def describe(rule: Rule, model: Model) -> str:
    """When it fires, as the end of a sentence that begins "It fires when"."""
    window = rule.window(model)
    within = f"within {format_duration(window)}" if window < math.inf else "in the end"
    whose = "its section's" if rule.per_section else "the site's"
    size = f"the size that {100 * (rule.top or 0):g}% of {whose} threads reach"
    thread = f"a thread in {' or '.join(rule.section)}" if rule.section else "a thread"
    if isinstance(rule, Threshold):
        target = f"{rule.at_least:,} comments" if rule.at_least else size
        return f"{thread} has at least a {100 * rule.probability:g}% chance of having, {within}, {target}"
    chance = f"{100 * (1 - rule.quantile):.3g}%"
    large = f", and has {size}" if rule.top else ""
    return (
        f"{thread} gets {rule.min_new} or more comments {within}, so many that it had a chance of under {chance}{large}"
    )
