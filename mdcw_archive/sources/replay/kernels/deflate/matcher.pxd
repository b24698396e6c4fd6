# The matcher, which predicts the token that an encoder writes next.

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t
from libc.string cimport memset

from mdcw_archive.sources.replay.kernels.deflate.buffer cimport Buffer, byte_at
from mdcw_archive.sources.replay.kernels.deflate.chains cimport (
    Chain, Chains, catch_up, common_length, enter, open_shortcuts, step_back,
)
from mdcw_archive.sources.replay.kernels.deflate.settings cimport (
    BACKWARD, GREEDY, LAZY, LIBDEFLATE, LITERALS, RUNS, WEIGHED_TWICE, ZLIB, ZLIB_NG, Settings,
)
from mdcw_archive.sources.replay.kernels.deflate.symbols cimport (
    END_OF_BLOCK, MAX_DISTANCE, MAX_MATCH, MIN_MATCH, Counts, Token, count_token, distance_of, length_of,
    load16, load32, make_token, top_bit,
)

cdef enum:
    NO_MATCH = 0
    LOOKAHEAD = 4096  # no prediction depends on bytes further ahead
    BACKWARD_ROOM = 262
    BACKWARD_LONGEST = 256
    FIRST_RECOUNT = 10000
    COSTLY_STEPS = 8  # for each plain byte; from here on, shortcuts save more time than they take


cdef struct Matcher:
    Settings settings
    const Buffer* plain
    Chains* chains
    Counts* counts  # of the block's tokens so far
    int64_t place  # of the next token
    int64_t floor  # no match starts before it
    int64_t horizon  # or ends after this
    int64_t block_start
    int64_t recount_at  # when `shortest` is next worked out, if the settings leave it open
    int shortest
    Token found  # the match at `place`, even if a literal is predicted
    Token ahead  # what a search further on has found already
    int64_t ahead_at
    int64_t steps  # that searches have taken along the main chain


cdef struct Query:
    const uint8_t* at  # the bytes for which a match is sought
    uint16_t place  # theirs, in the ring of links
    int room  # the greatest length
    int depth  # how far down the main chain it may lie
    int reach
    int first_reach


cdef inline int room_at(const Matcher* m, int64_t place) noexcept nogil:
    return min(m.horizon - place, <int64_t>MAX_MATCH)


cdef inline void tend_chains(Matcher* m) noexcept nogil:
    """Tidy the hash chains between two groups of tokens. This changes no prediction."""
    catch_up(m.chains, &m.settings, m.place)
    if not m.chains.shortcuts and m.steps > COSTLY_STEPS * m.place:
        open_shortcuts(m.chains, &m.settings, m.plain, m.place)


cdef inline Token walk(
    Matcher* m, const Query* q, const Chain* chain, bint is_shortcut, int beat, int enough
) noexcept nogil:
    """Find the nearest of the longest matches that are longer than `beat`, or the first that is `enough`."""
    cdef const uint16_t* ranks = m.chains.ranks
    cdef uint16_t candidate = q.place
    cdef int distance = step_back(chain, &candidate), rank = 0, length
    cdef Token best = NO_MATCH
    # A longer match must agree in the bytes that end at `beat`, which few candidates do.
    cdef uint32_t mask = 0xFFFFFFU if beat < MIN_MATCH else 0xFFFFFFFFU
    cdef const uint8_t* tail = q.at + max(beat - 3, 0)
    while distance <= q.first_reach:
        rank = <uint16_t>(ranks[q.place] - ranks[candidate]) if is_shortcut else rank + 1
        # A shortcut's hash may bring in a place of another main chain, whose rank means nothing.
        if rank > q.depth and (not is_shortcut or load32(q.at - distance) == load32(q.at)):
            break
        if not (load32(tail - distance) ^ load32(tail)) & mask:
            length = common_length(q.at, distance, q.room)
            if length > beat and (distance <= q.reach or rank == 1):
                best, beat = make_token(length, distance), length
                if length >= enough:
                    break
                mask, tail = 0xFFFFFFFFU, q.at + beat - 3
        distance += step_back(chain, &candidate)
    if not is_shortcut:
        m.steps += rank
    return best


cdef inline Token nearest_triple(const Matcher* m, const Query* q) noexcept nogil:
    cdef uint16_t candidate = q.place
    cdef int distance = step_back(&m.chains.triples, &candidate)
    if distance > q.reach or (load32(q.at) ^ load32(q.at - distance)) & 0xFFFFFFU:
        return NO_MATCH
    return make_token(MIN_MATCH, distance)


cdef inline Token search(Matcher* m, int family, int64_t place, int beat, int depth) noexcept nogil:
    """Find the nearest of the longest matches, if it is longer than `beat`."""
    cdef const Settings* s = &m.settings
    cdef int room = room_at(m, place), enough = min(s.nice, room)
    if room <= beat or (family == LIBDEFLATE and room < 5):
        return NO_MATCH
    enter(m.chains, s, family, m.plain, place)
    # zlib takes the first place of its window for the end of a chain.
    cdef int behind = min(place - m.floor - (family != LIBDEFLATE), <int64_t>MAX_DISTANCE)
    cdef Query q = Query(
        at=byte_at(m.plain, place), place=<uint16_t>place, room=room, depth=depth,
        reach=min(behind, s.reach), first_reach=min(behind, s.first_reach),
    )
    cdef Token best
    # Each walk that finds nothing leaves the next a length at which it can stop.
    if m.chains.shortcuts and place >= m.chains.shortcuts_from:
        best = walk(m, &q, &m.chains.sixes, True, max(beat, 5), enough)
        if best != NO_MATCH or beat >= 5:
            return best
        enough = min(enough, 5)
        if family == ZLIB:
            best = walk(m, &q, &m.chains.fours, True, max(beat, 3), enough)
            if best != NO_MATCH or beat >= 3:
                return best
            enough = MIN_MATCH
    if family != LIBDEFLATE:
        return walk(m, &q, &m.chains.main, False, beat, enough)
    best = walk(m, &q, &m.chains.main, False, max(beat, MIN_MATCH), enough)
    return nearest_triple(m, &q) if best == NO_MATCH and beat < MIN_MATCH else best


cdef inline int shortest_for_variety(int variety, int depth) noexcept nogil:
    """Work out libdeflate's shortest match, which is longer where few different literals occur."""
    cdef int shortest = 3 + (variety < 80) + (variety < 45) + (variety < 16)
    shortest += (variety < 10) + (variety < 8) + (variety < 6)
    return min(shortest, 4 if depth < 5 else 5 if depth < 10 else 7 if depth < 16 else 9)


cdef inline void recount(Matcher* m) noexcept nogil:
    cdef uint8_t seen[256]
    cdef int64_t total = 0, span = min(m.plain.end - m.place, <int64_t>LOOKAHEAD)
    cdef int variety = 0, at
    if m.place == m.block_start:
        memset(seen, span < 512, sizeof(seen))
        for at in range(span):
            seen[byte_at(m.plain, m.place)[at]] = 1
        for at in range(256):
            variety += seen[at]
        m.recount_at += FIRST_RECOUNT
    else:
        for at in range(END_OF_BLOCK):
            total += m.counts.literals[at]
        for at in range(END_OF_BLOCK):
            variety += m.counts.literals[at] > total >> 10
        m.recount_at += m.place - m.block_start
    m.shortest = shortest_for_variety(variety, m.settings.depth)


cdef inline Token first_match(Matcher* m, int family, int parser) noexcept nogil:
    if m.ahead_at == m.place:
        return m.ahead
    if family == LIBDEFLATE and not m.settings.shortest and m.place >= m.recount_at:
        if parser != GREEDY or m.place == m.block_start:
            recount(m)
    cdef Token match = search(m, family, m.place, m.shortest - 1, m.settings.depth)
    return NO_MATCH if length_of(match) == MIN_MATCH and distance_of(match) > m.settings.far else match


cdef inline Token run_match(Matcher* m) noexcept nogil:
    cdef const uint8_t* at = byte_at(m.plain, m.place)
    if m.place <= m.floor or load16(at - 1) != load16(at):
        return NO_MATCH
    cdef int length = common_length(at, 1, room_at(m, m.place))
    return make_token(length, 1) if length >= MIN_MATCH else NO_MATCH


cdef inline bint defer(Matcher* m, Token match, int64_t place) noexcept nogil:
    m.ahead, m.ahead_at = match, place
    return True


cdef inline bint longer_follows(Matcher* m, int family) noexcept nogil:
    """Tell whether zlib's lazy matching gives up a match for a longer one at the next byte."""
    cdef int length = length_of(m.found), depth = m.settings.depth
    if length >= m.settings.lazy:
        return False
    cdef Token later = search(m, family, m.place + 1, length, depth >> 2 * (length >= m.settings.good))
    return later != NO_MATCH and defer(m, later, m.place + 1)


cdef inline bint better_follows(Matcher* m, int family, int step) noexcept nogil:
    """Tell whether libdeflate's lazy matching, which weighs distances too, prefers a later match."""
    cdef int length = length_of(m.found)
    if length >= m.settings.nice:
        return False
    cdef Token later = search(m, family, m.place + step, length - 1, m.settings.depth >> step)
    if later == NO_MATCH:
        return False
    cdef int gain = 4 * (length_of(later) - length) + top_bit(distance_of(m.found))
    return gain - top_bit(distance_of(later)) > 4 * step - 2 and defer(m, later, m.place + step)


cdef inline bint next_swallows(Matcher* m, int family) noexcept nogil:
    """At its middle levels zlib-ng drops a match if the next can be extended backwards over it."""
    cdef int length, back, most
    cdef int64_t end
    cdef const uint8_t* at
    cdef Token later
    while length_of(m.found) <= m.settings.skip and m.horizon - m.place > BACKWARD_ROOM:
        length = length_of(m.found)
        end = m.place + length
        later = search(m, family, end, m.shortest - 1, m.settings.depth)
        defer(m, later, end)
        if later == NO_MATCH:
            return False
        at, back = byte_at(m.plain, end - 1), 0
        most = min(length, BACKWARD_LONGEST - length_of(later), end - distance_of(later) - m.floor - 1)
        while back < most and at[-back] == at[-back - distance_of(later)]:
            back += 1
        if back < length - 1:
            return False
        if back < length:
            return defer(m, later + make_token(back, 0), m.place + 1)
        m.found = later + make_token(back, 0)
        m.ahead_at = -1
    return False


cdef inline Token predict(Matcher* m, int family, int parser) noexcept nogil:
    """Predict the next token. The settings' family and parser are constants, to specialise the caller."""
    cdef Token literal = make_token(1, byte_at(m.plain, m.place)[0])
    cdef bint deferred
    if parser == LITERALS or (parser == WEIGHED_TWICE and m.ahead_at > m.place):
        m.found = NO_MATCH
        return literal
    m.found = run_match(m) if parser == RUNS else first_match(m, family, parser)
    if m.found == NO_MATCH:
        return literal
    if parser == RUNS or parser == GREEDY:
        return m.found
    if parser == LAZY:
        deferred = longer_follows(m, family)
    elif parser == BACKWARD:
        deferred = next_swallows(m, family)
    else:
        deferred = better_follows(m, family, 1) or (parser == WEIGHED_TWICE and better_follows(m, family, 2))
    return literal if deferred else m.found


cdef inline void advance(Matcher* m, int family, Token token) noexcept nogil:
    """Move past the token that the stream really has."""
    cdef int length = length_of(token), last
    count_token(m.counts, token)
    if length > m.settings.skip and length > 1:
        enter(m.chains, &m.settings, family, m.plain, m.place)
        # zlib-ng enters the last place of such a match, except at its first level.
        last = family == ZLIB_NG and m.settings.skip > 0
        m.chains.entered = m.chains.unbroken_from = max(m.chains.entered, m.place + length - last)
    m.place += length
