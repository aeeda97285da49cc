"""The compiled half of the inversion: Cauchy's formula for the CDF, on one damped circle per octave of count.

With nodes x_k = exp((-DAMPING + 2πi(k + ½)) / L), F(n) = (2/L) Re Σ_k P(x_k) x_k^-n / (1 - x_k) over k < L/2. Level l
has L = 2·BLOCK·2^l and serves the counts from L/4 to L/2 above an offset, below which the law has no weight. Only the
lowest frequencies are summed, under a smooth filter, and their number doubles until little is left at the cutoff.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from forecaster.compiled import Complexes, Floats, compiled
from forecaster.theory.elementary import decay, log_one_plus, quarter_tangent, small_arctan, turn

BLOCK = 32  # frequencies tabulated together
MAX_BLOCKS = 256
LEVELS = 47
MAX_COUNT = 2.0**52  # a float still tells it from its neighbours
DAMPING = 14.0  # aliasing is e^-14; rounding is amplified by at most e^7
TOLERANCE, TAIL_TOLERANCE = 2e-5, 1e-6  # on what is left at the filter's cutoff
NEGLIGIBLE = 1e-9  # a component's weight

# Every component is compound Poisson, so its lower tail at z standard deviations is under exp(-z²/2).
OFFSET_DEVIATIONS = 6.7
FLOOR_DEVIATIONS = 5.5
CEILING_DEVIATIONS = 1e4  # the upper tail has only Chebyshev's bound

DONE, OUT_OF_RANGE = -1, -2  # in place of a missing table's number


def nodes(level: int, block: int) -> Complexes:
    """log x at one block of one circle."""
    frequencies = np.arange(block * BLOCK, (block + 1) * BLOCK) + 0.5
    return np.asarray((2j * np.pi * frequencies - DAMPING) / (2 * BLOCK << level), np.complex128)


def _filters() -> Floats:
    """Rows `blocks` to `2·blocks` hold, for that many blocks, the filter and a band at its cutoff."""
    filters = np.zeros((2 * MAX_BLOCKS, 2, BLOCK))
    for blocks in 2 ** np.arange(MAX_BLOCKS.bit_length()):
        size = blocks * BLOCK
        distance = (np.arange(size) + 0.5 - size) / (4.5 * math.sqrt(blocks)) + 3.6
        step = np.array([math.erfc(value) / 2 for value in distance.tolist()])
        filters[blocks : 2 * blocks, 0] = step.reshape(blocks, BLOCK)
        filters[blocks : 2 * blocks, 1] = np.exp(-(distance**2)).reshape(blocks, BLOCK)
    filters[0, 0] = 1
    return filters


FILTERS = _filters()


@compiled
def _spectrum(
    weight: Floats,
    shape: Floats,
    mass: Floats,
    b: int,
    pool: Floats,
    lower: int,
    upper: int,
    blend: float,
    shift: float,
    block: int,
    work: Floats,
    spectra: Floats,
) -> float:
    """Write one block of the terms of Cauchy's sum for the count less `shift`·L, and return the size of the last."""
    rows = mass.shape[2]
    for k in range(2 * BLOCK):
        work[2 * BLOCK + k] = 0.0
    for c in range(weight.shape[1]):
        share = weight[b, c]
        if share < NEGLIGIBLE:
            continue
        for k in range(2 * BLOCK):
            work[k] = 0.0
        for r in range(rows):
            near, far = mass[b, c, r] * (1 - blend), mass[b, c, r] * blend
            if near != 0:
                for k in range(2 * BLOCK):
                    work[k] += near * pool[lower, r, k] + far * pool[upper, r, k]
        gamma = shape[b, c]
        if gamma < math.inf:
            scale = -1 / gamma
            for k in range(BLOCK):
                real, imag = work[k] * scale, work[BLOCK + k] * scale
                work[k], work[BLOCK + k] = real * (2 + real) + imag * imag, quarter_tangent(1 + real, imag)
            for k in range(BLOCK):
                work[k] = -gamma / 2 * log_one_plus(work[k])
            for k in range(BLOCK, 2 * BLOCK):
                work[k] = -4 * gamma * small_arctan(work[k])
        first = block * BLOCK + 0.5
        for k in range(BLOCK):
            work[k] = share * decay(work[k] + DAMPING * shift)
        for k in range(BLOCK):
            cosine, sine = turn(work[BLOCK + k] * (0.5 / math.pi) - (first + np.int32(k)) * shift)
            work[2 * BLOCK + k] += work[k] * cosine
            work[3 * BLOCK + k] += work[k] * sine
    for k in range(BLOCK):
        real, imag = work[2 * BLOCK + k], work[3 * BLOCK + k]
        spectra[block, k] = real * pool[lower, rows, k] - imag * pool[lower, rows, BLOCK + k]
        spectra[block, BLOCK + k] = real * pool[lower, rows, BLOCK + k] + imag * pool[lower, rows, k]
    last = 0.0
    for k in range(BLOCK - 4, BLOCK):
        last += abs(spectra[block, k]) + abs(spectra[block, BLOCK + k])
    return last / 4


@compiled
def _sum(spectra: Floats, filters: Floats, blocks: int, whole: bool, position: float) -> tuple[float, float]:
    """Cauchy's sum at `position`·L above the offset, and the amplitude there at the filter's cutoff."""
    value, band_real, band_imag = 0.0, 0.0, 0.0
    for block in range(blocks):
        row = 0 if whole else blocks + block
        first = block * BLOCK + 0.5
        for k in range(BLOCK):
            cosine, sine = turn((first + np.int32(k)) * position)
            real = spectra[block, k] * cosine + spectra[block, BLOCK + k] * sine
            imag = spectra[block, BLOCK + k] * cosine - spectra[block, k] * sine
            value += filters[row, 0, k] * real
            band_real += filters[row, 1, k] * real
            band_imag += filters[row, 1, k] * imag
    return value, math.sqrt(band_real * band_real + band_imag * band_imag)


@compiled
def _lower_bound(weight: Floats, summary: Floats, b: int, deviations: float) -> float:
    """The largest count that is so many standard deviations under every component's mean, or zero."""
    bound = math.inf
    for c in range(weight.shape[1]):
        if weight[b, c] >= NEGLIGIBLE:
            own = summary[0, b, c] - deviations * math.sqrt(summary[1, b, c])
            bound = min(bound, own if own > 0 else 0.0)
    return float(np.floor(bound))


@compiled
def _level(above_offset: float) -> int:
    level = 0
    while level < LEVELS and above_offset >= BLOCK << level:
        level += 1
    return level


@partial(compiled, parallel=True)
def invert(
    table: Floats,
    weight: Floats,
    shape: Floats,
    mass: Floats,
    summary: Floats,
    slots: NDArray[np.int32],
    pool: Floats,
    filters: Floats,
    search: bool,
    values: Floats,
    first: int,
) -> tuple[int, int, int, int]:
    """Replace `values`, from row `first` on: ascending probabilities by quantiles if `search`, else counts by the CDF.

    Stops at a row that needs a block which `slots` lacks, leaves that row as it was and returns (row, table, level,
    block).
    """
    spectra, tails, work = np.empty((MAX_BLOCKS, 2 * BLOCK)), np.empty(MAX_BLOCKS), np.empty(4 * BLOCK)
    size = values.shape[1]
    answers = np.empty(size)
    bracket = np.empty((size, 4))  # a count under each quantile, its CDF, a count that reaches it, its CDF
    for b in range(first, values.shape[0]):
        lower = int(table[b])
        blend = table[b] - lower
        upper = lower + 1 if blend > 0 else lower
        p_zero, p_finite, ceiling = 0.0, 0.0, 0.0
        for c in range(weight.shape[1]):
            p_zero += weight[b, c] * summary[2, b, c]
            p_finite += weight[b, c] * summary[3, b, c]
            ceiling = max(ceiling, 1 + summary[0, b, c] + CEILING_DEVIATIONS * math.sqrt(summary[1, b, c]))
        offset = _lower_bound(weight, summary, b, OFFSET_DEVIATIONS)
        floor = _lower_bound(weight, summary, b, FLOOR_DEVIATIONS)
        for j in range(size):
            bracket[j, 0], bracket[j, 1], bracket[j, 2], bracket[j, 3] = 0.0, p_zero, math.inf, 1.0
        # The level in `spectra`, and its number of blocks. A bare literal would have the callees compiled twice.
        held, filled = -1, int(np.int64(0))
        for j in range(size):
            target = values[b, j]
            if search and (target <= p_zero or target >= p_finite):
                answers[j] = 0.0 if target <= p_zero else math.inf
                continue
            if not search and (target < max(floor, 1.0) or target >= ceiling or p_finite == 0):
                answers[j] = p_finite if target >= ceiling else p_zero if target >= 0 else 0.0
                continue
            if search and bracket[j, 2] == math.inf:
                bound = max(floor, _lower_bound(weight, summary, b, math.sqrt(-2 * math.log(target))))
                bracket[j, 0] = max(bracket[j, 0], bound - 1)
            older, older_cdf, newer, newer_cdf = bracket[j, 0], bracket[j, 1], bracket[j, 2], bracket[j, 3]
            steps = 0
            while True:
                low, high = bracket[j, 0], bracket[j, 2]
                if not search:
                    count = np.floor(target)
                elif high - low <= 1:
                    answers[j] = high
                    break
                elif high == math.inf:
                    count = offset + (BLOCK << _level(low + 1 - offset)) - 1
                else:
                    steps += 1
                    count = newer + (target - newer_cdf) * (newer - older) / (newer_cdf - older_cdf)
                    if steps > 8 or not low <= count <= high:
                        count = (low + high) / 2
                    count = min(max(np.ceil(count), low + 1), high - 1)

                level = _level(count - offset)
                if level == LEVELS or count >= MAX_COUNT:
                    return b, OUT_OF_RANGE, LEVELS, 0
                if level != held:
                    held, filled = level, int(np.int64(0))
                length = float(2 * BLOCK << level)
                position = (count - offset) / length
                # The first alias is close to -e^-DAMPING times the CDF itself.
                gain = math.exp(DAMPING * position) * (1 + math.exp(-DAMPING))
                blocks = int(np.int64(1))
                while True:
                    while filled < blocks:
                        near, far = slots[lower, level, filled], slots[upper, level, filled]
                        if near == 0 or far == 0:
                            return b, lower if near == 0 else upper, level, filled
                        tails[filled] = _spectrum(
                            weight, shape, mass, b, pool, near, far, blend, offset / length, filled, work, spectra
                        )
                        filled += 1
                    whole = blocks == 1 << level or tails[blocks - 1] * blocks * BLOCK * gain < TOLERANCE / 2
                    cdf, error = _sum(spectra, filters, blocks, whole, position)
                    cdf = min(max(cdf * gain, 0.0), p_finite)
                    allowed = min(TOLERANCE, TAIL_TOLERANCE + min(cdf, 1 - cdf) / 500)
                    # A search needs only the side on which the CDF lies, unless a later quantile is near as well.
                    if search:
                        gap = 1.0
                        for later in range(j, size):
                            gap = min(gap, abs(cdf - values[b, later]))
                        allowed = max(allowed, min(gap / 30, 1e-3))
                    if error * gain < allowed:
                        break
                    blocks *= 2
                    if blocks > MAX_BLOCKS:
                        return b, OUT_OF_RANGE, level, blocks

                if not search:
                    answers[j] = cdf
                    break
                for later in range(j, size):
                    if bracket[later, 0] < count < bracket[later, 2]:
                        side = 2 if cdf >= values[b, later] else 0
                        bracket[later, side], bracket[later, side + 1] = count, cdf
                if newer < math.inf:
                    older, older_cdf = newer, newer_cdf
                newer, newer_cdf = count, cdf
        for j in range(size):
            values[b, j] = answers[j]
    return values.shape[0], DONE, 0, 0
