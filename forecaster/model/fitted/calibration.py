"""The learned correction between a thread's posterior and its forecast.

A posterior knows its parameters better and better, but real threads change pace. So the future is a mixture of a few
scenarios. Each scales the posterior's expected arrivals in every cell of lag and multiplies them by a Gamma factor of
mean one. The scenarios do not depend on the horizon, so one process stands behind the forecasts at all horizons.

The correction also sets the branching number. To the posterior, a crowd that arrives within minutes looks like comments
that excite each other, and under a high branching number no scale can make a fast thread end small.

All of it is set by the sum of small networks: one that has seen many sites, and one for this site's own ways.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forecaster.common.compiled import Floats, Ints, compiled, subroutine
from forecaster.model.fitted.classes import MOST_BRANCHING
from forecaster.model.fitted.network_inputs import BRANCHING, SPREAD, input_names

SCENARIOS, CELLS = 4, 9  # the last cell is all lags past the oldest age seen in training
# The network's outputs: per scenario a log weight, a log Gamma shape, then a log scale for each cell.
ODDS, SHAPE, SCALES = 0, 1, 2
# One more follows the scenarios: what to add to the log odds of the branching number. Files before version 3 lack it.
BRANCHING_SHIFT = SCENARIOS * (SCALES + CELLS)
OUTPUTS = BRANCHING_SHIFT + 1
# Tables of the subtree PGF stand at these branching numbers, evenly spaced in log(1 - ξ).
BRANCHINGS = 1 - np.geomspace(1, 1 - MOST_BRANCHING, 12)
LIMIT = 8.0  # on every output
LEAST_SHAPE, MOST_SHAPE = 0.05, 400.0  # so no thread, however large, has its pace known to better than 5%


class Network(NamedTuple):
    """It keeps its inputs in the order that it was trained with, so not even its rounding depends on today's."""

    columns: Ints  # where `network_inputs` has each of its inputs
    low: Floats  # inputs are held within the range seen in training
    high: Floats
    trusted: Floats  # past these, which few threads reached, the network's influence fades by e for each unit of input
    hidden: Floats  # (inputs + 1, units); the last row is the bias
    output: Floats  # (units + 1, OUTPUTS); likewise
    discount: float = 0.0  # the share of the earlier networks' outputs that this one takes back

    def names(self, classes: int, further: Sequence[str] = ()) -> list[str]:
        """Of its inputs, in a model of so many classes. The `further` ones follow those of `network_inputs`."""
        known = [*input_names(classes), *further]
        return [known[column] for column in self.columns]


def outputs_of(networks: Sequence[Network], inputs: Floats, earlier: Floats | None = None) -> Floats:
    """They may go on from the outputs of `earlier` ones, in place."""
    outputs = np.zeros((len(inputs), OUTPUTS)) if earlier is None else earlier
    for network in networks:
        own_inputs = inputs.take(network.columns, axis=1)
        influence = influence_of(network.trusted, own_inputs)
        if network.discount:
            outputs *= 1 - network.discount * influence[:, None]
        _add_outputs(network, own_inputs, influence, outputs)
    return outputs


@compiled
def influence_of(trusted: Floats, inputs: Floats) -> Floats:
    """Per thread, the share of a network's outputs that counts."""
    influence = np.empty(len(inputs))
    for row in range(len(inputs)):
        excess = 0.0
        for column in range(len(trusted)):
            excess += max(inputs[row, column] - trusted[column], 0.0)
        influence[row] = math.exp(-excess)
    return influence


@compiled
def _add_outputs(network: Network, inputs: Floats, influence: Floats, outputs: Floats) -> None:
    """Row by row, since a matrix product's last digits would depend on the size of the batch."""
    units = network.hidden.shape[1]
    hidden, own = np.empty(units), np.empty(network.output.shape[1])
    for row in range(len(inputs)):
        for unit in range(units):
            hidden[unit] = network.hidden[-1, unit]
        for column in range(len(network.low)):
            value = min(max(inputs[row, column], network.low[column]), network.high[column])
            if value != 0:
                for unit in range(units):
                    hidden[unit] += value * network.hidden[column, unit]
        for column in range(len(own)):
            own[column] = network.output[-1, column]
        for unit in range(units):
            value = hidden[unit]
            if value > 0:
                for column in range(len(own)):
                    own[column] += value * network.output[unit, column]
        for column in range(len(own)):
            outputs[row, column] += influence[row] * own[column]


@compiled
def scenarios(outputs: Floats, inputs: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Per thread, its position among `BRANCHINGS`; per scenario too, the probability, Gamma shape and cells' scales."""
    table = np.empty(len(outputs))
    weight, shape = np.empty((len(outputs), SCENARIOS)), np.empty((len(outputs), SCENARIOS))
    scales = np.empty((len(outputs), SCENARIOS, CELLS))
    for row in range(len(outputs)):
        decode(outputs[row], inputs[row, SPREAD], weight[row], shape[row], scales[row])
        lower, part, _ = place_branching(inputs[row, BRANCHING], outputs[row, BRANCHING_SHIFT])
        table[row] = lower + part
    return table, weight, shape, scales


@subroutine
def place_branching(branching: float, shift: float) -> tuple[int, float, float]:
    """The table below the shifted branching number, how far it lies towards the next, and the slope of that in `shift`.

    >>> place_branching(BRANCHINGS[3] + 1e-9, 0.0)[0], place_branching(0.99, 1.0)
    (3, (10, 1.0, 0.0))
    """
    branching = min(branching, MOST_BRANCHING)
    raised = branching * _bounded_exp(shift)
    shifted = raised / (raised + 1 - branching)
    if shifted >= MOST_BRANCHING:
        return len(BRANCHINGS) - 2, 1.0, 0.0
    lower = 0
    while lower < len(BRANCHINGS) - 2 and shifted >= BRANCHINGS[lower + 1]:
        lower += 1
    width = BRANCHINGS[lower + 1] - BRANCHINGS[lower]
    return lower, (shifted - BRANCHINGS[lower]) / width, shifted * (1 - shifted) / width


@subroutine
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


@subroutine
def _bounded_exp(value: float) -> float:
    return math.exp(min(max(value, -LIMIT), LIMIT))
