# What the DCT coder knows of a component and of a line, and its loops in C.

cdef extern from "dct_lines.h" nogil:
    enum:
        GROUP, STATES, WHOLE_CHANCE, LEAST_STATE, MISS_BITS, FACTOR_BITS, MOST_QUOTIENT, ESCAPE, WIDE_TABLE
        FILLER, FLAG_CLASSES
    ctypedef struct Slots:
        uint16_t start
        uint16_t end
    ctypedef struct Evidence:
        int32_t slope
        int32_t curvature
    ctypedef struct Lesson:
        pass
    void prepare_rans()
    uint8_t* write_groups(uint32_t*, uint8_t*, const Slots*, int64_t)
    void look_up(const uint16_t*, const uint16_t*, const int16_t*, Slots*, int)
    void sum_taps(const int16_t**, const int16_t*, int, Py_ssize_t, const int32_t*, int, int32_t*)
    const uint8_t* read_symbols(uint32_t*, const uint8_t*, const uint16_t*, const uint16_t*, int16_t*, int)
    const uint8_t* read_lows(uint32_t*, const uint8_t*, const int16_t*, int16_t*, int)
    int list_lows(const int16_t*, const int16_t*, Slots*, int)
    void choose_tables(const int32_t*, const int32_t*, uint16_t*, int16_t*, int16_t*, int16_t*, int)
    void split_values(const int16_t*, const int16_t*, const int16_t*, const int16_t*, int16_t*, int16_t*,
                      int16_t*, int)
    void join_values(const int16_t*, const int16_t*, const int16_t*, const int16_t*, const int16_t*,
                     int16_t*, int)
    bint any_escape(const int16_t*, const Slots*, int)
    bint quotients_of(const int16_t*, int16_t*, int)
    void find_errors(const int16_t*, const int32_t*, int16_t*, int)
    void collect(const int16_t*, const int32_t*, int, int16_t*)
    void disperse(const int16_t*, const int32_t*, int, int16_t*)
    void note_misses(const int16_t*, const int16_t*, int16_t*, int16_t*, int16_t*, int)
    void note_band(const int16_t*, Py_ssize_t, int16_t*, int16_t*, int16_t*, int)
    bint any_of_group(const int16_t*)
    int flag_model(const int16_t*, const int16_t*)
    void find_lessons(const int16_t*, const int32_t*, int, Lesson*, Lesson*, int)
    Evidence weigh_terms(const int16_t*, const int32_t*, const Lesson*, int, int)
    void transpose_line(int16_t**, int, int16_t*, Py_ssize_t, int, bint)

cdef enum:
    BANDS = 64
    MOST_COMPONENTS = 4
    MOST_COLUMNS = 1024  # of blocks; sums over a line then fit in 32 bits
    MOST_GROUPS = MOST_COLUMNS // GROUP
    MOST_TAPS = 36  # of a mean or a scale
    CACHE_LINE = 64
    BORDER = 2  # lines before and after those of a plane
    SEGMENT_GROUPS = 1 << 16  # the encoder holds this many groups at most, and one line
    STATE_BYTES = 4 * STATES
    ESCAPE_MODELS = 64
    KEPT_BITS = 8  # weights are kept this much finer than they are used
    OBSERVATION = 16  # what a symbol adds to its count
    MOST_COUNTED = 1 << 19  # a table's counts are halved at this total
    ASKED_BELOW = 8192  # a group has a flag if its chance of being live is below this many 65536ths
    FLAG_SHIFT = 6
    WOKEN_SCALE = 1 << FACTOR_BITS + MISS_BITS - 4  # added to the scales of a group whose flag is set
    GROUPS_PER_PACE = 256  # with each of so many that have taught, one more line is passed over,
    SLOWEST_PACE = 8  # until only one in this many teaches
    GUIDED_BANDS = 1 << 1 | 1 << 3 | 1 << 10 | 1 << 21  # before these, the guide is made anew
    FIRST_MISS = 8 << MISS_BITS  # what the first line of DC values is expected to miss by

cdef enum:
    # The planes of a component. Those of misses are used again by later bands.
    VALUES = 0
    KEPT_MISSES = 24
    KEPT_NEAR = 16
    MISSES = VALUES + BANDS
    NEAR = MISSES + KEPT_MISSES
    ERRORS = NEAR + KEPT_NEAR
    WIDE, FAST, SLOW, LEVELS, ACROSS, DOWNWARD, GUIDE, EIGHTH, PLANES


cdef struct Component:
    int rows  # of blocks
    int columns
    int width  # the columns, in whole groups
    Py_ssize_t stride  # from a line to the next
    Py_ssize_t plane  # from a plane to the next
    int16_t* planes  # the first line of the first


cdef struct Predictor:
    # Of the means or the scales of one band.
    int count
    const int16_t* taps[MOST_TAPS]
    int16_t weights[MOST_TAPS]
    int32_t* kept
    int64_t curvatures[MOST_TAPS]
    int64_t dampings[MOST_TAPS]


cdef struct Learning:
    # How the weights of a mean or a scale learn.
    int coarser  # how many low bits are dropped from the product of a term and its inverse
    int fading  # the curvatures fade by one part in 2**fading for each group
    int caution  # how many times the curvature of the line itself damps a step


cdef struct Tables:
    uint16_t slots[(FILLER + 1) * WIDE_TABLE]
    int32_t counts[(FILLER + 1) * WIDE_TABLE]  # each context ends with how many more symbols its slots serve


cdef struct Work:
    # Working rows for one line. They hold the live groups side by side.
    int32_t means[MOST_COLUMNS + GROUP]
    int32_t scales[MOST_COLUMNS + GROUP]
    uint16_t contexts[MOST_COLUMNS]
    int16_t shifts[MOST_COLUMNS]
    int16_t centres[MOST_COLUMNS]
    int16_t flips[MOST_COLUMNS]
    int16_t values[MOST_COLUMNS]
    int16_t quotients[MOST_COLUMNS]
    int16_t lows[MOST_COLUMNS]
    int16_t symbols[MOST_COLUMNS]
    int16_t errors[MOST_COLUMNS]
    Lesson mean_lessons[MOST_GROUPS]
    Lesson scale_lessons[MOST_GROUPS]
    int16_t spare[MOST_COLUMNS]
    int32_t live[MOST_GROUPS + 1]  # where each starts in the line
    Model* unasked[MOST_GROUPS]  # the model of its flag if none was coded, and else null
    int groups
    int count  # of their places,
    int real  # and of those that lie in the picture


cdef inline Py_ssize_t aligned(Py_ssize_t size) noexcept nogil:
    return size + CACHE_LINE - 1 & -CACHE_LINE


cdef inline int16_t* line_of(const Component* c, int plane, int line) noexcept nogil:
    return c.planes + plane * c.plane + line * c.stride


cdef inline int row_after(const Component* c, int row) noexcept nogil:
    """A line runs up and to the right, and continues at the bottom when it leaves the top."""
    return (row if row else c.rows) - 1


cdef inline void wrap(const Component* c, int plane) noexcept nogil:
    """Let the first line of a plane follow its last."""
    memcpy(line_of(c, plane, -1), line_of(c, plane, c.rows - 1), c.width * sizeof(int16_t))
    memcpy(line_of(c, plane, c.rows), line_of(c, plane, 0), c.width * sizeof(int16_t))


cdef inline void clear(const Component* c, int plane) noexcept nogil:
    """With its border, and the group before that."""
    memset(line_of(c, plane, -BORDER) - GROUP, 0, c.plane * sizeof(int16_t))


cdef inline void clear_border(const Component* c, int plane) noexcept nogil:
    cdef int line
    memset(line_of(c, plane, -BORDER) - GROUP, 0, (BORDER * c.stride + GROUP) * sizeof(int16_t))
    memset(line_of(c, plane, c.rows), 0, BORDER * c.stride * sizeof(int16_t))
    for line in range(c.rows):
        memset(line_of(c, plane, line) + c.width, 0, GROUP * sizeof(int16_t))
