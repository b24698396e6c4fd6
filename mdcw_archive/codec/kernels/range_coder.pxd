# A binary range coder whose output can be cut at any byte. Each way to code serves both directions:
# it writes `bit` and returns it, or reads one. A 1 takes the lower part of the interval.

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint64_t

cdef extern from "bits.h" nogil:
    bint rarely(bint condition)

# The chance of a 1, in 65536ths. Each decision moves it by 2**-shift of the way, never to either end.
ctypedef uint16_t Model

cdef enum:
    WINDOW_BYTES = 7
    WORD_BYTES = 4  # moved at a time, once the range has shrunk to
    FLOOR_BITS = 24
    CERTAIN = 0xFFFF
    EVEN = 0x8000
    FIXED = 16  # the shift of a model that never moves


cdef struct Stream:
    uint64_t slack  # what the bytes after a cut could add to `low`
    uint8_t* data
    int64_t at
    int64_t end
    bint stopped  # the budget is spent, or the bytes determine no more; decisions are void from here


cdef struct Coder:
    # Small enough for a hot loop to hold a copy in registers.
    uint64_t low  # when decoding, how far the stream's value lies above the interval's low end
    uint64_t range
    Stream* stream
    bint encoding


cdef inline Coder start_coder(Stream* s, uint8_t* data, int64_t end, bint encoding) noexcept nogil:
    s[0] = Stream(slack=0, data=data, at=0, end=end, stopped=False)
    cdef uint64_t low = 0 if encoding else read_bytes(s, 0, WINDOW_BYTES)
    return Coder(low=low, range=<uint64_t>1 << 8 * WINDOW_BYTES, stream=s, encoding=encoding)


cdef inline uint64_t read_bytes(Stream* s, uint64_t low, int count) noexcept nogil:
    cdef int at
    if s.at + count <= s.end:
        for at in range(count):
            low = low << 8 | s.data[s.at + at]
        s.at += count
        return low
    for _ in range(count):
        low = low << 8 | (s.data[s.at] if s.at < s.end else 0)
        s.slack = s.slack << 8 | (0 if s.at < s.end else 0xFF)
        s.at += 1
    return low


cdef inline uint64_t write_bytes(Stream* s, uint64_t low, int count) noexcept nogil:
    cdef int64_t at = s.at - 1
    if low >> 8 * WINDOW_BYTES:
        while s.data[at] == 0xFF:
            s.data[at] = 0
            at -= 1
        s.data[at] += 1
    for at in range(count):
        s.data[s.at + at] = <uint8_t>(low >> 8 * (WINDOW_BYTES - 1 - at))
    s.at += count
    return low << 8 * count << 8 >> 8


cdef inline void renormalise(Coder* c) noexcept nogil:
    if not rarely(c.range < 1 << FLOOR_BITS):
        return
    if not c.encoding:
        c.stream.slack = min(c.stream.slack, c.range)
        c.low = read_bytes(c.stream, c.low, WORD_BYTES)
    elif not c.stream.stopped:
        c.low = write_bytes(c.stream, c.low, WORD_BYTES)
        c.stream.stopped = c.stream.at >= c.stream.end
    c.range <<= 8 * WORD_BYTES


cdef inline bint code(Coder* c, Model* model, int shift, bint bit) noexcept nogil:
    """Fastest where a 1 is rare."""
    cdef uint64_t chance = model[0], split = (c.range >> 16) * chance
    if not c.encoding:
        bit = c.low < split
    if rarely(bit):
        if not c.encoding and rarely(split - c.low <= c.stream.slack):
            c.stream.stopped = True
        c.range = split
        model[0] = chance + (CERTAIN - chance >> shift)
        renormalise(c)
        return True
    c.low = c.low + split if c.encoding else c.low - split
    c.range -= split
    model[0] = chance - (chance >> shift)
    renormalise(c)
    return False


cdef inline int64_t code_coin(Coder* c, Model* model, int shift, bint bit) noexcept nogil:
    """The same without a branch, for decisions that are hard to predict. Returns -1 for a 1."""
    cdef uint64_t chance = model[0], split = (c.range >> 16) * chance
    cdef int64_t ones = -<int64_t>bit if c.encoding else <int64_t>(c.low - split) >> 63
    if not c.encoding and rarely(split - c.low - 1 < c.stream.slack):
        c.stream.stopped = True
    c.low = c.low + (split & ~ones) if c.encoding else c.low - (split & ~ones)
    c.range = split + ((c.range - 2 * split) & ~ones)
    model[0] = (chance ^ ones) - (((chance ^ ones) & CERTAIN) >> shift) ^ ones
    renormalise(c)
    return ones


cdef inline int code_number(Coder* c, int number, int bits) noexcept nogil:
    cdef Model even = EVEN
    cdef int place, result = 0
    for place in range(bits - 1, -1, -1):
        result |= code(c, &even, FIXED, number >> place & 1) << place
    return result


cdef inline int64_t bytes_needed(Coder* c) noexcept nogil:
    """About how many bytes determine the decisions written so far."""
    cdef int count = 1
    while c.range >> 8 * (WINDOW_BYTES - count) == 0:
        count += 1
    return c.stream.at + count


cdef inline void flush(Coder* c) noexcept nogil:
    """End with the fewest bytes that determine every decision, whatever follows them."""
    cdef int count = 1
    cdef uint64_t unknown = (<uint64_t>1 << 8 * (WINDOW_BYTES - 1)) - 1
    while ((c.low + unknown) | unknown) >= c.low + c.range:
        count += 1
        unknown >>= 8
    write_bytes(c.stream, (c.low + unknown) & ~unknown, count)
