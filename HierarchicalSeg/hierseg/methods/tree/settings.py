"""The numbers that steer the descent and the tuning of a tree. What a tree's author can set is in `spec.py`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TreeSettings:
    # A voxel that is less likely than this to belong to a child is not handed down to it. A lower limit loses less of
    # each volume, and takes longer.
    least_weight: float = 0.02

    # EM learns from about this many of a node's voxels. More take longer.
    learning_voxels: int = 40_000

    # A node's Gaussians are smoothed towards its parent's, which count as this much tissue. Less lets a small
    # structure differ more, and drift more.
    inertia_mm3: float = 300.0

    # Neighbours do not act on a voxel that is this certain, which saves time.
    certain: float = 0.995

    # The uniform prior holds fully where a structure's own, blurred by the size of a cell, is above the first value,
    # and not at all under the second. That reaches about 6 mm. A longer reach comes nearer to the paper's, and allows
    # impossible anatomy.
    reach_cell_mm: float = 3.0
    within_reach: float = 0.02
    beyond_reach: float = 0.002

    # The voxel size at which a tree's own priors are aligned to the scan. A finer one takes longer.
    own_priors_mm: float = 2.0

    # An empty structure is warned of only if the atlas has it this large, since smaller ones are often absent.
    rare_mm3: float = 200

    # A structure that comes out this many times its size in the atlas is warned of.
    swollen_ratio: float = 3

    # The values that tuning tries. Each takes time. The influences crowd near 1, where a small change has the most
    # effect.
    tried_prior_influences: tuple[float, ...] = (1.0, 0.98, 0.9, 0.6)
    tried_mrf_strengths: tuple[float, ...] = (0.0, 0.3, 0.7, 1.2)

    # Tuning changes a setting only for this gain in mean Dice, and a weight by a factor f only if its leaf gains
    # caution * log(f) ** 2. Lower limits fit the traced scans better, and new ones worse.
    least_gain: float = 0.001
    caution: float = 0.0005

    # A smaller structure is not tuned or scored, since its Dice is mostly noise. Nor is one that is traced this many times
    # larger or smaller, which is something else by the same name.
    least_tuned_mm3: float = 150
    other_structure_ratio: float = 3.0

    # A volume that is off by a factor f costs volume_weight * log(f) ** 2 in Dice. A higher cost gives up more overlap
    # for the traced volumes.
    volume_weight: float = 0.5

    # The search for the weights is run so many times, for so many steps, on about so many voxels of each leaf. It
    # weighs so many leaves of each voxel, down to this probability. More of each take longer.
    tuning_rounds: int = 3
    tuning_steps: int = 30
    tuning_voxels: int = 10_000
    tuning_slots: int = 4
    least_tuned_odds: float = 1e-4

    # The search shares a voxel by its leaves' probabilities, raised to this power. A higher one is nearer to giving it
    # to the likeliest, and makes the search rougher.
    tuning_sharpness: float = 4.0


TREE = TreeSettings()
