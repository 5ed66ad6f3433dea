/* The inner step of a convolution: a few voxels by a few vectors of output channels, with all sums held in registers.
 * Each sum adds its products in the same order whatever the width of the vectors, so every build gives the same bits. */
#include <string.h>

#include "vectors.h"

#if defined(__AVX512DQ__)
#define LANES 16
typedef __m512 lanes;
#define LOAD _mm512_loadu_ps
#define STORE _mm512_storeu_ps
#define SPREAD _mm512_set1_ps
#define ADD_PRODUCT(sum, a, b) _mm512_add_ps(sum, _mm512_mul_ps(a, b))
#elif defined(__AVX2__)
#define LANES 8
typedef __m256 lanes;
#define LOAD _mm256_loadu_ps
#define STORE _mm256_storeu_ps
#define SPREAD _mm256_set1_ps
#define ADD_PRODUCT(sum, a, b) _mm256_add_ps(sum, _mm256_mul_ps(a, b))
#elif defined(__SSE2__) || defined(_M_X64)
#define LANES 4
typedef __m128 lanes;
#define LOAD _mm_loadu_ps
#define STORE _mm_storeu_ps
#define SPREAD _mm_set1_ps
#define ADD_PRODUCT(sum, a, b) _mm_add_ps(sum, _mm_mul_ps(a, b))
#elif defined(__ARM_NEON)
#include <arm_neon.h>
#define LANES 4
typedef float32x4_t lanes;
#define LOAD vld1q_f32
#define STORE vst1q_f32
#define SPREAD vdupq_n_f32
#define ADD_PRODUCT(sum, a, b) vaddq_f32(sum, vmulq_f32(a, b))
#else
#define LANES 1
typedef float lanes;
#define LOAD(at) (*(at))
#define STORE(at, value) (*(at) = (value))
#define SPREAD(value) (value)
#define ADD_PRODUCT(sum, a, b) ((sum) + (a) * (b))
#endif

#define MOST_TAPS 4096

/* What every voxel has in common. A tap is one input channel of one of the voxels that it looks at. */
typedef struct {
    const float *weights, *bias;
    const ptrdiff_t *offsets; /* of each tap, from the voxel's start in the image */
    ptrdiff_t taps, inputs, channels;
} Convolution;

/* A bit for each of eight neighbouring taps that is not zero in at least one of some voxels. */
static inline unsigned long long eight_taps(const float *const *starts, const int voxels, ptrdiff_t offset) {
#ifdef __AVX2__
    __m256 any = _mm256_loadu_ps(starts[0] + offset);
    for (int v = 1; v < voxels; v++) any = _mm256_or_ps(any, _mm256_loadu_ps(starts[v] + offset));
    return _mm256_movemask_ps(_mm256_cmp_ps(any, _mm256_setzero_ps(), _CMP_NEQ_UQ));
#else
    unsigned any[8] = {0}, own[8], bits = 0;
    for (int v = 0; v < voxels; v++) {
        memcpy(own, starts[v] + offset, sizeof(own));
        for (int tap = 0; tap < 8; tap++) any[tap] |= own[tap];
    }
    for (int tap = 0; tap < 8; tap++) bits |= (any[tap] != 0) << tap;
    return bits;
#endif
}

/* A bit for each tap that some voxels need. Rectified layers give mostly zeros, which add nothing to a sum. */
static inline void find_taps(const Convolution *layer, const float *const *starts, const int voxels, unsigned long long *bits) {
    for (ptrdiff_t word = 0; word <= layer->taps / 64; word++) {
        const ptrdiff_t left = layer->taps - 64 * word, count = left < 64 ? left : 64;
        unsigned long long needed = 0;
        if (layer->inputs % 8 == 0)
            for (int tap = 0; tap < count; tap += 8) needed |= eight_taps(starts, voxels, layer->offsets[64 * word + tap]) << tap;
        else if (count)
            needed = ~0ull >> (64 - count);
        bits[word] = needed;
    }
}

#define FOR_EACH_TAP(tap, layer, bits)                         \
    for (ptrdiff_t word = 0; word <= layer->taps / 64; word++) \
        for (unsigned long long left = bits[word], tap; left && (tap = 64 * word + lowest_bit(left), 1); left &= left - 1)

/* For some voxels by some vectors of channels, from channel `first` on. The compiler makes a copy for each pair of those numbers. */
static inline void some_sums(const Convolution *layer, const float *const *starts, const unsigned long long *bits, ptrdiff_t first,
                             float *out, const int voxels, const int vectors) {
    lanes sums[4][4];
    for (int v = 0; v < voxels; v++)
        for (int c = 0; c < vectors; c++) sums[v][c] = LOAD(layer->bias + first + c * LANES);
    FOR_EACH_TAP(tap, layer, bits) {
        const float *weights = layer->weights + tap * layer->channels + first;
        for (int v = 0; v < voxels; v++) {
            lanes value = SPREAD(starts[v][layer->offsets[tap]]);
            for (int c = 0; c < vectors; c++) sums[v][c] = ADD_PRODUCT(sums[v][c], value, LOAD(weights + c * LANES));
        }
    }
    for (int v = 0; v < voxels; v++)
        for (int c = 0; c < vectors; c++) STORE(out + v * layer->channels + first + c * LANES, sums[v][c]);
}

static inline void all_channels(const Convolution *layer, const float *const *starts, float *out, const int voxels, const int vectors) {
    unsigned long long bits[MOST_TAPS / 64 + 1];
    for (int v = 0; v < 12; v += voxels) {
        find_taps(layer, starts + v, voxels, bits);
        for (ptrdiff_t first = 0; first < layer->channels; first += vectors * LANES)
            some_sums(layer, starts + v, bits, first, out + v * layer->channels, voxels, vectors);
    }
}

#if LANES == 16
/* For 4 voxels by 24 channels. The last eight channels of two voxels share a vector. */
static inline void sums_of_24(const Convolution *layer, const float *const *starts, float *out) {
    unsigned long long bits[MOST_TAPS / 64 + 1];
    find_taps(layer, starts, 4, bits);
    for (ptrdiff_t first = 0; first < layer->channels; first += 24) {
        lanes sums[4], shared[2];
        for (int v = 0; v < 4; v++) {
            sums[v] = LOAD(layer->bias + first);
            shared[v / 2] = _mm512_broadcast_f32x8(_mm256_loadu_ps(layer->bias + first + 16));
        }
        FOR_EACH_TAP(tap, layer, bits) {
            const float *weights = layer->weights + tap * layer->channels + first;
            const lanes own = LOAD(weights), last = _mm512_broadcast_f32x8(_mm256_loadu_ps(weights + 16));
            for (int v = 0; v < 4; v += 2) {
                const lanes one = SPREAD(starts[v][layer->offsets[tap]]), other = SPREAD(starts[v + 1][layer->offsets[tap]]);
                sums[v] = ADD_PRODUCT(sums[v], one, own);
                sums[v + 1] = ADD_PRODUCT(sums[v + 1], other, own);
                shared[v / 2] = ADD_PRODUCT(shared[v / 2], _mm512_mask_blend_ps(0xff00, one, other), last);
            }
        }
        for (int v = 0; v < 4; v++) {
            float *row = out + v * layer->channels + first;
            STORE(row, sums[v]);
            _mm256_storeu_ps(row + 16, v % 2 ? _mm512_extractf32x8_ps(shared[v / 2], 1) : _mm512_castps512_ps256(shared[v / 2]));
        }
    }
}
#endif

/* out[v][c] = bias[c] + the sum over the taps t of starts[v][offsets[t]] * weights[t][c], for 12 voxels v.
 * The number of channels is a multiple of 16 or of 24. */
static inline void twelve_voxels(const Convolution *layer, const float *const *starts, float *out) {
#if LANES == 16
    if (layer->channels % 64 == 0)
        all_channels(layer, starts, out, 4, 4);
    else if (layer->channels % 48 == 0)
        all_channels(layer, starts, out, 4, 3);
    else if (layer->channels % 32 == 0)
        all_channels(layer, starts, out, 4, 2);
    else if (layer->channels % 16 == 0)
        all_channels(layer, starts, out, 4, 1);
    else
        for (int v = 0; v < 12; v += 4) sums_of_24(layer, starts + v, out + v * layer->channels);
#else /* With 4 voxels by 3 vectors, the 16 registers would not hold the weights too. */
    if (layer->channels % 24 == 0)
        all_channels(layer, starts, out, 3, 3);
    else
        all_channels(layer, starts, out, 4, 2);
#endif
}
