"""Label maps, whose equal labels come in runs: their connected pieces, and the values under each label."""

import numpy as np

from libc.math cimport isfinite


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


def add_figures(const long long[::1] labels, const double[::1] values, const long long[::1] numbers, double[:, ::1] figures):
    cdef Py_ssize_t n, row = 0
    cdef double value
    with nogil:
        for n in range(labels.shape[0] if numbers.shape[0] else 0):
            if not labels[n]:
                continue
            while row > 0 and numbers[row] > labels[n]:
                row -= 1
            while row < numbers.shape[0] - 1 and numbers[row] < labels[n]:
                row += 1
            value = values[n] if isfinite(values[n]) else 0
            figures[row, 0] += 1
            figures[row, 1] += value
            figures[row, 2] += value * value
            figures[row, 3] = min(figures[row, 3], value)
            figures[row, 4] = max(figures[row, 4], value)
