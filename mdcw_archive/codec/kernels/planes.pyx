"""Bit-plane coding of one unit's bands."""

import numpy as np

from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t, uintptr_t
from libc.stdlib cimport abs, calloc, free, malloc
from libc.string cimport memset

from mdcw_archive.codec.kernels.range_coder cimport (
    WINDOW_BYTES, WORD_BYTES, Model, bytes_needed, code_number, flush, start_coder,
)
from mdcw_archive.codec.kernels.rebuild cimport (
    error_removed, point, point_among, real_point, shortfall, true_error_removed, unknown_bits, whole_point,
)
from mdcw_archive.codec.kernels.unit cimport (
    BORDER, IDLE, LL, STAGES, WEIGHTS, Band, Found, Truth, Unit, negatives,
)

include "schedule.pxi"
include "search.pxi"
include "paper.pxi"
include "context.pxi"

cdef extern from * nogil:
    """
    /* The one loop here that gains from being vectorised. */
    __attribute__((optimize("O3"))) static void lean_row(
        float *restrict out, const int8_t *restrict sign, Py_ssize_t stride, Py_ssize_t width, int8_t across,
        int8_t down, float size
    ) {
        for (Py_ssize_t x = 0; x < width; x++) {
            int8_t sum = (sign[x - 1] + sign[x + 1]) & across;
            sum += (sign[x - stride] + sign[x + stride]) & down;
            union { float real; int32_t bits; } kept = {out[x]}, leaning = {size * sum};
            int32_t is_found = -(sign[x] & 1);
            kept.bits = (kept.bits & is_found) | (leaning.bits & ~is_found);
            out[x] = kept.real;
        }
    }
    """
    void lean_row(float*, const int8_t*, Py_ssize_t, Py_ssize_t, int8_t across, int8_t down, float size)

cdef enum:
    CONTEXT = 4  # a Unit.strategy beside the paper's flags
    PLANE_COUNT_BITS = 5
    MAX_PLANES = 30
    FIRST_LEAVING = 2048  # the chance that a band leaves, at first
    SCAN_OVERRUN = 64 + BORDER  # scores are read a word at a time
    MAX_BAND_SIDE = 1 << 15
    MARGIN = 2 * WORD_BYTES + WINDOW_BYTES  # written past the budget

cpdef enum Form:
    # What decoding leaves: floats of a lossy stack, floats or integers of a reversible one, or known bits.
    SCALED_BY_NEIGHBOURS, SCALED, REAL, WHOLE, KNOWN

MODEL_COUNT = CONTEXT_MODELS
OUTPUT_MARGIN = MARGIN
STRATEGIES = {"context": CONTEXT, "controlled": CONTROLLED, "group test": GROUP_TEST}


cdef inline void run_tick(Unit* u, int tick, int planes) noexcept nogil:
    if u.strategy == CONTEXT:
        context_tick(u, tick, planes)
    else:
        paper_tick(u, tick, planes)


cdef inline size_t aligned(size_t size) noexcept nogil:
    return (size + 15) & ~<size_t>15


cdef size_t place(Band* b, char* memory, size_t at) noexcept nogil:
    """Give a band its arrays from an offset into zeroed memory. Returns the offset after them."""
    cdef size_t padded = <size_t>(b.height + 2 * BORDER) * b.stride, corner = BORDER * (b.stride + 1)
    cdef size_t words = <size_t>b.height * b.words
    cdef size_t sign = at + aligned((padded + SCAN_OVERRUN) * sizeof(int16_t))
    cdef size_t rank = sign + aligned(padded)
    cdef size_t bitmaps = rank + 64 * words
    if memory:
        b.score = <int16_t*>(memory + at) + corner
        b.sign = <int8_t*>(memory + sign) + corner
        b.rank = <uint8_t*>(memory + rank)
        b.significant = <uint64_t*>(memory + bitmaps)
        b.open = b.significant + words
        b.hit = b.open + words
        b.negative = b.hit + words
        b.peaks = <int32_t*>(b.negative + words)
    return bitmaps + aligned(words * (4 * sizeof(uint64_t) + sizeof(int32_t)))


cdef void find_relatives(Band* b, int index, int bands, int planes, int channels) noexcept nogil:
    """Bands lie coarsest first, and within one index by plane."""
    if index:
        b.orientation = (index - 1) % 3 + 1
        b.siblings[0] = b + (b.orientation % 3 + 1 - b.orientation) * planes
        b.siblings[1] = b + ((b.orientation + 1) % 3 + 1 - b.orientation) * planes
    b.level = (bands - max(index, 1) + 2) // 3
    b.parent = b - 3 * planes if index > 3 else NULL
    b.child = b + 3 * planes if b.orientation != LL and index + 3 < bands else NULL
    b.next = b + 1 if b.channel + 1 < channels else NULL


cdef inline double squares(const int32_t* values, Py_ssize_t count, int32_t* bits, bint whole) noexcept nogil:
    """A magnitude m that is not whole stands for m + 1/2, whose square is m * (m + 1) + 1/4."""
    cdef uint64_t total = 0
    cdef uint32_t magnitude, seen = 0
    cdef Py_ssize_t at
    for at in range(count):
        magnitude = abs(values[at])
        seen |= magnitude
        total += <uint64_t>magnitude * <uint32_t>(magnitude + (not whole))
    bits[0] = seen
    if seen >> 28 == 0:
        return <int64_t>total + (0 if whole else count / 4.0)
    cdef double large = 0
    for at in range(count):
        large += <double>values[at] * values[at]
    return large


cdef double true_energy(Band* b) noexcept nogil:
    """Return the error of coding none of a band that has `reals`. Four sums keep the adder busy."""
    cdef double[4] sums = [0, 0, 0, 0]
    cdef const float* row
    cdef const float* factors
    cdef Py_ssize_t y, x, lane, runs = 0 if b.importance else b.width // 4
    for y in range(b.height):
        row = b.reals + y * b.reals_stride
        factors = b.importance + y * b.importance_stride if b.importance else NULL
        for x in range(runs):
            for lane in range(4):
                sums[lane] += <double>row[4 * x + lane] * row[4 * x + lane]
        for x in range(4 * runs, b.width):
            sums[0] += <double>row[x] * row[x] * (factors[x] if factors else 1)
    return (sums[0] + sums[1] + sums[2] + sums[3]) * b.reals_scale * b.reals_scale


cdef double measure(Band* b, bint whole) noexcept nogil:
    """Note a band's signs and peaks. Returns the error of coding none of it."""
    cdef const int32_t* values
    cdef int32_t bits = 0
    cdef double energy = 0
    cdef Py_ssize_t y, word, count, at = 0
    for y in range(b.height):
        for word in range(b.words):
            values, count = b.values + y * b.values_stride + 64 * word, b.width - 64 * word
            if count >= 64:
                energy += squares(values, 64, b.peaks + at, whole)
                b.negative[at] = negatives(values, 64)
            else:
                energy += squares(values, count, b.peaks + at, whole)
                b.negative[at] = negatives(values, count)
            bits |= b.peaks[at]
            at += 1
    while bits >> b.top:
        b.top += 1
    return (true_energy(b) if b.reals else energy) * b.gain * b.gain


cdef class Planes:
    """One use: encode a unit, or decode it."""

    cdef Unit unit
    cdef uint8_t[::1] memory
    cdef Found* found
    cdef int planes
    cdef Truth* truths
    cdef int least_lead, greatest_lead
    cdef list bands
    cdef object weights, models

    def __init__(self, list bands, int strategy, int shift, const int16_t[:, ::1] weights, Model[::1] models,
                 const int32_t[:, ::1] leads, const double[:, ::1] gains, int channels, bint finishing):
        """``leads`` has a row for each sheet, and ``gains`` for each sheet or each component."""
        cdef int index, plane, widest = 0
        cdef size_t size = 0, area = 0
        cdef Band* b
        assert weights.shape[0] == 4 and weights.shape[1] == WEIGHTS and models.shape[0] == CONTEXT_MODELS
        assert leads.shape[1] == gains.shape[1] == len(bands) and leads.shape[0] == bands[0].shape[0]
        self.bands, self.weights, self.models = bands, weights, models
        self.planes = bands[0].shape[0]
        self.unit.strategy, self.unit.shift = strategy, shift
        self.unit.finishing, self.unit.leaving = finishing, FIRST_LEAVING
        self.unit.weights = &weights[0, 0]
        self.unit.models = &models[0]
        self.unit.band_count = len(bands) * self.planes
        self.unit.bands = b = <Band*>calloc(self.unit.band_count, sizeof(Band))
        if not b:
            raise MemoryError
        self.least_lead = self.greatest_lead = leads[0, 0]
        for index in range(len(bands)):
            count, height, width = bands[index].shape
            if index % 3 == 1 or index == 0:
                widest = bands[index + 1].shape[2] if index else width  # LH is the widest of a level
            assert count == self.planes and max(height, width) <= MAX_BAND_SIDE
            for plane in range(self.planes):
                b.height, b.width, b.channel = height, width, plane % channels
                b.stride, b.words = widest + 2 * BORDER, (b.width + 63) // 64
                b.lead, b.gain = leads[plane, index], gains[plane % gains.shape[0], index]
                find_relatives(b, index, len(bands), self.planes, channels)
                self.least_lead = min(self.least_lead, b.lead)
                self.greatest_lead = max(self.greatest_lead, b.lead)
                size = place(b, NULL, size)
                area += <size_t>b.height * b.width
                b += 1
        # NumPy asks for huge pages, without which a large unit spends a fifth of its time on page faults.
        self.memory = np.zeros(size + 1, np.uint8)
        self.found = <Found*>malloc((area + 1) * sizeof(Found))
        self.unit.pending = <int*>malloc((area + 1) * sizeof(int))
        if not (self.found and self.unit.pending):
            raise MemoryError
        size = area = 0
        for index in range(self.unit.band_count):
            b = &self.unit.bands[index]
            size = place(b, <char*>&self.memory[0], size)
            b.found = self.found + area
            area += <size_t>b.height * b.width
        classify_scores(&self.unit)

    def __dealloc__(self):
        free(self.unit.bands)
        free(self.found)
        free(self.truths)
        free(self.unit.pending)

    cdef int attach_values(self) except -1:
        cdef const int32_t[:, :, :] values
        cdef int index, plane
        for index in range(len(self.bands)):
            values = self.bands[index]
            if values.shape[1] and values.shape[2]:
                assert values.shape[2] == 1 or values.strides[2] == sizeof(int32_t)
                for plane in range(self.planes):
                    self.unit.bands[index * self.planes + plane].values = &values[plane, 0, 0]
                    self.unit.bands[index * self.planes + plane].values_stride = values.strides[1] // 4
        return 0

    def lower(self, int fine_bits, int64_t first, int64_t later):
        """Let an index of 1, and any greater one, stand for so many 64ths of its step less."""
        cdef Band* b
        cdef int at
        for at in range(self.unit.band_count):
            b = &self.unit.bands[at]
            b.fine_bits, b.shortfalls[1], b.shortfalls[2] = fine_bits, first << fine_bits, later << fine_bits

    def measure_against(self, list reals, const double[:, ::1] scales, list importance):
        """Reckon errors against the bands that the indices were chosen for, which must outlive the coding.

        ``scales`` has a row for each sheet. For each band, ``importance`` is None or (pages, rows, columns).
        """
        cdef const float[:, :, :] values
        cdef const float[:, :, ::1] factors
        cdef int index, plane
        cdef Band* b = &self.unit.bands[self.unit.band_count - 1]
        self.truths = <Truth*>malloc((b.found - self.found + <size_t>b.height * b.width + 1) * sizeof(Truth))
        if not self.truths:
            raise MemoryError
        for index in range(len(reals)):
            values, factors = reals[index], importance[index]
            assert reals[index].shape == self.bands[index].shape
            for plane in range(self.planes if reals[index].size else 0):
                b = &self.unit.bands[index * self.planes + plane]
                b.reals, b.reals_stride = &values[plane, 0, 0], values.strides[1] // 4
                b.reals_scale = scales[plane, index]
                b.truths = self.truths + (b.found - self.found)
                if factors is not None:
                    b.importance = &factors[plane * factors.shape[0] // self.planes, 0, 0]
                    b.importance_stride = factors.shape[2]

    cdef double account(self, bint whole, double* by_sheet) noexcept nogil:
        cdef double removed = 0, gain
        cdef Band* b
        cdef int at
        for at in range(self.unit.band_count):
            b = &self.unit.bands[at]
            if b.stage != IDLE:
                gain = true_error_removed(b) if b.reals else error_removed(b, whole)
                by_sheet[at % self.planes] -= gain
                removed += gain
        return removed

    def encode(self, uint8_t[::1] out, int last_tick, double enough, const double[::1] sheet_enough,
               bint whole, int64_t dilation_bytes):
        """Also returns the error that is left in each sheet, at first and after each tick."""
        cdef Unit* u = &self.unit
        cdef int64_t budget = out.shape[0] - MARGIN
        cdef double removed, left
        cdef int at, planes = 0
        assert sheet_enough.shape[0] == self.planes
        errors = np.zeros(self.planes)
        cdef double[::1] sheet_left = errors
        self.attach_values()
        with nogil:
            for at in range(u.band_count):
                sheet_left[at % self.planes] += measure(&u.bands[at], whole)
                planes = max(planes, u.bands[at].top)
        assert planes <= MAX_PLANES and budget >= 0
        u.dilation_bytes = dilation_bytes
        u.coder = start_coder(&u.stream, &out[0], budget + WORD_BYTES, True)
        code_number(&u.coder, planes, PLANE_COUNT_BITS)
        cdef int first = STAGES * planes - 1 + self.greatest_lead, tick = first
        marks, history, left = [], [errors.copy()], errors.sum()
        while planes and tick >= self.least_lead and not u.stream.stopped:
            with nogil:
                run_tick(u, tick, planes)
                removed = self.account(whole, &sheet_left[0])
            left -= removed
            marks.append((bytes_needed(&u.coder), removed))
            history.append(errors.copy())
            reached = left <= enough and np.all(errors <= sheet_enough)
            if tick > self.least_lead and (tick <= last_tick or reached):
                # Going on past the end makes sure that no byte kept stands for a decision never made.
                budget = min(budget, bytes_needed(&u.coder))
                u.stream.end = budget + WORD_BYTES
            tick -= 1
        if planes and not u.stream.stopped:
            flush(&u.coder)
        complete = not u.stream.stopped and u.stream.at <= budget
        return min(budget, u.stream.at), complete, first, marks, np.array(history)

    def decode(self, bytes data):
        """Returns whether the bytes lasted to the end of the schedule."""
        cdef Unit* u = &self.unit
        cdef int planes, tick
        cdef uint8_t* start = <uint8_t*><char*>data
        cdef int64_t length = len(data)
        with nogil:
            u.coder = start_coder(&u.stream, start, length, False)
            planes = min(code_number(&u.coder, 0, PLANE_COUNT_BITS), MAX_PLANES)
            tick = STAGES * planes - 1 + self.greatest_lead
            while tick >= self.least_lead and not u.stream.stopped:
                run_tick(u, tick, planes)
                tick -= 1
        return not u.stream.stopped

    def floors(self):
        """For each band, in band order, how many planes it has left to the finishing coder."""
        return np.array([self.unit.bands[at].floor for at in range(self.unit.band_count)], np.int32)

    def scatter(self, forms, bint clear=True):
        """Write what was decoded into the first bands, each in its Form. Only ``clear`` writes the zeros."""
        cdef int index
        for index, (band, form) in enumerate(zip(self.bands, forms)):
            scatter(self.unit.bands + index * self.planes, band.view(np.int32), form, clear)

    def lean(self, shares):
        """Write the zeros, each leaning against the signs of its neighbours along the high-pass axes.

        That is where the true values lie on average. Each band has a share of its threshold, in 64ths.
        """
        cdef float[:, :, :] out
        cdef int index, plane, share
        cdef Band* b
        for index in range(len(self.bands)):
            out, share = self.bands[index], shares[index]
            with nogil:
                for plane in range(self.planes if out.shape[1] and out.shape[2] else 0):
                    b = self.unit.bands + index * self.planes + plane
                    lean(b, share, &out[plane, 0, 0], out.strides[1] // 4)


cdef void lean(Band* b, int share, float* out, Py_ssize_t stride) noexcept nogil:
    cdef float size = share * <double>(1 << b.plane + (b.plane < b.fine_bits)) / (64 * b.gain)
    cdef Py_ssize_t y
    for y in range(b.height):
        # Bit 0 of an orientation says that it is high-pass across, and bit 1 down.
        lean_row(out + y * stride, b.sign + y * b.stride, b.stride, b.width, -(b.orientation & 1),
                 -(b.orientation >> 1), -size)


cdef inline void put(Band* b, int start, int stop, int32_t* out, Py_ssize_t stride, int form) noexcept nogil:
    """A run of found coefficients that lack the same number of bits."""
    cdef const Found* found = b.found
    cdef const int8_t* signs = b.sign
    cdef Py_ssize_t at, place, sign_stride = b.stride
    cdef int unknown = unknown_bits(b, start), sign
    cdef int64_t value
    cdef float scale = 1 / (64 * b.gain)
    for at in range(start, stop):
        place, sign = found[at].y * stride + found[at].x, signs[found[at].y * sign_stride + found[at].x]
        if form == SCALED_BY_NEIGHBOURS:
            value = point_among(
                found[at].magnitude, unknown, signs + found[at].y * sign_stride + found[at].x, sign_stride
            )
            (<float*>out)[place] = sign * scale * (value - shortfall(b, found[at].magnitude))
        elif form == SCALED:
            value = point(found[at].magnitude, unknown)
            (<float*>out)[place] = sign * (value - shortfall(b, found[at].magnitude)) * scale
        elif form == REAL:
            (<float*>out)[place] = sign * real_point(found[at].magnitude >> unknown, unknown)
        elif form == WHOLE:
            out[place] = sign * whole_point(found[at].magnitude >> unknown, unknown)
        else:
            out[place] = sign * (found[at].magnitude >> unknown)


cdef void scatter(Band* bands, int32_t[:, :, :] out, int form, bint clear) noexcept:
    """The rows of `out` are contiguous."""
    cdef Band* b
    cdef Py_ssize_t plane, y, stride = out.strides[1] // <Py_ssize_t>sizeof(int32_t)
    with nogil:
        for plane in range(out.shape[0]):
            b = bands + plane
            for y in range(b.height if b.width and clear else 0):
                memset(&out[plane, y, 0], 0, b.width * sizeof(int32_t))
            put(b, 0, b.refined, &out[plane, 0, 0], stride, form)
            put(b, b.refined, b.old, &out[plane, 0, 0], stride, form)
            put(b, b.old, b.count, &out[plane, 0, 0], stride, form)


cdef void keep_heap() noexcept:
    """Once glibc has freed one large block, it reuses smaller ones instead of returning them to the system.

    Otherwise the page faults of fresh working memory take a third of the time to code a photograph.
    """
    cdef volatile uintptr_t block = <uintptr_t>malloc(30 << 20)
    free(<void*>block)


keep_heap()
