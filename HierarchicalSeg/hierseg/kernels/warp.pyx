"""A trilinear displacement grid: applying it, and the two energies that fit it, with their gradients."""

from libc.math cimport log
from libc.string cimport memset

from hierseg.kernels.cell cimport corner_offsets, displace, locate


def transform(
    const float[:, ::1] points, const float[:, :, :, ::1] nodes, float spacing, const float[:, ::1] matrix,
    float[:, ::1] out,
):
    cdef Py_ssize_t n
    cdef Py_ssize_t offsets[8]
    cdef float weights[8]
    with nogil:
        corner_offsets(nodes.shape[1], nodes.shape[2], 3, offsets)
        for n in range(points.shape[0]):
            displace(&points[n, 0], &nodes[0, 0, 0, 0], &nodes.shape[0], offsets, 1 / spacing, &matrix[0, 0],
                     weights, &out[n, 0])


cdef enum:
    BLOCK = 128  # points that go through each step of the data energy together
    LINE = 3 * 512

cdef float FRACTION[256]
for _share in range(256):
    FRACTION[_share] = _share / 255.0


cdef inline float corner_value(
    const unsigned short* label, const unsigned char* share, Py_ssize_t slots, const float* likelihood,
) noexcept nogil:
    cdef float value = ((likelihood[label[0]] * FRACTION[share[0]] + likelihood[label[1]] * FRACTION[share[1]])
                        + (likelihood[label[2]] * FRACTION[share[2]] + likelihood[label[3]] * FRACTION[share[3]]))
    cdef Py_ssize_t s
    for s in range(4, slots):
        value += likelihood[label[s]] * FRACTION[share[s]]
    return value


def data_energy(
    const float[:, ::1] points, const int[::1] rows, const float[:, ::1] table,
    const unsigned short[:, :, :, ::1] labels, const unsigned char[:, :, :, ::1] shares,
    const float[:, :, :, ::1] nodes, float spacing, const float[:, ::1] matrix, float floor, float scale,
    Py_ssize_t first_plane, float[:, :, :, ::1] gradient,
):
    cdef Py_ssize_t start = 0, count, n, k, x, y, voxel, slots = labels.shape[3], width = 3 * nodes.shape[2]
    cdef Py_ssize_t corners[8]
    cdef float line[LINE]  # the displacement along the line of points, at each plane of nodes
    cdef float pull[LINE]
    cdef float m[12]
    cdef float w[4]
    cdef int node[BLOCK]
    cdef float along[BLOCK]
    cdef int cell[3][BLOCK]
    cdef float f[3][BLOCK]
    cdef float free[3][BLOCK]
    cdef float v[8][BLOCK]
    cdef float force[3][BLOCK]
    cdef float value[BLOCK]
    cdef float px, py, fx, fy, a, b, c, e, low, high, last, d0, d1, d2, per_mm = 1 / spacing
    cdef const float* likelihood
    cdef const unsigned short* label = &labels[0, 0, 0, 0]
    cdef const unsigned char* share = &shares[0, 0, 0, 0]
    cdef const float* source
    cdef float* target
    cdef double energy = 0, product
    if width > LINE or slots < 4:
        raise ValueError("too many nodes or too few slots for the kernel")
    with nogil:
        corner_offsets(labels.shape[1], labels.shape[2], slots, corners)
        for k in range(12):
            m[k] = matrix[k // 4, k % 4]
        while start < points.shape[0]:
            # The next points that lie on one line along z share their interpolation in x and y.
            px, py = points[start, 0], points[start, 1]
            count = 1
            while (count < BLOCK and start + count < points.shape[0]
                   and points[start + count, 1] == py and points[start + count, 0] == px):
                count += 1
            x, y = locate(px * per_mm, nodes.shape[0], &fx), locate(py * per_mm, nodes.shape[1], &fy)
            if not 0 <= x - first_plane < gradient.shape[0] - 1:
                with gil:
                    raise IndexError("a point lies outside the planes of the gradient")
            w[0], w[1], w[2], w[3] = (1 - fx) * (1 - fy), (1 - fx) * fy, fx * (1 - fy), fx * fy
            for n in range(width):
                line[n] = pull[n] = 0
            for k in range(4):
                source = &nodes[x + (k >> 1), y + (k & 1), 0, 0]
                for n in range(width):
                    line[n] += w[k] * source[n]

            for n in range(count):
                k = node[n] = 3 * locate(points[start + n, 2] * per_mm, nodes.shape[2], &along[n])
                force[0][n] = px + line[k] + along[n] * (line[k + 3] - line[k])
                force[1][n] = py + line[k + 1] + along[n] * (line[k + 4] - line[k + 1])
                force[2][n] = points[start + n, 2] + line[k + 2] + along[n] * (line[k + 5] - line[k + 2])
            for k in range(3):
                last = labels.shape[k] - <float> 1.001
                for n in range(count):
                    a = m[4 * k] * force[0][n] + m[4 * k + 1] * force[1][n] + m[4 * k + 2] * force[2][n] + m[4 * k + 3]
                    b = a if a > 0 else 0
                    b = b if b < last else last
                    free[k][n] = 1 if a == b else 0
                    cell[k][n] = <int> b
                    f[k][n] = b - cell[k][n]

            for n in range(count):
                voxel = ((cell[0][n] * labels.shape[1] + cell[1][n]) * labels.shape[2] + cell[2][n]) * slots
                likelihood = &table[rows[start + n], 0]
                if slots == 4:
                    for k in range(8):
                        v[k][n] = corner_value(label + voxel + corners[k], share + voxel + corners[k], 4, likelihood)
                else:
                    for k in range(8):
                        v[k][n] = corner_value(label + voxel + corners[k], share + voxel + corners[k], slots, likelihood)

            for n in range(count):
                a = v[0][n] + f[2][n] * (v[1][n] - v[0][n])
                b = v[2][n] + f[2][n] * (v[3][n] - v[2][n])
                c = v[4][n] + f[2][n] * (v[5][n] - v[4][n])
                e = v[6][n] + f[2][n] * (v[7][n] - v[6][n])
                low = a + f[1][n] * (b - a)
                high = c + f[1][n] * (e - c)
                value[n] = low + f[0][n] * (high - low) + floor
                d0 = high - low
                d1 = (b - a) + f[0][n] * ((e - c) - (b - a))
                low = (v[1][n] - v[0][n]) + f[1][n] * ((v[3][n] - v[2][n]) - (v[1][n] - v[0][n]))
                high = (v[5][n] - v[4][n]) + f[1][n] * ((v[7][n] - v[6][n]) - (v[5][n] - v[4][n]))
                d2 = low + f[0][n] * (high - low)
                a = -scale / value[n]
                d0, d1, d2 = d0 * a * free[0][n], d1 * a * free[1][n], d2 * a * free[2][n]
                force[0][n] = m[0] * d0 + m[4] * d1 + m[8] * d2
                force[1][n] = m[1] * d0 + m[5] * d1 + m[9] * d2
                force[2][n] = m[2] * d0 + m[6] * d1 + m[10] * d2

            product = 1
            for n in range(count):
                product *= value[n]
                if n & 31 == 31:  # one logarithm serves many points
                    energy -= log(product)
                    product = 1
                for k in range(3):
                    a = along[n] * force[k][n]
                    pull[node[n] + k] += force[k][n] - a
                    pull[node[n] + k + 3] += a
            energy -= log(product)
            for k in range(4):
                target = &gradient[x - first_plane + (k >> 1), y + (k & 1), 0, 0]
                for n in range(width):
                    target[n] += w[k] * pull[n]
            start += count
    return energy * scale


cdef enum:
    RUN = 16  # cells along z that are worked on together, in loops that the compiler vectorises


cdef inline int edge_start(int axis, int edge) noexcept nogil:
    return edge if axis == 0 else (edge & 2) * 2 + (edge & 1) if axis == 1 else edge * 2


cdef inline int edge_at(int axis, int corner) noexcept nogil:
    return corner & 3 if axis == 0 else (corner >> 2) * 2 + (corner & 1) if axis == 1 else corner >> 1


def elastic_energy(
    const float[:, :, :, ::1] nodes, float spacing, const float[:, :, ::1] stiffness,
    float[:, :, :, ::1] gradient, float[:, :, ::1] least_jacobian,
):
    cdef float edges[3][4][3][RUN]
    cdef float pulls[3][4][3][RUN]
    cdef float density[RUN]
    cdef float least[RUN]
    cdef float weight[RUN]
    cdef float lines[4][3][RUN + 1]  # the four lines of nodes around the run; later, their gradient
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
                        source = &nodes[x + (edge >> 1), y + (edge & 1), start, 0]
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
