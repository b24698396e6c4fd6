"""The Huffman-coded differences of lossless JPEG (ITU-T T.81, annex H), for one restart interval.

Bytes are given and returned without the zeros that JPEG stuffs after 0xFF.
"""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int16_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

cdef enum:
    LONGEST = 16  # bits in a code, and the category of the difference 32768, which has no extra bits
    LOOKUP_SIZE = 1 << LONGEST


cdef struct Scan:
    Py_ssize_t channels, row_length
    int predictor, first_value


cdef inline int predict(
    const Scan* scan, const uint16_t* sample, Py_ssize_t row, Py_ssize_t at
) noexcept nogil:
    """Predict the sample at place `at` of a row from its neighbours in the same channel."""
    if at < scan.channels:
        return sample[-scan.row_length] if row else scan.first_value
    cdef int left = sample[-scan.channels]
    if not row or scan.predictor == 1:
        return left
    cdef int above = sample[-scan.row_length], corner = sample[-scan.row_length - scan.channels]
    if scan.predictor == 2:
        return above
    if scan.predictor == 3:
        return corner
    if scan.predictor == 4:
        return left + above - corner
    if scan.predictor == 5:
        return left + (above - corner >> 1)
    if scan.predictor == 6:
        return above + (left - corner >> 1)
    return left + above >> 1


cdef inline uint32_t peek(const uint8_t* data, int64_t size, int64_t bit) noexcept nogil:
    """Return the 32 bits from a place on. Beyond the end of the data they are 0."""
    cdef uint64_t window = 0
    cdef int64_t at
    for at in range(bit >> 3, (bit >> 3) + 5):
        window = window << 8 | (data[at] if at < size else 0)
    return <uint32_t>(window >> 8 - (bit & 7))


def decode(
    bytes data not None, const uint16_t[:, ::1] lookup not None, uint16_t[:, ::1] rows not None,
    int predictor, int first_value,
):
    """Decode samples into `rows`. Return how many bits they took, or -1 if the data is malformed.

    For each channel, `lookup` maps the next 16 bits to 256 times a code's length plus its category, or to 0.
    """
    cdef Scan scan = Scan(lookup.shape[0], rows.shape[1], predictor, first_value)
    cdef const uint8_t* source = data
    cdef int64_t size = len(data), bit = 0
    cdef Py_ssize_t row, at, channel = 0
    cdef uint32_t window
    cdef int length, category, difference
    assert lookup.shape[1] == LOOKUP_SIZE and scan.channels
    for row in range(rows.shape[0]):
        for at in range(scan.row_length):
            window = peek(source, size, bit)
            length, category = lookup[channel, window >> 16] >> 8, lookup[channel, window >> 16] & 0xFF
            difference = 0 if category < LONGEST else 1 << 15
            if 0 < category < LONGEST:
                difference = window << length >> 32 - category
                difference -= 0 if difference >> category - 1 else (1 << category) - 1
            bit += length + category % LONGEST
            if not length or bit > 8 * size:
                return -1
            rows[row, at] = <uint16_t>(predict(&scan, &rows[row, at], row, at) + difference)
            channel = channel + 1 if channel + 1 < scan.channels else 0
    return bit


def encode(
    const uint16_t[:, ::1] rows not None, const uint32_t[:, ::1] codes not None, int predictor,
    int first_value, uint8_t last_byte,
):
    """Code samples, and fill up with the low bits of `last_byte`. Return None if a difference has no code.

    For each channel and category, `codes` holds 256 times the code plus its length, or 0.
    """
    cdef Scan scan = Scan(codes.shape[0], rows.shape[1], predictor, first_value)
    cdef bytes buffer = PyBytes_FromStringAndSize(NULL, 4 * rows.shape[0] * rows.shape[1] + 2)
    cdef uint8_t* out = buffer
    cdef uint64_t held = 0
    cdef Py_ssize_t row, at, channel = 0, written = 0
    cdef int count = 0, length, category, difference, extra
    assert codes.shape[1] == LONGEST + 1 and scan.channels
    for row in range(rows.shape[0]):
        for at in range(scan.row_length):
            difference = <int16_t>(rows[row, at] - predict(&scan, &rows[row, at], row, at))
            category = 0
            while max(difference, -difference) >> category:
                category += 1
            length, extra = codes[channel, category] & 0xFF, category % LONGEST
            if not 0 < length <= LONGEST:
                return None
            held = held << length | codes[channel, category] >> 8
            held = held << extra | (difference - (difference < 0)) & (1 << extra) - 1
            count += length + extra
            while count >= 8:
                count -= 8
                out[written] = <uint8_t>(held >> count)
                written += 1
            channel = channel + 1 if channel + 1 < scan.channels else 0
    out[written] = <uint8_t>(held << 8 - count | last_byte & 0xFF >> count)
    return buffer[:written + (count > 0)]
