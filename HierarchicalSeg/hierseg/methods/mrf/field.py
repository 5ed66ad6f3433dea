"""The Markov random field of eq. 21, and its solution by iterated conditional modes (eq. 22)."""

from dataclasses import dataclass

import numpy as np

from hierseg.atlas.model import COST_UNITS, AtlasModel, Sites, directions
from hierseg.core.grid import Samples
from hierseg.core.rows import put_rows
from hierseg.core.sparse import Candidates
from hierseg.kernels.threads import in_pieces
from hierseg.kernels.wide import icm
from hierseg.methods.mrf.settings import MRF


@dataclass(frozen=True, eq=False)
class Field:
    """Neighbour costs for some voxels. See `icm.sweep`."""

    voxels: Samples
    site_at: np.ndarray
    steps: np.ndarray
    strength: np.ndarray
    site_labels: np.ndarray
    local: np.ndarray
    anywhere: np.ndarray

    @classmethod
    def of(
        cls,
        atlas: AtlasModel,
        voxels: Samples,
        sites: np.ndarray,
        to_atlas: np.ndarray,
        model: str,
        strength: float,
    ) -> "Field":
        """`sites` holds each voxel's site of the atlas, and `model` is a choice of the option "neighbours"."""
        site_at = np.full(np.prod(np.add(voxels.shape, 2)), -1, np.int32)
        put_rows(site_at, voxels.padded, sites)
        order = directions(to_atlas)
        # The costs were counted between neighbours about 1 mm apart, and say less about more distant ones.
        if model == "off":
            strength = 0
        by_direction = np.minimum(1, 1 / voxels.spacing_mm[order // 2]) * strength
        site_labels, anywhere = atlas.sites.labels, atlas.neighbours.anywhere
        if model == "isotropic":
            mean = np.exp(-anywhere.astype(np.float32) / COST_UNITS).mean(axis=0)
            anywhere = np.tile(np.round(-COST_UNITS * np.log(mean)).astype(np.uint8), (6, 1, 1))
            site_labels = np.full_like(site_labels, Sites.NO_LABEL)
        steps, local = voxels.steps[order], atlas.neighbours.local
        return cls(voxels, site_at, steps, by_direction.astype(np.float32), site_labels, local, anywhere)

    def solve(self, unary: Candidates) -> tuple[np.ndarray, Candidates]:
        """Eq. 22: the labels at which no voxel can improve, as a padded flat volume, and the posterior given them.

            label[x] = argmax over c of u[x, c] * product over the six neighbours n of (P(label[n] | c) P(c | label[n])) ** s

        `unary` holds u (voxels, slots), the prior times the likelihood. P is eq. 9 for that direction and site, and s is the
        strength. Voxels are visited in the two colours of a chessboard, so the result does not depend on threads; and each change
        lowers one total energy, so the sweeps end. A voxel is visited again whenever a neighbour changes, so its last visit leaves
        its final posterior.
        """
        padded, indices = self.voxels.padded, self.voxels.indices
        posterior = np.empty_like(unary.weights)
        labels, is_undecided = np.zeros(len(self.site_at), np.uint16), np.empty(len(padded), np.uint8)
        row_at = np.full(len(labels), -1, np.int32)  # of the undecided voxels

        def visit(chosen: np.ndarray) -> np.ndarray:
            changed = np.zeros(len(chosen), np.uint8)
            in_pieces(
                lambda p: icm.sweep(
                    chosen[p], padded, unary.labels, unary.weights, MRF.least_ratio, self.site_at, self.steps, self.strength,
                    self.site_labels, self.local, self.anywhere, labels, changed[p], posterior,
                ),
                len(chosen),
                pieces=min(16, 1 + len(chosen) // 5000),
            )  # fmt: skip
            return chosen[changed > 0]

        def start(p: slice) -> tuple[np.ndarray, np.ndarray]:
            """Give each voxel its likeliest label, and return the undecided rows of each colour."""
            icm.start(
                padded[p], unary.labels[p], unary.weights[p], MRF.least_ratio, labels, posterior[p], is_undecided[p]
            )
            undecided = (p.start + np.flatnonzero(is_undecided[p].view(bool))).astype(np.int32)
            row_at[padded.take(undecided)] = undecided
            x, y, z = indices.take(undecided, axis=0).T
            black = (x + y + z) & 1 == 0
            return undecided.compress(black), undecided.compress(~black)

        first, waiting = map(np.concatenate, zip(*in_pieces(start, len(padded)), strict=True))
        visit(first)
        while len(waiting):
            beside = row_at[padded[visit(waiting)][:, None] + self.steps]
            waiting = np.sort(beside[beside >= 0])
            waiting = waiting[np.diff(waiting, prepend=-1) > 0]
        return labels, Candidates(unary.labels, posterior)
