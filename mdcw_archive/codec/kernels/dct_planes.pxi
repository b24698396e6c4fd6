# The planes of the DCT coder that depend on where a block lies in the picture.

cdef void transpose(const Component* c, int16_t[:, :, :] blocks, bint to_planes) noexcept nogil:
    """Between blocks and the planes of their bands. The DC values lie in LEVELS."""
    cdef int16_t* places[MOST_COLUMNS]
    cdef int16_t nothing[BANDS]
    cdef int line, x, y
    memset(nothing, 0, sizeof(nothing))
    for line in range(c.rows):
        y = line
        for x in range(c.width):
            places[x] = &blocks[y, x, 0] if x < c.columns else nothing
            y = row_after(c, y)
        if not to_planes:
            memcpy(line_of(c, VALUES, line), line_of(c, LEVELS, line), c.width * sizeof(int16_t))
        transpose_line(places, c.width, line_of(c, VALUES, line), c.plane, blocks.shape[2], to_planes)
        if to_planes:
            memcpy(line_of(c, LEVELS, line), line_of(c, VALUES, line), c.width * sizeof(int16_t))


cdef void relate_levels(const Component* c, int line, bint encoding, bint relative) noexcept nogil:
    """Turn a line's DC values into the differences that are coded, or those into the values.

    Values that have no mean taps are noise, and are coded as they are.
    """
    cdef int16_t* levels = line_of(c, LEVELS, line)
    cdef int16_t* differences = line_of(c, VALUES, line)
    cdef int x, y = line, base
    for x in range(c.columns):
        base = levels[x - 1] if line == 0 else levels[x - c.stride - (y == 0)]
        base *= relative
        if encoding:
            differences[x] = levels[x] - base
        else:
            levels[x] = differences[x] + base
        y = row_after(c, y)


cdef void note_slopes(const Component* c, int line) noexcept nogil:
    """How far each DC value lies above that of the block to its left, and that of the block above."""
    cdef const int16_t* levels = line_of(c, LEVELS, line)
    cdef int16_t* across = line_of(c, ACROSS, line)
    cdef int16_t* downward = line_of(c, DOWNWARD, line)
    cdef int x, y = line
    for x in range(c.columns):
        across[x] = levels[x] - levels[x - c.stride - 1] if x else 0
        downward[x] = levels[x] - levels[x - c.stride] if y else 0
        y = row_after(c, y)


cdef inline bint is_alike(const Component* c, const Component* other) noexcept nogil:
    return c.rows == other.rows and c.columns == other.columns


cdef inline int16_t fast_at(const Component* c, int y, int x) noexcept nogil:
    return line_of(c, FAST, (x + y) % c.rows)[x]


cdef void note_guide(const Component* c, const Component* first) noexcept nogil:
    """The activity of the first component, at two corners of each block of one that has another size."""
    cdef int lefts[MOST_COLUMNS]
    cdef int rights[MOST_COLUMNS]
    cdef int line, x, y, top, bottom, both
    for x in range(c.columns):
        lefts[x], rights[x] = x * first.columns // c.columns, ((x + 1) * first.columns - 1) // c.columns
    for y in range(c.rows):
        top, bottom, line = y * first.rows // c.rows, ((y + 1) * first.rows - 1) // c.rows, y
        for x in range(c.columns):
            both = fast_at(first, top, lefts[x]) + fast_at(first, bottom, rights[x])
            line_of(c, GUIDE, line)[x] = both >> 1
            line = line + 1 if line + 1 < c.rows else 0


cdef void start_band(const Component* c, int band) noexcept nogil:
    """Memory is used again from tile to tile. Only what would be read before it is written is cleared."""
    clear_border(c, VALUES + band)
    if band == 0:
        start_planes(c)
    else:
        clear_border(c, MISSES + band % KEPT_MISSES)


cdef void start_planes(const Component* c) noexcept nogil:
    cdef Py_ssize_t at
    cdef int plane
    for plane in range(ERRORS, EIGHTH):
        if plane != LEVELS:
            clear(c, plane)
    clear(c, MISSES)
    clear_border(c, LEVELS)
    for at in range(c.rows * c.stride):
        line_of(c, EIGHTH, 0)[at] = 1 << MISS_BITS - 3
    for at in range(c.width):
        line_of(c, WIDE, -1)[at] = line_of(c, MISSES, -1)[at] = FIRST_MISS
