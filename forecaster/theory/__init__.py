"""The Hawkes process as a branching process: count distributions from generating functions.

After O'Brien, Aleta, Moreno and Gleeson, "Quantifying uncertainty in a predictive model for popularity dynamics".

>>> process = Hawkes(Shaped(Weibull(0.9, 14400), mass=40), LogNormal(1800, 1.8), xi=0.65)
>>> new = process.forecast(86400, comments=[95, 240, 610, 640, 1300, 1750, 2400, 2410, 3100, 3550], now=3600)
>>> round(new.mean(), 2), new.median(), new.interval(0.95)
(89.23, 87.0, (48.0, 145.0))
"""

from forecaster.theory.backgrounds import Constant, Function, Piecewise, Shaped
from forecaster.theory.bellman_harris import BellmanHarris
from forecaster.theory.distribution import Forecast
from forecaster.theory.families import Exponential, ExponentialSum, Gamma, LogNormal, PowerLaw, Weibull
from forecaster.theory.hawkes import Hawkes

__all__ = [
    "BellmanHarris",
    "Constant",
    "Exponential",
    "ExponentialSum",
    "Forecast",
    "Function",
    "Gamma",
    "Hawkes",
    "LogNormal",
    "Piecewise",
    "PowerLaw",
    "Shaped",
    "Weibull",
]
