"""Likelihood and EM's sums for a single channel, whose densities are looked up in a table."""

from libc.math cimport logf


cdef inline Py_ssize_t bin_of(float value, float per_unit, Py_ssize_t last) noexcept nogil:
    """The row of the table. The last one is for NaN."""
    cdef float at = value * per_unit
    if at != at:
        return last
    return last - 1 if at >= last - 1 else <Py_ssize_t> at if at > 0 else 0


def bins(const float[::1] values, float per_unit, Py_ssize_t last, int[::1] out):
    cdef Py_ssize_t n
    with nogil:
        for n in range(values.shape[0]):
            out[n] = bin_of(values[n], per_unit, last)


def likelihood(
    const int[::1] rows, const unsigned short[:, ::1] labels, const float[:, ::1] prior, const float[:, ::1] table,
    float[:, ::1] out,
):
    cdef Py_ssize_t n, s
    with nogil:
        for n in range(rows.shape[0]):
            for s in range(labels.shape[1]):
                out[n, s] = table[rows[n], labels[n, s]] * (prior[n, s] > 0)


cdef inline float evidence_of(const unsigned short* classes, const float* prior, Py_ssize_t slots, const float* row) noexcept nogil:
    cdef float total = 0
    cdef Py_ssize_t s
    for s in range(slots):
        total += prior[s] * row[classes[s]]
    return total


def expectation(
    const int[::1] rows, const unsigned short[:, ::1] classes, const float[:, ::1] prior, const float[:, ::1] table,
    float[:, ::1] counts,
):
    cdef Py_ssize_t n, s, row, label
    cdef float total
    cdef double evidence = 0
    with nogil:
        for n in range(rows.shape[0]):
            row = rows[n]
            total = evidence_of(&classes[n, 0], &prior[n, 0], classes.shape[1], &table[row, 0])
            if not total > 1e-35:
                continue
            evidence += logf(total)
            total = 1 / total
            for s in range(classes.shape[1]):
                label = classes[n, s]
                counts[row, label] += prior[n, s] * table[row, label] * total
    return evidence


def posterior_means(
    const int[::1] rows, const unsigned short[:, ::1] classes, const float[:, ::1] prior, const float[:, ::1] table,
    const float[:, :, :, ::1] terms, float[:, :, ::1] out,
):
    cdef Py_ssize_t n, s, k, row, label
    cdef float total, share, slope, curvature
    with nogil:
        for n in range(rows.shape[0]):
            row = rows[n]
            total = evidence_of(&classes[n, 0], &prior[n, 0], classes.shape[1], &table[row, 0])
            total = 1 / total if total > 1e-35 else 0
            for k in range(terms.shape[2]):
                slope = curvature = 0
                for s in range(classes.shape[1]):
                    label = classes[n, s]
                    share = prior[n, s] * table[row, label] * total
                    slope += share * terms[row, label, k, 0]
                    curvature += share * terms[row, label, k, 1]
                out[n, k, 0], out[n, k, 1] = slope, curvature
