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
    if total >= KNOBS[2]:
        for symbol in range(ESCAPE + 1):
            counts[symbol] = counts[symbol] + 1 >> 1


cdef void start_tables(Tables* tables, const int32_t[:, ::1] priors) noexcept nogil:
    cdef int at
    for at in range(FILLER):
        memcpy(tables.counts + at * WIDE_TABLE, &priors[at, 0], (ESCAPE + 1) * sizeof(int32_t))
        share_slots(tables.counts + at * WIDE_TABLE, tables.slots + at * WIDE_TABLE)
    for at in range(MOST_QUOTIENT + 1, WIDE_TABLE):
        tables.slots[FILLER * WIDE_TABLE + at] = WHOLE_CHANCE


cdef void count_symbols(Tables* tables, const Line* line) noexcept nogil:
    cdef int32_t* counts
    cdef int at
    for at in range(line.real):
        counts = tables.counts + line.contexts[at]
        counts[line.symbols[at]] += OBSERVATION
        counts[WIDE_TABLE - 1] -= 1
        if not counts[WIDE_TABLE - 1]:
            share_slots(counts, tables.slots + line.contexts[at])


cdef inline void set_weight(Predictor* p, int tap, int64_t kept) noexcept nogil:
    p.kept[tap] = min(max(kept, -(0x7FFF << KEPT_BITS)), 0x7FFF << KEPT_BITS)
    p.weights[tap] = p.kept[tap] >> KEPT_BITS


cdef void learn(Predictor* p, Line* line, Py_ssize_t start, bint of_means) noexcept nogil:
    """Move each weight by a damped step of Newton's method."""
    cdef const int16_t* lacks = &line.mean_lacks[0] if of_means else &line.scale_lacks[0]
    cdef int tap, bits = FACTOR_BITS - 3 if of_means else FACTOR_BITS
    cdef int64_t damped, gain = 1 << FACTOR_BITS + KEPT_BITS - (3 if of_means else 0)
    cdef Evidence found
    cdef int* k = KNOBS + (4 if of_means else 8)
    for tap in range(p.count):
        collect(p.taps[tap] + start, line.live, line.groups, line.spare)
        found = weigh_terms(line.spare, line.inverses, bits, lacks, line.count)
        p.curvatures[tap] += found.curvature - (p.curvatures[tap] * line.groups >> k[0])
        damped = (k[1] * p.curvatures[tap] >> 3) + k[2] * <int64_t>found.curvature + p.dampings[tap]
        set_weight(p, tap, p.kept[tap] + found.slope * gain // damped)
