"""Joint label fusion (Wang et al. 2013): which patch of each view suits the scan's, its weight, and the vote.

Patches and shifts are offsets in flat volumes, whose margins the caller keeps wide enough.
"""

from cython.view cimport array
from libc.string cimport memcpy, memset

from hierseg.kernels.cell cimport label_t, prefetch
from hierseg.kernels.tally cimport keep_largest

cdef extern from "vectors.h" nogil:
    void add_up_misses(const unsigned char* views, const int* plane, Py_ssize_t size, const unsigned char* limits, short* total,
                       unsigned short* squares)
    int add_where_named(const int* named, const float* given, Py_ssize_t entries, int label, float* sums)

cdef enum:
    LANES = 32  # the views, side by side
    PATCH = 128  # voxels
    DEPTH = 5  # of a patch along z
    PLANE = 25  # voxels of a patch across z
    MOST_NAMED = DEPTH * DEPTH * PLANE * LANES  # labels that the patches around a voxel can vote for
    CHOICES = LANES * LANES  # of a shift and a view
    MOST_MISS = 63  # Larger differences are cut off, so that their sums fit 16 bits.
    SWEEPS = 12
    GROUP = 8  # patches that are weighed together
    AHEAD = 320  # voxels, or about two lines: how far the vote asks for labels before it reads them
    RUN = 512  # voxels that are laid side by side together


cdef struct Sums:  # of the differences within one plane across z of a patch, for each shift and view
    int at  # the flat index that the plane's offsets are added to
    short total[LANES][LANES]
    unsigned short squares[LANES][LANES]


cdef inline void add_up_plane(
    Sums* sums, int at, const int[::1] plane, const int[::1] shifts, const unsigned char* target, const unsigned char* views,
) noexcept nogil:
    cdef unsigned char limits[PATCH][3][LANES]
    cdef Py_ssize_t s, p
    cdef int wanted
    sums.at = at
    for p in range(plane.shape[0]):
        wanted = target[at + plane[p]]
        memset(limits[p][0], max(wanted - MOST_MISS, 0), LANES)
        memset(limits[p][1], min(wanted + MOST_MISS, 255), LANES)
        memset(limits[p][2], wanted, LANES)
    for s in range(shifts.shape[0]):
        add_up_misses(views + LANES * <Py_ssize_t> (at + shifts[s]), &plane[0], plane.shape[0], limits[0][0], sums.total[s],
                      sums.squares[s])


def side_by_side(const unsigned char[:, ::1] views, Py_ssize_t first, unsigned char[:, ::1] out):
    cdef unsigned char fours[4 * RUN]  # of four views, in a loop that the compiler vectorises
    cdef const unsigned char* rows[4]
    cdef Py_ssize_t run, count, v, k, n
    if out.shape[1] != LANES or not 0 < views.shape[0] <= LANES or not 0 <= first <= views.shape[1] - out.shape[0]:
        raise ValueError("not 32 lanes, or too few voxels")
    with nogil:
        for run in range((out.shape[0] + RUN - 1) // RUN):
            count = min(<Py_ssize_t> RUN, out.shape[0] - run * RUN)
            for v in range(LANES // 4):
                for k in range(4):
                    rows[k] = &views[min(4 * v + k, views.shape[0] - 1), first + run * RUN]
                for n in range(count):
                    for k in range(4):
                        fours[4 * n + k] = rows[k][n]
                for n in range(count):
                    memcpy(&out[run * RUN + n, 4 * v], &fours[4 * n], 4)


def search(
    const int[::1] centres, const int[::1] plane, int depth, const int[::1] shifts, const unsigned char[::1] target,
    const unsigned char[:, ::1] views, unsigned char[:, ::1] out_shift,
):
    cdef Sums kept[DEPTH]  # The next centre along z shares most of these planes.
    cdef short total[LANES]
    cdef unsigned short squares[LANES]
    cdef int least[LANES]
    cdef int chosen[LANES]
    cdef Py_ssize_t n, k, v
    cdef int s, at, cost, count = depth * <int> plane.shape[0]
    if depth > DEPTH or count > PATCH or shifts.shape[0] > LANES or views.shape[1] != LANES or out_shift.shape[1] != LANES:
        raise ValueError("too large a patch, too many shifts, or not 32 lanes")
    with nogil:
        for k in range(depth):
            kept[k].at = -1
        for n in range(centres.shape[0]):
            for at in range(centres[n] - depth // 2, centres[n] + depth // 2 + 1):
                if kept[at % depth].at != at:
                    add_up_plane(&kept[at % depth], at, plane, shifts, &target[0], &views[0, 0])
            for v in range(LANES):
                least[v], chosen[v] = 0x7fffffff, 0
            for s in range(shifts.shape[0]):
                for v in range(LANES):
                    total[v] = squares[v] = 0
                for k in range(depth):
                    for v in range(LANES):
                        total[v] += kept[k].total[s][v]
                        squares[v] += kept[k].squares[s][v]
                for v in range(LANES):
                    cost = 8 * count * squares[v] - total[v] * total[v]
                    chosen[v] = s if cost < least[v] else chosen[v]
                    least[v] = cost if cost < least[v] else least[v]
            for v in range(LANES):
                out_shift[n, v] = <unsigned char> chosen[v]


cdef inline void copy_patch(const unsigned char* centre, const int[::1] plane, int depth, unsigned char* out) noexcept nogil:
    """Eight bytes are copied at once. The next line along z overwrites those too many, and zeros do so at the end."""
    cdef Py_ssize_t p
    for p in range(plane.shape[0]):
        memcpy(out + p * depth, centre + plane[p] - depth // 2, 8)
    memset(out + plane.shape[0] * depth, 0, 8)


cdef struct Errors:  # of each view in a group of patches. The patches lie side by side, so that they are weighed together.
    float total[LANES][GROUP]
    int dots[LANES][LANES][GROUP]  # of two views, of which the second is not the later one


cdef inline void add_up_errors(
    Errors* errors, Py_ssize_t member, unsigned char seen[][PATCH + 8], const unsigned char* wanted, Py_ssize_t count,
) noexcept nogil:
    cdef short residual[LANES][PATCH]
    cdef Py_ssize_t a, b, p
    cdef int dot
    for a in range(count):
        dot = 0
        for p in range(PATCH):
            residual[a][p] = seen[a][p] - wanted[p]
            dot += residual[a][p]
        errors.total[a][member] = dot
    for a in range(count):
        for b in range(a + 1):
            dot = 0
            for p in range(PATCH):
                dot += residual[a][p] * residual[b][p]
            errors.dots[a][b][member] = dot


cdef inline void solve(const Errors* errors, Py_ssize_t count, float per_voxel, float ridge, float weight[][GROUP]) noexcept nogil:
    """Coordinate descent on w G w / 2 - sum(w), with no weight below 0. G is the covariance of the errors, with a ridge."""
    cdef float gram[LANES][LANES][GROUP]
    cdef float inverse[LANES][GROUP]
    cdef float slack[LANES][GROUP]
    cdef float step[GROUP]
    cdef Py_ssize_t a, b, m
    for a in range(count):
        for b in range(a + 1):
            for m in range(GROUP):
                step[m] = (errors.dots[a][b][m] - errors.total[a][m] * errors.total[b][m] * per_voxel) * per_voxel
            memcpy(gram[a][b], step, sizeof(step))
            memcpy(gram[b][a], step, sizeof(step))
        for m in range(GROUP):
            gram[a][a][m] += ridge * gram[a][a][m] + 1
            inverse[a][m], weight[a][m], slack[a][m] = 1 / gram[a][a][m], 0, 1
    for _ in range(SWEEPS):
        for a in range(count):
            for m in range(GROUP):
                step[m] = max(-weight[a][m], slack[a][m] * inverse[a][m])
                weight[a][m] += step[m]
            for b in range(count):
                for m in range(GROUP):
                    slack[b][m] -= step[m] * gram[a][b][m]


def weigh(
    const int[::1] centres, const int[::1] plane, int depth, const int[::1] shifts, const unsigned char[::1] target,
    const unsigned char[:, ::1] views, const unsigned char[:, ::1] shift, float ridge, float[:, ::1] out_weights,
):
    cdef unsigned char seen[LANES][PATCH + 8]
    cdef unsigned char wanted[PATCH + 8]
    cdef Errors errors
    cdef float weight[LANES][GROUP]
    cdef Py_ssize_t first = 0, members, m, a, count = views.shape[0], size = depth * plane.shape[0]
    cdef float whole
    if depth > DEPTH or size > PATCH or count > LANES or out_weights.shape[1] != LANES:
        raise ValueError("too large a patch, or not 32 lanes")
    with nogil:
        memset(seen, 0, sizeof(seen))
        memset(wanted, 0, sizeof(wanted))
        memset(&errors, 0, sizeof(errors))
        memset(weight, 0, sizeof(weight))
        while first < centres.shape[0]:
            members = min(<Py_ssize_t> GROUP, centres.shape[0] - first)
            for m in range(members):
                copy_patch(&target[centres[first + m]], plane, depth, wanted)
                for a in range(count):
                    copy_patch(&views[a, centres[first + m] + shifts[shift[first + m, a]]], plane, depth, seen[a])
                add_up_errors(&errors, m, seen, wanted, count)
            solve(&errors, count, <float> 1 / size, ridge, weight)
            for m in range(members):
                whole = 0
                for a in range(count):
                    whole += weight[a][m]
                for a in range(LANES):
                    out_weights[first + m, a] = weight[a][m] / whole
            first += members


def cast_ballots(
    const unsigned char[:, ::1] shift, float[:, ::1] weights, unsigned short[:, ::1] out_choices, unsigned char[::1] out_counts,
):
    cdef Py_ssize_t n, v, count
    cdef float weight
    if shift.shape[1] != LANES or weights.shape[1] != LANES or out_choices.shape[1] != LANES:
        raise ValueError("not 32 lanes")
    with nogil:
        for n in range(shift.shape[0]):
            count = 0
            for v in range(LANES):
                weight = weights[n, v]
                out_choices[n, count], weights[n, count] = shift[n, v] * LANES + v, weight
                count += weight > 0
            out_counts[n] = count


cdef struct Votes:  # for one label, in eight voxels that follow each other along z
    float sums[8]
    int label


cdef inline Py_ssize_t add_votes(
    const int* named, const float* given, Py_ssize_t entries, Votes* votes, Py_ssize_t used,
) noexcept nogil:
    """Each entry gives its weight to the labels that it names for the eight voxels; -1 is none. Return how many `votes` are used.

    There are few labels, so one pass in whole vectors for each is quicker than one step for each name.
    """
    cdef Py_ssize_t e, place
    cdef int label = -1
    for e in range(8 * entries):
        label = max(label, named[e])
    while label >= 0:
        place = 0
        while place < used and votes[place].label != label:
            place += 1
        if place == used:
            memset(&votes[place], 0, sizeof(Votes))
            votes[place].label, used = label, used + 1
        label = add_where_named(named, given, entries, label, votes[place].sums)
    return used


cdef inline Py_ssize_t step_on(Votes* votes, Py_ssize_t used) noexcept nogil:
    """Forget the first voxel, and the labels that have no vote in the others."""
    cdef Votes moved
    cdef Py_ssize_t place, k, kept = 0
    cdef float total
    for place in range(used):
        moved.label, moved.sums[7], total = votes[place].label, 0, 0
        for k in range(7):
            moved.sums[k] = votes[place].sums[k + 1]
        for k in range(DEPTH - 1):
            total += moved.sums[k]
        votes[kept] = moved
        kept += total > 0
    return kept


def vote(
    const int[::1] voxels, const int[::1] plane, int depth, const int[::1] shifts, const int[::1] row_at,
    const unsigned short[:, ::1] choices, const float[:, ::1] weights, const unsigned char[::1] counts,
    const label_t[:, ::1] labels, unsigned short[:, ::1] out_labels, float[:, ::1] out_weights,
):
    """A window as deep as a patch moves along z, and takes the votes of the patches that it fits. Its first voxel is then done."""
    cdef int named[8 * PLANE * LANES]
    cdef float given[PLANE * LANES]
    cdef int outside[8]
    cdef Py_ssize_t offsets[CHOICES]
    cdef int rows[PLANE + 1]
    cdef const label_t* seen
    cdef Py_ssize_t n, p, v, s, e, k, row, used = 0, entries, covering, first = 0, count = labels.shape[0]
    if count > LANES or shifts.shape[0] > LANES or plane.shape[0] > PLANE or depth > DEPTH:
        raise ValueError("too many views or shifts, or too large a patch")
    cdef unsigned short[::1] found = array((MOST_NAMED,), sizeof(short), "H")
    cdef float[::1] squares = array((MOST_NAMED,), sizeof(float), "f")
    cdef char[::1] room = array((MOST_NAMED * sizeof(Votes),), 1, "c")
    cdef Votes* votes = <Votes*> &room[0]
    with nogil:
        for k in range(8):
            outside[k] = -(k >= depth)
        for s in range(shifts.shape[0]):
            for v in range(count):
                offsets[s * LANES + v] = v * labels.shape[1] + shifts[s]
        for n in range(voxels.shape[0]):
            if first <= voxels[n] - depth:
                first, used = voxels[n] - depth + 1, 0
            while first <= voxels[n]:
                used, entries, covering = step_on(votes, used), 0, 0
                for p in range(plane.shape[0]):
                    rows[covering] = row_at[first + depth // 2 + plane[p]]
                    covering += rows[covering] >= 0
                for p in range(covering):
                    row = rows[p]
                    for e in range(counts[row]):
                        seen, given[entries] = &labels[0, first] + offsets[choices[row, e]], weights[row, e]
                        prefetch(seen + AHEAD)
                        for k in range(8):
                            named[8 * entries + k] = seen[k] | outside[k]
                        entries += 1
                used = add_votes(named, given, entries, votes, used)
                first += 1
            entries = 0
            for e in range(used):
                found[entries], squares[entries] = votes[e].label, votes[e].sums[0] * votes[e].sums[0]
                entries += votes[e].sums[0] > 0
            keep_largest(&found[0], &squares[0], entries, out_labels.shape[1], &out_labels[n, 0], &out_weights[n, 0])
