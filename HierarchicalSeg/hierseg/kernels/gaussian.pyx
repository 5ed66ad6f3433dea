"""Gaussian mixtures over a few candidate classes for each point: likelihood, posterior and EM's sums."""

from libc.math cimport expf, log

cdef enum:
    CHANNELS = 8
    TERMS = 8192


cdef struct Model:
    int channels
    Py_ssize_t components
    const int* first
    const float* mean
    const float* precision
    const float* log_scale
    const float* blank
    float outlier
    bint logarithmic


cdef Model unpack(model, Py_ssize_t slots) except *:
    cdef const int[::1] first = model.first
    cdef const float[:, ::1] mean = model.mean
    cdef const float[:, :, :, ::1] precision = model.precision
    cdef const float[:, ::1] log_scale = model.log_scale
    cdef const float[::1] blank = model.blank
    cdef Py_ssize_t n, most = 0
    for n in range(first.shape[0] - 1):
        most = max(most, first[n + 1] - first[n])
    if mean.shape[1] > CHANNELS or most * slots > TERMS or precision.shape[0] != 1 << mean.shape[1]:
        raise ValueError("the mixture is too large for the kernel")
    return Model(mean.shape[1], mean.shape[0], &first[0], &mean[0, 0], &precision[0, 0, 0, 0], &log_scale[0, 0],
                 &blank[0], model.outlier, model.logarithmic)


cdef inline int read_point(const float* values, int channels, float* x) noexcept nogil:
    """Copy the values with 0 for NaN, and return the missing channels as bits."""
    cdef int c, missing = 0
    for c in range(channels):
        if values[c] == values[c]:
            x[c] = values[c]
        else:
            x[c] = 0
            missing |= 1 << c
    return missing


cdef inline float density(const Model* m, int missing, int j, const float* x, const float* mean) noexcept nogil:
    cdef const float* precision = m.precision + (missing * m.components + j) * m.channels * m.channels
    cdef float distance = 0, exponent
    cdef int a, b
    if m.channels == 1:
        distance = (x[0] - mean[0]) * (x[0] - mean[0]) * precision[0]
    else:
        for a in range(m.channels):
            for b in range(m.channels):
                distance += (x[a] - mean[a]) * precision[a * m.channels + b] * (x[b] - mean[b])
    exponent = m.log_scale[missing * m.components + j] - <float> 0.5 * distance
    return expf(exponent) if exponent > -60 else 0


def likelihood(
    const float[:, ::1] values, const unsigned short[:, ::1] labels, const float[:, ::1] prior,
    const unsigned short[::1] class_of, model, float[:, ::1] out,
):
    cdef Model m = unpack(model, 1)
    cdef float x[CHANNELS]
    cdef Py_ssize_t n
    cdef int s, j, missing, label, candidates
    cdef float total
    with nogil:
        for n in range(values.shape[0]):
            missing = read_point(&values[n, 0], m.channels, x)
            candidates = 0
            for s in range(labels.shape[1]):
                candidates += prior[n, s] > 0
            for s in range(labels.shape[1]):
                if not prior[n, s] > 0 or (prior[n, s] >= 1 and candidates == 1):
                    out[n, s] = prior[n, s] > 0
                    continue
                label = class_of[labels[n, s]]
                if missing == (1 << m.channels) - 1:
                    out[n, s] = m.blank[label]
                    continue
                total = m.outlier * (1 - m.blank[label])
                for j in range(m.first[label], m.first[label + 1]):
                    total += density(&m, missing, j, x, m.mean + j * m.channels)
                out[n, s] = total


def expectation(
    const float[:, ::1] values, const unsigned short[:, ::1] classes, const float[:, ::1] prior,
    const float[::1] weight, model, const float[::1] bias_share,
    float[:, ::1] posterior, double[:, ::1] moments, double[::1] blanks, float[:, :, ::1] bias_terms,
):
    cdef Model m = unpack(model, classes.shape[1])
    cdef float x[CHANNELS]
    cdef float terms[TERMS]
    cdef Py_ssize_t n
    cdef int s, j, a, b, t, missing, label, channels = m.channels
    cdef bint blank, with_bias = bias_terms.shape[0] > 0
    cdef float total, own, w, residual, lever
    cdef const float* mean
    cdef const float* precision
    cdef double* sums
    cdef double evidence = 0
    with nogil:
        for n in range(values.shape[0]):
            missing = read_point(&values[n, 0], channels, x)
            blank = missing == (1 << channels) - 1
            total = 0
            t = 0
            for s in range(classes.shape[1]):
                own = 0
                if prior[n, s] > 0:
                    label = classes[n, s]
                    if blank:
                        own = prior[n, s] * m.blank[label]
                    else:
                        own = prior[n, s] * m.outlier * (1 - m.blank[label])
                        for j in range(m.first[label], m.first[label + 1]):
                            terms[t] = prior[n, s] * density(&m, missing, j, x, m.mean + j * channels)
                            own += terms[t]
                            t += 1
                posterior[n, s] = own
                total += own
            if not total > 1e-35:
                for s in range(classes.shape[1]):
                    posterior[n, s] = prior[n, s]
                continue
            evidence += weight[n] * log(total)
            total = 1 / total
            t = 0
            for s in range(classes.shape[1]):
                posterior[n, s] *= total
                if not prior[n, s] > 0:
                    continue
                label = classes[n, s]
                if blank:
                    blanks[label] += posterior[n, s] * weight[n]
                    continue
                for j in range(m.first[label], m.first[label + 1]):
                    w = terms[t] * total * weight[n]
                    t += 1
                    if missing == 0:
                        sums = &moments[j, 0]
                        sums[0] += w
                        for a in range(channels):
                            sums[1 + a] += w * x[a]
                            for b in range(channels):
                                sums[1 + channels * (a + 1) + b] += <double> w * x[a] * x[b]
                    if with_bias and bias_share[label] > 0:
                        w *= bias_share[label]
                        mean = m.mean + j * channels
                        precision = m.precision + (missing * m.components + j) * channels * channels
                        for a in range(channels):
                            residual = 0
                            for b in range(channels):
                                residual += precision[a * channels + b] * (x[b] - mean[b])
                            lever = 1 if m.logarithmic else mean[a]
                            bias_terms[n, a, 0] += w * residual * lever
                            bias_terms[n, a, 1] += w * precision[a * channels + a] * lever * lever
    return evidence
