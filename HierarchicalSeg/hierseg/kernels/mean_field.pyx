"""One mean-field step of a Potts model over a few candidates for each voxel."""

from libc.math cimport expf


def mean_field(
    const int[::1] chosen, const int[::1] voxels, const int[::1] row_at, const int[::1] steps, const float[::1] strength,
    const unsigned short[:, ::1] labels, const float[:, ::1] unary, const float[:, ::1] before, float[:, ::1] after,
):
    cdef Py_ssize_t i, n, other
    cdef int s, t, d, slots = labels.shape[1]
    cdef float support, total
    with nogil:
        for i in range(chosen.shape[0]):
            n = chosen[i]
            total = 0
            for s in range(slots):
                after[n, s] = 0
                if not unary[n, s] > 0:
                    continue
                support = 0
                for d in range(6):
                    other = row_at[voxels[n] + steps[d]]
                    if other >= 0:
                        for t in range(slots):
                            support += strength[d] * before[other, t] * (labels[other, t] == labels[n, s])
                after[n, s] = unary[n, s] * expf(support)
                total += after[n, s]
            if total > 0:
                for s in range(slots):
                    after[n, s] /= total
