"""Regular grids: where some of their voxels lie, and their values on another grid, or blurred."""

import numpy as np

from libc.string cimport memset


def unravel(const int[::1] flat, int planes, int lines, int length, short[:, ::1] out):
    cdef Py_ssize_t n
    cdef int x = 0, y = 0, first = 0  # the line that the last voxel lay on
    with nogil:
        for n in range(flat.shape[0]):
            if not first <= flat[n] < first + length:
                x, y, first = flat[n] // length // lines, flat[n] // length % lines, flat[n] // length * length
                if flat[n] < 0 or x >= planes:
                    with gil:
                        raise IndexError("a voxel lies beyond its grid")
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


cdef inline void add_weighted(float* out, float weight, const float* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t n
    for n in range(count):
        out[n] += weight * values[n]


def correlate(const float[:, :, ::1] padded, const float[::1] along_x, const float[::1] along_y, const float[::1] along_z, float[:, :, ::1] out):
    cdef Py_ssize_t x, y, tap, lines = padded.shape[1], length = padded.shape[2]
    if (padded.shape[0], lines, length) != (
        out.shape[0] + along_x.shape[0] - 1, out.shape[1] + along_y.shape[0] - 1, out.shape[2] + along_z.shape[0] - 1
    ):
        raise ValueError("the padding does not suit the weights")
    cdef float[:, ::1] plane = np.empty((lines + 1, length), np.float32)  # Its last line is for the sums along y.
    with nogil:
        for x in range(out.shape[0]):
            memset(&plane[0, 0], 0, lines * length * sizeof(float))
            for y in range(lines):
                for tap in range(along_x.shape[0]):
                    add_weighted(&plane[y, 0], along_x[tap], &padded[x + tap, y, 0], length)
            for y in range(out.shape[1]):
                memset(&plane[lines, 0], 0, length * sizeof(float))
                for tap in range(along_y.shape[0]):
                    add_weighted(&plane[lines, 0], along_y[tap], &plane[y + tap, 0], length)
                memset(&out[x, y, 0], 0, out.shape[2] * sizeof(float))
                for tap in range(along_z.shape[0]):
                    add_weighted(&out[x, y, 0], along_z[tap], &plane[lines, tap], out.shape[2])
