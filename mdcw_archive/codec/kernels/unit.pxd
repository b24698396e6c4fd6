# The state of a unit's bit planes, and the steps on it that all coders share.

from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint64_t

from mdcw_archive.codec.kernels.range_coder cimport Coder, Model, Stream, code

cdef extern from "bits.h" nogil:
    const int DOWN[12]  # the places of B1 to B12
    const int RIGHT[12]
    void prefetch "__builtin_prefetch"(const void* address)
    size_t lowest_bit(uint64_t word)
    uint64_t four_scores(int16_t a, int16_t b, int16_t c, int16_t d)
    void add_four(int16_t* scores, uint64_t shares)
    void double_word(int16_t* scores, int16_t most)
    uint64_t scores_reaching(const int16_t* scores, int threshold)
    uint64_t magnitudes_reaching(const int32_t* values, int count, int32_t threshold)
    uint64_t bytes_equal(const uint8_t* bytes, uint8_t value)
    uint64_t negatives(const int32_t* values, int count)

cdef enum:
    LL = 0  # then HL, LH and HH
    BORDER = 2  # around `score` and `sign`, so that neighbours need no test of their place
    STAGES = 8  # of a bit plane
    IDLE = -1
    MAX_RANK = 16  # a set of rank r is a square of side 2**r
    NEIGHBOURS = 12  # B1 to B12 of Fig. 3, in raster order; then the weights of
    PARENT = 12
    CHILDREN = 13
    WEIGHTS = 14
    MAX_GROUP = 8
    MAX_SCORE = 4095  # after doubling; all the shares that can follow add less than as much again
    # Fractions of an interval, in 64ths, at which a magnitude is rebuilt.
    NEW_POINT = 26
    REFINED_POINT = 29


cdef struct Found:
    uint16_t y
    uint16_t x
    int32_t magnitude  # the bits so far; the encoder looks up the rest after each stage


cdef struct Truth:
    # What the error of a found coefficient is reckoned against, where its index was not simply truncated.
    double magnitude  # in 64ths
    float importance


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
    Band* next  # the same band of the next channel

    const int32_t* values
    Py_ssize_t values_stride
    int top  # the bit length of the largest magnitude
    const float* reals  # if not NULL, the coefficients that `values` were chosen for, once scaled
    Py_ssize_t reals_stride
    double reals_scale
    const float* importance  # if not NULL, a factor on the squared error at each place
    Py_ssize_t importance_stride
    Truth* truths  # one for each of `found`
    int fine_bits  # the planes below a fitted quantiser's indices
    int64_t shortfalls[3]  # in 64ths: how much less than its `point` a magnitude stands for, by index

    int plane
    int stage
    bint awake  # the top plane has been reached
    int floor  # above 0 if it has left the planes below this one to the finishing coder
    bint beginning  # this tick starts a plane, whether the band is awake or not
    bint scored  # some score may be above zero
    Py_ssize_t stride  # the same for all bands of a level
    int16_t* score
    int8_t* sign  # 0 until significant
    const int8_t* earlier_signs[2]  # of the same band in the two channels before, if there is one
    Model* significance_models
    Model* sign_models
    uint64_t shares[4]  # what a significant coefficient adds to its left, above, below and to its children
    int16_t right_shares[2]
    uint8_t* rank  # 1 + the rank of the set that has its corner here, in rows of whole words
    int words  # in a row of the bitmaps:
    uint64_t* significant
    uint64_t* open  # not significant, and not yet decided in this plane
    uint64_t* hit  # this and the next only when encoding: reaches this plane's threshold
    uint64_t* negative
    int32_t* peaks  # for each word, the bits that any of its magnitudes has

    Found* found
    int count
    int old  # how many were found in earlier planes,
    int refined  # and how many of those have this plane's bit
    int shared  # how many have raised the scores of other bands
    int counted  # `count` and `refined` when the error was last reckoned
    int counted_refined


cdef struct Unit:
    Coder coder
    Stream stream
    int shift  # of the models, but for those of the hottest decisions
    Model* models
    Band* bands
    int band_count
    int strategy
    bint finishing  # bands may leave their low planes to the finishing coder
    Model leaving
    int64_t dilation_bytes  # encoding: dense bands leave once this many are written
    const int16_t* weights  # WEIGHTS for each orientation
    uint8_t score_class[2 * MAX_SCORE + 1]
    int* pending  # room for a number for each coefficient
    int64_t groups[MAX_GROUP + 1][3]  # P of Fig. 8: by N, how often M was 0, 1 and more


cdef inline bint decision(Unit* u, Model* model, bint bit) noexcept nogil:
    return code(&u.coder, model, u.shift, bit)


cdef inline int root_rank(Band* b) noexcept nogil:
    cdef int rank = 0
    while 1 << rank < max(b.height, b.width):
        rank += 1
    return rank


cdef inline uint64_t bit_of(int x) noexcept nogil:
    return <uint64_t>1 << (x & 63)


cdef inline bint is_open(Band* b, int y, int x) noexcept nogil:
    return 0 <= y < b.height and 0 <= x < b.width and b.open[y * b.words + (x >> 6)] & bit_of(x) != 0


cdef inline unsigned open_neighbours(Band* b, int y, int x) noexcept nogil:
    """A bit for each of B1 to B12."""
    cdef const uint64_t* row = b.open + y * b.words + (x >> 6)
    cdef int at, left = (x & 63) - 2
    cdef unsigned bits = 0
    if 2 <= y < b.height - 2 and 0 <= left < 60:
        return (
            (row - 2 * b.words)[0] >> left + 2 & 1 | ((row - b.words)[0] >> left + 1 & 7) << 1
            | (row[0] >> left & 3) << 4 | (row[0] >> left + 3 & 3) << 6
            | (row[b.words] >> left + 1 & 7) << 8 | (row[2 * b.words] >> left + 2 & 1) << 11
        )
    for at in range(NEIGHBOURS):
        bits |= is_open(b, y + DOWN[at], x + RIGHT[at]) << at
    return bits


cdef inline bint is_hit(Band* b, int y, int x) noexcept nogil:
    return b.hit[y * b.words + (x >> 6)] >> (x & 63) & 1


cdef inline void close(Band* b, int y, int x) noexcept nogil:
    b.open[y * b.words + (x >> 6)] &= ~bit_of(x)


cdef inline bint is_negative(Coder* c, Band* b, int y, int x) noexcept nogil:
    return c.encoding and b.negative[y * b.words + (x >> 6)] >> (x & 63) & 1 != 0


cdef inline void record(Band* b, int y, int x, bint negative) noexcept nogil:
    """Enter a coefficient whose sign has just been coded."""
    b.found[b.count] = Found(y=y, x=x, magnitude=1 << b.plane)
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
            if encoding and b.peaks[at] >> b.plane:
                b.hit[at] = magnitudes_reaching(
                    b.values + y * b.values_stride + 64 * word, count, 1 << b.plane
                )
            at += 1
