"""One mean-field step of a Potts model over a few candidates for each voxel."""

from cython.view cimport array
from libc.math cimport expf


def mean_field(
    const int[::1] chosen, const int[::1] voxels, const int[::1] row_at, const int[::1] steps, const float[::1] strength,
    const unsigned short[:, ::1] labels, const float[:, ::1] unary, const float[:, ::1] before, float[:, ::1] after,
):
    cdef Py_ssize_t i, n, other
    cdef int s, d, slots = labels.shape[1]
    cdef float total
    cdef float[::1] support = array((1 << 16,), sizeof(float), "f")  # by label; only a voxel's own are cleared and read
    support[:] = 0
    with nogil:
        for i in range(chosen.shape[0]):
            n = chosen[i]
            for s in range(slots):
                support[labels[n, s]] = 0
            for d in range(6):
                other = row_at[voxels[n] + steps[d]]
                if other >= 0:
                    for s in range(slots):
                        support[labels[other, s]] += strength[d] * before[other, s]
            total = 0
            for s in range(slots):
                after[n, s] = 0
                if unary[n, s] > 0:
                    after[n, s] = unary[n, s] * expf(support[labels[n, s]])
                    total += after[n, s]
            if total > 0:
                for s in range(slots):
                    after[n, s] /= total
