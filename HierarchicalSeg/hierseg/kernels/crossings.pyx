"""Finding where two surfaces with the same triangles cross each other."""

from libc.math cimport floor


cdef inline double volume(const float* a, const float* b, const float* c, const float* d) noexcept nogil:
    """Six times the signed volume of a tetrahedron."""
    cdef double u[3]
    cdef double v[3]
    cdef double w[3]
    cdef int k
    for k in range(3):
        u[k], v[k], w[k] = <double>b[k] - a[k], <double>c[k] - a[k], <double>d[k] - a[k]
    return u[0] * (v[1] * w[2] - v[2] * w[1]) + u[1] * (v[2] * w[0] - v[0] * w[2]) + u[2] * (v[0] * w[1] - v[1] * w[0])


cdef inline bint pierces(const float** edges, const float** face) noexcept nogil:
    """Whether an edge of one triangle passes through another."""
    cdef double height[3]
    cdef double a, b, c
    cdef const float* p
    cdef const float* q
    cdef int k
    for k in range(3):
        height[k] = volume(face[0], face[1], face[2], edges[k])
    for k in range(3):
        if height[k] * height[(k + 1) % 3] < 0:
            p, q = edges[k], edges[(k + 1) % 3]
            a, b, c = volume(p, q, face[0], face[1]), volume(p, q, face[1], face[2]), volume(p, q, face[2], face[0])
            if a * b > 0 and b * c > 0:
                return True
    return False


def mark(
    const float[:, ::1] inner, const float[:, ::1] outer, const int[:, ::1] triangles, const Py_ssize_t[::1] suspects,
    const int[:, :, ::1] first_in_cell, const int[::1] next_in_cell, float reach, unsigned char[::1] crossed,
):
    cdef const float* ours[3]
    cdef const float* theirs[3]
    cdef Py_ssize_t low[3]
    cdef Py_ssize_t high[3]
    cdef Py_ssize_t n, k, x, y, z, own, other
    with nogil:
        for n in range(suspects.shape[0]):
            own = suspects[n]
            for k in range(3):
                ours[k] = &outer[triangles[own, k], 0]
            for k in range(3):
                low[k] = max(0, <Py_ssize_t>floor(min(ours[0][k], ours[1][k], ours[2][k]) - reach))
                high[k] = min(first_in_cell.shape[k], 1 + <Py_ssize_t>floor(max(ours[0][k], ours[1][k], ours[2][k]) + reach))
            for x in range(low[0], high[0]):
                for y in range(low[1], high[1]):
                    for z in range(low[2], high[2]):
                        other = first_in_cell[x, y, z]
                        while other >= 0:
                            for k in range(3):
                                theirs[k] = &inner[triangles[other, k], 0]
                            if pierces(ours, theirs) or pierces(theirs, ours):
                                for k in range(3):
                                    crossed[triangles[own, k]] = crossed[triangles[other, k]] = 1
                            other = next_in_cell[other]


def file_by_cell(const float[:, ::1] points, const int[:, ::1] triangles, int[:, :, ::1] first_in_cell, int[::1] next_in_cell):
    cdef Py_ssize_t at[3]
    cdef Py_ssize_t n, k
    cdef float a, b, c, reach = 0
    with nogil:
        for n in range(triangles.shape[0]):
            for k in range(3):
                a, b, c = points[triangles[n, 0], k], points[triangles[n, 1], k], points[triangles[n, 2], k]
                a, b = min(a, b, c), max(a, b, c)
                at[k] = min(max(0, <Py_ssize_t>((a + b) / 2)), first_in_cell.shape[k] - 1)
                reach = max(reach, (b - a) / 2)
            next_in_cell[n] = first_in_cell[at[0], at[1], at[2]]
            first_in_cell[at[0], at[1], at[2]] = <int>n
    return reach
