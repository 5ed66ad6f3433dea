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
/* For 16 labels below 32: likelihood[label] * share, with neighbouring products added in pairs.
 * A byte shuffle looks up 8 entries of the table, and gives 0 for a label that lies outside those 8. */
static inline __m256i weighted_pairs(__m256i labels, __m128i shares, const unsigned short *likelihood) {
    __m256i bytes = _mm256_add_epi16(_mm256_mullo_epi16(labels, _mm256_set1_epi16(0x0202)), _mm256_set1_epi16(0x0100));
    __m256i found = _mm256_setzero_si256();
    for (int part = 0; part < 4; part++) {
        __m256i table = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)(likelihood + 8 * part)));
        __m256i at = _mm256_adds_epu8(_mm256_sub_epi8(bytes, _mm256_set1_epi8(16 * part)), _mm256_set1_epi8(0x70));
        found = _mm256_or_si256(found, _mm256_shuffle_epi8(table, at));
    }
    return _mm256_madd_epi16(found, _mm256_cvtepu8_epi16(shares));
}

/* Four corners with 4 slots each, or two with 8: the voxels at offsets a and b, each with the next one along z. */
static inline __m256i four_slots(const unsigned short *label, const unsigned char *share, ptrdiff_t a, ptrdiff_t b,
                                 const unsigned short *likelihood) {
    __m256i labels = _mm256_castsi128_si256(_mm_loadu_si128((const __m128i *)(label + a)));
    labels = _mm256_inserti128_si256(labels, _mm_loadu_si128((const __m128i *)(label + b)), 1);
    __m128i shares = _mm_unpacklo_epi64(_mm_loadl_epi64((const __m128i *)(share + a)), _mm_loadl_epi64((const __m128i *)(share + b)));
    return weighted_pairs(labels, shares, likelihood);
}

static inline __m256i eight_slots(const unsigned short *label, const unsigned char *share, ptrdiff_t a,
                                  const unsigned short *likelihood) {
    return weighted_pairs(_mm256_loadu_si256((const __m256i *)(label + a)), _mm_loadu_si128((const __m128i *)(share + a)), likelihood);
}
#endif

/* At each of a cell's 8 corners, the sum over the slots of likelihood[label] * share.
 * `corners` holds their offsets, `width` is the length of `likelihood`, and its values are below 32768. */
static inline void corner_sums(const unsigned short *label, const unsigned char *share, const ptrdiff_t *corners, int slots,
                               const unsigned short *likelihood, int width, int *out) {
#ifdef __AVX2__
    if (width == 32 && slots == 4) {
        __m256i low = four_slots(label, share, corners[0], corners[4], likelihood);
        __m256i high = four_slots(label, share, corners[2], corners[6], likelihood);
        _mm256_storeu_si256((__m256i *)out, _mm256_hadd_epi32(low, high));
        return;
    }
    if (width == 32 && slots == 8) {
        __m256i low = _mm256_hadd_epi32(eight_slots(label, share, corners[0], likelihood), eight_slots(label, share, corners[2], likelihood));
        __m256i high = _mm256_hadd_epi32(eight_slots(label, share, corners[4], likelihood), eight_slots(label, share, corners[6], likelihood));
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
