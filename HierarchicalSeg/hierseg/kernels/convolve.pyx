"""The layers of a convolutional network."""

import numpy as np

from libc.math cimport expf
from libc.string cimport memcpy

from hierseg.kernels.tally cimport MOST, keep_largest

cdef float NEGLIGIBLE = -7  # A class whose score is this far below the best has under a thousandth of the voxel.


cdef extern from "convolve.h" nogil:
    void twelve_voxels(
        const float* image, const Py_ssize_t* starts, const Py_ssize_t* runs, Py_ssize_t count, Py_ssize_t length,
        const float* weights, const float* bias, Py_ssize_t channels, float* out)


def convolve(
    const float[:, :, :, ::1] image, const float[:, :, :, :, ::1] weights, const float[::1] bias, const Py_ssize_t[::1] corners,
    float[:, ::1] out,
):
    cdef Py_ssize_t width = weights.shape[0], inputs = image.shape[3], channels = out.shape[1], count = out.shape[0]
    cdef Py_ssize_t line = image.shape[2], plane = image.shape[1] * line
    if (channels % 16 and channels % 24) or channels > 256 or bias.shape[0] != channels:
        raise ValueError("the channels do not suit the kernel")
    if np.shape(weights)[1:] != (width, width, inputs, channels) or corners.shape[0] != count:
        raise ValueError("the weights do not suit the image")
    if count and (np.min(corners) < 0 or np.max(corners) + (width - 1) * (plane + line + 1) >= image.shape[0] * plane):
        raise ValueError("the image is too small for the output")
    cdef Py_ssize_t[::1] runs = inputs * np.add.outer(np.arange(width) * plane, np.arange(width) * line).ravel().astype(np.intp)
    cdef Py_ssize_t starts[12]
    cdef float last[12 * 256]
    cdef Py_ssize_t first, v
    with nogil:
        for first in range(0, count, 12):
            for v in range(12):
                starts[v] = inputs * corners[min(first + v, count - 1)]
            twelve_voxels(&image[0, 0, 0, 0], starts, &runs[0], width * width, width * inputs, &weights[0, 0, 0, 0, 0], &bias[0],
                          channels, &out[first, 0] if first + 12 <= count else last)
            if first + 12 > count:
                memcpy(&out[first, 0], last, (count - first) * channels * sizeof(float))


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
