"""A trilinear displacement grid: applying it, and how badly the priors fit a scan under it."""

from cython cimport floating
from libc.math cimport log
from libc.string cimport memcpy

from hierseg.kernels.block cimport BLOCK, LINE, Block, add_gradient, interpolate, take_block
from hierseg.kernels.cell cimport RUN, Run, corner_offsets, corner_sums, displace, locate_run, prefetch


cdef inline void apply(const float* m, float x, float y, float z, float* out) noexcept nogil:
    cdef int k
    for k in range(3):
        out[k] = m[4 * k] * x + m[4 * k + 1] * y + m[4 * k + 2] * z + m[4 * k + 3]


def transform(
    const float[:, ::1] points, const float[:, :, :, ::1] knots, float spacing, const float[:, ::1] matrix,
    float[:, ::1] out,
):
    cdef Run run
    cdef Py_ssize_t first = 0, n
    cdef Py_ssize_t offsets[8]
    cdef float m[12]
    cdef float moved[RUN][4]
    cdef const float* knot = &knots[0, 0, 0, 0]
    memcpy(m, &matrix[0, 0], sizeof(m))
    with nogil:
        corner_offsets(knots.shape[1], knots.shape[2], 3, offsets)
        while first < points.shape[0]:
            locate_run(&run, &points[first, 0], points.shape[0] - first, 1 / spacing, &knots.shape[0])
            for n in range(run.count):
                displace(&points[first + n, 0], knot + run.cell[n], offsets, run.weights[n], moved[n])
            for n in range(run.count):
                apply(m, moved[n][0], moved[n][1], moved[n][2], &out[first + n, 0])
            first += run.count


def affine(const float[:, :] points, const float[:, ::1] matrix, float[:, ::1] out):
    cdef Py_ssize_t n
    cdef float m[12]
    memcpy(m, &matrix[0, 0], sizeof(m))
    with nogil:
        for n in range(points.shape[0]):
            apply(m, points[n, 0], points[n, 1], points[n, 2], &out[n, 0])


def add_scaled(floating[::1] target, double factor, const floating[::1] values):
    cdef Py_ssize_t n
    cdef floating rounded = factor
    with nogil:
        for n in range(min(target.shape[0], values.shape[0])):
            target[n] += rounded * values[n]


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
            interpolate(&b, True)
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
