"""Sharing each voxel's cortex among its likeliest regions."""


cdef inline Py_ssize_t main_slot(
    const unsigned short* labels, const float* weights, Py_ssize_t slots, const unsigned char* is_cortex,
) noexcept nogil:
    """The slot that holds most cortex, or the first if none does."""
    cdef Py_ssize_t s, best = 0
    cdef float share, most = 0
    for s in range(slots):
        share = weights[s] * is_cortex[labels[s]]
        best = s if share > most else best
        most = max(share, most)
    return best


def share_out(
    const unsigned short[:, ::1] labels, const float[:, ::1] weights, const unsigned char[::1] is_cortex,
    const unsigned short[::1] target, const unsigned short[:, ::1] regions, const float[:, ::1] of_regions,
    unsigned short[:, ::1] out_labels, float[:, ::1] out_weights,
):
    cdef Py_ssize_t n, s, label, slots = labels.shape[1]
    cdef float share, total
    with nogil:
        for n in range(labels.shape[0]):
            total = 0
            for s in range(slots):
                label = labels[n, s]
                share = weights[n, s] * is_cortex[label]
                total += share
                out_labels[n, s] = target[label] + is_cortex[label] * regions[n, 0]
                out_weights[n, s] = weights[n, s] - share * (1 - of_regions[n, 0])
            label = labels[n, main_slot(&labels[n, 0], &weights[n, 0], slots, &is_cortex[0])]
            for s in range(1, regions.shape[1]):
                out_labels[n, slots + s - 1] = target[label] + is_cortex[label] * regions[n, s]
                out_weights[n, slots + s - 1] = total * of_regions[n, s]


def widen(
    const unsigned short[:, ::1] labels, const float[:, ::1] weights, const unsigned char[::1] is_cortex,
    const float[:, ::1] values, float[:, ::1] out,
):
    cdef Py_ssize_t n, s, main, slots = labels.shape[1]
    with nogil:
        for n in range(labels.shape[0]):
            main = main_slot(&labels[n, 0], &weights[n, 0], slots, &is_cortex[0])
            for s in range(out.shape[1]):
                out[n, s] = values[n, s if s < slots else main]
