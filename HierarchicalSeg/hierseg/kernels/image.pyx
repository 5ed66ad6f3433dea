"""An image of bytes seen through a displacement grid: how far it is from a target, and what it shows."""

from libc.math cimport sqrtf
from libc.string cimport memchr, memcpy, memset

from hierseg.kernels.block cimport BLOCK, LINE, Block, add_gradient, interpolate, take_block, take_line
from hierseg.kernels.cell cimport corner_offsets, corner_weight, label_t


cdef inline void read_image(Block* b, const unsigned char* image, const Py_ssize_t* corners) noexcept nogil:
    cdef Py_ssize_t n, k
    cdef int pair
    cdef int pairs[4][BLOCK]  # two neighbours along z, read at once
    cdef const unsigned char* first
    for n in range(b.padded):
        for k in range(4):
            first = image + corners[2 * k] + b.voxel[n]
            pairs[k][n] = first[0] | first[1] << 8
    for k in range(4):
        for n in range(b.padded):
            pair = pairs[k][n]
            b.corner[2 * k][n], b.corner[2 * k + 1][n] = pair & 255, pair >> 8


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
    cdef double energies[BLOCK]
    cdef double energy = 0
    if 3 * knots.shape[2] > LINE:
        raise ValueError("too many knots for the kernel")
    with nogil:
        memset(energies, 0, sizeof(energies))
        corner_offsets(image.shape[1], image.shape[2], 1, corners)
        memcpy(b.matrix, &matrix[0, 0], sizeof(b.matrix))
        while start < points.shape[0]:
            take_block(&b, &points[start, 0], points.shape[0] - start, &knots[0, 0, 0, 0], &knots.shape[0], 1 / spacing,
                       &image.shape[0])
            read_image(&b, &image[0, 0, 0], corners)
            interpolate(&b, True)
            target = &wanted[start]
            for n in range(b.count):
                miss = b.value[n] - target[n]
                b.value[n] = sqrtf(miss * miss + soft * soft)
                b.factor[n] = miss * scale / b.value[n]
            for n in range(b.count):  # One running sum would wait for each addition.
                energies[n] += b.value[n]
            add_gradient(&b, &gradient[0, 0, 0, 0], &knots.shape[0], 0)
            start += b.count
        for n in range(BLOCK):
            energy += energies[n]
    return energy * scale


cdef inline void read_labels(const Block* b, const label_t* label, const Py_ssize_t* corners, int* out) noexcept nogil:
    """For each point, the label with the largest trilinear share among the corners of its cell.

    That is mostly the nearest corner's label, which is tried for all points at once, in loops that the compiler vectorises.
    """
    cdef int found[8][BLOCK]
    cdef float weights[8][BLOCK]
    cdef float share[BLOCK]
    cdef int doubted[BLOCK + 1]
    cdef unsigned int pairs[4][BLOCK]  # two neighbours along z, read at once
    cdef const label_t* first
    cdef float weight, most
    cdef Py_ssize_t n, doubts = 0
    cdef int c, k, own, nearest
    for n in range(b.padded):
        for k in range(4):
            first = label + corners[2 * k] + b.voxel[n]
            pairs[k][n] = first[0] | <unsigned int> first[1] << 8 * sizeof(label_t)
    for k in range(4):
        for n in range(b.padded):
            found[2 * k][n], found[2 * k + 1][n] = <label_t> pairs[k][n], pairs[k][n] >> 8 * sizeof(label_t)
    for n in range(b.padded):
        most, nearest = 0, 0
        for c in range(8):
            weight, own = corner_weight(c, b.f[0][n], b.f[1][n], b.f[2][n]), found[c][n]
            weights[c][n], nearest = weight, own if weight > most else nearest
            most = weight if weight > most else most
        out[n] = nearest
    for n in range(b.padded):
        most = 0
        for c in range(8):
            weight = weights[c][n]
            most += weight if found[c][n] == out[n] else 0
        share[n] = most
    for n in range(b.count):
        doubted[doubts] = n
        doubts += share[n] < <float> 0.501
    for k in range(doubts):
        out[doubted[k]] = likeliest_corner(&found[0][doubted[k]], &weights[0][doubted[k]])


cdef inline int likeliest_corner(const int* found, const float* weights) noexcept nogil:
    """The values of one corner lie BLOCK places after those of the last."""
    cdef int labels[8]
    cdef float shares[8]
    cdef float weight
    cdef int c, k, best = 0
    for c in range(8):
        labels[c], shares[c] = found[c * BLOCK], 0
    for k in range(8):
        weight = weights[k * BLOCK]
        for c in range(8):
            shares[c] += weight if labels[c] == found[k * BLOCK] else 0
    for c in range(1, 8):
        best = c if shares[c] > shares[best] else best
    return labels[best]


cdef inline Py_ssize_t next_with(const unsigned char* line, Py_ssize_t start, Py_ssize_t stop, int value) noexcept nogil:
    """The first place from `start` that holds the value, or else `stop`."""
    cdef const unsigned char* found = <const unsigned char*> memchr(line + start, value, stop - start)
    return found - line if found else stop


def look_up(
    const unsigned char[:, :, ::1] wanted, const float[:, ::1] planes_mm, const unsigned char[:, :, ::1] image,
    const label_t[:, :, ::1] labels, const label_t[::1] renumbered, const float[:, :, :, ::1] knots, float spacing,
    const float[:, ::1] matrix, unsigned char[:, :, ::1] out_values, label_t[:, :, ::1] out_labels,
):
    cdef Block b
    cdef Py_ssize_t corners[8]
    cdef Py_ssize_t x, y, z, n, count, length = wanted.shape[2]
    cdef int likeliest[BLOCK]
    cdef unsigned char* values
    cdef label_t* found
    cdef const label_t* numbers = &renumbered[0]
    if 3 * knots.shape[2] > LINE:
        raise ValueError("too many knots for the kernel")
    with nogil:
        corner_offsets(image.shape[1], image.shape[2], 1, corners)
        memcpy(b.matrix, &matrix[0, 0], sizeof(b.matrix))
        for x in range(wanted.shape[0]):
            for y in range(wanted.shape[1]):
                values, found = &out_values[x, y, 0], &out_labels[x, y, 0]
                memset(values, 0, length)
                memset(found, 0, length * sizeof(label_t))
                z = next_with(&wanted[x, y, 0], 0, length, 1)
                while z < length:
                    count = next_with(&wanted[x, y, 0], z, min(z + BLOCK, length), 0) - z
                    memcpy(b.slope[2], &planes_mm[2, z], count * sizeof(float))
                    take_line(&b, planes_mm[0, x], planes_mm[1, y], count, &knots[0, 0, 0, 0], &knots.shape[0], 1 / spacing,
                              &image.shape[0])
                    read_image(&b, &image[0, 0, 0], corners)
                    interpolate(&b, False)
                    read_labels(&b, &labels[0, 0, 0], corners, likeliest)
                    for n in range(count):
                        values[z + n] = <unsigned char> (b.value[n] + <float> 0.5)
                    for n in range(count):
                        found[z + n] = numbers[likeliest[n]]
                    z = next_with(&wanted[x, y, 0], z + count, length, 1)
