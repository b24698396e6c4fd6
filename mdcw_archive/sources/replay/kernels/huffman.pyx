"""The Huffman-coded scans of JPEG: from bytes to coefficients and corrections, and back to the same bytes.

A scan is a series of tokens: each block, and after each restart interval its padding and the bytes up to the
next one. An edit says where a token is not what most encoders write. formats/jpeg.md has the rules.
"""

from libc.stdint cimport int16_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memchr, memset

from mdcw_archive.sources.replay.kernels.tokens cimport (
    NO_EDIT, Buffer, Edits, append, edit_due, leading_zeros, load_big, load_edit, reserve, store_big, take,
    token_done, unlikely, write_number,
)

cdef extern from "bits.h" nogil:
    uint64_t scores_reaching(const int16_t* scores, int threshold)
    size_t lowest_bit(uint64_t word)

cdef enum:
    BLOCK = 64
    MOST_COMPONENTS = 4
    LONGEST_CODE = 16
    QUICK_BITS = 10  # shorter codes are found by one look in a table
    ZERO_RUN = 0xF0  # the symbol for 16 zeros
    LONGEST_END_RUN = 0x7FFF
    BLOCK_BYTES = 512  # no block takes more
    FIRST_RESTART = 0xD0
    END_OF_GAP = 256  # the token after the bytes that lie between two intervals
    SPLIT = 1  # in the edit of a block: it starts a new end-of-band run; the higher bits count needless runs


cdef struct Table:
    uint16_t quick[1 << QUICK_BITS]  # 256 times the length plus the symbol, or 0
    uint32_t limits[LONGEST_CODE + 1]  # by length: the first 16 bits that start a longer code
    int offsets[LONGEST_CODE + 1]  # by length: what is added to a code to find it in `symbols`
    int16_t symbols[256]  # -1 for a second code of the same symbol, which could not be replayed
    uint16_t codes[256]  # by symbol
    uint8_t lengths[256]


cdef class Code:
    """A Huffman code, from the 16 counts and the symbols of its definition."""

    cdef Table table

    def __init__(self, const uint8_t[::1] definition):
        cdef Table* t = &self.table
        cdef int length, symbol, at, index = 0, code = 0, spare
        if definition.shape[0] < LONGEST_CODE or definition.shape[0] > LONGEST_CODE + 256:
            raise ValueError("a Huffman table has the wrong size")
        for length in range(1, LONGEST_CODE + 1):
            t.offsets[length], spare = index - code, QUICK_BITS - length
            for _ in range(definition[length - 1]):
                if code >> length or LONGEST_CODE + index >= definition.shape[0]:
                    raise ValueError("a Huffman table has too many codes")
                symbol = definition[LONGEST_CODE + index]
                t.symbols[index] = -1 if t.lengths[symbol] else symbol
                if not t.lengths[symbol]:
                    t.codes[symbol], t.lengths[symbol] = code, length
                    for at in range(1 << spare if spare >= 0 else 0):
                        t.quick[(code << spare) + at] = length << 8 | symbol
                code, index = code + 1, index + 1
            t.limits[length] = code << LONGEST_CODE - length
            code <<= 1


cdef struct Member:
    # A component of a scan.
    const Table* dc
    const Table* ac
    int across  # blocks in a minimum coded unit (MCU), as is
    int down
    int16_t last_dc
    int16_t* blocks
    Py_ssize_t stride  # from one row of blocks to the next


cdef inline uint64_t reaching(const int16_t* block, int magnitude) noexcept nogil:
    """A bit for each coefficient of at least this magnitude."""
    return scores_reaching(block, magnitude) | ~scores_reaching(block, 1 - magnitude)


cdef inline uint64_t below(int place) noexcept nogil:
    return (<uint64_t>1 << place) - 1


cdef class Scan:
    """What reading and writing share: the walk over a scan's blocks, some rows at a time."""

    cdef Member members[MOST_COMPONENTS]
    cdef int count, first, last, shift, across, rows_left, restart, run
    cdef uint64_t band  # a bit for each AC coefficient in the scan
    cdef int64_t intervals, units_left  # intervals that have ended, and MCUs until this one does
    cdef bint progressive, refining, failed
    cdef Buffer plain  # an interval's bytes without their stuffing
    cdef Buffer out  # the edits when reading, and the scan when writing
    cdef list codes

    def __init__(self, scan, list codes):
        """`codes` has the DC and the AC code of each of the scan's members."""
        cdef Code dc, ac
        self.codes, self.count = codes, len(scan.members)
        self.first, self.last, self.shift = scan.first, scan.last, scan.shift
        self.progressive, self.refining = scan.progressive, scan.refining
        self.across, self.rows_left, self.restart = scan.across, scan.down, scan.restart
        assert self.count <= MOST_COMPONENTS and 0 <= self.first <= self.last < BLOCK and 0 <= self.shift < 14
        for at, (member, (dc, ac)) in enumerate(zip(scan.members, codes, strict=True)):
            self.members[at] = Member(&dc.table, &ac.table, member.across, member.down, 0, NULL, 0)
        self.band = (below(self.last) << 1 | 1) & ~below(max(self.first, 1))
        self.units_left = self.restart or -1

    def __dealloc__(self):
        free(self.plain.data)
        free(self.out.data)

    cdef void code_block(self, Member* member, int16_t* block) noexcept nogil:
        pass

    cdef void end_interval(self, bint last) noexcept nogil:
        pass

    cdef inline void code_unit(self, int row, int column) noexcept nogil:
        cdef Member* m
        cdef int at, y, x
        for at in range(self.count):
            m = self.members + at
            for y in range(row * m.down, (row + 1) * m.down):
                for x in range(column * m.across, (column + 1) * m.across):
                    self.code_block(m, m.blocks + y * m.stride + x * BLOCK)

    cdef inline void restart_interval(self) noexcept nogil:
        cdef int at
        self.end_interval(False)
        self.intervals, self.units_left = self.intervals + 1, self.restart
        for at in range(self.count):
            self.members[at].last_dc = 0

    cdef int code_rows(self, list blocks) except -1:
        """Go through as many more rows as lie in `blocks`, which has an array for each member."""
        cdef int16_t[:, :, :] view
        cdef int at, row, column, rows = self.rows_left
        for at in range(self.count):
            view = blocks[at]
            assert view.shape[1] >= self.across * self.members[at].across and view.shape[2] == BLOCK
            assert view.strides[2] == 2 and (view.shape[1] == 1 or view.strides[1] == 2 * BLOCK)
            self.members[at].blocks, self.members[at].stride = &view[0, 0, 0], view.strides[0] // 2
            rows = min(rows, view.shape[0] // self.members[at].down)
        with nogil:
            for row in range(rows):
                for column in range(self.across):
                    if self.units_left == 0:
                        self.restart_interval()
                    self.units_left -= 1
                    self.code_unit(row, column)
                if self.failed:
                    break
            self.rows_left -= rows
            if rows and not self.rows_left:
                self.end_interval(True)
        if self.plain.failed or self.out.failed:
            raise MemoryError
        return 0

    cdef inline int usual_gap(self, int64_t place) noexcept nogil:
        """The token at this place between two intervals, if only the right marker lies there."""
        return 0xFF if place == 0 else FIRST_RESTART + self.intervals % 8 if place == 1 else END_OF_GAP


include "huffman_reading.pxi"
include "huffman_writing.pxi"
