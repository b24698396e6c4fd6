/* Comparisons that give one bit for each element. Every x86-64 CPU has SSE2. */
#include <stdint.h>

static inline int lowest_bit(uint64_t word) { return __builtin_ctzll(word); }

#if defined(__SSE2__)
#include <emmintrin.h>
#define LOAD(at) _mm_loadu_si128((const __m128i *)(at))

static inline uint64_t scores_reaching(const int16_t *scores, int threshold) {
    const __m128i below = _mm_set1_epi16((int16_t)(threshold - 1));
    uint64_t word = 0;
    for (int at = 0; at < 64; at += 16) {
        __m128i left = _mm_cmpgt_epi16(LOAD(scores + at), below);
        __m128i right = _mm_cmpgt_epi16(LOAD(scores + at + 8), below);
        word |= (uint64_t)_mm_movemask_epi8(_mm_packs_epi16(left, right)) << at;
    }
    return word;
}

static inline __m128i four_reaching(const int32_t *values, int32_t threshold) {
    return _mm_or_si128(_mm_cmpgt_epi32(LOAD(values), _mm_set1_epi32(threshold - 1)),
                        _mm_cmplt_epi32(LOAD(values), _mm_set1_epi32(1 - threshold)));
}

static inline uint64_t sixteen_reaching(const int32_t *values, int32_t threshold) {
    __m128i left = _mm_packs_epi32(four_reaching(values, threshold), four_reaching(values + 4, threshold));
    __m128i right = _mm_packs_epi32(four_reaching(values + 8, threshold), four_reaching(values + 12, threshold));
    return (uint64_t)_mm_movemask_epi8(_mm_packs_epi16(left, right));
}
#else
static inline uint64_t scores_reaching(const int16_t *scores, int threshold) {
    uint64_t word = 0;
    for (int at = 0; at < 64; at++) word |= (uint64_t)(scores[at] >= threshold) << at;
    return word;
}

static inline uint64_t sixteen_reaching(const int32_t *values, int32_t threshold) {
    uint64_t word = 0;
    for (int at = 0; at < 16; at++) word |= (uint64_t)(values[at] >= threshold || values[at] <= -threshold) << at;
    return word;
}
#endif

/* Of `count` values, at most 64. */
static inline uint64_t magnitudes_reaching(const int32_t *values, int count, int32_t threshold) {
    uint64_t word = 0;
    int at = 0;
    for (; at + 16 <= count; at += 16) word |= sixteen_reaching(values + at, threshold) << at;
    for (; at < count; at++) word |= (uint64_t)(values[at] >= threshold || values[at] <= -threshold) << at;
    return word;
}
