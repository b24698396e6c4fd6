# Reading a scan: its coefficients, and the edits that make the writer repeat it.

cdef struct Cursor:
    const uint8_t* data  # followed by BLOCK_BYTES of 0
    int64_t at  # in bits
    uint64_t word  # the bits after the last symbol


cdef inline uint64_t bits_at(const Cursor* c) noexcept nogil:
    return load_big(c.data + (c.at >> 3)) << (c.at & 7)


cdef inline int read_symbol(Cursor* c, const Table* table) noexcept nogil:
    """Returns -1 if no code fits."""
    cdef uint64_t word = bits_at(c)
    cdef int entry = table.quick[word >> 64 - QUICK_BITS], length = entry >> 8, symbol = entry & 0xFF
    if unlikely(not entry):
        length = 1
        while word >> 64 - LONGEST_CODE >= table.limits[length]:
            if length == LONGEST_CODE:
                return -1
            length += 1
        symbol = table.symbols[<int>(word >> 64 - length) + table.offsets[length]]
    c.at, c.word = c.at + length, word << length
    return symbol


cdef inline int bits_after_symbol(Cursor* c, int count) noexcept nogil:
    c.at += count
    return c.word >> 32 >> 32 - count


cdef inline int value_after_symbol(Cursor* c, int size) noexcept nogil:
    cdef int negative = ~(<int64_t>c.word >> 63)
    return bits_after_symbol(c, size) + (negative & 1 - (1 << size))


cdef inline int read_bit(Cursor* c) noexcept nogil:
    c.at += 1
    return c.data[c.at - 1 >> 3] >> (-c.at & 7) & 1


cdef inline void read_refinements(Cursor* c, int16_t* block, uint64_t places, int shift) noexcept nogil:
    cdef int16_t* value
    while places:
        value, places = block + lowest_bit(places), places & places - 1
        value[0] += (read_bit(c) << shift) * (value[0] >> 15 | 1)


cdef class ScanReader(Scan):
    """Reads a scan into blocks that start as zeros. Raises ValueError if it cannot be replayed."""

    cdef const uint8_t[::1] data
    cdef int64_t start, stop  # the interval in hand, up to the first marker
    cdef Cursor cursor
    cdef int64_t agreed  # tokens since the last edit
    cdef int fill
    cdef bint run_is_open  # the writer would add an empty block to the last end-of-band run

    def __init__(self, scan, list codes, const uint8_t[::1] data):
        """`data` starts after the scan's header, and ends at the next marker that is no restart."""
        super().__init__(scan, codes)
        self.data, self.fill = data, 0xFF
        self.load_interval()

    def read(self, list blocks):
        self.code_rows(blocks)
        if self.failed:
            raise ValueError("a scan is broken")

    def result(self):
        """After the last row: how many bytes the scan has, and its edits."""
        return self.start, take(&self.out)

    cdef void load_interval(self) noexcept nogil:
        cdef int64_t size = self.data.shape[0]
        cdef const uint8_t* at
        cdef const uint8_t* found
        self.stop, self.plain.size = self.start, 0
        while self.stop < size:
            at = &self.data[self.stop]
            found = <const uint8_t*>memchr(at, 0xFF, size - self.stop)
            found = found if found else at + (size - self.stop)
            self.stop += found - at
            if self.stop + 1 >= size or found[1]:
                append(&self.plain, at, found - at)
                break
            append(&self.plain, at, found + 1 - at)
            self.stop += 2
        if reserve(&self.plain, BLOCK_BYTES):
            memset(self.plain.data + self.plain.size, 0, BLOCK_BYTES)
        self.failed |= self.plain.failed
        self.cursor = Cursor(self.plain.data, 0, 0)

    cdef inline void token(self, bint usual, int action) noexcept nogil:
        if unlikely(not usual):
            write_number(&self.out, self.agreed)
            write_number(&self.out, action)
            self.agreed = -1
        self.agreed += 1

    cdef void end_interval(self, bint last) noexcept nogil:
        self.failed |= self.run > 0
        if self.failed:
            return
        cdef int spare = -self.cursor.at & 7, padding = bits_at(&self.cursor) >> 32 >> 32 - spare
        cdef int64_t at
        cdef bint usual = padding == self.fill & below(spare)
        if not usual:
            self.fill = padding | 0xFF & ~below(spare) if padding else 0
        self.token(usual, self.fill)
        self.start, self.run_is_open = self.stop, False
        for at in range(self.cursor.at + 7 >> 3, self.plain.size):
            self.start -= 1 + (self.plain.data[at] == 0xFF)
        if not last:
            self.read_gap()

    cdef void read_gap(self) noexcept nogil:
        cdef int64_t at, end = self.stop + 2
        while end <= self.data.shape[0] and (self.data[end - 2] != 0xFF or self.data[end - 1] & 0xF8 != 0xD0):
            end += 1
        if end > self.data.shape[0]:
            self.failed = True
            return
        for at in range(self.start, end):
            self.token(self.data[at] == self.usual_gap(at - self.start), self.data[at])
        self.token(True, END_OF_GAP)
        self.start = end
        self.load_interval()

    cdef void code_block(self, Member* member, int16_t* block) noexcept nogil:
        cdef Cursor c = self.cursor
        cdef int edit = 0
        if unlikely(self.failed):
            return
        if self.first == 0:
            edit = self.read_dc(&c, member, block)
        if self.last and self.refining:
            edit = self.read_finer_ac(&c, member.ac, block)
        elif self.last and not edit:
            edit = self.read_ac(&c, member.ac, block)
        self.token(edit <= 0, edit)
        self.cursor.at, self.failed = c.at, edit < 0 or c.at > 8 * self.plain.size

    # Each of these returns the block's edit: 0 for none, and -1 if the block is broken.

    cdef inline int read_dc(self, Cursor* c, Member* member, int16_t* block) noexcept nogil:
        if self.refining:
            block[0] |= read_bit(c) << self.shift
            return 0
        cdef int size = read_symbol(c, member.dc)
        if unlikely(not 0 <= size < 16):
            return -1
        member.last_dc += value_after_symbol(c, size)
        block[0] = member.last_dc * (1 << self.shift)
        return -(block[0] >> self.shift != member.last_dc)

    cdef inline int read_end_run(self, Cursor* c, int bits, bint at_start) noexcept nogil:
        cdef bint split = at_start and self.run_is_open
        self.run = (1 << bits) + bits_after_symbol(c, bits) - 1
        self.run_is_open = self.progressive and self.run + 1 < LONGEST_END_RUN
        return -1 if self.run and not self.progressive else split * SPLIT

    cdef inline int read_ac(self, Cursor* c, const Table* table, int16_t* block) noexcept nogil:
        cdef int symbol, size, first = max(self.first, 1), last = self.last, shift = self.shift
        cdef int place = first, needless = 0
        if self.run:
            self.run -= 1
            return 0
        while place <= last:
            symbol = read_symbol(c, table)
            size = symbol & 15
            if unlikely(not size):
                if symbol != ZERO_RUN:
                    return self.read_end_run(c, symbol >> 4, place == first) | needless << 1
                place, needless = place + 16, needless + 1
                continue
            place += symbol >> 4
            if unlikely(symbol < 0 or place > last or size + shift > 15):
                return -1
            block[place] = value_after_symbol(c, size) * (1 << shift)
            place, needless = place + 1, 0
        self.run_is_open = False
        return needless << 1

    cdef inline int read_finer_ac(self, Cursor* c, const Table* table, int16_t* block) noexcept nogil:
        cdef uint64_t left = self.band, known = reaching(block, 1), zeros
        cdef int symbol = 0, value, place, edit = 0
        cdef bint after_zero_run = False
        if self.run:
            self.run -= 1
            read_refinements(c, block, left & known, self.shift)
            return 0
        while left:
            symbol = read_symbol(c, table)
            if symbol & 15 == 0 and symbol != ZERO_RUN:
                edit = self.read_end_run(c, symbol >> 4, left == self.band)
                read_refinements(c, block, left & known, self.shift)
                return -1 if after_zero_run else edit
            zeros, after_zero_run = left & ~known, symbol == ZERO_RUN
            for _ in range(symbol >> 4):
                zeros &= zeros - 1
            if symbol & 15 > 1 or not zeros:
                return -1
            value, place = value_after_symbol(c, symbol & 1), lowest_bit(zeros)
            read_refinements(c, block, left & known & below(place), self.shift)
            block[place] = value * (1 << self.shift)
            left &= ~below(place) << 1
        self.run_is_open = False
        return -after_zero_run
