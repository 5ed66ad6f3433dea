# Adding up weights by label, in a short list.

cdef enum:
    MOST = 128  # eight corners of at most sixteen slots


cdef inline int gather(unsigned short* labels, float* weights, int used, unsigned short label, float weight) noexcept nogil:
    cdef int s
    for s in range(used):
        if labels[s] == label:
            weights[s] += weight
            return used
    if used < MOST:
        labels[used] = label
        weights[used] = weight
        return used + 1
    for s in range(used):  # only a dense row gets here: the smallest weight gives way to a larger one
        if weights[s] < weight:
            labels[s], label = label, labels[s]
            weights[s], weight = weight, weights[s]
    return used


cdef inline void keep_largest(
    unsigned short* labels, float* weights, int used, int slots, unsigned short* out_labels, float* out_weights,
) noexcept nogil:
    """Write the largest weights in falling order, scaled to sum to 1. Spare slots get weight 0."""
    cdef int s, t, best
    cdef float total = 0
    for s in range(slots):
        if s < used:
            best = 0
            for t in range(1, used):
                if weights[t] > weights[best]:
                    best = t
            out_labels[s] = labels[best]
            out_weights[s] = weights[best]
            total += weights[best]
            weights[best] = -1
        else:
            out_labels[s] = 0
            out_weights[s] = 0
    if total > 0:
        total = 1 / total
        for s in range(slots):
            out_weights[s] *= total
