"""Closed forms for the exponential kernel.

Each is a sum of convolutions of exponentials, that is of divided differences of exp. Written so, the paper's formulas
stay exact where they read 0/0: at ξ = 1, and where the background decays at the rate β(1 - ξ).
"""

import math


def convolved(rates: list[float], time: float) -> float:
    """The convolution of the functions exp(-rate·t), at `time`.

    >>> round(convolved([0.0, 0.0, 0.0], 3.0), 12)  # t²/2
    4.5
    """
    rates = sorted(rates)
    if (rates[-1] - rates[0]) * time > 1:
        return (convolved(rates[:-1], time) - convolved(rates[1:], time)) / (rates[-1] - rates[0])
    # Rates this close would cancel above, so sum the Taylor series, whose terms are symmetric polynomials.
    terms = [1.0] + [0.0] * 19
    for rate in rates[1:]:
        for k in range(1, len(terms)):
            terms[k] += (rates[0] - rate) * time * terms[k - 1]
    order = len(rates) - 1
    series = sum(term / math.factorial(order + k) for k, term in enumerate(terms))
    return math.exp(-rates[0] * time) * time**order * series


def subtree_moments(rate: float, branching: float, decay: float, horizon: float) -> tuple[float, float]:
    """The mean and mean square at the horizon of a subtree whose root arrives with density ∝ exp(-decay·t).

    With k = ξβ and γ = β(1 - ξ), a subtree's mean is m = 1 + k (1 ∗ e^-γt) and its mean square m² + k (m² ∗ e^-γt).
    """
    gain, fade = branching * rate * horizon, (1 - branching) * rate * horizon

    def term(*rates: float) -> float:
        return gain ** len(rates) * convolved([decay * horizon, 0.0, *rates], 1.0)

    square = term() + 3 * term(fade) + 2 * (term(fade, 2 * fade) + term(fade, fade) + term(fade, fade, 2 * fade))
    return 1 + term(fade) / term(), square / term()
