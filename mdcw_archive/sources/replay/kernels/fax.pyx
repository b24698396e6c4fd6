"""CCITT Group 4 (ITU-T T.6), whose tokens are its code words. The names a0, a1, b1 and b2 are T.6's."""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from mdcw_archive.sources.replay.kernels cimport tokens
from mdcw_archive.sources.replay.kernels.tokens cimport (
    BATCH, ENDED, FULL, HUNGRY, MALFORMED, NO_EDIT, Bits, Buffer, Source, Status, append, edit_due,
    leading_zeros, load_big, peek, put, reserve, token_done, unlikely,
)

from mdcw_archive.limits import MAX_SIDE
from mdcw_archive.sources.replay.kernels.fax_codes import BLACK, MODES, WHITE

cdef enum:
    STRAIGHT = 3  # the vertical mode with a1 under b1
    PASS = 7
    HORIZONTAL = 8
    TERMINATORS = 64
    SYMBOLS = 104
    MODE_TABLE = 2  # after those of white and black runs
    LONGEST_WORD = 13
    EOFB = 0x001001
    EOFB_BITS = 24
    SENTINELS = 3


cdef struct Word:
    uint16_t code
    uint8_t bits  # 0 if there is no such word
    uint8_t symbol


cdef Word words[3][SYMBOLS]
cdef Word starting[3][1 << LONGEST_WORD]  # the word with which these bits start


cdef void fill_tables():
    cdef int spare, rest
    cdef Word word
    for table, texts in enumerate([WHITE, BLACK, MODES]):
        for symbol, text in enumerate(texts):
            word = Word(int(text, 2), len(text), symbol)
            words[table][symbol] = word
            spare = LONGEST_WORD - word.bits
            for rest in range(1 << spare):
                starting[table][word.code << spare | rest] = word


fill_tables()


cdef struct Rows:
    # Each row is the places at which its colour changes, in order, followed by SENTINELS times the width.
    # A run of no pixels is two changes at one place, and counts for the next row, as it does in libtiff.
    int32_t* above
    int32_t* coded
    int32_t* seen  # the changes of the current row's pixels, no two of which coincide
    int32_t* memory
    int32_t width, capacity


cdef struct Cursor:
    int32_t a0  # -1 at the start of a row
    int colour
    int runs  # of a horizontal mode, that are still to end
    int changes  # in `coded`
    int passed_above, passed  # how many of `above` and of `seen` lie at a0 or before it


cdef Cursor ROW_START = Cursor(a0=-1, colour=0, runs=0, changes=0, passed_above=0, passed=0)


cdef void start_rows(Rows* rows, int32_t width):
    if not 0 < width <= MAX_SIDE:
        raise ValueError(f"a row cannot have {width} pixels")
    rows.width, rows.capacity = width, 2 * width + 64
    cdef int64_t stride = rows.capacity + SENTINELS
    rows.memory = <int32_t*>malloc(3 * stride * sizeof(int32_t))
    if rows.memory == NULL:
        raise MemoryError
    rows.above, rows.coded, rows.seen = rows.memory, rows.memory + stride, rows.memory + 2 * stride
    close_row(rows.above, 0, width)


cdef inline void close_row(int32_t* changes, int count, int32_t width) noexcept nogil:
    changes[count] = changes[count + 1] = changes[count + 2] = width


cdef inline void next_row(Cursor* c, Rows* rows) noexcept nogil:
    close_row(rows.coded, c.changes, rows.width)
    rows.above, rows.coded = rows.coded, rows.above
    c[0] = ROW_START


cdef inline bint row_done(const Cursor* c, const Rows* rows) noexcept nogil:
    return c.a0 == rows.width and not c.runs


cdef inline int table_of(const Cursor* c) noexcept nogil:
    return c.colour if c.runs else MODE_TABLE


cdef inline const int32_t* find_b1(Cursor* c, const Rows* rows) noexcept nogil:
    """Point at b1, which b2 follows. a0 must lie before the end of the row."""
    while rows.above[c.passed_above] <= c.a0:
        c.passed_above += 1
    return rows.above + c.passed_above + ((c.passed_above ^ c.colour) & 1)


cdef inline int predict(Cursor* c, const Rows* rows) noexcept nogil:
    """Return the symbol that T.6 prescribes."""
    cdef int32_t a1, run, start = max(c.a0, 0)
    cdef const int32_t* b
    if start == rows.width:
        return 0
    while rows.seen[c.passed] <= start:
        c.passed += 1
    a1 = rows.seen[c.passed] if c.passed & 1 == c.colour else start
    if c.runs:
        run = a1 - start
        return run if run < TERMINATORS else min(TERMINATORS - 1 + (run >> 6), SYMBOLS - 1)
    b = find_b1(c, rows)
    if b[1] < a1:
        return PASS
    return STRAIGHT + a1 - b[0] if -STRAIGHT <= a1 - b[0] <= STRAIGHT else HORIZONTAL


cdef inline bint follow(Cursor* c, const Rows* rows, int symbol) noexcept nogil:
    """Move past a symbol. Return whether it stays within what is left of the row."""
    cdef int32_t start = max(c.a0, 0)
    if c.runs:
        c.a0 += symbol if symbol < TERMINATORS else symbol - (TERMINATORS - 1) << 6
        c.colour ^= symbol < TERMINATORS
        c.runs -= symbol < TERMINATORS
    elif symbol == HORIZONTAL:
        c.a0, c.runs = start, 2
    elif symbol == PASS:
        c.a0 = find_b1(c, rows)[1]
    else:
        c.a0 = find_b1(c, rows)[0] + symbol - STRAIGHT
        c.colour ^= 1
    if c.colour != c.changes & 1 and c.a0 < rows.width:
        if unlikely(c.changes == rows.capacity):
            return False
        rows.coded[c.changes] = c.a0
        c.changes += 1
    return start <= c.a0 <= rows.width


cdef void find_changes(const uint8_t* row, int32_t width, int32_t* changes) noexcept nogil:
    cdef uint64_t word, edges, before = 0
    cdef uint8_t rest[8]
    cdef int32_t start
    cdef int place, count = 0
    for start in range(0, width, 64):
        if start + 64 <= width:
            word = load_big(row + (start >> 3))
            edges = word ^ (word >> 1 | before << 63)
        else:
            memset(rest, 0, 8)
            memcpy(rest, row + (start >> 3), width - start + 7 >> 3)
            word = load_big(rest)
            edges = (word ^ (word >> 1 | before << 63)) & ~(~<uint64_t>0 >> width - start)
        before = word
        while edges:
            place = leading_zeros(edges)
            edges ^= <uint64_t>1 << 63 - place
            changes[count] = start + place
            count += 1
    close_row(changes, count, width)


cdef void drop_empty_runs(const int32_t* coded, int32_t width, int32_t* seen) noexcept nogil:
    cdef int count = 0
    while coded[0] < width:
        if coded[0] == coded[1]:
            coded += 2
        else:
            seen[count] = coded[0]
            count += 1
            coded += 1
    close_row(seen, count, width)


cdef void paint(uint8_t* row, int32_t width, const int32_t* changes) noexcept nogil:
    """Draw a row from the places where its colour changes. The byte after it may be touched."""
    cdef int32_t start, stop
    memset(row, 0, (width >> 3) + 1)
    while changes[0] < width:
        start, stop = changes[0], changes[1]
        row[start >> 3] |= 0xFF >> (start & 7)
        if stop >> 3 > start >> 3:
            memset(row + (start >> 3) + 1, 0xFF, (stop >> 3) - (start >> 3))
        row[stop >> 3] &= ~(0xFF >> (stop & 7))
        changes += 2


cdef class Parser(tokens.Parser):
    """A Group 4 decoder of up to `height` rows. Anything may follow them."""

    name = "Group 4"
    cdef Rows rows
    cdef Cursor cursor
    cdef int64_t missing
    cdef Buffer symbols  # of the current row, when recording

    def __init__(self, int64_t height, int32_t width):
        start_rows(&self.rows, width)
        self.missing, self.cursor = height, ROW_START
        self.end_code, self.end_bits = EOFB, EOFB_BITS

    def __dealloc__(self):
        free(self.rows.memory)
        free(self.symbols.data)

    cdef Status parse(self) noexcept nogil:
        cdef Source* source = &self.source
        cdef Cursor* c = &self.cursor
        cdef Word word
        while source.last or source.at + EOFB_BITS <= source.end:
            if c.a0 < 0:
                if self.missing <= 0 or self.at_end_code():
                    return ENDED
                if self.out.size >= BATCH and not self.recording:
                    return FULL
            word = starting[table_of(c)][peek(source, LONGEST_WORD)]
            source.at += word.bits
            if not word.bits or source.at > source.end or not follow(c, &self.rows, word.symbol):
                return MALFORMED
            if self.recording:
                append(&self.symbols, &word.symbol, 1)
            if row_done(c, &self.rows):
                self.end_row()
        return HUNGRY

    cdef void end_row(self) noexcept nogil:
        cdef Rows* rows = &self.rows
        close_row(rows.coded, self.cursor.changes, rows.width)
        if self.recording:
            drop_empty_runs(rows.coded, rows.width, rows.seen)
            self.judge()
        elif reserve(&self.out, rows.width >> 3):
            paint(self.out.data + self.out.size, rows.width, rows.coded)
            self.out.size += rows.width + 7 >> 3
        next_row(&self.cursor, rows)
        self.missing -= 1

    cdef void judge(self) noexcept nogil:
        """Compare the symbols of a row with the frozen encoder's."""
        cdef Cursor c = ROW_START
        cdef int64_t at
        self.out.failed |= self.symbols.failed
        for at in range(0 if self.symbols.failed else self.symbols.size):
            if self.symbols.data[at] == predict(&c, &self.rows):
                self.agreed += 1
            else:
                self.note(self.symbols.data[at])
            follow(&c, &self.rows, self.symbols.data[at])
        self.symbols.size = 0


cdef class Encoder(tokens.Encoder):
    """Codes rows of `width` pixels as T.6 prescribes."""

    cdef Rows rows

    def __init__(self, corrections, int32_t width):
        start_rows(&self.rows, width)

    def __dealloc__(self):
        free(self.rows.memory)

    cdef void put_end(self) noexcept:
        put(&self.out, &self.bits, EOFB, EOFB_BITS)

    cdef int64_t encode(self, const uint8_t* plain, int64_t size, bint last) noexcept nogil:
        cdef Rows rows = self.rows
        cdef Bits bits = self.bits
        cdef Cursor c = ROW_START
        cdef Word word
        cdef int64_t symbol, at = 0, row_bytes = rows.width + 7 >> 3
        while at + row_bytes <= size and not self.edits.damaged:
            find_changes(plain + at, rows.width, rows.seen)
            while not row_done(&c, &rows):
                symbol = edit_due(&self.edits)
                if symbol == NO_EDIT:
                    symbol = predict(&c, &rows)
                word = words[table_of(&c)][min(symbol, SYMBOLS - 1)]
                if unlikely(symbol >= SYMBOLS or not word.bits or not follow(&c, &rows, symbol)):
                    self.edits.damaged = True
                    break
                put(&self.out, &bits, word.code, word.bits)
                token_done(&self.edits)
            next_row(&c, &rows)
            at += row_bytes
        self.rows, self.bits = rows, bits
        return at
