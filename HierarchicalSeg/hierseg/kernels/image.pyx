"""An image of bytes seen through a displacement grid: how far it is from a target, and what it shows."""

from libc.math cimport sqrtf
from libc.string cimport memcpy

from hierseg.kernels.block cimport BLOCK, LINE, Block, add_gradient, interpolate, take_block
from hierseg.kernels.cell cimport corner_offsets, corner_weights


cdef inline void read_image(Block* b, const unsigned char* image, const Py_ssize_t* corners) noexcept nogil:
    cdef Py_ssize_t n, k
    cdef unsigned short pairs[4][BLOCK]  # two neighbours along z, read at once
    cdef unsigned char* halves
    for n in range(b.count):
        for k in range(4):
            memcpy(&pairs[k][n], image + b.voxel[n] + corners[2 * k], 2)
    for k in range(4):
        halves = <unsigned char*> pairs[k]
        for n in range(b.count):
            b.corner[2 * k][n], b.corner[2 * k + 1][n] = halves[2 * n], halves[2 * n + 1]
    interpolate(b)


def mismatch(
    const float[:, ::1] points, const unsigned char[::1] wanted, const unsigned char[:, :, ::1] image,
    const float[:, :, :, ::1] knots, float spacing, const float[:, ::1] matrix, float soft, float scale,
    float[:, :, :, ::1] gradient,
):
    cdef Block b
    cdef Py_ssize_t corners[8]
    cdef Py_ssize_t start = 0, n
    cdef const unsigned char* target
    cdef float miss
    cdef double energy = 0
    if 3 * knots.shape[2] > LINE:
        raise ValueError("too many knots for the kernel")
    with nogil:
        corner_offsets(image.shape[1], image.shape[2], 1, corners)
        memcpy(b.matrix, &matrix[0, 0], sizeof(b.matrix))
        while start < points.shape[0]:
            take_block(&b, &points[start, 0], points.shape[0] - start, &knots[0, 0, 0, 0], &knots.shape[0], 1 / spacing,
                       &image.shape[0])
            read_image(&b, &image[0, 0, 0], corners)
            target = &wanted[start]
            for n in range(b.count):
                miss = b.value[n] - target[n]
                b.value[n] = sqrtf(miss * miss + soft * soft)
                b.factor[n] = miss * scale / b.value[n]
            for n in range(b.count):
                energy += b.value[n]
            add_gradient(&b, &gradient[0, 0, 0, 0], &knots.shape[0], 0)
            start += b.count
    return energy * scale


cdef inline unsigned short likeliest(
    const Block* b, Py_ssize_t n, const unsigned short* label, const Py_ssize_t* corners,
) noexcept nogil:
    """The label with the largest trilinear share among the corners of point n's cell."""
    cdef unsigned short found[8]
    cdef float weights[8]
    cdef float shares[8]
    cdef float f[3]
    cdef float most = 0
    cdef int c, k, mixed = 0, best = 0
    for c in range(8):
        found[c] = label[corners[c]]
        mixed |= found[c] ^ found[0]
        shares[c] = 0
    if not mixed:
        return found[0]
    f[0], f[1], f[2] = b.f[0][n], b.f[1][n], b.f[2][n]
    corner_weights(f, weights)
    for k in range(8):
        for c in range(8):
            shares[c] += weights[k] if found[c] == found[k] else 0
    for c in range(8):
        best = c if shares[c] > most else best
        most = shares[c] if shares[c] > most else most
    return found[best]


def look_up(
    const float[:, ::1] points, const unsigned char[:, :, ::1] image, const unsigned short[:, :, ::1] labels,
    const float[:, :, :, ::1] knots, float spacing, const float[:, ::1] matrix, const int[::1] places,
    unsigned char[::1] out_values, unsigned short[::1] out_labels,
):
    cdef Block b
    cdef Py_ssize_t corners[8]
    cdef Py_ssize_t start = 0, n
    if 3 * knots.shape[2] > LINE:
        raise ValueError("too many knots for the kernel")
    with nogil:
        corner_offsets(image.shape[1], image.shape[2], 1, corners)
        memcpy(b.matrix, &matrix[0, 0], sizeof(b.matrix))
        while start < points.shape[0]:
            take_block(&b, &points[start, 0], points.shape[0] - start, &knots[0, 0, 0, 0], &knots.shape[0], 1 / spacing,
                       &image.shape[0])
            read_image(&b, &image[0, 0, 0], corners)
            for n in range(b.count):
                out_values[places[start + n]] = <unsigned char> (b.value[n] + <float> 0.5)
                out_labels[places[start + n]] = likeliest(&b, n, &labels[0, 0, 0] + b.voxel[n], corners)
            start += b.count
