"""Iterated conditional modes for a Markov random field whose neighbour costs vary by place and direction."""

from libc.math cimport INFINITY, expf, pow

from hierseg.kernels.cell cimport slot_of

cdef enum:
    SLOTS = 32
    RUN = 32  # voxels that are sharpened together, in loops that the compiler vectorises


cdef struct Field:
    const unsigned short* site_labels
    const unsigned char* local
    const unsigned char* anywhere
    Py_ssize_t slots
    Py_ssize_t labels


cdef inline int cost(const Field* f, Py_ssize_t site, int direction, int a, int b, int slot_a, int slot_b) noexcept nogil:
    """-log p(neighbour in this direction is b | a), in sixteenths."""
    if slot_a >= 0 and slot_b >= 0:
        return f.local[((site * 6 + direction) * f.slots + slot_a) * f.slots + slot_b]
    return f.anywhere[(direction * f.labels + a) * f.labels + b]


cdef inline float row_total(const float* prior, const float* likelihood, Py_ssize_t slots) noexcept nogil:
    cdef float sums[4]  # as in sparse.expected
    cdef Py_ssize_t s, k
    sums[0] = sums[1] = sums[2] = sums[3] = 0
    for s in range((slots + 3) // 4):
        for k in range(4):
            if 4 * s + k < slots:
                sums[k] += prior[4 * s + k] * likelihood[4 * s + k]
    return (sums[0] + sums[1]) + (sums[2] + sums[3]) + <float> 1e-30


def sharpen(
    const unsigned short[:, ::1] candidates, const float[:, ::1] prior, const float[:, ::1] likelihood,
    const unsigned char[::1] chosen, const float[::1] odds, int power, float[:, ::1] unary,
):
    cdef float totals[RUN * SLOTS]
    cdef float own_odds[RUN * SLOTS]
    cdef double base[RUN * SLOTS]
    cdef double product[RUN * SLOTS]
    cdef const float* priors
    cdef const float* likelihoods
    cdef float* out
    cdef Py_ssize_t run, first, count, n, s, slots = prior.shape[1]
    cdef float total, share
    cdef double least = pow(1e-46, 1.0 / power)  # A smaller number's power rounds to zero, and takes long to do so.
    cdef int bits
    if slots > SLOTS:
        raise ValueError("too many candidates for the kernel")
    with nogil:
        for run in range((prior.shape[0] + RUN - 1) // RUN):
            first = run * RUN
            count = min(<Py_ssize_t> RUN, prior.shape[0] - first)
            priors, likelihoods, out = &prior[first, 0], &likelihood[first, 0], &unary[first, 0]
            for n in range(count):
                total = row_total(priors + n * slots, likelihoods + n * slots, slots)
                for s in range(slots):
                    totals[n * slots + s], own_odds[n * slots + s] = total, odds[candidates[first + n, s]]
            for s in range(count * slots):
                share = priors[s] * likelihoods[s] / totals[s] * own_odds[s]
                base[s], product[s] = share if share > least else 0, 1
            bits = power
            while bits:  # the power by repeated squaring
                for s in range(count * slots * (bits & 1)):
                    product[s] *= base[s]
                bits >>= 1
                for s in range(count * slots * (bits > 0)):
                    base[s] *= base[s]
            for s in range(count * slots):
                out[s] = product[s]
            for n in range(count):
                if not chosen[first + n]:
                    for s in range(n * slots, (n + 1) * slots):
                        out[s] = priors[s] * likelihoods[s]


def normalise(const float[:, ::1] prior, const float[:, ::1] likelihood, const unsigned char[::1] chosen, float[:, ::1] out):
    cdef Py_ssize_t n, s
    cdef float total
    with nogil:
        for n in range(prior.shape[0]):
            if chosen[n]:
                total = row_total(&prior[n, 0], &likelihood[n, 0], prior.shape[1])
                for s in range(prior.shape[1]):
                    out[n, s] = prior[n, s] * likelihood[n, s] / total


def start(
    const int[::1] voxels, const unsigned short[:, ::1] candidates, const float[:, ::1] unary, float least_ratio,
    unsigned short[::1] labels, float[:, ::1] posterior, unsigned char[::1] undecided,
):
    cdef Py_ssize_t n
    cdef int s, best, rivals
    cdef float top
    with nogil:
        for n in range(voxels.shape[0]):
            best, top, rivals = 0, unary[n, 0], 0
            for s in range(1, candidates.shape[1]):
                best = s if unary[n, s] > top else best
                top = unary[n, s] if unary[n, s] > top else top
            for s in range(candidates.shape[1]):
                posterior[n, s] = 0
                rivals += unary[n, s] > least_ratio * top
            labels[voxels[n]] = candidates[n, best]
            posterior[n, best] = 1
            undecided[n] = rivals > 1


def sweep(
    const int[::1] chosen, const int[::1] voxels, const unsigned short[:, ::1] candidates, const float[:, ::1] unary,
    float least_ratio, const int[::1] site_at, const int[::1] steps, const float[::1] strength,
    const unsigned short[:, ::1] site_labels, const unsigned char[:, :, :, ::1] local, const unsigned char[:, :, ::1] anywhere,
    unsigned short[::1] labels, unsigned char[::1] changed, float[:, ::1] posterior,
):
    cdef Field f
    cdef float energy[SLOTS]
    cdef Py_ssize_t i, n, voxel, here
    cdef Py_ssize_t there[6]
    cdef int other[6]
    cdef int other_here[6]
    cdef int other_there[6]
    cdef int rivals[SLOTS]
    cdef int s, d, r, count, best, label, own_here, own_there, slots = candidates.shape[1]
    cdef float total, top, least, present
    if slots > SLOTS:
        raise ValueError("too many candidates for the kernel")
    f.slots = site_labels.shape[1]
    f.labels = anywhere.shape[1]
    f.site_labels = &site_labels[0, 0]
    f.local = &local[0, 0, 0, 0]
    f.anywhere = &anywhere[0, 0, 0]
    with nogil:
        for i in range(chosen.shape[0]):
            n = chosen[i]
            voxel = voxels[n]
            here = site_at[voxel]
            for d in range(6):
                there[d] = site_at[voxel + steps[d]]
                other[d] = labels[voxel + steps[d]]
                if there[d] >= 0:
                    other_here[d] = slot_of(f.site_labels + here * f.slots, f.slots, other[d])
                    other_there[d] = slot_of(f.site_labels + there[d] * f.slots, f.slots, other[d])
            top, count, least = 0, 0, INFINITY
            for s in range(slots):
                top = unary[n, s] if unary[n, s] > top else top
            for s in range(slots):
                rivals[count] = s
                count += unary[n, s] > least_ratio * top
            for r in range(count):
                label = candidates[n, rivals[r]]
                own_here = slot_of(f.site_labels + here * f.slots, f.slots, label)
                total = 0
                for d in range(6):
                    if there[d] >= 0:
                        own_there = slot_of(f.site_labels + there[d] * f.slots, f.slots, label)
                        total += strength[d] * (
                            cost(&f, here, d, label, other[d], own_here, other_here[d])
                            + cost(&f, there[d], d ^ 1, other[d], label, other_there[d], own_there))
                energy[r] = total * <float> (1.0 / 32)
                least = energy[r] if energy[r] < least else least
            best, total, present = rivals[0], 0, 0
            for r in range(count):
                s = rivals[r]
                posterior[n, s] = unary[n, s] / top * expf(least - energy[r])
                total += posterior[n, s]
                best = s if posterior[n, s] > posterior[n, best] else best
                present = max(present, posterior[n, s]) if candidates[n, s] == labels[voxel] else present
            changed[i] = posterior[n, best] > present * <float> 1.001
            if changed[i]:
                labels[voxel] = candidates[n, best]
            for r in range(count):
                posterior[n, rivals[r]] /= total
