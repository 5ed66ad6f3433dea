/* Inner steps that gain from instructions which a compiler does not find by itself.
 * Their plain and their vector forms give the same bits. */
#pragma once
#include <stddef.h>
#if defined(__SSE2__) || defined(_M_X64)
#include <immintrin.h>
#define HAS_SSE2
#endif
#ifdef _MSC_VER
#include <intrin.h>
#endif

/* The place of the lowest bit that is set. */
static inline int lowest_bit(unsigned long long bits) {
#ifdef _MSC_VER
    unsigned long place;
    _BitScanForward64(&place, bits);
    return (int)place;
#else
    return __builtin_ctzll(bits);
#endif
}

/* Ask for memory that will be read soon. */
static inline void prefetch(const void *address) {
#ifdef __GNUC__
    __builtin_prefetch(address);
#endif
}

/* The first place of `label` in a list, or -1. */
static inline int slot_of(const unsigned short *labels, int slots, unsigned short label) {
#if defined(HAS_SSE2) && defined(__GNUC__)
    if (slots == 8) {
        int equal = _mm_movemask_epi8(_mm_cmpeq_epi16(_mm_loadu_si128((const __m128i *)labels), _mm_set1_epi16(label)));
        return (__builtin_ffs(equal) + 1) / 2 - 1;
    }
#endif
    for (int s = 0; s < slots; s++)
        if (labels[s] == label) return s;
    return -1;
}

/* out (4 values) = the point (3) plus the weighted sum of a cell's 8 knots (3 each). */
static inline void displace(const float *point, const float *knots, const ptrdiff_t *offsets, const float *weights, float *out) {
#ifdef HAS_SSE2
    __m128 sum = _mm_setr_ps(point[0], point[1], point[2], 0);
    for (int c = 0; c < 8; c++) { /* The last knot may end its array, so it is read with the value before it. */
        __m128 knot = _mm_loadu_ps(knots + offsets[c] - (c == 7));
        if (c == 7) knot = _mm_shuffle_ps(knot, knot, _MM_SHUFFLE(0, 3, 2, 1));
        sum = _mm_add_ps(sum, _mm_mul_ps(_mm_set1_ps(weights[c]), knot));
    }
    _mm_storeu_ps(out, sum);
#else
    for (int k = 0; k < 3; k++) {
        out[k] = point[k];
        for (int c = 0; c < 8; c++) out[k] += weights[c] * knots[offsets[c] + k];
    }
#endif
}

/* Displace four points (x, y, z[n]) of one line, and write their coordinates to xs, ys and z.
 * Point n lies `along[n]` of the way from the displacement at line + knot[n] to the next. One more value must be readable. */
static inline void displace_four(float x, float y, const float *line, const int *knot, const float *along, float *xs, float *ys,
                                 float *z) {
#ifdef HAS_SSE2
    __m128 low[4];
    for (int n = 0; n < 4; n++) {
        low[n] = _mm_loadu_ps(line + knot[n]);
        const __m128 further = _mm_mul_ps(_mm_set1_ps(along[n]), _mm_sub_ps(_mm_loadu_ps(line + knot[n] + 3), low[n]));
        low[n] = _mm_add_ps(_mm_add_ps(_mm_setr_ps(x, y, z[n], 0), low[n]), further);
    }
    _MM_TRANSPOSE4_PS(low[0], low[1], low[2], low[3]);
    _mm_storeu_ps(xs, low[0]);
    _mm_storeu_ps(ys, low[1]);
    _mm_storeu_ps(z, low[2]);
#else
    for (int n = 0; n < 4; n++) {
        const float *low = line + knot[n];
        xs[n] = x + low[0] + along[n] * (low[3] - low[0]);
        ys[n] = y + low[1] + along[n] * (low[4] - low[1]);
        z[n] = z[n] + low[2] + along[n] * (low[5] - low[2]);
    }
#endif
}

/* For 32 views side by side: the sum of their differences from a target at the `size` offsets in `plane`, and that of
 * an eighth of each square. For each offset, `limits` holds the lowest value that counts, the highest and the target's, 32 times each. */
static inline void add_up_misses(const unsigned char *views, const int *plane, ptrdiff_t size, const unsigned char *limits,
                                 short *total, unsigned short *squares) {
#ifdef __AVX2__
    __m256i sums[2][2] = {0}; /* of the differences and the squares, for the even views and the odd */
    for (ptrdiff_t p = 0; p < size; p++) {
        const __m256i *limit = (const __m256i *)limits + 3 * p;
        __m256i miss = _mm256_loadu_si256((const __m256i *)(views + 32 * (ptrdiff_t)plane[p]));
        miss = _mm256_min_epu8(_mm256_max_epu8(miss, _mm256_loadu_si256(limit)), _mm256_loadu_si256(limit + 1));
        miss = _mm256_sub_epi8(miss, _mm256_loadu_si256(limit + 2));
        const __m256i wide[2] = {_mm256_maddubs_epi16(_mm256_set1_epi16(1), miss), _mm256_srai_epi16(miss, 8)};
        for (int odd = 0; odd < 2; odd++) {
            sums[0][odd] = _mm256_add_epi16(sums[0][odd], wide[odd]);
            sums[1][odd] = _mm256_add_epi16(sums[1][odd], _mm256_srli_epi16(_mm256_mullo_epi16(wide[odd], wide[odd]), 3));
        }
    }
    __m256i *out[2] = {(__m256i *)total, (__m256i *)squares};
    for (int k = 0; k < 2; k++) {
        const __m256i low = _mm256_unpacklo_epi16(sums[k][0], sums[k][1]), high = _mm256_unpackhi_epi16(sums[k][0], sums[k][1]);
        _mm256_storeu_si256(out[k], _mm256_permute2x128_si256(low, high, 0x20));
        _mm256_storeu_si256(out[k] + 1, _mm256_permute2x128_si256(low, high, 0x31));
    }
#else
    short sums[32] = {0};
    unsigned short eighths[32] = {0};
    for (ptrdiff_t p = 0; p < size; p++) {
        const unsigned char *own = views + 32 * (ptrdiff_t)plane[p], *limit = limits + 96 * p;
        for (int v = 0; v < 32; v++) {
            const unsigned char raised = own[v] > limit[v] ? own[v] : limit[v];
            const short miss = (raised < limit[32 + v] ? raised : limit[32 + v]) - limit[64 + v];
            sums[v] += miss;
            eighths[v] += (unsigned short)(miss * miss) >> 3;
        }
    }
    for (int v = 0; v < 32; v++) total[v] = sums[v], squares[v] = eighths[v];
#endif
}

/* Each entry names 8 labels. Where one of them is `label`, the entry's weight is added to that place of `sums`.
 * The result is the largest named label below it, or -1. */
static inline int add_where_named(const int *named, const float *given, ptrdiff_t entries, int label, float *sums) {
    unsigned int gaps[8], gap = label; /* to the next label, less 1. A label that is not smaller wraps round to a vast one. */
#ifdef __AVX2__
    const __m256i wanted = _mm256_set1_epi32(label), below = _mm256_set1_epi32(label - 1);
    __m256i least = wanted;
    __m256 total = _mm256_loadu_ps(sums);
    for (ptrdiff_t e = 0; e < entries; e++) {
        const __m256i own = _mm256_loadu_si256((const __m256i *)(named + 8 * e));
        total = _mm256_add_ps(total, _mm256_and_ps(_mm256_castsi256_ps(_mm256_cmpeq_epi32(own, wanted)), _mm256_set1_ps(given[e])));
        least = _mm256_min_epu32(least, _mm256_sub_epi32(below, own));
    }
    _mm256_storeu_ps(sums, total);
    _mm256_storeu_si256((__m256i *)gaps, least);
#else
    for (int k = 0; k < 8; k++) gaps[k] = gap;
    for (ptrdiff_t e = 0; e < entries; e++)
        for (int k = 0; k < 8; k++) {
            const unsigned int own = label - 1 - named[8 * e + k];
            sums[k] += named[8 * e + k] == label ? given[e] : 0;
            gaps[k] = own < gaps[k] ? own : gaps[k];
        }
#endif
    for (int k = 0; k < 8; k++) gap = gaps[k] < gap ? gaps[k] : gap;
    return label - 1 - (int)gap;
}

#ifdef __AVX2__
/* 32 likelihoods as a byte shuffle can look them up: by their low or high byte, and in halves of 16. */
typedef struct {
    __m256i bytes[2][2];
} Likelihoods;

static inline Likelihoods by_bytes(const unsigned short *likelihood) {
    const __m256i apart = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15));
    Likelihoods table;
    for (int half = 0; half < 2; half++) {
        const __m256i both = _mm256_shuffle_epi8(_mm256_loadu_si256((const __m256i *)(likelihood + 16 * half)), apart);
        table.bytes[0][half] = _mm256_permute4x64_epi64(both, _MM_SHUFFLE(2, 0, 2, 0));
        table.bytes[1][half] = _mm256_permute4x64_epi64(both, _MM_SHUFFLE(3, 1, 3, 1));
    }
    return table;
}

/* For two sets of 16 slots with labels below 32: likelihood[label] * share, with neighbouring products added in fours.
 * A shuffle gives 0 for an index whose highest bit is set, so each half of the table answers for its own labels alone. */
static inline __m256i weighted_fours(const __m256i labels[2], const __m128i shares[2], const Likelihoods *table) {
    const __m256i all = _mm256_packus_epi16(labels[0], labels[1]);
    const __m256i early = _mm256_add_epi8(all, _mm256_set1_epi8(128 - 16)), late = _mm256_sub_epi8(all, _mm256_set1_epi8(16));
    __m256i found[2];
    for (int byte = 0; byte < 2; byte++)
        found[byte] = _mm256_or_si256(_mm256_shuffle_epi8(table->bytes[byte][0], early), _mm256_shuffle_epi8(table->bytes[byte][1], late));
    return _mm256_hadd_epi32(_mm256_madd_epi16(_mm256_unpacklo_epi8(found[0], found[1]), _mm256_cvtepu8_epi16(shares[0])),
                             _mm256_madd_epi16(_mm256_unpackhi_epi8(found[0], found[1]), _mm256_cvtepu8_epi16(shares[1])));
}

/* All eight corners, if each has 4 slots. Every second corner follows the one before it in memory. */
static inline __m256i four_slots(const unsigned short *label, const unsigned char *share, const ptrdiff_t *corners,
                                 const Likelihoods *table) {
    __m256i labels[2];
    __m128i shares[2];
    for (int n = 0; n < 2; n++) {
        const ptrdiff_t a = corners[2 * n], b = corners[2 * n + 4];
        labels[n] = _mm256_castsi128_si256(_mm_loadu_si128((const __m128i *)(label + a)));
        labels[n] = _mm256_inserti128_si256(labels[n], _mm_loadu_si128((const __m128i *)(label + b)), 1);
        shares[n] = _mm_unpacklo_epi64(_mm_loadl_epi64((const __m128i *)(share + a)), _mm_loadl_epi64((const __m128i *)(share + b)));
    }
    return weighted_fours(labels, shares, table);
}

/* Four corners, if each has 8 slots. */
static inline __m256i eight_slots(const unsigned short *label, const unsigned char *share, const ptrdiff_t *corners,
                                  const Likelihoods *table) {
    __m256i labels[2];
    __m128i shares[2];
    for (int n = 0; n < 2; n++) {
        labels[n] = _mm256_loadu_si256((const __m256i *)(label + corners[2 * n]));
        shares[n] = _mm_loadu_si128((const __m128i *)(share + corners[2 * n]));
    }
    return weighted_fours(labels, shares, table);
}
#endif

/* At each of a cell's 8 corners, the sum over the slots of likelihood[label] * share.
 * `corners` holds their offsets, `width` is the length of `likelihood`, and its values are below 32768. */
static inline void corner_sums(const unsigned short *label, const unsigned char *share, const ptrdiff_t *corners, int slots,
                               const unsigned short *likelihood, int width, int *out) {
#ifdef __AVX2__
    if (width == 32 && slots == 4) {
        const Likelihoods table = by_bytes(likelihood);
        _mm256_storeu_si256((__m256i *)out, four_slots(label, share, corners, &table));
        return;
    }
    if (width == 32 && slots == 8) {
        const Likelihoods table = by_bytes(likelihood);
        __m256i low = eight_slots(label, share, corners, &table), high = eight_slots(label, share, corners + 4, &table);
        __m256i order = _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7);
        _mm256_storeu_si256((__m256i *)out, _mm256_permutevar8x32_epi32(_mm256_hadd_epi32(low, high), order));
        return;
    }
#endif
    for (int c = 0; c < 8; c++) {
        const unsigned short *l = label + corners[c];
        const unsigned char *s = share + corners[c];
        int sum = likelihood[l[0]] * s[0] + likelihood[l[1]] * s[1] + likelihood[l[2]] * s[2] + likelihood[l[3]] * s[3];
        for (int n = 4; n < slots && s[n]; n++) sum += likelihood[l[n]] * s[n];
        out[c] = sum;
    }
}
