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
                      const sample* d, int count) noexcept nogil:
    """`b` and `c` are the adjacent samples, `a` and `d` those beyond."""
    cdef float factor = -step.near if step.undo else step.near
    cdef int32_t half = 1 << step.shift >> 1, flip = -step.undo
    cdef int at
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


cdef inline void lift_at(Step step, sample* target, const sample* other, Py_ssize_t stride, int index,
                         int length, int count) noexcept nogil:
    cdef int position = 2 * index + step.parity
    lift(step, target, other + stride * mirrored(position - 3, length),
         other + stride * mirrored(position - 1, length), other + stride * mirrored(position + 1, length),
         other + stride * mirrored(position + 3, length), count)


cdef void lift_row(Scheme* scheme, sample* low, sample* high, int length) noexcept nogil:
    cdef Step step
    cdef sample* target
    cdef sample* other
    cdef sample* beside
    cdef int at, index, count, inner
    for at in range(scheme.count if length > 1 else 0):
        step = scheme.steps[at]
        target, other = (high, low) if step.parity else (low, high)
        count = (length + 1 - step.parity) >> 1
        inner = max(count - 4, 0)
        if inner:
            beside = other + step.parity
            lift(step, target + 2, beside, beside + 1, beside + 2, beside + 3, inner)
        for index in range(count - inner):
            if index >= 2:
                index += inner
            lift_at(step, target + index, other, 1, index, length, 1)


cdef void lift_columns(Scheme* scheme, sample* low, sample* high, Py_ssize_t stride, int front, int length,
                       int width) noexcept nogil:
    """Apply each step to the one row that it can reach, given that pairs up to `front` + LAG are there."""
    cdef Step step
    cdef int at, index
    for at in range(scheme.count if length > 1 else 0):
        step = scheme.steps[at]
        index = front - LAG * at
        if 0 <= index and 2 * index + step.parity < length:
            lift_at(step, (high if step.parity else low) + index * stride, low if step.parity else high,
                    stride, index, length, width)


def analyse(const sample[:, :, :] source, sample[:, :, ::1] out, steps):
    """Fill `out`, of the same shape, with LL and HL above LH and HH."""
    cdef Scheme scheme = scheme_of(steps, False)
    cdef int height = source.shape[1], width = source.shape[2], plane, pair, y, x
    cdef int lows = (height + 1) >> 1, half = (width + 1) >> 1
    cdef const sample* row
    cdef sample* low
    cdef sample* first
    assert width == 1 or source.strides[2] == sizeof(sample)
    with nogil:
        for plane in range(source.shape[0]):
            first = &out[plane, 0, 0]
            for pair in range(lows + LAG * scheme.count):
                for y in range(2 * pair, min(2 * pair + 2, height)):
                    row, low = &source[plane, y, 0], &out[plane, pair + (y & 1) * lows, 0]
                    for x in range(width >> 1):
                        low[x] = row[2 * x]
                        low[half + x] = row[2 * x + 1]
                    low[half - 1] = row[2 * half - 2]
                    lift_row(&scheme, low, low + half, width)
                lift_columns(&scheme, first, first + <Py_ssize_t>lows * width, width, pair - LAG, height, width)


cdef inline void fetch(const sample[:, :, :] band, int plane, int y, sample* row) noexcept nogil:
    if band.shape[2]:
        memcpy(row, &band[plane, y, 0], band.shape[2] * sizeof(sample))


def synthesise(const sample[:, :, :] ll, const sample[:, :, :] hl, const sample[:, :, :] lh,
               const sample[:, :, :] hh, sample[:, :, ::1] out, steps):
    """Undo `analyse`. The bands' rows are contiguous."""
    cdef Scheme scheme = scheme_of(steps, True)
    cdef int height = out.shape[1], width = out.shape[2], half = (width + 1) >> 1, plane, pair, y, x
    cdef int behind = LAG * (scheme.count + 1)
    cdef sample* row
    assert ll.shape[1] == hl.shape[1] == (height + 1) >> 1 and lh.shape[1] == hh.shape[1] == height >> 1
    assert ll.shape[2] == lh.shape[2] == half and hl.shape[2] == hh.shape[2] == width >> 1
    cdef sample* scratch = <sample*>malloc(width * sizeof(sample))
    if not scratch:
        raise MemoryError
    with nogil:
        for plane in range(out.shape[0]):
            for pair in range(((height + 1) >> 1) + behind):
                for y in range(2 * pair, min(2 * pair + 2, height)):
                    fetch(lh if y & 1 else ll, plane, pair, &out[plane, y, 0])
                    fetch(hh if y & 1 else hl, plane, pair, &out[plane, y, 0] + half)
                row = &out[plane, 0, 0]
                lift_columns(&scheme, row, row + width, 2 * width, pair - LAG, height, width)
                for y in range(max(0, 2 * (pair - behind)), min(2 * (pair - behind) + 2, height)):
                    row = &out[plane, y, 0]
                    memcpy(scratch, row, width * sizeof(sample))
                    lift_row(&scheme, scratch, scratch + half, width)
                    for x in range(width >> 1):
                        row[2 * x] = scratch[x]
                        row[2 * x + 1] = scratch[half + x]
                    row[2 * half - 2] = scratch[half - 1]
    free(scratch)


def quantise(float[:, :, :] band, float gain):
    """Scale, and overwrite the floats with their whole parts as int32."""
    cdef int plane, y, x
    cdef float* row
    with nogil:
        for plane in range(band.shape[0]):
            for y in range(band.shape[1]):
                row = &band[plane, y, 0]
                for x in range(band.shape[2]):
                    (<int32_t*>row)[x] = <int32_t>(row[x] * gain)
