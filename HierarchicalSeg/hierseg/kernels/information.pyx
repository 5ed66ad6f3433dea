"""Mutual information between labelled points and a binned image, for many affine maps at once."""

from libc.string cimport memset

cdef enum:
    SIZE = 32


def mutual_information(
    const float[:, ::1] points,
    const unsigned char[::1] classes,
    const unsigned char[:, :, ::1] bins,
    const float[:, :, ::1] matrices,
    const float[::1] n_log_n,
    float[::1] out,
):
    cdef int joint[SIZE * SIZE]
    cdef int by_class[SIZE]
    cdef int by_bin[SIZE]
    cdef Py_ssize_t m, n, a, b, count = points.shape[0]
    cdef float x, y, z, nx = bins.shape[0], ny = bins.shape[1], nz = bins.shape[2]
    cdef float t[12]
    cdef const float* p
    cdef double total
    cdef int inside, cell
    with nogil:
        for m in range(matrices.shape[0]):
            for a in range(12):
                t[a] = matrices[m, a // 4, a % 4] + (0.5 if a % 4 == 3 else 0)
            memset(joint, 0, sizeof(joint))
            for n in range(count):
                p = &points[n, 0]
                x = t[0] * p[0] + t[1] * p[1] + t[2] * p[2] + t[3]
                y = t[4] * p[0] + t[5] * p[1] + t[6] * p[2] + t[7]
                z = t[8] * p[0] + t[9] * p[1] + t[10] * p[2] + t[11]
                if (x >= 0) & (y >= 0) & (z >= 0) & (x < nx) & (y < ny) & (z < nz):
                    cell = bins[<int> x, <int> y, <int> z]
                    if cell < SIZE:
                        joint[(classes[n] & (SIZE - 1)) * SIZE + cell] += 1
            memset(by_class, 0, sizeof(by_class))
            memset(by_bin, 0, sizeof(by_bin))
            total = 0
            inside = 0
            for a in range(SIZE):
                for b in range(SIZE):
                    cell = joint[a * SIZE + b]
                    by_class[a] += cell
                    by_bin[b] += cell
                    total += n_log_n[cell]
                inside += by_class[a]
            for a in range(SIZE):
                total -= n_log_n[by_class[a]] + n_log_n[by_bin[a]]
            out[m] = (total + n_log_n[inside]) / count
