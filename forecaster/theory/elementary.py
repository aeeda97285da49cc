"""Elementary functions as branch-free polynomials, good to about 1e-12.

A loop that calls the C library is not vectorised; a loop over these is, and they are most of a forecast's cost.
"""

import math

import numpy as np

from forecaster.compiled import compiled

_EXP = np.array([1 / math.factorial(k) for k in range(10, -1, -1)])
_SIN = np.array([(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(8, -1, -1)])
_COS = np.array([(-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(8, -1, -1)])
_ODD = np.array([1 / (2 * k + 1) for k in range(14, -1, -1)])
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@compiled
def decay(x: float) -> float:
    """e^x for x up to about 4, and zero below -40."""
    reduced = x / 64 + 0.25
    value = 0.0
    for k in range(11):
        value = value * reduced + _EXP[k]
    for _ in range(6):
        value *= value
    return value * math.exp(-16.0) if x > -40 else 0.0


@compiled
def turn(turns: float) -> tuple[float, float]:
    """The cosine and sine of 2π·turns."""
    reduced = turns - np.rint(turns)
    square = reduced * reduced
    sine, cosine = 0.0, 0.0
    for k in range(9):
        sine = sine * square + _SIN[k]
        cosine = cosine * square + _COS[k]
    sine *= reduced
    return cosine * cosine - sine * sine, 2 * sine * cosine


@compiled
def log_one_plus(real: float, imag: float) -> tuple[float, float]:
    """The real and imaginary parts of log(1 + z), for z in the right half-plane."""
    excess = real * (2 + real) + imag * imag
    exponent = (np.float64(1 + excess).view(np.int64) - _SQRT_HALF_BITS) >> 52
    power = np.int64((exponent + 1023) << 52).view(np.float64)
    ratio = (excess if exponent == 0 else excess + 1 - power) / (excess + 1 + power)
    # Halving the angle twice brings its tangent within the reach of the series.
    modulus = math.sqrt(1 + excess)
    half = 1 + real + modulus
    tangent = imag / (half + math.sqrt(2 * modulus * half))
    atanh, atan = 0.0, 0.0
    for k in range(7, 15):
        atanh = atanh * (ratio * ratio) + _ODD[k]
    for k in range(15):
        atan = _ODD[k] - atan * (tangent * tangent)
    return ratio * atanh + float(np.int32(exponent)) * (math.log(2) / 2), 4 * tangent * atan
