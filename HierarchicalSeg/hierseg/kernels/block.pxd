# Taking a block of points through a warp and reading an image there, in steps that the compiler can vectorise.
# The points of a block lie on one line along z, so they share their interpolation of the warp in x and y.

from libc.string cimport memcmp

from hierseg.kernels.cell cimport displace_four, locate

cdef enum:
    BLOCK = 128  # points
    LINE = 3 * 512  # displacements along one line of knots


cdef struct Block:
    Py_ssize_t count
    Py_ssize_t padded  # `count`, rounded up to whole vectors. The spare places repeat the last point.
    Py_ssize_t first  # the part of `line` that the points lie on
    Py_ssize_t stop
    Py_ssize_t x  # the line lies between the knots x and x + 1, and y and y + 1
    Py_ssize_t y
    float across[4]  # the weights of those four lines of knots
    float matrix[12]
    float line[LINE + 1]
    int knot[BLOCK]  # each point's place in `line`
    float along[BLOCK]  # and how far it lies towards the next knot
    int voxel[BLOCK]  # the flat index of the lowest corner of the image's cell that it maps to
    float f[3][BLOCK]  # its place within that cell
    float free[3][BLOCK]  # 0 where it was clamped to the image along an axis, else 1
    float corner[8][BLOCK]  # for the caller to fill with the image's values
    float value[BLOCK]
    float slope[3][BLOCK]  # of `value`, by the displacement
    float factor[BLOCK]  # for the caller to fill with the derivative of its energy by `value`


cdef inline void find_knots(Block* b, int knots, float per_mm) noexcept nogil:
    """Each point's place among the knots along z, as `locate` gives it. Its z is in slope[2]."""
    cdef Py_ssize_t n
    cdef float at, last = knots - 1
    cdef int cell, low = knots, high = 0
    for n in range(b.padded):
        at = b.slope[2][n] * per_mm
        at = at if at > 0 else 0
        at = at if at < last else last
        cell = min(<int> at, knots - 2)
        b.knot[n], b.along[n] = 3 * cell, at - cell
        low, high = min(low, cell), max(high, cell)
    b.first, b.stop = 3 * low, 3 * (high + 2)


cdef inline void take_block(
    Block* b, const float* points, Py_ssize_t left, const float* knots, const Py_ssize_t* grid, float per_mm,
    const Py_ssize_t* image,
) noexcept nogil:
    """Map the first of `left` points, and those that follow it on its line. `grid` and `image` are shapes."""
    cdef Py_ssize_t count = 0
    while count < min(left, <Py_ssize_t> BLOCK) and memcmp(points + 3 * count, points, 2 * sizeof(float)) == 0:
        b.slope[2][count] = points[3 * count + 2]
        count += 1
    take_line(b, points[0], points[1], count, knots, grid, per_mm, image)


cdef inline void take_line(
    Block* b, float px, float py, Py_ssize_t count, const float* knots, const Py_ssize_t* grid, float per_mm,
    const Py_ssize_t* image,
) noexcept nogil:
    """Map the points (px, py, slope[2]). Until `interpolate`, the slopes hold the points."""
    cdef Py_ssize_t n, k, width = 3 * grid[2], plane = grid[1] * width
    cdef float fx, fy, at, kept, last
    cdef const float* source
    cdef int cell, size
    b.padded = (count + 7) & ~7
    for n in range(count, b.padded):
        b.slope[2][n] = b.slope[2][count - 1]
    b.count, b.x, b.y = count, locate(px * per_mm, grid[0], &fx), locate(py * per_mm, grid[1], &fy)
    b.across[0], b.across[1], b.across[2], b.across[3] = (1 - fx) * (1 - fy), (1 - fx) * fy, fx * (1 - fy), fx * fy
    find_knots(b, grid[2], per_mm)
    source = knots + (b.x * grid[1] + b.y) * width
    for n in range(b.first, b.stop):
        b.line[n] = (b.across[0] * source[n] + b.across[1] * source[n + width] + b.across[2] * source[n + plane]
                     + b.across[3] * source[n + plane + width])
    b.line[b.stop] = 0
    for n in range(0, b.padded, 4):
        displace_four(px, py, b.line, &b.knot[n], &b.along[n], &b.slope[0][n], &b.slope[1][n], &b.slope[2][n])
    for n in range(b.padded):
        b.voxel[n] = 0
    for k in range(3):
        size, last = image[k], image[k] - <float> 1.001
        for n in range(b.padded):
            at = (b.matrix[4 * k] * b.slope[0][n] + b.matrix[4 * k + 1] * b.slope[1][n]
                  + b.matrix[4 * k + 2] * b.slope[2][n] + b.matrix[4 * k + 3])
            kept = at if at > 0 else 0
            kept = kept if kept < last else last
            b.free[k][n] = 1 if at == kept else 0
            cell = <int> kept
            b.f[k][n] = kept - cell
            b.voxel[n] = b.voxel[n] * size + cell


cdef inline void interpolate(Block* b, bint with_slope) noexcept nogil:
    """`value`, and `slope` if asked, from `corner`."""
    cdef Py_ssize_t n
    cdef float fx, fy, fz, z0, z1, z2, z3, v0, v1, v2, v3, low, high, d0, d1, d2
    for n in range(b.padded):
        fx, fy, fz = b.f[0][n], b.f[1][n], b.f[2][n]
        z0, z1 = b.corner[1][n] - b.corner[0][n], b.corner[3][n] - b.corner[2][n]
        z2, z3 = b.corner[5][n] - b.corner[4][n], b.corner[7][n] - b.corner[6][n]
        v0, v1 = b.corner[0][n] + fz * z0, b.corner[2][n] + fz * z1
        v2, v3 = b.corner[4][n] + fz * z2, b.corner[6][n] + fz * z3
        low, high = v0 + fy * (v1 - v0), v2 + fy * (v3 - v2)
        b.value[n] = low + fx * (high - low)
        if not with_slope:
            continue
        d0 = (high - low) * b.free[0][n]
        d1 = ((v1 - v0) + fx * ((v3 - v2) - (v1 - v0))) * b.free[1][n]
        low, high = z0 + fy * (z1 - z0), z2 + fy * (z3 - z2)
        d2 = (low + fx * (high - low)) * b.free[2][n]
        b.slope[0][n] = b.matrix[0] * d0 + b.matrix[4] * d1 + b.matrix[8] * d2
        b.slope[1][n] = b.matrix[1] * d0 + b.matrix[5] * d1 + b.matrix[9] * d2
        b.slope[2][n] = b.matrix[2] * d0 + b.matrix[6] * d1 + b.matrix[10] * d2


cdef inline void add_gradient(Block* b, float* gradient, const Py_ssize_t* grid, Py_ssize_t first_plane) noexcept nogil:
    """Spread `factor` times `slope` over the knots. `gradient` holds their planes from `first_plane` on."""
    cdef Py_ssize_t n, k, width = 3 * grid[2]
    cdef float force, w
    cdef float* target
    for n in range(b.first, b.stop):
        b.line[n] = 0
    for n in range(b.count):
        target, w = &b.line[b.knot[n]], b.along[n]
        for k in range(3):
            force = b.factor[n] * b.slope[k][n]
            target[k] += force - w * force
            target[k + 3] += w * force
    for k in range(4):
        target, w = gradient + ((b.x - first_plane + (k >> 1)) * grid[1] + b.y + (k & 1)) * width, b.across[k]
        for n in range(b.first, b.stop):
            target[n] += w * b.line[n]
