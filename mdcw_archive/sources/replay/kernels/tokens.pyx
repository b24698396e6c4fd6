"""The buffers and the layout of corrections, for the parsers and encoders of LZW, PackBits and Group 4."""

from libc.stdlib cimport free, realloc

from collections import deque

from mdcw_archive.errors import DamagedError
from mdcw_archive.extent import pack_lengths
from mdcw_archive.sources.replay.compressor import NotReplayable

cdef bytes REVERSED = bytes([int(f"{byte:08b}"[::-1], 2) for byte in range(256)])
cdef str MISFIT = "damaged (the corrections of a strip or tile do not fit it)"


cdef bint grow(Buffer* buffer, int64_t room) noexcept nogil:
    cdef int64_t capacity = 2 * buffer.size + room + 4096
    cdef void* data = NULL if buffer.failed else realloc(buffer.data, capacity)
    if data == NULL:
        buffer.failed = True
    else:
        buffer.data, buffer.capacity = <uint8_t*>data, capacity
    return not buffer.failed


cdef bytes take(Buffer* buffer):
    if buffer.failed:
        raise MemoryError
    cdef int64_t size = buffer.size
    buffer.size = 0
    return buffer.data[:size] if size else b""


cdef void write_number(Buffer* buffer, uint64_t number) noexcept nogil:
    cdef uint8_t byte
    while True:
        byte = number & 0x7F | (0x80 if number > 0x7F else 0)
        append(buffer, &byte, 1)
        number >>= 7
        if not number:
            return


cdef int64_t read_number(Edits* edits) noexcept nogil:
    """Read the next number of the corrections. Beyond their end, every number is 0."""
    cdef int64_t number = 0
    cdef int shift
    if edits.at == edits.end:
        return 0
    for shift in range(0, 63, 7):
        number |= <int64_t>(edits.at[0] & 0x7F) << shift
        edits.at += 1
        if edits.at[-1] < 0x80:
            return number
        if edits.at == edits.end:
            break
    edits.damaged = True
    return 0


cdef void load_edit(Edits* edits) noexcept nogil:
    edits.wait = -1 if edits.at == edits.end else read_number(edits)
    edits.action = read_number(edits)


cdef class Parser:
    """Reads one stream, either for its plain bytes or for its corrections."""

    def __dealloc__(self):
        free(self.out.data)

    cdef Status parse(self) noexcept nogil:
        """Take tokens from the source. At ENDED it stands before the end code, if there is one."""
        return MALFORMED

    cdef bint at_end_code(self) noexcept nogil:
        cdef Source* source = &self.source
        return source.at + self.end_bits <= source.end and peek(source, self.end_bits) == self.end_code

    cdef void note(self, int64_t action) noexcept nogil:
        """Record an edit of the next token. Tokens that need none are counted in `agreed`."""
        write_number(&self.out, self.agreed)
        write_number(&self.out, action)
        self.agreed = 0

    def expand(self, compressed):
        """Yield the plain bytes."""
        for _ in self._windows(compressed):
            if self.out.size or self.out.failed:
                yield take(&self.out)

    def record(self, compressed, int64_t settings):
        """Return the corrections under these settings, and how many of their bytes are edits."""
        self.recording, self.settings = True, settings
        offset, _window = deque(self._windows(compressed), maxlen=1).pop()
        cdef Source* source = &self.source
        if self.end_bits:
            if self.at_end_code():
                source.at += self.end_bits
            else:
                settings |= UNENDED
        padding = peek(source, -source.at & 7)
        offset += source.at + 7 >> 3
        trailing = compressed.read(offset) if offset < len(compressed) else b""
        head, edits = pack_lengths([settings, padding, len(trailing)]), take(&self.out)
        return head + trailing + edits if trailing or edits else head.rstrip(b"\0"), len(edits)

    def _windows(self, compressed):
        """Parse the stream. At each pause, yield the window that the source points into, and its offset."""
        cdef Status status = HUNGRY
        cdef int64_t offset = 0, size = 0, total = len(compressed)
        cdef bytes window
        while status != ENDED:
            if status == HUNGRY:
                offset += self.source.at >> 3
                size = min(size - (self.source.at >> 3) + BATCH, total - offset)
                window = compressed.read(offset, size) + bytes(<int>SLACK)
                if self.low_bit_first:
                    window = window.translate(REVERSED)
                self.source = Source(window, self.source.at & 7, 8 * size, offset + size == total)
            with nogil:
                status = self.parse()
            if status == MALFORMED:
                raise NotReplayable(f"a strip or tile holds malformed {self.name} data")
            yield offset, window


cdef class Encoder:
    """Makes one stream from its plain bytes and its corrections."""

    def __cinit__(self, corrections, *_):
        cdef Edits* edits = &self.edits
        self.corrections, self.waiting = bytes(corrections), b""
        edits.at = self.corrections
        edits.end = edits.at + len(self.corrections)
        self.settings = read_number(edits)
        self.padding = read_number(edits)
        cdef int64_t trailing = read_number(edits)
        if edits.damaged or trailing > edits.end - edits.at:
            raise DamagedError(MISFIT)
        self.trailing = edits.at[:trailing]
        edits.at += trailing
        load_edit(edits)

    def __dealloc__(self):
        free(self.out.data)

    cdef int64_t encode(self, const uint8_t* plain, int64_t size, bint last) noexcept nogil:
        """Write the tokens that no later bytes can change, and return how many bytes they stand for."""
        return 0

    cdef void put_end(self) noexcept:
        pass

    def feed(self, plain):
        """Take the next plain bytes, and return what can be written so far."""
        if type(plain) is not bytes:
            plain = memoryview(plain).cast("B") if len(plain) else b""
        self.advance(self.waiting + plain if self.waiting else plain, False)
        return self.written()

    def finish(self):
        """Return the rest of the stream."""
        self.advance(self.waiting, True)
        if not self.settings & UNENDED:
            self.put_end()
        cdef int spare = -self.bits.count & 7
        if self.waiting or self.edits.wait >= 0 or self.padding >> spare:
            raise DamagedError(MISFIT)
        if spare:
            put(&self.out, &self.bits, self.padding, spare)
        return self.written() + self.trailing

    cdef void advance(self, const uint8_t[::1] plain, bint last):
        cdef int64_t used, size = plain.shape[0]
        cdef const uint8_t* data = &plain[0]
        with nogil:
            used = self.encode(data, size, last)
        if self.edits.damaged:
            raise DamagedError(MISFIT)
        self.waiting = data[used:size]

    cdef bytes written(self):
        return take(&self.out).translate(REVERSED) if self.low_bit_first else take(&self.out)
