"""The elastic energy of a displacement grid, with its gradient.

Corner c of a cell lies at (c >> 2, c >> 1 & 1, c & 1), so it is on line c >> 1 of the four lines of knots along z.
"""

from libc.string cimport memset

cdef enum:
    RUN = 16  # cells along z that are worked on together, in loops that the compiler vectorises


cdef struct Run:
    float weight[RUN]
    float density[RUN]  # of the energy
    float least[RUN]  # of the corners' Jacobians
    float pulls[3][4][3][RUN + 2]  # weighted, by axis, edge and coordinate. There is a zero before the cells, and one after.


cdef inline int edge_start(int axis, int edge) noexcept nogil:
    return edge if axis == 0 else (edge & 2) * 2 + (edge & 1) if axis == 1 else edge * 2


cdef inline int edge_at(int axis, int corner) noexcept nogil:
    return corner & 3 if axis == 0 else (corner >> 2) * 2 + (corner & 1) if axis == 1 else corner >> 1


cdef inline void strain(const float** lines, Py_ssize_t length, Py_ssize_t count, Run* run) noexcept nogil:
    """Fill in a run of `count` cells from its weights. Each of the four `lines` holds three rows of this length."""
    cdef float edges[3][4][3][RUN]
    cdef float pulls[3][4][3][RUN]
    cdef const float* start
    cdef const float* end
    cdef int axis, edge, corner, k, ea, eb, ec, low, high
    cdef Py_ssize_t z, width = (count + 7) & 24  # rounded up to whole vectors of 8
    cdef float a0, a1, a2, b0, b1, b2, c0, c1, c2, p0, p1, p2, jacobian, inverse, beyond, slope, soft = 0.15
    for z in range(RUN):
        run.density[z], run.least[z] = -40, 1e30
    for axis in range(3):
        for edge in range(4):  # each edge is a column of two corners' Jacobians
            low = edge_start(axis, edge)
            high = low + (4 >> axis)
            for k in range(3):
                start, end = lines[low >> 1] + k * length + (low & 1), lines[high >> 1] + k * length + (high & 1)
                for z in range(width):
                    a0 = end[z] - start[z] + (k == axis)
                    edges[axis][edge][k][z] = a0
                    pulls[axis][edge][k][z] = 4 * a0
                    run.density[z] += (a0 + a0) * a0  # Cython would multiply by 2 in double precision.
    for corner in range(8):
        ea, eb, ec = edge_at(0, corner), edge_at(1, corner), edge_at(2, corner)
        for z in range(width):
            a0, a1, a2 = edges[0][ea][0][z], edges[0][ea][1][z], edges[0][ea][2][z]
            b0, b1, b2 = edges[1][eb][0][z], edges[1][eb][1][z], edges[1][eb][2][z]
            c0, c1, c2 = edges[2][ec][0][z], edges[2][ec][1][z], edges[2][ec][2][z]
            p0, p1, p2 = b1 * c2 - b2 * c1, b2 * c0 - b0 * c2, b0 * c1 - b1 * c0
            jacobian = a0 * p0 + a1 * p1 + a2 * p2
            run.least[z] = jacobian if jacobian < run.least[z] else run.least[z]
            # 1/J, continued below `soft` by its parabola so that a trial step stays finite
            beyond = jacobian if jacobian > soft else soft
            inverse = <float> 1 / beyond
            beyond = (beyond - jacobian) * inverse
            run.density[z] += (inverse + inverse) * (<float> 1 + beyond + beyond * beyond)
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
    for axis in range(3):
        for edge in range(4):
            for k in range(3):
                for z in range(width):
                    run.pulls[axis][edge][k][z + 1] = pulls[axis][edge][k][z] * run.weight[z]
                run.pulls[axis][edge][k][width + 1] = 0


cdef inline void add_pulls(const Run* run, int line, Py_ssize_t knots, float* gradient) noexcept nogil:
    """Each knot of a line is pulled by three edges of the cell that it begins, and three of the cell before."""
    cdef float sums[3][RUN + 1]
    cdef int k, x = line >> 1, y = line & 1
    cdef float along_x = 2 * x - 1, along_y = 2 * y - 1
    cdef Py_ssize_t z
    for k in range(3):
        for z in range(RUN + 1):
            sums[k][z] = (
                along_x * run.pulls[0][2 * y][k][z + 1] + along_x * run.pulls[0][2 * y + 1][k][z]
                + along_y * run.pulls[1][2 * x][k][z + 1] + along_y * run.pulls[1][2 * x + 1][k][z]
                - run.pulls[2][line][k][z + 1] + run.pulls[2][line][k][z]
            )
    for z in range(knots):
        for k in range(3):
            gradient[3 * z + k] += sums[k][z]


def elastic_energy(
    const float[:, :, :, ::1] knots, float spacing, const float[:, :, ::1] stiffness,
    float[:, :, :, ::1] gradient, float[:, :, ::1] least_jacobian,
):
    cdef Py_ssize_t x, y, z, k, start, count, number, cells = stiffness.shape[2], length = cells + RUN + 1
    cdef Py_ssize_t plane = knots.shape[1] * 3 * length
    cdef float[::1] planes = memoryview(bytearray(8 * plane)).cast("f")  # the last two, with a row for each coordinate
    cdef const float* lines[4]
    cdef Run run
    cdef float* rows
    cdef float per_mm = 1 / spacing
    cdef int line
    cdef double energy = 0
    with nogil:
        memset(&run, 0, sizeof(run))
        for x in range(stiffness.shape[0] + 1):
            for y in range(knots.shape[1]):
                rows = &planes[(x & 1) * plane + y * 3 * length]
                for k in range(3):
                    for z in range(cells + 1):
                        rows[k * length + z] = knots[x, y, z, k] * per_mm
            if x == 0:  # The cells lie between this plane and the one before.
                continue
            for y in range(stiffness.shape[1]):
                for number in range((cells + RUN - 1) // RUN):
                    start = number * RUN
                    count = min(<Py_ssize_t> RUN, cells - start)
                    memset(run.weight, 0, sizeof(run.weight))
                    for z in range(count):
                        run.weight[z] = stiffness[x - 1, y, start + z] * spacing * spacing / 8
                    for line in range(4):
                        lines[line] = &planes[((x - 1 + (line >> 1)) & 1) * plane + (y + (line & 1)) * 3 * length + start]
                    strain(lines, length, count, &run)
                    for z in range(count):
                        energy += run.density[z] * run.weight[z]
                        least_jacobian[x - 1, y, start + z] = run.least[z]
                    for line in range(4):
                        add_pulls(&run, line, count + 1, &gradient[x - 1 + (line >> 1), y + (line & 1), start, 0])
    return energy * spacing


def relax(float[:, :, :, ::1] knots, const float[:, :, :, ::1] gradient, const float[:, :, ::1] curvature, float pull, float most):
    cdef Py_ssize_t nx = knots.shape[0], ny = knots.shape[1], nz = knots.shape[2], colour, x, y, z, k
    cdef const float* beside[4]
    cdef float* line
    cdef float around, step, softness
    with nogil:
        for colour in range(2):
            for x in range(nx):
                for y in range(ny):
                    line = &knots[x, y, 0, 0]
                    beside[0], beside[1] = &knots[max(x - 1, 0), y, 0, 0], &knots[min(x + 1, nx - 1), y, 0, 0]
                    beside[2], beside[3] = &knots[x, max(y - 1, 0), 0, 0], &knots[x, min(y + 1, ny - 1), 0, 0]
                    for z in range((x + y + colour) & 1, nz, 2):
                        softness = <float> 1 / (curvature[x, y, z] + <float> 6 * pull)
                        for k in range(3):
                            around = line[3 * max(z - 1, 0) + k] + line[3 * min(z + 1, nz - 1) + k]
                            around += beside[0][3 * z + k] + beside[1][3 * z + k] + beside[2][3 * z + k] + beside[3][3 * z + k]
                            step = (pull * (around - <float> 6 * line[3 * z + k]) - gradient[x, y, z, k]) * softness
                            line[3 * z + k] += max(min(step, most), -most)
