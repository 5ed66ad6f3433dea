"""The layers of a convolutional network."""

from libc.math cimport expf
from libc.string cimport memcpy

from hierseg.kernels.tally cimport MOST, keep_largest

cdef float NEGLIGIBLE = -7  # A class whose score is this far below the best has under a thousandth of the voxel.


cdef extern from "convolve.h" nogil:
    enum: MOST_TAPS
    ctypedef struct Convolution:
        const float* weights
        const float* bias
        const Py_ssize_t* offsets
        Py_ssize_t taps, inputs, channels
    void twelve_voxels(const Convolution* layer, const float** starts, float* out)


def convolve(
    const float[:, :, :, ::1] image, const float[:, :, :, :, ::1] weights, const float[::1] bias, const Py_ssize_t[::1] corners,
    float[:, ::1] out,
):
    cdef Py_ssize_t width = weights.shape[0], inputs = image.shape[3], channels = out.shape[1], count = out.shape[0]
    cdef Py_ssize_t line = image.shape[2], plane = image.shape[1] * line, run = width * inputs
    cdef Py_ssize_t first, v, tap
    if (channels % 16 and channels % 24) or channels > 256 or width * width * run > MOST_TAPS or bias.shape[0] != channels:
        raise ValueError("the channels do not suit the kernel")
    if (weights.shape[1], weights.shape[2], weights.shape[3], weights.shape[4], corners.shape[0]) != (width, width, inputs, channels, count):
        raise ValueError("the weights do not suit the image")
    for v in range(count):
        if not 0 <= corners[v] < image.shape[0] * plane - (width - 1) * (plane + line + 1):
            raise ValueError("the image is too small for the output")
    cdef Py_ssize_t offsets[MOST_TAPS]
    cdef Convolution layer = Convolution(&weights[0, 0, 0, 0, 0], &bias[0], &offsets[0], width * width * run, inputs, channels)
    cdef const float* starts[12]
    cdef float last[12 * 256]
    with nogil:
        for v in range(width * width):
            for tap in range(run):
                offsets[v * run + tap] = inputs * (v // width * plane + v % width * line) + tap
        for first in range(0, count, 12):
            for v in range(12):
                starts[v] = &image[0, 0, 0, 0] + inputs * corners[min(first + v, count - 1)]
            twelve_voxels(&layer, starts, &out[first, 0] if first + 12 <= count else last)
            if first + 12 > count:
                memcpy(&out[first, 0], last, (count - first) * channels * sizeof(float))


def rectify(float[::1] values, const float[::1] added):
    cdef Py_ssize_t n
    cdef float total
    if added.shape[0] != values.shape[0]:
        raise ValueError("the two arrays differ in size")
    with nogil:
        for n in range(values.shape[0]):
            total = values[n] + added[n]
            values[n] = 0 if total < 0 else total


def likeliest_classes(
    const float[:, :, ::1] by_voxel, const float[:, ::1] by_cell, Py_ssize_t classes, const Py_ssize_t[::1] cells,
    unsigned short[:, :, :, ::1] out_labels, float[:, :, :, ::1] out_weights,
):
    cdef float scores[MOST]
    cdef float odds[MOST]
    cdef unsigned short found[MOST]
    cdef Py_ssize_t n, k, x, y, z, c, used, line, place, length = out_labels.shape[2] // 2
    cdef float best
    if classes > min(MOST, by_voxel.shape[2], by_cell.shape[1]):
        raise ValueError("too many classes for the kernel")
    with nogil:
        for n in range(cells.shape[0]):
            line, place = cells[n] // length, cells[n] % length
            for k in range(8):
                best, used = -1e30, 0
                for c in range(classes):
                    scores[c] = by_voxel[n, k, c] + by_cell[n, c]
                    best = max(best, scores[c])
                for c in range(classes):  # no branch, since the processor could not foresee it
                    found[used], odds[used] = c, scores[c] - best
                    used += scores[c] - best > NEGLIGIBLE
                for c in range(used):
                    odds[c] = expf(odds[c])
                x, y, z = k >> 2, 2 * line + (k >> 1 & 1), 2 * place + (k & 1)
                keep_largest(found, odds, used, out_labels.shape[3], &out_labels[x, y, z, 0], &out_weights[x, y, z, 0])
