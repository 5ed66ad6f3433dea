"""Non-local means over each voxel's 26 neighbours."""

import numpy as np


cdef inline void plane_distances(
    const float* own, const float* other, Py_ssize_t size, Py_ssize_t line, float* spare, float* out,
) noexcept nogil:
    """The squared differences of two planes, summed over squares of 3 by 3. A missing value counts as no difference."""
    cdef Py_ssize_t n
    cdef float step
    for n in range(size):
        step = own[n] - other[n]
        out[n] = step * step if step == step else 0
    for n in range(1, size - 1):
        spare[n] = out[n - 1] + out[n] + out[n + 1]
    for n in range(line, size - line):
        out[n] = spare[n - line] + spare[n] + spare[n + line]


cdef inline void add_plane(
    const float* other, const float* before, const float* here, const float* after, Py_ssize_t size, float expected,
    float* sums, float* weights,
) noexcept nogil:
    cdef Py_ssize_t n
    cdef float weight, value, per_expected = 1 / expected
    for n in range(size):
        weight = <float> 1.5 - <float> 0.5 * (before[n] + here[n] + after[n]) * per_expected
        weight = weight if weight > 0 else 0
        weight = weight if weight < 1 else 1
        value = other[n]
        weight = weight * weight if value == value else 0
        value = value if value == value else 0
        sums[n] += weight * value
        weights[n] += weight


def nonlocal_means(const float[:, :, ::1] padded, float noise, float[:, :, ::1] out):
    cdef Py_ssize_t line = padded.shape[2], size = padded.shape[1] * line, planes = out.shape[0]
    if (padded.shape[0], padded.shape[1], line) != (planes + 6, out.shape[1] + 4, out.shape[2] + 4) or not noise > 0:
        raise ValueError("the padding or the noise does not suit the kernel")
    cdef float[:, ::1] work = np.zeros((2 * planes + 4, size), np.float32)
    cdef const float* image = &padded[3, 0, 0]
    cdef Py_ssize_t neighbour, shift, x, y, z
    cdef float expected = 27 * 2 * noise * noise
    with nogil:
        for neighbour in range(27):
            shift = (neighbour // 9 - 1) * size + (neighbour // 3 % 3 - 1) * line + neighbour % 3 - 1
            for x in range(-1, planes + 1):
                plane_distances(image + x * size, image + x * size + shift, size, line, &work[3, 0], &work[(x + 1) % 3, 0])
                if x > 0:
                    add_plane(image + (x - 1) * size + shift, &work[(x + 2) % 3, 0], &work[x % 3, 0], &work[(x + 1) % 3, 0],
                              size, expected, &work[2 + 2 * x, 0], &work[3 + 2 * x, 0])
        for x in range(planes):
            for y in range(out.shape[1]):
                for z in range(out.shape[2]):
                    shift = (y + 2) * line + z + 2
                    # Adding 0 times the voxel's own value keeps a missing one missing.
                    out[x, y, z] = work[4 + 2 * x, shift] / work[5 + 2 * x, shift] + 0 * image[x * size + shift]
