"""The layers of a convolutional network."""

import numpy as np

from libc.math cimport expf

from hierseg.kernels.tally cimport MOST, keep_largest

cdef float NEGLIGIBLE = -7  # A class whose score is this far below the best has under a thousandth of the voxel.


cdef extern from "convolve.h" nogil:
    void four_voxels(
        const float* image, const Py_ssize_t* starts, const Py_ssize_t* runs, Py_ssize_t count, Py_ssize_t length,
        const float* weights, const float* bias, Py_ssize_t channels, float* out)


def convolve(
    const float[:, :, :, ::1] image, const float[:, :, :, :, ::1] weights, const float[::1] bias, Py_ssize_t stride,
    float[:, :, :, ::1] out,
):
    cdef Py_ssize_t width = weights.shape[0], inputs = image.shape[3], channels = out.shape[3]
    cdef Py_ssize_t line = image.shape[2] * inputs, plane = image.shape[1] * line
    cdef Py_ssize_t ny = out.shape[1], nz = out.shape[2], count = out.shape[0] * ny * nz
    for axis in range(3):
        if weights.shape[axis] != width or image.shape[axis] < (out.shape[axis] - 1) * stride + width:
            raise ValueError("the image is too small for the output")
    if (channels % 16 and channels % 24) or count % 4 or (weights.shape[3], weights.shape[4], bias.shape[0]) != (inputs, channels, channels):
        raise ValueError("the channels do not suit the kernel")
    cdef Py_ssize_t[::1] runs = np.add.outer(np.arange(width) * plane, np.arange(width) * line).ravel().astype(np.intp)
    cdef Py_ssize_t starts[4]
    cdef Py_ssize_t group, v, x = 0, y = 0, z = 0
    with nogil:
        for group in range(count // 4):
            for v in range(4):
                starts[v] = stride * (x * plane + y * line + z * inputs)
                z += 1
                if z == nz:
                    y, z = y + 1, 0
                if y == ny:
                    x, y = x + 1, 0
            four_voxels(&image[0, 0, 0, 0], starts, &runs[0], width * width, width * inputs, &weights[0, 0, 0, 0, 0], &bias[0],
                        channels, &out[0, 0, 0, 0] + 4 * group * channels)


def likeliest_classes(
    const float[:, :, :, :, ::1] by_voxel, const float[:, :, :, ::1] by_cell, Py_ssize_t classes,
    unsigned short[:, :, :, ::1] out_labels, float[:, :, :, ::1] out_weights,
):
    cdef float scores[MOST]
    cdef float odds[MOST]
    cdef unsigned short found[MOST]
    cdef Py_ssize_t x, y, z, c, used
    cdef float best
    if classes > min(MOST, by_voxel.shape[4], by_cell.shape[3]):
        raise ValueError("too many classes for the kernel")
    with nogil:
        for x in range(2 * by_cell.shape[0]):
            for y in range(2 * by_cell.shape[1]):
                for z in range(2 * by_cell.shape[2]):
                    best, used = -1e30, 0
                    for c in range(classes):
                        scores[c] = by_voxel[x >> 1, y >> 1, z >> 1, 4 * (x & 1) + 2 * (y & 1) + (z & 1), c]
                        scores[c] += by_cell[x >> 1, y >> 1, z >> 1, c]
                        best = max(best, scores[c])
                    for c in range(classes):
                        if scores[c] - best > NEGLIGIBLE:
                            found[used], odds[used] = c, expf(scores[c] - best)
                            used += 1
                    keep_largest(found, odds, used, out_labels.shape[3], &out_labels[x, y, z, 0], &out_weights[x, y, z, 0])
