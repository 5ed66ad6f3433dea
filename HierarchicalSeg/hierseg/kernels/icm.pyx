"""Iterated conditional modes for a Markov random field whose neighbour costs vary by place and direction."""

from libc.math cimport INFINITY, expf, logf

from hierseg.kernels.cell cimport slot_of

cdef enum:
    SLOTS = 32


cdef struct Field:
    const unsigned short* node_labels
    const unsigned char* local
    const unsigned char* anywhere
    Py_ssize_t slots
    Py_ssize_t labels


cdef inline int cost(const Field* f, Py_ssize_t node, int direction, int a, int b, int slot_a, int slot_b) noexcept nogil:
    """-log p(neighbour in this direction is b | a), in sixteenths."""
    if slot_a >= 0 and slot_b >= 0:
        return f.local[((node * 6 + direction) * f.slots + slot_a) * f.slots + slot_b]
    return f.anywhere[(direction * f.labels + a) * f.labels + b]


def start(
    const int[::1] voxels, const unsigned short[:, ::1] candidates, const float[:, ::1] chance, float least_ratio,
    unsigned short[::1] labels, float[:, ::1] unary, float[:, ::1] posterior, unsigned char[::1] undecided,
):
    cdef Py_ssize_t n
    cdef int s, best
    with nogil:
        for n in range(voxels.shape[0]):
            best = 0
            for s in range(1, candidates.shape[1]):
                if chance[n, s] > chance[n, best]:
                    best = s
            labels[voxels[n]] = candidates[n, best]
            undecided[n] = 0
            for s in range(candidates.shape[1]):
                posterior[n, s] = s == best
                if s != best and chance[n, s] > least_ratio * chance[n, best]:
                    unary[n, s] = logf(chance[n, best] / chance[n, s])
                    undecided[n] = 1
                else:
                    unary[n, s] = 0 if s == best else INFINITY


def sweep(
    const int[::1] chosen, const int[::1] voxels, const unsigned short[:, ::1] candidates, const float[:, ::1] unary,
    const int[::1] node_at, const int[::1] steps, const float[::1] strength, const unsigned short[:, ::1] node_labels,
    const unsigned char[:, :, :, ::1] local, const unsigned char[:, :, ::1] anywhere,
    unsigned short[::1] labels, unsigned char[::1] changed, float[:, ::1] posterior,
):
    cdef Field f
    cdef float energy[SLOTS]
    cdef Py_ssize_t i, n, voxel, here
    cdef Py_ssize_t there[6]
    cdef int other[6]
    cdef int other_here[6]
    cdef int other_there[6]
    cdef int s, d, best, current, label, own_here, own_there, slots = candidates.shape[1]
    cdef bint update = posterior.shape[0] == 0
    cdef float total
    if slots > SLOTS:
        raise ValueError("too many candidates for the kernel")
    f.slots = node_labels.shape[1]
    f.labels = anywhere.shape[1]
    f.node_labels = &node_labels[0, 0]
    f.local = &local[0, 0, 0, 0]
    f.anywhere = &anywhere[0, 0, 0]
    with nogil:
        for i in range(chosen.shape[0]):
            n = chosen[i]
            voxel = voxels[n]
            here = node_at[voxel]
            for d in range(6):
                there[d] = node_at[voxel + steps[d]]
                other[d] = labels[voxel + steps[d]]
                if there[d] >= 0:
                    other_here[d] = slot_of(f.node_labels + here * f.slots, f.slots, other[d])
                    other_there[d] = slot_of(f.node_labels + there[d] * f.slots, f.slots, other[d])
            best = 0
            current = -1
            for s in range(slots):
                energy[s] = unary[n, s]
                if not energy[s] < 1e30:
                    continue
                label = candidates[n, s]
                if label == labels[voxel]:
                    current = s
                own_here = slot_of(f.node_labels + here * f.slots, f.slots, label)
                for d in range(6):
                    if there[d] < 0:
                        continue
                    own_there = own_here if there[d] == here else slot_of(f.node_labels + there[d] * f.slots, f.slots, label)
                    energy[s] += strength[d] * <float> (1.0 / 32) * (
                        cost(&f, here, d, label, other[d], own_here, other_here[d])
                        + cost(&f, there[d], d ^ 1, other[d], label, other_there[d], own_there))
                if energy[s] < energy[best]:
                    best = s
            if update:
                changed[i] = current < 0 or energy[best] < energy[current] - <float> 1e-3
                if changed[i]:
                    labels[voxel] = candidates[n, best]
            else:
                total = 0
                for s in range(slots):
                    posterior[n, s] = expf(energy[best] - energy[s]) if energy[s] - energy[best] < 30 else 0
                    total += posterior[n, s]
                for s in range(slots):
                    posterior[n, s] /= total
