# The state of a unit's bit planes, and the steps on it that all coders share.

from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint64_t

from mdcw_archive.codec.kernels.range_coder cimport Coder, Model

cdef extern from "bits.h" nogil:
    int lowest_bit(uint64_t word)
    uint64_t scores_reaching(const int16_t* scores, int threshold)
    uint64_t magnitudes_reaching(const int32_t* values, int count, int32_t threshold)

cdef enum:
    LL = 0  # then HL, LH and HH
    BORDER = 2  # around `score` and `sign`, so that neighbours need no test of their place
    STAGES = 8  # of a bit plane
    IDLE = -1
    SEARCH_STAGE = 7
    MAX_RANK = 16  # a set of rank r is a square of side 2**r
    NEIGHBOURS = 12  # B1 to B12 of Fig. 3, in raster order; then the weights of
    PARENT = 12
    CHILDREN = 13
    WEIGHTS = 14
    MAX_GROUP = 8
    MAX_SCORE = 4095
    # Fractions of an interval, in 64ths, at which a magnitude is rebuilt.
    NEW_POINT = 26
    REFINED_POINT = 29


cdef struct Found:
    uint16_t y
    uint16_t x
    int32_t magnitude  # when decoding, the bits so far


cdef struct Band:
    int height
    int width
    int orientation
    int level  # 1 is the finest
    int channel
    int lead  # in stages: how far the band runs ahead of one whose errors cost 1
    double gain  # encoding: the size in the picture of an error of 1; decoding: a value's divisor
    Band* parent
    Band* child
    Band* siblings[2]
    Band* previous  # the same band of the channel before
    Band* next

    const int32_t* values
    Py_ssize_t values_stride
    int top  # the bit length of the largest magnitude

    int plane
    int stage
    bint awake  # the top plane has been reached
    bint scored  # some score may be above zero
    int stride
    int16_t* score
    int8_t* sign  # 0 until significant
    uint8_t* rank  # 1 + the rank of the set that has its corner here
    int words  # in a row of the bitmaps:
    uint64_t* significant
    uint64_t* open  # not significant, and not yet decided in this plane
    uint64_t* hit  # when encoding: reaches this plane's threshold

    Found* found
    int count
    int old  # how many were found in earlier planes,
    int refined  # and how many of those have this plane's bit
    int counted  # `count` and `refined` when the error was last reckoned
    int counted_refined


cdef struct Unit:
    Coder coder
    Model* models
    Band* bands
    int band_count
    int strategy
    const int16_t* weights  # WEIGHTS for each orientation
    uint8_t score_class[MAX_SCORE + 1]
    int* pending  # a stack of entries in a band's `found`
    int64_t groups[MAX_GROUP + 1][3]  # P of Fig. 8: by N, how often M was 0, 1 and more


cdef inline uint64_t bit_of(int x) noexcept nogil:
    return <uint64_t>1 << (x & 63)


cdef inline bint is_open(Band* b, int y, int x) noexcept nogil:
    return 0 <= y < b.height and 0 <= x < b.width and b.open[y * b.words + (x >> 6)] & bit_of(x) != 0


cdef inline bint is_hit(Band* b, int y, int x) noexcept nogil:
    return b.hit[y * b.words + (x >> 6)] >> (x & 63) & 1


cdef inline void close(Band* b, int y, int x) noexcept nogil:
    b.open[y * b.words + (x >> 6)] &= ~bit_of(x)


cdef inline bint is_negative(Coder* c, Band* b, int y, int x) noexcept nogil:
    return c.encoding and b.values[y * b.values_stride + x] < 0


cdef inline void record(Coder* c, Band* b, int y, int x, bint negative) noexcept nogil:
    """Enter a coefficient whose sign has just been coded."""
    cdef int32_t magnitude = 1 << b.plane
    if c.encoding:
        magnitude = b.values[y * b.values_stride + x] * (1 - 2 * negative)
    b.found[b.count] = Found(y=y, x=x, magnitude=magnitude)
    b.count += 1
    b.sign[y * b.stride + x] = 1 - 2 * negative
    b.significant[y * b.words + (x >> 6)] |= bit_of(x)


cdef inline void open_plane(Band* b, bint encoding) noexcept nogil:
    cdef int y, word, count, at = 0
    cdef uint64_t within
    b.old = b.count
    b.refined = b.counted_refined = 0
    for y in range(b.height):
        for word in range(b.words):
            count = min(64, b.width - 64 * word)
            within = ~<uint64_t>0 >> (64 - count)
            b.open[at] = within & ~b.significant[at]
            if encoding:
                b.hit[at] = magnitudes_reaching(
                    b.values + y * b.values_stride + 64 * word, count, 1 << b.plane
                )
            at += 1
