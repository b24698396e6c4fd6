# What LZW, PackBits and Group 4 share. A stream is a series of tokens. The frozen encoder predicts each
# from the plain bytes, and an edit replaces a prediction that is wrong.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

cdef extern from "words.h" nogil:
    bint unlikely(bint condition)
    uint64_t load_big(const uint8_t* at)
    void store_big(uint8_t* at, uint64_t word)
    int leading_zeros(uint64_t word)

cdef enum:
    UNENDED = 1  # the setting that all three have: the stream lacks its end code
    BATCH = 1 << 20  # about the most plain bytes that a parser hands over at once
    NO_EDIT = -1
    SLACK = 16  # bytes beyond the end of a buffer, which whole words may touch

cdef enum Status:
    HUNGRY  # nothing more can be done without further input
    FULL
    ENDED
    MALFORMED


cdef struct Buffer:
    uint8_t* data
    int64_t size
    int64_t capacity
    bint failed  # memory ran out, and the contents are void


cdef struct Source:
    const uint8_t* data  # followed by SLACK bytes of 0
    int64_t at  # in bits, as is
    int64_t end
    bint last  # the stream ends where the data do


cdef struct Bits:
    # The first `count` bits of the byte that follows a buffer's contents are the low bits of `word`.
    uint64_t word
    int count


cdef struct Edits:
    const uint8_t* at
    const uint8_t* end
    int64_t wait  # tokens before the next edit; negative if there is none
    int64_t action
    bint damaged


cdef class Parser:
    cdef Source source
    cdef Buffer out  # edits when recording, else plain bytes
    cdef bint recording, low_bit_first
    cdef int64_t settings, agreed
    cdef uint32_t end_code
    cdef int end_bits
    cdef Status parse(self) noexcept nogil
    cdef bint at_end_code(self) noexcept nogil
    cdef void note(self, int64_t action) noexcept nogil


cdef class Encoder:
    cdef Buffer out
    cdef Bits bits
    cdef Edits edits
    cdef bytes corrections, trailing, waiting
    cdef bint low_bit_first
    cdef int64_t settings, padding
    cdef int64_t encode(self, const uint8_t* plain, int64_t size, bint last) noexcept nogil
    cdef void put_end(self) noexcept
    cdef void advance(self, const uint8_t[::1] plain, bint last)
    cdef bytes written(self)


cdef bint grow(Buffer* buffer, int64_t room) noexcept nogil
cdef bytes take(Buffer* buffer)
cdef void write_number(Buffer* buffer, uint64_t number) noexcept nogil
cdef void load_edit(Edits* edits) noexcept nogil


cdef inline bint reserve(Buffer* buffer, int64_t room) noexcept nogil:
    return not unlikely(buffer.size + room + SLACK > buffer.capacity) or grow(buffer, room)


cdef inline void append(Buffer* buffer, const uint8_t* data, int64_t size) noexcept nogil:
    if reserve(buffer, size):
        memcpy(buffer.data + buffer.size, data, size)
        buffer.size += size


cdef inline uint32_t peek(const Source* source, int count) noexcept nogil:
    return load_big(source.data + (source.at >> 3)) << (source.at & 7) >> 32 >> 32 - count


cdef inline void put(Buffer* buffer, Bits* bits, uint32_t code, int count) noexcept nogil:
    """Write 1 to 32 bits, the highest first."""
    bits.word = bits.word << count | code
    bits.count += count
    if reserve(buffer, 0):
        store_big(buffer.data + buffer.size, bits.word << 64 - bits.count)
        buffer.size += bits.count >> 3
    bits.count &= 7


cdef inline int64_t edit_due(const Edits* edits) noexcept nogil:
    return edits.action if unlikely(edits.wait == 0) else NO_EDIT


cdef inline void token_done(Edits* edits) noexcept nogil:
    if unlikely(edits.wait == 0):
        load_edit(edits)
    else:
        edits.wait -= 1
