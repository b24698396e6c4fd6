# How the tables and the weights of the DCT coder follow the picture.

cdef void share_slots(int32_t* counts, uint16_t* slots) noexcept nogil:
    """A symbol that is rare enough gets no slot. The escape always has one."""
    cdef int64_t total = 1, below = 0
    cdef int symbol
    for symbol in range(ESCAPE + 1):
        total += counts[symbol]
    cdef int64_t factor = (<int64_t>(WHOLE_CHANCE - 1) << 24) // total
    for symbol in range(ESCAPE + 1):
        slots[symbol] = below * factor + (1 << 23) >> 24
        below += counts[symbol]
    slots[ESCAPE + 1] = slots[ESCAPE + 2] = WHOLE_CHANCE
    counts[WIDE_TABLE - 1] = 16 + total // (16 * OBSERVATION)
    if total >= MOST_COUNTED:
        for symbol in range(ESCAPE + 1):
            counts[symbol] = counts[symbol] + 1 >> 1


cdef void start_tables(Tables* tables, const int32_t[:, ::1] priors) noexcept nogil:
    cdef int at
    for at in range(FILLER):
        memcpy(tables.counts + at * WIDE_TABLE, &priors[at, 0], (ESCAPE + 1) * sizeof(int32_t))
        share_slots(tables.counts + at * WIDE_TABLE, tables.slots + at * WIDE_TABLE)
    for at in range(WIDE_TABLE):
        tables.slots[FILLER * WIDE_TABLE + at] = WHOLE_CHANCE * (at > MOST_QUOTIENT)


cdef void count_symbols(Tables* tables, const Work* w) noexcept nogil:
    cdef int32_t* counts
    cdef int at
    for at in range(w.real):
        counts = tables.counts + w.contexts[at]
        counts[w.symbols[at]] += OBSERVATION
        counts[WIDE_TABLE - 1] -= 1
        if not counts[WIDE_TABLE - 1]:
            share_slots(counts, tables.slots + w.contexts[at])


cdef inline void set_weight(Predictor* p, int tap, int64_t kept) noexcept nogil:
    p.kept[tap] = min(max(kept, -(0x7FFF << KEPT_BITS)), 0x7FFF << KEPT_BITS)
    p.weights[tap] = p.kept[tap] >> KEPT_BITS


cdef inline void learn(Predictor* p, const Work* w, Py_ssize_t start, const Lesson* lessons,
                       Learning way) noexcept nogil:
    """Move each weight by a damped step of Newton's method."""
    cdef int tap
    cdef int64_t damped, gain = 1 << FACTOR_BITS + KEPT_BITS - MISS_BITS + way.coarser
    cdef Evidence found
    for tap in range(p.count):
        found = weigh_terms(p.taps[tap] + start, w.live, lessons, w.groups, way.coarser)
        p.curvatures[tap] += found.curvature - (p.curvatures[tap] * w.groups >> way.fading)
        damped = p.curvatures[tap] + way.caution * <int64_t>found.curvature + p.dampings[tap]
        set_weight(p, tap, p.kept[tap] + found.slope * gain // damped)


cdef void teach(Tables* tables, Predictor* means, Predictor* scales, Work* w,
                Py_ssize_t start) noexcept nogil:
    count_symbols(tables, w)
    find_lessons(w.errors, w.scales, w.real, w.mean_lessons, w.scale_lessons, w.groups)
    learn(means, w, start, w.mean_lessons, Learning(coarser=3, fading=7, caution=2))
    learn(scales, w, start, w.scale_lessons, Learning(coarser=MISS_BITS, fading=7, caution=9))


cdef inline void teach_flags(Work* w) noexcept nogil:
    """The model of a flag that was not coded learns what it would have been."""
    cdef Model* model
    cdef int at
    for at in range(w.groups):
        model = w.unasked[at]
        if model and any_of_group(w.values + at * GROUP):
            model[0] += CERTAIN - model[0] >> FLAG_SHIFT
        elif model:
            model[0] -= model[0] >> FLAG_SHIFT
