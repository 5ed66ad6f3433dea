"""Regular grids: where some of their voxels lie, and their values on another grid."""


def unravel(const int[::1] flat, int lines, int length, short[:, ::1] out):
    cdef Py_ssize_t n
    cdef int x = 0, y = 0, first = 0
    with nogil:
        for n in range(flat.shape[0]):
            if not first <= flat[n] < first + length:
                x, y, first = flat[n] // length // lines, flat[n] // length % lines, flat[n] // length * length
            out[n, 0], out[n, 1], out[n, 2] = x, y, flat[n] - first


def mark_planes(const short[:, ::1] indices, unsigned char[:, ::1] used):
    cdef Py_ssize_t n, axis
    with nogil:
        for n in range(indices.shape[0]):
            for axis in range(3):
                used[axis, indices[n, axis]] = 1


def add_by_plane(const short[:, ::1] indices, const int[:, ::1] by_plane, int[::1] out):
    cdef Py_ssize_t n
    with nogil:
        for n in range(indices.shape[0]):
            out[n] = by_plane[0, indices[n, 0]] + by_plane[1, indices[n, 1]] + by_plane[2, indices[n, 2]]


def resample(const float[:, :, ::1] values, const double[:, ::1] matrix, double outside, float[:, :, ::1] out):
    cdef Py_ssize_t x, y, z, axis, i, j, k
    cdef Py_ssize_t low[3]
    cdef double weights[3][2]
    cdef double at, total, value
    with nogil:
        for x in range(out.shape[0]):
            for y in range(out.shape[1]):
                for z in range(out.shape[2]):
                    for axis in range(3):
                        at = matrix[axis, 3] + x * matrix[axis, 0] + y * matrix[axis, 1] + z * matrix[axis, 2]
                        at = min(at, <double> values.shape[axis]) if at > -1 else -1
                        low[axis] = <Py_ssize_t> (at + 1) - 1
                        weights[axis][0], weights[axis][1] = 1 - (at - low[axis]), at - low[axis]
                    total = 0
                    for i in range(2):
                        for j in range(2):
                            for k in range(2):
                                value = outside
                                if (<size_t> (low[0] + i) < <size_t> values.shape[0] and <size_t> (low[1] + j) < <size_t> values.shape[1]
                                        and <size_t> (low[2] + k) < <size_t> values.shape[2]):  # A negative index becomes huge.
                                    value = values[low[0] + i, low[1] + j, low[2] + k]
                                total += value * weights[0][i] * weights[1][j] * weights[2][k]
                    out[x, y, z] = total
