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


cdef inline void corner_weights(const float* f, float* weights) noexcept nogil:
    """Trilinear weights; corner c is at offset (c >> 2, c >> 1 & 1, c & 1)."""
    cdef float x = 1 - f[0], y = 1 - f[1], z = 1 - f[2]
    weights[0] = x * y * z
    weights[1] = x * y * f[2]
    weights[2] = x * f[1] * z
    weights[3] = x * f[1] * f[2]
    weights[4] = f[0] * y * z
    weights[5] = f[0] * y * f[2]
    weights[6] = f[0] * f[1] * z
    weights[7] = f[0] * f[1] * f[2]


cdef inline void corner_offsets(Py_ssize_t ny, Py_ssize_t nz, Py_ssize_t width, Py_ssize_t* offsets) noexcept nogil:
    cdef int c
    for c in range(8):
        offsets[c] = (((c >> 2) * ny + (c >> 1 & 1)) * nz + (c & 1)) * width


cdef extern from "vectors.h" nogil:
    void prefetch(const void* address)
    int slot_of(const unsigned short* labels, int slots, unsigned short label)
    int few_labels(
        const unsigned short* label, const unsigned char* share, const Py_ssize_t* offsets, const float* weights, int count,
        int slots, unsigned short* found, float* sums)
    void largest_of_few(const unsigned short* found, const float* sums, int slots, unsigned short* out_labels, float* out_weights)
    void corner_sums(
        const unsigned short* label, const unsigned char* share, const Py_ssize_t* corners, int slots,
        const unsigned short* likelihood, int width, int* out)


cdef inline Py_ssize_t displace(
    const float* point, const float* knots, const Py_ssize_t* size, const Py_ssize_t* offsets, float per_mm,
    const float* matrix, float* weights, float* out,
) noexcept nogil:
    """Map one point. Returns the offset of its cell in `knots`."""
    cdef float f[3]
    cdef float x = point[0], y = point[1], z = point[2]
    cdef Py_ssize_t cell = locate(x * per_mm, size[0], &f[0])
    cdef const float* knot
    cdef int c
    cell = cell * size[1] + locate(y * per_mm, size[1], &f[1])
    cell = (cell * size[2] + locate(z * per_mm, size[2], &f[2])) * 3
    corner_weights(f, weights)
    for c in range(8):
        knot = knots + cell + offsets[c]
        x += weights[c] * knot[0]
        y += weights[c] * knot[1]
        z += weights[c] * knot[2]
    for c in range(3):
        out[c] = matrix[4 * c] * x + matrix[4 * c + 1] * y + matrix[4 * c + 2] * z + matrix[4 * c + 3]
    return cell
