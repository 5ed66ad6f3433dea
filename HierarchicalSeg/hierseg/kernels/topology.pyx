"""Growing and shrinking a solid without changing its topology.

The solid's voxels are joined by their faces, and the others by faces and edges. A voxel may change sides if each of the two
then has exactly one piece around it (Bertrand 1994). The 27 voxels of a cube are the bits of one number.
"""

import numpy as np

ctypedef unsigned int bits

cdef bits CENTRE = 1 << 13, AROUND = (1 << 27) - 1 - (1 << 13)
cdef bits Z_FIRST = 0o111111111, Z_LAST = 0o444444444, Y_FIRST = 0o007007007, Y_LAST = 0o700700700


cdef inline bits along_x(bits m) noexcept nogil:
    return m | m << 9 | m >> 9


cdef inline bits along_y(bits m) noexcept nogil:
    return m | (m & ~Y_LAST) << 3 | (m & ~Y_FIRST) >> 3


cdef inline bits along_z(bits m) noexcept nogil:
    return m | (m & ~Z_LAST) << 1 | (m & ~Z_FIRST) >> 1


cdef inline bits touched(bits m, bint by_edges) noexcept nogil:
    if by_edges:
        return along_x(along_y(m) | along_z(m)) | along_y(along_z(m))
    return along_x(m) | along_y(m) | along_z(m)


cdef inline bint one_piece(bits side, bint by_edges) noexcept nogil:
    """Whether the voxels of one side that lie within a few steps of the centre hang together."""
    cdef bits near = touched(CENTRE, by_edges) & side, piece, before = 0
    near = touched(near, by_edges) & side
    if not by_edges:
        near = touched(near, False) & side
    piece = near & (~near + 1)
    while piece != before:
        before, piece = piece, touched(piece, by_edges) & near
    return near != 0 and piece == near


def spread(unsigned char[:, :, ::1] solid, const unsigned char[:, :, ::1] urgency, unsigned char side):
    if np.shape(solid) != np.shape(urgency):
        raise ValueError("the two volumes differ in shape")
    if any(np.asarray(urgency).take([0, -1], axis).any() for axis in range(3)):
        raise ValueError("the volume's outermost voxels must not change")
    cdef Py_ssize_t line = solid.shape[2], plane = solid.shape[1] * line, count = solid.shape[0] * plane
    cdef Py_ssize_t[::1] steps = np.dot([plane, line, 1], np.indices((3, 3, 3)).reshape(3, -1) - 1).astype(np.intp)
    cdef int[::1] following = np.full(count, -2, np.int32)  # the queue of each urgency; -2 is in none, and -1 is its end
    cdef int[::1] first = np.full(256, -1, np.int32), last = np.full(256, -1, np.int32)
    cdef unsigned char* state = &solid[0, 0, 0]
    cdef const unsigned char* rank = &urgency[0, 0, 0]
    cdef Py_ssize_t at, n, top = 255
    cdef bits cube
    with nogil:
        for at in range(count):
            if rank[at] and state[at] != side:
                for n in range(27):
                    if state[at + steps[n]] == side:
                        enqueue(at, rank[at], &following[0], &first[0], &last[0])
                        break
        while top > 0:
            at = first[top]
            if at < 0:
                top -= 1
                continue
            first[top], following[at], cube = following[at], -2, 0
            for n in range(27):
                cube |= <bits>(state[at + steps[n]] != 0) << n
            if one_piece(cube & AROUND, False) and one_piece(~cube & AROUND, True):
                state[at] = side
                for n in range(27):
                    if state[at + steps[n]] != side and rank[at + steps[n]] and following[at + steps[n]] == -2:
                        enqueue(at + steps[n], rank[at + steps[n]], &following[0], &first[0], &last[0])
                        top = max(top, rank[at + steps[n]])


cdef inline void enqueue(Py_ssize_t at, int rank, int* following, int* first, int* last) noexcept nogil:
    if first[rank] < 0:
        first[rank] = <int>at
    else:
        following[last[rank]] = <int>at
    last[rank], following[at] = <int>at, -1
