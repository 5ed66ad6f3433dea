"""Rows that hold a few weighted labels: filling them, regrouping them and adding them up."""

from hierseg.kernels.cell cimport corner_offsets, corner_weight, locate, slot_of
from hierseg.kernels.tally cimport MOST, gather, keep_largest

ctypedef fused share_t:
    unsigned char
    float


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
    if slots >= 8:  # The label is mostly among the first eight, which are searched without a branch.
        s = slot_of(labels, 8, label)
        if s >= 0 and counts[s] > 0:
            counts[s] += weight
            return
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
    cdef Py_ssize_t places[8]
    cdef Py_ssize_t n, x, voxel, slots = out_labels.shape[3]
    cdef float px, py, pz
    cdef int c, s, reached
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
            reached = 0
            for c in range(8):
                places[reached], weights[reached] = voxel + corners[c], corner_weight(c, f[0], f[1], f[2])
                reached += (weights[reached] > 0) & (first <= x + (c >> 2) < stop)
            for s in range(labels.shape[1]):
                if shares[n, s] == 0:
                    break
                for c in range(reached):
                    tally(&out_labels[0, 0, 0, 0] + places[c], &out_counts[0, 0, 0, 0] + places[c], slots, labels[n, s],
                          weights[c] * shares[n, s])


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


cdef inline void add_products(
    const unsigned short* labels, const share_t* weights, const float* by_label, Py_ssize_t rows, Py_ssize_t slots, float* out,
) noexcept nogil:
    cdef Py_ssize_t n, s, k
    cdef float sums[4]  # Four running sums round as NumPy's do. The fit is sensitive to the order of these additions.
    for n in range(rows):
        sums[0] = sums[1] = sums[2] = sums[3] = 0
        for s in range((slots + 3) // 4):
            for k in range(4):
                if 4 * s + k < slots:
                    sums[k] += by_label[labels[n * slots + 4 * s + k]] * weights[n * slots + 4 * s + k]
        out[n] = (sums[0] + sums[1]) + (sums[2] + sums[3])


def expected(const unsigned short[:, ::1] labels, const share_t[:, ::1] weights, const float[::1] by_label, float[::1] out):
    check_labels(labels, by_label.shape[0])
    with nogil:
        if labels.shape[1] == 6:  # The compiler unrolls the loops for a number that it knows.
            add_products(&labels[0, 0], &weights[0, 0], &by_label[0], labels.shape[0], 6, &out[0])
        else:
            add_products(&labels[0, 0], &weights[0, 0], &by_label[0], labels.shape[0], labels.shape[1], &out[0])


def best(const unsigned short[:, ::1] labels, const float[:, ::1] weights, const float[::1] odds, unsigned short[::1] out):
    cdef Py_ssize_t n, s, slot
    cdef float weight, top
    check_labels(labels, odds.shape[0])
    with nogil:
        for n in range(labels.shape[0]):
            slot, top = 0, weights[n, 0] * odds[labels[n, 0]]
            for s in range(1, labels.shape[1]):
                weight = weights[n, s] * odds[labels[n, s]]
                slot = s if weight > top else slot
                top = weight if weight > top else top
            out[n] = labels[n, slot]


def add_to_totals(const unsigned short[:, ::1] labels, const float[:, ::1] weights, const float[::1] counts, double[::1] totals):
    cdef Py_ssize_t n, s
    check_labels(labels, totals.shape[0])
    with nogil:
        for n in range(labels.shape[0]):
            for s in range(labels.shape[1] if counts[n] else 0):
                totals[labels[n, s]] += weights[n, s] * counts[n]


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
