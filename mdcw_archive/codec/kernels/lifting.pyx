"""One level of a two-dimensional wavelet transform by lifting, with symmetric extension.

Steps alternate: the first changes the odd samples, the second the even ones. A step is (near, far, shift):
it adds near * (the two adjacent samples) + far * (the two beyond), for integers rounded after the shift.
"""

from libc.stdint cimport int32_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

ctypedef fused sample:
    float
    int32_t

cdef enum:
    MAX_STEPS = 4
    EDGE = 2  # samples of one parity that a step can reach beyond an end
    LAG = 2  # rows by which a vertical step trails the one before it, so that all work in cache


cdef struct Step:
    float near
    int32_t whole_near
    int32_t whole_far
    int shift
    int parity  # of the samples that it changes
    bint undo


cdef struct Scheme:
    int count
    Step steps[MAX_STEPS]


cdef Scheme scheme_of(steps, bint undo) except *:
    cdef Scheme scheme
    assert len(steps) <= MAX_STEPS
    scheme.count = len(steps)
    for at, (near, far, shift) in enumerate(steps):
        scheme.steps[scheme.count - 1 - at if undo else at] = Step(
            near=near, whole_near=int(near), whole_far=far, shift=shift, parity=1 - at % 2, undo=undo
        )
    return scheme


cdef inline void lift(Step step, sample* target, const sample* a, const sample* b, const sample* c,
                      const sample* d, Py_ssize_t count) noexcept nogil:
    """`b` and `c` are the adjacent samples, `a` and `d` those beyond."""
    cdef float factor = -step.near if step.undo else step.near
    cdef int32_t half = 1 << step.shift >> 1, flip = -step.undo
    cdef Py_ssize_t at
    if sample is float:
        for at in range(count):
            target[at] += factor * (b[at] + c[at])
    else:
        for at in range(count):
            target[at] += ((
                step.whole_near * (b[at] + c[at]) + step.whole_far * (a[at] + d[at]) + half >> step.shift
            ) ^ flip) - flip


cdef inline int mirrored(int position, int length) noexcept nogil:
    """The index, among samples of its parity, of the one that stands at a position."""
    while not 0 <= position < length:
        position = -position if position < 0 else 2 * (length - 1) - position
    return position >> 1


cdef struct Row:
    # Scratch for one row's even and odd samples, each with room for its mirror image at both ends.
    void* memory
    int length
    int counts[2]
    int mirrors[2][2 * EDGE]


cdef Row new_row(int length) except *:
    cdef Row row
    cdef int parity, at
    row.length, row.memory = length, malloc((length + 4 * EDGE) * sizeof(float))
    if not row.memory:
        raise MemoryError
    for parity in range(2 if length > 1 else 0):
        row.counts[parity] = (length + 1 - parity) >> 1
        for at in range(EDGE):
            row.mirrors[parity][at] = mirrored(2 * (at - EDGE) + parity, length)
            row.mirrors[parity][EDGE + at] = mirrored(2 * (row.counts[parity] + at) + parity, length)
    return row


cdef inline void lift_row(Scheme* scheme, Row* row, sample* low, sample* high) noexcept nogil:
    cdef Step step
    cdef sample* target
    cdef sample* other
    cdef int at, edge
    for at in range(scheme.count if row.length > 1 else 0):
        step = scheme.steps[at]
        target, other = (high, low) if step.parity else (low, high)
        for edge in range(EDGE):
            other[edge - EDGE] = other[row.mirrors[1 - step.parity][edge]]
            other[row.counts[1 - step.parity] + edge] = other[row.mirrors[1 - step.parity][EDGE + edge]]
        other += step.parity
        lift(step, target, other - 2, other - 1, other, other + 1, row.counts[step.parity])


cdef void lift_columns(Scheme* scheme, sample* low, sample* high, Py_ssize_t stride, int front, int length,
                       int width) noexcept nogil:
    """Apply each step to the one row that it can reach, given that pairs up to `front` + LAG are there."""
    cdef Step step
    cdef sample* other
    cdef int at, index, y
    for at in range(scheme.count if length > 1 else 0):
        step = scheme.steps[at]
        index = front - LAG * at
        y, other = 2 * index + step.parity, low if step.parity else high
        if 0 <= y < length:
            lift(step, (high if step.parity else low) + index * stride,
                 other + stride * mirrored(y - 3, length), other + stride * mirrored(y - 1, length),
                 other + stride * mirrored(y + 1, length), other + stride * mirrored(y + 3, length), width)


def analyse(const sample[:, :, :] source, sample[:, :, ::1] out, steps):
    """Fill `out`, of the same shape, with LL and HL above LH and HH."""
    cdef Scheme scheme = scheme_of(steps, False)
    cdef Py_ssize_t height = source.shape[1], width = source.shape[2], plane, pair, y, x
    cdef Py_ssize_t lows = (height + 1) >> 1, half = (width + 1) >> 1
    cdef const sample* samples
    cdef sample* target
    assert width == 1 or source.strides[2] == sizeof(sample)
    cdef Row row = new_row(width)
    cdef sample* low = <sample*>row.memory + EDGE
    cdef sample* high = low + half + 2 * EDGE
    with nogil:
        for plane in range(source.shape[0]):
            for pair in range(lows + LAG * scheme.count):
                for y in range(2 * pair, min(2 * pair + 2, height)):
                    samples, target = &source[plane, y, 0], &out[plane, pair + (y & 1) * lows, 0]
                    for x in range(width >> 1):
                        low[x] = samples[2 * x]
                        high[x] = samples[2 * x + 1]
                    low[half - 1] = samples[2 * half - 2]
                    lift_row(&scheme, &row, low, high)
                    memcpy(target, low, half * sizeof(sample))
                    memcpy(target + half, high, (width - half) * sizeof(sample))
                target = &out[plane, 0, 0]
                lift_columns(&scheme, target, target + lows * width, width, pair - LAG, height, width)
    free(row.memory)


cdef inline void fetch(const sample[:, :, :] band, Py_ssize_t plane, Py_ssize_t y, sample* to) noexcept nogil:
    if band.shape[2]:
        memcpy(to, &band[plane, y, 0], band.shape[2] * sizeof(sample))


def synthesise(const sample[:, :, :] ll, const sample[:, :, :] hl, const sample[:, :, :] lh,
               const sample[:, :, :] hh, sample[:, :, ::1] out, steps):
    """Undo `analyse`. The bands' rows are contiguous."""
    cdef Scheme scheme = scheme_of(steps, True)
    cdef Py_ssize_t height = out.shape[1], width = out.shape[2], half = (width + 1) >> 1, plane, pair, y, x
    cdef Py_ssize_t behind = LAG * (scheme.count + 1)
    cdef sample* target
    assert ll.shape[1] == hl.shape[1] == (height + 1) >> 1 and lh.shape[1] == hh.shape[1] == height >> 1
    assert ll.shape[2] == lh.shape[2] == half and hl.shape[2] == hh.shape[2] == width >> 1
    cdef Row row = new_row(width)
    cdef sample* low = <sample*>row.memory + EDGE
    cdef sample* high = low + half + 2 * EDGE
    with nogil:
        for plane in range(out.shape[0]):
            for pair in range(((height + 1) >> 1) + behind):
                for y in range(2 * pair, min(2 * pair + 2, height)):
                    target = &out[plane, y, 0]
                    if y & 1:
                        fetch(lh, plane, pair, target)
                        fetch(hh, plane, pair, target + half)
                    else:
                        fetch(ll, plane, pair, target)
                        fetch(hl, plane, pair, target + half)
                target = &out[plane, 0, 0]
                lift_columns(&scheme, target, target + width, 2 * width, pair - LAG, height, width)
                for y in range(max(0, 2 * (pair - behind)), min(2 * (pair - behind) + 2, height)):
                    target = &out[plane, y, 0]
                    memcpy(low, target, half * sizeof(sample))
                    memcpy(high, target + half, (width - half) * sizeof(sample))
                    lift_row(&scheme, &row, low, high)
                    for x in range(width >> 1):
                        target[2 * x] = low[x]
                        target[2 * x + 1] = high[x]
                    target[2 * half - 2] = low[half - 1]
    free(row.memory)


def quantise(float[:, :, :] band, float gain):
    """Scale, and overwrite the floats with their whole parts as int32."""
    cdef Py_ssize_t plane, y, x
    cdef float* row
    with nogil:
        for plane in range(band.shape[0]):
            for y in range(band.shape[1]):
                row = &band[plane, y, 0]
                for x in range(band.shape[2]):
                    (<int32_t*>row)[x] = <int32_t>(row[x] * gain)
