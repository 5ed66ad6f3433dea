"""The bias field: a smooth gain over the scan, as a sum of cosines in its logarithm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hierseg.core.grid import Samples
from hierseg.core.volume import Box
from hierseg.intensity.settings import INTENSITY
from hierseg.kernels.threads import in_pieces

_TINY = np.float32(1)  # One voxel of tissue has a curvature of some hundreds.


@dataclass(frozen=True, eq=False)
class BiasField:
    bases: tuple[np.ndarray, ...]  # for each axis, (voxels, cosines)
    bending: np.ndarray  # for each product of cosines, its squared second derivative
    coefficients: np.ndarray  # (channels, cosines along x, y, z)

    @classmethod
    def none(cls, shape: tuple[int, ...], spacing_mm: np.ndarray, channels: int) -> "BiasField":
        lengths = np.array(shape) * spacing_mm
        orders = [
            np.arange(min(n, 7, 1 + max(1, round(mm / INTENSITY.bias_half_wave_mm))))
            for n, mm in zip(shape, lengths, strict=True)
        ]
        bases = tuple(np.cos(np.pi * np.outer((np.arange(n) + 0.5) / n, k)) for n, k in zip(shape, orders, strict=True))
        x, y, z = np.ix_(*[(np.pi * k / mm) ** 2 for k, mm in zip(orders, lengths, strict=True)])
        return cls(bases, (x + y + z) ** 2 * lengths.prod() / 1e6, np.zeros((channels, *map(len, orders))))

    def cropped(self, box: Box) -> "BiasField":
        return replace(self, bases=tuple(basis[side] for basis, side in zip(self.bases, box, strict=True)))

    def _lattice(self, samples: Samples) -> tuple[list[np.ndarray], np.ndarray]:
        """The bases on the planes that hold samples, and each sample's flat index among those planes."""
        planes, flat = samples.lattice
        return [basis[used] for basis, used in zip(self.bases, planes, strict=True)], flat

    def gain(self, samples: Samples | None = None) -> np.ndarray:
        """The field at the samples (N, channels), or over the whole grid (X, Y, Z, channels)."""
        if samples is None:
            x, by_plane = self._by_plane(self.bases)
            whole = np.empty((len(x), *by_plane.shape[1:]), np.float32)
            in_pieces(lambda p: _gain(np.einsum("xi,iyzc->xyzc", x[p], by_plane, out=whole[p])), len(x), pieces=8)
            return whole
        bases, flat = self._lattice(samples)
        x, by_plane = self._by_plane(bases)
        gain, in_plane = np.empty((len(flat), len(self.coefficients)), np.float32), len(bases[1]) * len(bases[2])

        def piece(p: slice) -> None:
            first, last = flat[p].min() // in_plane, flat[p].max() // in_plane
            field = np.einsum("xi,iyzc->xyzc", x[first : last + 1], by_plane).reshape(-1, gain.shape[1])
            gain[p] = _gain(field.take(flat[p] - first * in_plane, axis=0))

        if len(samples):
            samples.in_pieces(piece)
        return gain

    def _by_plane(self, bases: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The cosines along x, and what each is multiplied by in a plane: (X, cosines) and (cosines, Y, Z, channels)."""
        x, y, z = (basis.astype(np.float32) for basis in bases)
        field = np.einsum("cijk,yj->ciyk", self.coefficients.astype(np.float32), y)
        return x, np.einsum("ciyk,zk->iyzc", field, z)

    def typical(self, values: np.ndarray) -> float:
        """The first channel's geometric mean gain over the voxels that show something."""
        shown = Samples.within(~np.isnan(values[..., 0]), np.ones(3), step_mm=4)
        return float(np.exp(np.log(self.gain(shown)[:, 0]).mean()))

    def improved(self, samples: Samples, terms: np.ndarray) -> "BiasField":
        """One Gauss-Newton step, from the E-step's gradient g and curvature h in `terms` (samples, channels, 2).

            (B' diag(h) B + R) step = B' g - R c

        c holds a channel's coefficients, B the cosines at the samples, and the diagonal R their bending penalty.
        """
        (x, y, z), flat = self._lattice(samples)
        coefficients = self.coefficients.copy()
        penalty = INTENSITY.bias_stiffness * self.bending.ravel() / samples.each_mm3 + 1e-3
        pairs = [(basis[:, :, None] * basis[:, None]).reshape(len(basis), -1) for basis in (x, y, z)]
        for channel, current in enumerate(coefficients):
            dense = np.zeros((2, len(x) * len(y) * len(z)))
            dense[0][flat], dense[1][flat] = terms[:, channel].T.astype(float)
            slope, curvature = dense.reshape(2, len(x), len(y), len(z))
            gradient, hessian = _project(slope, x, y, z), _project(curvature, *pairs)
            hessian = hessian.reshape(np.repeat(current.shape, 2)).transpose(0, 2, 4, 1, 3, 5)
            hessian = hessian.reshape(current.size, current.size) + np.diag(penalty)
            current += np.linalg.solve(hessian, gradient.ravel() - penalty * current.ravel()).reshape(current.shape)
        return replace(self, coefficients=coefficients)


def without_trend(terms: np.ndarray, place: np.ndarray) -> np.ndarray:
    """The `terms` of `BiasField.improved`, less the part of their gradient that a straight line in `place` (samples) explains.

        g - h z (z' g) / (z' diag(h) z)

    z is `place` less its mean under the weights h. The field then takes no part of that trend for bias.
    """
    left = terms.copy()
    for slope, curvature in left.transpose(1, 2, 0):
        centred = place - np.sum(curvature * place) / (curvature.sum() + _TINY)
        weighted = curvature * centred
        slope -= weighted * (np.sum(centred * slope) / (np.sum(weighted * centred) + _TINY))
    return left


def _gain(field: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(np.clip(field, -2, 2, out=field), out=field))


def _project(volume: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """(i, j, k) The sum over the volume of its values times x[:, i] y[:, j] z[:, k]."""
    by_plane = y.T @ (volume @ z)
    return np.asarray((x.T @ by_plane.transpose(1, 0, 2)).transpose(1, 0, 2))
