"""Huffman codes. Encoders break ties and limit lengths in different ways, of which two are followed."""

from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from mdcw_archive.sources.replay.kernels.deflate.symbols cimport LITERAL_SYMBOLS, MAX_CODE_BITS

cdef enum:
    NODES = 2 * LITERAL_SYMBOLS
    # An entry is a node's weight, height and number in one word, so that entries compare as their nodes do.
    NODE_BITS = 10
    NODE_MASK = (1 << NODE_BITS) - 1
    WEIGHT_SHIFT = 2 * NODE_BITS


cdef inline uint64_t entry(uint64_t weight, uint64_t height, int node) noexcept nogil:
    return weight << WEIGHT_SHIFT | height << NODE_BITS | node


cdef inline int gather(const uint32_t* counts, int size, uint64_t* entries) noexcept nogil:
    cdef int symbol, used = 0
    for symbol in range(size):
        entries[used] = entry(counts[symbol], 0, symbol)
        used += counts[symbol] != 0
    return used


cdef inline void sift_down(uint64_t* heap, int size, int at) noexcept nogil:
    """Sift a node down zlib's heap, which starts at 1. Nodes' numbers do not break ties."""
    cdef uint64_t moving = heap[at]
    cdef int child = 2 * at
    while child <= size:
        child += (child < size) & (heap[child + 1] <= (heap[child] | NODE_MASK))
        if moving <= (heap[child] | NODE_MASK):
            break
        heap[at] = heap[child]
        at, child = child, 2 * child
    heap[at] = moving


cdef void heap_lengths(const uint32_t* counts, int size, int limit, uint8_t* lengths) noexcept nogil:
    """Find the code lengths that zlib gives these counts."""
    cdef uint64_t heap[LITERAL_SYMBOLS + 2]
    cdef uint16_t taken[NODES]
    cdef uint16_t parents[NODES]
    cdef uint8_t depths[NODES]
    cdef int of_length[MAX_CODE_BITS + 1]
    cdef int used = gather(counts, size, heap + 1), node = size, count = 0, too_deep = 0, at, last
    cdef uint64_t first, second, height
    while used < 2:
        last = <int>(heap[1] & NODE_MASK) if used else -1
        used += 1
        heap[used] = entry(1, 0, last + 1 if last < 2 else 0)
    for at in range(used // 2, 0, -1):
        sift_down(heap, used, at)
    while used > 1:
        first, heap[1] = heap[1], heap[used]
        used -= 1
        sift_down(heap, used, 1)
        second = heap[1]
        taken[count], taken[count + 1] = first & NODE_MASK, second & NODE_MASK
        parents[first & NODE_MASK] = parents[second & NODE_MASK] = node
        height = max(first >> NODE_BITS & NODE_MASK, second >> NODE_BITS & NODE_MASK) + 1
        heap[1] = entry((first >> WEIGHT_SHIFT) + (second >> WEIGHT_SHIFT), height, node)
        sift_down(heap, used, 1)
        node, count = node + 1, count + 2

    memset(lengths, 0, size)
    memset(of_length, 0, sizeof(of_length))
    depths[node - 1] = 0
    for at in range(count - 1, -1, -1):
        node = taken[at]
        too_deep += depths[parents[node]] == limit
        depths[node] = min(depths[parents[node]] + 1, limit)
        if node < size:
            lengths[node] = depths[node]
            of_length[depths[node]] += 1
    if too_deep:
        for _ in range(0, too_deep, 2):
            split_deepest(of_length, limit - 1)
            of_length[limit] -= 1
        share_out(of_length, limit, taken, count, size, lengths)


cdef inline void split_deepest(int* of_length, int length) noexcept nogil:
    """Turn the deepest leaf that is no deeper than `length` into two."""
    while not of_length[length]:
        length -= 1
    of_length[length] -= 1
    of_length[length + 1] += 2


cdef void share_out(
    int* of_length, int length, const uint16_t* nodes, int count, int size, uint8_t* lengths
) noexcept nogil:
    """Give the longest codes to the first of the nodes that are symbols."""
    cdef int at
    for at in range(count):
        if nodes[at] < size:
            while not of_length[length]:
                length -= 1
            of_length[length] -= 1
            lengths[nodes[at]] = length


cdef void sort(uint64_t* entries, int count) noexcept nogil:
    """Sort by weight, six bits at a time, keeping the order of equals."""
    cdef uint64_t moved[LITERAL_SYMBOLS]
    cdef int starts[65]
    cdef uint64_t all_bits = 0
    cdef int at, digit, shift = WEIGHT_SHIFT
    for at in range(count):
        all_bits |= entries[at]
    while all_bits >> shift:
        memset(starts, 0, sizeof(starts))
        for at in range(count):
            starts[(entries[at] >> shift & 63) + 1] += 1
        for digit in range(64):
            starts[digit + 1] += starts[digit]
        for at in range(count):
            digit = entries[at] >> shift & 63
            moved[starts[digit]] = entries[at]
            starts[digit] += 1
        memcpy(entries, moved, count * sizeof(uint64_t))
        shift += 6


cdef void queue_lengths(const uint32_t* counts, int size, int limit, uint8_t* lengths) noexcept nogil:
    """Find the code lengths that libdeflate gives these counts."""
    cdef uint64_t leaves[LITERAL_SYMBOLS + 1]
    cdef uint64_t weights[LITERAL_SYMBOLS]
    cdef uint16_t parents[LITERAL_SYMBOLS]
    cdef uint16_t symbols[LITERAL_SYMBOLS]
    cdef uint16_t depths[LITERAL_SYMBOLS]
    cdef int of_length[MAX_CODE_BITS + 1]
    cdef int used = gather(counts, size, leaves), leaf = 0, joined = 0, node
    memset(lengths, 0, size)
    if used < 2:
        lengths[0] = lengths[max(<int>(leaves[0] & NODE_MASK), 1) if used else 1] = 1
        return
    sort(leaves, used)
    for node in range(used - 1):
        weights[node] = 0
        for _ in range(2):
            if leaf < used and (joined == node or leaves[leaf] >> WEIGHT_SHIFT <= weights[joined]):
                weights[node] += leaves[leaf] >> WEIGHT_SHIFT
                symbols[leaf] = leaves[leaf] & NODE_MASK
                leaf += 1
            else:
                weights[node] += weights[joined]
                parents[joined] = node
                joined += 1
    memset(of_length, 0, sizeof(of_length))
    of_length[1], depths[used - 2] = 2, 0
    for node in range(used - 3, -1, -1):
        depths[node] = depths[parents[node]] + 1
        split_deepest(of_length, min(depths[node], limit - 1))
    share_out(of_length, limit, symbols, used, size, lengths)


cdef void assign_codes(const uint8_t* lengths, int size, uint16_t* codes) noexcept nogil:
    """Make the canonical codes, with their first bit lowest."""
    cdef uint32_t following[MAX_CODE_BITS + 1]
    cdef int of_length[MAX_CODE_BITS + 1]
    cdef int symbol, length
    cdef uint32_t code
    memset(of_length, 0, sizeof(of_length))
    for symbol in range(size):
        of_length[lengths[symbol]] += 1
    following[0] = of_length[0] = 0
    for length in range(MAX_CODE_BITS):
        following[length + 1] = following[length] + of_length[length] << 1
    for symbol in range(size):
        length = lengths[symbol]
        code = following[length]
        following[length] += 1
        code = (code & 0x5555) << 1 | code >> 1 & 0x5555
        code = (code & 0x3333) << 2 | code >> 2 & 0x3333
        code = (code & 0x0F0F) << 4 | code >> 4 & 0x0F0F
        codes[symbol] = ((code & 0xFF) << 8 | code >> 8) >> 16 - length
