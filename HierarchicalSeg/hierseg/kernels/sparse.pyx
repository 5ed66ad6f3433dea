"""Maps that hold a few weighted labels at each voxel: filling them, and reading them between voxels."""

from hierseg.kernels.cell cimport corner_offsets, corner_weights, locate
from hierseg.kernels.tally cimport MOST, gather, keep_largest

ctypedef fused share_t:
    unsigned char
    float


def sample(
    const unsigned short[:, :, :, ::1] labels, const unsigned char[:, :, :, ::1] shares, const float[:, ::1] points,
    unsigned short[:, ::1] out_labels, float[:, ::1] out_weights,
):
    cdef unsigned short found[MOST]
    cdef float sums[MOST]
    cdef float f[3]
    cdef float weights[8]
    cdef Py_ssize_t corners[8]
    cdef Py_ssize_t n, voxel, slots = labels.shape[3]
    cdef const unsigned short* label
    cdef const unsigned char* share
    cdef int c, s, used
    with nogil:
        corner_offsets(labels.shape[1], labels.shape[2], slots, corners)
        for n in range(points.shape[0]):
            voxel = locate(points[n, 0], labels.shape[0], &f[0])
            voxel = voxel * labels.shape[1] + locate(points[n, 1], labels.shape[1], &f[1])
            voxel = (voxel * labels.shape[2] + locate(points[n, 2], labels.shape[2], &f[2])) * slots
            corner_weights(f, weights)
            used = 0
            for c in range(8):
                if weights[c] > 0:
                    label = &labels[0, 0, 0, 0] + voxel + corners[c]
                    share = &shares[0, 0, 0, 0] + voxel + corners[c]
                    for s in range(slots):
                        if share[s] == 0:
                            break
                        used = gather(found, sums, used, label[s], weights[c] * share[s])
            keep_largest(found, sums, used, out_labels.shape[1], &out_labels[n, 0], &out_weights[n, 0])


def regroup(
    const unsigned short[:, ::1] labels, const share_t[:, ::1] weights, const unsigned short[::1] groups,
    unsigned short[:, ::1] out_labels, float[:, ::1] out_weights,
):
    cdef unsigned short found[MOST]
    cdef float sums[MOST]
    cdef Py_ssize_t n
    cdef int s, used
    with nogil:
        for n in range(labels.shape[0]):
            used = 0
            for s in range(labels.shape[1]):
                if weights[n, s] > 0:
                    used = gather(found, sums, used, groups[labels[n, s]], weights[n, s])
            keep_largest(found, sums, used, out_labels.shape[1], &out_labels[n, 0], &out_weights[n, 0])


cdef inline void tally(unsigned short* labels, float* counts, int slots, unsigned short label, float weight) noexcept nogil:
    cdef int s, smallest = 0
    for s in range(slots):
        if counts[s] == 0 or labels[s] == label:
            labels[s] = label
            counts[s] += weight
            return
        if counts[s] < counts[smallest]:
            smallest = s
    if weight > counts[smallest]:
        labels[smallest] = label
        counts[smallest] = weight


def accumulate(
    const float[:, ::1] points, float per_mm, const unsigned short[:, ::1] labels, const unsigned char[:, ::1] shares,
    Py_ssize_t first, Py_ssize_t stop, unsigned short[:, :, :, ::1] out_labels, float[:, :, :, ::1] out_counts,
):
    cdef float f[3]
    cdef float weights[8]
    cdef Py_ssize_t corners[8]
    cdef Py_ssize_t n, x, voxel, slots = out_labels.shape[3]
    cdef float px, py, pz
    cdef int c, s
    with nogil:
        corner_offsets(out_labels.shape[1], out_labels.shape[2], slots, corners)
        for n in range(points.shape[0]):
            px = points[n, 0] * per_mm
            if not first - 1 < px < stop:
                continue
            py, pz = points[n, 1] * per_mm, points[n, 2] * per_mm
            if not (-1 < py < out_labels.shape[1] and -1 < pz < out_labels.shape[2]):
                continue
            x = locate(px, out_labels.shape[0], &f[0])
            voxel = x * out_labels.shape[1] + locate(py, out_labels.shape[1], &f[1])
            voxel = (voxel * out_labels.shape[2] + locate(pz, out_labels.shape[2], &f[2])) * slots
            corner_weights(f, weights)
            for c in range(8):
                if weights[c] > 0 and first <= x + (c >> 2) < stop:
                    for s in range(labels.shape[1]):
                        if shares[n, s] == 0:
                            break
                        tally(&out_labels[0, 0, 0, 0] + voxel + corners[c], &out_counts[0, 0, 0, 0] + voxel + corners[c],
                              slots, labels[n, s], weights[c] * shares[n, s])
