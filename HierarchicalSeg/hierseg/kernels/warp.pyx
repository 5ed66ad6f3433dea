"""A trilinear displacement grid: applying it, and how badly the priors fit a scan under it."""

from libc.math cimport log
from libc.string cimport memcpy

from hierseg.kernels.block cimport BLOCK, LINE, Block, add_gradient, interpolate, take_block
from hierseg.kernels.cell cimport corner_offsets, corner_sums, displace, prefetch


def transform(
    const float[:, ::1] points, const float[:, :, :, ::1] knots, float spacing, const float[:, ::1] matrix,
    float[:, ::1] out,
):
    cdef Py_ssize_t n
    cdef Py_ssize_t offsets[8]
    cdef float weights[8]
    with nogil:
        corner_offsets(knots.shape[1], knots.shape[2], 3, offsets)
        for n in range(points.shape[0]):
            displace(&points[n, 0], &knots[0, 0, 0, 0], &knots.shape[0], offsets, 1 / spacing, &matrix[0, 0],
                     weights, &out[n, 0])


def affine(const float[:, :] points, const float[:, ::1] matrix, float[:, ::1] out):
    cdef Py_ssize_t n, k
    cdef float m[12]
    cdef float x, y, z
    memcpy(m, &matrix[0, 0], sizeof(m))
    with nogil:
        for n in range(points.shape[0]):
            x, y, z = points[n, 0], points[n, 1], points[n, 2]
            for k in range(3):
                out[n, k] = m[4 * k] * x + m[4 * k + 1] * y + m[4 * k + 2] * z + m[4 * k + 3]


def data_energy(
    const float[:, ::1] points, const int[::1] rows, const unsigned short[:, ::1] table,
    const unsigned short[:, :, :, ::1] labels, const unsigned char[:, :, :, ::1] shares,
    const float[:, :, :, ::1] knots, float spacing, const float[:, ::1] matrix, float floor, float scale,
    Py_ssize_t first_plane, float[:, :, :, ::1] gradient,
):
    cdef Block b
    cdef Py_ssize_t start = 0, n, k, voxel, slots = labels.shape[3]
    cdef Py_ssize_t corners[8]
    cdef int sums[BLOCK][8]
    cdef const unsigned short* label = &labels[0, 0, 0, 0]
    cdef const unsigned char* share = &shares[0, 0, 0, 0]
    cdef double energy = 0, product
    if 3 * knots.shape[2] > LINE or slots < 4:
        raise ValueError("too many knots or too few slots for the kernel")
    with nogil:
        corner_offsets(labels.shape[1], labels.shape[2], slots, corners)
        memcpy(b.matrix, &matrix[0, 0], sizeof(b.matrix))
        while start < points.shape[0]:
            take_block(&b, &points[start, 0], points.shape[0] - start, &knots[0, 0, 0, 0], &knots.shape[0], 1 / spacing,
                       &labels.shape[0])
            if not 0 <= b.x - first_plane < gradient.shape[0] - 1:
                with gil:
                    raise IndexError("a point lies outside the planes of the gradient")
            for n in range(b.count):  # the priors are too large for the cache, and waiting for them would take half the time
                for k in range(0, 8, 2):
                    prefetch(label + b.voxel[n] * slots + corners[k])
                    prefetch(share + b.voxel[n] * slots + corners[k])
            for n in range(b.count):
                voxel = b.voxel[n] * slots
                corner_sums(label + voxel, share + voxel, corners, slots, &table[rows[start + n], 0], table.shape[1], sums[n])
            for n in range(b.count):
                for k in range(8):
                    b.corner[k][n] = sums[n][k] * <float> (1.0 / (255 * 32767))
            interpolate(&b)
            for n in range(b.count):
                b.value[n] += floor
                b.factor[n] = -scale / b.value[n]
            product = 1
            for n in range(b.count):
                product *= b.value[n]
                if n & 31 == 31:  # one logarithm serves many points
                    energy -= log(product)
                    product = 1
            energy -= log(product)
            add_gradient(&b, &gradient[0, 0, 0, 0], &knots.shape[0], first_plane)
            start += b.count
    return energy * scale
