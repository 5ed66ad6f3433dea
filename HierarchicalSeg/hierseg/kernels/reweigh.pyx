"""Giving the tissue classifier's shares to the labels of a voxel."""

cdef float TINY = 1e-30
cdef float[3][4] IS_TISSUE = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]]  # The last column is for inner structures.


def normalise(const float[:, ::1] weights, const float[::1] odds, float[:, ::1] out):
    cdef const float* rows = &weights[0, 0]
    cdef float* shares = &out[0, 0]
    cdef float first, second, third, total
    cdef Py_ssize_t n
    if not weights.shape[1] == odds.shape[0] == out.shape[1] == 3 or weights.shape[0] != out.shape[0]:
        raise ValueError("the kernel is for three tissues")
    cdef float a = odds[0], b = odds[1], c = odds[2]
    with nogil:
        for n in range(weights.shape[0]):
            first, second, third = a * rows[3 * n], b * rows[3 * n + 1], c * rows[3 * n + 2]
            total = first + second + third
            shares[3 * n], shares[3 * n + 1], shares[3 * n + 2] = first / total, second / total, third / total


def by_tissue(
    const float[:, :, ::1] shares, const int[:, :, ::1] row_of_cell, const float[:, ::1] points, const float[::1] corner_at,
    const unsigned short[:, ::1] labels, const float[:, ::1] prior, const unsigned short[::1] tissue_of,
    float[:, ::1] likelihood, float[::1] say,
):
    cdef Py_ssize_t n, a, s, t, corner, x, y, z, row
    cdef Py_ssize_t low[3]
    cdef float part[3]
    cdef float wanted[3]
    cdef float held[3]
    cdef float factor[4]
    cdef float at, weight, total, present
    with nogil:
        for n in range(points.shape[0]):
            for a in range(3):
                at = points[n, a] - corner_at[a]
                low[a] = min(max(<Py_ssize_t>(at + <float>0.01), 0), 2 * row_of_cell.shape[a] - 2)
                part[a] = at - low[a] if at - low[a] > <float>0.01 else 0
                wanted[a] = 0
            total = 0
            for corner in range(8 if part[0] + part[1] + part[2] > 0 else 1):
                x, y, z = low[0] + (corner >> 2), low[1] + (corner >> 1 & 1), low[2] + (corner & 1)
                row = row_of_cell[x >> 1, y >> 1, z >> 1]
                if row >= 0:
                    weight = part[0] if corner & 4 else 1 - part[0]
                    weight *= (part[1] if corner & 2 else 1 - part[1]) * (part[2] if corner & 1 else 1 - part[2])
                    total += weight
                    for t in range(3):
                        wanted[t] += weight * shares[row, 4 * (x & 1) + 2 * (y & 1) + (z & 1), t]
            say[n] = total
            if total == 0:
                continue

            held[0] = held[1] = held[2] = present = 0
            for s in range(labels.shape[1]):
                weight = prior[n, s] * likelihood[n, s]
                for t in range(3):  # Sums at fixed places stay in registers.
                    held[t] += weight * IS_TISSUE[t][tissue_of[labels[n, s]]]
            for t in range(3):
                present += (wanted[t] + TINY) * (held[t] > TINY)
            for t in range(3):
                factor[t] = 1
                if held[t] > TINY:
                    factor[t] += total * ((wanted[t] + TINY) / present * (held[0] + held[1] + held[2]) / held[t] - 1)
            factor[3] = 1
            for s in range(labels.shape[1]):
                likelihood[n, s] *= max(factor[tissue_of[labels[n, s]]], <float>1e-6)
