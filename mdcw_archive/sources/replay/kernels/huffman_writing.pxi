# Writing a scan from its coefficients and its edits.

cdef struct Pen:
    # The first `count` bits of the byte at `at` are the low bits of `word`.
    uint8_t* at
    uint64_t word
    uint64_t count


cdef inline void write_bits(Pen* p, uint64_t bits, uint64_t count) noexcept nogil:
    """At most 32 of them."""
    p.word, p.count = p.word << count | bits, p.count + count
    store_big(p.at, p.word << (-p.count & 63))
    p.at, p.count = p.at + (p.count >> 3), p.count & 7


cdef inline int bit_length(uint64_t number) noexcept nogil:
    return 63 - leading_zeros(2 * number + 1)


cdef inline void write_symbol(Pen* p, const Table* table, uint8_t symbol, uint32_t bits,
                              int count) noexcept nogil:
    write_bits(p, <uint64_t>table.codes[symbol] << count | bits & below(count), table.lengths[symbol] + count)


cdef inline void write_value(Pen* p, const Table* table, int zeros, int value, int shift) noexcept nogil:
    cdef int magnitude = abs(value) >> shift, size = bit_length(magnitude)
    write_symbol(p, table, zeros << 4 | size, magnitude ^ value >> 31, size)


cdef inline void write_refinements(Pen* p, const int16_t* block, uint64_t places, int shift) noexcept nogil:
    while places:
        write_bits(p, abs(<int>block[lowest_bit(places)]) >> shift & 1, 1)
        places &= places - 1


cdef class ScanWriter(Scan):
    """Any blocks and edits give some bytes. Only a checksum tells whether they are the right ones."""

    cdef bytes corrections
    cdef Edits edits
    cdef Pen pen  # in `plain`
    cdef Buffer held  # the refining bits of the blocks in the end-of-band run, which follow its symbol
    cdef Pen holding
    cdef int fill

    def __init__(self, scan, list codes, bytes corrections):
        super().__init__(scan, codes)
        self.corrections, self.fill = corrections, 0xFF
        self.edits.at = corrections
        self.edits.end = self.edits.at + len(corrections)
        load_edit(&self.edits)
        if not (reserve(&self.plain, 0) and reserve(&self.held, 8 * LONGEST_END_RUN * self.refining)):
            raise MemoryError
        self.holding.at = self.held.data

    def __dealloc__(self):
        free(self.held.data)

    def write(self, list blocks):
        """Returns the next bytes of the scan."""
        self.code_rows(blocks)
        self.stuff()
        return take(&self.out)

    cdef inline int64_t token(self, int64_t usual) noexcept nogil:
        cdef int64_t action = edit_due(&self.edits)
        token_done(&self.edits)
        return usual if action == NO_EDIT else action

    cdef inline bint take_pen(self, Pen* p) noexcept nogil:
        """With room for a block and all that is held."""
        if not reserve(&self.plain, BLOCK_BYTES + (self.holding.at - self.held.data)):
            return False
        p[0] = Pen(self.plain.data + self.plain.size, self.pen.word, self.pen.count)
        return True

    cdef inline void return_pen(self, const Pen* p) noexcept nogil:
        self.plain.size, self.pen.word, self.pen.count = p.at - self.plain.data, p.word, p.count

    cdef void stuff(self) noexcept nogil:
        """Move the whole bytes that are written to `out`, with a 0 after each 0xFF."""
        cdef const uint8_t* at = self.plain.data
        cdef const uint8_t* end = at + self.plain.size
        cdef const uint8_t* found = <const uint8_t*>memchr(at, 0xFF, end - at)
        cdef uint8_t zero = 0
        while found:
            append(&self.out, at, found + 1 - at)
            append(&self.out, &zero, 1)
            at = found + 1
            found = <const uint8_t*>memchr(at, 0xFF, end - at)
        append(&self.out, at, end - at)
        self.plain.size = 0

    cdef void end_interval(self, bint last) noexcept nogil:
        cdef Pen p
        cdef int64_t place = 0, token
        cdef uint8_t byte
        if not self.take_pen(&p):
            return
        self.write_end_run(&p, self.members[0].ac)
        self.fill = self.token(self.fill) & 0xFF
        write_bits(&p, self.fill & below(-p.count & 7), -p.count & 7)
        self.return_pen(&p)
        self.stuff()
        while not last:
            token = self.token(self.usual_gap(place))
            if token >= END_OF_GAP:
                return
            byte, place = token, place + 1
            append(&self.out, &byte, 1)

    cdef void code_block(self, Member* member, int16_t* block) noexcept nogil:
        cdef Pen p
        cdef int64_t edit = self.token(0)
        if not self.take_pen(&p):
            return
        if self.first == 0 and self.refining:
            write_bits(&p, block[0] >> self.shift & 1, 1)
        elif self.first == 0:
            write_value(&p, member.dc, 0, <int16_t>((block[0] >> self.shift) - member.last_dc), 0)
            member.last_dc = block[0] >> self.shift
        if self.last and self.refining:
            self.write_finer_ac(&p, member.ac, block, edit)
        elif self.last:
            self.write_ac(&p, member.ac, block, edit)
        self.return_pen(&p)

    cdef inline void write_end_run(self, Pen* p, const Table* table) noexcept nogil:
        cdef int bits = bit_length(self.run) - 1
        cdef Py_ssize_t at
        if not self.run:
            return
        write_symbol(p, table, bits << 4, self.run, bits)
        self.run = 0
        if self.refining:
            for at in range(self.holding.at - self.held.data):
                write_bits(p, self.held.data[at], 8)
            write_bits(p, self.holding.word & below(self.holding.count), self.holding.count)
            self.holding = Pen(self.held.data, 0, 0)

    cdef inline void join_end_run(self, Pen* p, const Table* table) noexcept nogil:
        self.run += 1
        if self.run == LONGEST_END_RUN or not self.progressive:
            self.write_end_run(p, table)

    cdef inline void write_ac(self, Pen* p, const Table* table, const int16_t* block,
                              int64_t edit) noexcept nogil:
        cdef int shift = self.shift, place = max(self.first, 1), found
        cdef uint64_t places = reaching(block, 1 << shift) & self.band
        if places or edit:
            self.write_end_run(p, table)
        while places:
            found, places = lowest_bit(places), places & places - 1
            while unlikely(found - place >= 16):
                write_symbol(p, table, ZERO_RUN, 0, 0)
                place += 16
            write_value(p, table, found - place, block[found], shift)
            place = found + 1
        while edit > SPLIT and place <= self.last:
            write_symbol(p, table, ZERO_RUN, 0, 0)
            place, edit = place + 16, edit - 2
        if place <= self.last:
            self.join_end_run(p, table)

    cdef inline void write_finer_ac(self, Pen* p, const Table* table, const int16_t* block,
                                    int64_t edit) noexcept nogil:
        cdef uint64_t left = self.band, known = reaching(block, 2 << self.shift), zeros
        cdef uint64_t new = reaching(block, 1 << self.shift) & ~known
        cdef int place, skipped
        if left & new or edit:
            self.write_end_run(p, table)
        while left & new:
            zeros, skipped = left & ~known, 0
            while skipped < 15 and not zeros & -zeros & new:
                zeros, skipped = zeros & zeros - 1, skipped + 1
            place = lowest_bit(zeros)
            write_symbol(p, table, skipped << 4 | new >> place & 1, block[place] > 0, new >> place & 1)
            write_refinements(p, block, left & known & below(place), self.shift)
            left &= ~below(place) << 1
        if left:
            write_refinements(&self.holding, block, left & known, self.shift)
            self.join_end_run(p, table)
