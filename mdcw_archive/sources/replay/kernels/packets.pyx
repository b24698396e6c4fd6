"""PackBits, whose tokens are the header bytes of its packets."""

from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from mdcw_archive.sources.replay.kernels cimport tokens
from mdcw_archive.sources.replay.kernels.tokens cimport (
    BATCH, ENDED, FULL, HUNGRY, MALFORMED, NO_EDIT, Buffer, Status, edit_due, leading_zeros, load_big,
    reserve, token_done,
)

cdef enum:
    LONGEST = 128
    NO_OP = 128
    VIEW = LONGEST + 4  # the bytes on which the choice of a packet depends
    LONGEST_TRIAL = 1 << 20  # of a row that is tried out

cdef enum:  # settings
    ACROSS_ROWS = 2
    TRIAL = 4  # a row that would be shorter as literals alone is written so
    STYLE_SHIFT = 3

cdef enum Style:
    MERGING  # libtiff's: a pair between two single bytes joins their literal
    SKIPPING  # imagecodecs': a literal takes in one pair, if it can end at a later one
    PAIRS  # every pair is a run
    TRIPLES  # a run has at least three bytes
    LEADING_PAIRS  # a pair is a run, but does not end a literal
    LITERALS

SETTINGS = (
    *(style << STYLE_SHIFT | across for across in (0, ACROSS_ROWS) for style in range(LITERALS + 1)),
    SKIPPING << STYLE_SHIFT | TRIAL,
    PAIRS << STYLE_SHIFT | TRIAL,
)
"""The settings of the PackBits writers that recording tries."""


cdef inline int plain_length(int header) noexcept nogil:
    return header + 1 if header < NO_OP else 0 if header == NO_OP else 257 - header


cdef inline int packed_length(int header) noexcept nogil:
    return header + 2 if header < NO_OP else 1 if header == NO_OP else 2


cdef inline int next_pair(const uint8_t* plain, int at, int size) noexcept nogil:
    """Return the first place from `at` on whose byte equals the next, or else `size`."""
    cdef uint64_t differences, equal, low = 0x7F7F7F7F7F7F7F7FULL
    while at + 9 <= size:
        differences = load_big(plain + at) ^ load_big(plain + at + 1)
        equal = ~((differences & low) + low | differences | low)
        if equal:
            return at + (leading_zeros(equal) >> 3)
        at += 8
    while at + 1 < size:
        if plain[at] == plain[at + 1]:
            return at
        at += 1
    return size


cdef inline int run_length(const uint8_t* plain, int size) noexcept nogil:
    cdef uint64_t differences, same = plain[0] * 0x0101010101010101ULL
    cdef int at = 0
    while at + 8 <= size:
        differences = load_big(plain + at) ^ same
        if differences:
            return at + (leading_zeros(differences) >> 3)
        at += 8
    while at < size and plain[at] == plain[0]:
        at += 1
    return at


cdef inline bint is_triple(const uint8_t* plain, int at, int size) noexcept nogil:
    """Tell whether a third equal byte follows the pair at `at`."""
    return at + 2 < size and plain[at + 2] == plain[at]


cdef inline int literal_length(Style style, const uint8_t* plain, int size) noexcept nogil:
    cdef int later, at = size if style == LITERALS else next_pair(plain, 0, size)
    while at < min(size, <int>LONGEST) and style != PAIRS and not is_triple(plain, at, size):
        later = next_pair(plain, at + 2, size)
        if style == SKIPPING:
            return later if at + 2 < later < min(size, <int>LONGEST) else at
        if style == MERGING and (later == at + 2 or at + 2 > LONGEST):
            break
        at = later
    return at


cdef inline int choose(Style style, const uint8_t* plain, int64_t left) noexcept nogil:
    """Return the header of the packet that starts the `left` bytes that remain of a row."""
    cdef int size = min(left, <int64_t>VIEW)
    if style != LITERALS and size > 1 and plain[0] == plain[1]:
        if style != TRIPLES or is_triple(plain, 0, size):
            return 257 - run_length(plain, min(size, <int>LONGEST))
    return min(literal_length(style, plain, size), <int>LONGEST) - 1


cdef bint runs_pay(Style style, const uint8_t* row, int64_t size) noexcept nogil:
    cdef int64_t at = 0, spare = size + (size + LONGEST - 1) // LONGEST
    cdef int header = 0
    while at < size:
        header = choose(style, row + at, size - at)
        at += plain_length(header)
        spare -= packed_length(header)
    return spare > 0 or spare == 0 and header > NO_OP


cdef struct Predictor:
    Style style, row_style
    bint tries
    int64_t row, column
    int64_t lookahead  # bytes that must be at hand for a prediction


cdef inline Predictor start_predictor(int64_t settings, int64_t row) noexcept nogil:
    cdef Style style = <Style>min(settings >> STYLE_SHIFT, <int64_t>LITERALS)
    if settings & ACROSS_ROWS or row < 1:
        row = INT64_MAX
    cdef bint tries = settings & TRIAL and row <= LONGEST_TRIAL
    cdef int64_t lookahead = row if tries and row > VIEW else VIEW
    return Predictor(style=style, row_style=style, tries=tries, row=row, column=0, lookahead=lookahead)


cdef inline int next_header(Predictor* p, const uint8_t* plain, int64_t size) noexcept nogil:
    cdef int64_t left = min(size, p.row - p.column)
    if p.tries and p.column == 0:
        p.row_style = p.style if runs_pay(p.style, plain, left) else LITERALS
    return choose(p.row_style, plain, left)


cdef inline void move_on(Predictor* p, int length) noexcept nogil:
    p.column += length
    if p.column >= p.row:
        p.column %= p.row


cdef int64_t unpack(const uint8_t* data, int64_t at, int64_t end, Buffer* out, int64_t most) noexcept nogil:
    """Expand whole packets until there are `most` bytes, and return where the next starts."""
    cdef int header
    while out.size < most and at < end and at + packed_length(data[at]) <= end and reserve(out, LONGEST):
        header = data[at]
        if header < NO_OP:
            memcpy(out.data + out.size, data + at + 1, header + 1)
        elif header > NO_OP:
            memset(out.data + out.size, data[at + 1], 257 - header)
        out.size += plain_length(header)
        at += packed_length(header)
    return at


cdef class Parser(tokens.Parser):
    """A PackBits decoder. After the `expected` bytes, it puts up with a broken packet."""

    name = "PackBits"
    cdef int64_t missing, row
    cdef Predictor predictor
    cdef Buffer ahead

    def __init__(self, int64_t expected, int64_t row):
        self.missing, self.row = expected, row

    def __dealloc__(self):
        free(self.ahead.data)

    cdef Status parse(self) noexcept nogil:
        cdef Buffer* plain = &self.ahead if self.recording else &self.out
        cdef int64_t end = self.source.end >> 3, most = BATCH + (LONGEST_TRIAL if self.recording else 0)
        plain.size = 0
        cdef int64_t stop = unpack(self.source.data, self.source.at >> 3, end, plain, most)
        cdef bint full = plain.size >= most
        if plain.failed:
            self.out.failed = True
            return ENDED
        if self.recording:
            self.judge(stop, self.source.last and not full)
        else:
            self.source.at = 8 * stop
            self.missing -= plain.size
        if full or not self.source.last:
            return FULL if full else HUNGRY
        return ENDED if stop == end or self.missing <= 0 else MALFORMED

    cdef void judge(self, int64_t stop, bint last) noexcept nogil:
        """Compare the packets before `stop` with the frozen encoder's, as far as the bytes ahead allow."""
        cdef Predictor* p = &self.predictor
        cdef int64_t at = self.source.at >> 3, done = 0, size = self.ahead.size
        cdef int header
        if not p.row:
            p[0] = start_predictor(self.settings, self.row)
        while at < stop and (last or size - done >= p.lookahead):
            header = self.source.data[at]
            if done < size and header == next_header(p, self.ahead.data + done, size - done):
                self.agreed += 1
            else:
                self.note(header)
            move_on(p, plain_length(header))
            done += plain_length(header)
            at += packed_length(header)
        self.source.at = 8 * at
        self.missing -= done


cdef class Encoder(tokens.Encoder):
    """Divides rows of `row` bytes into runs and literals."""

    cdef Predictor predictor

    def __init__(self, corrections, int64_t row):
        self.predictor = start_predictor(self.settings, row)
        self.edits.damaged |= self.settings >> STYLE_SHIFT > LITERALS

    cdef int64_t encode(self, const uint8_t* plain, int64_t size, bint last) noexcept nogil:
        cdef Predictor p = self.predictor
        cdef Buffer* out = &self.out
        cdef int64_t header, at = 0
        reserve(out, size + size // 8)
        while (last or size - at >= p.lookahead) and reserve(out, LONGEST):
            header = next_header(&p, plain + at, size - at) if at < size else NO_EDIT
            if edit_due(&self.edits) != NO_EDIT:
                header = self.edits.action
                if header > 0xFF or plain_length(header) > size - at:
                    self.edits.damaged = True
                    break
            elif at == size:
                break
            out.data[out.size] = header
            if header > NO_OP:
                out.data[out.size + 1] = plain[at]
            elif header < 16 and at + 16 <= size:
                memcpy(out.data + out.size + 1, plain + at, 16)
            elif header < NO_OP:
                memcpy(out.data + out.size + 1, plain + at, header + 1)
            out.size += packed_length(header)
            at += plain_length(header)
            move_on(&p, plain_length(header))
            token_done(&self.edits)
        self.predictor = p
        return at
