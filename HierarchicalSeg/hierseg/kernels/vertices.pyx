"""Work on the vertices of a surface: smoothing along its edges, and distances to another surface."""

from libc.math cimport floor, sqrt


cdef inline void smooth_rows(
    const int* first, const int* neighbours, Py_ssize_t count, const float* values, Py_ssize_t width, float rate, float* out,
) noexcept nogil:
    cdef float mean[64]
    cdef Py_ssize_t n, e, k
    cdef float share
    for n in range(count):
        share = <float> 1 / (first[n + 1] - first[n])
        for k in range(width):
            mean[k] = 0
        for e in range(first[n], first[n + 1]):
            for k in range(width):
                mean[k] += share * values[neighbours[e] * width + k]
        for k in range(width):
            out[n * width + k] = values[n * width + k] + rate * (mean[k] - values[n * width + k])


def smooth(const int[::1] first, const int[::1] neighbours, const float[:, ::1] values, float rate, float[:, ::1] out):
    cdef Py_ssize_t count = values.shape[0], width = values.shape[1]
    if width > 64 or first.shape[0] != count + 1:
        raise ValueError("the values do not suit the mesh")
    with nogil:  # The compiler makes a quicker copy of the loop for each width that it is told.
        if width == 1:
            smooth_rows(&first[0], &neighbours[0], count, &values[0, 0], 1, rate, &out[0, 0])
        elif width == 3:
            smooth_rows(&first[0], &neighbours[0], count, &values[0, 0], 3, rate, &out[0, 0])
        else:
            smooth_rows(&first[0], &neighbours[0], count, &values[0, 0], width, rate, &out[0, 0])


def shorten(
    const float[:, ::1] points, const float[:, ::1] targets, const Py_ssize_t[::1] first_in_cell, tuple cells,
    const double[::1] corner, double cell_mm, double[::1] distances,
):
    cdef Py_ssize_t size[3]
    cdef Py_ssize_t low[3]
    cdef Py_ssize_t high[3]
    cdef Py_ssize_t n, k, x, y, line, other
    cdef double least, a, b, c
    size[0], size[1], size[2] = cells
    with nogil:
        for n in range(points.shape[0]):
            for k in range(3):
                low[k] = max(0, <Py_ssize_t> floor((points[n, k] - corner[k] - distances[n]) / cell_mm))
                high[k] = min(size[k], 1 + <Py_ssize_t> floor((points[n, k] - corner[k] + distances[n]) / cell_mm))
            if low[2] >= high[2]:
                continue
            least = distances[n] * distances[n]
            for x in range(low[0], high[0]):
                for y in range(low[1], high[1]):
                    line = (x * size[1] + y) * size[2]
                    for other in range(first_in_cell[line + low[2]], first_in_cell[line + high[2]]):
                        a = <double> targets[other, 0] - points[n, 0]
                        b = <double> targets[other, 1] - points[n, 1]
                        c = <double> targets[other, 2] - points[n, 2]
                        least = min(a * a + b * b + c * c, least)
            distances[n] = sqrt(least)
