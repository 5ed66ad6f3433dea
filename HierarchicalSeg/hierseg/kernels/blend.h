/* The weighted mean of voxels that each list a few labels. It is quick because it takes one step for each label, and not for
 * each slot. Its plain and its vector forms give the same bits. */
#include <string.h>

#include "vectors.h"

#define MOST_BLENDS 32

typedef struct {
    int used;                /* how many labels it has, or -1 if the caller must add them up itself */
    unsigned short found[8]; /* in the order in which they were met */
    float sums[8];           /* of their shares times the voxels' weights */
} Blend;

#ifdef HAS_SSE2
#ifdef __AVX2__
typedef __m256i part;
#define EACH(step) _mm256_##step
#define WHOLE(step) _mm256_##step##_si256
#else
typedef __m128i part;
#define EACH(step) _mm_##step
#define WHOLE(step) _mm_##step##_si128
#endif
#define PARTS (64 / (int)sizeof(part))

/* A byte for each of eight slots of eight voxels. */
typedef union {
    part parts[PARTS];
    __m128i pairs[4];
    unsigned char each[64];
} Slots;

typedef struct {
    Slots labels, shares;
    Slots listed;               /* for each voxel, its shares of the labels that have been listed */
    unsigned long long waiting; /* a bit for each slot whose label has not */
} Eight;

/* Returns 0 if a label does not fit into a byte. A voxel without weight counts as empty. */
static inline int take_eight(Eight *e, const unsigned short *label, const unsigned char *share, const ptrdiff_t *offsets,
                             const float *weights, int slots) {
    const __m128i zero = _mm_setzero_si128(), real = _mm_set1_epi64x((long long)(~0ull >> (64 - 8 * slots)));
    __m128i too_large = zero;
    unsigned long long empty = 0;
    for (int n = 0; n < 4; n++) {
        const ptrdiff_t a = offsets[2 * n], b = offsets[2 * n + 1];
        __m128 two = _mm_castsi128_ps(_mm_loadl_epi64((const __m128i *)(weights + 2 * n)));
        __m128i counted = _mm_and_si128(real, _mm_castps_si128(_mm_cmpgt_ps(_mm_unpacklo_ps(two, two), _mm_setzero_ps())));
        __m128i first = _mm_loadu_si128((const __m128i *)(label + a)), second = _mm_loadu_si128((const __m128i *)(label + b));
        __m128i shares = _mm_unpacklo_epi64(_mm_loadl_epi64((const __m128i *)(share + a)), _mm_loadl_epi64((const __m128i *)(share + b)));
        too_large = _mm_or_si128(too_large, _mm_or_si128(first, second));
        e->labels.pairs[n] = _mm_packus_epi16(first, second);
        e->shares.pairs[n] = _mm_and_si128(shares, counted);
        empty |= (unsigned long long)_mm_movemask_epi8(_mm_cmpeq_epi8(e->shares.pairs[n], zero)) << (16 * n);
    }
    for (int n = 0; n < PARTS; n++) e->listed.parts[n] = WHOLE(setzero)();
    e->waiting = ~empty;
    return _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_srli_epi16(too_large, 8), zero)) == 0xffff;
}

/* Give one label this place in `listed`. */
static inline void list_label(Eight *e, int label, int place) {
    const part wanted = EACH(set1_epi8)((char)label);
    const __m128i shift = _mm_cvtsi32_si128(8 * place);
    unsigned long long met = 0;
    for (int n = 0; n < PARTS; n++) {
        part same = EACH(cmpeq_epi8)(e->labels.parts[n], wanted);
        part own = EACH(sad_epu8)(WHOLE(and)(same, e->shares.parts[n]), WHOLE(setzero)()); /* adds up each voxel's bytes */
        e->listed.parts[n] = WHOLE(or)(e->listed.parts[n], EACH(sll_epi64)(own, shift));
        met |= (unsigned long long)(unsigned)EACH(movemask_epi8)(same) << (sizeof(part) * n);
    }
    e->waiting &= ~met;
}

static inline void add_listed(const Eight *e, const float *weights, float *sums) {
#ifdef __AVX2__
    __m256 all = _mm256_loadu_ps(sums);
    for (int v = 0; v < 8; v++) {
        __m256i shares = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)(e->listed.each + 8 * v)));
        all = _mm256_add_ps(all, _mm256_mul_ps(_mm256_set1_ps(weights[v]), _mm256_cvtepi32_ps(shares)));
    }
    _mm256_storeu_ps(sums, all);
#else
    const __m128i zero = _mm_setzero_si128();
    __m128 low = _mm_loadu_ps(sums), high = _mm_loadu_ps(sums + 4);
    for (int v = 0; v < 8; v++) {
        __m128i shares = _mm_unpacklo_epi8(_mm_loadl_epi64((const __m128i *)(e->listed.each + 8 * v)), zero);
        __m128 weight = _mm_set1_ps(weights[v]);
        low = _mm_add_ps(low, _mm_mul_ps(weight, _mm_cvtepi32_ps(_mm_unpacklo_epi16(shares, zero))));
        high = _mm_add_ps(high, _mm_mul_ps(weight, _mm_cvtepi32_ps(_mm_unpackhi_epi16(shares, zero))));
    }
    _mm_storeu_ps(sums, low);
    _mm_storeu_ps(sums + 4, high);
#endif
}
#endif

/* Add eight voxels to each of `count` blends, which begin as zeros. Those of blend n lie at firsts[n] + offsets, and have the
 * weights from 8 n on. The offsets do not fall, and the maps end at `room`.
 * The blends take turns to list a label, since each step waits for the one before, and their number cannot be foreseen. */
static inline void add_eight(const unsigned short *label, const unsigned char *share, int slots, ptrdiff_t room,
                             const ptrdiff_t *firsts, const ptrdiff_t *offsets, const float *weights, int count, Blend *blends) {
#ifdef HAS_SSE2
    Eight eights[MOST_BLENDS];
    unsigned long long open = 0; /* a bit for each blend that has more to list */
    for (int n = 0; n < count; n++) {
        if (blends[n].used < 0 || slots > 8 || firsts[n] + offsets[7] + 8 > room ||
            !take_eight(eights + n, label + firsts[n], share + firsts[n], offsets, weights + 8 * n, slots)) {
            blends[n].used = -1;
            continue;
        }
        for (int place = 0; place < blends[n].used; place++) list_label(eights + n, blends[n].found[place], place);
        open |= (unsigned long long)(eights[n].waiting != 0) << n;
    }
    for (unsigned long long still = 0; open; open = still, still = 0)
        for (; open; open &= open - 1) {
            const int n = lowest_bit(open), place = blends[n].used++, next = eights[n].labels.each[lowest_bit(eights[n].waiting)];
            if (place == 8) {
                blends[n].used = -1;
                continue;
            }
            blends[n].found[place] = next;
            list_label(eights + n, next, place);
            still |= (unsigned long long)(eights[n].waiting != 0) << n;
        }
    for (int n = 0; n < count; n++)
        if (blends[n].used >= 0) add_listed(eights + n, weights + 8 * n, blends[n].sums);
#else
    for (int n = 0; n < count; n++) blends[n].used = -1;
#endif
}

/* For up to 8 `wanted` labels, the sums of their shares in eight voxels times those voxels' weights.
 * Returns 0 if the caller must add them up itself. The offsets do not fall, and the maps end at `room`. */
static inline int sums_of_wanted(const unsigned short *label, const unsigned char *share, int slots, ptrdiff_t room,
                                 const ptrdiff_t *offsets, const float *weights, const unsigned short *wanted, int count, float *sums) {
#ifdef HAS_SSE2
    Eight e;
    if (slots > 8 || count > 8 || offsets[7] + 8 > room || !take_eight(&e, label, share, offsets, weights, slots)) return 0;
    for (int place = 0; place < count; place++)
        if (wanted[place] < 256) list_label(&e, wanted[place], place);
    memset(sums, 0, 8 * sizeof(float));
    add_listed(&e, weights, sums);
    return 1;
#else
    return 0;
#endif
}

/* A blend's sums in falling order, with their labels. Of equal sums, the first comes first.
 * Each one's place is counted, since a search would branch in ways that the processor cannot foresee. */
static inline void sort_blend(const Blend *blend, int *labels, float *weights) {
    int bits[8]; /* Floats that are not negative lie in the order of their bits. */
    memcpy(bits, blend->sums, sizeof(bits));
#ifdef __AVX2__
    const __m256i own = _mm256_loadu_si256((const __m256i *)blend->sums), at = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    __m256i place = _mm256_setzero_si256();
    for (int other = 0; other < 8; other++) { /* A comparison that holds gives -1. */
        __m256i its = _mm256_sub_epi32(_mm256_set1_epi32(bits[other]), _mm256_cmpgt_epi32(at, _mm256_set1_epi32(other)));
        place = _mm256_sub_epi32(place, _mm256_cmpgt_epi32(its, own));
    }
    /* Four bits of one number say which sum goes to each place. */
    __m256i source = _mm256_sllv_epi32(at, _mm256_slli_epi32(place, 2));
    source = _mm256_or_si256(source, _mm256_permute2x128_si256(source, source, 1));
    source = _mm256_or_si256(source, _mm256_shuffle_epi32(source, _MM_SHUFFLE(1, 0, 3, 2)));
    source = _mm256_or_si256(source, _mm256_shuffle_epi32(source, _MM_SHUFFLE(2, 3, 0, 1)));
    source = _mm256_srlv_epi32(source, _mm256_slli_epi32(at, 2));
    const __m256i found = _mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i *)blend->found));
    _mm256_storeu_si256((__m256i *)labels, _mm256_permutevar8x32_epi32(found, source));
    _mm256_storeu_si256((__m256i *)weights, _mm256_permutevar8x32_epi32(own, source));
#else
    int place[8] = {0};
    for (int other = 0; other < 8; other++)
        for (int own = 0; own < 8; own++) place[own] += bits[other] + (other < own) > bits[own];
    for (int own = 0; own < 8; own++) {
        labels[place[own]] = blend->found[own];
        weights[place[own]] = blend->sums[own];
    }
#endif
}

/* Write the largest of a blend's sums in falling order, scaled to add up to 1. */
static inline void largest_of_blend(const Blend *blend, int slots, unsigned short *out_labels, float *out_weights) {
    int labels[8];
    float weights[8], total = 0;
    sort_blend(blend, labels, weights);
    for (int s = 0; s < slots; s++) total += weights[s];
    total = total > 0 ? 1 / total : 1;
    for (int s = 0; s < slots; s++) {
        out_labels[s] = (unsigned short)labels[s];
        out_weights[s] = weights[s] * total;
    }
}
