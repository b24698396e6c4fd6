"""TIFF's LZW, whose tokens are its codes."""

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t
from libc.string cimport memcpy, memset

from mdcw_archive.sources.replay.kernels cimport tokens
from mdcw_archive.sources.replay.kernels.tokens cimport (
    BATCH, ENDED, FULL, HUNGRY, MALFORMED, NO_EDIT, Bits, Source, Status, edit_due, leading_zeros, peek, put,
    reserve, token_done, unlikely,
)

cdef enum:
    CLEAR = 256
    END = 257
    FIRST = 258
    MAX_WIDTH = 12
    CODES = 1 << MAX_WIDTH
    SLOTS = 4 * CODES
    STRIDE = CODES + 3  # from one probe to the next; it leaves any cluster of consecutive codes
    CHECK_GAP = 10000
    PIECE = 8

cdef enum:  # settings
    OLD_ORDER = 2
    NO_RATIO = 4
    LIMIT_SHIFT = 3
    USUAL_LIMIT = 4094

cdef enum:  # actions; any other is a length times CODES, plus a code
    DO_CLEAR = 0
    DO_MATCH = 1


def settings(bint old_order, bint watches_ratio, int64_t limit=USUAL_LIMIT):
    """Describe an encoder that clears its table when the next free code is `limit`."""
    return OLD_ORDER * old_order | NO_RATIO * (not watches_ratio) | (limit ^ USUAL_LIMIT) << LIMIT_SHIFT


cdef inline int code_width(int64_t free, bint old_order) noexcept nogil:
    return min(64 - leading_zeros(free - old_order), <int>MAX_WIDTH)


cdef inline uint32_t in_order(uint32_t code, int width, bint old_order) noexcept nogil:
    """Put a code's bits in the stream's order. The old order has the low bit first."""
    if not old_order:
        return code
    code = (code & 0x5555) << 1 | code >> 1 & 0x5555
    code = (code & 0x3333) << 2 | code >> 2 & 0x3333
    code = (code & 0x0F0F) << 4 | code >> 4 & 0x0F0F
    return ((code & 0xFF) << 8 | code >> 8) >> 16 - width


cdef struct Schedule:
    # When the frozen encoder clears its table. The counts are those that libtiff keeps.
    int64_t free, limit
    int64_t bytes_in, bits_out, checkpoint, ratio
    int width
    bint old_order, watches_ratio, due


cdef inline Schedule start_schedule(int64_t settings) noexcept nogil:
    return Schedule(
        free=FIRST, limit=settings >> LIMIT_SHIFT ^ USUAL_LIMIT, bytes_in=1, bits_out=9, checkpoint=CHECK_GAP,
        ratio=0, width=9, old_order=settings & OLD_ORDER != 0, watches_ratio=not settings & NO_RATIO,
        due=False,
    )


cdef inline void count_clear(Schedule* s) noexcept nogil:
    s.bytes_in, s.bits_out, s.ratio = 0, s.width, 0
    s.free, s.width, s.due = FIRST, 9, False


cdef inline void count_code(Schedule* s, int64_t length) noexcept nogil:
    cdef int64_t ratio
    s.bytes_in += length
    s.bits_out += s.width
    s.free += 1
    s.due = s.free == s.limit
    if unlikely(s.free - s.old_order == 1 << s.width) and s.width < MAX_WIDTH:
        s.width += 1
    elif unlikely(s.bytes_in >= s.checkpoint) and s.watches_ratio and not s.due:
        s.checkpoint = s.bytes_in + CHECK_GAP
        ratio = (s.bytes_in << 8) // s.bits_out
        s.due = ratio <= s.ratio
        s.ratio = ratio


cdef inline uint32_t* find(uint32_t* slots, uint32_t code, uint32_t byte) noexcept nogil:
    """Return the slot of a string plus a byte. It holds both above that string's code, or is 0."""
    cdef uint32_t key = byte << MAX_WIDTH | code, at = code ^ byte * 0x9E37 & SLOTS - 1
    while slots[at] >> MAX_WIDTH != key and slots[at]:
        at = at + STRIDE & SLOTS - 1
    return slots + at


cdef inline bint enter(uint32_t* slot, uint32_t code, uint32_t byte, int64_t free) noexcept nogil:
    """Give the next free code to a string plus a byte. Return whether it had none."""
    if slot[0]:
        return False
    if free < CODES:
        slot[0] = (byte << MAX_WIDTH | code) << MAX_WIDTH | free
    return True


cdef struct String:
    uint8_t tail[PIECE]  # what follows the last whole piece before the string's last byte
    uint16_t head  # the code of all that precedes the tail
    uint16_t length
    uint8_t first


cdef class Parser(tokens.Parser):
    """An LZW decoder. After the `expected` bytes, anything may follow."""

    name = "LZW"
    cdef String strings[CODES]
    cdef int64_t missing, free, clears
    cdef int previous
    cdef readonly int64_t fullest
    """The most codes that the stream's writer let its table hold before clearing it."""
    cdef Schedule schedule
    cdef uint32_t slots[SLOTS]
    cdef uint8_t reachable[CODES]  # whether the search for the longest match can arrive at a code
    cdef String held  # the last code's string, whose edit depends on the byte after it

    def __init__(self, int64_t expected, bint old_order):
        cdef int byte
        self.missing, self.low_bit_first, self.previous = expected, old_order, -1
        for byte in range(256):
            self.strings[byte].tail[0] = self.strings[byte].first = byte
            self.strings[byte].length = self.reachable[byte] = 1

    cdef Status parse(self) noexcept nogil:
        cdef Source* source = &self.source
        cdef int code, width
        if not self.free:
            if source.end < 9 or in_order(peek(source, 9), 9, self.low_bit_first) != CLEAR:
                return MALFORMED
            source.at, self.free, self.schedule = 9, FIRST, start_schedule(self.settings)
        while self.recording or self.out.size < BATCH:
            width = code_width(self.free, self.low_bit_first)
            code = in_order(peek(source, width), width, self.low_bit_first)
            if unlikely(source.at + width > source.end):
                if not source.last:
                    return HUNGRY
                code = self.free
            if unlikely(code == END or code >= self.free):
                self.end_code, self.end_bits = in_order(END, width, self.low_bit_first), width
                if self.recording:
                    self.judge(-1)
                return ENDED if code == END or self.missing <= 0 else MALFORMED
            source.at += width
            if unlikely(code == CLEAR):
                self.fullest, self.free = max(self.fullest, self.free), FIRST
                self.clears += 1
            else:
                take_code(self, code)
        return FULL

    cdef void judge(self, int byte) noexcept nogil:
        """Compare the last code and the clear codes after it with the frozen encoder's.

        `byte` is the plain byte that follows them, or -1 at the end.
        """
        cdef Schedule* s = &self.schedule
        cdef int code = self.previous
        cdef bint new = True
        if code >= 0:
            if byte >= 0:
                new = enter(find(self.slots, code, byte), code, byte, s.free)
            if s.free < CODES:
                self.reachable[s.free] = new and self.reachable[code]
            if not (new and self.reachable[code]):
                self.note(self.held.length * CODES + code)
            elif s.due:
                self.note(DO_MATCH)
            else:
                self.agreed += 1
            count_code(s, self.held.length)
        if self.clears:
            memset(self.slots, 0, sizeof(self.slots))
        while self.clears:
            if s.due and byte >= 0:
                self.agreed += 1
            else:
                self.note(DO_CLEAR)
            count_clear(s)
            self.clears -= 1


cdef inline void take_code(Parser p, int code) noexcept nogil:
    cdef String* string = &p.strings[code]
    cdef String* added
    cdef int place
    if FIRST < p.free <= CODES:
        # The first byte is set before the last is read, since the code may be that of this very string.
        added = &p.strings[p.free - 1]
        added[0] = p.held
        place = added.length % PIECE
        if place == 0:
            added.head = p.previous
        added.tail[place] = string.first
        added.length += 1
    if p.recording:
        p.judge(string.first)
    elif reserve(&p.out, string.length):
        spell(p.strings, string, p.out.data + p.out.size)
        p.out.size += string.length
    p.held, p.previous = string[0], code
    p.missing -= string.length
    p.free += 1


cdef inline void spell(const String* strings, const String* string, uint8_t* out) noexcept nogil:
    cdef int at = string.length - 1 & -PIECE
    memcpy(out + at, string.tail, PIECE)
    while at:
        string = &strings[string.head]
        at -= PIECE
        memcpy(out + at, string.tail, PIECE)


cdef class Encoder(tokens.Encoder):
    """An LZW encoder, which writes the longest match and clears its table on a schedule."""

    cdef Schedule schedule
    cdef uint32_t slots[SLOTS]

    def __init__(self, corrections):
        self.schedule = start_schedule(self.settings)
        self.low_bit_first = self.schedule.old_order
        put(&self.out, &self.bits, in_order(CLEAR, 9, self.low_bit_first), 9)

    cdef void put_end(self) noexcept:
        cdef int width = self.schedule.width
        put(&self.out, &self.bits, in_order(END, width, self.low_bit_first), width)

    cdef int64_t encode(self, const uint8_t* plain, int64_t size, bint last) noexcept nogil:
        cdef Schedule s = self.schedule
        cdef Bits bits = self.bits
        cdef int64_t action, end, at = 0
        cdef uint32_t code
        cdef uint32_t* slot = NULL
        reserve(&self.out, size + size // 2)
        while True:
            action = edit_due(&self.edits)
            if unlikely(action == DO_CLEAR or action == NO_EDIT and s.due and at < size):
                put(&self.out, &bits, in_order(CLEAR, s.width, s.old_order), s.width)
                memset(self.slots, 0, sizeof(self.slots))
                count_clear(&s)
                token_done(&self.edits)
                continue
            if at == size:
                break
            if unlikely(action > DO_MATCH):
                code, end = action % CODES, at + action // CODES
                if code >= s.free or not 0 < end - at < CODES:
                    self.edits.damaged = True
                    break
                if end < size:
                    slot = find(self.slots, code, plain[end])
            else:
                code, end = plain[at], at + 1
                while end < size:
                    slot = find(self.slots, code, plain[end])
                    if not slot[0]:
                        break
                    code = slot[0] % CODES
                    end += 1
            if end < size:
                enter(slot, code, plain[end], s.free)
            elif end > size or not last:
                break
            put(&self.out, &bits, in_order(code, s.width, s.old_order), s.width)
            count_code(&s, end - at)
            token_done(&self.edits)
            at = end
        self.schedule, self.bits = s, bits
        return at
