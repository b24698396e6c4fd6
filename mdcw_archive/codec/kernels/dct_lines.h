/* The DCT coder's arithmetic on one line of a band. A line is split into groups of 16 coefficients, and only
   those that may hold a nonzero one are coded. `live` has their offsets; the working rows hold them side by side. */
#pragma once
#pragma GCC diagnostic ignored "-Wunused-function" /* only a part of the finishing coder is shared */
#include "rows.h"

enum {
    MISS_BITS = 6,    /* misses are in 64ths, */
    ERROR_BITS = 2,   /* signed errors in quarters, */
    FINE_BITS = 8,    /* means and scales in 256ths, */
    FACTOR_BITS = 12, /* and the weights in use in 4096ths */
    MOST_QUOTIENT = 14,
    ESCAPE = 2 * MOST_QUOTIENT + 1, /* the last symbol */
    WIDE_TABLE = 32,
    UNSHIFTED_CLASSES = 30, /* of scales; above them, low bits are split off, and four classes recur */
    MEAN_CLASSES = 16,
    FILLER = (UNSHIFTED_CLASSES + 4) * MEAN_CLASSES, /* the context of places beyond a line's end, and the last */
    FLAG_CLASSES = 13,
    AHEAD = 192,
};

INLINE int32_t between(int32_t value, int32_t low, int32_t high) { return value < low ? low : value > high ? high : value; }

/* Four to the octave, of a positive number below 2**24. */
INLINE int32_t quarters(int32_t value) {
    float real = value;
    int32_t bits;
    memcpy(&bits, &real, sizeof bits);
    return (bits >> 21) - 4 * 127;
}

#if defined(__AVX2__)
/* The weighted sum of an even `count` of taps, for each place of the live groups. */
static void sum_taps(const int16_t *const *taps, const int16_t *weights, int count, ptrdiff_t line,
                     const int32_t *live, int groups, int32_t *sums) {
    /* Two groups at a time share the loads of a tap's place and weight. `live` and `sums` have room for one more. */
    for (int group = 0; group < groups; group += 2, sums += 2 * GROUP) {
        __m256i low[2] = {0}, high[2] = {0};
        const ptrdiff_t at[2] = {line + live[group], line + live[group + 1]};
        for (int tap = 0; tap < count; tap += 2) {
            int32_t pair;
            memcpy(&pair, weights + tap, sizeof pair);
            /* There are more planes than the CPU can follow by itself. */
            __builtin_prefetch(taps[tap] + at[0] + AHEAD), __builtin_prefetch(taps[tap + 1] + at[0] + AHEAD);
            for (int each = 0; each < 2; each++) {
                __m256i one = LOAD(taps[tap] + at[each]), other = LOAD(taps[tap + 1] + at[each]), both = _mm256_set1_epi32(pair);
                low[each] = _mm256_add_epi32(low[each], _mm256_madd_epi16(_mm256_unpacklo_epi16(one, other), both));
                high[each] = _mm256_add_epi32(high[each], _mm256_madd_epi16(_mm256_unpackhi_epi16(one, other), both));
            }
        }
        for (int each = 0; each < 2; each++) {
            STORE(sums + GROUP * each, _mm256_permute2x128_si256(low[each], high[each], 0x20));
            STORE(sums + GROUP * each + 8, _mm256_permute2x128_si256(low[each], high[each], 0x31));
        }
    }
}

INLINE int symbol_at(const uint16_t *table, uint16_t slot) {
    const __m256i slots = _mm256_set1_epi16(slot);
    __m256i beyond = _mm256_packs_epi16(_mm256_cmpgt_epi16(LOAD(table), slots), _mm256_cmpgt_epi16(LOAD(table + GROUP), slots));
    return WIDE_TABLE - 1 - __builtin_popcount(_mm256_movemask_epi8(beyond));
}

/* Take a group's symbols, whose slots are known, out of the states. */
INLINE const uint8_t *consume(uint32_t *states, const uint8_t *at, const Slots *slots) {
    for (int half = 0; half < GROUP; half += 8) {
        __m256i own = LOAD(states + half), start = _mm256_and_si256(LOAD(slots + half), _mm256_set1_epi32(0xFFFF));
        __m256i chance = _mm256_sub_epi32(_mm256_srli_epi32(LOAD(slots + half), 16), start);
        __m256i offset = _mm256_sub_epi32(_mm256_and_si256(own, _mm256_set1_epi32(WHOLE_CHANCE - 1)), start);
        STORE(states + half, LOAD(states + GROUP + half));
        STORE(states + GROUP + half, refilled(advanced(own, chance, offset), &at));
    }
    return at;
}
#else
static void sum_taps(const int16_t *const *taps, const int16_t *weights, int count, ptrdiff_t line,
                     const int32_t *live, int groups, int32_t *restrict sums) {
    memset(sums, 0, groups * GROUP * sizeof *sums);
    for (int tap = 0; tap < count; tap++)
        for (int group = 0; group < groups; group++) {
            const int16_t *terms = taps[tap] + line + live[group], weight = weights[tap];
#pragma GCC unroll 1
            for (int lane = 0; lane < GROUP; lane++) sums[GROUP * group + lane] += terms[lane] * weight;
        }
}

INLINE int symbol_at(const uint16_t *table, uint16_t slot) {
    int symbol = 0;
    for (int step = WIDE_TABLE / 2; step; step /= 2) symbol += step * (table[symbol + step] <= slot);
    return symbol;
}

INLINE const uint8_t *consume(uint32_t *states, const uint8_t *at, const Slots *slots) {
    for (int lane = 0; lane < GROUP; lane++) {
        uint32_t state = states[lane] % WHOLE_CHANCE - slots[lane].start;
        state += (states[lane] >> CHANCE_BITS) * (slots[lane].end - slots[lane].start);
        uint32_t low = state < LEAST_STATE;
        states[lane] = state << 16 * low | ((at[0] | at[1] << 8) & -low);
        at += 2 * low;
    }
    swap_sets(states);
    return at;
}
#endif

static const uint8_t *read_symbols(uint32_t *states, const uint8_t *at, const uint16_t *tables, const uint16_t *contexts,
                                   int16_t *restrict symbols, int groups) {
    for (; groups; groups--, contexts += GROUP, symbols += GROUP) {
        Slots slots[GROUP];
#pragma GCC unroll 16
        for (int lane = 0; lane < GROUP; lane++) {
            const uint16_t *table = tables + contexts[lane];
            int symbol = symbols[lane] = symbol_at(table, states[lane] % WHOLE_CHANCE);
            memcpy(slots + lane, table + symbol, sizeof(Slots));
        }
        at = consume(states, at, slots);
    }
    return at;
}

INLINE int any_of_group(const int16_t *values) {
    uint64_t words[4];
    memcpy(words, values, sizeof words);
    return (words[0] | words[1] | words[2] | words[3]) != 0;
}

/* Low bits are equally likely. */
INLINE void even_slots(const int16_t *lows, const int16_t *shifts, Slots *restrict slots) {
#pragma GCC unroll 1
    for (int lane = 0; lane < GROUP; lane++) {
        int16_t chance = 1 << (CHANCE_BITS - shifts[lane]);
        slots[lane].start = lows[lane] * chance, slots[lane].end = (lows[lane] + 1) * chance;
    }
}

static const uint8_t *read_lows(uint32_t *states, const uint8_t *at, const int16_t *shifts, int16_t *restrict lows, int groups) {
    memset(lows, 0, groups * GROUP * sizeof *lows);
    for (; groups; groups--, shifts += GROUP, lows += GROUP)
        if (any_of_group(shifts)) {
            Slots slots[GROUP];
#pragma GCC unroll 1
            for (int lane = 0; lane < GROUP; lane++) lows[lane] = states[lane] % WHOLE_CHANCE >> (CHANCE_BITS - shifts[lane]);
            even_slots(lows, shifts, slots);
            at = consume(states, at, slots);
        }
    return at;
}

/* Returns how many groups have low bits. */
static int list_lows(const int16_t *lows, const int16_t *shifts, Slots *slots, int groups) {
    int listed = 0;
    for (; groups; groups--, shifts += GROUP, lows += GROUP)
        if (any_of_group(shifts)) even_slots(lows, shifts, slots + GROUP * listed++);
    return listed;
}

INLINE int32_t fine_scale(int32_t sum) { return between(sum >> (FACTOR_BITS + MISS_BITS - FINE_BITS), 0, 1 << 20); }
INLINE int32_t fine_size(int32_t sum) { return (sum ^ sum >> 31) >> (FACTOR_BITS - FINE_BITS) & 0x7FFFFF; }

/* Give each coefficient its table, the number of its low bits, the magnitude that it is coded against, and a
   flip of -1 if it is negated first. */
static void choose_tables(const int32_t *means, const int32_t *scales, uint16_t *restrict contexts, int16_t *restrict shifts,
                          int16_t *restrict centres, int16_t *restrict flips, int count) {
    EACH(at, count) {
        int32_t fine = fine_size(means[at]);
        int16_t scale = quarters(fine_scale(scales[at]) + 4) - quarters(4), size = quarters(fine + 1) - quarters(4);
        int16_t centre = (fine + 128) >> FINE_BITS, eighths = (uint16_t)(fine + 128) >> (FINE_BITS - 3) & 7;
        int16_t shift = shifts[at] = most((int16_t)(scale - UNSHIFTED_CLASSES + 4) >> 2, 0);
        int16_t ratio = least(most((int16_t)(size - scale + (shift ? 10 : 14)) >> 1, 0), 7);
        int16_t mean_class = centre && !shift ? 8 + eighths : ratio;
        contexts[at] = ((scale - 4 * most(shift - 1, 0)) * MEAN_CLASSES + mean_class) * WIDE_TABLE;
        centres[at] = centre, flips[at] = means[at] >> 31;
    }
}

static void split_values(const int16_t *values, const int16_t *centres, const int16_t *flips, const int16_t *shifts,
                         int16_t *restrict quotients, int16_t *restrict lows, int16_t *restrict symbols, int count) {
    EACH(at, count) {
        int16_t unit = 1 << shifts[at], rest = (values[at] ^ flips[at]) - flips[at] - centres[at] + (unit >> 1);
        /* This division is exact. Unlike a shift of 16-bit numbers, it has a vector instruction. */
        int16_t quotient = quotients[at] = (int32_t)((float)(int16_t)(rest & -unit) / unit);
        uint16_t symbol = quotient + MOST_QUOTIENT;
        lows[at] = rest & (unit - 1), symbols[at] = symbol < ESCAPE ? symbol : ESCAPE;
    }
}

/* A symbol that is so rare that it has no slot must escape too. */
static int any_escape(const int16_t *symbols, const Slots *slots, int count) {
    int16_t found = 0;
    EACH(at, count) found |= (symbols[at] == ESCAPE) | (slots[at].start == slots[at].end);
    return found;
}

/* Returns whether any symbol is the escape. */
static int quotients_of(const int16_t *symbols, int16_t *restrict quotients, int count) {
    int16_t found = 0;
    EACH(at, count) quotients[at] = symbols[at] - MOST_QUOTIENT, found |= symbols[at] == ESCAPE;
    return found;
}

static void join_values(const int16_t *quotients, const int16_t *lows, const int16_t *centres, const int16_t *flips,
                        const int16_t *shifts, int16_t *restrict values, int count) {
    EACH(at, count) {
        int16_t unit = 1 << shifts[at], value = quotients[at] * unit + lows[at] - (unit >> 1) + centres[at];
        values[at] = (value ^ flips[at]) - flips[at];
    }
}

/* By how much the means missed, in 64ths. */
static void find_errors(const int16_t *values, const int32_t *means, int16_t *restrict errors, int count) {
    EACH(at, count) errors[at] = between(values[at] * (1 << MISS_BITS) - (means[at] >> (FACTOR_BITS - MISS_BITS)), -INT16_MAX, INT16_MAX);
}

static void collect(const int16_t *line, const int32_t *live, int groups, int16_t *restrict row) {
    for (int group = 0; group < groups; group++) memcpy(row + GROUP * group, line + live[group], GROUP * sizeof *row);
}

static void disperse(const int16_t *row, const int32_t *live, int groups, int16_t *restrict line) {
    for (int group = 0; group < groups; group++) memcpy(line + live[group], row + GROUP * group, GROUP * sizeof *row);
}

INLINE uint16_t halfway(uint16_t a, uint16_t b) { return (a + b + 1) >> 1; }

/* `before` is the last line of `wide`, in which a column's own place is the block above. */
static void note_misses(const int16_t *errors, const int16_t *before, int16_t *restrict signed_errors, int16_t *restrict misses,
                        int16_t *restrict wide, int count) {
    EACH(at, count) {
        int16_t miss = misses[at] = size_of(errors[at]), around = (uint16_t)(before[at] + before[at - 1]) >> 1;
        signed_errors[at] = (int16_t)((errors[at] >> (MISS_BITS - ERROR_BITS - 1)) + 1) >> 1;
        wide[at] = around + ((int16_t)(miss - around) >> 2);
    }
}

/* After a band: the mean miss of each block's four neighbours, and its own fading means over the bands so far. */
static void note_band(const int16_t *misses, ptrdiff_t stride, int16_t *restrict near, int16_t *restrict fast,
                      int16_t *restrict slow, int count) {
    EACH(at, count) {
        const int16_t *own = misses + at;
        near[at] = halfway(halfway(own[-stride], own[stride]), halfway(own[-stride - 1], own[stride + 1]));
        fast[at] += (int16_t)(*own - fast[at]) >> 2;
        slow[at] += (int16_t)(*own - slow[at]) >> 4;
    }
}

INLINE int bit_length(uint32_t number) { return 31 - __builtin_clz(2 * number + 1); }

/* The model of a group's flag, from the sums of two planes there. A place counts for at most 255. */
INLINE int flag_model(const int16_t *wide, const int16_t *fast) {
#if defined(__AVX2__)
    __m256i sums = _mm256_sad_epu8(_mm256_packus_epi16(LOAD(wide), LOAD(fast)), _mm256_setzero_si256());
    __m128i both = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1));
    uint32_t first = _mm_cvtsi128_si32(both), second = _mm_extract_epi32(both, 2);
#else
    uint16_t first = 0, second = 0;
#pragma GCC unroll 1
    for (int lane = 0; lane < GROUP; lane++) first += least(wide[lane], UINT8_MAX), second += least(fast[lane], UINT8_MAX);
#endif
    return bit_length(first) * FLAG_CLASSES + bit_length(second);
}

/* What learning needs to know of each coefficient. Terms and errors are multiplied by its `inverse`, which is 64 over
   the spread that errors of its scale have, after a `limit` has kept the product within 16 bits. */
typedef struct {
    int16_t inverses[GROUP], limits[GROUP], lacks[GROUP];
} Lesson;

INLINE int16_t relative(int16_t term, int16_t limit, int16_t inverse, int bits) { return (int16_t)(within(term, limit) * inverse) >> bits; }

static void find_lessons(const int16_t *errors, const int32_t *scales, int real, Lesson *restrict of_means,
                         Lesson *restrict of_scales, int groups) {
    for (; groups; groups--, errors += GROUP, scales += GROUP, real -= GROUP, of_means++, of_scales++)
#pragma GCC unroll 1
        for (int lane = 0; lane < GROUP; lane++) {
            int32_t scale = fine_scale(scales[lane]), spread = between(scale < 47 ? 2 * scale + 33 : scale + 80, 0, 1 << 14);
            /* All numbers are far below 2**24, so these are the integer quotients. */
            int32_t quotient = (float)(1 << 14) / spread;
            int16_t limit = (int32_t)((float)INT16_MAX / quotient), inverse = lane < real ? quotient : 0;
            int16_t excess = size_of(errors[lane]) - between(scale >> (FINE_BITS - MISS_BITS), 0, INT16_MAX);
            of_means->inverses[lane] = of_scales->inverses[lane] = inverse;
            of_means->limits[lane] = limit >> 2, of_scales->limits[lane] = limit;
            of_means->lacks[lane] = (int16_t)(relative(errors[lane], limit >> 2, inverse, MISS_BITS - 1) + 1) >> 1;
            of_scales->lacks[lane] = (int16_t)(relative(excess, limit, inverse, MISS_BITS - 1) + 1) >> 1;
        }
}

#if defined(__AVX2__)
INLINE Evidence weigh_terms(const int16_t *terms, const int32_t *live, const Lesson *lessons, int groups, int bits) {
    __m256i slope = _mm256_setzero_si256(), curvature = slope;
    for (int group = 0; group < groups; group++, lessons++) {
        __m256i limit = LOAD(lessons->limits), term = _mm256_min_epi16(LOAD(terms + live[group]), limit);
        term = _mm256_max_epi16(term, _mm256_sub_epi16(_mm256_setzero_si256(), limit));
        term = _mm256_srai_epi16(_mm256_mullo_epi16(term, LOAD(lessons->inverses)), bits);
        slope = _mm256_add_epi32(slope, _mm256_madd_epi16(term, LOAD(lessons->lacks)));
        curvature = _mm256_add_epi32(curvature, _mm256_madd_epi16(term, term));
    }
    __m256i both = _mm256_add_epi32(_mm256_unpacklo_epi32(slope, curvature), _mm256_unpackhi_epi32(slope, curvature));
    __m128i half = _mm_add_epi32(_mm256_castsi256_si128(both), _mm256_extracti128_si256(both, 1));
    half = _mm_add_epi32(half, _mm_srli_si128(half, 8));
    return (Evidence){_mm_cvtsi128_si32(half), _mm_extract_epi32(half, 1)};
}
#else
INLINE Evidence weigh_terms(const int16_t *terms, const int32_t *live, const Lesson *lessons, int groups, int bits) {
    int32_t slope = 0, curvature = 0;
    for (int group = 0; group < groups; group++, lessons++)
#pragma GCC unroll 1
        for (int lane = 0; lane < GROUP; lane++) {
            int16_t term = relative((terms + live[group])[lane], lessons->limits[lane], lessons->inverses[lane], bits);
            slope += term * lessons->lacks[lane];
            curvature += term * term;
        }
    return (Evidence){slope, curvature};
}
#endif

/* Between 8 blocks, of which `blocks` has the places, and 8 columns of each band's plane. */
#if defined(__SSE2__)
INLINE void transpose_eight(int16_t *const from[8], ptrdiff_t source, int16_t *const to[8], ptrdiff_t target) {
    __m128i rows[8], mixed[8];
    for (int at = 0; at < 8; at++) rows[at] = _mm_loadu_si128((const __m128i *)(from[at] + source));
    for (int round = 0; round < 3; round++) {
        for (int at = 0; at < 4; at++) {
            mixed[2 * at] = _mm_unpacklo_epi16(rows[at], rows[at + 4]);
            mixed[2 * at + 1] = _mm_unpackhi_epi16(rows[at], rows[at + 4]);
        }
        memcpy(rows, mixed, sizeof rows);
    }
    for (int at = 0; at < 8; at++) _mm_storeu_si128((__m128i *)(to[at] + target), rows[at]);
}
#else
INLINE void transpose_eight(int16_t *const from[8], ptrdiff_t source, int16_t *const to[8], ptrdiff_t target) {
    for (int row = 0; row < 8; row++)
        for (int column = 0; column < 8; column++) to[column][target + row] = from[row][source + column];
}
#endif

/* Copy between the first `bands` of a line's blocks and its place in their planes. Both counts are multiples of 8. */
static void transpose_line(int16_t *const *blocks, int count, int16_t *line, ptrdiff_t plane, int bands, int to_planes) {
    for (int at = 0; at < count; at++)
        for (int band = 0; band < bands; band += 32) __builtin_prefetch(blocks[at] + band);
    for (int band = 0; band < bands; band += 8) {
        int16_t *planes[8];
        for (int at = 0; at < 8; at++) planes[at] = line + (band + at) * plane;
        for (int at = 0; at < count; at += 8)
            if (to_planes) transpose_eight(blocks + at, band, planes, at);
            else transpose_eight(planes, at, blocks + at, band);
    }
}
