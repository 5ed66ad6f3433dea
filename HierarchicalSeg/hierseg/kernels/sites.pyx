"""The atlas's coarse grid of sites: counting neighbours and intensities into it, and its local Gaussians."""

from libc.math cimport expf

from hierseg.kernels.cell cimport nearest, slot_of


def locate_sites(const float[:, ::1] points, float per_mm, Py_ssize_t nx, Py_ssize_t ny, Py_ssize_t nz, int[::1] out):
    cdef Py_ssize_t n
    with nogil:
        for n in range(points.shape[0]):
            out[n] = ((nearest(points[n, 0] * per_mm, nx) * ny + nearest(points[n, 1] * per_mm, ny)) * nz
                      + nearest(points[n, 2] * per_mm, nz))


def count(
    const int[::1] voxels, const int[::1] sites, const unsigned short[::1] labels, const int[::1] steps,
    const float[:, ::1] values, const unsigned short[:, ::1] site_labels, Py_ssize_t first, Py_ssize_t stop,
    float[:, :, :, ::1] pairs, double[:, :, ::1] moments,
):
    cdef Py_ssize_t n, site
    cdef int a, b, d, own, other, slots = site_labels.shape[1], channels = values.shape[1]
    cdef double* sums
    with nogil:
        for n in range(voxels.shape[0]):
            site = sites[n]
            if not first <= site < stop:
                continue
            own = slot_of(&site_labels[site, 0], slots, labels[voxels[n]])
            if own < 0:
                continue
            for d in range(6):
                other = slot_of(&site_labels[site, 0], slots, labels[voxels[n] + steps[d]])
                if other >= 0:
                    pairs[site, d, own, other] += 1
            sums = &moments[site, own, 0]
            sums[0] += 1
            for a in range(channels):
                sums[1 + a] += values[n, a]
                for b in range(channels):
                    sums[1 + channels * (a + 1) + b] += <double> values[n, a] * values[n, b]


def local_likelihood(
    const float[:, ::1] values, const int[::1] sites, const unsigned short[:, ::1] labels, const float[:, ::1] prior,
    const unsigned short[:, ::1] site_labels, const unsigned char[::1] served, const float[:, :, ::1] mean,
    const float[:, :, :, ::1] precision, const float[:, ::1] log_scale, float outlier, float[:, ::1] out,
):
    cdef Py_ssize_t n, site
    cdef int s, a, b, slot, channels = values.shape[1]
    cdef float distance
    with nogil:
        for n in range(values.shape[0]):
            site = sites[n]
            for s in range(labels.shape[1]):
                if not (0 < prior[n, s] < 1 and served[labels[n, s]]):
                    continue
                slot = slot_of(&site_labels[site, 0], site_labels.shape[1], labels[n, s])
                if slot < 0:
                    continue
                distance = 0
                for a in range(channels):
                    for b in range(channels):
                        distance += ((values[n, a] - mean[site, slot, a]) * precision[site, slot, a, b]
                                     * (values[n, b] - mean[site, slot, b]))
                if distance == distance:
                    out[n, s] = outlier + expf(log_scale[site, slot] - <float> 0.5 * min(distance, <float> 120))
