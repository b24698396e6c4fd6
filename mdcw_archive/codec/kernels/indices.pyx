"""Choosing the quantiser's indices for the least error plus a price for each bit.

Bands are arrays of (sheets, rows, columns) whose rows are contiguous. A *sketch* holds the indices of the
three bands of a level as bytes, with a border. It starts as a guess, and takes each row as it is chosen.
"""

import numpy as np

from libc.math cimport fabsf
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.stdlib cimport abs

cdef enum:
    BORDER = 2
    MOST = 15  # of an index in a sketch
    RUN = 1024  # coefficients that are counted at a time
    STATES = 8
    CONTEXTS = 256
    PRICED = 32  # a larger index costs what this one does
    BIN_SHIFT = 20  # leaves a float's exponent and three more bits
    BINS = 2048

SKETCH_BORDER, COSTS_SHAPE, HISTOGRAMS_SHAPE = BORDER, (CONTEXTS, PRICED), (4, BINS)

cdef extern from *:
    """
    static const unsigned char NEXT_STATE[8][2] = {
        {0, 2}, {5, 7}, {1, 3}, {6, 4}, {2, 0}, {4, 6}, {3, 1}, {7, 5},
    };
    """
    const uint8_t NEXT_STATE[8][2]  # by the parity of an index. Odd states have the odd multiples.


cdef struct Weights:
    # Of the indices around a coefficient, in its context.
    uint16_t beside
    uint16_t above
    uint16_t diagonal
    uint16_t far_beside
    uint16_t far_above
    uint16_t parent
    uint16_t sibling
    uint16_t channel


cdef struct Prices:
    # Raising an index from q - 1 to q pays above q + offset + slope / (context * spread + floor + q - 1).
    float first_offset
    float first_slope
    float offset
    float slope
    float spread
    float floor
    float first_shortfall  # of a step, by which the decoder lowers an index of 1
    float shortfall


cdef union Word:
    float real
    uint32_t bits


cdef inline uint16_t bin_of(float value) noexcept nogil:
    cdef Word word
    word.real = value
    return word.bits >> BIN_SHIFT & BINS - 1


cdef inline void find_bins(const float* row, const float* above, const float* below, float scale,
                           Py_ssize_t length, uint16_t[4][RUN] bins) noexcept nogil:
    cdef uint16_t[RUN + 2] sizes
    cdef uint16_t own, around
    cdef Py_ssize_t x
    sizes[0] = sizes[length + 1] = 0
    for x in range(length):
        sizes[x + 1] = bin_of(row[x] * scale)
    for x in range(length):
        own, around = sizes[x + 1], max(bin_of(above[x] * scale), bin_of(below[x] * scale))
        around = max(around, max(sizes[x], sizes[x + 2]))
        bins[0][x], bins[1][x], bins[2][x] = own, min(own, around), max(own, around)
        bins[3][x] = min(own, sizes[x + 2])


def count(const float[:, :] band, float scale, Py_ssize_t every, int64_t[:, ::1] histograms):
    """Add every so many rows of a sheet to the histograms of: each magnitude; the lesser of it and the
    greatest beside it; the greater of those two; and the lesser of it and the one to its right."""
    cdef Py_ssize_t y = every // 2, x, height = band.shape[0], width = band.shape[1]
    cdef const float* row
    cdef const float* above
    cdef const float* below
    cdef uint16_t[4][RUN] bins
    cdef Py_ssize_t start, length, which
    with nogil:
        while y < height and width:
            row, above, below = &band[y, 0], &band[max(y - 1, 0), 0], &band[min(y + 1, height - 1), 0]
            start = 0
            while start < width:
                length = min(RUN, width - start)
                find_bins(row + start, above + start, below + start, scale, length, bins)
                for x in range(length):
                    for which in range(4):
                        histograms[which, bins[which][x]] += every
                start += RUN
            y += every


def guess(const float[:, :, :] band, const float[::1] scales, float rounding, uint8_t[:, :, ::1] sketch):
    """Start the sketch of a band, which is multiplied by a scale for each sheet."""
    cdef Py_ssize_t sheet, y, x, width = band.shape[2]
    cdef const float* row
    cdef uint8_t* out
    cdef float scale
    with nogil:
        for sheet in range(band.shape[0]):
            scale = scales[sheet]
            for y in range(band.shape[1] if width else 0):
                row, out = &band[sheet, y, 0], &sketch[sheet, y + BORDER, BORDER]
                for x in range(width):
                    out[x] = <int32_t>min(fabsf(row[x]) * scale + rounding, <float>MOST)


cdef inline void weigh(uint16_t* contexts, const uint8_t* own, Py_ssize_t stride, Weights w,
                       Py_ssize_t width) noexcept nogil:
    """Sum the weighted indices around each coefficient of a row, in its own band."""
    cdef Py_ssize_t x
    cdef const uint8_t* up = own - stride
    cdef const uint8_t* down = own + stride
    for x in range(width):
        contexts[x] = (
            w.beside * <uint8_t>(own[x - 1] + own[x + 1]) + w.above * <uint8_t>(up[x] + down[x])
            + w.diagonal * <uint8_t>(up[x - 1] + up[x + 1] + down[x - 1] + down[x + 1])
            + w.far_beside * <uint8_t>(own[x - 2] + own[x + 2])
            + w.far_above * <uint8_t>(up[x - stride] + down[x + stride])
        )


cdef inline void add_row(uint16_t* contexts, const uint8_t* row, uint16_t weight,
                         Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(width):
        contexts[x] += weight * row[x]


cdef inline void add_parents(uint16_t* contexts, const uint8_t* row, uint16_t weight,
                             Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t x
    for x in range((width + 1) // 2):
        contexts[2 * x] += weight * row[x]
        contexts[2 * x + 1] += weight * row[x]


cdef inline void choose_alone(const float* row, float scale, const uint16_t* contexts, Prices p,
                              int fine_bits, int32_t* out, Py_ssize_t width) noexcept nogil:
    """Choose each index by itself. Below it go the fine bits that come nearest to the coefficient."""
    cdef Py_ssize_t x
    cdef float size, upper, first, fine = 1 << fine_bits
    cdef float more_offset = p.first_offset - p.offset, more_slope = p.first_slope - p.slope
    cdef int32_t index, value, sign
    # Conditions become numbers, as a branch would keep the loop from being vectorised.
    for x in range(width):
        size, sign = fabsf(row[x]) * scale, (<const int32_t*>row)[x] >> 31
        index = <int32_t>(size + <float>0.5)
        index -= index - 1 >> 31
        upper, first = index, -(index - 2 >> 31)
        index -= (size - upper - p.offset - first * more_offset) * (
            contexts[x] * p.spread + p.floor + upper - 1
        ) < p.slope + first * more_slope
        size += p.first_shortfall * -(-index >> 31) + (p.shortfall - p.first_shortfall) * -(1 - index >> 31)
        value = min(max(<int32_t>(size * fine), index << fine_bits), (index + 1 << fine_bits) - 1)
        out[x] = (value ^ sign) - sign


cdef struct Levels:
    # What an index stands for, in steps: an index of 1 in each quantiser, and how much less a greater one is.
    float first[2]
    float shortfall


cdef inline float level(Levels* levels, int32_t index, int odd) noexcept nogil:
    return index - <float>0.5 * odd - levels.shortfall if index > 1 else levels.first[odd] * index


cdef struct Choice:
    int32_t index
    uint8_t state  # the one before it


cdef void choose_together(const float* row, float scale, const uint16_t* contexts, const float* costs,
                          Levels* levels, Choice* choices, int32_t* out, Py_ssize_t width) noexcept nogil:
    """Find the cheapest path through the trellis for a row, by Viterbi's algorithm."""
    cdef float totals[STATES]
    cdef float next_totals[STATES]
    cdef float cost[2][2]  # by quantiser and parity
    cdef int32_t best[2][2]
    cdef float size, miss, total
    cdef const float* prices
    cdef Py_ssize_t x
    cdef int state, odd, parity, index, lower, to
    for state in range(STATES):
        totals[state] = 1e30 if state else 0
    for x in range(width):
        size, prices = fabsf(row[x]) * scale, costs + PRICED * min(contexts[x], CONTEXTS - 1)
        for odd in range(2):
            lower = <int>(size + <float>0.5 * odd + levels.shortfall)
            for index in range(lower, lower + 2):
                miss = size - level(levels, index, odd)
                cost[odd][index & 1] = miss * miss + prices[min(index, PRICED - 1)]
                best[odd][index & 1] = index
            if size * size < cost[odd][0]:
                cost[odd][0], best[odd][0] = size * size, 0
        for state in range(STATES):
            next_totals[state] = 1e35
        for state in range(STATES):
            for parity in range(2):
                total, to = totals[state] + cost[state & 1][parity], NEXT_STATE[state][parity]
                if total < next_totals[to]:
                    next_totals[to], choices[STATES * x + to] = total, Choice(best[state & 1][parity], state)
        for state in range(STATES):
            totals[state] = next_totals[state] - next_totals[0]  # so that they keep their precision
    state = 0
    for to in range(STATES):
        state = to if totals[to] < totals[state] else state
    for x in range(width - 1, -1, -1):
        index, state = choices[STATES * x + state].index, choices[STATES * x + state].state
        out[x] = -index if row[x] < 0 else index


def choose(const float[:, :, :] band, const float[::1] scales, uint8_t[:, :, :, ::1] sketch, int place,
           const uint8_t[:, :, ::1] parents, int channels, Weights weights, Prices prices, int fine_bits,
           const float[:, ::1] costs, Levels levels, int32_t[:, :, ::1] out):
    """Choose the indices of the band at a place in its level's sketch. With ``costs``, use the trellis."""
    cdef Py_ssize_t sheet, y, x, other, top, width = band.shape[2]
    cdef uint16_t[::1] contexts = np.empty(width + 1, np.uint16)
    cdef uint8_t[::1] choices = np.empty((width + 1) * STATES * sizeof(Choice), np.uint8)
    cdef bint has_parents = parents is not None, trellis = costs is not None
    cdef uint16_t* context = &contexts[0]
    cdef const float* row
    cdef uint8_t* own
    cdef int32_t* chosen
    with nogil:
        for sheet in range(band.shape[0]):
            for y in range(band.shape[1] if width else 0):
                row, chosen, top = &band[sheet, y, 0], &out[sheet, y, 0], y + BORDER
                own = &sketch[place, sheet, top, BORDER]
                weigh(context, own, sketch.shape[3], weights, width)
                for other in range(sketch.shape[0]):
                    if other != place:
                        add_row(context, &sketch[other, sheet, top, BORDER], weights.sibling, width)
                if sheet % channels:
                    add_row(context, &sketch[place, sheet - 1, top, BORDER], weights.channel, width)
                if has_parents:
                    add_parents(context, &parents[sheet, y // 2 + BORDER, BORDER], weights.parent, width)
                if trellis:
                    choose_together(row, scales[sheet], context, &costs[0, 0], &levels, <Choice*>&choices[0],
                                    chosen, width)
                else:
                    choose_alone(row, scales[sheet], context, prices, fine_bits, chosen, width)
                for x in range(width):
                    own[x] = min(abs(chosen[x]) >> fine_bits, <int32_t>MOST)


def follow_trellis(int32_t[:, :, :] band, const float[::1] steps, Levels levels):
    """Overwrite all the indices of a band with the floats that they stand for, given each sheet's step."""
    cdef Py_ssize_t sheet, y, x
    cdef int32_t* row
    cdef int32_t index
    cdef float step
    cdef int state
    with nogil:
        for sheet in range(band.shape[0]):
            for y in range(band.shape[1] if band.shape[2] else 0):
                row, state, step = &band[sheet, y, 0], 0, steps[sheet]
                for x in range(band.shape[2]):
                    index = row[x]
                    (<float*>row)[x] = level(&levels, abs(index), state & 1) * (-step if index < 0 else step)
                    state = NEXT_STATE[state][index & 1]
