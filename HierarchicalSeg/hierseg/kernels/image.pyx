"""An image of bytes seen through a displacement grid: how far it is from a target, and what it shows."""

from libc.math cimport sqrtf

from hierseg.kernels.cell cimport corner_offsets, corner_weights, displace, locate


cdef inline Py_ssize_t voxel_of(const float* at, const Py_ssize_t* size, float* f) noexcept nogil:
    return (locate(at[0], size[0], f) * size[1] + locate(at[1], size[1], f + 1)) * size[2] + locate(at[2], size[2], f + 2)


def mismatch(
    const float[:, ::1] points, const unsigned char[::1] wanted, const unsigned char[:, :, ::1] image,
    const float[:, :, :, ::1] nodes, float spacing, const float[:, ::1] matrix, float soft, float scale,
    float[:, :, :, ::1] gradient,
):
    cdef Py_ssize_t cells[8]
    cdef Py_ssize_t corners[8]
    cdef float weights[8]
    cdef float v[8]
    cdef float at[3]
    cdef float f[3]
    cdef float m[12]
    cdef float a, b, c, e, low, high, d0, d1, d2, miss, cost, p0, p1, p2, per_mm = 1 / spacing
    cdef const unsigned char* source
    cdef float* target
    cdef Py_ssize_t n, cell
    cdef int k
    cdef double energy = 0
    with nogil:
        corner_offsets(nodes.shape[1], nodes.shape[2], 3, cells)
        corner_offsets(image.shape[1], image.shape[2], 1, corners)
        for k in range(12):
            m[k] = matrix[k // 4, k % 4]
        for n in range(points.shape[0]):
            cell = displace(&points[n, 0], &nodes[0, 0, 0, 0], &nodes.shape[0], cells, per_mm, m, weights, at)
            source = &image[0, 0, 0] + voxel_of(at, &image.shape[0], f)
            for k in range(8):
                v[k] = source[corners[k]]
            a, b = v[0] + f[2] * (v[1] - v[0]), v[2] + f[2] * (v[3] - v[2])
            c, e = v[4] + f[2] * (v[5] - v[4]), v[6] + f[2] * (v[7] - v[6])
            low, high = a + f[1] * (b - a), c + f[1] * (e - c)
            miss = low + f[0] * (high - low) - wanted[n]
            d0 = high - low
            d1 = (b - a) + f[0] * ((e - c) - (b - a))
            low = (v[1] - v[0]) + f[1] * ((v[3] - v[2]) - (v[1] - v[0]))
            high = (v[5] - v[4]) + f[1] * ((v[7] - v[6]) - (v[5] - v[4]))
            d2 = low + f[0] * (high - low)
            cost = sqrtf(miss * miss + soft * soft)
            energy += cost
            miss *= scale / cost
            p0 = miss * (m[0] * d0 + m[4] * d1 + m[8] * d2)
            p1 = miss * (m[1] * d0 + m[5] * d1 + m[9] * d2)
            p2 = miss * (m[2] * d0 + m[6] * d1 + m[10] * d2)
            for k in range(8):
                target = &gradient[0, 0, 0, 0] + cell + cells[k]
                target[0] += weights[k] * p0
                target[1] += weights[k] * p1
                target[2] += weights[k] * p2
    return energy * scale


def look_up(
    const float[:, ::1] points, const unsigned char[:, :, ::1] image, const unsigned short[:, :, ::1] labels,
    unsigned char[::1] out_values, unsigned short[::1] out_labels,
):
    cdef Py_ssize_t corners[8]
    cdef float weights[8]
    cdef unsigned short found[8]
    cdef float f[3]
    cdef float value, share, most
    cdef Py_ssize_t n, voxel
    cdef int c, k, mixed
    with nogil:
        corner_offsets(image.shape[1], image.shape[2], 1, corners)
        for n in range(points.shape[0]):
            voxel = voxel_of(&points[n, 0], &image.shape[0], f)
            corner_weights(f, weights)
            value, mixed = 0.5, 0
            for c in range(8):
                value += weights[c] * (&image[0, 0, 0])[voxel + corners[c]]
                found[c] = (&labels[0, 0, 0])[voxel + corners[c]]
                mixed |= found[c] ^ found[0]
            out_values[n], out_labels[n] = <unsigned char> value, found[0]
            if mixed:
                most = 0
                for c in range(8):
                    share = 0
                    for k in range(8):
                        share += weights[k] * (found[k] == found[c])
                    if share > most:
                        most, out_labels[n] = share, found[c]
                        if share > 0.5:
                            break
