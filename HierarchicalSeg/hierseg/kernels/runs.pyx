"""The connected pieces of all labels in one pass, by joining runs of equal labels."""

import numpy as np


cdef inline int root_of(int* parent, int run) noexcept nogil:
    while parent[run] != run:
        parent[run] = parent[parent[run]]
        run = parent[run]
    return run


def pieces(const int[::1] starts, const unsigned short[::1] labels, const int[::1] first_runs, int lines, int length):
    cdef int[::1] parent = np.arange(labels.shape[0], dtype=np.int32)
    cdef int[4] planes_back = [0, 1, 1, 1], lines_on = [-1, -1, 0, 1]
    cdef int line, earlier, way, run, other, shift, touching, a, b
    with nogil:
        for line in range(first_runs.shape[0] - 1):
            for way in range(4):
                earlier = line - planes_back[way] * lines + lines_on[way]
                if earlier < 0 or not 0 <= line % lines + lines_on[way] < lines:
                    continue
                shift, other = (line - earlier) * length, first_runs[earlier]
                for run in range(first_runs[line], first_runs[line + 1]):
                    while starts[other + 1] + shift < starts[run]:
                        other += 1
                    touching = other
                    while touching < first_runs[earlier + 1] and starts[touching] + shift <= starts[run + 1]:
                        if labels[touching] == labels[run]:
                            a, b = root_of(&parent[0], run), root_of(&parent[0], touching)
                            parent[max(a, b)] = min(a, b)
                        touching += 1
        for run in range(parent.shape[0]):
            parent[run] = parent[parent[run]]
    return np.asarray(parent)
