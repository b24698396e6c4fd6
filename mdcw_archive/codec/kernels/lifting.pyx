"""One level of a two-dimensional wavelet transform by lifting, with symmetric extension.

Steps alternate: the first changes the odd samples, the second the even ones. A step is (near, far, shift):
it adds near * (the two adjacent samples) + far * (the two beyond), for integers rounded after the shift.

Rounding adds noise, which costs bits and shows in every cut. So a `joint` transform of integers sums what
both axes give a sample before it rounds, and rounds half as often.
"""

from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

cdef extern from "taps.h" nogil:
    enum:
        FINE_BITS
    ctypedef struct Taps:
        const int32_t* rows[4]
        int32_t near
        int32_t far
    void mix_finely(int32_t*, const int32_t*, int, Taps, int, Py_ssize_t)
    void add_both(int32_t*, Taps, Taps, int, bint, Py_ssize_t)

ctypedef fused sample:
    float
    int32_t

cdef enum:
    MAX_STEPS = 4
    EDGE = 2  # samples of one parity that a step can reach beyond an end
    JOINT_STEPS = 3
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
    cdef float unit = (-1.0 if step.undo else 1.0) / (1 << step.shift)
    if sample is float and step.shift:  # an integer step without its rounding
        for at in range(count):
            target[at] += unit * (step.near * (b[at] + c[at]) + step.whole_far * (a[at] + d[at]))
    elif sample is float:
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
    row.length, row.memory = length, calloc(length + 4 * EDGE + 1, sizeof(float))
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


cdef inline Taps down(Step step, int scale, const int32_t* band, Py_ssize_t stride, int y,
                      int height) noexcept nogil:
    """The rows of a band of the other parity that lie around row `y`."""
    cdef Taps taps
    cdef int at
    taps.near, taps.far = step.whole_near * scale * (height > 1), step.whole_far * scale * (height > 1)
    for at in range(4):
        if 3 <= y < height - 3:
            taps.rows[at] = band + stride * ((y - 3 >> 1) + at)
        else:
            taps.rows[at] = band + stride * mirrored(y + 2 * at - 3, height) if height > 1 else band
    return taps


cdef inline Taps across(Step step, int scale, Row* row) noexcept nogil:
    """The same for the samples in the scratch row, which are given their mirror images first."""
    cdef Taps taps
    cdef int32_t* other = <int32_t*>row.memory + EDGE
    cdef int at, parity = 1 - step.parity, wide = row.length > 1
    taps.near, taps.far = step.whole_near * scale * wide, step.whole_far * scale * wide
    for at in range(EDGE * wide):
        other[at - EDGE] = other[row.mirrors[parity][at]]
        other[row.counts[parity] + at] = other[row.mirrors[parity][EDGE + at]]
    for at in range(4):
        taps.rows[at] = other + step.parity + at - 2
    return taps


cdef void lift_jointly(Scheme* scheme, Row* row, int32_t* ll, int32_t* lh, Py_ssize_t stride, int front,
                       int height) noexcept nogil:
    """Like `lift_columns`, for both axes. The steps change HH, then HL and LH, then LL."""
    cdef bint undo = scheme.steps[0].undo
    cdef Step predict = scheme.steps[undo], update = scheme.steps[1 - undo]
    cdef Py_ssize_t lows = (row.length + 1) >> 1, highs = row.length >> 1, here
    cdef int32_t* hl = ll + lows
    if height == 1:
        lh = ll  # there is no such row, and its factors are 0
    cdef int32_t* hh = lh + lows
    cdef int32_t* scratch = <int32_t*>row.memory + EDGE
    cdef int at, step, even, odd, fine = 1 << FINE_BITS, ratio = 1 << update.shift - predict.shift
    for at in range(JOINT_STEPS):
        step, even = JOINT_STEPS - 1 - at if undo else at, 2 * (front - LAG * at)
        if not 0 <= even < height:
            continue
        here, odd = even // 2 * stride, even + 1
        if step == 0 and odd < height:
            mix_finely(scratch, lh + here, 1, down(predict, fine, ll, stride, odd, height),
                       predict.shift, lows)
            add_both(hh + here, across(predict, 1, row), down(predict, fine, hl, stride, odd, height),
                     predict.shift + FINE_BITS, undo, highs)
        elif step == 1:
            memcpy(scratch, ll + here, lows * sizeof(int32_t))
            add_both(hl + here, across(predict, ratio, row),
                     down(update, 1, hh, stride, even, height), update.shift, undo, highs)
            if odd < height:
                memcpy(scratch, hh + here, highs * sizeof(int32_t))
                add_both(lh + here, across(update, 1, row), down(predict, ratio, ll, stride, odd, height),
                         update.shift, undo, lows)
        elif step == 2:
            mix_finely(scratch, hl + here, -1, down(update, fine, hh, stride, even, height),
                       update.shift, highs)
            add_both(ll + here, across(update, 1, row),
                     down(update, fine, lh, stride, even, height),
                     update.shift + FINE_BITS, undo, lows)


cdef inline void lift_front(Scheme* scheme, Row* row, bint joint, sample* low, sample* high,
                            Py_ssize_t stride, int front, int height) noexcept nogil:
    if sample is int32_t and joint:
        lift_jointly(scheme, row, low, high, stride, front, height)
    else:
        lift_columns(scheme, low, high, stride, front, height, row.length)


def analyse(const sample[:, :, :] source, sample[:, :, ::1] out, steps, bint joint):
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
            for pair in range(lows + LAG * MAX_STEPS):
                for y in range(2 * pair, min(2 * pair + 2, height)):
                    samples, target = &source[plane, y, 0], &out[plane, pair + (y & 1) * lows, 0]
                    for x in range(width >> 1):
                        low[x] = samples[2 * x]
                        high[x] = samples[2 * x + 1]
                    low[half - 1] = samples[2 * half - 2]
                    if not joint:
                        lift_row(&scheme, &row, low, high)
                    memcpy(target, low, half * sizeof(sample))
                    memcpy(target + half, high, (width - half) * sizeof(sample))
                target = &out[plane, 0, 0]
                lift_front(&scheme, &row, joint, target, target + lows * width, width, pair - LAG, height)
    free(row.memory)


cdef inline void fetch(const sample[:, :, :] band, Py_ssize_t plane, Py_ssize_t y, sample* to) noexcept nogil:
    if band.shape[2]:
        memcpy(to, &band[plane, y, 0], band.shape[2] * sizeof(sample))


def synthesise(const sample[:, :, :] ll, const sample[:, :, :] hl, const sample[:, :, :] lh,
               const sample[:, :, :] hh, sample[:, :, ::1] out, steps, bint joint):
    """Undo `analyse`. The bands' rows are contiguous."""
    cdef Scheme scheme = scheme_of(steps, True)
    cdef Py_ssize_t height = out.shape[1], width = out.shape[2], half = (width + 1) >> 1, plane, pair, y, x
    cdef Py_ssize_t behind = LAG * ((JOINT_STEPS if joint else scheme.count) + 1)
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
                lift_front(&scheme, &row, joint, target, target + width, 2 * width, pair - LAG, height)
                for y in range(max(0, 2 * (pair - behind)), min(2 * (pair - behind) + 2, height)):
                    target = &out[plane, y, 0]
                    memcpy(low, target, half * sizeof(sample))
                    memcpy(high, target + half, (width - half) * sizeof(sample))
                    if not joint:
                        lift_row(&scheme, &row, low, high)
                    for x in range(width >> 1):
                        target[2 * x] = low[x]
                        target[2 * x + 1] = high[x]
                    target[2 * half - 2] = low[half - 1]
    free(row.memory)
