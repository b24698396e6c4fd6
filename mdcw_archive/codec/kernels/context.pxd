# The `context` coder. A score estimates a magnitude from its neighbours, in 256ths of the plane's
# threshold. It sets both the order of dilation and the model of each decision.

from libc.stdint cimport int8_t, int16_t, int32_t, uint64_t
from libc.stdlib cimport abs

from mdcw_archive.codec.kernels.range_coder cimport Coder, Model, code
from mdcw_archive.codec.kernels.unit cimport (
    BORDER, CHILDREN, LL, MAX_SCORE, NEIGHBOURS, PARENT, WEIGHTS,
    Band, Found, Unit, close, is_hit, is_negative, is_open, lowest_bit, record, scores_reaching,
)

cdef enum:
    SIBLING_SHARE = 8
    CHANNEL_SHARE = 12
    REFINE_STAGE = 5
    LAST_PASS_STAGE = 6
    LAST_THRESHOLD = 5
    SCORE_CLASSES = 32
    BAND_CLASSES = 8
    SET_RANKS = 6
    SIGN_PATTERNS = 122  # of five signs, each -1, 0 or 1, where opposite patterns are one
    # Where each kind of decision has its models.
    WAKE_MODELS = 0
    SET_MODELS = WAKE_MODELS + 2
    SIGNIFICANCE_MODELS = SET_MODELS + SET_RANKS * 3 * 2
    REFINEMENT_MODELS = SIGNIFICANCE_MODELS + BAND_CLASSES * SCORE_CLASSES
    SIGN_MODELS = REFINEMENT_MODELS + 3 * SCORE_CLASSES
    CONTEXT_MODELS = SIGN_MODELS + 3 * 4 * SIGN_PATTERNS


cdef inline void classify_scores(Unit* u) noexcept nogil:
    """Three classes to the octave, from 4 up."""
    cdef long long score
    cdef int rank = 0
    for score in range(MAX_SCORE + 1):
        while score * score * score >= <long long>64 << rank:
            rank += 1
        u.score_class[score] = rank


cdef inline int class_of(Unit* u, int score) noexcept nogil:
    return u.score_class[min(score, MAX_SCORE)]


cdef inline Model* significance_models(Unit* u, Band* b) noexcept nogil:
    cdef int kind = 0 if b.orientation == LL else min(b.level, 3)
    return u.models + SIGNIFICANCE_MODELS + (kind + 4 * (b.channel > 0)) * SCORE_CLASSES


cdef inline Model* set_model(Unit* u, Band* _band, int rank, int origin, bint has_significant) noexcept nogil:
    return u.models + SET_MODELS + (min(rank, SET_RANKS - 1) * 3 + origin) * 2 + has_significant


cdef inline void double_scores(Band* b) noexcept nogil:
    cdef int16_t* score = b.score - BORDER * (b.stride + 1)
    cdef int at
    for at in range((b.height + 2 * BORDER) * b.stride):
        score[at] = min(<int16_t>(2 * score[at]), <int16_t>MAX_SCORE)


cdef inline void mark_scored(Band* b) noexcept nogil:
    """Note the bands that `share` reaches from one that is awake."""
    cdef (Band*)[6] reached = [b, b.parent, b.child, b.siblings[0], b.siblings[1], b.next]
    cdef int at
    for at in range(6):
        if reached[at]:
            reached[at].scored = True


cdef inline void share(Unit* u, Band* b, int y, int x) noexcept nogil:
    """Raise the score of every coefficient that has this one in its neighbourhood (Fig. 3)."""
    cdef const int16_t* weight = u.weights + WEIGHTS * b.orientation
    cdef int stride = b.stride, at = y * stride + x
    cdef int16_t* score = b.score + at
    score[2 * stride] += weight[0]
    score[stride + 1] += weight[1]
    score[stride] += weight[2]
    score[stride - 1] += weight[3]
    score[2] += weight[4]
    score[1] += weight[5]
    (score - 1)[0] += weight[6]
    (score - 2)[0] += weight[7]
    score[1 - stride] += weight[8]
    score[-stride] += weight[9]
    score[-1 - stride] += weight[10]
    score[-2 * stride] += weight[11]
    if b.next:
        b.next.score[at] += CHANNEL_SHARE
    if b.orientation != LL:
        b.siblings[0].score[y * b.siblings[0].stride + x] += SIBLING_SHARE
        b.siblings[1].score[y * b.siblings[1].stride + x] += SIBLING_SHARE
    if b.parent:
        b.parent.score[(y >> 1) * b.parent.stride + (x >> 1)] += weight[CHILDREN] >> 2
    if b.child:
        stride = b.child.stride
        score = b.child.score + 2 * (y * stride + x)
        score[0] += weight[PARENT]
        score[1] += weight[PARENT]
        score[stride] += weight[PARENT]
        score[stride + 1] += weight[PARENT]


cdef inline int signum(int value) noexcept nogil:
    return (value > 0) - (value < 0)


cdef inline void accept(Unit* u, Coder* c, Band* b, int y, int x) noexcept nogil:
    """Code the sign of a coefficient that has turned out significant, and make it known."""
    cdef int stride = b.stride, at = y * stride + x
    cdef const int8_t* sign = b.sign + at
    cdef int pattern = (
        81 * signum((sign - 1)[0] + sign[1])
        + 27 * signum(sign[-stride] + sign[stride])
        + 9 * signum(sign[-stride - 1] + sign[stride + 1] - sign[1 - stride] - sign[stride - 1])
    )
    cdef int kind = 2 if b.previous else b.level > 1
    if b.previous:
        pattern += 3 * b.previous.sign[at] + (b.previous.previous.sign[at] if b.previous.previous else 0)
    else:
        pattern += 3 * signum((sign - 2)[0] + sign[2]) + signum(sign[-2 * stride] + sign[2 * stride])
    cdef Model* model = u.models + SIGN_MODELS + (4 * kind + b.orientation) * SIGN_PATTERNS + abs(pattern)
    cdef bint negative = code(c, model, is_negative(c, b, y, x) ^ (pattern < 0)) ^ (pattern < 0)
    if not c.stopped:
        record(c, b, y, x, negative)
        share(u, b, y, x)


cdef inline void dilate_pass(Unit* u, Band* b, int threshold) noexcept nogil:
    """Decide, in raster order, each open coefficient whose score has reached the threshold."""
    cdef Coder c = u.coder
    cdef Model* models = significance_models(u, b)
    cdef uint64_t open, due, hit, ahead
    cdef int16_t* score
    cdef int y, word, bit
    for y in range(b.height):
        for word in range(b.words):
            open = b.open[y * b.words + word]
            if not open:
                continue
            score = b.score + y * b.stride + 64 * word
            due = open & scores_reaching(score, threshold)
            if not due:
                continue
            hit = b.hit[y * b.words + word]
            while due:
                bit = lowest_bit(due)
                open ^= due & -due
                due &= due - 1
                if code(&c, models + class_of(u, score[bit]), hit >> bit & 1):
                    accept(u, &c, b, y, 64 * word + bit)
                    ahead = 2 * (score[bit + 1] >= threshold) + 4 * (score[bit + 2] >= threshold)
                    due |= open & (ahead << bit)
            b.open[y * b.words + word] = open
        if c.stopped:
            break
    u.coder = c


cdef inline void flood(Unit* u, Band* b, int start) noexcept nogil:
    """Dilate around the coefficients found from `start` on, and around those that this finds."""
    cdef int[NEIGHBOURS] down = [-2, -1, -1, -1, 0, 0, 0, 0, 1, 1, 1, 2]
    cdef int[NEIGHBOURS] right = [0, -1, 0, 1, -2, -1, 1, 2, -1, 0, 1, 0]
    cdef Model* models = significance_models(u, b)
    cdef int neighbour, y, x, score
    while start < b.count and not u.coder.stopped:
        for neighbour in range(NEIGHBOURS):
            y, x = b.found[start].y + down[neighbour], b.found[start].x + right[neighbour]
            score = b.score[y * b.stride + x]
            if score >= LAST_THRESHOLD and is_open(b, y, x):
                close(b, y, x)
                if code(&u.coder, models + class_of(u, score), is_hit(b, y, x)):
                    accept(u, &u.coder, b, y, x)
        start += 1


cdef inline void grow_seed(Unit* u, Band* b, int y, int x) noexcept nogil:
    cdef int start = b.count
    accept(u, &u.coder, b, y, x)
    flood(u, b, start)


cdef inline void refine(Unit* u, Band* b) noexcept nogil:
    cdef Coder c = u.coder
    cdef Found* found = b.found
    cdef Found* end = b.found + b.old
    cdef int plane = b.plane, model
    cdef int32_t known, bit
    while found < end:
        known = found.magnitude >> plane + 1
        model = 2 * SCORE_CLASSES
        if known < 4:
            model = (known >> 1) * SCORE_CLASSES + class_of(u, b.score[found.y * b.stride + found.x])
        bit = code(&c, u.models + REFINEMENT_MODELS + model, found.magnitude >> plane & 1)
        if c.stopped:
            break
        found.magnitude |= bit << plane
        found += 1
    b.refined = found - b.found
    u.coder = c


cdef inline void context_stage(Unit* u, Band* b) noexcept nogil:
    """Any stage but the search."""
    cdef int[LAST_PASS_STAGE + 1] thresholds = [256, 128, 64, 32, 13, 0, LAST_THRESHOLD]
    cdef int start = b.count
    if b.stage == REFINE_STAGE:
        refine(u, b)
    else:
        dilate_pass(u, b, thresholds[b.stage])
    if b.stage == LAST_PASS_STAGE:
        flood(u, b, start)
