"""Following the cortex outwards from the white surface."""

from libc.math cimport sqrtf


cdef inline void read(const float[:, :, :, ::1] field, const float* at, float* out) noexcept nogil:
    cdef Py_ssize_t low[3]
    cdef float part[3]
    cdef Py_ssize_t a, c, corner
    cdef float weight, inside
    for a in range(3):
        inside = min(max(at[a], <float>0), field.shape[a] - <float>1.001)
        low[a] = <Py_ssize_t>inside
        part[a] = inside - low[a]
    for c in range(4):
        out[c] = 0
    for corner in range(8):
        weight = part[0] if corner & 4 else 1 - part[0]
        weight *= (part[1] if corner & 2 else 1 - part[1]) * (part[2] if corner & 1 else 1 - part[2])
        for c in range(4):
            out[c] += weight * field[low[0] + (corner >> 2), low[1] + (corner >> 1 & 1), low[2] + (corner & 1), c]


def follow(
    const float[:, :, :, ::1] field, const float[:, ::1] starts, float most, float step, float least_slope,
    float least_share, float[:, ::1] ends, float[::1] sums,
):
    cdef Py_ssize_t n, a
    cdef float here[4]
    cdef float at[3]
    cdef float middle[3]
    cdef float heading[3]
    cdef float length, slope, size, travelled
    if field.shape[3] != 4 or min(field.shape[0], field.shape[1], field.shape[2]) < 2:
        raise ValueError("the field needs four channels and two voxels along each axis")
    with nogil:
        for n in range(starts.shape[0]):
            for a in range(3):
                at[a] = starts[n, a]
            read(field, at, here)
            size = sqrtf(here[0] * here[0] + here[1] * here[1] + here[2] * here[2]) + <float>1e-9
            for a in range(3):
                heading[a] = here[a] / size
            length = sums[n] = 0
            while length < most:
                for a in range(3):
                    middle[a] = at[a] + step / 2 * here[a] / size
                read(field, middle, here)
                slope = here[0] * heading[0] + here[1] * heading[1] + here[2] * heading[2]
                if (slope < least_slope and length > 1) or slope <= 0 or here[3] < least_share:
                    sums[n] += step / 2 * here[3]
                    break
                size = sqrtf(here[0] * here[0] + here[1] * here[1] + here[2] * here[2])
                length += step
                sums[n] += step * here[3]
                travelled = 0
                for a in range(3):
                    at[a] += step * here[a] / size
                    heading[a] = at[a] - starts[n, a]
                    travelled += heading[a] * heading[a]
                for a in range(3):
                    heading[a] /= sqrtf(travelled) + <float>1e-9
            for a in range(3):
                ends[n, a] = at[a]
