# Finding things in a regular grid: the cell that holds a point, and the slot that holds a label.

ctypedef fused label_t:  # Bytes halve the memory where an atlas has few labels.
    unsigned char
    unsigned short


cdef inline Py_ssize_t locate(float x, Py_ssize_t size, float* fraction) noexcept nogil:
    """Lower index of the cell that holds x, on an axis of two knots or more. Outside, and NaN, clamp."""
    cdef Py_ssize_t index
    if not x > 0:
        fraction[0] = 0
        return 0
    if x >= size - 1:
        fraction[0] = 1
        return size - 2
    index = <Py_ssize_t> x
    fraction[0] = x - index
    return index


cdef inline Py_ssize_t nearest(float x, Py_ssize_t size) noexcept nogil:
    if not x > 0:
        return 0
    if x >= size - 1:
        return size - 1
    return <Py_ssize_t> (x + <float> 0.5)


cdef inline float corner_weight(int c, float x, float y, float z) noexcept nogil:
    """The trilinear weight of a cell's corner (c >> 2, c >> 1 & 1, c & 1), for a point at these fractions of the cell."""
    cdef float one = 1
    return (x if c & 4 else one - x) * (y if c & 2 else one - y) * (z if c & 1 else one - z)


cdef inline void corner_offsets(Py_ssize_t ny, Py_ssize_t nz, Py_ssize_t width, Py_ssize_t* offsets) noexcept nogil:
    cdef int c
    for c in range(8):
        offsets[c] = (((c >> 2) * ny + (c >> 1 & 1)) * nz + (c & 1)) * width


cdef extern from "vectors.h" nogil:
    void prefetch(const void* address)
    int slot_of(const unsigned short* labels, int slots, unsigned short label)
    void displace(const float* point, const float* knots, const Py_ssize_t* offsets, const float* weights, float* out)
    void displace_four(float x, float y, const float* line, const int* knot, const float* along, float* xs, float* ys, float* z)
    void corner_sums(
        const unsigned short* label, const unsigned char* share, const Py_ssize_t* corners, int slots,
        const unsigned short* likelihood, int width, int* out)


cdef enum:
    RUN = 32  # points that take each step together, in loops that the compiler vectorises


cdef struct Run:
    Py_ssize_t count
    Py_ssize_t cell[RUN]  # where the values of the lowest corner of each point's cell begin
    float weights[RUN][8]  # of that cell's corners


cdef inline void locate_run(Run* run, const float* points, Py_ssize_t left, float per_mm, const Py_ssize_t* shape) noexcept nogil:
    """As `locate` and `corner_weight`, for the first of `left` points in an array of this shape (X, Y, Z, values)."""
    cdef float f[3][RUN]
    cdef int low[3][RUN]
    cdef float[3][8] start = [[1, 1, 1, 1, 0, 0, 0, 0], [1, 1, 0, 0, 1, 1, 0, 0], [1, 0, 1, 0, 1, 0, 1, 0]]
    cdef float[3][8] slope = [[-1, -1, -1, -1, 1, 1, 1, 1], [-1, -1, 1, 1, -1, -1, 1, 1], [-1, 1, -1, 1, -1, 1, -1, 1]]
    cdef Py_ssize_t n, k, count = min(left, <Py_ssize_t> RUN)
    cdef float at, last
    cdef int last_cell
    run.count = count
    for n in range(count):
        f[0][n], f[1][n], f[2][n] = points[3 * n] * per_mm, points[3 * n + 1] * per_mm, points[3 * n + 2] * per_mm
    for k in range(3):
        last, last_cell = shape[k] - 1, shape[k] - 2
        for n in range(count):
            at = f[k][n] if f[k][n] > 0 else 0
            at = at if at < last else last
            low[k][n] = min(<int> at, last_cell)
            f[k][n] = at - low[k][n]
    for n in range(count):
        run.cell[n] = ((low[0][n] * shape[1] + low[1][n]) * shape[2] + low[2][n]) * shape[3]
    for n in range(count):
        for k in range(8):
            run.weights[n][k] = ((start[0][k] + slope[0][k] * f[0][n]) * (start[1][k] + slope[1][k] * f[1][n])
                                 * (start[2][k] + slope[2][k] * f[2][n]))
