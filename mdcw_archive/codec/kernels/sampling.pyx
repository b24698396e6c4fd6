"""Gathering the statistics that the encoder makes its choices from."""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t
from libc.stdlib cimport abs

ctypedef fused narrow:
    uint8_t
    uint16_t


cdef inline float magnitude(const int32_t[:, :] band, Py_ssize_t y, Py_ssize_t x) noexcept nogil:
    return abs(band[y, x]) if 0 <= y < band.shape[0] and 0 <= x < band.shape[1] else 0


def gather(const int32_t[:, :] band, const int32_t[:, :] parent, const int32_t[:, :] child, int step,
           float[:, ::1] out):
    """For every step-th coefficient, a row of Eq. 2: its 14 neighbours' magnitudes, then its own."""
    cdef int[12] down = [-2, -1, -1, -1, 0, 0, 0, 0, 1, 1, 1, 2]
    cdef int[12] right = [0, -1, 0, 1, -2, -1, 1, 2, -1, 0, 1, 0]
    cdef Py_ssize_t row, y, x
    cdef int at
    assert out.shape[1] == 15 and (out.shape[0] - 1) * step < band.shape[0] * band.shape[1]
    with nogil:
        for row in range(out.shape[0]):
            y, x = row * step // band.shape[1], row * step % band.shape[1]
            for at in range(12):
                out[row, at] = magnitude(band, y + down[at], x + right[at])
            out[row, 12] = magnitude(parent, y >> 1, x >> 1)
            out[row, 13] = 0
            for at in range(4):
                out[row, 13] += magnitude(child, 2 * y + (at >> 1), 2 * x + (at & 1)) / 4
            out[row, 14] = magnitude(band, y, x)


def count(const narrow[::1] values, int64_t[::1] counts):
    """Add to a histogram. NumPy's would first copy the values to 64 bits."""
    cdef Py_ssize_t at
    assert counts.shape[0] == 1 << 8 * sizeof(narrow)
    with nogil:
        for at in range(values.shape[0]):
            counts[values[at]] += 1
