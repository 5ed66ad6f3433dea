"""A trilinear displacement grid: applying it, and the two energies that fit it, with their gradients."""

from libc.math cimport log
from libc.string cimport memcpy, memset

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


cdef enum:
    RUN = 16  # cells along z that are worked on together, in loops that the compiler vectorises


cdef inline int edge_start(int axis, int edge) noexcept nogil:
    return edge if axis == 0 else (edge & 2) * 2 + (edge & 1) if axis == 1 else edge * 2


cdef inline int edge_at(int axis, int corner) noexcept nogil:
    return corner & 3 if axis == 0 else (corner >> 2) * 2 + (corner & 1) if axis == 1 else corner >> 1


def elastic_energy(
    const float[:, :, :, ::1] knots, float spacing, const float[:, :, ::1] stiffness,
    float[:, :, :, ::1] gradient, float[:, :, ::1] least_jacobian,
):
    cdef float edges[3][4][3][RUN]
    cdef float pulls[3][4][3][RUN]
    cdef float density[RUN]
    cdef float least[RUN]
    cdef float weight[RUN]
    cdef float lines[4][3][RUN + 1]  # the four lines of knots around the run; later, their gradient
    cdef Py_ssize_t x, y, z, start, count, run
    cdef int axis, edge, corner, k, ea, eb, ec
    cdef float a0, a1, a2, b0, b1, b2, c0, c1, c2, p0, p1, p2, jacobian, inverse, beyond, slope
    cdef float per_mm = 1 / spacing, soft = 0.15
    cdef int low, high
    cdef const float* source
    cdef float* target
    cdef double energy = 0
    with nogil:
        for x in range(stiffness.shape[0]):
            for y in range(stiffness.shape[1]):
                for run in range((stiffness.shape[2] + RUN - 1) // RUN):
                    start = run * RUN
                    count = min(<Py_ssize_t> RUN, stiffness.shape[2] - start)
                    memset(lines, 0, sizeof(lines))
                    memset(weight, 0, sizeof(weight))
                    for edge in range(4):
                        source = &knots[x + (edge >> 1), y + (edge & 1), start, 0]
                        for z in range(count + 1):
                            for k in range(3):
                                lines[edge][k][z] = source[3 * z + k] * per_mm
                    for z in range(RUN):
                        density[z] = -40
                        least[z] = 1e30
                    for z in range(count):
                        weight[z] = stiffness[x, y, start + z] * spacing * spacing / 8
                    for axis in range(3):
                        for edge in range(4):  # each edge is a column of two corners' Jacobians
                            low = edge_start(axis, edge)
                            high = low + (4 >> axis)
                            for k in range(3):
                                for z in range(RUN):
                                    a0 = lines[high >> 1][k][z + (high & 1)] - lines[low >> 1][k][z + (low & 1)] + (k == axis)
                                    edges[axis][edge][k][z] = a0
                                    pulls[axis][edge][k][z] = 4 * a0
                                    density[z] += 2 * a0 * a0
                    for corner in range(8):
                        ea, eb, ec = edge_at(0, corner), edge_at(1, corner), edge_at(2, corner)
                        for z in range(RUN):
                            a0, a1, a2 = edges[0][ea][0][z], edges[0][ea][1][z], edges[0][ea][2][z]
                            b0, b1, b2 = edges[1][eb][0][z], edges[1][eb][1][z], edges[1][eb][2][z]
                            c0, c1, c2 = edges[2][ec][0][z], edges[2][ec][1][z], edges[2][ec][2][z]
                            p0, p1, p2 = b1 * c2 - b2 * c1, b2 * c0 - b0 * c2, b0 * c1 - b1 * c0
                            jacobian = a0 * p0 + a1 * p1 + a2 * p2
                            least[z] = jacobian if jacobian < least[z] else least[z]
                            # 1/J, continued below `soft` by its parabola so that a trial step stays finite
                            beyond = jacobian if jacobian > soft else soft
                            inverse = <float> 1 / beyond
                            beyond = (beyond - jacobian) * inverse
                            density[z] += 2 * inverse * (1 + beyond + beyond * beyond)
                            slope = -2 * inverse * inverse * (1 + 2 * beyond)
                            pulls[0][ea][0][z] += slope * p0
                            pulls[0][ea][1][z] += slope * p1
                            pulls[0][ea][2][z] += slope * p2
                            pulls[1][eb][0][z] += slope * (c1 * a2 - c2 * a1)
                            pulls[1][eb][1][z] += slope * (c2 * a0 - c0 * a2)
                            pulls[1][eb][2][z] += slope * (c0 * a1 - c1 * a0)
                            pulls[2][ec][0][z] += slope * (a1 * b2 - a2 * b1)
                            pulls[2][ec][1][z] += slope * (a2 * b0 - a0 * b2)
                            pulls[2][ec][2][z] += slope * (a0 * b1 - a1 * b0)
                    for z in range(count):
                        energy += density[z] * weight[z]
                        least_jacobian[x, y, start + z] = least[z]
                    memset(lines, 0, sizeof(lines))
                    for axis in range(3):
                        for edge in range(4):
                            low = edge_start(axis, edge)
                            high = low + (4 >> axis)
                            for k in range(3):
                                for z in range(RUN):
                                    lines[low >> 1][k][z + (low & 1)] -= pulls[axis][edge][k][z] * weight[z]
                                for z in range(RUN):
                                    lines[high >> 1][k][z + (high & 1)] += pulls[axis][edge][k][z] * weight[z]
                    for edge in range(4):
                        target = &gradient[x + (edge >> 1), y + (edge & 1), start, 0]
                        for z in range(count + 1):
                            for k in range(3):
                                target[3 * z + k] += lines[edge][k][z]
    return energy * spacing
