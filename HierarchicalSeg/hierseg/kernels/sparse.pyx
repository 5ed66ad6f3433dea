"""Maps that hold a few weighted labels at each voxel: filling them, and reading them between voxels."""

from cython.view cimport array
from libc.math cimport fabsf

from hierseg.kernels.cell cimport corner_offsets, corner_weights, few_labels, largest_of_few, locate, prefetch, slot_of
from hierseg.kernels.tally cimport MOST, gather, keep_largest

cdef enum:
    RUN = 32  # points that take each step together, so that the processor can overlap their work

ctypedef fused share_t:
    unsigned char
    float


cdef inline Py_ssize_t cell_of(const float* at, const Py_ssize_t* size, float* f) noexcept nogil:
    return (locate(at[0], size[0], f) * size[1] + locate(at[1], size[1], f + 1)) * size[2] + locate(at[2], size[2], f + 2)


cdef struct Blend:  # the weighted mean of some voxels
    int used  # how many labels it has, or -1 if they did not fit
    unsigned short found[8]
    float sums[8]


cdef inline void add_up(
    const unsigned short* label, const unsigned char* share, const Py_ssize_t* offsets, const float* weights, int count,
    int slots, Py_ssize_t room, Blend* blend,
) noexcept nogil:
    """The offsets do not fall, and the maps end at `room`."""
    blend.used = -1
    if offsets[count - 1] + 8 <= room:
        blend.used = few_labels(label, share, offsets, weights, count, slots, blend.found, blend.sums)


cdef inline void write_largest(
    const unsigned short* label, const unsigned char* share, const Py_ssize_t* offsets, const float* weights, int count,
    int slots, const Blend* blend, int out_slots, unsigned short* out_labels, float* out_weights,
) noexcept nogil:
    """The likeliest labels of the blend. If it has too many, they are added up again in the slow way."""
    cdef unsigned short found[MOST]
    cdef float sums[MOST]
    cdef int c, s, used = 0
    if blend.used >= 0 and out_slots <= 8:
        largest_of_few(blend.found, blend.sums, out_slots, out_labels, out_weights)
        return
    for c in range(count):
        for s in range(slots):
            if share[offsets[c] + s] == 0 or not weights[c] > 0:
                break
            used = gather(found, sums, used, label[offsets[c] + s], weights[c] * share[offsets[c] + s])
    keep_largest(found, sums, used, out_slots, out_labels, out_weights)


def sample(
    const unsigned short[:, :, :, ::1] labels, const unsigned char[:, :, :, ::1] shares, const float[:, ::1] points,
    unsigned short[:, ::1] out_labels, float[:, ::1] out_weights,
):
    cdef float f[3]
    cdef float weights[RUN][8]
    cdef Py_ssize_t voxel[RUN]
    cdef Blend blends[RUN]
    cdef int c
    cdef Py_ssize_t corners[8]
    cdef Py_ssize_t run, first, count, n, slots = labels.shape[3], size = labels.size
    cdef const unsigned short* label = &labels[0, 0, 0, 0]
    cdef const unsigned char* share = &shares[0, 0, 0, 0]
    with nogil:
        corner_offsets(labels.shape[1], labels.shape[2], slots, corners)
        for run in range((points.shape[0] + RUN - 1) // RUN):
            first = run * RUN
            count = min(<Py_ssize_t> RUN, points.shape[0] - first)
            for n in range(count):
                voxel[n] = cell_of(&points[first + n, 0], &labels.shape[0], f) * slots
                corner_weights(f, weights[n])
                for c in range(0, 8, 2):
                    prefetch(label + voxel[n] + corners[c])
                    prefetch(share + voxel[n] + corners[c])
            for n in range(count):
                add_up(label + voxel[n], share + voxel[n], corners, weights[n], 8, slots, size - voxel[n], &blends[n])
            for n in range(count):
                write_largest(label + voxel[n], share + voxel[n], corners, weights[n], 8, slots, &blends[n],
                              out_labels.shape[1], &out_labels[first + n, 0], &out_weights[first + n, 0])


def shares_of(
    const unsigned short[:, :, :, ::1] labels, const unsigned char[:, :, :, ::1] shares, const float[:, ::1] points,
    const unsigned short[:, ::1] wanted, float[:, ::1] out,
):
    cdef float f[3]
    cdef float weights[8]
    cdef Py_ssize_t corners[8]
    cdef Py_ssize_t n, k, voxel, slots = labels.shape[3]
    cdef const unsigned short* label
    cdef const unsigned char* share
    cdef float total
    cdef int c, s
    with nogil:
        corner_offsets(labels.shape[1], labels.shape[2], slots, corners)
        for n in range(points.shape[0]):
            voxel = cell_of(&points[n, 0], &labels.shape[0], f) * slots
            label, share = &labels[0, 0, 0, 0] + voxel, &shares[0, 0, 0, 0] + voxel
            corner_weights(f, weights)
            for k in range(wanted.shape[1]):
                total = 0
                for c in range(8):
                    s = slot_of(label + corners[c], slots, wanted[n, k])
                    total += weights[c] * (share[corners[c] + (s if s > 0 else 0)] * (s >= 0))
                out[n, k] = total / 255


cdef inline float tent(Py_ssize_t fine, Py_ssize_t coarse, float ratio) noexcept nogil:
    return 1 - fabsf(fine / ratio - coarse)


def coarsen(
    const unsigned short[:, :, :, ::1] labels, const unsigned char[:, :, :, ::1] shares, float ratio, Py_ssize_t first,
    unsigned short[:, :, :, ::1] out_labels, float[:, :, :, ::1] out_weights,
):
    cdef Py_ssize_t[::1] offsets
    cdef float[::1] weights
    cdef Py_ssize_t[3] at, low, high
    cdef Py_ssize_t x, y, z, i, j, k, axis, slots = labels.shape[3], size = labels.size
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
                    add_up(label, share, &offsets[0], &weights[0], count, slots, size, &blend)
                    write_largest(label, share, &offsets[0], &weights[0], count, slots, &blend,
                                  out_labels.shape[3], &out_labels[x, y, z, 0], &out_weights[x, y, z, 0])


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


cdef check_labels(const unsigned short[:, ::1] labels, Py_ssize_t count):
    cdef const unsigned short* each = &labels[0, 0]
    cdef Py_ssize_t n, size = labels.shape[0] * labels.shape[1]
    cdef unsigned short largest = 0
    with nogil:
        for n in range(size):
            largest = max(largest, each[n])
    if size and largest >= count:
        raise IndexError("a label lies beyond its table")


def weights_of(
    const unsigned short[:, ::1] labels, const float[:, ::1] weights, const unsigned short[:, ::1] wanted, float[:, ::1] out,
):
    cdef Py_ssize_t n, k, s
    cdef float total
    with nogil:
        for n in range(wanted.shape[0]):
            for k in range(wanted.shape[1]):
                total = 0
                for s in range(labels.shape[1]):
                    total += weights[n, s] * (labels[n, s] == wanted[n, k])
                out[n, k] = total


def expected(const unsigned short[:, ::1] labels, const share_t[:, ::1] weights, const float[::1] by_label, float[::1] out):
    cdef Py_ssize_t n, s, k, slots = labels.shape[1]
    cdef float sums[4]  # Four running sums round as NumPy's do. The fit is sensitive to the order of these additions.
    check_labels(labels, by_label.shape[0])
    with nogil:
        for n in range(labels.shape[0]):
            sums[0] = sums[1] = sums[2] = sums[3] = 0
            for s in range((slots + 3) // 4):
                for k in range(4):
                    if 4 * s + k < slots:
                        sums[k] += by_label[labels[n, 4 * s + k]] * weights[n, 4 * s + k]
            out[n] = (sums[0] + sums[1]) + (sums[2] + sums[3])


def add_to_totals(const unsigned short[:, ::1] labels, const float[:, ::1] weights, double[::1] totals):
    cdef Py_ssize_t n, s
    check_labels(labels, totals.shape[0])
    with nogil:
        for n in range(labels.shape[0]):
            for s in range(labels.shape[1]):
                totals[labels[n, s]] += weights[n, s]


def add_to_columns(
    const unsigned short[:, ::1] labels, const share_t[:, ::1] weights, const unsigned short[::1] columns, float[:, ::1] out,
):
    cdef Py_ssize_t n, s
    check_labels(labels, columns.shape[0])
    with nogil:
        for n in range(labels.shape[0]):
            for s in range(labels.shape[1]):
                if columns[labels[n, s]] >= out.shape[1]:
                    with gil:
                        raise IndexError("a label has no column")
                out[n, columns[labels[n, s]]] += weights[n, s]


def mix(
    const unsigned short[:, ::1] labels, const float[:, ::1] weights, const float[::1] factors,
    const unsigned short[::1] columns, const float[:, ::1] table, const int[::1] table_rows, float[:, ::1] out,
):
    cdef Py_ssize_t n, s, c
    cdef float total
    check_labels(labels, min(factors.shape[0], columns.shape[0]))
    with nogil:
        for n in range(labels.shape[0]):
            for c in range(out.shape[1]):
                out[n, c] = table[table_rows[n], c]
            for s in range(labels.shape[1]):
                out[n, columns[labels[n, s]]] += factors[labels[n, s]] * weights[n, s]
            total = 0
            for c in range(out.shape[1]):
                total += out[n, c]
            for c in range(out.shape[1]):
                out[n, c] /= total


def scale(const unsigned short[:, ::1] labels, float[:, ::1] weights, const float[::1] by_label, float[::1] totals):
    cdef Py_ssize_t n, s
    check_labels(labels, by_label.shape[0])
    with nogil:
        for n in range(labels.shape[0]):
            totals[n] = 0
            for s in range(labels.shape[1]):
                weights[n, s] *= by_label[labels[n, s]]
                totals[n] += weights[n, s]
