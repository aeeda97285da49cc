"""The report's charts, as inline SVG. report.css gives their colours."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from forecaster.common.compiled import Floats
from forecaster.common.durations import DAY, format_duration
from forecaster.model.fan import Fan

LEFT, RIGHT, TOP, BOTTOM = 48, 304, 12, 180  # the plot's edges in the picture, which leave room for labels
MOST_STEPS = 5  # between an axis's ticks
_TIME_STEPS = (1, 5, 15, 60, 300, 900, 1800, 3600, 7200, 10800, 21600, 43200)
_PERCENT = {share: f"{share:.0%}" for share in (0, 0.25, 0.5, 0.75, 1)}


class _Plot:
    """Each axis runs from zero. Its ticks are labels by value."""

    def __init__(self, width: float, across: Mapping[float, str], up: Mapping[float, str]) -> None:
        self._width, self._height, self._marks = width, max(up), ""
        for value, label in up.items():
            self.shape("polyline", "grid", [0, width], [value, value])
            self.text(0, value, label, "end", -6, 4)
        for value, label in across.items():
            self.text(value, 0, label, "middle", 0, 16)

    def shape(self, tag: str, kind: str, x: ArrayLike, y: ArrayLike) -> None:
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(*self.place(x, y), strict=True))
        self._marks += f'<{tag} class="{kind}" points="{points}"/>'

    def text(self, x: float, y: float, text: str, anchor: str, right: float, down: float) -> None:
        a, b = self.place(x, y)
        self._marks += f'<text x="{a + right:.1f}" y="{b + down:.1f}" text-anchor="{anchor}">{text}</text>'

    def dot(self, x: float, y: float) -> None:
        self._marks += '<circle cx="{:.1f}" cy="{:.1f}" r="3"/>'.format(*self.place(x, y))

    def place(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        return LEFT + (RIGHT - LEFT) * np.divide(x, self._width), BOTTOM - (BOTTOM - TOP) * np.divide(y, self._height)

    def svg(self, height: int = 202) -> str:
        return f'<svg viewBox="0 0 325 {height}" role="img">{self._marks}</svg>'


def calibration(counts: Floats) -> str:
    density = counts / counts.mean()
    plot = _Plot(1, _PERCENT, _count_ticks(max(density.max(), 2)))
    plot.shape("polygon", "bars", np.linspace(0, 1, len(counts) + 1).repeat(2), [0, *density.repeat(2), 0])
    plot.shape("polyline", "ideal", [0, 1], [1, 1])
    return plot.svg()


def fan(thread: Fan) -> str:
    end = thread.ages[-1]
    plot = _Plot(end, _time_ticks(end), _count_ticks(max(thread.bands[0][1].max(), thread.actual[-1], 2)))
    for low, high in thread.bands:
        plot.shape("polygon", "band", [*thread.ages, *thread.ages[::-1]], [*low, *high[::-1]])
    plot.shape("polyline", "forecast", thread.ages, thread.median)
    plot.shape("polyline", "actual", thread.actual_ages, thread.actual)
    return plot.svg()


def precision_against_warned(points: Sequence[Mapping[str, Any]]) -> str:
    known = [point for point in points if None not in (point["warned"], point["precision"])]
    plot = _Plot(1, _PERCENT, _PERCENT)
    plot.shape("polyline", "forecast", [one["warned"] for one in known], [one["precision"] for one in known])
    labelled = math.inf, math.inf
    for point in known:
        at = point["warned"], point["precision"]
        plot.dot(*at)
        if math.dist(at, labelled) > 0.1:  # or they would overlap
            plot.text(*at, f"{point['probability']:g}", "end", -6, 13)
            labelled = at
    plot.text(0.5, 0, "warned", "middle", 0, 32)
    return plot.svg(218)


def _round_step(span: float) -> float:
    """One, two or five times a power of ten, and at least one."""
    power = 10 ** math.floor(math.log10(max(span / MOST_STEPS, 1)))
    return float(next(power * factor for factor in (1, 2, 5, 10) if span <= MOST_STEPS * power * factor))


def _count_ticks(highest: float) -> dict[float, str]:
    """Up to the first that is not under the highest value.

    >>> list(_count_ticks(118).values())
    ['0', '50', '100', '150']
    """
    step = _round_step(highest)
    return {index * step: f"{index * step:,.0f}" for index in range(math.ceil(highest / step) + 1)}


def _time_ticks(end: float) -> dict[float, str]:
    step = next((step for step in _TIME_STEPS if end <= MOST_STEPS * step), DAY * _round_step(end / DAY))
    return {index * step: format_duration(index * step) if index else "post" for index in range(int(end / step) + 1)}
