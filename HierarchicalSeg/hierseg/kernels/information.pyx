"""Mutual information between labelled points and a binned image, for many affine maps at once."""

from libc.string cimport memset

cdef enum:
    SIZE = 32
    BLOCK = 256


def mutual_information(
    const float[:, ::1] coordinates,
    const unsigned char[::1] classes,
    const unsigned char[:, :, ::1] bins,
    const float[:, :, ::1] matrices,
    const float[::1] n_log_n,
    float[::1] out,
):
    cdef unsigned int joint[2 * SIZE * SIZE]  # the second half takes the points that lie outside the image
    cdef int voxel[BLOCK]
    cdef int row[BLOCK]
    cdef int lines = bins.shape[1], length = bins.shape[2]
    cdef const unsigned char* image = &bins[0, 0, 0]
    cdef int by_class[SIZE]
    cdef int by_bin[SIZE]
    cdef Py_ssize_t m, n, a, b, block, size, count = coordinates.shape[1]
    cdef float x, y, z, nx = bins.shape[0], ny = bins.shape[1], nz = bins.shape[2]
    cdef float t[12]
    cdef const float* p[3]
    cdef const unsigned char* own
    cdef double total
    cdef int inside, cell
    with nogil:
        memset(joint, 0, sizeof(joint))
        for m in range(matrices.shape[0]):
            for a in range(12):
                t[a] = matrices[m, a // 4, a % 4] + (0.5 if a % 4 == 3 else 0)
            memset(joint, 0, sizeof(joint) // 2)
            for block in range((count + BLOCK - 1) // BLOCK):
                own, size = &classes[block * BLOCK], min(<Py_ssize_t> BLOCK, count - block * BLOCK)
                for a in range(3):
                    p[a] = &coordinates[a, block * BLOCK]
                for n in range(size):  # no branch, so that the compiler vectorises it
                    x = t[0] * p[0][n] + t[1] * p[1][n] + t[2] * p[2][n] + t[3]
                    y = t[4] * p[0][n] + t[5] * p[1][n] + t[6] * p[2][n] + t[7]
                    z = t[8] * p[0][n] + t[9] * p[1][n] + t[10] * p[2][n] + t[11]
                    inside = (x >= 0) & (y >= 0) & (z >= 0) & (x < nx) & (y < ny) & (z < nz)
                    x = x if inside else 0
                    y = y if inside else 0
                    z = z if inside else 0
                    voxel[n] = (<int> x * lines + <int> y) * length + <int> z
                    row[n] = (1 - inside) * SIZE * SIZE + (own[n] & (SIZE - 1)) * SIZE
                for n in range(size):  # apart from the counting, which would wait for each read of the image
                    cell = image[voxel[n]]
                    row[n] = row[n] + cell if cell < SIZE else SIZE * SIZE
                for n in range(size):
                    joint[row[n]] += 1
            memset(by_class, 0, sizeof(by_class))
            memset(by_bin, 0, sizeof(by_bin))
            total = 0
            inside = 0
            for a in range(SIZE):
                for b in range(SIZE):
                    by_class[a] += joint[a * SIZE + b]
                    by_bin[b] += joint[a * SIZE + b]
                for b in range(SIZE if by_class[a] else 0):
                    total += n_log_n[joint[a * SIZE + b]]
                inside += by_class[a]
            for a in range(SIZE):
                total -= n_log_n[by_class[a]] + n_log_n[by_bin[a]]
            out[m] = (total + n_log_n[inside]) / count
