"""The finishing coder: the low bit planes of a unit's bands, a row at a time.

A step gives each coefficient of a band one digit, which holds one or two planes. The even columns of a row go
first and then the odd ones, so that no context depends on a digit that is coded with it.
"""

import numpy as np

from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memmove, memset

include "finishing_state.pxi"
include "finishing_learning.pxi"
include "finishing_values.pxi"

SOURCES = {
    "own": OWN, "first sibling": FIRST_SIBLING, "second sibling": SECOND_SIBLING, "previous": PREVIOUS,
    "earlier": EARLIER, "parent": PARENT, "misses": MISSES, "one": ONE,
}
WEIGHTS_SHAPE = WEIGHT_SETS, 2, TAPS
COUNTS_SHAPE = TABLE_SETS, CONTEXTS, SYMBOLS

cdef class Finisher:
    """One use: encode the low planes of a unit, or decode them."""

    cdef Band* bands
    cdef int band_count
    cdef Tables* tables
    cdef Rows rows
    cdef Predictor predictors[2]
    cdef int32_t kept[WEIGHT_SETS][2][TAPS]
    cdef uint32_t states[STATES]
    cdef const uint16_t[:, :, ::1] priors
    cdef const int8_t[:, ::1] places
    cdef Py_ssize_t longest
    cdef int64_t groups  # since the states were last written or read
    cdef Slots* slots  # encoding: those of these groups
    cdef const uint8_t* at  # decoding
    cdef list arrays

    def __init__(self, list bands, int channels, const int32_t[:] floors, const int8_t[:, ::1] places,
                 const int32_t[:, :, ::1] weights, const uint16_t[:, :, ::1] priors):
        """``floors`` has the lowest known plane of each band of each sheet, in band order."""
        cdef const int32_t[:, :, :] values
        cdef int index, sheet, sheets = bands[0].shape[0], orientation, level
        cdef Band* b
        assert floors.shape[0] == len(bands) * sheets and places.shape[0] == TAPS and places.shape[1] == 5
        assert (weights.shape[0], weights.shape[1], weights.shape[2]) == WEIGHTS_SHAPE
        assert (priors.shape[0], priors.shape[1], priors.shape[2]) == COUNTS_SHAPE
        for index in range(TAPS):
            same = places[index, 1] == places[index, 3] and places[index, 2] == places[index, 4]
            assert same == ONE_PLACE >> index & 1
        memcpy(self.kept, &weights[0, 0, 0], sizeof(self.kept))
        self.priors, self.places, self.arrays = priors, places, [bands]
        self.band_count = floors.shape[0]
        self.bands = b = <Band*>calloc(self.band_count, sizeof(Band))
        self.tables = <Tables*>calloc(TABLE_SETS, sizeof(Tables))
        if not (self.bands and self.tables):
            raise MemoryError
        for index in range(len(bands)):
            values, orientation = bands[index].view(np.int32), (index - 1) % 3 + 1 if index else 0
            level = (len(bands) - max(index, 1) + 2) // 3
            assert values.shape[0] == sheets and (values.shape[2] < 2 or values.strides[2] == sizeof(int32_t))
            if orientation < 2:  # siblings are laid out alike
                alike = bands[index : index + 3 if index else 1]
                height = max([band.shape[1] for band in alike]) + 2 * BORDER
                half = whole_groups((max([band.shape[2] for band in alike]) + 1) // 2) + GROUP
                self.longest = max(self.longest, half)
            known = self.zeroed(sheets * height * 2 * half + 2 * GROUP)
            for sheet in range(sheets):
                b.values, b.values_stride = <int32_t*>&values[sheet, 0, 0], values.strides[1] // 4
                b.height, b.width, b.plane = values.shape[1], values.shape[2], floors[b - self.bands]
                b.half, b.real = half, bands[index].dtype.kind == "f"
                b.known = known + GROUP + <Py_ssize_t>(sheet * height + BORDER) * 2 * b.half
                b.weight_set = (4 * limited(level - 1, 0, 2) + orientation) * 3 + min(sheet % channels, 2)
                b.relatives[OWN] = b
                if orientation:
                    b.relatives[FIRST_SIBLING] = b + (orientation % 3 + 1 - orientation) * sheets
                    b.relatives[SECOND_SIBLING] = b + ((orientation + 1) % 3 + 1 - orientation) * sheets
                b.relatives[PREVIOUS] = b - 1 if sheet % channels > 0 else NULL
                b.relatives[EARLIER] = b - 2 if sheet % channels > 1 else NULL
                b.relatives[PARENT] = b - 3 * sheets if index > 3 else NULL
                b += 1
        self.make_rows()

    def __dealloc__(self):
        free(self.bands)
        free(self.tables)

    cdef int16_t* zeroed(self, Py_ssize_t count) except NULL:
        """Memory that lasts as long as this object, aligned for vectors."""
        cdef int16_t[::1] array = np.zeros(count + GROUP, np.int16)
        self.arrays.append(array)
        return &array[0] + (-<size_t>&array[0] // sizeof(int16_t)) % GROUP

    cdef int make_rows(self) except -1:
        cdef Py_ssize_t at, count = sizeof(Rows) // sizeof(int16_t*), length = 2 * self.longest + 2 * GROUP
        cdef int16_t* memory = self.zeroed(count * length)
        for at in range(count):
            (<int16_t**>&self.rows)[at] = memory + at * length + GROUP
        for at in range(self.longest):
            self.rows.ones[at] = 1 << KNOWN_BITS - 1
        return 0

    cdef void note_known(self, bint encoding) noexcept nogil:
        cdef Band* b
        cdef int16_t* row
        cdef int at, y
        for at in range(self.band_count):
            b = self.bands + at
            for y in range(b.height):
                row = b.known + 2 * y * b.half
                split_known(b.values + y * b.values_stride, b.values_stride, b.plane * encoding,
                            row, row + b.half, b.width)

    cdef const int16_t* place(self, Band* b, int source, int down, int column) noexcept nogil:
        """Where a tap starts, for the first row. A column of 0 or 1 is the coefficient's own."""
        cdef Py_ssize_t across = (column & 1) * b.half + (column >> 1)
        if source == MISSES:
            return self.rows.misses + across
        if source == ONE:
            return self.rows.ones
        if not b.relatives[source]:
            return self.rows.zeros
        if source == PARENT:
            return self.rows.parent
        return b.relatives[source].known + 2 * down * b.half + across

    cdef void start_predictor(self, Band* b, int planes, int odd) noexcept nogil:
        cdef Predictor* p = &self.predictors[odd]
        cdef const int8_t* place
        cdef Band* source
        cdef int tap, shift
        p.columns = (b.width + 1 - odd) // 2
        p.count = whole_groups(p.columns)
        for tap in range(TAPS):
            place = &self.places[tap, 0]
            source = b.relatives[place[0]] if place[0] <= PARENT else NULL
            p.taps[tap].one = self.place(b, place[0], place[1], odd + place[2])
            p.taps[tap].other = self.place(b, place[0], place[3], odd + place[4])
            p.strides[tap] = 2 * b.half if source and place[0] != PARENT else 0
            shift = source.plane - (b.plane - planes) if source else 0
            if source == b and (place[1] < 0 or place[1] == 0 and odd and place[2] & 1):
                shift = 0  # these have had this step
            p.shifts[tap] = shift = limited(shift, -MOST_SHIFT, MOST_SHIFT)
            p.weights[tap] = limited(
                self.kept[b.weight_set][odd][tap] >> KEPT_BITS - shift, -MOST_WEIGHT, MOST_WEIGHT
            )
            p.curvatures[tap] = 0

    cdef void keep_weights(self, Band* b, int odd) noexcept nogil:
        cdef Predictor* p = &self.predictors[odd]
        cdef int tap
        for tap in range(TAPS):
            self.kept[b.weight_set][odd][tap] = p.weights[tap] * (1 << KEPT_BITS - p.shifts[tap])

    cdef Tables* start_step(self, Band* b, int planes) noexcept nogil:
        cdef int number = 2 * min(b.plane - planes, 2) + planes - 1
        if not self.tables[number].ready:
            start_tables(self.tables + number, &self.priors[number, 0, 0])
        memset(self.rows.misses, 0, 2 * self.longest * sizeof(int16_t))
        memset(self.rows.digits, 0, 2 * self.longest * sizeof(int16_t))
        self.start_predictor(b, planes, 0)
        self.start_predictor(b, planes, 1)
        return self.tables + number

    cdef void end_step(self, Band* b, int planes) noexcept nogil:
        self.keep_weights(b, 0)
        self.keep_weights(b, 1)
        b.plane -= planes

    cdef void code_half(self, Band* b, Tables* tables, int planes, int y, int odd) noexcept nogil:
        cdef Predictor* p = &self.predictors[odd]
        cdef Rows* r = &self.rows
        cdef int16_t* known = b.known + (2 * y + odd) * b.half
        cdef int16_t* digits = r.digits + odd * b.half
        cdef int16_t* misses = r.misses + odd * b.half
        cdef bint channels = b.relatives[PREVIOUS] != NULL
        cdef int at
        predict(p.taps, p.weights, channels, r.means, r.scales, p.count)
        choose_contexts(known, planes, r.means, r.scales, r.contexts, r.flips, p.count)
        for at in range(p.columns, p.count):
            r.contexts[at], r.means[at] = PADDING, 0
        if self.slots:
            flip_digits(digits, r.flips, r.symbols, p.count)
            look_up(tables.slots, r.contexts, r.symbols, self.slots + self.groups * GROUP, p.count)
        else:
            self.at = read_groups(self.states, self.at, tables.slots, r.contexts, r.symbols, p.count // GROUP)
            flip_symbols(r.symbols, r.flips, digits, p.count)
        self.groups += p.count // GROUP
        if y % LEARNING_PERIOD == COUNTING_ROW:
            count_symbols(tables, r.contexts, r.symbols, p.columns)
        if y % LEARNING_PERIOD == WEIGHING_ROW:
            normalise(known, digits, planes, r.means, r.scales, r.errors, r.excesses, r.inverses, p.count)
            learn(p, r, channels)
        absorb(digits, planes, r.means, min(y, MISS_FADING_BITS), known, misses, p.count)
        for at in range(TAPS):
            p.taps[at].one += p.strides[at]
            p.taps[at].other += p.strides[at]

    cdef void code_row(self, Band* b, Tables* tables, int planes, int y) noexcept nogil:
        cdef Band* parent = b.relatives[PARENT]
        cdef const int16_t* above
        if parent and y % 2 == 0:
            above = parent.known + y * parent.half
            interleave(above, above + parent.half, self.rows.parent, parent.half)
        self.code_half(b, tables, planes, y, 0)
        self.code_half(b, tables, planes, y, 1)

    cdef int64_t write_segment(self, uint8_t* out, int64_t start, int64_t* ends, int count) noexcept nogil:
        """Write the groups that are held. Turns `ends` from numbers of groups into offsets in `out`."""
        cdef uint8_t* top = out + start + STATE_BYTES + 2 * GROUP * self.groups
        cdef uint8_t* at = top
        cdef int64_t first, length
        cdef int index
        for index in range(STATES):
            self.states[index] = LEAST_STATE
        for index in range(count - 1, -2, -1):
            first = ends[index] if index >= 0 else 0
            at = write_groups(self.states, at, self.slots + first * GROUP, self.groups - first)
            self.groups = first
            if index >= 0:
                ends[index] = at - top
        for index in range(STATE_BYTES):
            out[start + index] = self.states[index // 4] >> 8 * (index % 4)
        length = top - at
        memmove(out + start + STATE_BYTES, at, length)
        for index in range(count):
            ends[index] += start + STATE_BYTES + length
        return start + STATE_BYTES + length

    def encode(self, const int32_t[:, ::1] steps):
        """Do steps of (band, planes). Returns the bytes, and the end and the gain of each step."""
        cdef int64_t groups = 0, length = 0, places
        cdef int step, planes, y, written = 0, count = steps.shape[0]
        cdef Band* b
        cdef Tables* tables
        for step in range(count):
            b = self.bands + steps[step, 0]
            places = whole_groups((b.width + 1) // 2) + whole_groups(b.width // 2)
            groups += b.height * places // GROUP
        most = 2 * GROUP * groups + STATE_BYTES * (groups // SEGMENT_GROUPS + 1)
        cdef uint8_t[::1] out = np.empty(most, np.uint8)
        cdef uint32_t[::1] slots = np.empty(min(groups, SEGMENT_GROUPS) * GROUP + 2 * self.longest, np.uint32)
        cdef int64_t[::1] ends = np.empty(count + 1, np.int64)
        cdef double[::1] removed = np.empty(count)
        self.slots = <Slots*>&slots[0]
        with nogil:
            self.note_known(True)
            for step in range(count):
                b, planes = self.bands + steps[step, 0], steps[step, 1]
                tables = self.start_step(b, planes)
                for y in range(b.height):
                    if self.groups >= SEGMENT_GROUPS:
                        length = self.write_segment(&out[0], length, &ends[written], step - written)
                        written = step
                    split_digits(b.values + y * b.values_stride, b.values_stride, b.plane - planes, planes,
                                 self.rows.digits, self.rows.digits + b.half, b.width)
                    self.code_row(b, tables, planes, y)
                ends[step] = self.groups
                removed[step] = error_left(b, b.plane) - error_left(b, b.plane - planes)
                self.end_step(b, planes)
            length = self.write_segment(&out[0], length, &ends[written], count - written)
        return np.asarray(out)[:length].tobytes(), np.asarray(ends)[:count], np.asarray(removed)

    def learnt(self):
        """The weights and counts as they are now, from which scripts/fit/finishing.py makes priors."""
        counts = np.array([self.tables[at].counts for at in range(TABLE_SETS)])
        return np.array(self.kept), counts.reshape(TABLE_SETS, CONTEXTS, TABLE)[:, :, :SYMBOLS]

    cdef void read_states(self) noexcept nogil:
        cdef int at
        for at in range(STATES):
            self.states[at] = (self.at[0] | self.at[1] << 8 | self.at[2] << 16 | (self.at[3] & 0x7F) << 24)
            self.at += 4
        self.groups = 0

    cdef int decode_step(self, Band* b, int planes, const uint8_t* end) noexcept nogil:
        """Returns for how many rows the bytes sufficed."""
        cdef Tables* tables = self.start_step(b, planes)
        cdef int y
        for y in range(b.height):
            if self.groups >= SEGMENT_GROUPS:
                self.read_states()
            self.code_row(b, tables, planes, y)
            if self.at > end:
                return y
            append_digits(self.rows.digits, self.rows.digits + b.half, planes,
                          b.values + y * b.values_stride, b.width)
        self.end_step(b, planes)
        return b.height

    def decode(self, data, const int32_t[:, ::1] steps):
        """Leave the coefficients in the bands, which hold integers until then even if they are floats."""
        # A row may read this far before it is found to be cut.
        cdef bytes padded = b"".join([data, bytes(STATE_BYTES + 4 * self.longest + 2 * GROUP)])
        cdef int step, at, rows = 0, planes = 0
        cdef Band* cut = NULL
        cdef Band* b
        self.at, self.groups = padded, SEGMENT_GROUPS
        cdef const uint8_t* end = self.at + len(data)
        with nogil:
            self.note_known(False)
            for step in range(steps.shape[0]):
                b, planes = self.bands + steps[step, 0], steps[step, 1]
                rows = self.decode_step(b, planes, end)
                if rows < b.height:
                    cut = b
                    break
            for at in range(self.band_count):
                b = self.bands + at
                if b == cut:
                    rebuild(b, 0, rows, b.plane - planes)
                rebuild(b, rows if b == cut else 0, b.height, b.plane)


prepare_rans()
