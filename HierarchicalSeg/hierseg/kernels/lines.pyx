"""The least line integral of a probability map through each of some points."""


cdef inline float value_at(const float[:, :, ::1] data, float x, float y, float z) noexcept nogil:
    if not (0 <= x < data.shape[0] - 1 and 0 <= y < data.shape[1] - 1 and 0 <= z < data.shape[2] - 1):
        return 0
    cdef Py_ssize_t i = <Py_ssize_t> x, j = <Py_ssize_t> y, k = <Py_ssize_t> z
    cdef float u = x - i, v = y - j, w = z - k
    cdef const float* p = &data[i, j, k]
    cdef Py_ssize_t row = data.shape[2], plane = data.shape[1] * row
    cdef float a = p[0] + w * (p[1] - p[0]), b = p[row] + w * (p[row + 1] - p[row])
    cdef float c = p[plane] + w * (p[plane + 1] - p[plane]), d = p[plane + row] + w * (p[plane + row + 1] - p[plane + row])
    a += v * (b - a)
    c += v * (d - c)
    return a + u * (c - a)


def least_integrals(
    const float[:, :, ::1] grey, const float[:, :, ::1] white, const float[:, ::1] points, const float[:, ::1] steps,
    int most_steps, float[::1] out,
):
    cdef Py_ssize_t n, d
    cdef int way, t, banks
    cdef float best, total, value, x, y, z, sign
    with nogil:
        for n in range(points.shape[0]):
            best = most_steps
            for d in range(steps.shape[0]):
                total = value_at(grey, points[n, 0], points[n, 1], points[n, 2])
                banks = 0
                for way in range(2):
                    sign = 1 - 2 * way
                    for t in range(1, 2 * most_steps):
                        x = points[n, 0] + sign * t * steps[d, 0]
                        y = points[n, 1] + sign * t * steps[d, 1]
                        z = points[n, 2] + sign * t * steps[d, 2]
                        value = value_at(grey, x, y, z)
                        total += value
                        if value < 0.1 or total > 2 * best:
                            break
                    banks += value_at(white, x, y, z) > 0.5
                if total <= 2 * best and banks:
                    best = min(best, total / banks)
            out[n] = best
