/* The inner step of a convolution: a few voxels by a few vectors of output channels, with all sums held in registers.
 * Each sum adds its products in the same order whatever the width of the vectors, so every build gives the same bits. */
#include <stddef.h>

#if defined(__AVX2__)
#include <immintrin.h>
#define LANES 8
typedef __m256 lanes;
#define LOAD _mm256_loadu_ps
#define STORE _mm256_storeu_ps
#define SPREAD _mm256_set1_ps
#define ADD_PRODUCT(sum, a, b) _mm256_add_ps(sum, _mm256_mul_ps(a, b))
#elif defined(__SSE2__) || defined(_M_X64)
#include <immintrin.h>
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

/* For 3 voxels by 3 vectors of channels, or 4 by 2. The compiler makes one copy of this for each.
 * With 4 by 3, the 16 registers would not hold the weights too, and it would take nearly twice as long. */
static inline void some_sums(const float *image, const ptrdiff_t *starts, const ptrdiff_t *runs, ptrdiff_t count,
                             ptrdiff_t length, const float *weights, const float *bias, ptrdiff_t channels, float *out,
                             const int voxels, const int vectors) {
    lanes sums[4][3];
    for (int v = 0; v < voxels; v++)
        for (int c = 0; c < vectors; c++) sums[v][c] = LOAD(bias + c * LANES);
    for (ptrdiff_t r = 0; r < count; r++) {
        const float *run = image + runs[r];
        for (ptrdiff_t k = 0; k < length; k++, weights += channels)
            for (int v = 0; v < voxels; v++) {
                lanes value = SPREAD(run[starts[v] + k]);
                for (int c = 0; c < vectors; c++) sums[v][c] = ADD_PRODUCT(sums[v][c], value, LOAD(weights + c * LANES));
            }
    }
    for (int v = 0; v < voxels; v++)
        for (int c = 0; c < vectors; c++) STORE(out + v * channels + c * LANES, sums[v][c]);
}

/* out[v][c] = bias[c] + the sum over runs r and places k of image[starts[v] + runs[r] + k] * weights[r][k][c],
 * for 12 voxels v. `channels` is a multiple of 16 or of 24. */
static inline void twelve_voxels(const float *image, const ptrdiff_t *starts, const ptrdiff_t *runs, ptrdiff_t count,
                                 ptrdiff_t length, const float *weights, const float *bias, ptrdiff_t channels, float *out) {
    if (channels % 24 == 0)
        for (ptrdiff_t c = 0; c < channels; c += 3 * LANES)
            for (int v = 0; v < 12; v += 3)
                some_sums(image, starts + v, runs, count, length, weights + c, bias + c, channels, out + v * channels + c, 3, 3);
    else
        for (ptrdiff_t c = 0; c < channels; c += 2 * LANES)
            for (int v = 0; v < 12; v += 4)
                some_sums(image, starts + v, runs, count, length, weights + c, bias + c, channels, out + v * channels + c, 4, 2);
}
