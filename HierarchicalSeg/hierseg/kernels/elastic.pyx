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
    float edges[3][4][3][RUN]  # by axis, edge and coordinate. Each edge is a column of two corners' Jacobian matrices.
    float jacobians[8][RUN]
    float cofactors[3][8][3][RUN]  # the derivatives of a corner's Jacobian by its edge along each axis
    float slopes[8][RUN]  # of the density, by each corner's Jacobian
    float pulls[3][4][3][RUN + 2]  # on the edges, weighted. The cells start at place 1, after a zero.


cdef inline int edge_start(int axis, int edge) noexcept nogil:
    return edge if axis == 0 else (edge & 2) * 2 + (edge & 1) if axis == 1 else edge * 2


cdef inline int edge_at(int axis, int corner) noexcept nogil:
    return corner & 3 if axis == 0 else (corner >> 2) * 2 + (corner & 1) if axis == 1 else corner >> 1


cdef inline void take_edges(Run* run, float** lines, Py_ssize_t length, int width) noexcept nogil:
    """Each of the four `lines` holds three rows of this length."""
    cdef const float* start
    cdef const float* end
    cdef float own[3]
    cdef int axis, edge, k, low, high, z
    for axis in range(3):
        for k in range(3):
            own[k] = k == axis
        for edge in range(4):
            low = edge_start(axis, edge)
            high = low + (4 >> axis)
            start, end = lines[low >> 1] + (low & 1), lines[high >> 1] + (high & 1)
            for z in range(width):
                for k in range(3):
                    run.edges[axis][edge][k][z] = end[k * length + z] - start[k * length + z] + own[k]


cdef inline void take_jacobians(Run* run, int width) noexcept nogil:
    """Each corner's determinant and cofactors, from its edges a, b and c."""
    cdef int corner, ea, eb, ec, z
    cdef float a0, a1, a2, b0, b1, b2, c0, c1, c2, p0, p1, p2
    for corner in range(8):
        ea, eb, ec = edge_at(0, corner), edge_at(1, corner), edge_at(2, corner)
        for z in range(width):
            a0, a1, a2 = run.edges[0][ea][0][z], run.edges[0][ea][1][z], run.edges[0][ea][2][z]
            b0, b1, b2 = run.edges[1][eb][0][z], run.edges[1][eb][1][z], run.edges[1][eb][2][z]
            c0, c1, c2 = run.edges[2][ec][0][z], run.edges[2][ec][1][z], run.edges[2][ec][2][z]
            p0, p1, p2 = b1 * c2 - b2 * c1, b2 * c0 - b0 * c2, b0 * c1 - b1 * c0
            run.jacobians[corner][z] = a0 * p0 + a1 * p1 + a2 * p2
            run.cofactors[0][corner][0][z], run.cofactors[0][corner][1][z], run.cofactors[0][corner][2][z] = p0, p1, p2
            run.cofactors[1][corner][0][z] = c1 * a2 - c2 * a1
            run.cofactors[1][corner][1][z] = c2 * a0 - c0 * a2
            run.cofactors[1][corner][2][z] = c0 * a1 - c1 * a0
            run.cofactors[2][corner][0][z] = a1 * b2 - a2 * b1
            run.cofactors[2][corner][1][z] = a2 * b0 - a0 * b2
            run.cofactors[2][corner][2][z] = a0 * b1 - a1 * b0


cdef inline void strain(Run* run, int width) noexcept nogil:
    """The density, which sums |F| ** 2 + 2 / J - 5 over the corners, and its derivative by each corner's determinant J."""
    cdef float terms[8][RUN]
    cdef const float* edges = run.edges[0][0][0]
    cdef int corner, axis, z, n, folding = 0
    cdef float part, inverse, beyond, density, least, soft = 0.15
    for z in range(width):
        least = 1e30
        for corner in range(8):
            least = run.jacobians[corner][z] if run.jacobians[corner][z] < least else least
            inverse = <float> 1 / run.jacobians[corner][z]
            terms[corner][z], run.slopes[corner][z] = inverse + inverse, -(inverse + inverse) * inverse
        run.least[z], run.density[z] = least, -40
        folding |= least < soft
    if folding:  # Below `soft`, 1/J is continued by its parabola, so that a trial step stays finite.
        inverse = <float> 1 / soft
        for corner in range(8):
            for z in range(width):
                if run.jacobians[corner][z] < soft:
                    beyond = (soft - run.jacobians[corner][z]) * inverse
                    terms[corner][z] = (inverse + inverse) * (<float> 1 + beyond + beyond * beyond)
                    run.slopes[corner][z] = -2 * inverse * inverse * (1 + 2 * beyond)
    for axis in range(3):
        for z in range(width):
            density = run.density[z]
            for n in range(12):  # the coordinates of four edges
                part = edges[(12 * axis + n) * RUN + z]
                density += (part + part) * part  # Cython would multiply by 2 in double precision.
            run.density[z] = density
    for z in range(width):
        for corner in range(8):
            run.density[z] += terms[corner][z]


cdef inline void pull(Run* run, int width) noexcept nogil:
    """An edge is pulled by its own length, and by the Jacobians of its two corners."""
    cdef int axis, edge, k, low, high, z
    for axis in range(3):
        for edge in range(4):
            low = edge_start(axis, edge)
            high = low + (4 >> axis)
            for z in range(width):
                for k in range(3):
                    run.pulls[axis][edge][k][z + 1] = run.weight[z] * (
                        <float> 4 * run.edges[axis][edge][k][z] + run.slopes[low][z] * run.cofactors[axis][low][k][z]
                        + run.slopes[high][z] * run.cofactors[axis][high][k][z]
                    )


cdef inline void add_pulls(const Run* run, int line, int width, Py_ssize_t length, float* sums) noexcept nogil:
    """Each knot of a line is pulled by three edges of the cell that it begins, and three of the cell before."""
    cdef int k, z, x = line >> 1, y = line & 1
    cdef float along_x = 2 * x - 1, along_y = 2 * y - 1
    for z in range(width):
        for k in range(3):
            sums[k * length + z] += (
                along_x * run.pulls[0][2 * y][k][z + 1] + along_x * run.pulls[0][2 * y + 1][k][z]
                + along_y * run.pulls[1][2 * x][k][z + 1] + along_y * run.pulls[1][2 * x + 1][k][z]
                - run.pulls[2][line][k][z + 1] + run.pulls[2][line][k][z]
            )
    for k in range(3):  # The last knot begins no cell.
        sums[k * length + width] += (
            along_x * run.pulls[0][2 * y + 1][k][width] + along_y * run.pulls[1][2 * x + 1][k][width]
            + run.pulls[2][line][k][width]
        )


cdef inline bint at_rest(float** lines, Py_ssize_t length, Py_ssize_t knots) noexcept nogil:
    """Whether none of a run's knots has moved, so that it has no energy."""
    cdef Py_ssize_t line, k, z
    for z in range(knots):
        for line in range(4):
            for k in range(3):
                if lines[line][k * length + z] != 0:
                    return False
    return True


cdef inline void take_plane(const float* plane, const Py_ssize_t* shape, float factor, Py_ssize_t length, float* rows) noexcept nogil:
    """From (Y, Z, 3) to a row of this length for each line and coordinate."""
    cdef Py_ssize_t y, z, k, knots = shape[1]
    for y in range(shape[0]):
        for z in range(knots):
            for k in range(3):
                rows[(3 * y + k) * length + z] = plane[3 * (y * knots + z) + k] * factor


cdef inline void give_plane(const float* rows, Py_ssize_t length, const Py_ssize_t* shape, float* plane) noexcept nogil:
    cdef Py_ssize_t y, z, k, knots = shape[1]
    for y in range(shape[0]):
        for z in range(knots):
            for k in range(3):
                plane[3 * (y * knots + z) + k] = rows[(3 * y + k) * length + z]


def elastic_energy(
    const float[:, :, :, ::1] knots, float spacing, const float[:, :, ::1] stiffness,
    float[:, :, :, ::1] gradient, float[:, :, ::1] least_jacobian,
):
    cdef Py_ssize_t x, y, z, start, count, number, cells = stiffness.shape[2], length = cells + RUN + 1
    cdef Py_ssize_t plane = knots.shape[1] * 3 * length
    cdef float[::1] planes = memoryview(bytearray(16 * plane)).cast("f")  # the last two of the knots, and of the gradient
    cdef float* lines[4]
    cdef Run run
    cdef int line, width
    cdef double energy = 0
    with nogil:
        memset(&run, 0, sizeof(run))
        for x in range(stiffness.shape[0] + 1):
            take_plane(&knots[x, 0, 0, 0], &knots.shape[1], 1 / spacing, length, &planes[(x & 1) * plane])
            take_plane(&gradient[x, 0, 0, 0], &knots.shape[1], 1, length, &planes[(2 + (x & 1)) * plane])
            if x == 0:  # The cells lie between this plane and the one before.
                continue
            for y in range(stiffness.shape[1]):
                for number in range((cells + RUN - 1) // RUN):
                    start = number * RUN
                    count = min(<Py_ssize_t> RUN, cells - start)
                    width = (count + 7) & 24  # rounded up to whole vectors of 8
                    for line in range(4):
                        lines[line] = &planes[((x - 1 + (line >> 1)) & 1) * plane + (y + (line & 1)) * 3 * length + start]
                    if at_rest(lines, length, count + 1):
                        for z in range(count):
                            least_jacobian[x - 1, y, start + z] = 1
                        continue
                    memset(run.weight, 0, sizeof(run.weight))
                    for z in range(count):
                        run.weight[z] = stiffness[x - 1, y, start + z] * spacing * spacing / 8
                    take_edges(&run, lines, length, width)
                    take_jacobians(&run, width)
                    strain(&run, width)
                    pull(&run, width)
                    for line in range(4):
                        add_pulls(&run, line, width, length, lines[line] + 2 * plane)  # to the gradient's planes
                    for z in range(count):
                        energy += run.density[z] * run.weight[z]
                        least_jacobian[x - 1, y, start + z] = run.least[z]
            give_plane(&planes[(2 + (x - 1 & 1)) * plane], length, &knots.shape[1], &gradient[x - 1, 0, 0, 0])
        x = stiffness.shape[0]
        give_plane(&planes[(2 + (x & 1)) * plane], length, &knots.shape[1], &gradient[x, 0, 0, 0])
    return energy * spacing
