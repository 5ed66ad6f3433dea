"""Joint label fusion (Wang et al. 2013): which patch of each view suits the scan's, its weight, and the vote.

Patches and shifts are offsets in flat volumes, whose margins the caller keeps wide enough.
"""

from libc.string cimport memset

from hierseg.kernels.tally cimport MOST, gather, keep_largest

cdef enum:
    LANES = 32  # the views, side by side
    PATCH = 128
    SWEEPS = 12


def search(
    const int[::1] centres, const int[::1] patch, const int[::1] shifts, const unsigned char[::1] target,
    const unsigned char[:, ::1] views, unsigned char[:, ::1] out_shift,
):
    cdef short total[LANES]
    cdef unsigned short squares[LANES]
    cdef int least[LANES]
    cdef int chosen[LANES]
    cdef short wanted[PATCH]
    cdef const unsigned char* middle
    cdef const unsigned char* own
    cdef Py_ssize_t n, p, v, size = patch.shape[0]
    cdef int s, cost, count = <int> size
    cdef short d, most = 63, fewest = -63
    cdef unsigned short square
    if size > PATCH or views.shape[1] != LANES or out_shift.shape[1] != LANES:
        raise ValueError("too large a patch, or not 32 lanes")
    with nogil:
        for n in range(centres.shape[0]):
            for p in range(size):
                wanted[p] = target[centres[n] + patch[p]]
            for v in range(LANES):
                least[v], chosen[v] = 0x7fffffff, 0
            for s in range(shifts.shape[0]):
                middle = &views[centres[n] + shifts[s], 0]
                for v in range(LANES):
                    total[v] = squares[v] = 0
                for p in range(size):
                    own = middle + LANES * <Py_ssize_t> patch[p]
                    for v in range(LANES):  # cut off and divided so that the sums fit 16 bits
                        d = <short> (own[v] - wanted[p])
                        d = d if d < most else most
                        d = d if d > fewest else fewest
                        total[v] += d
                        square = <unsigned short> d * <unsigned short> d
                        squares[v] += square >> 3
                for v in range(LANES):
                    cost = 8 * count * squares[v] - total[v] * total[v]
                    chosen[v] = s if cost < least[v] else chosen[v]
                    least[v] = cost if cost < least[v] else least[v]
            for v in range(LANES):
                out_shift[n, v] = <unsigned char> chosen[v]


def weigh(
    const int[::1] centres, const int[::1] patch, const int[::1] shifts, const unsigned char[::1] target,
    const unsigned char[:, ::1] views, Py_ssize_t count, const unsigned char[:, ::1] shift, float ridge,
    float[:, ::1] out_weights,
):
    cdef short residual[LANES][PATCH]
    cdef short wanted[PATCH]
    cdef Py_ssize_t offsets[PATCH]
    cdef float total[LANES]
    cdef float gram[LANES][LANES]
    cdef float inverse[LANES]
    cdef float slack[LANES]
    cdef float weight[LANES]
    cdef const unsigned char* own
    cdef Py_ssize_t n, p, a, b, size = patch.shape[0]
    cdef int dot, sweep
    cdef float step, whole, per_voxel = <float> 1 / size
    if size > PATCH or count > LANES or views.shape[1] != LANES or out_weights.shape[1] != LANES:
        raise ValueError("too large a patch, or not 32 lanes")
    with nogil:
        memset(residual, 0, sizeof(residual))
        memset(gram, 0, sizeof(gram))
        for p in range(size):
            offsets[p] = LANES * <Py_ssize_t> patch[p]
        for n in range(centres.shape[0]):
            for p in range(size):
                wanted[p] = target[centres[n] + patch[p]]
            for a in range(count):
                own = &views[centres[n] + shifts[shift[n, a]], a]
                for p in range(size):
                    residual[a][p] = own[offsets[p]]
                dot = 0
                for p in range(size):
                    residual[a][p] -= wanted[p]
                    dot += residual[a][p]
                total[a] = dot
            for a in range(count):
                for b in range(a + 1):
                    dot = 0
                    for p in range(PATCH):
                        dot += residual[a][p] * residual[b][p]
                    gram[a][b] = gram[b][a] = (dot - total[a] * total[b] * per_voxel) * per_voxel
                gram[a][a] += ridge * gram[a][a] + 1
                inverse[a] = 1 / gram[a][a]
            for a in range(LANES):
                weight[a], slack[a] = 0, 1
            for sweep in range(SWEEPS):  # coordinate descent on w G w / 2 - sum(w), with no weight below 0
                for a in range(count):
                    step = slack[a] * inverse[a]
                    step = step if step > -weight[a] else -weight[a]
                    if step != 0:
                        weight[a] += step
                        for b in range(LANES):
                            slack[b] -= step * gram[a][b]
            whole = 0
            for a in range(count):
                whole += weight[a]
            for a in range(LANES):
                out_weights[n, a] = weight[a] / whole


def vote(
    const int[::1] voxels, const int[::1] patch, const int[::1] shifts, const int[::1] row_at,
    const unsigned char[:, ::1] shift, const float[:, ::1] weights, const unsigned short[:, ::1] labels,
    unsigned short[:, ::1] out_labels, float[:, ::1] out_weights,
):
    cdef unsigned short found[MOST]
    cdef float sums[MOST]
    cdef float shares[LANES * LANES]  # by shift and view
    cdef unsigned short listed[LANES * LANES + 1]
    cdef Py_ssize_t offsets[LANES * LANES]
    cdef int rows[PATCH + 1]
    cdef const unsigned short* own
    cdef Py_ssize_t n, p, v, count = labels.shape[0], size = labels.shape[1]
    cdef int row, used, s, entries, e, covering, differing
    if count > LANES or shifts.shape[0] > LANES or patch.shape[0] > PATCH:
        raise ValueError("too many views or shifts, or too large a patch")
    with nogil:
        memset(shares, 0, sizeof(shares))
        for s in range(shifts.shape[0]):
            for v in range(count):
                offsets[s * LANES + v] = v * size + shifts[s]
        for n in range(voxels.shape[0]):
            own, entries, used, covering, differing = &labels[0, voxels[n]], 0, 0, 0, 0
            for v in range(count):
                differing |= own[v * size] ^ own[0]
            if not differing:
                found[0], sums[0] = own[0], 1
                keep_largest(found, sums, 1, out_labels.shape[1], &out_labels[n, 0], &out_weights[n, 0])
                continue
            for p in range(patch.shape[0]):
                rows[covering] = row_at[voxels[n] + patch[p]]
                covering += rows[covering] >= 0
            for p in range(covering):
                row = rows[p]
                for v in range(count):
                    s = shift[row, v] * LANES + v
                    listed[entries] = s
                    entries += (shares[s] == 0) & (weights[row, v] > 0)
                    shares[s] += weights[row, v]
            for e in range(entries):
                used = gather(found, sums, used, own[offsets[listed[e]]], shares[listed[e]])
                shares[listed[e]] = 0
            for s in range(used):
                sums[s] *= sums[s]
            keep_largest(found, sums, used, out_labels.shape[1], &out_labels[n, 0], &out_weights[n, 0])
