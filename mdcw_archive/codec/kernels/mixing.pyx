"""Between interleaved samples and planes of components. A pixel's result never depends on its place."""

from libc.stdint cimport int32_t, uint8_t, uint16_t

ctypedef fused sample:
    uint8_t
    uint16_t
    float

cdef enum:
    MAX_BLOCK = 16  # channels
    RUN = 256  # pixels handled at a time


cdef inline void combine(float* out, const float* first, Py_ssize_t stride, const float* factors,
                         Py_ssize_t terms, float offset, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t term, at
    cdef float a = factors[0], b, c
    if terms == 3:
        b, c = factors[1], factors[2]
        for at in range(count):
            out[at] = offset + a * first[at] + b * first[stride + at] + c * first[2 * stride + at]
        return
    for at in range(count):
        out[at] = offset + a * first[at]
    for term in range(1, terms):
        a = factors[term]
        for at in range(count):
            out[at] += a * first[term * stride + at]


def split(const sample[:, :, :] samples, const float[:, ::1] matrix, float centre, float[:, :, ::1] planes):
    """planes = matrix @ (samples - centre), for samples of (height, width, channels)."""
    cdef float run[MAX_BLOCK][RUN]
    cdef Py_ssize_t channels = samples.shape[2], channel, y, piece, x, at, count
    cdef Py_ssize_t stride = samples.strides[1] // <Py_ssize_t>sizeof(sample)
    cdef bint triples = channels == stride == 3 and samples.strides[2] == sizeof(sample)
    cdef const sample* source
    assert channels == matrix.shape[0] == planes.shape[0] <= MAX_BLOCK
    with nogil:
        for y in range(samples.shape[0]):
            for piece in range((samples.shape[1] + RUN - 1) // RUN):
                x = piece * RUN
                count, source = min(RUN, samples.shape[1] - x), &samples[y, x, 0]
                if triples:  # which the compiler can vectorise
                    for at in range(count):
                        run[0][at] = source[3 * at] - centre
                        run[1][at] = source[3 * at + 1] - centre
                        run[2][at] = source[3 * at + 2] - centre
                else:
                    for channel in range(channels):
                        source = &samples[y, x, channel]
                        for at in range(count):
                            run[channel][at] = source[at * stride] - centre
                for channel in range(channels):
                    combine(&planes[channel, y, x], &run[0][0], RUN, &matrix[channel, 0], channels, 0, count)


cdef inline void clip(const float* values, float low, float high, sample* out,
                      Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t at
    cdef float value
    for at in range(count):
        value = values[at] if values[at] > low else low
        value = value if value < high else high
        if sample is float:
            out[at] = value
        else:
            out[at] = <sample><int32_t>(value + <float>0.5)


def merge(const float[:, :, :] planes, const float[:, ::1] matrix, float centre, float low, float high,
          sample[:, :, :] samples):
    """samples = matrix @ planes + centre, clipped; for integers, rounded, and `low` is not negative."""
    cdef float run[RUN]
    cdef sample results[MAX_BLOCK][RUN]
    cdef Py_ssize_t channels = samples.shape[2], channel, y, piece, x, at, count
    cdef Py_ssize_t stride = samples.strides[1] // <Py_ssize_t>sizeof(sample)
    cdef bint triples = channels == stride == 3 and samples.strides[2] == sizeof(sample)
    cdef sample* target
    assert channels == matrix.shape[0] == planes.shape[0] <= MAX_BLOCK
    with nogil:
        for y in range(samples.shape[0]):
            for piece in range((samples.shape[1] + RUN - 1) // RUN):
                x = piece * RUN
                count, target = min(RUN, samples.shape[1] - x), &samples[y, x, 0]
                for channel in range(channels):
                    combine(run, &planes[0, y, x], planes.strides[0] // 4, &matrix[channel, 0], channels,
                            centre, count)
                    clip(run, low, high, &results[channel][0], count)
                if triples:
                    for at in range(count):
                        target[3 * at] = results[0][at]
                        target[3 * at + 1] = results[1][at]
                        target[3 * at + 2] = results[2][at]
                else:
                    for channel in range(channels):
                        target = &samples[y, x, channel]
                        for at in range(count):
                            target[at * stride] = results[channel][at]
