# A binary range coder whose output can be cut at any byte. `code` serves both directions.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

cdef enum:
    WINDOW_BYTES = 7
    WORD_BYTES = 4  # moved at a time, once the range has shrunk to
    FLOOR_BITS = 24
    RATE_BITS = 18


cdef struct Model:
    uint32_t zero  # the chance of a 0, of 2**32
    uint32_t rate  # of adaptation, of 2**RATE_BITS: falls as 1/n, and rests just below 1/512


cdef struct Coder:
    uint64_t low  # when decoding, how far the stream's value lies above the interval's low end
    uint64_t range
    uint64_t slack  # what the bytes after a cut could add to `low`
    uint8_t* data
    int64_t at
    int64_t end
    bint encoding
    bint stopped  # the budget is spent, or the bytes determine no more; decisions are void from here


cdef inline void start_coder(Coder* c, uint8_t* data, int64_t end, bint encoding) noexcept nogil:
    c[0] = Coder(low=0, range=<uint64_t>1 << 8 * WINDOW_BYTES, slack=0, data=data, at=0, end=end,
                 encoding=encoding, stopped=False)
    if not encoding:
        read_bytes(c, WINDOW_BYTES)


cdef inline void read_bytes(Coder* c, int count) noexcept nogil:
    for _ in range(count):
        c.low <<= 8
        c.slack <<= 8
        if c.at < c.end:
            c.low |= c.data[c.at]
            c.at += 1
        else:
            c.slack |= 0xFF


cdef inline void write_bytes(Coder* c, int count) noexcept nogil:
    cdef int64_t at = c.at - 1
    if c.low >> 8 * WINDOW_BYTES:
        while c.data[at] == 0xFF:
            c.data[at] = 0
            at -= 1
        c.data[at] += 1
    for _ in range(count):
        c.data[c.at] = <uint8_t>(c.low >> 8 * (WINDOW_BYTES - 1))
        c.at += 1
        c.low = c.low << 16 >> 8


cdef inline void widen(Coder* c) noexcept nogil:
    if not c.encoding:
        c.slack = min(c.slack, c.range)
        read_bytes(c, WORD_BYTES)
    elif not c.stopped:
        write_bytes(c, WORD_BYTES)
        c.stopped = c.at >= c.end
    c.range <<= 8 * WORD_BYTES


cdef inline bint code(Coder* c, Model* model, bint bit) noexcept nogil:
    """Write `bit` and return it, or read one."""
    cdef uint64_t split = (c.range >> 16) * (model.zero >> 16 | 1)
    cdef uint64_t ones
    if c.encoding:
        ones = -<uint64_t>bit
        c.low += split & ones
    else:
        bit = c.low >= split
        ones = -<uint64_t>bit
        if split - c.low - 1 < c.slack:
            c.stopped = True
        c.low -= split & ones
    c.range = split + ((c.range - 2 * split) & ones)
    model.zero += (<int64_t><uint32_t>~ones - model.zero) * model.rate >> RATE_BITS
    model.rate -= <uint64_t>model.rate * model.rate >> RATE_BITS
    if c.range >> FLOOR_BITS == 0:
        widen(c)
    return bit


cdef inline int code_number(Coder* c, int number, int bits) noexcept nogil:
    cdef Model even = Model(zero=<uint32_t>1 << 31, rate=0)
    cdef int place, result = 0
    for place in range(bits - 1, -1, -1):
        result |= code(c, &even, number >> place & 1) << place
    return result


cdef inline int64_t bytes_needed(Coder* c) noexcept nogil:
    """About how many bytes determine the decisions written so far."""
    cdef int count = 1
    while c.range >> 8 * (WINDOW_BYTES - count) == 0:
        count += 1
    return c.at + count


cdef inline void flush(Coder* c) noexcept nogil:
    """End with the fewest bytes that determine every decision, whatever follows them."""
    cdef int count = 1
    cdef uint64_t unknown = (<uint64_t>1 << 8 * (WINDOW_BYTES - 1)) - 1
    while ((c.low + unknown) | unknown) >= c.low + c.range:
        count += 1
        unknown >>= 8
    c.low = (c.low + unknown) & ~unknown
    write_bytes(c, count)
