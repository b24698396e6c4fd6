"""Predicting a page's wavelet coefficients from those at the same place in two other pages."""

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport abs
from libc.string cimport memcpy

ctypedef fused coefficient:
    int32_t
    float

cdef enum:
    KNEE, INNER, OUTER  # the bytes of a rule

cdef enum:
    SLOPE_BITS = 8
    MOST_SLOPE = 255
    SUM_BITS = 22  # sums are limited to this, so that products fit 32 bits
    TRIAL = 512  # about how many coefficients of each band a rule is fitted to
    ROOM = 3 * 2 * TRIAL
    ROUNDS = 3
    RULE_BITS = 16  # what a rule that predicts takes more than one that does not
    LOG_UNIT = 1 << 23

cdef struct Rule:
    int32_t knee
    int32_t inner
    int32_t outer

cdef struct Trial:
    int count
    int32_t values[ROOM]
    int32_t sums[ROOM]


cdef inline Rule rule_of(const uint8_t* stored) noexcept nogil:
    return Rule(1 << min(stored[KNEE], SUM_BITS), stored[INNER], stored[OUTER])


cdef inline coefficient within(coefficient value, coefficient limit) noexcept nogil:
    return min(max(value, -limit), limit)


cdef inline coefficient predicted(coefficient total, Rule rule) noexcept nogil:
    cdef coefficient near = within(total, <coefficient>rule.knee)
    total = rule.inner * near + rule.outer * (within(total, <coefficient>(1 << SUM_BITS)) - near)
    if coefficient is float:
        return total / <float>(1 << SLOPE_BITS)
    else:
        return total + (1 << SLOPE_BITS - 1) >> SLOPE_BITS


def apply(coefficient[:, :, :] band, const int32_t[:, ::1] links, const uint8_t[:, :] rules, bint subtract):
    """For each link of (sheet, reference, reference) in turn, add the sheet's prediction or subtract it."""
    cdef Py_ssize_t at, y, x, width = band.shape[2]
    cdef coefficient* row
    cdef const coefficient* one
    cdef const coefficient* other
    cdef Rule rule
    assert (width < 2 or band.strides[2] == sizeof(coefficient)) and rules.strides[1] == 1
    with nogil:
        for at in range(links.shape[0]):
            rule = rule_of(&rules[at, 0])
            for y in range(band.shape[1] if rules[at, KNEE] else 0):
                row = &band[links[at, 0], y, 0]
                one, other = &band[links[at, 1], y, 0], &band[links[at, 2], y, 0]
                if subtract:
                    for x in range(width):
                        row[x] -= predicted(<coefficient>(one[x] + other[x]), rule)
                else:
                    for x in range(width):
                        row[x] += predicted(<coefficient>(one[x] + other[x]), rule)


cdef inline int32_t rough_log(int32_t value) noexcept nogil:
    """About log2(1 + |value|), in LOG_UNITs. Unlike a library's logarithm, it is the same everywhere."""
    cdef float real = abs(value) + 1
    cdef int32_t bits
    memcpy(&bits, &real, sizeof(bits))
    return bits - 127 * LOG_UNIT


cdef void gather(Trial* trial, const int32_t[:, :, :] band, const int32_t* link) noexcept nogil:
    """Take coefficients from all over a band, in short runs, as each run costs a read from memory."""
    cdef Py_ssize_t height = band.shape[1], width = band.shape[2], run = min(width, 4), at, y, x, left
    cdef bint whole = height * width <= 2 * TRIAL
    cdef Py_ssize_t runs = height if whole else TRIAL // run
    if whole:
        run = width
    for at in range(runs):
        y = (2 * at + 1) * height // (2 * runs)
        left = (at * 40503 & 0xFFFF) * (width - run + 1) >> 16  # by the golden ratio
        for x in range(left, left + run):
            trial.values[trial.count] = band[link[0], y, x]
            trial.sums[trial.count] = band[link[1], y, x] + band[link[2], y, x]
            trial.count += 1


cdef int knee_for(const Trial* trial) noexcept nogil:
    """Sums up to about their usual size are mostly noise, and so get a slope of their own."""
    cdef int64_t total = 0, count = 0
    cdef int at
    for at in range(trial.count):
        total += rough_log(trial.sums[at])
        count += trial.sums[at] != 0
    return min(total // max(count, 1) // LOG_UNIT + 1, SUM_BITS)


cdef inline uint8_t slope_of(double ratio) noexcept nogil:
    return <uint8_t>min(max(ratio * (1 << SLOPE_BITS) + 0.5, 0), MOST_SLOPE)


cdef void fit_slopes(const Trial* trial, uint8_t* stored) noexcept nogil:
    """Make the absolute misses small, by least squares that are weighted anew in each round."""
    cdef double near, far, value, weight, nn, nf, ff, nv, fv, inner = 0, outer = 0
    cdef int32_t knee = 1 << stored[KNEE]
    cdef int at, done
    for done in range(ROUNDS):
        nn = ff = 1e-3
        nf = nv = fv = 0
        for at in range(trial.count):
            near, value = within(trial.sums[at], knee), trial.values[at]
            far = trial.sums[at] - near
            weight = fabs(value - inner * near - outer * far) if done else fabs(value) + fabs(near + far)
            weight = 1 / (weight + 1 + knee / 64.0)
            nn += weight * near * near
            nf += weight * near * far
            ff += weight * far * far
            nv += weight * near * value
            fv += weight * far * value
        outer = min(max((fv * nn - nv * nf) / max(nn * ff - nf * nf, 1e-9), 0), 1) if nf else nv / nn
        inner = (nv - outer * nf) / nn
    stored[INNER], stored[OUTER] = slope_of(inner), slope_of(outer)


cdef double bits_saved(const Trial* trial, Rule rule) noexcept nogil:
    cdef int64_t total = 0
    cdef int at
    for at in range(trial.count):
        total += rough_log(trial.values[at]) - rough_log(trial.values[at] - predicted(trial.sums[at], rule))
    return <double>total / LOG_UNIT


def fit(list bands, const int32_t[:, ::1] links, uint8_t[:, :] rules):
    """Fit a rule for each link to the bands of one level. Returns about how many bits they save.

    A rule that would save nothing gets a knee of 0.
    """
    assert len(bands) in (1, 3) and rules.strides[1] == 1
    cdef const int32_t[:, :, :] first = bands[0], second = bands[len(bands) // 2]
    cdef const int32_t[:, :, :] third = bands[2 % len(bands)]
    cdef double saved, total = 0, size = sum([band[0].size for band in bands])
    cdef bint three = len(bands) == 3
    cdef Trial trial
    cdef uint8_t* stored
    cdef Py_ssize_t at
    with nogil:
        for at in range(links.shape[0]):
            trial.count, stored = 0, &rules[at, 0]
            gather(&trial, first, &links[at, 0])
            if three:
                gather(&trial, second, &links[at, 0])
                gather(&trial, third, &links[at, 0])
            stored[KNEE] = knee_for(&trial)
            fit_slopes(&trial, stored)
            saved = bits_saved(&trial, rule_of(stored)) * size / max(trial.count, 1) - RULE_BITS
            if saved > 0:
                total += saved
            else:
                stored[KNEE] = stored[INNER] = stored[OUTER] = 0
    return total
