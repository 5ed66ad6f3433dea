/* Inner steps that gain from instructions which a compiler does not find by itself.
 * Their plain and their vector forms give the same bits. */
#include <stddef.h>
#include <string.h>
#if defined(__SSE2__) || defined(_M_X64)
#include <immintrin.h>
#define HAS_SSE2
#endif
#ifdef _MSC_VER
#include <intrin.h>
#endif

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

#ifdef HAS_SSE2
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

/* Eight voxels with eight slots each. Labels and shares are bytes, so a vector holds two voxels. */
typedef struct {
    union { __m128i pairs[4]; unsigned char each[64]; } labels;
    __m128i shares[4];
    __m128i listed[4];          /* for each voxel, its shares of the labels that have been listed */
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
        e->shares[n] = _mm_and_si128(shares, counted);
        e->listed[n] = zero;
        empty |= (unsigned long long)_mm_movemask_epi8(_mm_cmpeq_epi8(e->shares[n], zero)) << (16 * n);
    }
    e->waiting = ~empty;
    return _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_srli_epi16(too_large, 8), zero)) == 0xffff;
}

/* Give one label this place in `listed`. */
static inline void list_label(Eight *e, int label, int place) {
    const __m128i wanted = _mm_set1_epi32((int)(0x01010101u * label)), shift = _mm_cvtsi32_si128(8 * place);
    unsigned long long met = 0;
    for (int n = 0; n < 4; n++) {
        __m128i same = _mm_cmpeq_epi8(e->labels.pairs[n], wanted);
        __m128i own = _mm_sad_epu8(_mm_and_si128(same, e->shares[n]), _mm_setzero_si128()); /* adds up each voxel's bytes */
        e->listed[n] = _mm_or_si128(e->listed[n], _mm_sll_epi64(own, shift));
        met |= (unsigned long long)_mm_movemask_epi8(same) << (16 * n);
    }
    e->waiting &= ~met;
}
#endif

/* The labels of `count` voxels, in the order in which they are met, each with the sum of its shares times the voxels' weights.
 * Returns their number, which is at most 8, or -1 if the caller must add them up itself. It is quick because it takes one step
 * for each label, and not for each slot. `count` is a multiple of 8, and 8 slots must be readable at every voxel. */
static inline int few_labels(const unsigned short *label, const unsigned char *share, const ptrdiff_t *offsets,
                             const float *weights, int count, int slots, unsigned short *found, float *sums) {
#ifdef HAS_SSE2
    const __m128i zero = _mm_setzero_si128();
    __m128 low = _mm_setzero_ps(), high = low;
    int used = 0;
    Eight e;
    if (slots > 8) return -1;
    _mm_storeu_si128((__m128i *)found, zero);
    for (int first = 0; first < count; first += 8) {
        if (!take_eight(&e, label, share, offsets + first, weights + first, slots)) return -1;
        for (int place = 0; place < used; place++) list_label(&e, found[place], place);
        for (; e.waiting; used++) {
            if (used == 8) return -1;
            int next = e.labels.each[lowest_bit(e.waiting)];
            found[used] = next;
            list_label(&e, next, used);
        }
        for (int v = 0; v < 8; v++) {
            __m128i shares = v & 1 ? _mm_unpackhi_epi8(e.listed[v / 2], zero) : _mm_unpacklo_epi8(e.listed[v / 2], zero);
            __m128 weight = _mm_set1_ps(weights[first + v]);
            low = _mm_add_ps(low, _mm_mul_ps(weight, _mm_cvtepi32_ps(_mm_unpacklo_epi16(shares, zero))));
            high = _mm_add_ps(high, _mm_mul_ps(weight, _mm_cvtepi32_ps(_mm_unpackhi_epi16(shares, zero))));
        }
    }
    _mm_storeu_ps(sums, low);
    _mm_storeu_ps(sums + 4, high);
    return used;
#else
    return -1;
#endif
}

/* Write the largest of the 8 sums of `few_labels` in falling order, scaled to add up to 1. Of equal sums, the first comes first.
 * Each one's place is counted, since a search would branch in ways that the processor cannot foresee. */
static inline void largest_of_few(const unsigned short *found, const float *sums, int slots, unsigned short *out_labels,
                                  float *out_weights) {
    int bits[8], place[8] = {0}; /* Floats that are not negative lie in the order of their bits. */
    unsigned short labels[8];
    float weights[8], total = 0;
    memcpy(bits, sums, sizeof(bits));
#ifdef HAS_SSE2
    const __m128i low = _mm_loadu_si128((const __m128i *)sums), high = _mm_loadu_si128((const __m128i *)(sums + 4));
    __m128i low_places = _mm_setzero_si128(), high_places = low_places;
    for (int other = 0; other < 8; other++) { /* A comparison that holds gives -1. */
        const __m128i its = _mm_set1_epi32(bits[other]), at = _mm_set1_epi32(other);
        __m128i for_low = _mm_sub_epi32(its, _mm_cmplt_epi32(at, _mm_setr_epi32(0, 1, 2, 3)));
        __m128i for_high = _mm_sub_epi32(its, _mm_cmplt_epi32(at, _mm_setr_epi32(4, 5, 6, 7)));
        low_places = _mm_sub_epi32(low_places, _mm_cmpgt_epi32(for_low, low));
        high_places = _mm_sub_epi32(high_places, _mm_cmpgt_epi32(for_high, high));
    }
    _mm_storeu_si128((__m128i *)place, low_places);
    _mm_storeu_si128((__m128i *)(place + 4), high_places);
#else
    for (int other = 0; other < 8; other++)
        for (int own = 0; own < 8; own++) place[own] += bits[other] + (other < own) > bits[own];
#endif
    for (int own = 0; own < 8; own++) {
        labels[place[own]] = found[own];
        weights[place[own]] = sums[own];
    }
    for (int s = 0; s < slots; s++) total += weights[s];
    total = total > 0 ? 1 / total : 1;
    for (int s = 0; s < slots; s++) {
        out_labels[s] = labels[s];
        out_weights[s] = weights[s] * total;
    }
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
