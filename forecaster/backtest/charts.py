"""The report's charts, as inline SVG."""

import numpy as np
from numpy.typing import ArrayLike

from forecaster.compiled import Floats
from forecaster.durations import approximately
from forecaster.model.base import Model
from forecaster.model.corpus import Corpus
from forecaster.model.forecast import forecast
from forecaster.model.predict import snapshots_at

LEFT, RIGHT, TOP, BOTTOM = 44, 308, 10, 180
INK, BLUE = "#1c2430", "#2563c9"
FAN = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


def calibration_chart(counts: Floats) -> str:
    density = counts / counts.mean()
    top = max(2.0, float(np.ceil(density.max())))
    edges = np.linspace(0, 1, len(counts) + 1)
    bars = _points(np.repeat(edges, 2), np.concatenate([[0], np.repeat(density, 2), [0]]) / top)
    marks = f'<polygon points="{bars}" fill="{BLUE}" opacity=".45"/>'
    marks += f'<polyline points="{_points([0, 1], [1 / top] * 2)}" stroke="{INK}" stroke-dasharray="4 3"/>'
    return _frame(marks, ["0", "0.5", "1"], top)


def fan_chart(model: Model, corpus: Corpus, thread: int, age: float, horizon: float) -> str:
    lags = horizon * np.linspace(0, 1, 17) ** 2
    [(_, moments, observed)] = snapshots_at(model, corpus, np.array([thread]), np.array([age]))
    fan = observed[0] + np.vstack([np.zeros(len(FAN)), forecast(model, moments, lags[1:].tolist(), FAN).quantiles[0]])
    end = age + horizon
    ages = np.linspace(0, end, 400)
    actual = corpus.counts(np.full(len(ages), thread), ages)
    top, x = 2 * np.ceil(max(fan.max(), actual[-1], 1) * 0.52), (age + lags) / end
    marks = ""
    for band in range(3):
        outline = _points(np.append(x, x[::-1]), np.append(fan[:, band], fan[::-1, -1 - band]) / top)
        marks += f'<polygon points="{outline}" fill="{BLUE}" opacity=".16"/>'
    for colour, points in ((BLUE, _points(x, fan[:, 3] / top)), (INK, _points(ages / end, actual / top))):
        marks += f'<polyline points="{points}" stroke="{colour}" stroke-width="1.5" fill="none"/>'
    return _frame(marks, ["0", approximately(end / 2), approximately(end)], top)


def _points(x: ArrayLike, y: ArrayLike) -> str:
    """From shares of the plot's width and height."""
    across, up = LEFT + (RIGHT - LEFT) * np.asarray(x), BOTTOM - (BOTTOM - TOP) * np.asarray(y)
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(across, up, strict=True))


def _frame(marks: str, labels: list[str], top: float) -> str:
    axes = ""
    for share, label in zip((0, 0.5, 1), labels, strict=True):
        axes += f'<polyline points="{_points([0, 1], [share] * 2)}" stroke="#dde2e8"/>'
        axes += f'<text x="{LEFT + share * (RIGHT - LEFT)}" y="{BOTTOM + 16}" text-anchor="middle">{label}</text>'
        axes += (
            f'<text x="{LEFT - 6}" y="{BOTTOM + 4 - share * (BOTTOM - TOP)}" text-anchor="end">{share * top:g}</text>'
        )
    return f'<svg viewBox="0 0 325 202" role="img">{axes}{marks}</svg>'
