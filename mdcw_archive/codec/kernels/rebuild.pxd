# From the known bits of magnitudes to values, and the error that this leaves.

from libc.math cimport fabs
from libc.stdint cimport int8_t, int32_t, int64_t
from libc.stdlib cimport abs

from mdcw_archive.codec.kernels.unit cimport NEW_POINT, REFINED_POINT, Band, Found, Truth

cdef extern from *:
    """
    static const int POINTS[2][5] = {{19, 24, 27, 30, 31}, {23, 26, 28, 30, 31}};
    """
    const int POINTS[2][5]  # in place of NEW_POINT and REFINED_POINT, by how many neighbours are significant

ctypedef fused coefficient:
    float
    int32_t


cdef inline int64_t point(int32_t magnitude, int unknown) noexcept nogil:
    """In 64ths: the value that stands for a magnitude whose lowest bits are unknown."""
    cdef int64_t known = magnitude >> unknown
    return (64 * known + (NEW_POINT if known == 1 else REFINED_POINT)) << unknown


cdef inline int64_t point_among(int32_t magnitude, int unknown, const int8_t* sign,
                                Py_ssize_t stride) noexcept nogil:
    """The same, given the signs around it: a lone coefficient is more likely to be small."""
    cdef int64_t known = magnitude >> unknown
    cdef int around = ((sign - 1)[0] & 1) + (sign[1] & 1) + (sign[-stride] & 1) + (sign[stride] & 1)
    return (64 * known + POINTS[known > 1][around]) << unknown


cdef inline int32_t whole_point(int32_t known, int unknown) noexcept nogil:
    """The whole part of `point`, from the known bits alone, which may be 0."""
    cdef int32_t new = <int64_t>NEW_POINT << unknown >> 6, refined = <int64_t>REFINED_POINT << unknown >> 6
    return (known << unknown) + (refined if known > 1 else new if known else 0)


cdef inline float real_point(int32_t known, int unknown) noexcept nogil:
    """The same without rounding: as far on from the least whole number that it could be to the greatest."""
    cdef float step = 1 << unknown
    cdef float new = (step - 1) * NEW_POINT / 64, refined = (step - 1) * REFINED_POINT / 64
    return known * step + (refined if known > 1 else new if known else 0)


cdef inline int64_t shortfall(Band* b, int32_t magnitude) noexcept nogil:
    return b.shortfalls[min(magnitude >> b.fine_bits, 2)]


cdef inline int unknown_bits(Band* b, int at) noexcept nogil:
    return b.plane + (b.refined <= at < b.old)


cdef inline double squared_error(int32_t magnitude, int unknown, bint whole) noexcept nogil:
    """In 4096ths. A magnitude that was not `whole` lost half a step to truncation, on average."""
    cdef int64_t error = 64 * <int64_t>magnitude - point(magnitude, unknown)
    error = (error + 63) & ~63 if whole else error + 32
    return <double>error * error


cdef inline double error_removed(Band* b, bint whole) noexcept nogil:
    """By the band's work since the last call. Also completes the magnitudes that it has found."""
    cdef double removed = 0, value
    cdef int32_t magnitude
    cdef int at
    # The values lie far apart in memory, and a loop that does nothing else has many on their way at once.
    for at in range(b.counted, b.count):
        b.found[at].magnitude = abs(b.values[b.found[at].y * b.values_stride + b.found[at].x])
    for at in range(b.counted, b.count):
        magnitude = b.found[at].magnitude
        value = 64.0 * magnitude + (0 if whole else 32)
        removed += value * value - squared_error(magnitude, b.plane, whole)
    for at in range(b.counted_refined, b.refined):
        magnitude = b.found[at].magnitude
        removed += squared_error(magnitude, b.plane + 1, whole) - squared_error(magnitude, b.plane, whole)
    b.counted, b.counted_refined = b.count, b.refined
    return removed * b.gain * b.gain / 4096


cdef inline double true_error(Band* b, int at, int unknown) noexcept nogil:
    cdef int32_t magnitude = b.found[at].magnitude
    cdef double error = b.truths[at].magnitude - (point(magnitude, unknown) - shortfall(b, magnitude))
    return error * error * b.truths[at].importance


cdef inline double true_error_removed(Band* b) noexcept nogil:
    """The same as `error_removed`, for a band that has `reals`."""
    cdef double removed = 0
    cdef Found* found
    cdef int at
    for at in range(b.counted, b.count):
        found = b.found + at
        found.magnitude = abs(b.values[found.y * b.values_stride + found.x])
        b.truths[at] = Truth(
            magnitude=64 * b.reals_scale * fabs(b.reals[found.y * b.reals_stride + found.x]),
            importance=b.importance[found.y * b.importance_stride + found.x] if b.importance else 1,
        )
    for at in range(b.counted, b.count):
        removed += b.truths[at].magnitude ** 2 * b.truths[at].importance - true_error(b, at, b.plane)
    for at in range(b.counted_refined, b.refined):
        removed += true_error(b, at, b.plane + 1) - true_error(b, at, b.plane)
    b.counted, b.counted_refined = b.count, b.refined
    return removed * b.gain * b.gain / 4096
