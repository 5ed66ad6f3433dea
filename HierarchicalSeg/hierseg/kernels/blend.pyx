"""Maps that hold a few weighted labels at each voxel: reading them between voxels, and making them coarser."""

from cython.view cimport array
from libc.math cimport fabsf
from libc.string cimport memset

from hierseg.kernels.cell cimport RUN, Run, corner_offsets, locate_run, prefetch, slot_of
from hierseg.kernels.tally cimport MOST, gather, keep_largest


cdef extern from "blend.h" nogil:
    enum: MOST_BLENDS
    ctypedef struct Blend:
        int used
    void add_eight(
        const unsigned short* label, const unsigned char* share, int slots, Py_ssize_t room, const Py_ssize_t* firsts,
        const Py_ssize_t* offsets, const float* weights, int count, Blend* blends)
    bint sums_of_wanted(
        const unsigned short* label, const unsigned char* share, int slots, Py_ssize_t room, const Py_ssize_t* offsets,
        const float* weights, const unsigned short* wanted, int count, float* sums)
    void largest_of_blend(const Blend* blend, int slots, unsigned short* out_labels, float* out_weights)


cdef inline void write_largest(
    const unsigned short* label, const unsigned char* share, const Py_ssize_t* offsets, const float* weights, int count,
    int slots, const Blend* blend, int out_slots, unsigned short* out_labels, float* out_weights,
) noexcept nogil:
    """The likeliest labels of the blend. If it has too many, they are added up again in the slow way."""
    if blend.used < 0 or out_slots > 8:
        slowly(label, share, offsets, weights, count, slots, out_slots, out_labels, out_weights)
    elif out_slots == 4:  # The compiler unrolls the loops for a number that it knows.
        largest_of_blend(blend, 4, out_labels, out_weights)
    elif out_slots == 6:
        largest_of_blend(blend, 6, out_labels, out_weights)
    else:
        largest_of_blend(blend, out_slots, out_labels, out_weights)


cdef void slowly(
    const unsigned short* label, const unsigned char* share, const Py_ssize_t* offsets, const float* weights, int count,
    int slots, int out_slots, unsigned short* out_labels, float* out_weights,
) noexcept nogil:
    cdef unsigned short found[MOST]
    cdef float sums[MOST]
    cdef int c, s, used = 0
    for c in range(count):
        for s in range(slots):
            if share[offsets[c] + s] == 0 or not weights[c] > 0:
                break
            used = gather(found, sums, used, label[offsets[c] + s], weights[c] * share[offsets[c] + s])
    keep_largest(found, sums, used, out_slots, out_labels, out_weights)


def sample(
    const unsigned short[:, :, :, ::1] labels, const unsigned char[:, :, :, ::1] shares, const float[:, ::1] points,
    float per_mm, unsigned short[:, ::1] out_labels, float[:, ::1] out_weights,
):
    cdef Run run
    cdef Blend blends[RUN]
    cdef Py_ssize_t corners[8]
    cdef Py_ssize_t first = 0, left, n, c, slots = labels.shape[3], size = labels.size
    cdef const unsigned short* label = &labels[0, 0, 0, 0]
    cdef const unsigned char* share = &shares[0, 0, 0, 0]
    with nogil:
        corner_offsets(labels.shape[1], labels.shape[2], slots, corners)
        while first < points.shape[0]:
            left = min(points.shape[0] - first, <Py_ssize_t> MOST_BLENDS)
            locate_run(&run, &points[first, 0], left, per_mm, &labels.shape[0])
            for n in range(run.count):
                for c in range(0, 8, 2):
                    prefetch(label + run.cell[n] + corners[c])
                    prefetch(share + run.cell[n] + corners[c])
            memset(blends, 0, sizeof(blends))
            add_eight(label, share, slots, size, run.cell, corners, &run.weights[0][0], run.count, blends)
            for n in range(run.count):
                write_largest(label + run.cell[n], share + run.cell[n], corners, run.weights[n], 8, slots, &blends[n],
                              out_labels.shape[1], &out_labels[first + n, 0], &out_weights[first + n, 0])
            first += run.count


def shares_of(
    const unsigned short[:, :, :, ::1] labels, const unsigned char[:, :, :, ::1] shares, const float[:, ::1] points,
    float per_mm, const unsigned short[:, ::1] wanted, float[:, ::1] out,
):
    cdef Run run
    cdef Py_ssize_t corners[8]
    cdef Py_ssize_t first = 0, n, k, slots = labels.shape[3], size = labels.size
    cdef float sums[8]
    cdef const unsigned short* label
    cdef const unsigned char* share
    cdef float total
    cdef int c, s
    with nogil:
        corner_offsets(labels.shape[1], labels.shape[2], slots, corners)
        while first < points.shape[0]:
            locate_run(&run, &points[first, 0], points.shape[0] - first, per_mm, &labels.shape[0])
            for n in range(run.count):
                label, share = &labels[0, 0, 0, 0] + run.cell[n], &shares[0, 0, 0, 0] + run.cell[n]
                if sums_of_wanted(label, share, slots, size - run.cell[n], corners, run.weights[n], &wanted[first + n, 0],
                                  wanted.shape[1], sums):
                    for k in range(wanted.shape[1]):
                        out[first + n, k] = sums[k] / 255
                    continue
                for k in range(wanted.shape[1]):
                    total = 0
                    for c in range(8):
                        s = slot_of(label + corners[c], slots, wanted[first + n, k])
                        total += run.weights[n][c] * (share[corners[c] + (s if s > 0 else 0)] * (s >= 0))
                    out[first + n, k] = total / 255
            first += run.count


cdef inline float tent(Py_ssize_t fine, Py_ssize_t coarse, float ratio) noexcept nogil:
    return 1 - fabsf(fine / ratio - coarse)


def coarsen(
    const unsigned short[:, :, :, ::1] labels, const unsigned char[:, :, :, ::1] shares, float ratio, Py_ssize_t first,
    unsigned short[:, :, :, ::1] out_labels, float[:, :, :, ::1] out_weights,
):
    cdef Py_ssize_t[::1] offsets
    cdef float[::1] weights
    cdef Py_ssize_t[3] at, low, high
    cdef Py_ssize_t x, y, z, i, j, k, axis, origin = 0, slots = labels.shape[3], size = labels.size
    cdef const unsigned short* label = &labels[0, 0, 0, 0]
    cdef const unsigned char* share = &shares[0, 0, 0, 0]
    cdef Blend blend
    cdef float line
    cdef int count = (<int> (2 * ratio) + 2) ** 3 + 8
    offsets, weights = array((count,), sizeof(Py_ssize_t), "q"), array((count,), sizeof(float), "f")
    with nogil:
        for x in range(out_labels.shape[0]):
            for y in range(out_labels.shape[1]):
                for z in range(out_labels.shape[2]):
                    at[0], at[1], at[2] = first + x, y, z
                    for axis in range(3):
                        low[axis] = <Py_ssize_t> ((at[axis] - 1) * ratio) + 1 if at[axis] else 0
                        high[axis] = min(<Py_ssize_t> ((at[axis] + 1) * ratio - <float> 1e-3) + 1, labels.shape[axis])
                    count = 0
                    for i in range(low[0], high[0]):
                        for j in range(low[1], high[1]):
                            line = tent(i, at[0], ratio) * tent(j, y, ratio)
                            for k in range(low[2], high[2]):
                                offsets[count] = ((i * labels.shape[1] + j) * labels.shape[2] + k) * labels.shape[3]
                                weights[count] = line * tent(k, z, ratio)
                                count += 1
                    while count % 8:
                        offsets[count], weights[count] = offsets[count - 1], 0
                        count += 1
                    memset(&blend, 0, sizeof(blend))
                    for i in range(0, count, 8):
                        add_eight(label, share, slots, size, &origin, &offsets[i], &weights[i], 1, &blend)
                    write_largest(label, share, &offsets[0], &weights[0], count, slots, &blend,
                                  out_labels.shape[3], &out_labels[x, y, z, 0], &out_weights[x, y, z, 0])
