"""The DCT coder: the coefficients of a tile of a JPEG picture, one band at a time from the lowest.

A band has one coefficient for each block. Its blocks are coded along diagonal lines, so that the blocks to
the left and above are in the line before, and a whole line can be predicted by vectors. Weighted sums of what
is known give each coefficient a mean and a scale, and those choose its table. formats/jpeg-coder.md has the
rules.
"""

import numpy as np

cimport cython
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from mdcw_archive.codec.kernels.range_coder cimport (
    CERTAIN, EVEN, FIXED, Coder, Model, Stream, code, flush, start_coder,
)

include "dct_state.pxi"
include "dct_planes.pxi"
include "dct_learning.pxi"

PLANE_NUMBERS = {
    "values": VALUES, "misses": MISSES, "near": NEAR, "errors": ERRORS, "wide": WIDE, "fast": FAST,
    "slow": SLOW, "across": ACROSS, "downward": DOWNWARD, "guide": GUIDE, "eighth": EIGHTH,
}
KEPT_BANDS = {"values": BANDS, "misses": KEPT_MISSES, "near": KEPT_NEAR}
TAPS = MOST_TAPS
COUNTS_SHAPE = FILLER, ESCAPE + 1
FLAGS_SHAPE = FLAG_CLASSES, FLAG_CLASSES
SPARE = []
"""The memory of the last tile. Clearing new pages for each would take a tenth of all the time."""


@cython.no_gc_clear
cdef class TileCoder:
    """One use: encode the layers of a tile in turn, or decode the first of them."""

    cdef Component components[MOST_COMPONENTS]
    cdef int count, band
    cdef bint encoding
    cdef const int32_t[:, :, :, :, ::1] taps
    cdef int32_t[:, :, :, ::1] weights
    cdef Predictor means, scales
    cdef Tables* tables
    cdef Work* work
    cdef Model flags[FLAG_CLASSES * FLAG_CLASSES]
    cdef Model escapes[2][ESCAPE_MODELS]
    cdef Model silence
    cdef Coder side  # for flags and escapes
    cdef Stream stream
    cdef uint32_t states[STATES]
    cdef int64_t groups  # since the states were last written or read
    cdef Slots* slots  # encoding: those of these groups
    cdef const uint8_t* at  # decoding
    cdef const uint8_t* end
    cdef Py_ssize_t places
    cdef object memory
    cdef list segments

    def __init__(self, list shapes, const int32_t[:, :, :, :, ::1] taps, int32_t[:, :, :, ::1] weights,
                 const int32_t[:, ::1] counts, const uint16_t[:, ::1] flags):
        """`shapes` has each component's rows and columns of blocks.

        `taps` and `weights` go by component, band, mean or scale, and tap. A tap is a component, a plane, a
        step down, a step to the right and a damping, which is 0 after the last tap. The weights are changed.
        """
        cdef Component* c
        cdef int at
        assert 0 < len(shapes) == taps.shape[0] == weights.shape[0] <= MOST_COMPONENTS
        assert (counts.shape[0], counts.shape[1]) == COUNTS_SHAPE
        assert (flags.shape[0], flags.shape[1]) == FLAGS_SHAPE
        self.count, self.taps, self.weights = len(shapes), taps, weights
        cdef Py_ssize_t size = aligned(sizeof(Tables)) + aligned(sizeof(Work)), places = 0
        for at in range(self.count):
            c = self.components + at
            c.rows, c.columns = shapes[at]
            assert c.rows > 0 and 0 < c.columns <= MOST_COLUMNS
            c.width = c.columns + GROUP - 1 & -GROUP
            c.stride = c.width + GROUP
            # An odd number of cache lines, so that the same places of many planes do not evict each other.
            c.plane = (aligned(2 * ((c.rows + 2 * BORDER) * c.stride + GROUP)) | CACHE_LINE) // 2
            size, places = size + 2 * PLANES * c.plane, places + BANDS * c.rows * c.width
        self.places = places
        cdef Py_ssize_t slots = min(2 * places, SEGMENT_GROUPS * GROUP) + 3 * MOST_COLUMNS
        cdef uint8_t* memory = self.borrow(size + slots * sizeof(Slots))
        self.tables, self.work = <Tables*>memory, <Work*>(memory + aligned(sizeof(Tables)))
        self.slots, memory = <Slots*>(memory + size), memory + aligned(sizeof(Tables)) + aligned(sizeof(Work))
        for at in range(self.count):
            c = self.components + at
            c.planes, memory = <int16_t*>memory + GROUP + BORDER * c.stride, memory + 2 * PLANES * c.plane
        start_tables(self.tables, counts)
        memcpy(self.flags, &flags[0, 0], sizeof(self.flags))
        for at in range(ESCAPE_MODELS):
            self.escapes[0][at] = self.escapes[1][at] = EVEN
        self.silence = EVEN

    cdef uint8_t* borrow(self, Py_ssize_t size) except NULL:
        """Memory of any content that starts with a cache line, and lasts as long as this object."""
        self.memory = SPARE.pop() if SPARE else None
        if self.memory is None or len(self.memory) < size + CACHE_LINE:
            self.memory = None
            self.memory = np.empty(size + CACHE_LINE, np.uint8)
        cdef uint8_t[::1] view = self.memory
        return &view[0] + -<size_t>&view[0] % CACHE_LINE

    def __dealloc__(self):
        if self.memory is not None and SPARE is not None and not SPARE:
            SPARE.append(self.memory)

    cdef void start_predictor(self, Predictor* p, int component, int kind) noexcept nogil:
        cdef const int32_t* tap = &self.taps[component, self.band, kind, 0, 0]
        memset(p, 0, sizeof(Predictor))
        p.kept = &self.weights[component, self.band, kind, 0]
        while p.count < MOST_TAPS and tap[4]:
            p.taps[p.count] = line_of(self.components + tap[0], tap[1], tap[2] + tap[3]) + tap[3]
            p.dampings[p.count] = <int64_t>1 << tap[4]
            set_weight(p, p.count, p.kept[p.count])
            p.count, tap = p.count + 1, tap + 5
        if p.count % 2:
            p.taps[p.count] = p.taps[0]

    cdef inline void list_live(self, const Component* c, int number) noexcept nogil:
        """Where a group is likely to be all zeros, a flag says whether it is."""
        cdef Work* w = self.work
        cdef const int16_t* values = line_of(c, VALUES + self.band, number)
        cdef const int16_t* wide = line_of(c, WIDE, number - 1)
        cdef const int16_t* fast = line_of(c, FAST, number)
        cdef Coder side = self.side
        cdef Model* model
        cdef int group, start, groups = 0
        for group in range(c.width // GROUP):
            start = group * GROUP
            model = self.flags + flag_model(wide + start, fast + start)
            if model[0] < ASKED_BELOW and self.band:
                if not code(&side, model, FLAG_SHIFT, self.encoding and any_of_group(values + start)):
                    continue
                model = NULL
            w.live[groups], w.unasked[groups], groups = start, model, groups + 1
        self.side, w.live[groups], w.groups, w.count = side, 0, groups, groups * GROUP
        w.real = w.count - (max(w.live[groups - 1] + GROUP - c.columns, 0) if groups else 0)

    cdef int code_escape(self, int quotient, bint shifted) noexcept nogil:
        """The sign, the bit length in unary, and the lower bits of the magnitude plus 1."""
        cdef Model* models = self.escapes[shifted]
        cdef int number = abs(quotient) + 1, length = 0, result = 1, place
        cdef bint negative = code(&self.side, models, 5, quotient < 0)
        cdef Model even = EVEN
        while length < 15 and code(&self.side, models + 1 + length, 4, number >> length > 1):
            length += 1
        for place in range(length - 1, -1, -1):
            if result < 4:
                result += result + code(&self.side, models + 15 + 3 * length + result, 5, number >> place & 1)
            else:
                result += result + code(&self.side, &even, FIXED, number >> place & 1)
        return 1 - result if negative else result - 1

    cdef inline void encode_values(self) noexcept nogil:
        cdef Work* w = self.work
        cdef Slots* slots = self.slots + self.groups * GROUP
        cdef int at
        split_values(w.values, w.centres, w.flips, w.shifts, w.quotients, w.lows, w.symbols, w.count)
        look_up(self.tables.slots, w.contexts, w.symbols, slots, w.count)
        if any_escape(w.symbols, slots, w.count):
            for at in range(w.real):
                if w.symbols[at] == ESCAPE or slots[at].start == slots[at].end:
                    slots[at] = Slots(self.tables.slots[w.contexts[at] + ESCAPE], WHOLE_CHANCE)
                    self.code_escape(w.quotients[at], w.shifts[at] > 0)
        self.groups += w.groups + list_lows(w.lows, w.shifts, slots + w.count, w.groups)

    cdef inline void decode_values(self) noexcept nogil:
        cdef Work* w = self.work
        cdef int at
        self.at = read_symbols(self.states, self.at, self.tables.slots, w.contexts, w.symbols, w.groups)
        self.at = read_lows(self.states, self.at, w.shifts, w.lows, w.groups)
        if quotients_of(w.symbols, w.quotients, w.count):
            for at in range(w.real):
                if w.symbols[at] == ESCAPE:
                    w.quotients[at] = self.code_escape(0, w.shifts[at] > 0)
                    w.symbols[at] = min(<uint16_t>(w.quotients[at] + MOST_QUOTIENT), <uint16_t>ESCAPE)
        join_values(w.quotients, w.lows, w.centres, w.flips, w.shifts, w.values, w.count)
        for at in range(w.groups):
            self.groups += 1 + any_of_group(w.shifts + at * GROUP)

    cdef inline void code_live(self, int16_t* values, Py_ssize_t start) noexcept nogil:
        cdef Work* w = self.work
        cdef Predictor* m = &self.means
        cdef Predictor* s = &self.scales
        cdef int at, lane
        sum_taps(m.taps, m.weights, m.count + 1 & -2, start, w.live, w.groups, w.means)
        sum_taps(s.taps, s.weights, s.count + 1 & -2, start, w.live, w.groups, w.scales)
        for at in range(w.groups):
            if not w.unasked[at]:
                for lane in range(at * GROUP, (at + 1) * GROUP):
                    w.scales[lane] += WOKEN_SCALE
        for at in range(w.real, w.count):
            w.means[at] = w.scales[at] = 0
        choose_tables(w.means, w.scales, w.contexts, w.shifts, w.centres, w.flips, w.count)
        for at in range(w.real, w.count):
            w.contexts[at] = FILLER * WIDE_TABLE
        if self.encoding:
            collect(values, w.live, w.groups, w.values)
            self.encode_values()
        else:
            self.decode_values()
            disperse(w.values, w.live, w.groups, values)
        find_errors(w.values, w.means, w.errors, w.count)
        teach_flags(w)

    cdef int turn_segment(self) except -1 nogil:
        """Write the groups that are held, or read the states for the next ones."""
        cdef uint8_t* top
        cdef uint8_t* first
        cdef int at
        if self.encoding:
            for at in range(STATES):
                self.states[at] = LEAST_STATE
            # The words take less room than their slots, and overwrite those that are done.
            top = <uint8_t*>(self.slots + (self.groups + 1) * GROUP)
            first = write_groups(self.states, top, self.slots, self.groups)
            with gil:
                self.segments += [np.array(self.states, "<u4").tobytes(), first[: top - first]]
        else:
            for at in range(STATES):
                self.states[at] = self.at[0] | self.at[1] << 8 | self.at[2] << 16 | (self.at[3] & 0x7F) << 24
                self.at += 4
        self.groups = 0
        return 0

    cdef bint is_silent(self, const Component* c) noexcept nogil:
        """Whether the band is all zeros, as one decision says."""
        cdef const int16_t* values = line_of(c, VALUES + self.band, 0)
        cdef Py_ssize_t at = 0, end = c.rows * c.stride * self.encoding
        while at < end and not any_of_group(values + at):
            at += GROUP
        return code(&self.side, &self.silence, 3, at == end)

    cdef int code_band(self, int component) except -1 nogil:
        cdef const Component* c = self.components + component
        cdef Work* w = self.work
        cdef int number, misses = MISSES + self.band % KEPT_MISSES, taught = 0, untaught = 0
        if self.band and self.is_silent(c):
            clear(c, VALUES + self.band)
            clear(c, misses)
            clear(c, NEAR + self.band % KEPT_NEAR)
            clear(c, ERRORS)
            return 0
        self.start_predictor(&self.means, component, 0)
        self.start_predictor(&self.scales, component, 1)
        for number in range(c.rows):
            if self.groups >= SEGMENT_GROUPS:
                self.turn_segment()
            if self.encoding and not self.band:
                relate_levels(c, number, True, self.means.count > 0)
            elif not self.encoding:
                memset(line_of(c, VALUES + self.band, number), 0, c.width * sizeof(int16_t))
            self.list_live(c, number)
            memset(w.spare, 0, c.width * sizeof(int16_t))
            if w.groups:
                self.code_live(line_of(c, VALUES + self.band, number), number * c.stride)
                untaught += w.groups
                if untaught >= w.groups * min(1 + taught // GROUPS_PER_PACE, SLOWEST_PACE):
                    teach(self.tables, &self.means, &self.scales, w, number * c.stride)
                    taught, untaught = taught + w.groups, 0
                disperse(w.errors, w.live, w.groups, w.spare)
            if self.at > self.end:
                return 0
            note_misses(w.spare, line_of(c, WIDE, number - 1), line_of(c, ERRORS, number),
                        line_of(c, misses, number), line_of(c, WIDE, number), c.width)
            if not self.band:
                if not self.encoding:
                    relate_levels(c, number, False, self.means.count > 0)
                if number:
                    note_slopes(c, number)
        self.end_band(c, misses)
        return 0

    cdef void end_band(self, const Component* c, int misses) noexcept nogil:
        cdef int number
        if not self.band:
            wrap(c, LEVELS)
            note_slopes(c, 0)
            wrap(c, ACROSS)
            wrap(c, DOWNWARD)
        wrap(c, VALUES + self.band)
        wrap(c, misses)
        wrap(c, WIDE)
        for number in range(c.rows):
            note_band(line_of(c, misses, number), c.stride, line_of(c, NEAR + self.band % KEPT_NEAR, number),
                      line_of(c, FAST, number), line_of(c, SLOW, number), c.width)

    cdef int code_bands(self, int stop) except -1 nogil:
        cdef const Component* first = self.components
        cdef const Component* c
        cdef int at
        while self.band < stop and self.at <= self.end:
            for at in range(self.count):
                c = self.components + at
                start_band(c, self.band)
                if GUIDED_BANDS >> min(self.band, 31) & 1 and not is_alike(c, first):
                    note_guide(c, first)
                if self.at <= self.end:
                    self.code_band(at)
            self.band += 1
        return 0

    def transfer(self, list blocks, bint to_planes):
        """Take the coefficients before encoding, or give them after decoding.

        Each component has an array of rows, columns and the first bands, whose number is a multiple of 8.
        """
        cdef int16_t[:, :, :] view
        cdef int at, band
        for at in range(self.count):
            view = blocks[at]
            assert (view.shape[0], view.shape[1]) == (self.components[at].rows, self.components[at].columns)
            assert view.shape[2] in range(8, BANDS + 1, 8) and view.strides[2] == sizeof(int16_t)
            for band in range(view.shape[2] if to_planes else self.band, view.shape[2]):
                clear(self.components + at, VALUES + band)
            with nogil:
                transpose(self.components + at, view, to_planes)

    def encode(self, int stop):
        """Code the next bands, up to this one. Returns the side bytes and the rANS bytes."""
        assert stop <= BANDS
        # An escape takes fewer bytes than this, whatever its models. Unused pages cost nothing.
        cdef Py_ssize_t room = 16 * self.places // BANDS * (stop - self.band) + CACHE_LINE
        cdef uint8_t* side = <uint8_t*>malloc(room + CACHE_LINE)
        if not side:
            raise MemoryError
        self.encoding, self.segments, self.side = True, [], start_coder(&self.stream, side, room, True)
        try:
            with nogil:
                self.code_bands(stop)
                self.turn_segment()
                flush(&self.side)
            assert not self.stream.stopped
            return side[: self.stream.at], b"".join(self.segments)
        finally:
            free(side)

    def decode(self, int stop, bytes side, words):
        """Decode the next bands, up to this one. Returns whether that took exactly these words."""
        assert stop <= BANDS
        # A line may read this far before it is found to be cut.
        cdef bytes padded = b"".join([words, bytes(2 * STATE_BYTES + 5 * MOST_COLUMNS)])
        self.at = padded
        self.end = self.at + len(words)
        self.side = start_coder(&self.stream, side, len(side), False)
        with nogil:
            self.turn_segment()
            self.code_bands(stop)
        return self.at == self.end

    def learnt(self):
        """The counts and the models of flags as they are now, from which priors are made."""
        counts = np.array(self.tables.counts).reshape(-1, WIDE_TABLE)
        return counts[:FILLER, : ESCAPE + 1], np.array(self.flags).reshape(FLAGS_SHAPE)


prepare_rans()
