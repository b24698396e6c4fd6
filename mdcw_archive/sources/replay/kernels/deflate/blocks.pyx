"""What recording and replaying share: the blocks of a stream, and their groups of tokens."""

from libc.stdint cimport INT64_MAX, uint8_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from mdcw_archive.codec.kernels.range_coder cimport code_number
from mdcw_archive.sources.replay.kernels.deflate.buffer cimport append, byte_at, reserve
from mdcw_archive.sources.replay.kernels.deflate.chains cimport NO_SHORTCUTS, Chains, empty_chains
from mdcw_archive.sources.replay.kernels.deflate.decisions cimport (
    code_count, code_flag, code_repeated, reset_flags,
)
from mdcw_archive.sources.replay.kernels.deflate.headers cimport code_header
from mdcw_archive.sources.replay.kernels.deflate.settings cimport SETTINGS_BITS, Settings, look_up
from mdcw_archive.sources.replay.kernels.deflate.symbols cimport (
    DYNAMIC_CODES, END_OF_BLOCK, FIXED_CODES, MAX_DISTANCE, MIN_MATCH, STORED, Token,
)
from mdcw_archive.sources.replay.kernels.deflate.tokens cimport GROUP

cdef enum:
    FREE_BYTES = 1 << 20
    MAX_GROWTH = 16


cdef bint adopt(Matcher* m, int number) noexcept nogil:
    """Give the matcher the settings of this number, if there are any."""
    cdef Settings old = m.settings
    if not look_up(number, &m.settings):
        return False
    if m.settings.family != old.family or m.settings.hash_bits != old.hash_bits:
        empty_chains(m.chains, &m.settings, m.place)
    m.chains.shortcuts = NO_SHORTCUTS
    m.shortest, m.recount_at, m.ahead_at = m.settings.shortest or MIN_MATCH, m.place, -1
    return True


cdef class Blocks:
    """The state of one stream. A method that codes writes its arguments, or ignores them and reads."""

    def __cinit__(self):
        self.matcher.chains = <Chains*>malloc(sizeof(Chains))
        if not self.matcher.chains:
            raise MemoryError
        self.matcher.plain, self.matcher.counts, self.matcher.ahead_at = &self.plain, &self.counts, -1
        self.kind = DYNAMIC_CODES
        reset_flags(&self.models, sizeof(Models))
        self.take_plain(b"", 0)

    def __dealloc__(self):
        free(self.matcher.chains)
        free(self.plain.data)
        free(self.tokens.data)

    cdef int take_plain(self, const char* data, int64_t count) except -1 nogil:
        return append(&self.plain, <const uint8_t*>data, count, self.matcher.place - MAX_DISTANCE)

    cdef bint is_bloated(self, int64_t written) noexcept nogil:
        """Tell whether a compressed size is absurd for the plain bytes, as with endless empty blocks."""
        return written > FREE_BYTES + MAX_GROWTH * self.matcher.place

    cdef void code_block_start(self, bint final, int kind) noexcept nogil:
        cdef Coder* c = &self.coder
        cdef int before = self.kind
        self.final = code_flag(c, &self.models.final, final)
        if code_flag(c, &self.models.stored[before][self.ending == AT_FLUSH], kind == STORED):
            self.kind = STORED
        else:
            self.kind = DYNAMIC_CODES - code_flag(c, &self.models.fixed[before], kind == FIXED_CODES)
        self.groups = self.tokens.end = 0
        self.matcher.block_start = self.matcher.recount_at = self.matcher.place
        memset(&self.counts, 0, sizeof(Counts))
        self.counts.literals[END_OF_BLOCK] = 1

    cdef int code_stored_length(self, int length) noexcept nogil:
        """Code a stored block's length. That of the final block is left out, as it holds all the rest."""
        if code_flag(&self.coder, &self.models.stored_empty[self.ending == AT_FLUSH], length == 0):
            return 0
        return code_repeated(&self.coder, &self.models.stored_length, &self.last_stored_length, length)

    cdef int code_padding(self, int padding) noexcept nogil:
        return code_count(&self.coder, &self.models.padding, padding)

    cdef int start_group(self) except -1 nogil:
        if self.groups >= HEADER_GROUPS:
            self.tokens.end = 0
        reserve(&self.tokens, GROUP * sizeof(Token))
        self.group.tokens = <Token*>byte_at(&self.tokens, self.tokens.end)
        self.group.count = self.group.done = self.group.wrong = 0
        return 0

    cdef void code_group_end(self, int ending, int count, int64_t end, bint forgets) noexcept nogil:
        """Code how far the group goes, and whether its matches reach back over a flush."""
        cdef Coder* c = &self.coder
        cdef Models* models = &self.models
        cdef Matcher* m = &self.matcher
        self.group.count, m.horizon = GROUP, INT64_MAX
        if not code_flag(c, &models.last_group[min(self.groups, GROUP_CONTEXTS - 1)], ending != FULL):
            self.ending = FULL
        elif self.final:
            self.ending = AT_END
        elif code_flag(c, &models.at_flush, ending == AT_FLUSH):
            self.ending = AT_FLUSH
            m.horizon = self.flushed_at + code_repeated(
                c, &models.flush_interval, &self.last_flush_interval, end - self.flushed_at
            )
        else:
            self.ending = AFTER_TOKENS
            self.group.count = code_repeated(c, &models.token_count, &self.last_token_count, count)
        if self.flush_is_new and code_flag(c, &models.forgets, forgets):
            m.floor = self.flushed_at
        self.flush_is_new = False

    cdef bint code_settings(self, int number) noexcept nogil:
        """Code the settings of a group. Return whether there are such."""
        cdef int current = self.matcher.settings.number
        if current and not code_flag(&self.coder, &self.models.new_settings, number != current):
            return True
        return adopt(&self.matcher, code_number(&self.coder, number, SETTINGS_BITS))

    cdef bint end_group(self) noexcept nogil:
        """Code the block's header if its turn has come. Return whether it can be written."""
        self.groups += 1
        self.tokens.end += self.group.done * sizeof(Token)
        if self.kind != DYNAMIC_CODES or not self.header_is_due():
            return True
        return code_header(
            &self.coder, &self.models.header, &self.counts, self.matcher.settings.family, &self.header
        )

    cdef void end_block(self) noexcept nogil:
        if self.kind == STORED:
            self.matcher.ahead_at, self.ending = -1, AFTER_TOKENS
        if self.matcher.place == self.matcher.block_start:
            self.flushed_at, self.flush_is_new = self.matcher.place, True

    cdef bint header_is_due(self) noexcept nogil:
        """Whether the group that has just ended is the last from which the header is predicted."""
        return self.groups == HEADER_GROUPS or (self.groups < HEADER_GROUPS and self.ending != FULL)
