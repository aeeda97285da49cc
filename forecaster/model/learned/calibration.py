"""The learned correction between a thread's posterior and its forecast.

A posterior knows its parameters better and better, but real threads change pace. So the future is a mixture of a few
scenarios. Each scales the posterior's expected arrivals in every cell of lag and multiplies them by a Gamma factor of
mean one. A small network sets the scenarios from the posterior's features. They do not depend on the horizon, so one
process stands behind the forecasts at all horizons.
"""

import math
from typing import NamedTuple

import numpy as np

from forecaster.compiled import Floats, compiled
from forecaster.model.learned.network_inputs import SPREAD

SCENARIOS, CELLS = 4, 8
# The network's outputs: per scenario a log weight, a log Gamma shape, then a log scale for each cell.
ODDS, SHAPE, SCALES = 0, 1, 2
OUTPUTS = SCENARIOS * (SCALES + CELLS)
LIMIT = 8.0  # on every output
LEAST_SHAPE, MOST_SHAPE = 0.05, 400.0  # so no thread, however large, has its pace known to better than 5%


class Calibration(NamedTuple):
    low: Floats  # features are held within the range seen in training
    high: Floats
    hidden: Floats  # (features + 1, units); the last row is the bias
    output: Floats  # (units + 1, OUTPUTS); likewise


@compiled
def scenarios(network: Calibration, features: Floats) -> tuple[Floats, Floats, Floats]:
    """Per thread and scenario: the probability, the Gamma shape, and the scale of each cell."""
    threads, units = len(features), network.hidden.shape[1]
    weight, shape = np.empty((threads, SCENARIOS)), np.empty((threads, SCENARIOS))
    scales = np.empty((threads, SCENARIOS, CELLS))
    hidden, outputs = np.empty(units), np.empty(OUTPUTS)
    for row in range(threads):
        for unit in range(units):
            hidden[unit] = network.hidden[-1, unit]
        for feature in range(features.shape[1]):
            value = min(max(features[row, feature], network.low[feature]), network.high[feature])
            for unit in range(units):
                hidden[unit] += value * network.hidden[feature, unit]
        for column in range(OUTPUTS):
            outputs[column] = network.output[-1, column]
        for unit in range(units):
            value = hidden[unit]
            if value > 0:
                for column in range(OUTPUTS):
                    outputs[column] += value * network.output[unit, column]
        decode(outputs, features[row, SPREAD], weight[row], shape[row], scales[row])
    return weight, shape, scales


@compiled
def decode(outputs: Floats, spread: float, weight: Floats, shape: Floats, scales: Floats) -> None:
    """All-zero outputs give the posterior's own mean, and about its variance."""
    total = 0.0
    for scenario in range(SCENARIOS):
        first = scenario * (SCALES + CELLS)
        weight[scenario] = _bounded_exp(outputs[first + ODDS])
        total += weight[scenario]
        shape[scenario] = LEAST_SHAPE + 1 / (1 / MOST_SHAPE + math.exp(spread) / _bounded_exp(outputs[first + SHAPE]))
        for cell in range(CELLS):
            scales[scenario, cell] = _bounded_exp(outputs[first + SCALES + cell])
    for scenario in range(SCENARIOS):
        weight[scenario] /= total


@compiled
def _bounded_exp(value: float) -> float:
    return math.exp(min(max(value, -LIMIT), LIMIT))
