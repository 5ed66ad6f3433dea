"""The share of each label in voxels that lie on a border."""


def add_values(
    const unsigned short[::1] labels, const int[::1] at, const int[::1] steps, const float[::1] values, double[:, :, ::1] sums,
):
    cdef Py_ssize_t n, k
    cdef int own, other
    with nogil:
        for n in range(at.shape[0]):
            own, other = labels[at[n]], 0
            for k in range(6):
                other |= labels[at[n] + steps[k]] ^ own
            if values[n] == values[n] and own < sums.shape[1]:
                sums[0, own, other == 0] += values[n]
                sums[1, own, other == 0] += 1


def add_shares(
    const unsigned short[::1] labels, const int[::1] at, const int[::1] steps, const float[::1] values,
    const float[::1] levels, const unsigned short[::1] hidden, float least_step, double[::1] totals,
):
    cdef Py_ssize_t n, k
    cdef unsigned short own, other, partner
    cdef float step, share, most
    with nogil:
        for n in range(at.shape[0]):
            own = partner = labels[at[n]]
            most = 0
            for k in range(7):
                other = labels[at[n] + steps[k]] if k < 6 else hidden[own]
                step = levels[other] - levels[own]
                if not step * step > least_step * least_step:
                    continue
                share = (values[n] - levels[own]) / step
                if share > most or (k < 6 and partner == own and share == share):
                    partner, most = other, share
            most = min(max(most, <float> -0.5), <float> 1)
            totals[own] += 1 - most
            totals[partner] += most
